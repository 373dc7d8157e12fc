"""`space.error_estimate` against the true localization error, and its share of the build's time.

Usage: python localization.py [folder with the SPE10 and FiberForm files]
"""

import sys
import warnings
from pathlib import Path

import numpy as np
from media import fiberform, fibres, spe10
from timing import describe_machine, timed

import holod_jl as hl
from holod_jl.paper.problems import example_2d

warnings.simplefilter("ignore", hl.AccuracyWarning)


def media():
    pattern, grid = np.random.default_rng(0).uniform(0, 1, (48, 48)), hl.Grid((96, 96))
    for contrast in 10, 1e2, 1e4, 1e6:
        channels = np.ones(grid.cells)
        channels[8:88, 10::19] = channels[8:88, 11::19] = contrast
        yield "log-uniform", hl.Medium(grid, contrast**pattern), 12
        yield "inclusions", hl.Medium(grid, np.where(pattern < 0.3, contrast, 1)), 12
        yield "holes", hl.Medium(grid, np.where(pattern < 0.3, 1, contrast)), 12
        yield "fibres", hl.Medium(grid, fibres(96, contrast)), 12
        yield "channels", hl.Medium(grid, channels), 12
    for folder in map(Path, sys.argv[1:]):
        yield "SPE10", spe10(folder), (20, 4)
        yield "FiberForm", fiberform(folder, np.s_[:72:3, :72:3, :72:3]), (6, 4, 4)


describe_machine()
ratios = {}
for name, medium, coarse in media():
    exact = hl.solve_elliptic(hl.FineSpace(medium), 1.0)
    for layers in (1, 2, 3):
        space = hl.MultiscaleSpace(medium, coarse, 1, layers)
        error = (
            hl.solve_elliptic(space, 1.0, check=False) - exact
        ).energy_norm() / exact.energy_norm()
        ratios.setdefault(name, []).append(space.error_estimate / error)
for name, found in ratios.items():
    print(f"{name:12} estimate over true error: {min(found):.1f} to {max(found):.1f}")

volume = hl.Medium(hl.Grid((40,) * 3), np.random.default_rng(0).uniform(0.1, 1, (20,) * 3))
for medium, *arguments in [
    (example_2d(128)[0], 16, 1, 2),
    (example_2d(256)[0], 8, 2, 2),
    (example_2d(512)[0], 16, 2, 3),
    (volume, 5, 1, 1),
]:
    build, space = timed(lambda m=medium, a=arguments: hl.MultiscaleSpace(m, *a), 3)

    def again(space=space):
        space._error = None
        return space.error_estimate

    seconds = timed(again, 3)[0]
    print(f"{space.medium.grid.cells} cells: the estimate adds {seconds / (build - seconds):.1%}")

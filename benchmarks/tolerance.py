"""The skeleton space's errors against the fine space, in hard media at two tolerances.

Usage: python tolerance.py [--media FOLDER] [--only NAME ...]

FOLDER holds Marmousi, SPE10 and FiberForm. Waves are Ricker wavelets that peak at 0.4 of the
highest frequency, and run for two to three crossings. An error is the worst of three shots, over 40
receivers anywhere, or over 5 within half a wavelength of the source.
"""

import argparse
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from media import cracks, fiberform, fibres, marmousi, spe10
from timing import describe_machine, timed

import holod_jl as hl
from holod_jl.paper.problems import example_2d

SQUARE, INSULATED = hl.Grid((256, 256)), {"y-": "neumann", "y+": "neumann"}


def square(coefficient, density=None):
    return hl.Medium(SQUARE, coefficient, density=density, boundary="absorbing"), 6.25, 3.0


def cracked(contrast, full_of_air):
    share = np.where(cracks(256), 1 / contrast, 1.0)
    return square(share / 2, share if full_of_air else None)


def dead_end_pore():
    a = np.full(SQUARE.cells, 1e-6)
    a[:208, 120:128] = 1
    return hl.Medium(SQUARE, a, boundary=INSULATED), None, None


CASES = {
    "paper": lambda: square(example_2d(256)[0].coefficient),
    "white-noise": lambda: square(np.random.default_rng(0).uniform(0.1, 1, SQUARE.cells)),
    "fibres-1e4": lambda: square(fibres(256, 1e4)),
    "fibres-1e6": lambda: square(fibres(256, 1e6)),
    "soft-cracks-1e4": lambda: cracked(1e4, False),
    "air-cracks-1e6": lambda: cracked(1e6, True),
    "dead-end-pore": dead_end_pore,
}
FROM_FILES = {
    "marmousi": lambda: (marmousi(given.media), 5.0, 12.0),
    "spe10": lambda: (spe10(given.media, boundary=INSULATED), None, None),
    "fiberform": lambda: (fiberform(given.media, np.s_[:42, :42, :42]), None, None),
}


def wave_errors(medium, frequency, t_end):
    rng, size = np.random.default_rng(5), np.array(medium.grid.size)
    sources, wavelength = (
        rng.uniform(0.1, 0.9, (3, 2)) * size,
        np.median(medium.velocity) / frequency,
    )
    near = sources[:, None] + wavelength * np.outer([0, 0.03, 0.1, 0.25, 0.5], [0.8, -0.6])
    receivers = np.vstack([rng.uniform(0.02, 0.98, (40, 2)) * size, *near])
    shots = [hl.PointSource(point, hl.ricker(frequency / 2.5)) for point in sources]

    def solve(space, **options):
        runs = hl.solve_shots(space, shots, t_end, receivers=receivers, **options, check=False)
        return [(r.traces[:, :40], r.traces[:, 40 + 5 * i :][:, :5]) for i, r in enumerate(runs)]

    def errors(space):
        pairs = zip(solve(space), exact, strict=True)
        norm = np.linalg.norm
        far, near = np.max(
            [[norm(a - b) / norm(b) for a, b in zip(*p, strict=True)] for p in pairs], axis=0
        )
        return f"anywhere {far:.1e}, near the source {near:.1e}"

    exact = solve(hl.FineSpace(medium), rtol=1e-5)
    return errors


def static_errors(medium, *_):
    size, fine = np.array(medium.grid.size), hl.FineSpace(medium)
    smooth = hl.Source(lambda x, y, z=0: np.cos(3 * x / size[0]) * np.sin(2 * y / size[1]))
    exact = {"smooth": smooth, "point": hl.PointSource(0.43 * size)}
    solve = partial(hl.solve_elliptic, check=False)
    exact = {name: (f, hl.solve_elliptic(fine, f)) for name, f in exact.items()}
    return lambda space: ", ".join(
        f"{name} source {(solve(space, f) - u).energy_norm() / u.energy_norm():.1e}"
        for name, (f, u) in exact.items()
    )


parser = argparse.ArgumentParser()
parser.add_argument("--media", type=Path)
parser.add_argument("--only", nargs="+", choices=CASES | FROM_FILES)
given = parser.parse_args()
describe_machine()
# These two are about the fine grid.
warnings.filterwarnings("ignore", r"the grid's dispersion|the waves graze|at \d+ place")
for name in given.only or CASES | (FROM_FILES if given.media else {}):
    medium, frequency, t_end = (CASES | FROM_FILES)[name]()
    errors = (wave_errors if frequency else static_errors)(medium, frequency, t_end)
    for tolerance in (1e-1, 1e-2) if medium.grid.ndim == 3 else (1e-2, 1e-4):
        seconds, space = timed(lambda a=(medium, frequency, tolerance): hl.SkeletonSpace(*a))
        print(
            f"{name:16}{tolerance:.0e}: {space.dimension:6} unknowns in {seconds:4.1f} s, "
            f"estimate {space.error_estimate:.1e}; {errors(space)}",
            flush=True,
        )

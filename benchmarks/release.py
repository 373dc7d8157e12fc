"""This checkout against an earlier one: condensation, two builds, and the fine space.

Usage: python release.py OTHER_CHECKOUT [--media FOLDER] [--stencil SCRIPT] [--only NAME ...]

FOLDER holds the FiberForm volume. SCRIPT prints "1024²: 0.7 s a shot" for the argument 1024. Every
measurement has a fresh process, which first loads the compiled kernels. Needs Linux.
"""

import argparse
import copy
import os
import re
import subprocess
import sys
import warnings
from pathlib import Path

import numpy as np
from media import fiberform
from timing import describe_machine, peak_memory, timed

import holod_jl as hl


def rough(*cells, block=4, **options):
    values = np.random.default_rng(0).uniform(0.1, 1, [n // block for n in cells])
    return hl.Medium(hl.Grid(cells), values, **options)


def condensing(side, count):
    """A copy of a space has yet to condense its elements."""
    space = hl.MultiscaleSpace(rough(side * count, side * count), count, 2, 1, 1)
    elements = list(np.ndindex(count, count))
    return timed(lambda: sum(copy.copy(space)._transfer.condensation.require(elements)), 3)[0]


def building(*parameters):
    return timed(lambda: hl.MultiscaleSpace(*parameters))[0]


def fine_shots():
    space, rng = hl.FineSpace(rough(512, 512, boundary="absorbing")), np.random.default_rng(0)
    shots = [hl.PointSource(point, hl.ricker(5)) for point in rng.uniform(0.05, 0.95, (16, 2))]
    record = {"receivers": rng.uniform(0.05, 0.95, (100, 2)), "times": np.linspace(0, 1, 201)}
    return timed(lambda: hl.solve_shots(space, shots, **record))[0]


def fine_volume():
    faces = {axis + side: "neumann" for axis in "yz" for side in "-+"}
    medium = fiberform(arguments.media, boundary=faces)
    return timed(lambda: hl.solve_elliptic(hl.FineSpace(medium), dirichlet={"x-": 1.0}).values)[0]


CASES = {
    "condense-32": lambda: condensing(32, 16),
    "condense-128": lambda: condensing(128, 4),
    "build-2d": lambda: building(rough(1024, 1024), 16, 2, 2, 1),
    "build-3d": lambda: building(rough(64, 64, 64, block=2), 8, 1, 1, 1),
    "fine-shots": fine_shots,
    "fine-volume": fine_volume,
}
parser = argparse.ArgumentParser()
parser.add_argument("other", type=Path)
parser.add_argument("--media", type=Path)
parser.add_argument("--stencil")
parser.add_argument("--only", nargs="+", choices=CASES, default=list(CASES))
parser.add_argument("--child", help=argparse.SUPPRESS)
arguments = parser.parse_args()


def output(*command, **environment):
    run = [sys.executable, *command]
    return subprocess.run(
        run, env=os.environ | environment, stdout=subprocess.PIPE, text=True, check=True
    ).stdout


if arguments.child:
    warnings.simplefilter("ignore", hl.AccuracyWarning)
    hl.solve_elliptic(hl.MultiscaleSpace(rough(32, 32), 4), 1.0)
    print(CASES[arguments.child](), peak_memory() / 2**30)
else:
    describe_machine()
    for name in (name for name in arguments.only if name != "fine-volume" or arguments.media):
        (before, old_peak), (now, peak) = (
            map(float, output(*sys.argv, "--child", name, PYTHONPATH=str(root / "python")).split())
            for root in (arguments.other, Path(__file__).parents[1])
        )
        print(
            f"{name:13} {before:6.2f} s, {old_peak:.2f} GiB -> "
            f"{now:6.2f} s, {peak:.2f} GiB: {before / now:.1f} times"
        )
        if name == "build-2d" and arguments.stencil:
            shot = float(re.search(r": (\S+) s", output(arguments.stencil, "1024"))[1])
            print(f"{'':13} {before / shot:.0f} -> {now / shot:.1f} stencil shots of {shot:.2f} s")

"""What check="auto" adds to the first solve in a space, and how near it comes to the true error.

Usage: python check.py [--large]

Grains with A in [0.1, 1] on 4² cells, at tolerance 1e-2. The true error is that against FineSpace
with a tight rtol, which --large leaves out.
"""

import sys
import warnings
from functools import partial

import numpy as np
from timing import describe_machine, timed

import holod_jl as hl

WAVES = ["16 shots", "driven faces", "initial wave"]
OTHERS = ["steady", "heat", "early heat"]


def bump(*x):
    return np.exp(-sum((own - 0.4) ** 2 for own in x) / 0.1**2)


def space_of(name, cells, peak, contrast):
    values = np.random.default_rng(0).uniform(0, 1, [n // 4 for n in cells])
    coefficient = 0.1 + 0.9 * values if contrast == 10 else contrast**-values
    sides = [axis + side for axis in "xyz"[: len(cells)] for side in "-+"]
    faces = dict.fromkeys(sides, "absorbing" if name in WAVES else "dirichlet")
    faces["y-"] = "dirichlet" if name == "driven faces" else faces["y-"]
    medium = hl.Medium(hl.Grid(cells), coefficient, boundary=faces)
    return hl.SkeletonSpace(medium, 2.5 * peak if name in WAVES else None)


def solve(name, peak, space, **options):
    ndim = space.medium.grid.ndim
    if name == "steady":
        return hl.solve_elliptic(space, bump, **options)
    if name in OTHERS:
        return hl.solve_heat(space, hl.Source(bump), 0.05 if name == "heat" else 1e-3, **options)
    options["receivers"] = np.linspace([0.3] * ndim, [0.8] * ndim, 50)
    if name == "initial wave":
        return hl.solve_wave(space, v0=bump, **options)
    pulse = hl.ricker(peak)
    if name == "driven faces":
        faces = {"dirichlet": {"y-": hl.Source(lambda x, y: np.sin(np.pi * x) ** 4, pulse)}}
        return hl.solve_wave(space, **faces, **options)
    shots = [hl.PointSource([x] + [0.5] * (ndim - 1), pulse) for x in np.linspace(0.3, 0.7, 16)]
    return hl.solve_shots(space, shots, 1.0, **options)[0]


def true_error(name, work, space, result):
    work = partial(work, hl.FineSpace(space.medium), check=False)
    if name in OTHERS:
        exact = work() if name == "steady" else work(method="exponential", rtol=1e-6).u
        u = result if name == "steady" else result.u
        return (u - exact).energy_norm() / exact.energy_norm()
    exactly = {"method": "exponential", "rtol": 1e-5}
    exact = work(**{"dt": 1 / 100, "reduce": False} if name == "initial wave" else exactly).traces
    return np.linalg.norm(result.traces - exact) / np.linalg.norm(exact)


def compare(name, cells, contrast=10, truth=True):
    peak = 5.0 if len(cells) == 2 else 1.5
    work = partial(solve, name, peak)
    build, space = timed(lambda: space_of(name, cells, peak, contrast))
    work(space, check=False)  # which leaves its factor
    plain = timed(lambda: work(space, check=False))[0]
    first, result = timed(lambda: work(space))
    again = timed(lambda: work(space))[0]
    error = f", true {true_error(name, work, space, result):.1e}" if truth else ""
    mended = f"; mended by {result.report.mended}" if result.report.mended else ""
    return (
        f"{cells}, contrast {contrast:g}, {name}: build {build:.2f} s, solve {plain:.2f} s; the "
        f"check adds {(first - plain) / build:.2f} builds, and next time {again - plain:.2f} s; "
        f"measured {result.report.measured_error:.1e}{error}{mended}"
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore", hl.AccuracyWarning)  # of the grid's dispersion and faces
    describe_machine()
    for name in "16 shots", "heat":  # load the kernels
        compare(name, (256, 256), truth=False)
    large = "--large" in sys.argv
    if large:
        cases = [("16 shots", (2048, 2048))] + [(name, (1024, 1024)) for name in WAVES + OTHERS]
    else:
        cases = [(name, (256, 256)) for name in WAVES + OTHERS] + [("steady", (256, 256), 1e4)]
        shapes = (64, 64), (512, 512), (32, 32, 32)
        cases += [(name, cells) for cells in shapes for name in ("16 shots", "steady", "heat")]
    for case in cases:
        print(compare(*case, truth=not large), flush=True)

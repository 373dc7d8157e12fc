"""The NumPy and the Julia backend, on the same work in one run. Julia must be set up.

Usage: python benchmarks/backends.py
"""

import subprocess
import sys

import numpy as np
from timing import describe_machine, timed

import holod_jl as hl
from holod_jl.backends.julia_backend import julia_versions

BACKENDS = "numpy", "julia"
FIRST_SOLUTION = """
import sys, time
start = time.perf_counter()
import holod_jl as hl
space = hl.FineSpace(hl.Medium(hl.Grid((32, 32)), 1.0), backend=sys.argv[1])
hl.solve_wave(space, hl.PointSource((0.4, 0.5), hl.ricker(2)), dt=0.01, check=False).u.values
print(time.perf_counter() - start)
"""
SHOT = hl.PointSource((0.4, 0.5), hl.ricker(3))
SHOTS = [hl.PointSource((x, 0.1), hl.ricker(3)) for x in np.linspace(0.1, 0.9, 32)]
RECEIVERS = np.linspace((0.1, 0.9), (0.9, 0.9), 20)


def medium(cells, **options):
    coefficient = np.random.default_rng(0).uniform(0.1, 1, (64, 64))
    return hl.Medium(hl.Grid((cells, cells)), coefficient, **options)


def first_solution(backend):
    """The better of two, since the first may have to compile."""
    command = [sys.executable, "-c", FIRST_SOLUTION, backend]
    return min(float(subprocess.check_output(command)) for _ in range(2))


def stiffness(backend):
    return lambda: hl.FineSpace(medium(512), backend=backend).stiffness.data


def lod_build(backend):
    return lambda: hl.MultiscaleSpace(medium(128), 8, 2, 2, backend=backend).mass.data


def skeleton_build(backend):
    return lambda: hl.SkeletonSpace(medium(512), 7.5, backend=backend).mass.diagonal().sum()


def lod_wave(backend):
    space = hl.MultiscaleSpace(medium(128), 8, 3, 3, backend=backend)
    return lambda: hl.solve_wave(space, SHOT, dt=0.005, receivers=RECEIVERS, check=False).traces


def unreduced(**options):
    def prepare(backend):
        space = hl.FineSpace(medium(128), backend=backend)
        return lambda: (
            hl.solve_wave(space, SHOT, receivers=RECEIVERS, reduce=False, **options).traces
        )

    return prepare


def survey(**options):
    def prepare(backend):
        space = hl.SkeletonSpace(medium(256, boundary="absorbing"), 7.5, backend=backend)
        return lambda: (
            hl.solve_shots(space, SHOTS, 1.5, receivers=RECEIVERS, check=False, **options)[9].traces
        )

    return prepare


WORK = {
    "Stiffness matrix, 512²": stiffness,
    "LOD build, 128²": lod_build,
    "Skeleton build, 512²": skeleton_build,
    "A wave in an LOD space, 200 steps": lod_wave,
    "200 unreduced Rodas5P steps, 128²": unreduced(dt=0.005),
    "Unreduced adaptive Rodas5P, 128²": unreduced(),
    "500 unreduced RKN4 steps, 128²": unreduced(dt=0.002, method="rkn4"),
    "32 shots, exact in time": survey(rtol=1e-8),
    "32 shots, 300 Rodas5P steps": survey(dt=0.005),
    "32 shots, adaptive Rodas5P": survey(method="rodas5p"),
}


def row(name, numpy, julia, difference=""):
    print(
        f"| {name} | {numpy:.3g} s | {julia:.3g} s | {julia / numpy:.2g} | {difference} |",
        flush=True,
    )


if __name__ == "__main__":
    describe_machine()
    print(julia_versions())
    print("| Work | NumPy | Julia | Julia over NumPy | Difference |\n" + "| --- " * 5 + "|")
    row("From the import to a first solution", *map(first_solution, BACKENDS))
    for name, prepare in WORK.items():
        (numpy, expected), (julia, found) = (timed(prepare(b), 3) for b in BACKENDS)
        row(
            name, numpy, julia, f"{np.linalg.norm(found - expected) / np.linalg.norm(expected):.0e}"
        )

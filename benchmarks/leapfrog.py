"""Leapfrog on the fine operator, against a plain C stencil code and the Laguerre series.

Usage: python leapfrog.py [--stencil SCRIPT]

Ricker shots into a random medium with absorbing faces, to T = 1, with 100 receivers. SCRIPT
prints "2048²: 6.0 s a shot" for the arguments 2d 2048, and likewise for 3d. Without it, the
rule's choice is timed instead. Each case has a fresh process. Needs Linux.
"""

import argparse
import re
import subprocess
import sys

import numpy as np
from timing import describe_machine, fresh, peak_memory, timed

import holod_jl as hl

PEAK = {2: 5.0, 3: 3.0}
# Cells per side, dimension, quadrature, faces, shots and rtol.
CHOICES = [
    (256, 2, "exact", "dirichlet", 1, 1e-3),
    (512, 2, "exact", "absorbing", 1, 1e-3),
    (512, 2, "blended", "absorbing", 16, 1e-3),
    (512, 2, "lumped", "dirichlet", 16, 1e-3),
    (40, 3, "blended", "absorbing", 1, 1e-3),
]


def space_of(cells, ndim, quadrature, boundary="absorbing"):
    coefficient = np.random.default_rng(0).uniform(0.1, 1, (cells // 4,) * ndim)
    grid = hl.Grid((cells,) * ndim, quadrature=quadrature)
    return hl.FineSpace(hl.Medium(grid, coefficient, boundary=boundary))


def warm_up(ndim, quadrature, method):
    """Load the kernels."""
    source = hl.PointSource([0.5] * ndim, hl.ricker(0.3))
    space = space_of(16, ndim, quadrature)
    hl.solve_shots(space, [source], 9.0, receivers=[[0.25] * ndim], method=method)


def fire(space, shots=1, **options):
    ndim = space.medium.grid.ndim
    signal = hl.ricker(PEAK[ndim], delay=1.2 / PEAK[ndim])
    sources = [hl.PointSource([x] * ndim, signal) for x in np.linspace(0.5, 0.6, shots)]
    receivers = np.linspace([0.1] * ndim, [0.9] * ndim, 100)
    return hl.solve_shots(space, sources, 1.0, receivers=receivers, **options)[0].report


def leapfrog(cells, ndim, quadrature):
    """Seconds of the first call and of a later one, and the peak bytes per node."""
    warm_up(ndim, quadrature, "leapfrog")
    before = peak_memory()
    space = space_of(cells, ndim, quadrature)
    first, later = (timed(lambda: fire(space, method="leapfrog"))[0] for _ in range(2))
    return first, later, (peak_memory() - before) / space.medium.grid.node_count


def choice(cells, ndim, quadrature, boundary, shots, rtol):
    """Seconds by each method, and the one that the rule takes."""
    methods = "exponential", "leapfrog"
    for method in methods:
        warm_up(ndim, quadrature, method)
    spaces = [space_of(cells, ndim, quadrature, boundary) for _ in methods]
    pairs = zip(spaces, methods, strict=True)
    seconds = [timed(lambda s=s, m=m: fire(s, shots, method=m, rtol=rtol))[0] for s, m in pairs]
    return *seconds, fire(spaces[0], shots, rtol=rtol).method


def stencil(script, cells, ndim):
    printed = subprocess.check_output([sys.executable, script, f"{ndim}d", str(cells)], text=True)
    return float(re.search(r": (\S+) s", printed)[1])


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("--stencil")
    script = parser.parse_args().stencil
    describe_machine()
    for cells, ndim in ((2048, 2), (192, 3)) if script else ():
        for quadrature in "lumped", "blended", "exact":
            theirs = stencil(script, cells, ndim)
            first, later, memory = fresh(leapfrog, cells, ndim, quadrature)
            print(
                f"{cells}^{ndim} {quadrature}: {later:.2f} s, {later / theirs:.2f} of the stencil "
                f"code's {theirs:.2f} s; first call {first:.2f} s; {memory:.0f} bytes per node",
                flush=True,
            )
    for case in () if script else CHOICES:
        series, explicit, chosen = fresh(choice, *case)
        print(f"{case}: series {series:.2f} s, leapfrog {explicit:.2f} s; the rule takes {chosen}")

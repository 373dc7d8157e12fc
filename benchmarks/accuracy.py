"""Energy error against time, everything included, on the paper's 2D example.

Usage: python accuracy.py [picture]
"""

import math
import sys

import numpy as np
from contenders import Leapfrog
from timing import describe_machine, timed

import holod_jl as hl
from holod_jl.loads.loading import term_load
from holod_jl.paper.problems import example_2d
from holod_jl.plots.convergence import draw_curves

medium, source = example_2d()
exact = hl.solve_wave(hl.FineSpace(medium), source, method="exponential").u


def multiscale(coarse, degree, enrichment):
    space = hl.MultiscaleSpace(medium, coarse, degree, math.inf, enrichment)
    return hl.solve_wave(space, source, method="exponential", rtol=1e-7, check=False).u.values


def fine(rtol):
    return hl.solve_wave(hl.FineSpace(medium), source, method="exponential", rtol=rtol).u.values


def leapfrog(steps):
    solver, values = Leapfrog(medium, 1.0, steps), np.zeros(medium.grid.nodes)
    load = term_load(hl.FineSpace(medium), source).toarray()[:, 0]
    values.flat[solver.free] = solver.run(load, source.signal, np.zeros((0, len(solver.free))))[0]
    return values


CONTENDERS = {
    "multiscale (coarse, p, j)": (
        multiscale,
        [(4, 1, 1), (4, 2, 1), (4, 3, 1), (8, 3, 1), (8, 4, 1)],
    ),
    "FineSpace, exponential (rtol)": (fine, [(1e-3,), (1e-8,), (1e-10,)]),
    "lumped leapfrog (steps)": (leapfrog, [(131,), (512,), (2048,)]),
}
describe_machine()
curves = {}
for name, (solve, cases) in CONTENDERS.items():
    for case in cases:
        seconds, values = timed(lambda solve=solve, case=case: solve(*case), 3)
        error = (hl.Field(medium, values) - exact).energy_norm()
        curves.setdefault(name.split(" (")[0], []).append((seconds, error))
        print(f"{name:30} {case!s:12} {seconds:6.2f} s  {error:.1e}")
if len(sys.argv) > 1:
    draw_curves(curves, "seconds").figure.savefig(sys.argv[1])

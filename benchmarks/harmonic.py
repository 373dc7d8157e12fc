"""200 frequencies in a snapshot space, against one SuperLU factorisation of the fine grid each.

Usage: python harmonic.py [CELLS]

The medium is that of survey.py, with one source and 100 receivers, from 1 to 6 Hz. SuperLU orders
for a symmetric matrix and keeps to the diagonal, which is its fastest setting. It is timed at the
highest frequency, and that time counts for each.
"""

import sys
import warnings
from functools import partial

import numpy as np
from media import survey
from scipy.sparse.linalg import splu
from timing import describe_machine, timed

import holod_jl as hl
from holod_jl.fem.points import point_loads

FREQUENCIES = np.linspace(1, 6, 200)
SOURCE = (0.4, 0.45)
RECEIVERS = np.random.default_rng(0).uniform(0.2, 0.8, (100, 2))


def ours(medium):
    space = hl.SnapshotSpace(medium, 2.5 * FREQUENCIES[-1])
    return hl.solve_harmonic(space, hl.PointSource(SOURCE), FREQUENCIES, receivers=RECEIVERS)


def by_superlu(matrix, load):
    return splu(matrix, "MMD_AT_PLUS_A", 0.0, options={"SymmetricMode": True}).solve(load)


describe_machine()
warnings.filterwarnings("ignore", "the waves graze|the grid's dispersion")
ours(survey(256))  # loads the kernels
medium = survey(int(sys.argv[1]) if sys.argv[1:] else 1024)
seconds, response = timed(partial(ours, medium))
fine = hl.FineSpace(medium).fine
s = 2j * np.pi * FREQUENCIES[-1]
matrix = (s**2 * fine.mass + s * fine.damping + fine.stiffness).tocsc()
load = point_loads(medium.grid, "source", SOURCE).toarray()[:, 0] + 0j
each, u = timed(partial(by_superlu, matrix, load))
exact = u @ point_loads(medium.grid, "receivers", RECEIVERS)
print(response.report)
print(
    f"{seconds:.1f} s with the build and the check; SuperLU {each:.1f} s for one frequency; "
    f"{len(FREQUENCIES) * each / seconds:.0f} times faster. The error at the highest is "
    f"{np.linalg.norm(response.traces[-1] - exact) / np.linalg.norm(exact):.1e}."
)

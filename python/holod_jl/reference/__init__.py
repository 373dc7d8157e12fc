"""A plain, slow transcription of the method's formulas, against which the fast path is checked.

It needs only NumPy and SciPy and imports nothing from the rest of the package. Cell arrays are
indexed [x, y, z]. Nodal vectors list all fine nodes in C order and vanish on Dirichlet nodes.
Elements and their polynomials are numbered in C order too.
"""

from .coarse_mesh import CoarseMesh, moments
from .extended_bubbles import bubbles
from .multiscale import PatchSolution, basis, patch_solves
from .problem import Problem
from .responses import face_functions, source_functions
from .solvers import solve_elliptic, solve_heat, solve_wave

__all__ = [
    "CoarseMesh",
    "PatchSolution",
    "Problem",
    "basis",
    "bubbles",
    "face_functions",
    "moments",
    "patch_solves",
    "solve_elliptic",
    "solve_heat",
    "solve_wave",
    "source_functions",
]

"""The error of a field from its residual on the fine grid, which needs no factorisation.

The error e solves K e = r. That residual is orthogonal to the space, so e dies out
within a few elements, and a few steps of conjugate gradients find most of it.
"""

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from holod_jl.fem.field import Field
from holod_jl.fem.fine_system import FineSystem
from holod_jl.linalg.systems import STIFFNESS
from holod_jl.problem.medium import Medium
from holod_jl.problem.medium_part import contrast_of
from holod_jl.spaces.base import Space
from holod_jl.support.memory import machine_memory
from holod_jl.support.types import Array

_SMALL_GRID = 2**15  # nodes, up to which a solve on the fine grid is as cheap
_CONTRAST = 100  # beyond it, the steps can stall and miss most of the error
_FEWEST_ITERATIONS = 10
_PER_CELL = 6  # iterations, for each cell between two unknowns
_MOST_ITERATIONS = 300
_RTOL = 1e-3  # of the residual


def residual_serves(space: Space) -> bool:
    """Whether it is sound and cheaper than a solve on the fine grid, or that does not fit."""
    if FineSystem(space.fine, damped=False).memory > machine_memory():
        return True
    cheap = not space.complete and _iterations(space) <= _MOST_ITERATIONS
    return cheap and is_large_and_mild(space.medium)


def is_large_and_mild(medium: Medium) -> bool:
    """Whether a factorisation is dear, and the contrast low enough to do without one."""
    grid = medium.grid
    if grid.node_count <= _SMALL_GRID or medium.void is not None:
        return False
    contrast = contrast_of(medium) * (max(grid.spacing) / min(grid.spacing)) ** 2
    return bool(contrast <= _CONTRAST)


def corrected(space: Space, u: Field, load: Array) -> Field:
    """u plus that error, for the residual `load` − K u."""
    fine = space.fine
    free = fine.is_free
    project = fine.dofs.projected
    residual = project(load - fine.apply(STIFFNESS, u.values.ravel()))
    inverse = sparse.diags_array(free / np.where(free, project(fine.diagonal(STIFFNESS)), 1))
    clamped = linalg.LinearOperator(
        inverse.shape, lambda x: project(fine.apply(STIFFNESS, x)), dtype=float
    )
    size = abs(residual).max() or 1
    most = min(_iterations(space), _MOST_ITERATIONS)
    error = size * linalg.cg(clamped, residual / size, M=inverse, rtol=_RTOL, maxiter=most)[0]
    return Field(u.medium, u.values + error.reshape(u.values.shape))


def _iterations(space: Space) -> int:
    cells = np.max(np.divide(space.resolution.spacing, space.medium.grid.spacing))
    return int(_FEWEST_ITERATIONS + _PER_CELL * cells)

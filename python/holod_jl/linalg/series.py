"""Schur complements of K + zM as power series in z, by nested dissection."""

import numpy as np

from holod_jl.linalg.dissection import Dissection
from holod_jl.linalg.errors import IndefiniteError
from holod_jl.support.types import Array

_SMALL_FRONT = 130  # rows; a larger one outgrows the cache when it fills all lanes


def constrained_schur_series(
    dissection: Dissection, terms: Array, constraints: Array, null: Array, length: int
) -> Array:
    """The first `length` terms S_k of  min uᵀ (K + zM) u  subject to  B u = μ,  for a batch.

    The minimum is over the nodes that the dissection eliminates, so it is a quadratic form in μ
    and the kept nodes. The result is indexed [batch, k, row, column].

    Args:
        dissection: its unknowns are the eliminated nodes, the multipliers of the constraints, μ and
            the kept nodes, in this order. An element's slots are its nodes, then the multipliers.
        terms: K and M, indexed [K or M, batch, element, node, node].
        constraints: B, indexed [element, constraint, node]; the same for the whole batch.
        null: zeros and ones, one per unknown: a vector that is known to have no energy at z = 0.
    """
    from holod_jl.linalg.kernels.lanes import LANES
    from holod_jl.linalg.kernels.series import schur_series

    fronts, (elements, q, s) = dissection.fronts, constraints.shape
    if terms.shape[2:] != (elements, s, s) or fronts.slots.shape != (elements, s + q):
        raise ValueError(
            f"terms of shape {terms.shape} do not fit constraints of shape {constraints.shape}"
        )
    kept = dissection.size - int(fronts.eliminated.sum())
    result = np.empty((terms.shape[1], length, kept, kept))
    sizes, small = np.diff(fronts.starts), np.ones(len(fronts.parents), bool)
    # A small front must have small children, and the root is left to BLAS.
    large = np.append(np.flatnonzero(sizes > _SMALL_FRONT), len(sizes) - 1)
    while small[large].any():
        small[large], large = False, fronts.parents[large]
    room = (
        length
        * LANES
        * (3 * int((sizes**2)[small].max(initial=0)) + int(np.diff(fronts.panels).max()))
    )
    work, stack = _aligned(room), _aligned(LANES * length * dissection.stack_size)
    for first in range(0, len(result), LANES):
        batch = np.minimum(np.arange(first, first + LANES), len(result) - 1)
        lanes = np.ascontiguousarray(np.moveaxis(terms[:, batch], 1, -1))
        schur_series(
            fronts, small, lanes, constraints, null, result[first : first + LANES], work, stack
        )
    if not np.isfinite(result[:, 0].diagonal(axis1=1, axis2=2)).all():
        raise IndefiniteError("an element's interior is not positive definite in double precision")
    return result


def _aligned(size: int) -> Array:
    """Memory that starts at a cache line, as the lanes of a vector then do."""
    memory = np.empty(size + 8)
    return memory[-memory.ctypes.data // 8 % 8 :][:size]

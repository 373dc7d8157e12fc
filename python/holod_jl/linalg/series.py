"""Schur complements of K + zM as power series in z, by nested dissection."""

import numpy as np

from holod_jl.linalg.cholesky import IndefiniteError
from holod_jl.linalg.dissection import Dissection
from holod_jl.linalg.fronts import stack_offsets
from holod_jl.support.memory import scratch
from holod_jl.support.types import Array, Indices

_SMALL_FRONT = 130  # rows; a larger one outgrows the cache when it fills all lanes


def constrained_schur_series(
    plan: Dissection,
    terms: Array,
    constraints: Array,
    null: Array,
    out: Array,
    places: Indices,
    weights: Array | None = None,
) -> None:
    """The first terms S_k of  min uᵀ (K + zM) u  subject to  B u = μ,  for a batch of matrices.

    The minimum is over the nodes that `plan` eliminates, so it is a form in μ and the kept nodes.

    Args:
        plan: its unknowns are the eliminated nodes, the multipliers of the constraints, μ and the
            kept nodes, in this order. An element's slots are its nodes, then the multipliers.
        terms: K and M, indexed [K or M, batch, element, node, node].
        constraints: B, indexed [element, constraint, node]; the same for the whole batch.
        null: zeros and ones, one per unknown: a vector that is known to have no energy at z = 0.
        out, places: S_k of matrix i goes to the first rows and columns of `out[k, places[i]]`.
        weights: factors of the constraints, indexed [batch, element].
    """
    from holod_jl.linalg.kernels.lanes import LANES
    from holod_jl.linalg.kernels.series import large_fronts, small_fronts

    f, (elements, q, s) = plan.fronts, constraints.shape
    sizes, small = np.diff(f.starts), np.ones(len(f.parents), bool)
    areas, expected = len(out) * (sizes - f.eliminated) ** 2, (len(places), elements, s, s)
    fits = terms.shape[1:] == expected and f.slots.shape == (elements, s + q)
    if not fits or areas[-1] > len(out) * min(out.shape[2:]) ** 2 or max(places) >= out.shape[1]:
        raise ValueError(f"terms {terms.shape} and out {out.shape} do not fit the dissection")
    large = np.append(np.flatnonzero(sizes > _SMALL_FRONT), len(sizes) - 1)
    while small[large].any():  # a small front has small children, and the root is left to BLAS
        small[large], large = False, f.parents[large]
    # Memory: a stack in lanes, a stack for one matrix, and what each matrix takes over from lanes.
    handed = areas * (small & ~small[f.parents])
    (lanes, first), (single, second) = (stack_offsets(f, areas * own) for own in (small, ~small))
    taken = second + np.cumsum(handed) - handed + handed.sum() * np.arange(LANES)[:, None]
    offsets = np.vstack([lanes, LANES * first + np.where(handed, taken, single)])
    room = 3 * LANES * len(out) * (np.diff(f.panels) // np.where(small, 1, LANES) + sizes).max()
    work, stack = np.split(scratch(room + LANES * (first + handed.sum()) + second), [room])
    memory = offsets, work, stack, np.empty(plan.widest + 1, np.int64)
    for low in range(0, len(places), LANES):
        batch = np.minimum(np.arange(low, low + LANES), len(places) - 1)
        factors = np.ones((elements, LANES)) if weights is None else weights[batch].T.copy()
        given = (
            np.ascontiguousarray(np.moveaxis(terms[:, batch], 1, -1)),
            factors,
            constraints,
            null,
        )
        if small.any():
            small_fronts(f, given, memory, small, len(out))
        large_fronts(f, given, memory, small, out, places[low : low + LANES])
    if not np.isfinite(out[0].diagonal(axis1=1, axis2=2)[places]).all():
        raise IndefiniteError("an element's interior is not positive definite in double precision")

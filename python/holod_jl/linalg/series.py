"""Schur complements of K + zM as power series in z, by nested dissection."""

import numpy as np

from holod_jl.linalg.dissection import Dissection
from holod_jl.linalg.errors import IndefiniteError
from holod_jl.support.memory import scratch
from holod_jl.support.types import Array, Indices

_SMALL_FRONT = 130  # rows; a larger one outgrows the cache when it fills all lanes


def constrained_schur_series(
    dissection: Dissection,
    terms: Array,
    constraints: Array,
    null: Array,
    out: Array,
    places: Indices,
) -> None:
    """The first terms S_k of  min uᵀ (K + zM) u  subject to  B u = μ,  for a batch of matrices.

    The minimum is over the nodes that the dissection eliminates, so it is a quadratic form in μ
    and the kept nodes.

    Args:
        dissection: its unknowns are the eliminated nodes, the multipliers of the constraints, μ and
            the kept nodes, in this order. An element's slots are its nodes, then the multipliers.
        terms: K and M, indexed [K or M, batch, element, node, node].
        constraints: B, indexed [element, constraint, node]; the same for the whole batch.
        null: zeros and ones, one per unknown: a vector that is known to have no energy at z = 0.
        out, places: S_k of matrix i goes to the first rows and columns of `out[k, places[i]]`.
    """
    from holod_jl.linalg.kernels.fronts import stack_updates
    from holod_jl.linalg.kernels.lanes import LANES
    from holod_jl.linalg.kernels.series import schur_series

    fronts, (elements, q, s) = dissection.fronts, constraints.shape
    if terms.shape[2:] != (elements, s, s) or fronts.slots.shape != (elements, s + q):
        raise ValueError(
            f"terms of shape {terms.shape} do not fit constraints of shape {constraints.shape}"
        )
    sizes, small = np.diff(fronts.starts), np.ones(len(fronts.parents), bool)
    kept, areas = sizes[-1] - fronts.eliminated[-1], len(out) * (sizes - fronts.eliminated) ** 2
    if min(out.shape[2:]) < kept or len(places) != terms.shape[1] or max(places) >= out.shape[1]:
        raise ValueError(f"out has shape {out.shape}, which cannot take {kept} rows at {places}")
    # A small front must have small children, and the root is left to BLAS.
    large = np.append(np.flatnonzero(sizes > _SMALL_FRONT), len(sizes) - 1)
    while small[large].any():
        small[large], large = False, fronts.parents[large]
    # Memory: a stack in lanes, a stack for one matrix, and what each matrix takes over from lanes.
    offsets, handed = (
        np.zeros((1 + LANES, len(sizes)), np.int64),
        areas * (small & ~small[fronts.parents]),
    )
    used = LANES * stack_updates(fronts.parents, areas * (small & (handed == 0)), offsets[0])
    offsets[0, handed > 0], used = used // LANES, used + LANES * handed.max()
    single = stack_updates(fronts.parents, areas * ~small, offsets[1])
    offsets[1:], used = used + offsets[1], used + single
    starts = used + np.cumsum(handed) - handed + handed.sum() * np.arange(LANES)[:, None]
    offsets[1:] = np.where(handed, starts, offsets[1:])
    panels = np.maximum(np.diff(fronts.panels), sizes) * np.where(small, LANES, 1)
    room = 3 * LANES * len(out) * -(-panels.max() // LANES)
    work, stack = np.split(scratch(room + used + LANES * handed.sum()), [room])
    for first in range(0, len(places), LANES):
        batch = np.minimum(np.arange(first, first + LANES), len(places) - 1)
        lanes, own = (
            np.ascontiguousarray(np.moveaxis(terms[:, batch], 1, -1)),
            places[first : first + LANES],
        )
        schur_series(fronts, small, offsets, lanes, constraints, null, out, own, work, stack)
    if not np.isfinite(out[0].diagonal(axis1=1, axis2=2)[places]).all():
        raise IndefiniteError("an element's interior is not positive definite in double precision")

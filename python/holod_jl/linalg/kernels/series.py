"""The multifrontal elimination on matrices whose entries are power series in z.

Small fronts are done for several matrices at once, one in each lane of a vector register. Large
ones are done matrix by matrix, with BLAS. The same functions compile for both.
"""

import math

import numpy as np

from holod_jl.linalg.dissection import Fronts
from holod_jl.linalg.kernels.compiler import compiled, helper
from holod_jl.linalg.kernels.fronts import extend_add
from holod_jl.linalg.kernels.lanes import LANES, add_product, as_lanes
from holod_jl.support.types import Array, Indices

# Rows of an update in one product, in lanes and with BLAS. What lies right of them is skipped.
_LANE_BLOCK, _BLAS_BLOCK = 3, 64


@compiled()
def schur_series(
    fronts: Fronts,
    small: Array,
    offsets: Indices,
    terms: Array,
    constraints: Array,
    null: Array,
    out: Array,
    places: Indices,
    work: Array,
    stack: Array,
) -> None:
    """See `linalg.series`. `terms` have a last axis of LANES matrices, and `places` has a few.

    `offsets[0]` are where the updates lie in lanes, and `offsets[1 + lane]` for one matrix.
    """
    length, in_lanes = (
        len(out),
        (as_lanes(terms.ravel()).reshape(terms.shape[:-1]), as_lanes(work), as_lanes(stack)),
    )
    for front in np.flatnonzero(small):
        _front(fronts, front, length, constraints, null, *in_lanes, offsets[0], _LANE_BLOCK)
        if not small[fronts.parents[front]]:  # which takes one matrix after the other
            k, targets = (
                _update(fronts, front, length, stack, offsets[1]).shape[1],
                offsets[1:, front].copy(),
            )
            for row in range(length * k):
                for entry in range(row * k, row * k + row % k + 1):
                    for lane in range(LANES):
                        stack[np.uint64(targets[lane] + entry)] = stack[
                            np.uint64(LANES * (offsets[0, front] + entry) + lane)
                        ]
    for lane, place in enumerate(places):
        for front in np.flatnonzero(~small):
            _front(
                fronts,
                front,
                length,
                constraints,
                null,
                terms[..., lane],
                work,
                stack,
                offsets[1 + lane],
                _BLAS_BLOCK,
            )
        root = _update(fronts, len(small) - 1, length, stack, offsets[1 + lane])
        for t in range(length):
            _symmetrise(root[t], out[t, place])


@helper
def _symmetrise(lower: Array, full: Array) -> None:
    for low in range(0, len(lower), 8):  # a cache line of each column at a time
        high = min(low + 8, len(lower))
        for i in range(low, high):
            for j in range(i + 1):
                full[np.uint64(i), j] = lower[np.uint64(i), j]
        for j in range(low, len(lower)):
            for i in range(low, min(high, j)):
                full[np.uint64(i), np.uint64(j)] = lower[np.uint64(j), np.uint64(i)]


@helper
def _update(fronts: Fronts, front: int, length: int, stack: Array, offsets: Indices) -> Array:
    """A front's Schur complement, indexed [term, row, column]."""
    k = fronts.starts[front + 1] - fronts.starts[front] - fronts.eliminated[front]
    return stack[offsets[front] : offsets[front] + length * k * k].reshape(length, k, k)


@helper
def _front(
    fronts: Fronts,
    front: int,
    length: int,
    constraints: Array,
    null: Array,
    terms: Array,
    work: Array,
    stack: Array,
    offsets: Indices,
    block: int,
) -> None:
    """Assemble a front from its elements and children, and eliminate its first rows."""
    (_, q, s), start, e = constraints.shape, fronts.starts[front], fronts.eliminated[front]
    m, update = fronts.starts[front + 1] - start, _update(fronts, front, length, stack, offsets)
    panel = work[: m * length * e].reshape(m, length * e)  # the terms side by side
    for i in range(panel.size):
        work[i] = 0.0
    for t in range(length):
        for i in range(m - e):
            for j in range(i + 1):
                update[t, i, j] = 0.0
    for part in fronts.parts[fronts.part_starts[front] : fronts.part_starts[front + 1]]:
        if part < 0:
            above = fronts.above[fronts.starts[~part] + fronts.eliminated[~part] :]
            child = _update(fronts, ~part, length, stack, offsets)
            for t in range(length):
                extend_add(panel, t * e, update[t], child[t], fronts.counting, above, len(child[t]))
            continue
        for i in range(s + q):
            for j in range(i + 1):
                row, column = fronts.places[part, i], fronts.places[part, j]
                slots = fronts.slots[part, i], fronts.slots[part, j]
                low, high = min(slots), max(slots)
                for t in range(len(terms) if high < s else int(low < s)):
                    entry = (
                        terms[t, part, high, low] if high < s else constraints[part, high - s, low]
                    )
                    if column < e:
                        panel[row, t * e + column] += entry
                    else:
                        update[t, row - e, column - e] += entry
    multipliers = q if front == len(fronts.parents) - 1 else 0
    for i in range(multipliers):
        panel[e + i, e - q + i] = -1.0
    if e:
        _eliminate(panel, update, multipliers, work[panel.size :], block)

    # Set the diagonal so that the null vector has no energy. Rounding then cannot pile up.
    sums, ones = work[: m - e], work[m - e : 2 * (m - e)]
    for i in range(m - e):
        ones[i], sums[i] = null[fronts.rows[start + e + i]], 0.0
        total = sums[i]
        for j in range(i):
            total -= update[0, i, j] * ones[j]
        for j in range(i):
            sums[j] -= update[0, i, j] * ones[i]
        sums[i] = total
    for i in range(m - e):
        if null[fronts.rows[start + e + i]]:
            update[0, i, i] = sums[i]


@helper
def _inverse_root(pivot: Array, inverse: Array, negative: int) -> None:
    """L⁻¹ for L D Lᵀ = the pivot's first columns, where D is 1, and −1 in its last entries."""
    e = len(inverse)
    for i in range(e):
        for j in range(i + 1):
            entry = pivot[i, j]
            for n in range(min(j, e - negative)):
                entry -= pivot[i, n] * pivot[j, n]
            for n in range(e - negative, j):
                entry += pivot[i, n] * pivot[j, n]
            entry *= 1.0 if j < e - negative else -1.0
            pivot[i, j] = entry * inverse[j, j] if j < i else math.sqrt(entry)
        for j in range(e):
            inverse[i, j] = 0.0
        inverse[i, i] = 1.0 / pivot[i, i]
        for j in range(i):
            factor = pivot[i, j] * inverse[i, i]
            for n in range(j + 1):
                inverse[i, n] -= factor * inverse[j, n]


@helper
def _eliminate(panel: Array, update: Array, negative: int, work: Array, block: int) -> None:
    """C ← C − B P⁻¹ Bᵀ as series, for the front [[P, Bᵀ], [B, C]].

    A change of basis turns P_0 into D. Then Y = B P⁻¹ has Y_t = (B_t − Σ_{s≥1} Y_{t−s} P_s) D. The
    Y_t are stored in reverse, so that each such sum is one matrix product.
    """
    length, m, k, u = len(update), len(panel), update.shape[1], np.uint64
    e = m - k
    turned, inverse = (
        work[: panel.size].reshape(m, length * e),
        work[panel.size :][: e * e].reshape(e, e),
    )
    _inverse_root(panel[:e], inverse, negative)
    for t in range(1, length):
        for i in range(e):
            for j in range(i):
                panel[j, t * e + i] = panel[i, t * e + j]
    add_product(1.0, panel.reshape(m * length, e), inverse, 0.0, turned.reshape(m * length, e))
    p, y, b = panel[:e], panel[e:], turned[e:]
    add_product(1.0, inverse, turned[:e, e:].T, 0.0, p[:, e:])
    for t in range(length):
        low = (length - 1 - t) * e
        for i in range(k):
            for j in range(e):
                y[i, u(low + j)] = b[i, u(t * e + j)]
        if t:
            add_product(-1.0, y[:, low + e :], p[:, e : (t + 1) * e], 1.0, y[:, low : low + e])
        for i in range(k if negative else 0):
            for j in range(e - negative, e):
                y[i, low + j] *= -1.0
        for i in range(0, k, block):
            j = min(i + block, k)
            add_product(-1.0, y[i:j, low:], b[:j, : (t + 1) * e], 1.0, update[t, i:j, :j])

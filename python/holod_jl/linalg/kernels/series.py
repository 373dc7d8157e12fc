"""The multifrontal elimination on matrices whose entries are power series in z.

Small fronts are done for several matrices at once, one in each lane of a vector register. Large
ones are done matrix by matrix, with BLAS. The same functions compile for both.
"""

import math
from typing import Any

from numpy import uint64 as u

from holod_jl.linalg.fronts import Fronts
from holod_jl.linalg.kernels.compiler import compiled, helper, inlined
from holod_jl.linalg.kernels.fronts import extend_add, sizes_of
from holod_jl.linalg.kernels.lanes import LANES, add_product, as_lanes
from holod_jl.support.types import Array, Indices, Mask

_BLOCKS = 3, 64  # rows of an update in one product, in lanes and with BLAS


@compiled(allocates=False)
def small_fronts(f: Fronts, given: Any, memory: Any, small: Mask, length: int) -> None:
    """Those of `linalg.series`, for LANES matrices, which are the last axis of the terms.

    `offsets[0]` are where the updates lie in lanes, and `offsets[1 + lane]` for one matrix.
    """
    terms, weights, constraints, null = given
    offsets, work, stack, ends = memory
    cells = as_lanes(terms).reshape(terms.shape[:-1])
    together = cells, as_lanes(weights), constraints, null
    room = offsets[0], as_lanes(work), as_lanes(stack), ends
    for front in range(len(small)):
        if small[front]:
            _front(f, front, length, together, room, _BLOCKS[0])
        if small[front] and not small[f.parents[front]]:  # which takes one matrix after the other
            k = sizes_of(f, front)[1]
            source = offsets[0, front]
            for row in range(length * k):
                for entry in range(row * k, row * k + row % k + 1):
                    for lane in range(LANES):
                        value = stack[u(LANES * (source + entry) + lane)]
                        stack[u(offsets[1 + lane, front] + entry)] = value


@compiled(allocates=False)
def large_fronts(
    f: Fronts, given: Any, memory: Any, small: Mask, out: Array, places: Indices
) -> None:
    """The other fronts of those matrices, whose roots go to `out`."""
    terms, weights, constraints, null = given
    offsets, work, stack, ends = memory
    for lane in range(len(places)):
        own = terms[..., lane], weights[:, lane], constraints, null
        room = offsets[1 + lane], work, stack, ends
        for front in range(len(small)):
            if not small[front]:
                _front(f, front, len(out), own, room, _BLOCKS[1])
        root = _update(f, len(small) - 1, len(out), room)
        place = places[lane]
        for t in range(len(out)):
            for low in range(0, root.shape[1], 8):  # a cache line of each column at a time
                for i in range(low, root.shape[1]):
                    for j in range(low, min(low + 8, i + 1)):
                        out[t, place, u(i), u(j)] = out[t, place, u(j), u(i)] = root[t, u(i), u(j)]


@inlined
def _update(f: Fronts, front: int, length: int, memory: Any) -> Array:
    """A front's Schur complement, indexed [term, row, column]."""
    offsets, _, stack, _ = memory
    k = sizes_of(f, front)[1]
    return stack[offsets[front] : offsets[front] + length * k * k].reshape(length, k, k)


@inlined
def _front(f: Fronts, front: int, length: int, given: Any, memory: Any, block: int) -> None:
    """Assemble a front from its elements and children, and eliminate its first rows."""
    (terms, weights, constraints, null), work, (e, k) = given, memory[1], sizes_of(f, front)
    (_, q, s), update = constraints.shape, _update(f, front, length, memory)
    panel = work[: (e + k) * length * e].reshape(e + k, length * e)  # the terms side by side
    for i in range(panel.size):
        work[i] = 0.0
    for t in range(length):
        for i in range(k):
            for j in range(i + 1):
                update[t, i, j] = 0.0
    for part in f.parts[f.part_starts[front] : f.part_starts[front + 1]]:
        if part < 0:
            child, stop = _update(f, ~part, length, memory), f.starts[~part + 1]
            above = f.above[stop - child.shape[1] : stop]
            for t in range(length):
                extend_add(panel, t * e, update[t], child[t], None, above, memory[3])
            continue
        for i in range(s + q):
            for j in range(i + 1):
                row, column = f.places[part, i], f.places[part, j]
                slots = f.slots[part, i], f.slots[part, j]
                a, b = max(slots), min(slots)
                for t in range(len(terms) if a < s else int(b < s)):
                    entry = (
                        terms[t, part, a, b]
                        if a < s
                        else weights[part] * constraints[part, a - s, b]
                    )
                    if column < e:
                        panel[row, t * e + column] += entry
                    else:
                        update[t, row - e, column - e] += entry
    multipliers = q if front == len(f.parents) - 1 else 0
    for i in range(multipliers):
        panel[e + i, e - q + i] = -1.0
    _eliminate(panel, update, multipliers, work[panel.size :], block)

    # Set the diagonal so that the null vector has no energy. Rounding then cannot pile up.
    sums, ones, rows = work[:k], work[k : 2 * k], f.rows[f.starts[front] + e :]
    for i in range(k):
        ones[i], sums[i] = null[rows[i]], 0.0
        total = sums[i]
        for j in range(i):
            total -= update[0, i, j] * ones[j]
            sums[j] -= update[0, i, j] * ones[i]
        sums[i] = total
    for i in range(k):
        update[0, i, i] = sums[i] if null[rows[i]] else update[0, i, i]


@helper
def _eliminate(panel: Array, update: Array, negative: int, work: Array, block: int) -> None:
    """C ← C − B P⁻¹ Bᵀ as series, for the front [[P, Bᵀ], [B, C]].

    With P_0 = L D Lᵀ, where D is 1 but −1 in its last `negative` entries, L⁻¹ turns P_0 into D.
    Then Y = B P⁻¹ has Y_t = (B_t − Σ_{s≥1} Y_{t−s} P_s) D. The Y_t are stored in reverse, so that
    each such sum is one matrix product.
    """
    (length, k, _), m, e = update.shape, len(panel), len(panel) - update.shape[1]
    turned = work[: panel.size].reshape(m, length * e)
    inverse = work[panel.size : panel.size + e * e].reshape(e, e)
    for i in range(e):  # row i of L, then of its inverse
        for j in range(i + 1):
            entry = panel[i, j]
            for n in range(j):
                entry -= panel[i, n] * panel[j, n] * (1.0 if n < e - negative else -1.0)
            entry *= 1.0 if j < e - negative else -1.0
            panel[i, j] = entry * inverse[j, j] if j < i else math.sqrt(entry)
            inverse[i, j] = inverse[j, i] = 0.0
        inverse[i, i] = 1.0 / panel[i, i]
        for j in range(i):
            factor = panel[i, j] * inverse[i, i]
            for n in range(j + 1):
                inverse[i, n] -= factor * inverse[j, n]
            for t in range(1, length):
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
        for i in range(0, k, block):  # only the lower triangle
            j = min(i + block, k)
            add_product(-1.0, y[i:j, low:], b[:j, : (t + 1) * e], 1.0, update[t, i:j, :j])

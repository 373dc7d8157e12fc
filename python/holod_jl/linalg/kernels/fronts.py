"""The loops of the multifrontal method. `linalg.dissection.Fronts` explains the index arrays.

A front's lower triangle is held as a *panel*, the columns of the unknowns that it eliminates, and
an *update*, the rest, which goes on to its parent.
"""

import numpy as np

from holod_jl.linalg.dissection import Fronts
from holod_jl.linalg.kernels.blas import eliminate, product, solve_lower
from holod_jl.linalg.kernels.compiler import compiled, helper
from holod_jl.support.types import Array, Indices


@compiled()
def list_rows(
    fronts: Fronts,
    order: Indices,
    holders: Indices,
    holder_starts: Indices,
    leaves: Indices,
    fill: bool,
) -> Indices:
    """Take each unknown from its elements up to its owner; gives the size of each front.

    To `fill`, also record its rows. `holders` are the flat slots that have each unknown.
    """
    sizes, last = np.zeros(len(fronts.parents), np.int64), np.full(len(fronts.parents), -1)
    used, width = np.zeros(len(leaves), np.int64), fronts.slots.shape[1]
    for unknown in order:
        owner, low, high = (
            fronts.owners[unknown],
            holder_starts[unknown],
            holder_starts[unknown + 1],
        )
        for i in range(low, max(high, low + 1)):  # an unknown of no element starts at its owner
            element = holders[i] // width if i < high else -1
            front, below = leaves[element] if i < high else owner, -1
            while True:
                new = last[front] != unknown
                last[front], sizes[front] = unknown, sizes[front] + new
                entry = fronts.starts[front] + sizes[front] - 1
                if fill:
                    fronts.rows[entry] = unknown
                    if below >= 0:
                        fronts.above[below] = sizes[front] - 1
                    elif element >= 0:
                        fronts.slots[element, used[element]] = holders[i] % width
                        fronts.places[element, used[element]] = sizes[front] - 1
                        used[element] += 1
                if front == owner or not new:
                    break
                front, below = fronts.parents[front], entry
    return sizes


@compiled()
def stack_updates(parents: Indices, sizes: Indices, offsets: Indices) -> int:
    """Find room for each update until its parent is done; gives the room in all.

    Even and odd generations have a stack each, so that no update has to move.
    """
    odd, tops, peaks = (
        np.zeros(len(parents), np.int64),
        np.zeros(2, np.int64),
        np.zeros(2, np.int64),
    )
    children = np.zeros(len(parents), np.int64)
    for front in range(len(parents) - 2, -1, -1):
        odd[front] = 1 - odd[parents[front]]
        children[parents[front]] += sizes[front]
    for front in range(len(parents)):
        side = odd[front]
        offsets[front] = tops[side]
        tops[side] += sizes[front]
        tops[1 - side] -= children[front]
        peaks[side] = max(peaks[side], tops[side])
    for front in range(len(parents)):
        offsets[front] += odd[front] * peaks[0]
    return peaks[0] + peaks[1]


@helper
def extend_add(
    panel: Array,
    column: int,
    update: Array,
    matrix: Array,
    rows: Indices,
    places: Indices,
    count: int,
) -> None:
    """Add the first `count` of a matrix's `rows` and columns to a front, at increasing `places`.

    The panel's columns start at `column`. Unsigned indices spare the test for negative ones.
    """
    e, split, u = len(panel) - len(update), 0, np.uint64
    while split < count and places[split] < e:
        split += 1
    for i in range(count):
        row, place = u(rows[i]), u(places[i])
        for j in range(min(split, i + 1)):
            panel[place, u(column + places[u(j)])] += matrix[row, u(rows[u(j)])]
        for j in range(split, i + 1):
            update[place - u(e), u(places[u(j)] - e)] += matrix[row, u(rows[u(j)])]


@compiled()
def factorise(
    fronts: Fronts, matrices: Array, numbers: Indices, panels: Array, stack: Array, invert: bool
) -> bool:
    """Add `matrices[numbers[b, element]]` to `panels[b]` and factorise; gives whether definite."""
    for b in range(len(panels)):
        for front in range(len(fronts.parents)):
            e, m = fronts.eliminated[front], fronts.starts[front + 1] - fronts.starts[front]
            panel = panels[b, fronts.panels[front] : fronts.panels[front + 1]].reshape(m, e)
            update = stack[fronts.updates[front] :][: (m - e) ** 2].reshape(m - e, m - e)
            for i in range(m - e):
                for j in range(i + 1):
                    update[i, j] = 0
            for part in fronts.parts[fronts.part_starts[front] : fronts.part_starts[front + 1]]:
                if part < 0:  # a child
                    above = fronts.above[fronts.starts[~part] + fronts.eliminated[~part] :]
                    k = fronts.starts[~part + 1] - fronts.starts[~part] - fronts.eliminated[~part]
                    child = stack[fronts.updates[~part] :][: k * k].reshape(k, k)
                    extend_add(panel, 0, update, child, fronts.counting, above, k)
                elif len(matrices):
                    matrix, count = matrices[numbers[b, part]], fronts.used[part]
                    extend_add(
                        panel, 0, update, matrix, fronts.slots[part], fronts.places[part], count
                    )
            if e and not eliminate(panel[:e], panel[e:], update, invert):
                return False
    return True


@compiled()
def add_entries(
    fronts: Fronts,
    panels: Array,
    rows: Indices,
    row_starts: Indices,
    columns: Indices,
    values: Array,
    weight: float,
) -> bool:
    """Add an assembled matrix's entries on and below its diagonal; gives whether all had room.

    Row `rows[i]` has `values[row_starts[i] : row_starts[i + 1]]`. Their `columns` are stored
    likewise, or once if all rows have the same.
    """
    ranks, shared = fronts.ranks, len(columns) != len(values)
    for i in range(len(rows)):
        for n in range(row_starts[i], row_starts[i + 1]):
            first, second = columns[n - shared * row_starts[i]], rows[i]
            if first > second or values[n] == 0:
                continue
            if ranks[first] > ranks[second]:
                first, second = second, first
            front = fronts.owners[first]
            start, count = fronts.starts[front], fronts.starts[front + 1] - fronts.starts[front]
            found = start
            while count > 1:
                found += (ranks[fronts.rows[found + count // 2]] <= ranks[second]) * (count // 2)
                count -= count // 2
            if fronts.rows[found] != second:
                return False
            place = (
                (found - start) * fronts.eliminated[front]
                + ranks[first]
                - ranks[fronts.rows[start]]
            )
            panels[fronts.panels[front] + place] += weight * values[n]
    return True


@compiled()
def substitute(
    fronts: Fronts, panels: Array, x: Array, work: Array, inverted: bool, back: bool
) -> None:
    """x[b] ← L⁻¹ x[b], or going `back`, L⁻ᵀ x[b], for the factor L in `panels[b]`."""
    count, width, u = len(fronts.parents), x.shape[2], np.uint64
    for b in range(len(panels)):
        for step in range(count):
            front = count - 1 - step if back else step
            start, e = fronts.starts[front], fronts.eliminated[front]
            m = fronts.starts[front + 1] - start
            if not e:
                continue
            panel = panels[b, fronts.panels[front] : fronts.panels[front + 1]].reshape(m, e)
            rows, given, found = fronts.rows[start : start + m], work[0, :m], work[1, :m]
            loaded = back
            for i in range(m if back else e):
                for j in range(width):
                    given[i, j] = x[b, u(rows[i]), j]
                    loaded |= given[i, j] != 0
            if not loaded:  # as on most fronts, if the load is local
                continue
            if back:
                product(-1.0, panel[e:], True, given[e:], False, 1.0, given[:e])
            if inverted:
                product(1.0, panel[:e], back, given[:e], False, 0.0, found[:e])
            else:
                solve_lower(panel[:e], given[:e], back)
                found = given
            for i in range(e):
                for j in range(width):
                    x[b, u(rows[i]), j] = found[i, j]
            if not back:
                product(1.0, panel[e:], False, found[:e], False, 0.0, found[e:])
                for i in range(e, m):
                    for j in range(width):
                        x[b, u(rows[u(i)]), j] -= found[u(i), j]


@compiled()
def apply_elements(unknowns: Indices, matrices: Array, x: Array, y: Array) -> None:
    """y[b] += Σ over elements of `matrices[b, element]` times x[b] at `unknowns[element]`."""
    u = np.uint64
    for b in range(len(x)):
        for element in range(len(unknowns)):
            for i in range(unknowns.shape[1]):
                for j in range(unknowns.shape[1]):
                    row, column, entry = (
                        unknowns[element, i],
                        unknowns[element, j],
                        matrices[b, element, i, j],
                    )
                    for n in range(x.shape[2]):
                        y[b, u(row), u(n)] += entry * x[b, u(column), u(n)]

"""The loops of the multifrontal method. `linalg.fronts` explains the index arrays.

A front's lower triangle is held as a *panel*, the columns of the unknowns that it eliminates, and
an *update*, the rest, which goes on to its parent.
"""

from typing import Any

from numpy import uint64 as u

from holod_jl.linalg.fronts import Fronts
from holod_jl.linalg.kernels.blas import eliminate, product, solve_lower
from holod_jl.linalg.kernels.compiler import compiled, helper
from holod_jl.support.types import Array, Indices


@compiled(allocates=False)
def list_rows(f: Fronts, holders: Indices, starts: Indices, leaves: Indices, counts: Any) -> None:
    """Take each unknown from its elements up to its owner, and count each front's rows.

    If `f.rows` has room, they are recorded. `holders` are the flat slots that have each unknown.
    The `counts` are each front's size and last unknown, and the slots that each element has used.
    """
    sizes, last, used = counts
    width = f.slots.shape[1]
    for unknown in f.order:
        owner, low, high = f.owners[unknown], starts[unknown], starts[unknown + 1]
        for i in range(low, max(high, low + 1)):  # an unknown of no element starts at its owner
            element = holders[i] // width if i < high else -1
            front, below = leaves[element] if i < high else owner, -1
            while True:
                new = last[front] != unknown
                last[front], sizes[front] = unknown, sizes[front] + new
                row = sizes[front] - 1
                if len(f.rows):
                    f.rows[f.starts[front] + row] = unknown
                    if below >= 0:
                        f.above[below] = row
                    elif element >= 0:
                        n, used[element] = used[element], used[element] + 1
                        f.slots[element, n], f.places[element, n] = holders[i] % width, row
                if front == owner or not new:
                    break
                front, below = f.parents[front], f.starts[front] + row


@helper
def sizes_of(f: Fronts, front: int) -> tuple[int, int]:
    """How many rows a front eliminates, and how many it keeps."""
    return f.eliminated[front], f.starts[front + 1] - f.starts[front] - f.eliminated[front]


@helper
def extend_add(
    panel: Array,
    first: int,
    update: Array,
    matrix: Array,
    rows: Indices | None,
    places: Indices,
    ends: Indices,
) -> None:
    """Add these rows and columns of a matrix, or all, to a front at increasing `places`.

    The panel starts at its column `first`. Runs of consecutive places are added as vectors, and
    `ends` has room for where each place's run ends.
    """
    e = len(panel) - len(update)
    ends[len(places) - 1] = len(places)
    for j in range(len(places) - 1, 0, -1):
        ends[j - 1] = ends[j] if places[j - 1] + 1 == places[j] != e else j
    for i in range(len(places)):
        row, low = i if rows is None else rows[i], 0
        while low <= i:
            high, column = min(ends[u(low)], i + 1), places[u(low)]
            target = panel[u(places[i])] if column < e else update[u(places[i] - e)]
            shift = column - low + (first if column < e else -e)
            for j in range(low, high):
                target[u(j + shift)] += matrix[u(row), u(j if rows is None else rows[u(j)])]
            low = high


@compiled(allocates=False)
def factorise(f: Fronts, a: Array, own: Indices, memory: Any, invert: bool) -> bool:
    """Add `a[own[b, element]]` to the panels `out[b]` and factorise; gives whether definite."""
    out, stack, ends, initialised = memory
    for b in range(len(out)):
        for front in range(len(f.parents)):
            e, k = sizes_of(f, front)
            panel = out[b, f.panels[front] : f.panels[front + 1]].reshape(e + k, e)
            update = stack[f.updates[front] :][: k * k].reshape(k, k)
            for i in range(0 if initialised else panel.size):
                out[b, u(f.panels[front] + i)] = 0
            for i in range(k):
                for j in range(i + 1):
                    update[i, j] = 0
            for part in f.parts[f.part_starts[front] : f.part_starts[front + 1]]:
                if part < 0:  # a child
                    n, stop = sizes_of(f, ~part)[1], f.starts[~part + 1]
                    child = stack[f.updates[~part] :][: n * n].reshape(n, n)
                    extend_add(panel, 0, update, child, None, f.above[stop - n : stop], ends)
                elif len(a):
                    places = f.places[part, : f.used[part]]
                    extend_add(panel, 0, update, a[own[b, part]], f.slots[part], places, ends)
            if e and not eliminate(panel[:e], panel[e:], update, invert):
                return False
    return True


@compiled(allocates=False)
def add_entries(
    f: Fronts, panels: Array, rows: Indices, starts: Indices, columns: Indices, values: Array
) -> bool:
    """Add an assembled matrix's entries on and below its diagonal; gives whether all had room.

    Row `rows[i]` has `values[starts[i] : starts[i + 1]]`. Their `columns` are stored likewise, or
    once if all rows have the same.
    """
    ranks, shared = f.ranks, len(columns) != len(values)
    for i in range(len(rows)):
        for n in range(starts[i], starts[i + 1]):
            first, second = columns[n - shared * starts[i]], rows[i]
            if first > second or values[n] == 0:
                continue
            first, second = (first, second) if ranks[first] <= ranks[second] else (second, first)
            front = f.owners[first]
            start, row, count = f.starts[front], 0, f.starts[front + 1] - f.starts[front]
            if f.owners[second] == front:  # no search: its own unknowns come first, rank by rank
                row, count = ranks[second] - ranks[f.rows[start]], 1
            while count > 1:
                row += (ranks[f.rows[start + row + count // 2]] <= ranks[second]) * (count // 2)
                count -= count // 2
            if f.rows[start + row] != second:
                return False
            column = ranks[first] - ranks[f.rows[start]]
            panels[f.panels[front] + row * f.eliminated[front] + column] += values[n]
    return True


@compiled(allocates=False)
def substitute(f: Fronts, panels: Array, x: Array, work: Array, inverted: bool, back: bool) -> None:
    """x[b] ← L⁻¹ x[b], or going `back`, L⁻ᵀ x[b], for the factor L in `panels[b]`."""
    count, width, given, found = len(f.parents), x.shape[2], work[0], work[int(inverted)]
    for b in range(len(panels)):
        for front in range(count - 1, -1, -1) if back else range(count):
            (e, k), start, loaded = sizes_of(f, front), f.starts[front], back
            for i in range(e + k if back else e):
                for j in range(width):
                    given[i, j] = x[b, u(f.rows[start + i]), j]
                    loaded |= given[i, j] != 0
            if not (e and loaded):  # as on most fronts, if the load is local
                continue
            panel = panels[b, f.panels[front] : f.panels[front + 1]].reshape(e + k, e)
            if back:
                product(-1.0, panel[e:], True, given[e : e + k], False, 1.0, given[:e])
            if inverted:
                product(1.0, panel[:e], back, given[:e], False, 0.0, found[:e])
            else:
                solve_lower(panel[:e], found[:e], back)
            if not back:
                product(-1.0, panel[e:], False, found[:e], False, 0.0, found[e : e + k])
            for i in range(e if back else e + k):
                row = u(f.rows[start + i])
                for j in range(width):
                    x[b, row, j] = found[i, j] if i < e else x[b, row, j] + found[i, j]

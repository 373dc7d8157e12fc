"""The loops of a stage of `linalg.stencil` that has patches; see `linalg.patches`."""

from typing import Any

import numpy as np
from numpy import uint64 as u

from holod_jl.linalg.kernels.compiler import helper
from holod_jl.linalg.kernels.lanes import ask_for, load_line, per_line, store_line, zero_like
from holod_jl.linalg.stencil_tables import CHUNK, Patches, Program
from holod_jl.support.types import Array

_OUTPUTS = 2  # inputs that go to no filter
# The chunks lie too unevenly for the processor to guess what they will need.
_LINES_AHEAD = 3
_STATES_AHEAD = 16 * CHUNK


@helper
def _four(table: Array, row: Any, first: int) -> Any:
    at = u(first)
    return table[row, at], table[row, at + u(1)], table[row, at + u(2)], table[row, at + u(3)]


@helper
def _square(a: Array, at: int, line: int, signs: Any) -> Any:
    """The four cells around a node in one layer, by the corner that it is of each."""
    ask_for(a, at + _LINES_AHEAD * line)
    return (
        signs[0] * load_line(a, at),
        signs[1] * load_line(a, at - 1),
        signs[2] * load_line(a, at - line),
        signs[3] * load_line(a, at - line - 1),
    )


@helper
def _sums(x: Array, at: int, line: int, centre: Any, middle: Any, cells: Any) -> Any:
    """Of nine values in a plane times their cells: the middle, along and across lines, corners."""
    after = cells[0] + cells[2]
    before = cells[1] + cells[3]
    along = after * (load_line(x, at + 1) - centre)
    along += before * (load_line(x, at - 1) - centre)
    across = (cells[0] + cells[1]) * (load_line(x, at + line) - centre)
    across += (cells[2] + cells[3]) * (load_line(x, at - line) - centre)
    corners = cells[0] * (load_line(x, at + line + 1) - centre)
    corners += cells[1] * (load_line(x, at + line - 1) - centre)
    corners += cells[2] * (load_line(x, at - line + 1) - centre)
    corners += cells[3] * (load_line(x, at - line - 1) - centre)
    return (after + before) * middle, along, across, corners


@helper
def _added(first: Any, second: Any) -> Any:
    return first[0] + second[0], first[1] + second[1], first[2] + second[2], first[3] + second[3]


@helper
def _plus(total: Any, weights: Any, sums: Any) -> Any:
    """In two halves, which do not wait for each other."""
    total = total + weights[0] * sums[0] + weights[1] * sums[1]
    return total + (weights[2] * sums[2] + weights[3] * sums[3])


@helper
def _add_products(
    p: Program, patch: Any, a: Array, cell: int, x: Array, place: int, inputs: Array
) -> None:
    c = p.patches
    _, plane, line = p.strides
    lanes = per_line(x)
    for n in range(u(c.product_starts[patch]), u(c.product_starts[patch + u(1)])):
        at = c.sources[n] + place
        own = c.coefficients[n] + cell
        rows = range(u(c.weight_starts[n]), u(c.weight_starts[n + u(1)]))
        centre = load_line(x, at)
        front = _square(a, own, c.strides[patch, 1], _four(c.signs, n, 0))
        if not plane:
            within = _sums(x, at, line, centre, centre, front)
            for row in rows:
                i = c.inputs[row] * lanes
                store_line(inputs, i, _plus(load_line(inputs, i), _four(c.weights, row, 0), within))
            continue
        back = _square(a, own - c.strides[patch, 0], c.strides[patch, 1], _four(c.signs, n, 4))
        within = _sums(x, at, line, centre, centre, _added(front, back))
        apart = _added(
            _sums(x, at + plane, line, centre, load_line(x, at + plane) - centre, front),
            _sums(x, at - plane, line, centre, load_line(x, at - plane) - centre, back),
        )
        for row in rows:
            i = c.inputs[row] * lanes
            total = _plus(load_line(inputs, i), _four(c.weights, row, 0), within)
            store_line(inputs, i, _plus(total, _four(c.weights, row, 4), apart))


@helper
def _taken(inputs: Array, number: int) -> Any:
    """Which leaves a zero for the next chunk."""
    at = number * per_line(inputs)
    value = load_line(inputs, at)
    store_line(inputs, at, zero_like(value))
    return value


@helper
def _filtered(c: Patches, patch: Any, floor: float, x: Array, state: int, inputs: Array) -> Any:
    """Step the states, and give what goes to the target and to the row aside."""
    total = _taken(inputs, 0)
    aside = _taken(inputs, 1)
    before = total
    first = c.filter_starts[patch]
    for k in range(c.filter_starts[patch + u(1)] - first):
        decay, link, heard, share = _four(c.filters, u(first + k), 0)
        at = state + k * CHUNK
        ask_for(x, at + _STATES_AHEAD)
        old = load_line(x, at)
        new = decay * old + link * before + _taken(inputs, _OUTPUTS + k)
        store_line(x, at, (new + floor) - floor)
        total += heard * old
        aside += share * old
        before = old
    return total, aside


@helper
def _add_to(x: Array, at: int, value: Any, floor: float) -> None:
    store_line(x, at, load_line(x, at) + ((value + floor) - floor))


@helper
def apply_patches(
    p: Program, stage: int, floor: float, a: Array, x: Array, inputs: Array, low: int, high: int
) -> None:
    """On a tile."""
    c = p.patches
    start = c.starts[stage]
    places = c.places[start : c.starts[stage + 1]]
    first = start + np.searchsorted(places, low)
    chunks = range(u(first), u(start + np.searchsorted(places, high)))
    target = p.targets[stage]
    aside = p.asides[stage]
    scales = p.scales[stage]
    lanes = per_line(x)
    zero = zero_like(load_line(a, scales))
    for k in range(_OUTPUTS + c.most_filters):
        store_line(inputs, k * lanes, zero)
    for n in chunks:
        for lane in range(0, CHUNK, lanes):
            store_line(x, aside + c.places[n] + lane, zero)
    for n in chunks:
        patch = u(c.owners[n])
        for lane in range(0, CHUNK, lanes):
            place = c.places[n] + lane
            _add_products(p, patch, a, c.cells[n] + lane, x, place, inputs)
            total, share = _filtered(c, patch, floor, x, c.states[n] + lane, inputs)
            scale = load_line(a, scales + place)
            _add_to(x, target + place, scale * total, floor)
            _add_to(x, aside + place, scale * share, floor)

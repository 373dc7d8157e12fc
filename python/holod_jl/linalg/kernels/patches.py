"""The loops of a stage of `linalg.stencil` that has patches; see `linalg.patches`."""

from typing import Any

import numpy as np
from numpy import uint64 as u

from holod_jl.linalg.kernels.compiler import helper
from holod_jl.linalg.kernels.lanes import load_register, per_register, store_register
from holod_jl.linalg.stencil_tables import CHUNK, Patches, Program
from holod_jl.support.types import Array

_OUTPUTS = 2  # inputs that go to no filter


@helper
def _square(a: Array, at: int, line: int, signs: Array) -> Any:
    """The four cells around a node in one layer, by the corner that it is of each."""
    return (
        signs[0] * load_register(a, at),
        signs[1] * load_register(a, at - 1),
        signs[2] * load_register(a, at - line),
        signs[3] * load_register(a, at - line - 1),
    )


@helper
def _sums(x: Array, at: int, line: int, centre: Any, middle: Any, cells: Any) -> Any:
    """Of nine values in a plane times their cells: the middle, along and across lines, corners."""
    after = cells[0] + cells[2]
    before = cells[1] + cells[3]
    along = after * (load_register(x, at + 1) - centre)
    along += before * (load_register(x, at - 1) - centre)
    across = (cells[0] + cells[1]) * (load_register(x, at + line) - centre)
    across += (cells[2] + cells[3]) * (load_register(x, at - line) - centre)
    corners = cells[0] * (load_register(x, at + line + 1) - centre)
    corners += cells[1] * (load_register(x, at + line - 1) - centre)
    corners += cells[2] * (load_register(x, at - line + 1) - centre)
    corners += cells[3] * (load_register(x, at - line - 1) - centre)
    return (after + before) * middle, along, across, corners


@helper
def _added(first: Any, second: Any) -> Any:
    return first[0] + second[0], first[1] + second[1], first[2] + second[2], first[3] + second[3]


@helper
def _weighted(weights: Array, sums: Any) -> Any:
    return weights[0] * sums[0] + weights[1] * sums[1] + weights[2] * sums[2] + weights[3] * sums[3]


@helper
def _add_products(
    p: Program, patch: Any, a: Array, cell: int, x: Array, place: int, inputs: Array
) -> None:
    c = p.patches
    _, plane, line = p.strides
    lanes = per_register(x)
    for n in range(u(c.product_starts[patch]), u(c.product_starts[patch + u(1)])):
        at = c.sources[n] + place
        own = c.coefficients[n] + cell
        rows = range(u(c.weight_starts[n]), u(c.weight_starts[n + u(1)]))
        centre = load_register(x, at)
        front = _square(a, own, c.strides[patch, 1], c.signs[n])
        if not plane:
            within = _sums(x, at, line, centre, centre, front)
            for row in rows:
                i = c.inputs[row] * lanes
                total = _weighted(c.weights[row], within)
                store_register(inputs, i, load_register(inputs, i) + total)
            continue
        back = _square(a, own - c.strides[patch, 0], c.strides[patch, 1], c.signs[n, 4:])
        within = _sums(x, at, line, centre, centre, _added(front, back))
        apart = _added(
            _sums(x, at + plane, line, centre, load_register(x, at + plane) - centre, front),
            _sums(x, at - plane, line, centre, load_register(x, at - plane) - centre, back),
        )
        for row in rows:
            i = c.inputs[row] * lanes
            total = _weighted(c.weights[row], within) + _weighted(c.weights[row, 4:], apart)
            store_register(inputs, i, load_register(inputs, i) + total)


@helper
def _chunks(c: Patches, patch: Any, low: int, high: int) -> range:
    """Those in a tile."""
    first = c.chunk_starts[patch]
    places = c.places[first : c.chunk_starts[patch + u(1)]]
    if places[0] >= high or places[-1] < low:
        return range(u(0), u(0))
    return range(u(first + np.searchsorted(places, low)), u(first + np.searchsorted(places, high)))


@helper
def _taken(inputs: Array, number: int) -> Any:
    """Which leaves a zero for the next chunk."""
    at = number * per_register(inputs)
    value = load_register(inputs, at)
    store_register(inputs, at, value - value)
    return value


@helper
def _filtered(filters: Array, floor: float, x: Array, state: int, inputs: Array) -> Any:
    """Step the states, and give what goes to the target."""
    total = _taken(inputs, 0)
    before = total
    for k in range(len(filters)):
        old = load_register(x, state + k * CHUNK)
        new = filters[k, 0] * old + filters[k, 1] * before + _taken(inputs, _OUTPUTS + k)
        store_register(x, state + k * CHUNK, (new + floor) - floor)
        total += filters[k, 2] * old
        before = old
    return total


@helper
def _add_to(x: Array, at: int, value: Any, floor: float) -> None:
    store_register(x, at, load_register(x, at) + ((value + floor) - floor))


@helper
def apply_patches(
    p: Program, stage: int, floor: float, a: Array, x: Array, inputs: Array, low: int, high: int
) -> None:
    """On a tile."""
    c = p.patches
    patches = range(u(c.starts[stage]), u(c.starts[stage + 1]))
    target = p.targets[stage]
    aside = p.asides[stage]
    scales = p.scales[stage]
    lanes = per_register(x)
    zero = load_register(a, scales) * x.dtype.type(0)
    for patch in patches:
        for n in _chunks(c, patch, low, high):
            for lane in range(0, CHUNK, lanes):
                store_register(x, aside + c.places[n] + lane, zero)
    for patch in patches:
        filters = c.filters[c.filter_starts[patch] : c.filter_starts[patch + u(1)]]
        for k in range(_OUTPUTS + len(filters)):
            store_register(inputs, k * lanes, zero)
        for n in _chunks(c, patch, low, high):
            states = c.states[patch] + CHUNK * len(filters) * (np.int64(n) - c.chunk_starts[patch])
            for lane in range(0, CHUNK, lanes):
                place = c.places[n] + lane
                scale = load_register(a, scales + place)
                _add_products(p, patch, a, c.cells[n] + lane, x, place, inputs)
                total = _filtered(filters, floor, x, states + lane, inputs)
                _add_to(x, target + place, scale * total, floor)
                _add_to(x, aside + place, scale * _taken(inputs, 1), floor)

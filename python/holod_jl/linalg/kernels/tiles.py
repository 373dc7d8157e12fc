"""Products with `linalg.tiles`, and leapfrog's steps with them. Rows of `lanes` values are flat."""

from typing import Any

import numpy as np
from numpy import uint64 as u

from holod_jl.linalg.kernels.compiler import compiled, helper
from holod_jl.linalg.kernels.lanes import (
    load_register,
    load_strip,
    per_register,
    per_strip,
    prefetch,
    store_register,
    store_strip,
    zero_like,
)
from holod_jl.linalg.tiles import HEIGHT, Memories, Product, Scattered, Tiles
from holod_jl.support.types import Array

_AHEAD = 4096  # bytes of the tiles that are asked for early, so that the memory never idles


@helper
def _plus(sums: Any, a: Array, at: Any, x: Any) -> Any:
    return (
        sums[0] + a[at] * x,
        sums[1] + a[at + u(1)] * x,
        sums[2] + a[at + u(2)] * x,
        sums[3] + a[at + u(3)] * x,
    )


def _tile_product(load: Any, store: Any) -> Any:
    """For as many lanes as `load` and `store` take. The sums of eight rows stay in registers."""

    @helper
    def product(
        a: Tiles, tile: int, x: Array, y: Array, lane: int, lanes: int, finish: Any
    ) -> None:
        kept, scales, floor = finish
        row = HEIGHT * tile
        zero = zero_like(load(y, row * lanes + lane))
        for i in range(HEIGHT):  # which are needed only at the end
            prefetch(np.int64(y.ctypes.data) + ((row + i) * lanes + lane) * y.itemsize)
        ahead = np.int64(a.values.ctypes.data) + _AHEAD
        upper = lower = zero, zero, zero, zero
        tiles = range(u(a.starts[tile]), u(a.starts[tile + 1]))
        if a.halves[tile]:
            for n in tiles:
                prefetch(ahead + np.int64(n) * HEIGHT * x.itemsize)
                upper = _plus(upper, a.values, u(HEIGHT) * n, load(x, a.columns[n] * lanes + lane))
        else:
            for n in tiles:
                prefetch(ahead + np.int64(n) * HEIGHT * x.itemsize)
                strip = load(x, a.columns[n] * lanes + lane)
                upper = _plus(upper, a.values, u(HEIGHT) * n, strip)
                lower = _plus(lower, a.values, u(HEIGHT) * n + u(4), strip)
        for total in upper + lower:
            place = row * lanes + lane
            store(y, place, ((kept[row] * load(y, place) + scales[row] * total) + floor) - floor)
            row += 1

    return product


_wide = _tile_product(load_strip, store_strip)
_narrow = _tile_product(load_register, store_register)


@helper
def _multiply(a: Tiles, x: Array, y: Array, lanes: int, finish: Any) -> None:
    strip = per_strip(x)
    whole = lanes - lanes % strip
    for tile in range(len(a.starts) - 1):
        for lane in range(0, whole, strip):
            _wide(a, tile, x, y, lane, lanes, finish)
        for lane in range(whole, lanes, per_register(x)):
            _narrow(a, tile, x, y, lane, lanes, finish)


@compiled(allocates=False)
def multiply(p: Product, x: Array, y: Array, lanes: int) -> None:
    """y ← kept · y + scales · K x. The first rows of x are overwritten with its right factors."""
    _multiply(p.right, x, x, lanes, (p.zeros, p.ones, p.floor))
    _multiply(p.rest, x, y, lanes, (p.kept, p.scales, p.floor))


@helper
def _remember(m: Memories, state: Array, size: int, lanes: int, floor: Any) -> None:
    """The increments of u lie `size` entries after it."""
    for n in range(len(m.sources)):
        for lane in range(0, lanes, per_register(state)):
            at = m.sources[n] * lanes + lane
            value = load_register(state, at)
            both = value + value - load_register(state, at + size)
            for row in range(m.targets[n], m.targets[n] + m.depths[n]):
                old = load_register(state, row * lanes + lane)
                new = (m.decays[n] * old + m.gains[n] * both + floor) - floor
                store_register(state, row * lanes + lane, new)
                both = new + old


@compiled(allocates=False)
def leapfrog(
    p: Product,
    extra: Scattered,
    memories: Memories,
    x: Array,
    shape: tuple[int, int, int],
    signals: Array,
    pushes: Array,
) -> None:
    """For each row of `signals`: w ← `multiply` of the state, plus `extra` times it; u += w.

    x holds the right factors, and then the state, which ends with the signals. `shape` has the
    state's rows before u, those of u, which w follows, and the lanes. `pushes` has room for the
    entries of `extra`.
    """
    first, rows, lanes = shape
    size = rows * lanes
    state = x[len(p.zeros) * lanes :]
    values = state[first * lanes :][:size]
    w = state[first * lanes + size :][:size]
    given = state[len(state) - signals.shape[1] :]
    for step in range(len(signals)):
        for n in range(signals.shape[1]):
            given[n] = signals[step, n]
        for n in range(len(pushes)):
            pushes[n] = extra.values[n] * state[extra.columns[n]]
        multiply(p, x, w, lanes)
        for n in range(len(pushes)):
            w[extra.rows[n]] += pushes[n]
        for n in range(u(size)):
            values[n] += w[n]
        _remember(memories, state, size, lanes, p.floor)

"""The loops of `linalg.stencil`."""

from typing import Any

import numpy as np
from numpy import uint64 as u

from holod_jl.linalg.kernels.compiler import compiled, inlined
from holod_jl.linalg.kernels.lanes import GROUP_BYTES, load_group, store_group, zero_group
from holod_jl.linalg.stencil_tables import GROUP, Program, Taps, Window
from holod_jl.support.types import Array


@inlined
def _dense(p: Program, stage: int, floor: float, a: Array, x: Array, low: int, high: int) -> None:
    terms = range(u(p.term_starts[stage]), u(p.term_starts[stage + 1]))
    kept = range(u(p.kept_starts[stage]), u(p.kept_starts[stage + 1]))
    scale = p.scales[stage]
    target = p.targets[stage]
    for i in range(low, high, GROUP_BYTES // x.itemsize):
        result = zero_group(x)
        for t in terms:
            n = u(p.source_starts[t])
            inner = p.weights[n] * load_group(x, p.sources[n] + i)
            for m in range(n + u(1), u(p.source_starts[t + u(1)])):
                inner += p.weights[m] * load_group(x, p.sources[m] + i)
            result += load_group(a, p.coefficients[t] + i) * inner
        if scale >= 0:
            result = (result * load_group(a, scale + i) + floor) - floor
        for k in kept:
            result += p.kept_weights[k] * load_group(x, p.kept[k] + i)
        store_group(x, target + i, result)


@inlined
def _observe(taps: Taps, step: int, x: Array, low: int, high: int) -> None:
    for k in range(np.searchsorted(taps.places, low), np.searchsorted(taps.places, high)):
        taps.readings[step, k] = x[taps.addresses[k]]
    for k in range(len(taps.sums)):
        weight = taps.weights[step, k]
        for i in range(low, high if weight else low, GROUP_BYTES // x.itemsize):
            added = weight * load_group(x, taps.summed[k] + i)
            store_group(x, taps.sums[k] + i, load_group(x, taps.sums[k] + i) + added)


@inlined
def _stage(p: Program, taps: Taps, a: Array, x: Array, work: Array, turn: int, span: Any) -> None:
    step, stage = divmod(turn, len(p.targets))
    low, high = span
    target = p.targets[stage]
    # The couplings may read the row that the stage overwrites.
    c = p.couplings
    coupled = range(u(c.starts[stage, low // GROUP]), u(c.starts[stage, high // GROUP]))
    for n in coupled:
        work[u(c.places[n] - low)] += c.values[n] * x[u(c.columns[n])]
    _dense(p, stage, taps.floor, a, x, low, high)
    for n in coupled:
        x[u(target + c.places[n])] += work[u(c.places[n] - low)]
        work[u(c.places[n] - low)] = 0
    f = p.loads
    for n in range(u(f.starts[stage, low // GROUP]), u(f.starts[stage, high // GROUP])):
        x[u(target + f.places[n])] += f.values[n] * taps.signals[step, f.columns[n]]
    if stage == len(p.targets) - 1:
        _observe(taps, step, x, low, high)


@compiled(allocates=False)
def sweep(
    p: Program, taps: Taps, a: Array, x: Array, window: Window, first: int, last: int
) -> None:
    """The stages from `first` up to `last`, counted through the steps, on the fields x.

    `a` are the coefficients.
    """
    slab, lag, skew = p.tiling
    width = len(window.work)
    stop = window.high + (last - first) * lag * (1 + window.high_moves)
    for tile in range(0, slab + (last - first - 1) * skew, width):
        for front in range(window.low, stop, slab):
            for k in range(last - first):
                low = front - k * lag + max(tile - k * skew, 0)
                high = front - k * lag + min(tile - k * skew + width, slab)
                low = max(low, window.low + k * lag * window.low_moves)
                high = min(high, window.high + k * lag * window.high_moves)
                if low < high:
                    _stage(p, taps, a, x, window.work, first + k, (low, high))

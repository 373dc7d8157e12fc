"""The loops of `linalg.stencil`."""

import numpy as np
from numpy import uint64 as u

from holod_jl.linalg.kernels.compiler import compiled, inlined
from holod_jl.linalg.kernels.lanes import GROUP_BYTES, load_group, store_group, zero_group
from holod_jl.linalg.stencil_tables import Couplings, Program, Taps, Window
from holod_jl.support.types import Array


@inlined
def _between(entries: Couplings, stage: int, low: int, high: int) -> tuple[int, int]:
    """The range of a stage's entries whose places lie in a range."""
    start = entries.starts[stage]
    own = entries.places[start : entries.starts[stage + 1]]
    return start + np.searchsorted(own, low), start + np.searchsorted(own, high)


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


@compiled(allocates=False)
def sweep(
    p: Program, taps: Taps, a: Array, x: Array, window: Window, first: int, last: int
) -> None:
    """The stages from `first` up to `last`, counted through the steps, on the fields x.

    Each follows the one before it by the reach. `a` are the coefficients.
    """
    coupled = window.work
    chunk = len(coupled)
    stop = window.high + (last - first) * p.reach * (1 + window.high_moves)
    for front in range(window.low, stop, chunk):
        for k in range(last - first):
            lag = k * p.reach
            low = max(front - lag, window.low + lag * window.low_moves)
            high = min(front - lag + chunk, window.high + lag * window.high_moves)
            if low >= high:
                continue
            step, stage = divmod(first + k, len(p.targets))
            # The couplings may read the row that the stage overwrites.
            start, end = _between(p.couplings, stage, low, high)
            for n in range(start, end):
                added = p.couplings.values[n] * x[u(p.couplings.columns[n])]
                coupled[u(p.couplings.places[n] - low)] += added
            _dense(p, stage, taps.floor, a, x, low, high)
            for n in range(start, end):
                place = p.couplings.places[n]
                x[u(p.targets[stage] + place)] += coupled[u(place - low)]
                coupled[u(place - low)] = 0
            start, end = _between(p.loads, stage, low, high)
            for n in range(start, end):
                added = p.loads.values[n] * taps.signals[step, p.loads.columns[n]]
                x[u(p.targets[stage] + p.loads.places[n])] += added
            if stage == len(p.targets) - 1:
                _observe(taps, step, x, low, high)

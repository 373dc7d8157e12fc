"""The loops of `linalg.sweeps`."""

from typing import Any

import numpy as np
from numpy import uint64 as u

from holod_jl.linalg.kernels.compiler import compiled, inlined
from holod_jl.linalg.kernels.cpml import apply_cpml
from holod_jl.linalg.kernels.lanes import (
    load_group,
    load_register,
    per_group,
    per_register,
    store_group,
    store_register,
    zero_group,
)
from holod_jl.linalg.kernels.networks import apply_network
from holod_jl.linalg.kernels.patches import apply_patches
from holod_jl.linalg.kernels.solids import add_forces_2d, add_forces_3d, add_terms
from holod_jl.linalg.stencil_tables import GROUP, Couplings, Program, Taps, Window
from holod_jl.support.types import Array


@inlined
def _dense(
    p: Program, stage: int, floor: float, a: Array, x: Array, flows: Array, low: int, high: int
) -> None:
    """All but the networks."""
    flowing = p.cell_terms[stage] >= 0
    terms = range(u(p.term_starts[stage] + p.networks[stage]), u(p.term_starts[stage + 1]))
    kept = range(u(p.kept_starts[stage]), u(p.kept_starts[stage + 1]))
    scale = p.scales[stage]
    target = p.targets[stage]
    for i in range(low, high, per_group(x)):
        result = zero_group(x)
        if flowing:
            result = load_group(flows, i - low)
            store_group(flows, i - low, zero_group(x))
        result = add_terms(p, terms, a, i, x, i, result)
        if scale >= 0:
            result = (result * load_group(a, scale + i) + floor) - floor
        for k in kept:
            result += p.kept_weights[k] * load_group(x, p.kept[k] + i)
        store_group(x, target + i, result)


@inlined
def _stencil(
    p: Program, stage: int, floor: float, a: Array, x: Array, flows: Array, low: int, high: int
) -> None:
    """A network keeps up to two rows itself, which saves a pass if the stage has nothing else."""
    target = p.targets[stage]
    first = p.term_starts[stage]
    networks = p.networks[stage]
    kept = p.kept_starts[stage]
    count = p.kept_starts[stage + 1] - kept
    nothing = p.sources[p.source_starts[first]] if networks else 0, x.dtype.type(0)
    so_far = (target, x.dtype.type(1)), nothing
    rows = so_far
    if networks and p.term_starts[stage + 1] == first + networks and count <= len(rows):
        rows = (
            (p.kept[kept], p.kept_weights[kept]) if count > 0 else nothing,
            (p.kept[kept + 1], p.kept_weights[kept + 1]) if count > 1 else nothing,
        )
    else:
        _dense(p, stage, floor, a, x, flows, low, high)
    for term in range(first, first + networks):
        apply_network(p, term, a, x, (low, high), (target, p.scales[stage], floor, rows))
        rows = so_far


@inlined
def _observe(taps: Taps, step: int, x: Array, low: int, high: int) -> None:
    for k in range(np.searchsorted(taps.places, low), np.searchsorted(taps.places, high)):
        taps.readings[step, k] = x[taps.addresses[k]]
    for k in range(len(taps.sums)):
        weight = taps.weights[step, k]
        for i in range(low, high if weight else low, per_group(x)):
            added = weight * load_group(x, taps.summed[k] + i)
            store_group(x, taps.sums[k] + i, load_group(x, taps.sums[k] + i) + added)


@inlined
def _rows(c: Couplings, stage: int, low: int, high: int) -> range:
    return range(u(c.starts[stage, low // GROUP]), u(c.starts[stage, high // GROUP]))


@inlined
def _row_product(c: Couplings, row: int, x: Array) -> Any:
    total = x.dtype.type(0)
    for n in range(u(c.row_starts[row]), u(c.row_starts[row + u(1)])):
        total += c.values[n] * x[u(c.columns[n])]
    return total


@inlined
def _add_runs(
    c: Couplings, rows: range, signals: Array, work: Array, x: Array, low: int, high: int
) -> None:
    """Each run is written in whole registers, of which the next run overwrites the excess."""
    zero = load_register(x, low) * x.dtype.type(0)
    for row in rows:
        load = zero + c.values[row] * signals[u(c.columns[row])]
        first = c.places[row] - low
        for i in range(first, first + c.lengths[row], per_register(x)):
            store_register(work, i, load)
    for i in range(low, high, per_group(x)):
        store_group(x, i, load_group(x, i) + load_group(work, i - low))


@inlined
def _stage(
    p: Program, taps: Taps, a: Array, x: Array, window: Window, number: int, span: Any
) -> None:
    step, stage = divmod(number, len(p.targets))
    component = stage % p.components
    low, high = span
    if component == 0 and p.cell_terms[stage] >= 0:
        if p.strides[1]:
            add_forces_3d(p, stage, a, x, window, low, high)
        else:
            add_forces_2d(p, stage, a, x, window, low, high)
    target = p.targets[stage]
    # The couplings may read the row that the stage overwrites.
    coupled = _rows(p.couplings, stage, low, high)
    for row in coupled:
        window.work[row - coupled.start] = _row_product(p.couplings, row, x)
    _stencil(p, stage, taps.floor, a, x, window.flows[component, p.margin :], low, high)
    for row in coupled:
        x[u(target + p.couplings.places[row])] += window.work[row - coupled.start]
    loaded = _rows(p.loads, stage, low, high)
    if len(p.loads.lengths) and len(loaded):
        _add_runs(p.loads, loaded, taps.signals[step], window.work, x[target:], low, high)
    else:
        for row in loaded:
            x[u(target + p.loads.places[row])] += _row_product(p.loads, row, taps.signals[step])
    if stage == len(p.targets) - 1:
        _observe(taps, step, x, low, high)


@compiled(allocates=False)
def sweep(
    p: Program, taps: Taps, a: Array, x: Array, window: Window, first: int, last: int
) -> None:
    """The turns from `first` up to `last`, counted through the steps, on the fields x.

    `a` are the coefficients.
    """
    slab, lag, skew = p.tiling
    width = len(window.work) - GROUP
    stop = window.high + (last - first) * lag * (1 + window.high_moves)
    for tile in range(0, slab + (last - first - 1) * skew, width):
        for front in range(window.low, stop, slab):
            for k in range(last - first):
                low = front - k * lag + max(tile - k * skew, 0)
                high = front - k * lag + min(tile - k * skew + width, slab)
                low = max(low, window.low + k * lag * window.low_moves)
                high = min(high, window.high + k * lag * window.high_moves)
                for component in range(p.components if low < high else 0):
                    number = (first + k) * p.components + component
                    step, stage = divmod(number, len(p.targets))
                    if p.asides[stage] != p.targets[stage]:
                        _stage(p, taps, a, x, window, number, (low, high))
                    if p.patches.starts[stage] < p.patches.starts[stage + 1]:
                        apply_patches(p, stage, taps.floor, a, x, window.work, low, high)
                    if stage == p.cpml.stage:
                        apply_cpml(p, step, taps.floor, a, x, low, high)


@compiled(allocates=False)
def weighted_squares(x: Array, weights: Array) -> float:
    """Σ weights x² over some rows. BLAS's threads would afterwards spin beside the sweeps'."""
    total = 0.0
    for row in range(len(x)):
        for n in range(u(x.shape[1])):
            total += weights[row, n] * np.float64(x[row, n]) ** 2
    return total

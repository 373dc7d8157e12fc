"""Shots that share a signal, solved together by one Laguerre series."""

from dataclasses import replace
from typing import Any

import numpy as np

from holod_jl.multiscale.space import CorrectedSpace
from holod_jl.solvers.loading import Drive, side_by_side
from holod_jl.solvers.recording import Record, Recording
from holod_jl.spaces.base import Space
from holod_jl.spaces.ridge import with_ridge
from holod_jl.stepping.laguerre import Series, Shots, sum_series
from holod_jl.stepping.modes import Modes
from holod_jl.stepping.system import BlockSystem, Weights
from holod_jl.support import boxes
from holod_jl.support.parallel import map_tasks, thread_count
from holod_jl.support.progress import progress_bar
from holod_jl.support.types import Array

_CACHED_VALUES = 2**16  # in a chunk's vector, where a step is only a few passes over it
_CHUNK_VALUES = 2**21  # otherwise: wide enough for matrix products, small enough for memory


def fire(space: Space, drives: list[Drive], series: Series, recording: Recording) -> list[Record]:
    """For drives with one load each, the series' signal, and equally many rough terms."""
    corrected = space._corrected(side_by_side(space, [drive.rough for drive in drives]))
    n, count = space.dimension, len(drives)
    own = n + np.arange(corrected.dimension - n).reshape(count, -1)
    rows = np.hstack([np.broadcast_to(np.arange(n), (count, n)), own])
    loads = corrected._restrict(side_by_side(space, [drive.loads for drive in drives]))
    probes = corrected._probes(recording.probes)
    own_probes = probes.T[own] if own.size else np.zeros((*own.shape, probes.shape[0]))
    modes = space._modes
    kept, repeats = np.unique(
        np.searchsorted(recording.outputs, recording.kept), return_inverse=True
    )

    def gather(border: Array | None) -> Any:
        return None if border is None else border.T[(own - n)[:, :, None], rows[:, None]]

    def run(ridge: float) -> list[tuple[int, tuple[Array, Array]]]:
        borders: Any = (np.zeros((len(loads), 0)),) * 3
        if isinstance(corrected, CorrectedSpace):
            borders = corrected._system(ridge).borders
        system = space._system(ridge)
        mass, damping, stiffness = map(gather, borders)
        shots = Shots(
            system,
            np.take_along_axis(loads.T, rows, axis=1),
            (mass, damping if system.damped else None, stiffness),
            probes[:, :n],
            own_probes,
        )
        shots = shots if modes is None else _in_modes(shots, modes)
        shots.system.factor(Weights(series.shift**2, series.shift, 1))  # once, on all cores
        threads, values = thread_count(), _CHUNK_VALUES
        if modes is not None and not system.damped:
            values = _CACHED_VALUES
        elif isinstance(system, BlockSystem):  # BLAS shares one wide product out best
            threads = 1
        chunks = min(count, threads * -(-count * n // (values * threads)))

        def work(span: slice) -> tuple[int, tuple[Array, Array]]:
            return span.start, sum_series(_part(shots, span), series, kept)

        spans = [boxes.slices(tile)[0] for tile in boxes.tiles([count], [chunks])]
        results = []
        with progress_bar("Series", len(spans)) as bar:
            for result in map_tasks(work, spans, threads):
                results.append(result)
                bar.update()
        return sorted(results, key=lambda result: result[0])

    results = [result for _, result in with_ridge(run)]
    traces, states = (np.concatenate(pieces) for pieces in zip(*results, strict=True))
    wide = np.zeros((*states.shape[:-1], corrected.dimension))
    np.put_along_axis(wide, rows[:, None, None], states, axis=-1)
    sampled = np.searchsorted(recording.outputs, recording.times)
    extra = corrected._extra_functions()
    return [
        Record(t[sampled], [state[i] for i in repeats], None, extra, modal=modes is not None)
        for t, state in zip(traces, wide, strict=True)
    ]


def _in_modes(shots: Shots, modes: Modes) -> Shots:
    n = shots.system.size

    def transformed(array: Array) -> Array:
        flat = array.reshape(-1, array.shape[-1])
        return np.hstack([flat[:, :n] @ modes.vectors, flat[:, n:]]).reshape(array.shape)

    mass, damping, stiffness = shots.borders
    borders = (
        transformed(mass),
        None if damping is None else transformed(damping),
        transformed(stiffness),
    )
    return Shots(
        modes.system,
        transformed(shots.loads),
        borders,
        shots.probes @ modes.vectors,
        shots.own_probes,
    )


def _part(shots: Shots, span: slice) -> Shots:
    mass, damping, stiffness = shots.borders
    borders = mass[span], None if damping is None else damping[span], stiffness[span]
    return replace(
        shots, loads=shots.loads[span], borders=borders, own_probes=shots.own_probes[span]
    )

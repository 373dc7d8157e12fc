"""Shots that share a signal, solved together by one Laguerre series."""

import math
from contextlib import nullcontext
from dataclasses import replace
from typing import Any

import numpy as np

from holod_jl.multiscale.space import CorrectedSpace
from holod_jl.solvers.loading import Drive, side_by_side
from holod_jl.solvers.recording import Record, Recording
from holod_jl.spaces.base import Space
from holod_jl.spaces.ridge import SHOT_RIDGE, with_ridge
from holod_jl.stepping.fine_system import FineSystem
from holod_jl.stepping.laguerre import Series, Shots, check_modal_borders, sum_series
from holod_jl.stepping.modes import Modes
from holod_jl.stepping.system import ModalSystem, Weights
from holod_jl.support import boxes
from holod_jl.support.parallel import map_tasks, thread_count
from holod_jl.support.types import Array, Box

_CACHED_VALUES = 2**16  # in a chunk's vector, where a step is only a few passes over it
_WIDE = 16  # shots
_CHUNK_VALUES = 2**21  # otherwise: wide enough for matrix products, small enough for memory


def fire(space: Space, drives: list[Drive], series: Series, recording: Recording) -> list[Record]:
    """For drives with one load each, the series' signal, and equally many rough terms."""
    corrected = space._corrected(side_by_side(space, [drive.rough for drive in drives]))
    n, count, modes = space.dimension, len(drives), space._modes
    # Each shot uses the whole space, but only its own corrections.
    own = np.arange(corrected.dimension - n).reshape(count, -1)
    rows = np.hstack([np.broadcast_to(np.arange(n), (count, n)), n + own])
    loads = corrected._restrict(side_by_side(space, [drive.loads for drive in drives]))
    loads, probes = np.take_along_axis(loads.T, rows, axis=1), corrected._probes(recording.probes)
    own_probes = probes.T[n + own] if own.size else np.zeros((count, 0, probes.shape[0]))
    kept, repeats = np.unique(
        np.searchsorted(recording.outputs, recording.kept), return_inverse=True
    )

    def run(ridge: float) -> tuple[Array, Array]:
        borders: Any = (np.zeros((count, 0, n)),) * 3
        if isinstance(corrected, CorrectedSpace):
            where, joint = (own[:, :, None], rows[:, None]), corrected._system(ridge).borders
            borders = tuple(None if border is None else border.T[where] for border in joint)
        shots = Shots(space._system(ridge), loads, borders, probes[:, :n], own_probes)
        if modes is None:
            shots.system.check_steppable()
        else:
            shots = _in_modes(shots, modes)
            check_modal_borders(shots, series.shift)
        return _sum_in_chunks(shots, series, kept)

    traces, states = with_ridge(run, SHOT_RIDGE)
    wide = np.zeros((*states.shape[:-1], corrected.dimension))
    np.put_along_axis(wide, rows[:, None, None], states, axis=-1)
    sampled, extra = (
        np.searchsorted(recording.outputs, recording.times),
        corrected._extra_functions(),
    )
    return [
        Record(trace[sampled], [state[i] for i in repeats], None, extra, modal=modes is not None)
        for trace, state in zip(traces, wide, strict=True)
    ]


def _sum_in_chunks(shots: Shots, series: Series, kept: Array) -> tuple[Array, Array]:
    system, count = shots.system, len(shots.loads)
    system.factor(Weights(series.shift**2, series.shift, 1))  # once, on all cores
    threads, values = thread_count(), _CHUNK_VALUES
    if isinstance(system, ModalSystem) and not system.damped:
        values = _CACHED_VALUES
    elif not isinstance(system, FineSystem):  # BLAS shares one wide product out best
        threads = 1
    chunks = min(count, threads * math.ceil(count * system.size / (values * threads)))

    def work(tile: Box) -> tuple[Array, Array]:
        return sum_series(_part(shots, slice(*tile[0])), series, kept)

    with system.vector_threads() if count < _WIDE else nullcontext():
        done = map_tasks(work, boxes.tiles([count], [chunks]), threads)
        traces, states = zip(*done, strict=True)
    return np.concatenate(traces), np.concatenate(states)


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

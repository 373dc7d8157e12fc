"""Shots that share a signal, solved together by one Laguerre series."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import replace
from typing import TypeVar

import numpy as np

from holod_jl.linalg.blocks import to_dense
from holod_jl.linalg.systems import System, at_shift
from holod_jl.loads.loading import Drive
from holod_jl.reduction.laguerre import Series, series_terms, sum_series
from holod_jl.reduction.modal import Modes
from holod_jl.results.recording import Record, Recording
from holod_jl.solvers.gather import Gather
from holod_jl.spaces.base import Space
from holod_jl.spaces.regularisation import SHOT_REGULARISATION, regularised
from holod_jl.support.memory import recycle_temporaries
from holod_jl.support.parallel import ordered_map, thread_count
from holod_jl.support.report import Report
from holod_jl.support.types import Array, Indices, Sparse

T = TypeVar("T")

_WIDE = 16  # shots, from which BLAS's threads pay
_CHUNK_VALUES = 2**23  # wide enough for matrix products, small enough for memory


def solve_together(
    space: Space,
    modes: Modes | None,
    drives: list[Drive],
    series: Series,
    recording: Recording,
    method: str,
) -> list[Record]:
    """For drives with the series' signal, stepped by `method`. States are in `modes`, if given."""
    gather = Gather.of(space, drives, recording)
    n = space.dimension
    outputs = recording.outputs
    kept, repeats = np.unique(np.searchsorted(outputs, recording.kept), return_inverse=True)
    at_kept = series.at(kept)

    def in_modes(array: Array | Sparse) -> Array:
        if modes is None:
            return array
        array = to_dense(array)
        flat = array.reshape(-1, array.shape[-1])
        return np.hstack([flat[:, :n] @ modes.vectors, flat[:, n:]]).reshape(array.shape)

    def run(system: System) -> list[tuple[Array, Array]]:
        system = system.in_modes(modes.system, in_modes) if modes else system
        own = replace(gather, loads=in_modes(gather.loads), probes=in_modes(gather.probes))

        def work(shots: Indices) -> tuple[Array, Array]:
            terms = series_terms(system.columns(shots), own.loads[shots, 0].T, series)
            return sum_series(terms, at_kept, own.observer(shots), len(shots) * n)

        done: list[tuple[Array, Array]] = []
        in_chunks(system, series, len(drives), work, done.append)
        return done

    done = regularised(gather.enlarged, run, SHOT_REGULARISATION, len(drives))
    seen, states = (np.concatenate(parts)[: len(drives)] for parts in zip(*done, strict=True))
    report = Report(
        method=method,
        reduction="modal laguerre" if modes else "laguerre",
        unknowns=series.terms,
        steps=series.steps,
        solves=0 if modes else series.terms,
    )
    seen = seen.swapaxes(0, 1).reshape(series.terms, len(drives), recording.quantities, -1)
    flat = seen.reshape(series.terms, -1), seen[:, :, : recording.rates].reshape(series.terms, -1)
    sums = [own.reshape(len(outputs), len(drives), -1) for own in series.sum(*flat)]
    sampled = np.searchsorted(outputs, recording.times)
    return [
        gather.record(
            shot,
            drive,
            recording,
            [own[sampled, shot] for own in sums],
            states[shot, repeats],
            report,
        )
        for shot, drive in enumerate(drives)
    ]


def in_chunks(
    system: System,
    series: Series,
    count: int,
    work: Callable[[Indices], T],
    collect: Callable[[T], None],
    values: int = _CHUNK_VALUES,
) -> None:
    """`work` on the shots that are stepped together, in order, with about `values` in each term."""
    system.check_steppable()
    recycle_temporaries()
    system.shared.factor(at_shift(system.poles, series.shift))  # once, on all cores
    threads = 1 if system.shared.prefers_blas_threads else thread_count()
    with system.vector_threads() if count < _WIDE else nullcontext():
        for result in ordered_map(work, system.shared.chunks(count, threads, values), threads):
            collect(result)

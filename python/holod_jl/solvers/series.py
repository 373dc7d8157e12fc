"""Shots that share a signal, solved together by one Laguerre series."""

from collections.abc import Callable
from contextlib import nullcontext
from dataclasses import dataclass, replace
from typing import Self, TypeVar

import numpy as np
from scipy import sparse

from holod_jl.linalg.blocks import to_dense
from holod_jl.linalg.systems import System, Weights
from holod_jl.loads.loading import Drive
from holod_jl.loads.terms import side_by_side
from holod_jl.reduction.laguerre import Series, series_terms, sum_series
from holod_jl.reduction.modal import Modes
from holod_jl.results.recording import Record, Recording
from holod_jl.spaces.base import Space
from holod_jl.spaces.regularisation import SHOT_REGULARISATION, regularised
from holod_jl.support.memory import recycle_temporaries
from holod_jl.support.parallel import ordered_map, thread_count
from holod_jl.support.report import Report
from holod_jl.support.types import Array, Indices, Solve, Sparse

T = TypeVar("T")

_WIDE = 16  # shots, from which BLAS's threads pay
_CHUNK_VALUES = 2**23  # wide enough for matrix products, small enough for memory


@dataclass(frozen=True)
class Gather:
    """Shots in a space, each of which also has its own source functions and sees no other's.

    Attributes:
        enlarged: the space with the source functions of all.
        unknowns: those of each shot in it, a row each; the space's come first.
        loads: at those unknowns.
        probes: from the space's unknowns to the columns of a recording's probes.
        own_probes: and from the others, indexed [shot, own unknown, column].
        spreads: the columns that each shot records, a row each; None if all record all.
    """

    enlarged: Space
    unknowns: Indices
    loads: Array
    probes: Array | Sparse
    own_probes: Array
    spreads: Indices | None

    @classmethod
    def of(cls, space: Space, drives: list[Drive], recording: Recording) -> Self:
        """For drives with one load each, and equally many rough terms."""
        nodes = space.medium.grid.node_count
        enlarged = space.with_sources(side_by_side(nodes, [drive.rough for drive in drives]))
        n, count, spreads = space.dimension, len(drives), None
        own = np.arange(n, enlarged.dimension).reshape(count, -1)
        unknowns = np.hstack([np.broadcast_to(np.arange(n), (count, n)), own])
        loads = enlarged.restrict(side_by_side(nodes, [drive.loads for drive in drives]))
        if given := [drive.spread for drive in drives if drive.spread is not None]:
            used, width = np.unique(np.concatenate(given)), max(map(len, given))
            recording = recording.only(used)  # a short spread is filled up with repeats
            spreads = np.array(
                [recording.columns(np.resize(used.searchsorted(s), width)) for s in given]
            )
        probes = enlarged.probes(recording.probes)
        own_probes = to_dense(probes[:, n:]).T.reshape(*own.shape, probes.shape[0])
        if spreads is not None:
            own_probes = np.take_along_axis(own_probes, spreads[:, None], axis=2)
        loads = np.take_along_axis(loads.T, unknowns, axis=1)
        return cls(
            enlarged=enlarged,
            unknowns=unknowns,
            loads=loads,
            probes=probes[:, :n],
            own_probes=own_probes,
            spreads=spreads,
        )

    def receivers(self, shots: Indices) -> Sparse:
        """From a flat term (unknown, shot) of some shots to what they record, as (shot, column)."""
        (columns, n), (_, q, width), count = self.probes.shape, self.own_probes.shape, len(shots)
        rows = np.tile(np.arange(columns), count) if self.spreads is None else self.spreads[shots]
        parts = sparse.csr_array(self.probes)[rows.ravel()], self.own_probes[shots].mT
        both = sparse.hstack(
            [parts[0], sparse.csr_array(parts[1].reshape(count * width, q))], "coo"
        )
        places = count * both.col.astype(int) + both.row // max(width, 1)
        return sparse.csr_array((both.data, (both.row, places)), (count * width, (n + q) * count))

    def observer(self, shots: Indices) -> Solve:
        """For `sum_series`."""
        probes, own, n = self.probes, self.own_probes[shots], self.probes.shape[1]
        if not isinstance(probes, np.ndarray):
            matrix = self.receivers(shots)
            return lambda terms: np.array([matrix @ term.T.ravel() for term in terms]).reshape(
                *terms.shape[:2], own.shape[2]
            )
        if self.spreads is not None:
            each = np.concatenate([probes[self.spreads[shots]].mT, own], axis=1)
            return lambda terms: (terms.swapaxes(0, 1) @ each).swapaxes(0, 1)

        def observe(terms: Array) -> Array:
            seen = np.einsum("ksq,sqr->ksr", terms[..., n:], own)
            return seen + (terms[..., :n].reshape(-1, n) @ probes.T).reshape(seen.shape)

        return observe


def solve_together(
    space: Space,
    modes: Modes | None,
    drives: list[Drive],
    series: Series,
    recording: Recording,
    method: str,
) -> list[Record]:
    """For drives with the series' signal, stepped by `method`. States are in `modes`, if given."""
    gather, n, outputs = Gather.of(space, drives, recording), space.dimension, recording.outputs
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
            terms = series_terms(system.columns(shots), own.loads[shots].T, series)
            return sum_series(terms, at_kept, own.observer(shots), len(shots) * n)

        done: list[tuple[Array, Array]] = []
        in_chunks(system, series, len(drives), work, done.append)
        return done

    done = regularised(gather.enlarged, run, SHOT_REGULARISATION, len(drives))
    seen, states = (np.concatenate(parts)[: len(drives)] for parts in zip(*done, strict=True))
    wide = np.zeros((*states.shape[:-1], gather.enlarged.dimension))
    np.put_along_axis(wide, gather.unknowns[:, None, None], states, axis=-1)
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

    def record(shot: int, drive: Drive) -> Record:
        count = len(recording.receivers if drive.spread is None else drive.spread)
        traces = np.hstack([own[sampled, shot] for own in sums])
        traces = traces.reshape(len(sampled), recording.quantities + recording.rates, -1)
        return Record(
            traces=traces[..., :count].reshape(len(sampled), -1),
            states=[wide[shot, i] for i in repeats],
            report=report,
            source_functions=gather.enlarged.source_functions,
        )

    return [record(shot, drive) for shot, drive in enumerate(drives)]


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
    system.shared.factor(Weights(series.shift**2, series.shift, 1))  # once, on all cores
    threads = 1 if system.shared.prefers_blas_threads else thread_count()
    with system.vector_threads() if count < _WIDE else nullcontext():
        for result in ordered_map(work, system.shared.chunks(count, threads, values), threads):
            collect(result)

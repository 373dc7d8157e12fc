"""Shots that are solved together, as the loads and probes of a space."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from holod_jl.linalg.blocks import to_dense
from holod_jl.loads.loading import Drive
from holod_jl.loads.terms import side_by_side
from holod_jl.results.recording import Record, Recording
from holod_jl.spaces.base import Space
from holod_jl.support.report import Report
from holod_jl.support.types import Array, Indices, Solve, Sparse


@dataclass(frozen=True)
class Gather:
    """Shots in a space, each of which also has its own source functions and sees no other's.

    Attributes:
        enlarged: the space with the source functions of all.
        unknowns: those of each shot in it, a row each; the space's come first.
        loads: at those unknowns, indexed [shot, signal, unknown].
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
        """For drives with equally many loads, and equally many rough terms."""
        nodes = space.fine.size
        enlarged = space.with_sources(side_by_side(nodes, [drive.rough for drive in drives]))
        n = space.dimension
        count = len(drives)
        spreads = None
        own = np.arange(n, enlarged.dimension).reshape(count, -1)
        unknowns = np.hstack([np.broadcast_to(np.arange(n), (count, n)), own])
        loads = enlarged.restrict(side_by_side(nodes, [drive.loads for drive in drives]))
        if given := [drive.spread for drive in drives if drive.spread is not None]:
            used = np.unique(np.concatenate(given))
            width = max(map(len, given))
            recording = recording.only(used)  # a short spread is filled up with repeats
            spreads = np.array(
                [recording.columns(np.resize(used.searchsorted(s), width)) for s in given]
            )
        probes = enlarged.probes(recording.probes)
        own_probes = to_dense(probes[:, n:]).T.reshape(*own.shape, probes.shape[0])
        if spreads is not None:
            own_probes = np.take_along_axis(own_probes, spreads[:, None], axis=2)
        loads = np.take_along_axis(
            loads.T.reshape(count, -1, len(loads)), unknowns[:, None], axis=2
        )
        return cls(
            enlarged=enlarged,
            unknowns=unknowns,
            loads=loads,
            probes=probes[:, :n],
            own_probes=own_probes,
            spreads=spreads,
        )

    def in_coordinates(self, change: Sparse) -> Self:
        """With coordinates that `change` takes to the space's unknowns, in place of those."""
        shots, signals, _ = self.loads.shape
        shared, own = np.split(self.loads, [change.shape[0]], axis=2)
        changed = sparse.csr_array(shared.reshape(-1, change.shape[0])) @ change
        loads = np.dstack([changed.toarray().reshape(shots, signals, change.shape[1]), own])
        return replace(self, loads=loads, probes=sparse.csr_array(self.probes) @ change)

    def receivers(self, shots: Indices) -> Sparse:
        """From a flat term (unknown, shot) of some shots to what they record, as (shot, column)."""
        columns, n = self.probes.shape
        _, q, width = self.own_probes.shape
        count = len(shots)
        rows = np.tile(np.arange(columns), count) if self.spreads is None else self.spreads[shots]
        parts = sparse.csr_array(self.probes)[rows.ravel()], self.own_probes[shots].mT
        both = sparse.hstack(
            [parts[0], sparse.csr_array(parts[1].reshape(count * width, q))], "coo"
        )
        places = count * both.col.astype(int) + both.row // max(width, 1)
        return sparse.csr_array((both.data, (both.row, places)), (count * width, (n + q) * count))

    def columns(self, drive: Drive, recording: Recording) -> Indices:
        """Among those of a shot, the ones of u that it records, indexed [receiver, *component]."""
        width = self.own_probes.shape[2] // recording.quantities
        count = width if drive.spread is None else len(drive.spread)
        components = np.arange(math.prod(recording.shape)).reshape(recording.shape)
        return np.add.outer(np.arange(count), width * components)

    def observer(self, shots: Indices) -> Solve:
        """For `sum_series`."""
        probes = self.probes
        own = self.own_probes[shots]
        n = self.probes.shape[1]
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

    def record(
        self,
        shot: int,
        drive: Drive,
        recording: Recording,
        traces: Sequence[Array] | Array,
        states: Array,
        report: Report,
    ) -> Record:
        """From a shot's `traces[derivative][time, column]`, and its `states[..., unknown]`."""
        count = len(recording.receivers if drive.spread is None else drive.spread)
        times, columns = traces[0].shape
        width = columns // recording.quantities
        parts = [traces[0].reshape(times, recording.quantities, width)]
        if recording.rates:
            parts.append(
                traces[1][:, : recording.rates * width].reshape(times, recording.rates, width)
            )
        wide = np.zeros((*states.shape[:-1], self.enlarged.dimension))
        for index in np.ndindex(states.shape[:-1]):  # ten times as fast as all rows at once
            wide[index][self.unknowns[shot]] = states[index]
        return Record(
            traces=np.hstack(parts)[..., :count].reshape(
                times, count * (recording.quantities + recording.rates)
            ),
            states=list(wide),
            report=report,
            source_functions=self.enlarged.source_functions,
        )

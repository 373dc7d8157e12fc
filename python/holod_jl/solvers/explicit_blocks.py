"""Waves from rest by leapfrog in a space with `block_modes`, many shots at once."""

import math
from collections.abc import Callable, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np

from holod_jl.loads.initial import InitialData
from holod_jl.loads.loading import Drive
from holod_jl.results.recording import Record, Recording
from holod_jl.solvers.chunk import Chunk
from holod_jl.solvers.explicit import damped_share, lumping_bound
from holod_jl.solvers.gather import Gather
from holod_jl.spaces.base import Space
from holod_jl.support.accuracy import percent, warn
from holod_jl.support.memory import recycle_temporaries
from holod_jl.support.parallel import one_blas_thread, ordered_map, thread_count
from holod_jl.support.types import Indices
from holod_jl.timestepping.block_borders import Borders
from holod_jl.timestepping.block_modes import BlockModes, whole_lanes
from holod_jl.timestepping.forcing import Forcing
from holod_jl.timestepping.methods import Stepping
from holod_jl.timestepping.schedule import SINGLE_PRECISION, Schedule, typical_omega

T = TypeVar("T")

_LONGEST_STEP = 0.5  # in radians of the typical frequency, for the warp to pass the whole band
_DRIFT = 1e-9  # of a free body from rounding K to single precision, per square of the steps
_LUMPING_SHARE = 0.1  # of the bound on the error of lumping, over the nodes across a block
_ENTRIES_PER_OPERATION = 40  # in single precision; see `reduction.rule`
_MOST_LANES = 64  # beyond them, the states leave the cache


class BlockRun:
    """For the signals of a `forcing`, and so many `shots`. It holds nothing of the space."""

    def __init__(self, space: Space, forcing: Forcing, stepping: Stepping, shots: int) -> None:
        modes = _modes_of(space)
        grid = space.medium.grid
        self._forcing = forcing
        self._stepping = replace(stepping, rtol=stepping.rtol or stepping.loosest)
        # Unlike those on the fine grid, these steps do not keep a layer free of echoes.
        self._damped = max(damped_share(space.fine), bool(space.medium.stretch))
        self._ndim = grid.ndim
        self._schedule = self._scheduled(modes.stable_step(modes.eigenvalue))
        rtol = self._stepping.rtol or 0
        single = rtol >= max(SINGLE_PRECISION, _DRIFT * self._schedule.steps**2)
        self._kind = np.float32 if single else np.float64
        lumped_share = float(np.max(np.subtract(modes.matrices.counts, 1) / grid.cells))
        self._lumping = _LUMPING_SHARE * lumped_share * lumping_bound(space, forcing)
        work = modes.entries * whole_lanes(shots, self._kind) * (1 if single else 2)
        self.operations = self._schedule.steps * work / (shots * _ENTRIES_PER_OPERATION)

    def _scheduled(self, stable: float, sparing: bool = False) -> Schedule:
        if self._stepping.dt is None:
            stable = min(stable, _LONGEST_STEP / typical_omega(self._forcing))
        return Schedule(self._forcing, self._stepping, stable, self._damped, self._ndim, sparing)

    @property
    def accurate(self) -> bool:
        """Whether the lumped mass and the steps keep the `rtol`."""
        return self._lumping <= self._schedule.allowed and self._schedule.accurate

    def in_chunks(
        self,
        space: Space,
        drives: list[Drive],
        recording: Recording,
        work: Callable[[Chunk], T],
        sparing: bool = False,
    ) -> tuple[Space, list[T]]:
        """The space with the drives' source functions, and `work` on those that step together."""
        modes = _modes_of(space)
        recycle_temporaries()
        gather = Gather.of(space, drives, recording).in_coordinates(modes.change)
        borders = Borders.of(modes, *gather.enlarged.borders(len(drives)))
        threads = thread_count()
        count = threads * math.ceil(len(drives) / (threads * _MOST_LANES))
        width = whole_lanes(math.ceil(len(drives) / count), self._kind)
        spans = np.split(np.arange(len(drives)), range(width, len(drives), width))

        def stable_step(shots: Indices) -> float:
            return borders.only(shots).stable_step(modes)

        def run(shots: Indices) -> T:
            return work(Chunk(modes, borders, gather, shots, schedule, self._kind))

        with one_blas_thread():
            schedule = self._scheduled(min(ordered_map(stable_step, spans, threads)), sparing)
            schedule.check()
            if self._lumping > schedule.allowed:
                warn(
                    "leapfrog lumps the mass between the blocks, which may cause an error of "
                    f"{percent(self._lumping)} here. Leave method out, or use 'exponential'"
                )
            return gather.enlarged, list(ordered_map(run, spans, threads))

    def solve(
        self,
        space: Space,
        drives: list[Drive],
        recording: Recording,
        initial: Sequence[InitialData | None],
    ) -> list[Record]:
        """There must be no `initial` data."""
        _, done = self.in_chunks(
            space, drives, recording, lambda own: own.records(drives, recording)
        )
        return [record for records in done for record in records]


def _modes_of(space: Space) -> BlockModes:
    assert space.block_modes is not None
    return space.block_modes

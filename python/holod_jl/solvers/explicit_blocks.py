"""Waves from rest by leapfrog in a space with `block_modes`, many shots at once."""

import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace
from typing import TypeVar

import numpy as np
from scipy import sparse

from holod_jl.loads.initial import InitialData
from holod_jl.loads.loading import Drive
from holod_jl.results.recording import Record, Recording
from holod_jl.solvers.explicit import lumping_bound
from holod_jl.solvers.gather import Gather
from holod_jl.spaces.base import Space
from holod_jl.support.accuracy import percent, warn
from holod_jl.support.memory import recycle_temporaries, require_memory
from holod_jl.support.parallel import one_blas_thread, ordered_map, thread_count
from holod_jl.support.report import Report
from holod_jl.support.types import Array, Indices
from holod_jl.timestepping.block_leapfrog import BlockLeapfrog, Borders, State
from holod_jl.timestepping.block_modes import BlockModes, whole_lanes
from holod_jl.timestepping.forcing import Forcing
from holod_jl.timestepping.methods import Stepping
from holod_jl.timestepping.schedule import SINGLE_PRECISION, Schedule, typical_omega

T = TypeVar("T")

_LONGEST_STEP = 0.5  # in radians of the typical frequency, for the warp to pass the whole band
_DRIFT = 1e-9  # of a free body from rounding K to single precision, per square of the steps
_LUMPING_SHARE = 0.1  # of the bound on the error of lumping, over the nodes across a block
_ENTRIES_PER_OPERATION = 40  # in single precision; see `reduction.rule`
_TIMES_AT_ONCE = 256
_MOST_LANES = 64  # beyond them, the states leave the cache


class BlockRun:
    """For the signals of a `forcing`, and so many `shots`. It holds nothing of the space."""

    def __init__(self, space: Space, forcing: Forcing, stepping: Stepping, shots: int) -> None:
        modes = _modes_of(space)
        grid = space.medium.grid
        self._forcing = forcing
        self._stepping = replace(stepping, rtol=stepping.rtol or stepping.loosest)
        self._damped = space.medium.damped
        self._ndim = grid.ndim
        self._schedule = self.schedule(modes.stable_step(modes.eigenvalue))
        rtol = self._stepping.rtol or 0
        single = rtol >= max(SINGLE_PRECISION, _DRIFT * self._schedule.steps**2)
        self.kind = np.float32 if single else np.float64
        lumped_share = float(np.max(np.subtract(modes.matrices.counts, 1) / grid.cells))
        self._lumping = _LUMPING_SHARE * lumped_share * lumping_bound(space, forcing)
        work = modes.entries * whole_lanes(shots, self.kind) * (1 if single else 2)
        self.operations = self._schedule.steps * work / (shots * _ENTRIES_PER_OPERATION)

    def schedule(self, stable: float) -> Schedule:
        if self._stepping.dt is None:
            stable = min(stable, _LONGEST_STEP / typical_omega(self._forcing))
        return Schedule(self._forcing, self._stepping, stable, self._damped, self._ndim)

    @property
    def accurate(self) -> bool:
        return self._lumping <= self._schedule.allowed and self._schedule.accurate

    def in_chunks(
        self,
        space: Space,
        drives: list[Drive],
        recording: Recording,
        work: Callable[["Chunk"], T],
        sparing: bool = False,
    ) -> tuple[Space, list[T]]:
        """The space with the drives' source functions, and `work` on those that step together."""
        modes = _modes_of(space)
        recycle_temporaries()
        gather = Gather.of(space, drives, recording)
        borders = Borders.of(modes, *gather.enlarged.borders(len(drives)))
        flat = gather.loads.reshape(-1, gather.loads.shape[-1])
        loads = np.hstack(
            [
                sparse.csr_array(flat[:, : space.dimension]).dot(modes.change).toarray(),
                flat[:, space.dimension :],
            ]
        )
        gather = replace(
            gather,
            loads=loads.reshape(*gather.loads.shape[:2], -1),
            probes=sparse.csr_array(gather.probes) @ modes.change,
        )
        threads = thread_count()
        count = threads * math.ceil(len(drives) / (threads * _MOST_LANES))
        width = whole_lanes(math.ceil(len(drives) / count), self.kind)
        spans = np.split(np.arange(len(drives)), range(width, len(drives), width))
        with one_blas_thread():
            stable = min(
                ordered_map(lambda shots: borders.only(shots).stable_step(modes), spans, threads)
            )
            schedule = self.schedule(stable)
            schedule.sparing = sparing
            schedule.check()
            if self._lumping > schedule.allowed:
                warn(
                    f"leapfrog lumps the mass between the blocks, which may cause an error of "
                    f"{percent(self._lumping)} here. Leave method out, or use 'exponential'"
                )
            chunks = (Chunk(modes, borders, gather, shots, schedule, self.kind) for shots in spans)
            return gather.enlarged, list(ordered_map(work, list(chunks), threads))

    def solve(
        self,
        space: Space,
        drives: list[Drive],
        recording: Recording,
        initial: Sequence[InitialData | None],
    ) -> list[Record]:
        """`initial` must be empty."""
        kept, repeats = np.unique(recording.kept, return_inverse=True)

        def work(chunk: Chunk) -> list[Record]:
            warping = chunk.schedule.warping
            scheme = chunk.scheme()
            weights = warping.weights(kept)[warping.read_steps].reshape(len(warping.read_steps), -1)
            sums = np.zeros((scheme.unknowns, weights.shape[1], scheme.lanes))
            readings: list[Array] = []
            for own, state in zip(weights, chunk.forward(scheme, readings), strict=True):
                for number in np.flatnonzero(own):
                    sums[:, number] += own[number] * state.u
            traces = chunk.traces(readings, recording) * state.unit[:, None]
            states = (scheme.coefficients(sums) * state.unit).T.reshape(
                scheme.lanes, len(kept), 2, -1
            )
            report = Report(
                method="leapfrog",
                reduction="none",
                unknowns=states.shape[-1],
                steps=len(warping.signals),
                solves=0,
            )
            return [
                chunk.gather.record(
                    shot,
                    drives[shot],
                    recording,
                    list(traces[:, :, lane].swapaxes(0, 1)),
                    states[lane, repeats],
                    report,
                )
                for lane, shot in enumerate(chunk.shots)
            ]

        return [
            record for done in self.in_chunks(space, drives, recording, work)[1] for record in done
        ]


class Chunk:
    """Some `shots` of a gather that is given in the modes. The last shot fills the `lanes`."""

    def __init__(
        self,
        modes: BlockModes,
        borders: Borders,
        gather: Gather,
        shots: Indices,
        schedule: Schedule,
        kind: type,
    ) -> None:
        self.gather = gather
        self.shots = shots
        self.schedule = schedule
        self.lanes = np.pad(shots, (0, whole_lanes(len(shots), kind) - len(shots)), "edge")
        self._modes = modes
        self._borders = borders
        self.kind = kind

    def scheme(self) -> BlockLeapfrog:
        return BlockLeapfrog(
            self._modes, self._borders.only(self.lanes), self.schedule.dt, self.kind
        )

    def forward(self, scheme: BlockLeapfrog, readings: list[Array]) -> Iterator[State]:
        """The states at the warp's `read_steps`. What is recorded there joins the `readings`."""
        warping = self.schedule.warping
        probes = (self.gather.receivers(self.lanes) @ scheme.change).astype(self.kind)
        what = f"reading {probes.shape[0]} traces at each of {len(warping.read_steps)} steps"
        require_memory(
            16 * len(warping.read_steps) * probes.shape[0],
            what,
            "use fewer receivers, or a shorter run",
        )
        loads = self.gather.loads[self.lanes].transpose(2, 0, 1).reshape(probes.shape[1], -1)
        for state in scheme.run(sparse.csr_array(loads), warping.signals, warping.read_steps):
            readings.append(probes @ state.u.ravel())
            yield state

    def traces(self, readings: list[Array], recording: Recording) -> Array:
        """From those at all these steps to [time, derivative, lane, column]."""
        warping = self.schedule.warping
        derivatives = 1 + recording.rates
        by_step = np.array(readings)
        parts = []
        for times in np.split(
            recording.times, range(_TIMES_AT_ONCE, len(recording.times), _TIMES_AT_ONCE)
        ):
            weights = warping.weights(times)[warping.read_steps, :, :derivatives]
            units = np.array([1, self.schedule.dt])[:derivatives]  # which single precision can hold
            sums = np.tensordot((weights * units).astype(self.kind), by_step, (0, 0))
            parts.append(sums / units[:, None])
        return np.concatenate(parts).reshape(len(recording.times), derivatives, len(self.lanes), -1)


def _modes_of(space: Space) -> BlockModes:
    assert space.block_modes is not None
    return space.block_modes

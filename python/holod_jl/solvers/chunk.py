"""The shots that one thread steps together by leapfrog, in a space's `block_modes`."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from holod_jl.loads.loading import Drive
from holod_jl.results.recording import Record, Recording
from holod_jl.solvers.gather import Gather
from holod_jl.support.memory import require_memory
from holod_jl.support.report import Report
from holod_jl.support.types import Array, Indices
from holod_jl.timestepping.block_borders import Borders
from holod_jl.timestepping.block_leapfrog import BlockLeapfrog, State
from holod_jl.timestepping.block_modes import BlockModes, whole_lanes
from holod_jl.timestepping.schedule import Schedule

_TIMES_AT_ONCE = 256


class Chunk:
    """Some `shots` of a gather that is given in the modes. The last shot fills the `lanes`."""

    def __init__(
        self,
        modes: BlockModes,
        borders: Borders,
        gather: Gather,
        shots: Indices,
        schedule: Schedule,
        kind: Any,
    ) -> None:
        self.gather = gather
        self.shots = shots
        self.schedule = schedule
        self.kind = kind
        self.rate = modes.rate
        self.lanes = np.pad(shots, (0, whole_lanes(len(shots), kind) - len(shots)), "edge")
        self.scheme = BlockLeapfrog(modes, borders.only(self.lanes), schedule.dt, kind)
        self.receivers = gather.receivers(self.lanes)
        self._readings: list[Array] = []

    def forward(self) -> Iterator[State]:
        """The states at the warp's `read_steps`. After the last, there are `traces`."""
        warping = self.schedule.warping
        steps = warping.read_steps
        count, size = self.receivers.shape
        what = f"reading {count} traces at each of {len(steps)} steps"
        require_memory(16 * len(steps) * count, what, "use fewer receivers, or a shorter run")
        probes = self.scheme.on_states(self.receivers).astype(self.kind)
        loads = self.gather.loads[self.lanes].transpose(1, 2, 0).reshape(-1, size)
        for state in self.scheme.run(loads, warping.signals, steps):
            self._readings.append(probes @ state.u.ravel())
            self._unit = state.unit
            yield state

    def _weights(self, times: Array) -> Array:
        """Of the states in u and dt u′, whose units any precision can hold: [step, time, 2]."""
        warping = self.schedule.warping
        weights = warping.weights(times)[warping.read_steps] * [1, self.schedule.dt]
        return weights.astype(self.kind)

    def _units(self) -> Array:
        """Those of such sums, indexed [lane, derivative]."""
        return self._unit[:, None] / [1, self.schedule.dt]

    def traces(self, recording: Recording) -> Array:
        """Indexed [time, derivative, lane, column]."""
        columns = self.receivers.shape[0] // len(self.lanes)
        readings = np.reshape(self._readings, (len(self._readings), len(self.lanes), columns))
        derivatives = 1 + bool(recording.rates)
        units = self._units().T[:derivatives, :, None]
        traces = np.empty((len(recording.times), derivatives, *readings.shape[1:]))
        for low in range(0, len(traces), _TIMES_AT_ONCE):
            some = slice(low, low + _TIMES_AT_ONCE)
            weights = self._weights(recording.times[some])[..., :derivatives]
            np.multiply(np.tensordot(weights, readings, (0, 0)), units, out=traces[some])
        return traces

    def records(self, drives: list[Drive], recording: Recording) -> list[Record]:
        """Run, for the `drives` of the whole gather."""
        kept, repeats = np.unique(recording.kept, return_inverse=True)
        weights = self._weights(kept).reshape(-1, 2 * len(kept))
        sums = np.zeros((2 * len(kept), self.scheme.unknowns, len(self.lanes)), self.kind)
        for own, state in zip(weights, self.forward(), strict=True):
            for number in np.flatnonzero(own):
                sums[number] += own[number] * state.u
        coefficients = self.scheme.coefficients(np.ascontiguousarray(sums.swapaxes(0, 1)))
        by_lane = coefficients.T.reshape(len(self.lanes), len(kept), 2, -1)
        states = (
            own[repeats] * unit[:, None] for own, unit in zip(by_lane, self._units(), strict=True)
        )
        traces = self.traces(recording).transpose(2, 1, 0, 3)
        report = Report(
            method="leapfrog",
            reduction="none",
            unknowns=len(coefficients),
            steps=len(self.schedule.warping.signals),
            solves=0,
        )
        return [
            self.gather.record(shot, drives[shot], recording, own, state, report)
            for shot, own, state in zip(self.shots, traces, states, strict=False)
        ]

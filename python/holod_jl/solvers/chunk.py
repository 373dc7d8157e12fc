"""The shots that one thread steps together by leapfrog, in a space's `block_modes`."""

from collections.abc import Iterator
from typing import Any

import numpy as np
from scipy import sparse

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
        probes = (self.receivers @ self.scheme.change).astype(self.kind)
        loads = self.gather.loads[self.lanes].transpose(2, 0, 1)
        loads = sparse.csr_array(loads.reshape(size, loads.shape[2]))
        for state in self.scheme.run(loads, warping.signals, steps):
            self._readings.append(probes @ state.u.ravel())
            self._unit = state.unit
            yield state

    def traces(self, recording: Recording) -> Array:
        """Indexed [time, derivative, lane, column]."""
        warping = self.schedule.warping
        readings = np.reshape(
            self._readings,
            (len(self._readings), len(self.lanes), self.receivers.shape[0] // len(self.lanes)),
        )
        # Per step, u′ has no unit that single precision could not hold.
        units = np.array([1, self.schedule.dt])[: 1 + recording.rates]
        parts = []
        for low in range(0, len(recording.times), _TIMES_AT_ONCE):
            weights = warping.weights(recording.times[low : low + _TIMES_AT_ONCE])
            weights = weights[warping.read_steps, :, : len(units)] * units
            parts.append(np.tensordot(weights.astype(self.kind), readings, (0, 0)))
        nothing = np.zeros((0, len(units), *readings.shape[1:]))
        return np.concatenate([nothing, *parts]) * (self._unit / units[:, None])[..., None]

    def records(self, drives: list[Drive], recording: Recording) -> list[Record]:
        """Run, for the `drives` of the whole gather."""
        warping = self.schedule.warping
        kept, repeats = np.unique(recording.kept, return_inverse=True)
        weights = warping.weights(kept)[warping.read_steps].reshape(-1, 2 * len(kept))
        sums = np.zeros((self.scheme.unknowns, 2 * len(kept), len(self.lanes)))
        for own, state in zip(weights, self.forward(), strict=True):
            for number in np.flatnonzero(own):
                sums[:, number] += own[number] * state.u
        coefficients = self.scheme.coefficients(sums) * self._unit
        states = coefficients.T.reshape(len(self.lanes), len(kept), 2, -1)[:, repeats]
        traces = self.traces(recording).transpose(2, 1, 0, 3)
        report = Report(
            method="leapfrog",
            reduction="none",
            unknowns=len(coefficients),
            steps=len(warping.signals),
            solves=0,
        )
        return [
            self.gather.record(shot, drives[shot], recording, traces[i], states[i], report)
            for i, shot in enumerate(self.shots)
        ]

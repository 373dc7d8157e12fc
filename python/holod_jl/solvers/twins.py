"""Runs in time solved again on the fine grid, by the cheapest way that shows their error."""

import math
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from holod_jl.accuracy.distance import energy_distance, run_distance
from holod_jl.accuracy.residual import corrected, is_large_and_mild, residual_serves
from holod_jl.accuracy.waves import Shot, lumping_error
from holod_jl.linalg.systems import MASS, STIFFNESS
from holod_jl.problem.medium import Medium
from holod_jl.results.solution import Solution
from holod_jl.solvers.runs import Runs
from holod_jl.spaces.base import Space
from holod_jl.spaces.fine import FineSpace, fine_space_of
from holod_jl.support.types import Array
from holod_jl.timestepping.methods import STEPPERS, TIGHTEST_RTOL, Stepping

_MEASURED_FIELDS = 4  # or more, as long as they have this many values
_MEASURED_VALUES = 2**17
_EARLIER = np.array([1 / 32, 1 / 3])  # of the run: when a twin shows how large a field has been
_LOOSEST = 3  # times the rtol, for a rough signal
# Two series that are cut off alike would agree, and be wrong.
_ALIKE = 3  # a run's rtol counts as like the twin's up to this factor below it
_TIGHTER = 5  # than the run's is the twin's then
_WIDER = 2  # a twin's band over that of the space, so that the two do not lack the same waves
_LUMPING_SHARE = 0.4  # of the error of a lumped mass, that counts against the rtol
_EVEN_DENSITY = 10
_RELAXED = 1.5  # diffusion times between unknowns, after which heat errs as a steady state does
_STEADY = 0.2  # of a signal, by which it may change in that time
_INSTANT = 1e-3  # of a time: the interval that gives u_t


def measured_times(runs: Runs) -> Array:
    """Those of a few of the fields that were asked for. Heat counts only after time zero."""
    recording = runs.recording
    if runs.waves:
        times = np.unique(recording.snapshots if len(recording.snapshots) else recording.t_end)
        times = times if recording.fields else times[:0]
    else:
        times = np.unique(recording.kept[recording.kept > 0])
    nodes = recording.probes.shape[0]
    count = min(len(times), max(_MEASURED_FIELDS, _MEASURED_VALUES // nodes))
    return times[np.linspace(0, len(times) - 1, count).round().astype(int)]


def _leapfrog_takes_data(runs: Runs, medium: Medium) -> bool:
    """Initial data reach the scale of a cell, where a rough density spoils a cheap mass."""
    even = medium.density.max() <= _EVEN_DENSITY * medium.density.min()
    return not any(runs.initial) or bool(even and is_large_and_mild(medium))


class Twins:
    """Of some runs. Those for the last `rtol` are kept."""

    def __init__(self, runs: Runs, shots: Sequence[Shot]) -> None:
        self._runs = runs
        self._shots = shots
        self._times = measured_times(runs)
        self._fine: FineSpace | None = None
        self._solved: list[Solution] = []
        self.rtol = math.inf

    def errors(self, space: Space, results: Sequence[Solution], rtol: float) -> list[float]:
        """Of the runs' results in a space."""
        exact = all(run.report and run.report.reduction == "modal" for run in self._solved)
        known = self._solved and (exact or rtol == self.rtol)
        self.rtol = rtol
        if not self._runs.waves and residual_serves(space) and self._has_relaxed(space):
            return [self._residual_error(space)]
        if not known:
            self._fine = self._fine or fine_space_of(space)
            self._solved = self._on_the_fine_grid(space, results).solve(self._fine)
        pairs = zip(results, self._solved, strict=True)
        return [run_distance(*pair, self._times.tolist()) for pair in pairs]

    def _keeping(self, snapshots: Array) -> Runs:
        runs = self._runs
        recording = replace(runs.recording, snapshots=snapshots)
        forcings = {own.key: own.forcing(recording.outputs) for own in runs.loadings}
        return replace(runs, recording=recording, forcings=forcings)

    def _on_the_fine_grid(self, space: Space, results: Sequence[Solution]) -> Runs:
        rtol = self.rtol
        own = self._runs.stepping.rtol
        if own and own > rtol / _ALIKE:
            rtol = min(rtol, own / _TIGHTER)
        stepping = Stepping(
            stepper=STEPPERS["exponential"],
            rtol=max(rtol, TIGHTEST_RTOL),
            loosest=_LOOSEST * rtol,
            band=None if space.complete else _WIDER * 2 * math.pi * space.resolution.frequency,
        )
        earlier = self._runs.recording.t_end * _EARLIER if len(self._times) else []
        runs = replace(self._keeping(np.append(self._times, earlier)), stepping=stepping)
        if not runs.waves:
            return runs
        pairs = zip(self._shots, results, strict=True)
        lumping = _LUMPING_SHARE * max(
            lumping_error(space, shot, runs.initial, run) for shot, run in pairs
        )
        return replace(
            runs,
            together=runs.from_rest,
            may_leap=runs.from_rest
            or (not space.complete and _leapfrog_takes_data(runs, space.medium)),
            lumping=lumping,
        )

    def _has_relaxed(self, space: Space) -> bool:
        """Whether heat's detail between the unknowns follows the loads at the measured times."""
        resolution = space.resolution
        lag = _RELAXED * (max(resolution.spacing) / resolution.speed) ** 2
        if self._runs.stepping.fixed_step or self._times[0] <= lag:
            return False
        (forcing,) = self._runs.forcings.values()
        now = forcing(self._times, left=True)
        before = forcing(self._times - lag * np.linspace(0, 1, 9)[1:, None])
        return bool(np.all(abs(before - now) <= _STEADY * abs(now)))

    def _residual_error(self, space: Space) -> float:
        """Of heat's fields, just before the measured times."""
        runs = self._keeping(np.outer([1 - _INSTANT, 1], self._times).ravel())
        (run,) = runs.solve(space)
        (loading,) = runs.loadings
        errors = []
        for t in self._times.tolist():
            before = run.at((1 - _INSTANT) * t).u
            after = run.at(t).u
            signals = runs.forcings[loading.key](np.array([(1 - _INSTANT / 2) * t]))[0]
            load = loading.loads @ signals
            load -= space.fine.apply(MASS, (after - before).values.ravel()) / (_INSTANT * t)
            if loading.lifts is not None:
                load += space.fine.apply(STIFFNESS, loading.lifts @ signals)
            u = (before + after) / 2
            errors.append(energy_distance(u, corrected(space, u, load)))
        return max(errors)

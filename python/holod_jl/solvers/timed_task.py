"""Runs in time as a task for the checks."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np

from holod_jl.accuracy.signals import check_step, too_fast
from holod_jl.accuracy.task import Task, correcting
from holod_jl.accuracy.waves import Shot, check_before, check_dispersion
from holod_jl.problem.time_scales import require_few_periods
from holod_jl.results.solution import Solution
from holod_jl.solvers.options import check_duration
from holod_jl.solvers.runs import Runs
from holod_jl.solvers.twins import Twins, measured_times
from holod_jl.spaces.base import Space
from holod_jl.spaces.outline import Outline
from holod_jl.support.accuracy import TOLERATED, collecting, warn
from holod_jl.support.digests import digest
from holod_jl.timestepping.methods import STEPPERS, TIGHTEST_RTOL, Stepping

_COARSE_STEP = 0.5  # radians, from which a fixed step is measured in the fine space too
_CLASSES_PER_OCTAVE = 8  # of frequencies and of lengths of a run, each of which is measured once
_MARGIN = 1.6  # over a space's frequency: what the richer ones still carry
_GROSS = 0.5  # dispersion that is announced before the run, which would tell its size better
_SHARE = 0.2  # of an error, that a cause must explain


class TimedTask(Task[Solution]):
    """That of `solve_wave`, `solve_heat` and `solve_shots`."""

    def __init__(self, runs: Runs, checked: bool = False) -> None:
        if not checked:
            check_duration(runs)
        self.runs = runs
        self.waves = runs.waves
        traced = runs.waves and len(runs.recording.receivers) > 0
        self.may_be_weak = traced and not any(runs.initial)
        if traced and not runs.recording.fields:
            self.subject = "the traces are"
        self._steps_fail = False

    def solve(self, space: Space, tightening: float = 1.0) -> list[Solution]:
        return replace(self.runs, stepping=self.runs.stepping.tightened(tightening)).solve(space)

    def can_tighten(self, results: Sequence[Solution]) -> bool:
        reports = [run.report for run in results if run.report]
        cut = any("laguerre" in own.reduction or own.method == "leapfrog" for own in reports)
        return cut and bool(self.runs.stepping.loosest) and not self.runs.stepping.fixed_step

    def only(self, numbers: Sequence[int]) -> "TimedTask":
        return TimedTask(self.runs.only(numbers), checked=True)

    @cached_property
    def _twins(self) -> Twins:
        return Twins(self.runs, self._shots)

    @cached_property
    def _shots(self) -> list[Shot]:
        runs = self.runs
        return Shot.of(
            runs.loadings,
            runs.forcings,
            runs.spreads,
            runs.recording.receivers,
            not any(runs.initial),
        )

    def foresee(self, space: Outline, rehearsal: bool = False) -> bool:
        for data in filter(None, self.runs.initial if self.waves else ()):
            frequency = data.frequency(space.fine) / (2 * math.pi)
            require_few_periods(self.runs.recording.t_end, frequency, f"the wave from {data.name}")
        if rehearsal and (cause := self._too_fast(space, _MARGIN, TOLERATED)):
            warn(cause)
        fastest_first = sorted(self.runs.forcings.values(), key=lambda own: -own.frequency)
        self._steps_fail = any(check_step(self.runs.stepping, own) for own in fastest_first)
        allowed = TOLERATED if rehearsal else _GROSS
        return not self.waves or check_before(space, self._shots, self.runs.initial, allowed)

    def _too_fast(self, space: Outline, margin: float, share: float) -> str | None:
        if not self.waves or space.complete or any(self.runs.initial):
            return None
        spectrum = max((shot.spectrum for shot in self._shots), key=lambda own: own.highest)
        return too_fast(space.resolution, spectrum, margin, share)

    def check_grid(self, space: Outline, results: Sequence[Solution]) -> None:
        for n in self.pilots(results, 2) if self.waves else ():
            if not check_dispersion(space, self._shots[n], self.runs.initial, results[n]):
                return

    def steps_are_coarse(self, space: Outline) -> bool:
        if (dt := self.runs.stepping.fixed_step) is None or self._steps_fail:
            return False
        rates = [own.frequency for own in self.runs.forcings.values()]
        rates += [own.frequency(space.fine) for own in self.runs.initial if own and self.waves]
        return dt * max(rates) > _COARSE_STEP

    @cached_property
    def likeness(self) -> Hashable:
        """Point sources and receivers may lie anywhere, but other data must keep their shapes."""
        runs = self.runs
        t_end = runs.recording.t_end

        def signal(shot: Shot) -> Hashable:
            cycles = t_end * shot.spectrum.highest, t_end * shot.forcing.frequency / (2 * math.pi)
            return tuple(round(_CLASSES_PER_OCTAVE * math.log2(1 + own)) for own in cycles)

        by_key = {shot.loading.key: shot for shot in self._shots}
        return (
            round(_CLASSES_PER_OCTAVE * math.log2(t_end)),
            frozenset(map(signal, by_key.values())),
            frozenset(loading.shape_key for loading in runs.loadings),
            tuple(own and digest(own.nodal) for own in runs.initial),
            (runs.stepping.stepper.name, runs.stepping.dt, runs.stepping.rtol),
            (bool(len(runs.recording.receivers)), runs.recording.quantities, runs.recording.rates),
            tuple(np.round(measured_times(runs) / t_end, 2)),
        )

    def strengths(self, results: Sequence[Solution]) -> list[float]:
        """The peak of each run's traces over that of its loads."""
        peaks = {key: abs(own.samples).max(initial=0) for key, own in self.runs.forcings.items()}
        sizes = (peaks[own.key] * abs(own.loads.data).sum() for own in self.runs.loadings)
        pairs = zip(results, sizes, strict=True)
        return [float(abs(run.traces).max(initial=0) / (size or 1)) for run, size in pairs]

    def pilots(self, results: Sequence[Solution], count: int) -> list[int]:
        """The weakest run of those with the fastest signal, the weakest, and the strongest."""
        ranked = np.argsort(self.strengths(results), kind="stable").tolist()
        if len(ranked) <= count:
            return sorted(ranked)
        highest = np.array([self._shots[n].spectrum.highest for n in ranked])
        fastest = ranked[np.argmax(highest >= highest.max() / 2 ** (1 / _CLASSES_PER_OCTAVE))]
        return sorted(list(dict.fromkeys([fastest, ranked[0], ranked[-1]]))[:count])

    def errors(self, space: Space, results: Sequence[Solution], rtol: float) -> list[float]:
        return self._twins.errors(space, results, rtol)

    def remedy(self, space: Space) -> str:
        names = " and ".join(own.name for own in self.runs.initial if own)
        general = super().remedy(space)
        if names:
            return f"the space cannot hold all of {names}; smooth that. {general}"
        smooth = all(own.positions is None and not own.pointed for own in self.runs.loadings)
        return correcting(space) + general if smooth else general

    def cause(self, space: Space, error: float) -> str | None:
        runs = self.runs
        stepping = runs.stepping
        if stepping.fixed_step or (stepping.loosest is None and stepping.rtol):
            rtol = self._twins.rtol
            exact = Stepping(STEPPERS["exponential"], rtol=max(rtol, TIGHTEST_RTOL))
            with collecting():
                results = replace(runs, stepping=exact, may_leap=False).solve(space)
            if max(self.errors(space, results, rtol)) < error / 2:
                name = "dt" if stepping.fixed_step else "rtol"
                return f"most of it is the error in time. Give a smaller {name}, or leave it out"
        margin = _MARGIN if space.tolerance_for(True) else 1.0
        return self._too_fast(space, margin, _SHARE * min(error, 1))

"""Waves on the fine grid, with steps that are no more exact than a tolerance asks for."""

from dataclasses import replace

import numpy as np

from holod_jl.linalg.systems import STIFFNESS
from holod_jl.problem.time_scales import cell_time
from holod_jl.results.solution import Solution
from holod_jl.solvers.explicit import lumping_bound
from holod_jl.solvers.runs import Runs
from holod_jl.solvers.timed_task import TimedTask
from holod_jl.spaces.base import Space
from holod_jl.spaces.outline import Outline
from holod_jl.support.accuracy import warn
from holod_jl.support.types import Array
from holod_jl.timestepping.methods import DEFAULT_RTOL, STEPPERS, TIGHTEST_RTOL, Stepping

_IN_TIME = 0.5  # of the tolerance, for the steps on the fine grid
_LUMPING_SHARE = 0.3  # of its bound, with which 150 random media kept the tolerance, within 3%
_ADAPTIVE = 0.1  # of the tolerance, for steps that each keep an rtol
# The least share of the field at its source with which a shot keeps the tolerance, in random ducts
# and media. What a series or a warp cuts off is a share of that field, and not of the traces.
_WEAKEST = 0.1
_WEAKEST_BY_LEAPFROG = 0.003
_RESERVE = 0.1  # of the tightening that weak traces seem to need, since they may be mostly error


class TolerantTask(TimedTask):
    """Shots whose traces turn out weak, as in a shadow, are solved again with a smaller rtol."""

    def __init__(self, space: Space, runs: Runs, tolerance: float) -> None:
        super().__init__(to_tolerance(space, runs, tolerance), checked=True)
        self._loosened = self.runs is not runs

    def solve(self, space: Space, tightening: float = 1.0) -> list[Solution]:
        results = super().solve(space, tightening)
        if not (self._loosened and self.may_be_weak):
            return results
        tightest = DEFAULT_RTOL / (self.runs.stepping.rtol or 1)  # which a series still reaches
        while True:
            needed = self._tightenings(space, results)
            weak = np.flatnonzero((needed > 0) & (needed < tightening)).tolist()
            if not weak:
                return results
            if tightening <= tightest:
                warn(
                    "some traces are so far below the field at their source that they may miss "
                    "the tolerance. Move the receivers, let the run last longer, or give an rtol"
                )
                return results
            tightening = max(_RESERVE * needed[weak].min(), tightest)
            for number, run in zip(weak, self.only(weak).solve(space, tightening), strict=True):
                results[number] = run

    def _tightenings(self, space: Space, results: list[Solution]) -> Array:
        """That which each run needs. The field at a source is about its load over K's diagonal."""
        grid = space.medium.grid
        stiffnesses = space.fine.diagonal(STIFFNESS)
        spreading = float(min(grid.cells)) ** (grid.ndim - 2)
        found = []
        for loading, run, strength in zip(
            self.runs.loadings, results, self.strengths(results), strict=True
        ):
            sizes = abs(loading.loads.data)
            stiffness = sizes @ stiffnesses[loading.loads.indices] / (sizes.sum() or 1)
            leapt = run.report and run.report.method == "leapfrog"
            weakest = _WEAKEST_BY_LEAPFROG if leapt else _WEAKEST
            if loading.dipole:  # whose loads cancel but for this share
                weakest *= self.runs.forcings[loading.key].frequency * cell_time(space.medium)
            found.append(strength * stiffness * spreading / weakest)
        return np.array(found)


def to_tolerance(fine: Outline, runs: Runs, tolerance: float) -> Runs:
    """Waves need be no more exact on the fine grid, unless the user chose the steps."""
    if not (runs.forcings and (runs.stepping.replaceable or runs.may_leap)):
        return runs
    if runs.stepping.loosest is None:  # the rtol is the user's
        return runs
    if not runs.from_rest:
        rtol = max(_ADAPTIVE * tolerance, TIGHTEST_RTOL)
        return replace(runs, stepping=replace(runs.stepping, rtol=rtol, loosest=rtol))
    rtol = max(_IN_TIME * tolerance, TIGHTEST_RTOL)
    return replace(
        runs,
        stepping=Stepping(stepper=STEPPERS["exponential"], rtol=rtol, loosest=2 * rtol),
        together=True,
        may_leap=True,
        lumping=_LUMPING_SHARE * max(lumping_bound(fine, own) for own in runs.forcings.values()),
    )

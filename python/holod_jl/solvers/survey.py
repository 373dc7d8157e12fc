"""The arguments of `solve_shots`, checked and turned into fine loads."""

from collections.abc import Iterable
from dataclasses import replace
from functools import partial
from typing import Any

from holod_jl.accuracy.assess import assess, checked_check
from holod_jl.loads.loading import Loading
from holod_jl.loads.separation import separated_term
from holod_jl.loads.sources import source_terms
from holod_jl.results.receivers import shared_or_per_shot
from holod_jl.results.recording import Recording
from holod_jl.results.solution import Solution
from holod_jl.solvers.options import checked_stepping
from holod_jl.solvers.runs import Runs
from holod_jl.solvers.timed_task import TimedTask
from holod_jl.spaces.base import Space
from holod_jl.spaces.outline import Outline
from holod_jl.support import checks
from holod_jl.support.parallel import Cluster


class Survey:
    """It needs no basis until it is run."""

    def __init__(
        self,
        space: Outline,
        shots: Any,
        t_end: Any,
        *,
        receivers: Any = None,
        record: Any = (),
        times: Any = None,
        snapshots: Any = None,
        method: Any = None,
        dt: Any = None,
        rtol: Any = None,
        executor: Any = None,
        check: Any = "auto",
    ) -> None:
        self.check = checked_check(check)
        grid = space.medium.grid
        if not isinstance(shots, Iterable) or isinstance(shots, str):
            raise TypeError(
                f"shots must be a list of sources, got {checks.quote(shots)}; use [shot]"
            )
        shots = list(shots)
        positions, spreads = shared_or_per_shot(grid, receivers, len(shots))
        recording = Recording.checked(space, t_end, positions, times, snapshots, record)
        t_end = recording.t_end
        may_leap = method is None and dt is None
        method = method or ("exponential" if dt is None else "rodas5p")
        stepping = checked_stepping(space, 2, t_end, method=method, dt=dt, rtol=rtol)
        cluster = None if executor is None else Cluster(executor, space.engine.thread_safe)
        general = partial(separated_term, space, t_end, stepping)
        loadings = [Loading(space.medium, source_terms(space, s, general), t_end, 2) for s in shots]
        if stepping.exact and rtol is None:
            stepping = replace(stepping, rtol=space.series_rtol)
        distinct = {loading.key: loading for loading in loadings}
        if recording.automatic:
            frequencies = (one.forcing().frequency for one in distinct.values())
            recording = recording.sampled_for(max(frequencies, default=0), 2)
        longest = max((len(own) for own in spreads if own is not None), default=0)
        recording.require_memory(len(shots), 2 * space.dimension, longest)
        forcings = {
            key: one.forcing(recording.outputs, dt=stepping.fixed_step)
            for key, one in distinct.items()
        }
        runs = Runs(
            loadings=loadings,
            spreads=spreads,
            forcings=forcings,
            recording=recording,
            stepping=stepping,
            together=True,
            may_leap=may_leap,
            cluster=cluster,
        )
        self.task = TimedTask(runs)

    def run(self, space: Space) -> list[Solution]:
        return assess(space, self.task, self.check) if self.task.runs.loadings else []

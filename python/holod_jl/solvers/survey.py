"""The shots of one call: their checks, their batches, and how those are spread over workers."""

import math
import uuid
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from holod_jl.accuracy.assess import TransientDemand, assess
from holod_jl.loads.loading import Drive, Loading
from holod_jl.loads.separation import separated_term
from holod_jl.loads.sources import source_terms
from holod_jl.reduction.laguerre import Series, laguerre_series
from holod_jl.reduction.modal import Modes, all_modes
from holod_jl.reduction.rule import shots_use_leapfrog, shots_use_modes
from holod_jl.results.recording import Record, Recording, shared_or_per_shot
from holod_jl.results.solution import Solution
from holod_jl.solvers.evolution import evolve
from holod_jl.solvers.explicit import LeapfrogRun
from holod_jl.solvers.options import checked_stepping
from holod_jl.solvers.series import solve_together
from holod_jl.spaces.base import Space
from holod_jl.spaces.outline import Outline
from holod_jl.spaces.regularisation import SHOT_REGULARISATION, regularised
from holod_jl.support import boxes, checks
from holod_jl.support.parallel import Cluster, map_sharing, ordered_map
from holod_jl.support.progress import progress_bar
from holod_jl.timestepping.forcing import Forcing
from holod_jl.timestepping.methods import DEFAULT_RTOL, Stepping
from holod_jl.timestepping.problem import wave_shift

T = TypeVar("T")

_BATCH_SHOTS = 128
_BATCH_VALUES = 2**24
_SHIFT_FACTORS = 1, 2, 4, 8
_names = WeakKeyDictionary[Space, str]()  # by which workers know a space from an earlier call


@dataclass(frozen=True)
class Batch:
    """Shots by their number. With a `series` they are solved together, and else in turn."""

    drives: dict[int, Drive]
    series: Series | None = None
    leapfrog: LeapfrogRun | None = None


class Survey:
    """The checked arguments of `solve_shots`, with a `loadings` entry for each shot."""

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
    ) -> None:
        grid = space.medium.grid
        if not isinstance(shots, Iterable) or isinstance(shots, str):
            raise TypeError(
                f"shots must be a list of sources, got {checks.quote(shots)}; use [shot]"
            )
        shots = list(shots)
        positions, self._spreads = shared_or_per_shot(grid, receivers, len(shots))
        recording = Recording.checked(space, t_end, positions, times, snapshots, record)
        t_end = recording.t_end
        self._may_leap = method is None and dt is None and space.complete
        method = method or ("exponential" if dt is None else "rodas5p")
        stepping = checked_stepping(space, 2, t_end, method=method, dt=dt, rtol=rtol)
        self._cluster = None if executor is None else Cluster(executor, space.engine.thread_safe)
        general = partial(separated_term, space, t_end, stepping)
        self.loadings = [Loading(grid, source_terms(space, s, general), t_end, 2) for s in shots]
        if stepping.exact and rtol is None:
            stepping = replace(stepping, rtol=space.series_rtol)
        distinct = {loading.key: loading for loading in self.loadings}
        if recording.automatic:
            frequencies = (one.forcing().frequency for one in distinct.values())
            recording = recording.sampled_for(max(frequencies, default=0), 2)
        longest = max((len(own) for own in self._spreads if own is not None), default=0)
        recording.require_memory(len(shots), 2 * space.dimension, longest)
        self.recording = recording
        self.stepping = stepping
        self._forcings = {
            key: one.forcing(recording.outputs, dt=stepping.fixed_step)
            for key, one in distinct.items()
        }
        self.demand = TransientDemand(
            order=2,
            loadings=self.loadings,
            forcings=self._forcings,
            stepping=stepping,
            outputs=recording.outputs,
        )

    def run(self, space: Space) -> list[Solution]:
        assess(space, self.demand)
        batches = self.batches(space)
        modes = _modes(space, batches)
        solve = partial(_solve, self.recording, self.stepping)
        solutions = {}
        with progress_bar("Shots", len(self.loadings)) as bar:
            # Modes are only unique up to rotations, so those of another call will not do.
            for done in self.map(solve, (space, modes), batches, None if modes else space):
                for number, record in done.items():
                    loading = self.loadings[number]
                    recording = self.recording.only(self._spreads[number])
                    forcing = self._forcings[loading.key]
                    solutions[number] = recording.solution(space, record, loading, forcing, modes)
                bar.update(len(done))
        return [solutions[number] for number in range(len(solutions))]

    def batches(self, space: Space) -> list[Batch]:
        """Of shots with one signal and equally many rough terms."""
        groups: dict[Hashable, dict[int, dict[int, Drive]]] = defaultdict(lambda: defaultdict(dict))
        for number, (loading, spread) in enumerate(zip(self.loadings, self._spreads, strict=True)):
            forcing = self._forcings[loading.key]
            drive = Drive(loads=loading.loads, rough=loading.rough, forcing=forcing, spread=spread)
            groups[loading.key][loading.rough.shape[1]][number] = drive
        batches = []
        for key, by_rough in groups.items():
            route = self._route(space, self._forcings[key], sum(map(len, by_rough.values())))
            for rough, drives in by_rough.items():
                batches += self._split(space, replace(route, drives=drives), rough)
        return batches

    def _route(self, space: Space, forcing: Forcing, shots: int) -> Batch:
        """An empty batch that says how so many shots with these signals are solved."""
        if self.stepping.explicit:
            return Batch(drives={}, leapfrog=LeapfrogRun(space, forcing, self.stepping))
        series = _series(forcing, self.recording, self.stepping)
        if self._may_leap and series:
            run = LeapfrogRun(space, forcing, self.stepping)
            terms = len(series.weights)
            if shots_use_leapfrog(space.system(0.0), shots, terms, run.operations) and run.accurate:
                return Batch(drives={}, leapfrog=run)
        return Batch(drives={}, series=series)

    def _split(self, space: Space, batch: Batch, rough: int) -> list[Batch]:
        items = list(batch.drives.items())
        most = min(_BATCH_SHOTS, _BATCH_VALUES // space.dimension) // max(rough, 1)
        shared = batch.series or batch.leapfrog or self._cluster
        count = math.ceil(len(items) / max(most if shared else 1, 1))
        count = min(len(items), max(count, self._cluster.workers if self._cluster else 1))
        tiles = boxes.tiles([len(items)], [count])
        return [replace(batch, drives=dict(items[slice(*tile[0])])) for tile in tiles]

    def map(
        self, work: Callable[[Any, Any], T], shared: Any, items: list[Any], kept: Space | None
    ) -> Iterator[T]:
        """`work(shared, item)`, in any order. Workers keep what they hold of the space `kept`."""
        cluster = self._cluster
        if cluster is None or isinstance(cluster.executor, ThreadPoolExecutor):
            return ordered_map(partial(work, shared), items, cluster or 1)
        name = uuid.uuid4().hex
        name = name if kept is None else _names.setdefault(kept, name)
        return map_sharing(work, shared, name, items, cluster)


def _series(forcing: Forcing, recording: Recording, stepping: Stepping) -> Series | None:
    if not stepping.sums_series or forcing.coefficients.shape[2] != 1:
        return None
    shift = wave_shift(forcing.frequency, recording.t_end)
    rtol = stepping.rtol or DEFAULT_RTOL
    # The error of fixed steps reaches frequencies near 1 / dt, which a larger shift takes sooner.
    for factor in _SHIFT_FACTORS if stepping.fixed_step else (1,):
        if series := laguerre_series(forcing, recording.outputs, factor * shift, rtol, stepping):
            return series
    return None


def _modes(space: Space, batches: list[Batch]) -> Modes | None:
    """The prepared ones, or new ones if this call alone pays for them."""
    together = [(batch.series, len(batch.drives)) for batch in batches if batch.series]
    if space.modes is not None or not together:
        return space.modes
    solves = sum(count * len(series.weights) for series, count in together)
    system = space.system(SHOT_REGULARISATION)
    if not shots_use_modes(system, solves):
        return None
    find = partial(all_modes, shift=max(series.shift for series, _ in together) ** 2)
    return regularised(space, find, SHOT_REGULARISATION)


def _solve(
    recording: Recording, stepping: Stepping, shared: tuple[Space, Modes | None], batch: Batch
) -> dict[int, Record]:
    space, modes = shared
    drives = list(batch.drives.values())
    if batch.leapfrog:
        records = batch.leapfrog.solve(space, drives, recording)
    elif batch.series:
        records = solve_together(
            space, modes, drives, batch.series, recording, stepping.stepper.name
        )
    else:
        records = [
            evolve(space, d, [None, None], recording.only(d.spread), stepping) for d in drives
        ]
    return dict(zip(batch.drives, records, strict=True))

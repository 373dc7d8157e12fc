"""Runs in time that share their options: their batches, and how those are spread over workers."""

import math
import uuid
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterator, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import cached_property, partial
from typing import Any, NamedTuple, Self, TypeVar
from weakref import WeakKeyDictionary

from holod_jl.loads.initial import InitialData
from holod_jl.loads.loading import Drive, Loading
from holod_jl.loads.rest import from_rest
from holod_jl.reduction.laguerre import Series, laguerre_series
from holod_jl.reduction.modal import Modes, all_modes
from holod_jl.reduction.rule import shots_use_leapfrog, shots_use_modes
from holod_jl.results.recording import Record, Recording
from holod_jl.results.solution import Solution
from holod_jl.solvers.evolution import evolve
from holod_jl.solvers.explicit import LeapfrogRun
from holod_jl.solvers.explicit_blocks import BlockRun
from holod_jl.solvers.series import solve_together
from holod_jl.spaces.base import Space
from holod_jl.spaces.outline import Outline
from holod_jl.spaces.regularisation import SHOT_REGULARISATION, regularised
from holod_jl.support import boxes
from holod_jl.support.parallel import Cluster, map_sharing, ordered_map
from holod_jl.support.progress import progress_of
from holod_jl.support.types import Indices
from holod_jl.timestepping import cpml
from holod_jl.timestepping.forcing import Forcing
from holod_jl.timestepping.methods import Stepping
from holod_jl.timestepping.problem import wave_shift

T = TypeVar("T")

_BATCH_SHOTS = 128
_BATCH_VALUES = 2**24
_KRYLOV_IN_TERMS = 4  # what a rough signal costs for each radian of the shift
_names = WeakKeyDictionary[Space, str]()  # by which workers know a space from an earlier call


class Shared(NamedTuple):
    """What all jobs of a call need. A worker keeps it for the next call, of whichever solver."""

    space: Space
    modes: Modes | None = None


@dataclass(frozen=True)
class Batch:
    """Runs by their number. With a `series` they are solved together, and else in turn."""

    drives: dict[int, Drive]
    series: Series | None = None
    leapfrog: LeapfrogRun | BlockRun | None = None


@dataclass(frozen=True)
class Runs:
    """The checked arguments of a solver in time, with a loading and a spread for each run.

    Attributes:
        forcings: the signals of each loading's key.
        initial: u0 and v0 of waves, or u0 of heat, each None if it is zero.
        together: whether waves from rest may share a series.
        may_leap: whether leapfrog may take the place of the stepper.
        lumping: see `LeapfrogRun`.
    """

    loadings: Sequence[Loading]
    spreads: Sequence[Indices | None]
    forcings: Mapping[Hashable, Forcing]
    recording: Recording
    stepping: Stepping
    initial: Sequence[InitialData | None] = (None, None)
    together: bool = False
    may_leap: bool = False
    lumping: float | None = None
    cluster: Cluster | None = None

    @property
    def waves(self) -> bool:
        return len(self.initial) == 2

    @property
    def from_rest(self) -> bool:
        """Whether they are waves without initial values and Dirichlet data."""
        lifted = any(loading.lifts is not None for loading in self.loadings)
        return self.waves and not (any(self.initial) or lifted)

    def only(self, numbers: Sequence[int]) -> Self:
        """With some of the runs, which stay in this process."""
        loadings = [self.loadings[n] for n in numbers]
        return replace(
            self,
            loadings=loadings,
            spreads=[self.spreads[n] for n in numbers],
            forcings={loading.key: self.forcings[loading.key] for loading in loadings},
            cluster=None,
        )

    def solve(self, space: Space) -> list[Solution]:
        batches = self.batches(space)
        modes = _modes(space, batches)
        solve = partial(_solve, self.recording, self.stepping, list(self.initial))
        found = self.map(solve, Shared(space=space, modes=modes), batches)
        solutions = {}
        for done in progress_of("Shots", len(self.loadings), found, len):
            for number, record in done.items():
                loading = self.loadings[number]
                recording = self.recording.only(self.spreads[number])
                forcing = self.forcings[loading.key]
                solutions[number] = recording.solution(space, record, loading, forcing, modes)
        return [solutions[number] for number in range(len(solutions))]

    def batches(self, space: Space) -> list[Batch]:
        """Of runs with the same signals and equally many rough terms."""
        groups: dict[Hashable, dict[int, dict[int, Drive]]] = defaultdict(lambda: defaultdict(dict))
        for number, (loading, spread) in enumerate(zip(self.loadings, self.spreads, strict=True)):
            groups[loading.key][loading.rough.shape[1]][number] = Drive(
                loads=loading.loads,
                rough=loading.rough,
                forcing=self.forcings[loading.key],
                lifts=loading.lifts,
                spread=spread,
            )
        batches = []
        for by_rough in groups.values():
            alike = [drive for drives in by_rough.values() for drive in drives.values()]
            route = self._route(space, alike[0], len(alike))
            for rough, drives in by_rough.items():
                batches += self._split(space, replace(route, drives=drives), rough)
        return batches

    def _route(self, space: Space, drive: Drive, count: int) -> Batch:
        """An empty batch that says how so many runs with this drive's signals are solved."""
        forcing = drive.forcing
        stepping = self.stepping
        if stepping.explicit:
            return Batch(drives={}, leapfrog=self._leapfrog(space, drive, count))
        t_end = self.recording.t_end
        shift = wave_shift(forcing.frequency, t_end)
        series = None
        if self.together and stepping.sums_series and forcing.coefficients.shape[2] == 1:
            series = laguerre_series(forcing, self.recording.outputs, stepping, shift)
        if self.may_leap and space.leaps:
            run = self._leapfrog(space, drive, count)
            rough = max(_KRYLOV_IN_TERMS * shift, 2 * stepping.cutoff) * t_end
            terms = series.terms if series else rough
            routine = self.lumping is not None or not space.complete
            cheaper = shots_use_leapfrog(space.operations, count, terms, run.operations, routine)
            # What is too fast for a twin's steps is also far above the band of a reduced space.
            if cheaper and ((space.complete and stepping.band) or run.accurate):
                return Batch(drives={}, leapfrog=run)
        return Batch(drives={}, series=series)

    def _leapfrog(self, space: Space, drive: Drive, count: int) -> LeapfrogRun | BlockRun:
        if not space.complete:
            return BlockRun(space, drive.forcing, self.stepping, count)
        at_rest = from_rest(space.fine, drive, self.initial)[0].forcing
        return self.on_the_grid(space, at_rest)

    def on_the_grid(self, outline: Outline, forcing: Forcing) -> LeapfrogRun:
        """Their leapfrog on the fine grid, for some signals."""
        return LeapfrogRun(outline, forcing, self.stepping, self.lumping, self._by_axes)

    @cached_property
    def _by_axes(self) -> bool:
        data = [own.nodal for own in self.initial if own]
        data += [own for one in self.loadings for own in (one.loads, one.lifts) if own is not None]
        return cpml.takes(self.loadings[0].medium, data)

    def _split(self, space: Space, batch: Batch, rough: int) -> list[Batch]:
        items = list(batch.drives.items())
        most = min(_BATCH_SHOTS, _BATCH_VALUES // space.dimension) // max(rough, 1)
        shared = batch.series or batch.leapfrog or self.cluster
        count = math.ceil(len(items) / max(most if shared else 1, 1))
        count = min(len(items), max(count, self.cluster.workers if self.cluster else 1))
        tiles = boxes.tiles([len(items)], [count])
        return [replace(batch, drives=dict(items[slice(*tile[0])])) for tile in tiles]

    def map(
        self, work: Callable[[Shared, Any], T], shared: Shared, items: list[Any]
    ) -> Iterator[T]:
        """`work(shared, item)`, in any order."""
        cluster = self.cluster
        if cluster is None or isinstance(cluster.executor, ThreadPoolExecutor):
            return ordered_map(partial(work, shared), items, cluster or 1)
        name = uuid.uuid4().hex
        if shared.modes is None:  # modes are only unique up to rotations, so none are reused
            name = _names.setdefault(shared.space, name)
        return map_sharing(work, shared, name, items, cluster)


def _modes(space: Space, batches: list[Batch]) -> Modes | None:
    """The prepared ones, or new ones if this call alone pays for them."""
    together = [(batch.series, len(batch.drives)) for batch in batches if batch.series]
    if space.modes is not None or not together:
        return space.modes
    solves = sum(count * series.terms for series, count in together)
    system = space.system(SHOT_REGULARISATION)
    if not shots_use_modes(system, solves):
        return None
    find = partial(all_modes, shift=max(series.shift for series, _ in together) ** 2)
    return regularised(space, find, SHOT_REGULARISATION)


def _solve(
    recording: Recording,
    stepping: Stepping,
    initial: list[InitialData | None],
    shared: Shared,
    batch: Batch,
) -> dict[int, Record]:
    space, modes = shared
    drives = list(batch.drives.values())
    if batch.leapfrog:
        records = batch.leapfrog.solve(space, drives, recording, initial)
    elif batch.series:
        records = solve_together(
            space, modes, drives, batch.series, recording, stepping.stepper.name
        )
    else:
        records = [evolve(space, d, initial, recording.only(d.spread), stepping) for d in drives]
    return dict(zip(batch.drives, records, strict=True))

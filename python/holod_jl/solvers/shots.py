"""Many sources fired, one at a time, into the same space."""

import math
import uuid
from collections import defaultdict
from collections.abc import Callable, Hashable, Iterable, Iterator, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, TypeVar
from weakref import WeakKeyDictionary

from numpy.typing import ArrayLike

from holod_jl.linalg.element_system import ElementSystem
from holod_jl.problem.sources import Sources
from holod_jl.reduction.laguerre import Series, laguerre_series
from holod_jl.reduction.modal import Modes, all_modes
from holod_jl.reduction.rule import shots_use_modes
from holod_jl.solvers.loading import Drive, Loading, load_sources, side_by_side
from holod_jl.solvers.losses import check_loads
from holod_jl.solvers.options import checked_stepping
from holod_jl.solvers.recording import Record, Recording, shared_or_per_shot
from holod_jl.solvers.series import solve_together
from holod_jl.solvers.signal_checks import check_resolution, check_step
from holod_jl.solvers.solution import Solution
from holod_jl.solvers.transient import evolve
from holod_jl.spaces.base import Space, checked_space
from holod_jl.spaces.regularisation import SHOT_REGULARISATION, regularised
from holod_jl.support import boxes, checks
from holod_jl.support.parallel import Cluster, Executor, map_sharing, ordered_map
from holod_jl.support.progress import progress_bar
from holod_jl.timestepping.exponential import Exponential
from holod_jl.timestepping.forcing import Forcing
from holod_jl.timestepping.methods import DEFAULT_RTOL, Stepping
from holod_jl.timestepping.problem import wave_shift
from holod_jl.timestepping.rodas import Rodas5P
from holod_jl.timestepping.stepper import TimeStepper

T = TypeVar("T")

_BATCH_SHOTS, _BATCH_VALUES = 128, 2**24
_SHIFT_FACTORS = 1, 2, 4, 8
_names = WeakKeyDictionary[Space, str]()  # by which workers know a space from an earlier call


@dataclass(frozen=True)
class Batch:
    """Shots by their number; with a `series` they are solved together."""

    drives: dict[int, Drive]
    series: Series | None


@dataclass(frozen=True)
class Survey:
    """Checked shots, each with its `loadings` entry, in batches."""

    recording: Recording
    stepping: Stepping
    loadings: list[Loading]
    batches: list[Batch]
    cluster: Cluster | None

    def map(
        self, work: Callable[[Any, Any], T], shared: Any, items: list[Any], kept: Space | None
    ) -> Iterator[T]:
        """`work(shared, item)`, in any order. Workers keep what they hold of the space `kept`."""
        cluster = self.cluster
        if cluster is None or isinstance(cluster.executor, ThreadPoolExecutor):
            return ordered_map(partial(work, shared), items, cluster or 1)
        name = uuid.uuid4().hex
        name = name if kept is None else _names.setdefault(kept, name)
        return map_sharing(work, shared, name, items, cluster)


def solve_shots(
    space: Space,
    shots: Iterable[Sources],
    t_end: float = 1.0,
    *,
    receivers: ArrayLike | Sequence[ArrayLike] | None = None,
    record: str | Sequence[str] = (),
    times: ArrayLike | None = None,
    snapshots: ArrayLike | None = None,
    method: str | TimeStepper | None = None,
    dt: float | None = None,
    rtol: float | None = None,
    executor: Executor | None = None,
) -> list[Solution]:
    """`solve_wave` from rest for each of many sources, one at a time.

    With the default method and with Rodas5P, shots that share a smooth signal are solved together,
    far faster than in turn. For a `MultiscaleSpace`, see also its `prepare_shots`.

    Args:
        space: where to solve.
        shots: a source for each shot, in any form that `solve_wave` takes.
        t_end: the final time.
        receivers: positions of shape (n, ndim) for all shots. For receivers that move, give the
            shape (shots, n, ndim), or a list with an array for each shot.
        record, times, snapshots, dt: as for `solve_wave`.
        method: by default "exponential", or "rodas5p" if there is a `dt`.
        rtol: as for `solve_wave`, and where shots that are solved together cut their series. For
            "exponential" the default is 1e-7, or half the tolerance of a `SkeletonSpace`. For
            "rodas5p" it is 1e-8.
        executor: a `concurrent.futures` executor or a Dask client, to spread the shots over.

    Returns:
        A solution for each shot.

    >>> space = hl.SkeletonSpace(hl.Medium(hl.Grid((40, 40)), 1.0, boundary="absorbing"), 5.0)
    >>> shots = [hl.PointSource((x, 0.2), hl.ricker(2)) for x in (0.3, 0.5)]
    >>> streamers = [[(x + 0.1, 0.2), (x + 0.2, 0.2)] for x in (0.3, 0.5)]
    >>> [run.traces.shape for run in hl.solve_shots(space, shots, 1.5, receivers=streamers)]
    [(201, 2), (201, 2)]
    """
    recorded = receivers, times, snapshots, record
    survey = checked_survey(space, shots, t_end, recorded, (method, dt, rtol), executor)
    recording, modes = survey.recording, _modes(space, survey.batches)
    drives = {number: own for batch in survey.batches for number, own in batch.drives.items()}
    solve, solutions = partial(_solve, recording, survey.stepping), {}
    with progress_bar("Shots", len(drives)) as bar:
        # Modes are only unique up to rotations, so those of another call will not do.
        for done in survey.map(solve, (space, modes), survey.batches, None if modes else space):
            for i, own in done.items():
                parts = survey.loadings[i], drives[i].forcing, modes
                solutions[i] = recording.only(drives[i].spread).solution(space, own, *parts)
            bar.update(len(done))
    return [solutions[number] for number in range(len(drives))]


def checked_survey(
    space: Space,
    shots: Any,
    t_end: Any,
    recorded: tuple[Any, Any, Any, Any],
    stepped: tuple[Any, Any, Any],
    executor: Any,
) -> Survey:
    """`recorded` are receivers, times, snapshots and record; `stepped` are method, dt and rtol."""
    grid, (method, dt, rtol) = checked_space(space).medium.grid, stepped
    if not isinstance(shots, Iterable) or isinstance(shots, str):
        raise TypeError(f"shots must be a list of sources, got {checks.quote(shots)}; use [shot]")
    shots = list(shots)
    positions, spreads = shared_or_per_shot(grid, recorded[0], len(shots))
    recording = Recording.checked(space, t_end, positions, *recorded[1:])
    t_end, method = recording.t_end, method or ("exponential" if dt is None else "rodas5p")
    stepping = checked_stepping(
        space.medium, 2, t_end, method, dt, rtol, True, space.engine.steppers
    )
    cluster = None if executor is None else Cluster(executor, space.engine.thread_safe)
    loadings = [load_sources(space, shot, t_end, 2, stepping) for shot in shots]
    if stepping.exact and rtol is None:
        stepping = replace(stepping, rtol=space.series_rtol)
    distinct = {loading.key: loading for loading in loadings}
    if recording.automatic:
        frequencies = (one.forcing(t_end).frequency for one in distinct.values())
        recording = recording.sampled_for(max(frequencies, default=0), 2)
    longest = max((len(own) for own in spreads if own is not None), default=0)
    recording.require_memory(len(loadings), 2 * space.dimension, longest)
    forcings = {key: one.forcing(t_end, recording.outputs) for key, one in distinct.items()}
    _check(space, loadings, forcings, stepping)

    groups: dict[tuple[Any, int], dict[int, Drive]] = defaultdict(dict)
    for number, loading in enumerate(loadings):
        drive = Drive(loading.loads, loading.rough, forcings[loading.key], spread=spreads[number])
        groups[loading.key, loading.rough.shape[1]][number] = drive
    series = {key: _series(forcing, recording, stepping) for key, forcing in forcings.items()}
    batches = [
        batch
        for (key, rough), drives in groups.items()
        for batch in _batches(space, drives, rough, series[key], cluster)
    ]
    return Survey(recording, stepping, loadings, batches, cluster)


def _check(
    space: Space, loadings: list[Loading], forcings: dict[Hashable, Forcing], stepping: Stepping
) -> None:
    """Each kind of warning once, for all shots."""
    pointed = {loading.key for loading in loadings if loading.pointed}
    for key, forcing in sorted(forcings.items(), key=lambda item: -item[1].oscillation):
        if check_step(stepping, forcing) or check_resolution(space, forcing, key in pointed):
            break
    smooth = [one for one in loadings if one.smooth.nnz]
    if space.check_accuracy() and smooth and not space.complete:
        loads = [one.smooth_loads(forcings[one.key].samples) for one in smooth]
        rate = min(forcings[one.key].frequency + 1 / forcings[one.key].edges[-1] for one in smooth)
        check_loads(space, side_by_side(space, loads), rate**2, any(one.general for one in smooth))


def _series(forcing: Forcing, recording: Recording, stepping: Stepping) -> Series | None:
    suited = isinstance(stepping.stepper, Exponential | Rodas5P)
    if not suited or forcing.coefficients.shape[2] != 1:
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
    if isinstance(system, ElementSystem) or not shots_use_modes(system, solves):
        return None
    find = partial(all_modes, shift=max(series.shift for series, _ in together) ** 2)
    return regularised(space, find, SHOT_REGULARISATION)


def _batches(
    space: Space,
    drives: dict[int, Drive],
    rough: int,
    series: Series | None,
    cluster: Cluster | None,
) -> list[Batch]:
    most = min(_BATCH_SHOTS, _BATCH_VALUES // space.dimension) // max(rough, 1)
    count = math.ceil(len(drives) / max(most if series or cluster else 1, 1))
    count = min(len(drives), max(count, cluster.workers if cluster else 1))
    items = list(drives.items())
    return [
        Batch(dict(items[slice(*tile[0])]), series) for tile in boxes.tiles([len(items)], [count])
    ]


def _solve(
    recording: Recording, stepping: Stepping, shared: tuple[Space, Modes | None], batch: Batch
) -> dict[int, Record]:
    space, modes = shared
    drives = list(batch.drives.values())
    if batch.series is None:
        records = [
            evolve(space, d, [None, None], recording.only(d.spread), stepping) for d in drives
        ]
    else:
        records = solve_together(
            space, modes, drives, batch.series, recording, stepping.stepper.name
        )
    return dict(zip(batch.drives, records, strict=True))

"""Many sources fired, one at a time, into the same space."""

import math
from collections import defaultdict
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any

from holod_jl.multiscale.space import MultiscaleSpace
from holod_jl.solvers.loading import Drive, load_sources
from holod_jl.solvers.options import check_resolution, checked_stepping
from holod_jl.solvers.recording import Record, Recording
from holod_jl.solvers.solution import Solution
from holod_jl.solvers.survey import fire
from holod_jl.solvers.transient import evolve
from holod_jl.spaces.base import Space, checked_space
from holod_jl.stepping.evolution import Stepping, signal_shift
from holod_jl.stepping.forcing import Forcing
from holod_jl.stepping.laguerre import Series, laguerre_series
from holod_jl.support import boxes, checks
from holod_jl.support.executors import Cluster
from holod_jl.support.progress import progress_bar

_DEFAULT_RTOL = 1e-7  # the default Ricker wavelet starts with a jump of 1e-8
_BATCH_SHOTS, _BATCH_VALUES = 128, 2**24


@dataclass(frozen=True)
class _Batch:
    """Shots by their number; with a `series` they are solved together."""

    drives: dict[int, Drive]
    series: Series | None


def solve_shots(
    space: Space,
    shots: Iterable[Any],
    t_end: float = 1.0,
    *,
    receivers: Any = None,
    times: Any = None,
    snapshots: Any = None,
    method: str | None = None,
    dt: float | None = None,
    rtol: float | None = None,
    executor: Any = None,
) -> list[Solution]:
    """`solve_wave` from rest for each of `shots`, which may be any source that it takes.

    `method` defaults to "exponential" with rtol = 1e-7, or to "rodas5p" if there is a `dt`. With
    "exponential", shots that share a smooth signal are solved together, far faster than in turn;
    see also `MultiscaleSpace.prepare_shots`. An `executor` spreads the shots over its workers.
    """
    grid = checked_space(space).medium.grid
    recording = Recording.checked(grid, t_end, receivers, times, snapshots)
    method = method or ("exponential" if dt is None else "rodas5p")
    rtol = _DEFAULT_RTOL if rtol is None and method == "exponential" else rtol
    stepping = checked_stepping(space.medium, 2, recording.t_end, method, dt, rtol)
    cluster = None if executor is None else Cluster(executor)
    if not isinstance(shots, Iterable) or isinstance(shots, str):
        raise TypeError(f"shots must be a list of sources, got {checks.quote(shots)}; use [shot]")
    loadings = [load_sources(space, shot, recording.t_end) for shot in shots]
    distinct = {loading.key: loading for loading in loadings}
    if recording.automatic:
        frequencies = (one.forcing(recording.t_end).frequency for one in distinct.values())
        recording = recording.sampled_for(max(frequencies, default=0))
    recording.require_memory(len(loadings), 2 * space.dimension)
    forcings = {
        key: one.forcing(recording.t_end, recording.outputs) for key, one in distinct.items()
    }
    if forcings:
        check_resolution(space, max(forcings.values(), key=lambda forcing: forcing.oscillation))

    groups: dict[tuple[Any, int], dict[int, Drive]] = defaultdict(dict)
    for number, loading in enumerate(loadings):
        drive = Drive(loading.loads, loading.rough, forcings[loading.key])
        groups[loading.key, loading.rough.shape[1]][number] = drive
    series = {key: _series(forcing, recording, stepping) for key, forcing in forcings.items()}
    batches = [
        batch
        for (key, rough), drives in groups.items()
        for batch in _batches(space, drives, rough, series[key], cluster)
    ]
    if isinstance(space, MultiscaleSpace) and cluster is None:
        space._expect_solves(
            sum(len(b.drives) * len(b.series.weights) for b in batches if b.series)
        )

    jobs = [(space, batch, recording, stepping) for batch in batches]
    records: dict[int, Record] = {}
    with progress_bar("Shots", len(loadings)) as bar:
        for done in cluster.run(_solve, jobs) if cluster else (_solve(*job) for job in jobs):
            records |= done
            bar.update(len(done))
    return [recording.solution(space, records[number]) for number in range(len(loadings))]


def _series(forcing: Forcing, recording: Recording, stepping: Stepping) -> Series | None:
    if stepping.method != "exponential" or forcing.coefficients.shape[2] != 1:
        return None
    shift = signal_shift(forcing.frequency, recording.t_end, 2)
    return laguerre_series(forcing, recording.outputs, shift, stepping.rtol)


def _batches(
    space: Space,
    drives: dict[int, Drive],
    rough: int,
    series: Series | None,
    cluster: Cluster | None,
) -> list[_Batch]:
    most = min(_BATCH_SHOTS, _BATCH_VALUES // space.dimension) // max(rough, 1)
    # Each job carries the space, so a worker gets as few as possible.
    count = math.ceil(len(drives) / max(most if series or cluster else 1, 1))
    count = min(len(drives), max(count, cluster.workers if cluster else 1))
    items = list(drives.items())
    return [
        _Batch(dict(items[slice(*tile[0])]), series) for tile in boxes.tiles([len(items)], [count])
    ]


def _solve(
    space: Space, batch: _Batch, recording: Recording, stepping: Stepping
) -> dict[int, Record]:
    drives = list(batch.drives.values())
    if batch.series is None:
        records = [evolve(space, drive, [None, None], recording, stepping) for drive in drives]
    else:
        records = fire(space, drives, batch.series, recording)
    return dict(zip(batch.drives, records, strict=True))

"""Many sources fired, one at a time, into the same space."""

from collections.abc import Iterable, Iterator, Sequence
from functools import partial

from numpy.typing import ArrayLike

from holod_jl.accuracy.assess import Check
from holod_jl.problem.medium import Medium
from holod_jl.problem.sources import Sources
from holod_jl.results.solution import Solution
from holod_jl.solvers.choice import solved
from holod_jl.solvers.survey import Survey
from holod_jl.spaces.base import Space
from holod_jl.support.parallel import Executor
from holod_jl.timestepping.stepper import TimeStepper


def solve_shots(
    space: Space | Medium,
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
    check: Check = "auto",
    tolerance: float | None = None,
) -> list[Solution]:
    """`solve_wave` from rest for each of many sources, one at a time.

    With the default method and with Rodas5P, shots that share a smooth signal are solved together,
    far faster than in turn. For a `MultiscaleSpace`, see also its `prepare_shots`.

    Args:
        space: where to solve, or a medium, for which the solver chooses a space.
        shots: a source for each shot, in any form that `solve_wave` takes.
        t_end: the final time.
        receivers: as for `solve_wave`, for all shots. For receivers that move, give the shape
            (shots, n, ndim), or a list with those of each shot.
        record, times, snapshots, dt: as for `solve_wave`.
        method: by default "rodas5p" if there is a `dt`, and otherwise "exponential". In a
            `FineSpace` or a `SnapshotSpace`, "leapfrog" takes its place where that is faster.
        rtol: as for `solve_wave`, and where shots that are solved together cut their series. For
            "exponential" the default is 1e-7, or half the tolerance of a space that has one. For
            "rodas5p" it is 1e-8.
        executor: a `concurrent.futures` executor or a Dask client, to spread the shots over.
        check: as for `solve_wave`. Up to three shots are measured, the weakest first.
        tolerance: with a medium, the relative error that the solver may add to that of the grid;
            by default 1e-2.

    Returns:
        A solution for each shot.

    >>> space = hl.SkeletonSpace(hl.Medium(hl.Grid((40, 40)), 1.0, boundary="absorbing"), 5.0)
    >>> shots = [hl.PointSource((x, 0.2), hl.ricker(2)) for x in (0.3, 0.5)]
    >>> streamers = [[(x + 0.1, 0.2), (x + 0.2, 0.2)] for x in (0.3, 0.5)]
    >>> [run.traces.shape for run in hl.solve_shots(space, shots, 1.5, receivers=streamers)]
    [(201, 2), (201, 2)]
    """
    prepare = partial(
        Survey,
        shots=list(shots) if isinstance(shots, Iterator) else shots,
        t_end=t_end,
        receivers=receivers,
        record=record,
        times=times,
        snapshots=snapshots,
        method=method,
        dt=dt,
        rtol=rtol,
        executor=executor,
        check=check,
    )
    runs: list[Solution] = solved(space, tolerance, prepare, executor)
    return runs

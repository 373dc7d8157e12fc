"""The misfit of a survey's traces, and its derivatives by the medium."""

import math
from collections.abc import Callable, Iterable, Iterator, Sequence, Sized
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import Any, cast

import numpy as np
from numpy.typing import ArrayLike

from holod_jl.accuracy.assess import Check, checked_results
from holod_jl.fem.derivatives import ChainRule
from holod_jl.inversion.adjoint import Contribution, add_to, contribution
from holod_jl.inversion.gradients import ElasticGradient, MisfitGradient, gradient_of
from holod_jl.inversion.leapfrog_adjoint import leapfrog_contribution
from holod_jl.problem.medium import Medium
from holod_jl.problem.sources import Sources
from holod_jl.results.recording import Recording
from holod_jl.solvers.choice import Choice, own_space
from holod_jl.solvers.explicit_blocks import BlockRun
from holod_jl.solvers.runs import Batch, Runs, Shared
from holod_jl.solvers.survey import Survey
from holod_jl.spaces.base import Space
from holod_jl.spaces.correlation import Correlations
from holod_jl.support import boxes, checks
from holod_jl.support.parallel import Executor
from holod_jl.support.progress import progress_of
from holod_jl.support.types import Array

Misfit = Callable[[Array, Any], tuple[float, ArrayLike]]
_LOOSER = 1e-5, 1e-3  # rtol for signals such as sampled ones, whose series converge slowly


def least_squares(traces: Array, observed: Array) -> tuple[float, Array]:
    residual = traces - observed
    return float(np.sum(residual**2) / 2), residual


def misfit_gradient(
    space: Space | Medium,
    shots: Iterable[Sources],
    t_end: float = 1.0,
    *,
    receivers: ArrayLike | Sequence[ArrayLike],
    observed: ArrayLike | Sequence[Any],
    times: ArrayLike | None = None,
    misfit: Misfit | None = None,
    rtol: float | None = None,
    executor: Executor | None = None,
    check: Check = "auto",
    tolerance: float | None = None,
) -> MisfitGradient | ElasticGradient:
    """J = ½ Σ (u − observed)² over shots, times and receivers, and its derivatives by the medium.

    They come from the adjoint method. The attenuation and Q stay fixed, while absorbing faces and
    sponges follow the medium. Matched layers stay fixed too, and their cells get zeros. For
    `scipy.optimize.minimize`, see `Objective`.

    Args:
        space, t_end, receivers, times, executor, tolerance: as for `solve_shots`.
        shots: a source for each shot. All terms of one shot must have the same smooth signal.
        observed: the traces of each shot, indexed `[shot][time, receiver]`, and in a solid then by
            the component.
        misfit: in place of least squares, a function `misfit(traces, observed[shot])` that gives
            one shot's value and its derivative by the traces. An entry of `observed` may then be
            anything, such as traces with their weights. Several threads may call it at once.
        rtol: as for `solve_shots`, but for a rough signal the default rises as far as 1e-3.
        check: whether to measure one shot's traces as `solve_shots` does, and announce a miss.
            "auto" does so once for a reduced space and all that are `updated` from it.

    Returns:
        The misfit, and its derivatives by each cell's coefficient, density and velocity; or in a
        solid, by its vp, vs and density.

    >>> space = hl.FineSpace(hl.Medium(hl.Grid(100), 1.0, boundary="absorbing"))
    >>> shots, record = [hl.PointSource(0.2, hl.ricker(3))], {"receivers": [0.8]}
    >>> faster = space.updated(space.medium.replace(density=0.98))
    >>> observed = [run.traces for run in hl.solve_shots(faster, shots, 2.0, **record)]
    >>> gradient = hl.misfit_gradient(space, shots, 2.0, observed=observed, **record)
    >>> bool(gradient.velocity[30:70].max() < 0)  # a higher speed on the way would fit better
    True
    """
    if receivers is None or (isinstance(receivers, Sized) and not len(receivers)):
        raise ValueError("a misfit needs receivers; give their positions")
    if misfit is not None and not callable(misfit):
        raise TypeError(f"misfit must be a function or None, got {checks.quote(misfit)}")
    options: dict[str, Any] = {"receivers": receivers, "times": times, "executor": executor}
    options["check"] = check
    shots = list(shots) if isinstance(shots, Iterator) else shots
    space = space_for_gradients(space, tolerance, shots=shots, t_end=t_end, **options)
    options["method"] = "exponential" if space.complete else None
    looser = (own for own in _LOOSER if own > space.series_rtol)
    for tried in chain([rtol], () if rtol else looser):
        survey = Survey(space, shots, t_end, snapshots=(), rtol=tried, **options)
        runs = survey.task.runs
        runs = replace(runs, stepping=replace(runs.stepping, loosest=None))
        batches = runs.batches(space)
        if all(batch.series or batch.leapfrog for batch in batches):
            break
    data = _checked_observed(runs, batches, observed, misfit is None)
    for batch in batches:
        if not (batch.series or batch.leapfrog):
            raise ValueError(
                f"shot {min(batch.drives)} has no gradient here: its terms must share one signal, "
                f"which is smooth enough for a series with rtol={runs.stepping.rtol:g}. Let it "
                "rise smoothly from zero, or give a larger rtol"
            )
    if runs.loadings:
        _assess(space, survey)
    medium = space.medium
    rule = ChainRule(space.engine, space.medium)
    components = math.prod(medium.physics.entry)
    total = np.zeros((*medium.grid.cells, components + 1))
    sums = Correlations()
    values = []
    work = partial(_contribution, runs.recording, misfit or least_squares)
    jobs = [(batch, [data[number] for number in batch.drives]) for batch in batches]
    found = runs.map(work, Shared(space=space), jobs)
    for done in progress_of("Shots", len(data), found, lambda done: len(done.values)):
        values += done.values
        add_to(sums, done.sums)
        for box, own in done.on_cells:
            total[boxes.slices(box)] += own
    for box, own in space.cell_derivatives(sums, rule) if sums else ():
        total[boxes.slices(box)] += own
    if not np.isfinite(total).all():
        raise ArithmeticError("the gradient overflowed; rescale the source or the medium")
    return gradient_of(medium, math.fsum(values), total)


def space_for_gradients(given: Space | Medium, tolerance: Any, **survey: Any) -> Space:
    """The given one, or that which suits a medium and the arguments of a `Survey`."""
    if not isinstance(given, Medium):
        return own_space(given, tolerance)
    choice = Choice.of(given, tolerance, partial(Survey, **survey), gradient=True)
    space: Space = choice.design.build("numpy", survey.get("executor"))
    return space


def _assess(space: Space, survey: Survey) -> None:
    """A miss is not mended, since the misfit would then jump from one step to the next."""
    task = survey.task
    task.foresee(space)
    new = not space.complete and task.likeness not in space.lineage
    if survey.check is True or (survey.check and new):
        pilot = task.only([len(task.runs.loadings) // 2])
        checked_results(space, pilot, thorough=True, mend=False)
        space.lineage.add(task.likeness)
    elif survey.check:
        space.medium.check_contacts()
    else:
        space.check_accuracy()


def _checked_observed(runs: Runs, batches: list[Batch], observed: Any, traces: bool) -> list[Any]:
    recording = runs.recording
    count = len(runs.loadings)
    observed = list(observed) if isinstance(observed, Iterable) else [observed]
    if len(observed) != count:
        raise ValueError(
            f"observed needs an entry for each of the {count} shot(s), got {len(observed)}; "
            "index it [shot][time, receiver]"
        )
    for batch in batches if traces else ():
        for i, drive in batch.drives.items():
            observed[i] = checks.real_array(f"observed[{i}]", observed[i])
            receivers = recording.receivers if drive.spread is None else drive.spread
            shape = len(recording.times), len(receivers), *recording.shape
            if observed[i].shape != shape:
                raise ValueError(
                    f"observed[{i}] has shape {observed[i].shape}, expected {shape} for (time, "
                    f"receiver{', component' * len(recording.shape)}); give times= and receivers= "
                    "as they were recorded"
                )
    return observed


def _contribution(
    recording: Recording, misfit: Misfit, shared: Shared, job: tuple[Batch, list[Any]]
) -> Contribution:
    space = shared.space
    batch, observed = job

    def compare(i: int, traces: Array) -> tuple[float, Array]:
        given = misfit(traces, observed[i])
        if not isinstance(given, tuple | list) or len(given) != 2:
            raise TypeError(f"misfit must give (value, derivative), got {checks.quote(given)}")
        derivative = checks.real_array("the misfit's derivative", given[1])
        if derivative.shape != traces.shape:
            raise ValueError(
                f"the misfit's derivative has shape {derivative.shape}; give one entry for each "
                f"of the traces, whose shape is {traces.shape}"
            )
        return checks.finite("the misfit's value", given[0]), derivative

    drives = list(batch.drives.values())
    if batch.series is None:
        return leapfrog_contribution(
            space, drives, cast(BlockRun, batch.leapfrog), recording, compare
        )
    return contribution(space, drives, batch.series, recording, compare)

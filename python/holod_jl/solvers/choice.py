"""The space for a solver that was given a medium."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, Protocol

from holod_jl.accuracy.assess import reported
from holod_jl.accuracy.waves import Shot
from holod_jl.problem.medium import Medium
from holod_jl.solvers import costs
from holod_jl.solvers.timed_task import TimedTask
from holod_jl.solvers.tolerant import TolerantTask, to_tolerance
from holod_jl.spaces.base import Space, checked_space
from holod_jl.spaces.kinds import Design, FineDesign, SkeletonDesign, SnapshotDesign, Undecided
from holod_jl.spaces.outline import Outline
from holod_jl.spaces.snapshot.parameters import LOOSEST, TIGHTEST, WORTHWHILE, Parameters
from holod_jl.support import checks
from holod_jl.support.accuracy import collecting
from holod_jl.support.memory import machine_memory

DEFAULT_TOLERANCE = 1e-2
_ABOVE_THE_HIGHEST = 1.5  # a space's max_frequency, over the highest frequency of an oscillation
_TOO_COARSE = "the grid is too coarse for a reduced space to be much smaller"
_SINGLE = "a reduced space would cost a build, and its check would solve on the fine grid anyway"


class Prepared(Protocol):
    """The checked arguments of a solver."""

    task: Any

    def run(self, space: Space) -> Any: ...


@dataclass(frozen=True)
class Choice:
    """A space that is yet to be built, the `reason` for it, and the tolerance that it must keep."""

    design: Design
    reason: str
    tolerance: float

    @classmethod
    def of(
        cls,
        medium: Medium,
        tolerance: Any,
        prepare: Callable[[Outline], Prepared],
        gradient: bool = False,
    ) -> "Choice":
        """The cheaper of the fine grid and a reduced space."""
        tolerance = _checked_tolerance(tolerance)
        fine = FineDesign(medium, {})
        with collecting():  # the arguments are checked again in the space
            task = prepare(Undecided(medium, {})).task
        found = _demand(fine, task, tolerance, gradient)
        if isinstance(found, str):
            return cls(fine, found, tolerance)
        frequency, cost = found
        try:
            parameters = Parameters.chosen(medium, frequency, tolerance, None)
        except ValueError:
            return cls(fine, _TOO_COARSE, tolerance)
        if parameters.gain(medium) < WORTHWHILE:
            return cls(fine, _TOO_COARSE, tolerance)
        ratio = (expected := cost(parameters)).fine / expected.reduced
        if ratio <= 1:
            reason = f"a reduced space was expected to take {_as_long(1 / ratio)}"
            return cls(fine, reason, tolerance)
        if parameters.memory(medium) > machine_memory():
            return cls(fine, "a SnapshotSpace would not fit the memory", tolerance)
        kind = SkeletonDesign if costs.suits_a_skeleton(fine, parameters) else SnapshotDesign
        design = kind(medium, {"max_frequency": frequency, "tolerance": tolerance})
        return cls(design, f"the fine grid was expected to take {_as_long(ratio)}", tolerance)

    def __str__(self) -> str:
        given = self.design.arguments
        named = ", ".join(f"{key}={own:.3g}" for key, own in given.items() if key != "coarse")
        return f"{self.design.space_type.__name__}({named}), because {self.reason}"

    def run(self, space: Space, prepared: Prepared) -> Any:
        """In the space that was built from the `design`, with the choice in each report."""
        if space.complete and isinstance(prepared.task, TimedTask):
            prepared.task = TolerantTask(space, prepared.task.runs, self.tolerance)
        results = prepared.run(space)
        if isinstance(results, list):
            return [reported(own, choice=str(self)) for own in results]
        return reported(results, choice=str(self))


def solved(
    given: Space | Medium,
    tolerance: Any,
    prepare: Callable[[Outline], Prepared],
    executor: Any = None,
) -> Any:
    """The results of a call, in the given space or in the one that suits the given medium."""
    if not isinstance(given, Medium):
        space = own_space(given, tolerance)
        return prepare(space).run(space)
    choice = Choice.of(given, tolerance, prepare)
    space = choice.design.build("numpy", executor)
    return choice.run(space, prepare(space))


def own_space(given: object, tolerance: Any) -> Space:
    space = checked_space(given)
    if tolerance is not None:
        raise ValueError(
            "tolerance= goes with a medium, and a space has its own; pass space.medium, or leave "
            "tolerance out"
        )
    return space


def _as_long(ratio: float) -> str:
    return "about as long" if round(ratio, 1) == 1 else f"{ratio:,.1f} times as long"


def _checked_tolerance(tolerance: Any) -> float:
    tolerance = DEFAULT_TOLERANCE if tolerance is None else checks.positive("tolerance", tolerance)
    if tolerance > LOOSEST:
        raise ValueError(
            f"tolerance is a relative error of at most {LOOSEST}, such as 1e-2 for one percent; "
            f"got {tolerance:g}"
        )
    return float(tolerance)


def _demand(
    fine: Outline, task: Any, tolerance: float, gradient: bool
) -> tuple[float, Callable[[Parameters], costs.Costs]] | str:
    """The highest frequency and the costs, or why a reduced space is out of the question."""
    if tolerance < TIGHTEST:
        return f"a SnapshotSpace keeps no tolerance below {TIGHTEST:g}"
    if (sweep := getattr(task, "sweep", None)) is not None:
        frequencies, sources = sweep
        highest = _ABOVE_THE_HIGHEST * float(frequencies.max())
        return highest, lambda own: costs.of_oscillations(fine, len(frequencies), sources, own)
    if not isinstance(task, TimedTask) or not (task.runs.from_rest and task.runs.loadings):
        return _SINGLE
    runs = to_tolerance(fine, task.runs, tolerance)
    shots = Shot.of(runs.loadings, runs.forcings, runs.spreads, runs.recording.receivers, True)
    spectrum = max((shot.spectrum for shot in shots), key=lambda own: own.highest)
    if spectrum.has_tail or not spectrum.highest:
        return "a signal has no highest frequency, as after a jump"
    return spectrum.highest, lambda own: costs.of_shots(fine, runs, own, gradient)

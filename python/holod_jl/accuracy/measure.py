"""The error of a task's results against the fine grid, and what brings it below the tolerance.

Only a few *pilots* are solved twice. If they miss, spare functions are used, the time series is cut
off later, and then a richer space is built. The space remembers what was found, for later tasks of
the same kind.
"""

import math
from collections.abc import Hashable
from dataclasses import dataclass, field, replace
from typing import Generic
from weakref import WeakKeyDictionary

from holod_jl.accuracy.task import R, Task
from holod_jl.spaces.base import Space
from holod_jl.support.accuracy import TOLERATED, collecting

_PILOTS = 3
_FEW_NODES = 2**15  # beyond them a shot is dear beside the build, unless that eliminates in 3D
_DISTINCT = 3  # times the rtol on the fine grid: an error that stands out from the twin's own
_SHARPENINGS = 2
_REFERENCE_SHARE = 0.1  # of the tolerance: the rtol on the fine grid
_LOOSE = 2e-2  # a tolerance above which that rtol rises no further
_TIGHTENINGS = 0.1, 0.01, 0.01  # of both rtols, in turn
_SETTLED = 1.25  # a factor within which an error has not changed
_RICHER_SPACES = 2
_GAIN = 1.5  # by which a richer space must cut the error, or the next one is not built
_HOPELESS = 100  # a relative error that no richer space has been seen to mend
_SIMILAR_STRENGTH = 3


@dataclass(frozen=True)
class Measurement:
    """What was found with the default rtol times the `tightening`, in a `richer` space or not.

    Attributes:
        allowed: the error from which there is a warning.
        errors: by the number of each pilot.
        strength: the least of `Task.strengths`.
        cause: see `Task.cause`.
    """

    allowed: float
    tightening: float = 1.0
    richer: Space | None = None
    errors: dict[int, float] = field(default_factory=dict)
    strength: float = 1.0
    cause: str | None = None

    @property
    def error(self) -> float:
        return max(self.errors.values())

    @property
    def mended(self) -> str | None:
        changes = [f"{self.tightening:g} times the default rtol"] * (self.tightening < 1)
        if self.richer is not None:
            changes.append(f"a richer space of {self.richer.dimension:,} unknowns")
        return " and ".join(changes) or None

    def solve(self, space: Space, task: Task[R]) -> list[R]:
        return task.solve(self.richer or space, self.tightening)


_found = WeakKeyDictionary[Space, dict[Hashable, list[Measurement]]]()  # by the tasks' likeness


def last_setting(space: Space, task: Task[R], *, afresh: bool) -> Measurement:
    """That of the last such task in this space, or else the plain one."""
    earlier = _found.get(space, {}).get(task.likeness)
    if earlier and not afresh:
        return earlier[-1]
    other = space.tolerance_for(not task.waves) or 0
    return Measurement(allowed=space.tolerance_for(task.waves) or max(TOLERATED, other))


def measured(
    space: Space, task: Task[R], start: Measurement, results: list[R], *, thorough: bool, mend: bool
) -> tuple[Measurement, list[R]]:
    """What is found of `results` that have the setting `start`, and those results once mended.

    A `thorough` check trusts no earlier one.
    """
    earlier = _found.setdefault(space, {}).setdefault(task.likeness, []) if mend else []
    strength = min(task.strengths(results))
    for own in [] if thorough else earlier:
        same = own.tightening == start.tightening and own.richer is start.richer
        if same and _within(own.strength, strength, _SIMILAR_STRENGTH):
            return replace(own, errors=dict.fromkeys(range(len(results)), own.error)), results

    grid = space.medium.grid
    generous = thorough or grid.node_count <= _FEW_NODES or (grid.ndim == 3 and not space.leaps)
    numbers = task.pilots(results, _PILOTS if generous else 1)
    with collecting():  # the first solve has given the task's own warnings
        trial = _Trial(space, task.only(numbers), numbers, start, [results[n] for n in numbers])
        if generous and task.waves and start.allowed / 2 < trial.found.error <= start.allowed:
            trial.measure_again()  # a twin lacks some of a rough wave, which may tip the balance
        may_enrich = mend and bool(space.tolerance_for(task.waves))
        if may_enrich and trial.misses and start.richer is None:
            trial.move_to(space.with_spares, _SETTLED)
        trial.settle_in_time(tighten=mend)
        trial.enrich(_RICHER_SPACES if may_enrich else 0)
        if generous and task.waves:
            trial.sharpen()
        found = trial.found
        if len(numbers) == len(results):
            results = trial.results
        elif found.mended != start.mended:
            results = found.solve(space, task)
    earlier.append(replace(found, strength=min(task.strengths(results))))
    return found, results


class _Trial(Generic[R]):
    """The best `results` of the pilots so far, and what was `found` of them."""

    def __init__(
        self,
        space: Space,
        pilots: Task[R],
        numbers: list[int],
        start: Measurement,
        results: list[R],
    ) -> None:
        self._space = space
        self._pilots = pilots
        self._numbers = numbers
        self._rtol = _REFERENCE_SHARE * min(start.allowed, _LOOSE) * start.tightening
        self.results = results
        self.found = self._measured(start, results)

    def _measured(self, setting: Measurement, results: list[R]) -> Measurement:
        errors = self._pilots.errors(setting.richer or self._space, results, self._rtol)
        pairs = zip(self._numbers, errors, strict=True)
        by_number = {n: math.inf if math.isnan(error) else error for n, error in pairs}
        return replace(
            setting, errors=by_number, strength=min(self._pilots.strengths(results)), cause=None
        )

    def settle_in_time(self, tighten: bool) -> None:
        """Weak traces need a smaller rtol than strong ones, on the fine grid too."""
        for factor in _TIGHTENINGS if self._pilots.may_be_weak else ():
            before = self.found
            if before.error <= before.allowed:
                return
            self._rtol *= factor
            setting = before
            if tighten and self._pilots.can_tighten(self.results):
                setting = replace(before, tightening=factor * before.tightening)
                self.results = setting.solve(self._space, self._pilots)
            self.found = self._measured(setting, self.results)
            pairs = (before.error, self.found.error), (before.strength, self.found.strength)
            if all(_within(*pair, _SETTLED) for pair in pairs):
                return

    def sharpen(self) -> None:
        """Measure an error far below the tolerance again, since the twin's own may hide it."""
        for _ in range(_SHARPENINGS):
            if self.found.error < min(_DISTINCT * self._rtol, self.found.allowed):
                self.measure_again()

    def measure_again(self) -> None:
        """Against a more exact twin."""
        self._rtol *= _TIGHTENINGS[0]
        self.found = self._measured(self.found, self.results)

    def enrich(self, most: int) -> None:
        """Try up to so many richer spaces, unless the error has another cause."""
        if self.found.error <= self.found.allowed:
            return
        self.found = replace(self.found, cause=self._pilots.cause(self._space, self.found.error))
        for _ in range(0 if self.found.cause else most):
            if not (self.misses and self.move_to((self.found.richer or self._space).richer, _GAIN)):
                return

    @property
    def misses(self) -> bool:
        """Whether the error is too large, but not beyond hope."""
        return self.found.allowed < self.found.error < _HOPELESS

    def move_to(self, richer: Space | None, gain: float) -> bool:
        """Take a richer space if it cuts the error by this factor, or enough; gives whether so."""
        if richer is None:
            return False
        setting = replace(self.found, richer=richer)
        try:
            results = setting.solve(self._space, self._pilots)
        except ArithmeticError:  # at such a contrast, rounding spoils the further functions
            return False
        found = self._measured(setting, results)
        if found.error > max(self.found.error / gain, found.allowed):
            return False
        self.results = results
        self.found = found
        return True


def _within(a: float, b: float, factor: float) -> bool:
    return a == b or math.isclose(a, b, rel_tol=1 - 1 / factor)

"""What the checks need to know of a call to a solver."""

from abc import ABC, abstractmethod
from collections.abc import Hashable, Sequence
from typing import Generic, Self, TypeVar

from holod_jl.spaces.base import Space
from holod_jl.spaces.outline import Outline

R = TypeVar("R")


class Task(ABC, Generic[R]):
    """One or more problems in one medium, with a result for each.

    Attributes:
        waves: whether they are waves.
        may_be_weak: whether a result may be so weak that an ordinary rtol spoils it.
        subject: what is measured of a result, as the start of a sentence.
    """

    waves = False
    may_be_weak = False
    subject = "the solution is"

    @abstractmethod
    def solve(self, space: Space, tightening: float = 1.0) -> list[R]:
        """With the default rtol multiplied by the `tightening`."""

    @abstractmethod
    def errors(self, space: Space, results: Sequence[R], rtol: float) -> list[float]:
        """Relative to solutions on the fine grid, whose own error is about `rtol`."""

    @property
    @abstractmethod
    def likeness(self) -> Hashable:
        """Equal for two tasks if they ask as much of a space, at similar `strengths`."""

    def strengths(self, results: Sequence[R]) -> list[float]:
        """The size of each result over that of its source."""
        return [1.0] * len(results)

    def pilots(self, results: Sequence[R], count: int) -> list[int]:
        """The numbers of at most so many problems that are measured in place of all."""
        return [0]

    def only(self, numbers: Sequence[int]) -> Self:
        """With some of the problems."""
        return self

    def can_tighten(self, results: Sequence[R]) -> bool:
        """Whether these results were cut off at an rtol that was left to the solver."""
        return False

    def foresee(self, space: Outline, rehearsal: bool = False) -> bool:
        """Warn of what is known before the space is built; gives whether the grid may do.

        A `rehearsal` also says what a run would find out more exactly.
        """
        return True

    def check_grid(self, space: Outline, results: Sequence[R]) -> None:
        """Warn of the fine grid's own error, which the results show."""

    def steps_are_coarse(self, space: Outline) -> bool:
        """Whether a fixed step might spoil a result even in the fine space."""
        return False

    def cause(self, space: Space, error: float) -> str | None:
        """Why this error is so large, with the remedy, if more functions would not mend it."""
        return None

    def remedy(self, space: Space) -> str:
        """For an error that has no such cause."""
        return f"{space.resolution.remedy}, or use FineSpace"


def correcting(space: Space) -> str:
    """The first remedy for a distributed source that has no functions of its own."""
    if space.corrects_sources:
        return "If the source is rough, give it as a Source with correct=True. "
    return "Add that response to the basis. "

"""The built-in steppers by name, and the settings of one solve."""

from dataclasses import dataclass, replace

from holod_jl.timestepping.exponential import Exponential
from holod_jl.timestepping.leapfrog import Leapfrog
from holod_jl.timestepping.problem import InitialValueProblem, States
from holod_jl.timestepping.rkn import RKN4
from holod_jl.timestepping.rodas import Rodas5P
from holod_jl.timestepping.stepper import TimeStepper

STEPPERS: dict[str, TimeStepper] = {one.name: one for one in (Rodas5P(), RKN4(), Exponential())}
LEAPFROG = Leapfrog()  # apart, since it takes no `InitialValueProblem`
DEFAULT_RTOL = 1e-8
TIGHTEST_RTOL = 1e-13
_MOST_BANDS = 5
_ABOVE_BAND = 0.05  # the share of a rough wave that lies there; it falls with about the cube


@dataclass(frozen=True)
class Stepping:
    """A stepper with the user's `dt` and `rtol`. `reduce` allows it other coordinates.

    Where the user gave no `rtol`, a signal that is too rough for the default may get the `loosest`.
    With a `band`, the angular frequency that a space carries, there is also a `cutoff`. If the user
    named no method, the stepper is `replaceable`.
    """

    stepper: TimeStepper
    dt: float | None = None
    rtol: float | None = None
    reduce: bool = True
    loosest: float | None = None
    band: float | None = None
    replaceable: bool = False

    def tightened(self, factor: float) -> "Stepping":
        """With the defaults multiplied by a factor. What the user gave stays."""
        if self.loosest is None:
            return self
        loosest = max(factor * self.loosest, TIGHTEST_RTOL)
        return replace(self, rtol=self.rtol and min(self.rtol, loosest), loosest=loosest)

    @property
    def cutoff(self) -> float:
        """The angular frequency above which a series may leave a rough wave out, or zero."""
        if not (self.exact and self.band and self.loosest):
            return 0.0
        return float(self.band * min(max(_ABOVE_BAND / self.loosest, 1) ** (1 / 3), _MOST_BANDS))

    @property
    def exact(self) -> bool:
        return isinstance(self.stepper, Exponential)

    @property
    def explicit(self) -> bool:
        """Whether it is leapfrog on the fine operator."""
        return isinstance(self.stepper, Leapfrog)

    @property
    def sums_series(self) -> bool:
        return self.stepper._sums_series

    @property
    def fixed_step(self) -> float | None:
        """`dt`, if the stepper leaves an error of it."""
        return None if self.exact or self.explicit else self.dt

    def states(self, problem: InitialValueProblem) -> States:
        return self.stepper.integrate(problem, self.dt, self.rtol or DEFAULT_RTOL)

"""The built-in steppers by name, and the settings of one solve."""

from dataclasses import dataclass

from holod_jl.timestepping.exponential import Exponential
from holod_jl.timestepping.leapfrog import Leapfrog
from holod_jl.timestepping.problem import InitialValueProblem, States
from holod_jl.timestepping.rkn import RKN4
from holod_jl.timestepping.rodas import Rodas5P
from holod_jl.timestepping.stepper import TimeStepper

STEPPERS: dict[str, TimeStepper] = {one.name: one for one in (Rodas5P(), RKN4(), Exponential())}
LEAPFROG = Leapfrog()  # apart, since it takes no `InitialValueProblem`
DEFAULT_RTOL = 1e-8


@dataclass(frozen=True)
class Stepping:
    """A stepper with the user's `dt` and `rtol`. `reduce` allows it other coordinates."""

    stepper: TimeStepper
    dt: float | None = None
    rtol: float | None = None
    reduce: bool = True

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

"""The initial value problem that a time stepper is given."""

import math
from collections.abc import Iterator
from copy import copy
from dataclasses import dataclass, field
from functools import cached_property
from typing import Self, TypeAlias

import numpy as np

from holod_jl.linalg.systems import MASS, STIFFNESS, System, Weights, at_shift
from holod_jl.support.types import Array, Solve
from holod_jl.timestepping.forcing import Forcing

# A state has the rows (u, u′) for a wave and the one row (u,) for heat.
States: TypeAlias = Iterator[Array]

_FACTORS_KEPT = 4
# σ t_end for heat, and at least for waves: a short, smooth signal still has a faint tail of high
# frequencies, because it starts at time zero.
_HEAT_SHIFT, _SMALLEST_WAVE_SHIFT = 16, 45


@dataclass
class Counts:
    """The work done on a problem so far. `steps` is None if the stepper does not tell.

    `start` is that of the step that `TimeStepper.step` is taking, if it is taking one.
    """

    steps: int | None = None
    solves: int = 0
    start: float = math.inf

    def add_step(self) -> None:
        self.steps = (self.steps or 0) + 1


@dataclass(frozen=True)
class InitialValueProblem:
    """M u″ + C u′ + K u = f(t), or M u′ + K u = f(t) if `initial` has one row.

    A `TimeStepper` needs only `initial`, `times`, `load`, `apply` and `solve`.

    Attributes:
        system: M, C and K.
        loads, forcing: f(t) = loads · g(t), with a column of `loads` per signal in g.
        initial: the state at time zero.
        times: the increasing output times. The last is `t_end`.
        shift: σ, a rate in 1/time near the highest that matters in the solution.
    """

    system: System
    loads: Array
    forcing: Forcing
    initial: Array
    times: Array
    shift: float
    counts: Counts = field(default_factory=Counts, init=False)
    _factors: dict[Weights, Solve] = field(default_factory=dict, init=False, repr=False)

    @property
    def order(self) -> int:
        """2 for a wave, and 1 for heat."""
        return len(self.initial)

    @property
    def t_end(self) -> float:
        return float(self.times[-1])

    def at_times(self, times: Array) -> Self:
        """With other output times. It shares the `counts` and the factors."""
        other = copy(self)
        object.__setattr__(other, "times", times)
        return other

    def load(self, t: float) -> Array:
        """f(t). Where it jumps at an end of the present step, the limit from inside that step."""
        return self.loads @ self.forcing(np.array([t]), left=t > self.counts.start)[0]

    def apply(self, x: Array, mass: float = 0, damping: float = 0, stiffness: float = 0) -> Array:
        """(mass · M + damping · C + stiffness · K) x, for a vector or for columns."""
        return self.system.apply(Weights(mass, damping, stiffness), x)

    def solve(self, b: Array, mass: float = 0, damping: float = 0, stiffness: float = 0) -> Array:
        """(mass · M + damping · C + stiffness · K)⁻¹ b. The latest factorisations are kept."""
        return self.solve_weighted(b, Weights(mass, damping, stiffness))

    def solve_weighted(self, b: Array, weights: Weights) -> Array:
        """Likewise, for weights that may go on with those of memory terms."""
        solve = self._factors.pop(weights, None) or self.system.factor(weights)
        self._factors[weights] = solve
        if len(self._factors) > _FACTORS_KEPT:
            del self._factors[next(iter(self._factors))]
        self.counts.solves += b.size // len(b)
        return solve(b)

    @property
    def shifted(self) -> Weights:
        """The positive definite matrix K + σC + σ²M with its memory terms, or K + σM for heat."""
        return (
            at_shift(self.system.poles, self.shift)
            if self.order == 2
            else Weights(self.shift, 0, 1)
        )

    def norm(self, state: Array) -> float:
        """The energy norm, with a little mass added so that constants count."""
        square = state[0] @ self.apply(state[0], mass=self.t_end**-self.order, stiffness=1)
        if self.order == 2:
            square += state[1] @ self.apply(state[1], mass=1)
        return math.sqrt(max(square, 0))

    @cached_property
    def typical_norm(self) -> float:
        """The size that the solution will keep, in `norm`: the floor of relative tolerances.

        A wave keeps its peak. Heat forgets a short pulse's peak, and the roughness of u0.
        """
        gram = self.loads.T @ self.solve_weighted(self.loads, self.shifted)
        samples = self.forcing.samples
        sizes = np.sqrt(np.maximum(((samples @ gram) * samples).sum(axis=1), 0))
        if self.order == 2:
            return max(float(sizes.max()), self.norm(self.initial))
        u0, widths = self.initial[0], np.diff(self.forcing.edges) / self.t_end
        content = math.sqrt(max(u0 @ self.apply(u0, mass=1), 0) / self.t_end)
        return max(float(widths @ sizes.reshape(len(widths), -1).mean(axis=1)), content)


def choose_shift(system: System, forcing: Forcing, initial: Array, t_end: float) -> float:
    """σ: for a wave, it suits the faster of the signal and the initial data."""
    if len(initial) == 1:
        return _HEAT_SHIFT / t_end
    rows = initial[initial.any(axis=1)]
    squares = [x @ system.apply(STIFFNESS, x) / (x @ system.apply(MASS, x)) for x in rows]
    return wave_shift(math.sqrt(max([forcing.frequency**2, *squares])), t_end)


def wave_shift(frequency: float, t_end: float) -> float:
    """A few times the angular frequency, rounded so that like runs share a factor."""
    radians = max(3 * frequency * t_end, _SMALLEST_WAVE_SHIFT)
    return 2 ** (round(2 * math.log2(radians)) / 2) / t_end

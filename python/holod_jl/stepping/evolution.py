"""An initial value problem, and the choice of how to step it."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass
from typing import TypeAlias

import numpy as np

from holod_jl.stepping.forcing import Forcing
from holod_jl.stepping.system import MASS, STIFFNESS, System, Weights
from holod_jl.support.types import Array

# A state has the rows (u, u′) for a wave and the one row (u,) for heat.
States: TypeAlias = Iterator[Array]

_STEPS_AT_ONCE = 256
# σ t_end at least, for heat and for waves: a short, smooth signal still has a faint tail of high
# frequencies, because it starts at time zero.
_SMALLEST_SHIFT = {1: 16, 2: 45}


@dataclass(frozen=True)
class Evolution:
    """M u″ + C u′ + K u = loads · g(t), or M u′ + K u = loads · g(t) if `initial` has one row.

    `times` increase and end at the final time. `shift` is a frequency, in radians, near the
    highest that matters in the solution.
    """

    system: System
    loads: Array
    forcing: Forcing
    initial: Array
    times: Array
    shift: float

    @property
    def order(self) -> int:
        return len(self.initial)

    @property
    def t_end(self) -> float:
        return float(self.times[-1])

    @property
    def shifted(self) -> Weights:
        """The positive definite matrix K + σC + σ²M, or K + σM for heat."""
        return Weights(self.shift**self.order, self.shift * (self.order - 1), 1)

    def norm(self, state: Array) -> float:
        """The energy norm, with a little mass added so that constants count."""
        square = state[0] @ self.system.apply(Weights(self.t_end**-self.order, 0, 1), state[0])
        if self.order == 2:
            square += state[1] @ self.system.apply(MASS, state[1])
        return math.sqrt(max(square, 0))

    def typical_norm(self) -> float:
        """The size that the solution will have, in `norm`: the yardstick of relative tolerances."""
        gram = self.loads.T @ self.system.factor(self.shifted)(self.loads)
        forced = ((self.forcing.samples @ gram) * self.forcing.samples).sum(axis=1).max()
        return max(math.sqrt(max(forced, 0)), self.norm(self.initial))


@dataclass(frozen=True)
class Stepping:
    """`method` with the fixed step `dt`, or adaptive to `rtol` if `dt` is None.

    `reduce` allows other coordinates, with the relative error `tolerance`; None asks for rounding.
    """

    method: str
    dt: float | None
    rtol: float
    tolerance: float | None = None
    reduce: bool = True


def fixed_steps(
    t_end: float, dt: float, signals: Callable[[Array, Array], Array]
) -> Iterator[tuple[float, float, float, Array]]:
    """(start, length, end, signals(start, length)) of each step; the last is cut to fit.

    `signals` is called for many steps at once.
    """
    ratio = t_end / dt
    count = max(1, math.ceil(ratio * (1 - 1e-12)))
    for first in range(0, count, _STEPS_AT_ONCE):
        numbers = np.arange(first, min(first + _STEPS_AT_ONCE, count), dtype=float)
        starts, lengths, ends = numbers * dt, np.full(len(numbers), dt), (numbers + 1) * dt
        if numbers[-1] == count - 1:
            ends[-1] = t_end
            lengths[-1] = dt if count - ratio < 1e-12 * count else t_end - starts[-1]
        values = signals(starts, lengths)
        yield from zip(starts.tolist(), lengths.tolist(), ends.tolist(), values, strict=True)


def choose_shift(system: System, forcing: Forcing, initial: Array, t_end: float) -> float:
    """σ for the faster of the signal and the initial data."""
    frequency = forcing.frequency
    for row in initial if len(initial) == 2 else ():
        if row.any():
            ratio = row @ system.apply(STIFFNESS, row) / (row @ system.apply(MASS, row))
            frequency = max(frequency, math.sqrt(max(ratio, 0)))
    return signal_shift(frequency, t_end, len(initial))


def signal_shift(frequency: float, t_end: float, order: int) -> float:
    """A few times the frequency, rounded so that like runs share a factor."""
    radians = max(3 * frequency * t_end, _SMALLEST_SHIFT[order])
    return 2 ** (round(2 * math.log2(radians)) / 2) / t_end


def due(times: Array, done: int, end: float) -> Array:
    """The output times after the first `done` that a step up to `end` covers."""
    return times[done : np.searchsorted(times, end, side="right")]

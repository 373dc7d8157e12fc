"""The few relaxations by which leapfrog solves with a mass matrix D − S, for a diagonal D.

They leave the error e(D⁻¹ S) a in the solution a, for a polynomial e. Its zero at 0 lets
long waves keep their mass.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from holod_jl.fem.fine_operator import FineOperator
from holod_jl.problem.grid import QUADRATURES, Grid
from holod_jl.support.poles import Pole

COURANT = 0.98  # of the stability bound


def longest_step(poles: Sequence[Pole]) -> float:
    """That in which explicit steps still follow the fastest memory."""
    return min((1 / pole.rate for pole in poles if pole.rate), default=math.inf)


@dataclass(frozen=True)
class Relaxation:
    """The polynomial e(x) = x^(1 + plain) q(x)², for Chebyshev's q on the spectrum of D⁻¹S.

    A square never makes the mass too small, which could make a damped step unstable. Without
    `plain` relaxations and a `degree`, the mass stays lumped.
    """

    grid: Grid
    degree: int = 0
    plain: int = 2

    @classmethod
    def least(cls, grid: Grid, in_layers: bool) -> "Relaxation":
        """Matched layers would echo a lumped mass, and waves would grow in their corners."""
        return cls(grid, plain=max(grid.ndim - 1, 1) if in_layers else 0)

    @property
    def radius(self) -> float:
        """The end of that spectrum."""
        return 1 - ((1 + 2 * QUADRATURES[self.grid.quadrature]) / 3) ** self.grid.ndim

    @property
    def roots(self) -> list[float]:
        """One for each relaxation after the first, in Leja's order, which keeps rounding small."""
        angles = np.pi * (np.arange(self.degree) + 0.5) / max(self.degree, 1)
        left = (self.radius * (1 + np.cos(angles)) / 2).tolist()
        ordered: list[float] = []
        while left:
            ordered.append(max(left, key=lambda x: math.prod(abs(x - y) for y in ordered)))
            left.remove(ordered[-1])
        return [0.0] * self.plain + 2 * ordered if self.radius else []

    @property
    def error(self) -> float:
        """The largest e(x) / x: the share of the error of lumping that may be left."""
        if not self.radius:
            return 0.0
        return (
            self.radius**self.plain / math.cosh(self.degree * math.acosh(2 / self.radius - 1)) ** 2
        )

    def stable_step(self, fine: FineOperator, in_layers: bool = True) -> float:
        """For the whole grid, or for a part of it that does not lie `in_layers`."""
        x = np.linspace(0, self.radius, 200)
        error = x * np.prod([(x - root) / (1 - root) for root in self.roots], axis=0)
        stable = 2 * COURANT / math.sqrt(fine.lumped_eigenvalue * np.max((1 - error) / (1 - x)))
        stable = min(stable, longest_step(fine.poles))
        if (stretch := fine.stretch) is None or not in_layers:
            return stable
        # The layers' explicit damping γ needs  (ω dt)² + 2 γ dt ≤ 4.  It goes with the excess of
        # mass, which the relaxations also leave unstretched.
        shares = stretch.twist + 2 * self.grid.ndim * error.max()
        ratio = shares * stretch.sigma * stable / 4
        return float(stable / (ratio + math.hypot(1, ratio)))

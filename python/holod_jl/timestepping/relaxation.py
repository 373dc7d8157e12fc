"""The few relaxations by which leapfrog solves with a mass matrix D − S, for a diagonal D.

They leave the error e(D⁻¹ S) a in the solution a, for a polynomial e. Its zero at 0 lets
long waves keep their mass.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from holod_jl.fem.fine_operator import FineOperator
from holod_jl.problem.grid import QUADRATURES, Grid
from holod_jl.problem.medium import Medium
from holod_jl.problem.stretch import Stretch
from holod_jl.support.poles import Pole
from holod_jl.support.types import Array

COURANT = 0.98  # of the stability bound
# Among which the fastest wave in a corner is sought, along each axis.
_SECOND_DIFFERENCES = np.linspace(0, 4, 13)
_STIFFNESSES = 0.25, 0.5, 1.0
_THIN_LAYER = 12  # cells
_FLAT_CELL = 1.05  # its longest side over its shortest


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
    def least(cls, medium: Medium, patched: bool = True) -> "Relaxation":
        """The cheapest for the medium, if its matched layers are `patched`.

        Patches would echo a lumped mass, and waves would grow in their corners. In 3D they do so
        even after two relaxations, unless the layers are thick and the axes alike.
        """
        grid = medium.grid
        if not (patched and (stretch := medium.stretch)):
            return cls(grid, plain=0)
        if grid.ndim < 3 or grid.quadrature == "lumped":
            return cls(grid, plain=1)
        thin = min(stretch.cells[axis][side] for axis, side in stretch.faces) < _THIN_LAYER
        flat = max(grid.spacing) > _FLAT_CELL * min(grid.spacing)
        tensor = bool(medium.physics.entry) and not medium.physics.value_shape
        return cls(grid, plain=4 if thin or flat or tensor else 2)

    def of_degree(self, degree: int = 0) -> "Relaxation":
        """With at least the usual plain relaxations."""
        return Relaxation(self.grid, degree, max(self.plain, Relaxation.plain))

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

    def stiffening(self, stretch: Stretch) -> int:
        """The factor of a layer's `Integral.stiffening` in the start: the power of x in e(x).

        In a blended solid, the damping of the twisted modes is enough.
        """
        needed = self.roots and (self.grid.quadrature == "exact" or not stretch.twist)
        return self.plain + 1 if needed else 0

    def stable_step(self, fine: FineOperator, in_layers: bool = True) -> float:
        """For the whole grid, or for a part of it that does not lie `in_layers`."""
        gain = self._gain(np.linspace(0, self.radius, 200)).max()
        whole = gain * fine.lumped_eigenvalue
        stable = min(_stable(whole), longest_step(fine.poles))
        if not (in_layers and (stretch := fine.stretch)):
            return stable
        if stretch.twist:
            twisted = whole if self.stiffening(stretch) else gain * fine.twisted_eigenvalue
            return min(stable, _stable(twisted, stretch.twist * stretch.sigma))
        in_corner = self._in_corner(stretch.at(-2 / stable))
        return min(stable, _stable(in_corner * fine.lumped_eigenvalue))

    def _gain(self, x: Array) -> Array:
        """Of the relaxed M⁻¹ over D⁻¹, at some eigenvalues of D⁻¹ S."""
        error = x * np.prod([(x - root) / (1 - root) for root in self.roots], axis=0)
        return np.asarray((1 - error) / (1 - x))

    def _in_corner(self, factor: float) -> float:
        """A fluid's largest eigenvalue if a `factor` stretches all axes, over that of D⁻¹ K.

        For a wave that changes its sign with each step, the stretch is below one. It turns the
        second difference λ into λ / (factor² (1 − λ / 4) + λ / 4).
        """
        plain = np.array(list(itertools.product(_SECOND_DIFFERENCES, repeat=self.grid.ndim)))
        stiffnesses = np.array(list(itertools.product(_STIFFNESSES, repeat=self.grid.ndim)))
        stretched = plain / (factor**2 * (1 - plain / 4) + plain / 4)
        masses = 1 - plain * (1 - QUADRATURES[self.grid.quadrature]) / 6
        mass = masses.prod(axis=1)
        before, after = (mass * (stiffnesses @ (own / masses).T) for own in (plain, stretched))
        return float(np.max(self._gain(1 - mass) * after / before.max(axis=1, keepdims=True)))


def _stable(eigenvalue: float, damping: float = 0.0) -> float:
    """A mode whose damping γ is explicit needs  (ω dt)² + 2 γ dt ≤ 4."""
    return float(4 * COURANT / (damping + math.sqrt(damping**2 + 4 * eigenvalue)))

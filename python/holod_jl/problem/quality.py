"""A quality factor that is constant in a band, from a few mechanisms of relaxation.

The lossy quantity is its unrelaxed value times  1 ± Σ Y_l ω_l / (s + ω_l)  (Emmerich and Korn,
1987). In a fluid it is m, the compressibility, with the plus. In a solid it is the stiffness.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, Self

import numpy as np

from holod_jl.physics import ElasticPhysics, Physics
from holod_jl.problem.cell_data import cell_values
from holod_jl.problem.grid import Grid
from holod_jl.support import checks
from holod_jl.support.labelled import Cellwise, Labelled
from holod_jl.support.types import Array, Mask

_LOWEST = 3.0  # Q
_WIDEST = 1e4  # band, as a ratio
_NARROWEST = 4.0  # that is fitted; mechanisms that lie closer would cancel each other
_PER_DECADE = 2  # mechanisms
_OVERHANG = 1.6  # by which the outer ω_l lie beyond the band
_LOSSES = np.linspace(0, 1 / _LOWEST, 200)  # the 1 / Q that are fitted
_FREQUENCIES = 64
_GAIN = 0.05  # of the shear's loss, by which compression may gain, as with Qp = 9 Qs / 4


@dataclass(frozen=True, eq=False)
class ConstantQ:
    """The medium's own values give the phase speed at the reference `frequency`.

    Attributes:
        values: Q per cell, or that of P waves and that of S waves.
        band: the lowest and the highest frequency.
        solid: whether the stiffness relaxes, and not m.
    """

    values: tuple[Array, ...]
    frequency: float
    band: tuple[float, float]
    solid: bool

    @classmethod
    def checked(
        cls, given: dict[str, Any], frequency: Any, band: Any, grid: Grid, void: Mask | None
    ) -> Self:
        """`given` has the "quality", and in a solid the "shear_quality", which may be None."""
        if given["quality"] is None or frequency is None:
            raise ValueError("quality_band needs a quality and its reference_frequency")
        ends = checks.real_array("quality_band", band)
        if ends.shape != (2,) or not 0 < ends[0] < ends[1] <= _WIDEST * ends[0]:
            raise ValueError(
                "quality_band must be two positive, rising frequencies (low, high), at most four "
                f"decades apart; got {checks.quote(band)}"
            )
        values = []
        for name, own in given.items():
            if own is not None:
                values.append(cell_values(name, own, grid, void=void))
                what = f"at least {_LOWEST:g} with a quality_band"
                checks.require_all(name, values[-1], values[-1] >= _LOWEST, what)
        return cls(
            values=tuple(values),
            frequency=checks.positive("reference_frequency", frequency),
            band=(float(ends[0]), float(ends[1])),
            solid="shear_quality" in given,
        )

    def check_passive(
        self, physics: ElasticPhysics, stiffness: Cellwise, void: Mask | None
    ) -> None:
        """Refuse a Qp and a Qs with which compression would give energy."""
        if len(self.values) == 1:
            return
        if not physics.isotropic:
            raise ValueError("an anisotropic solid takes one quality; leave shear_quality out")
        passive = (1 - _GAIN) * self.values[0] <= self._lossless_compression(physics, stiffness)
        what = (
            f"at most (vp / vs)² / {2 - 2 / physics.ndim:.3g} times the shear_quality, or "
            "compression would gain energy"
        )
        valid = passive if void is None else passive | void
        checks.require_all("quality", self.values[0], valid, what)

    def made_passive(self, physics: Physics, stiffness: Cellwise) -> Self:
        """With a lower Qp where compression would give energy, as in a smoothed layer."""
        if len(self.values) == 1:
            return self
        p, s = self.values
        most = self._lossless_compression(physics, stiffness)
        return replace(self, values=(np.where((1 - _GAIN) * p <= most, p, most), s))

    def _lossless_compression(self, physics: Physics, stiffness: Cellwise) -> Array:
        """The Qp per cell with which only shear loses energy."""
        p, s = (physics.modulus(stiffness, 0, i) for i in (0, 1))
        return self.values[1] * p / ((2 - 2 / physics.ndim) * s)

    def mapped(self, change: Callable[[Array], Array]) -> Self:
        """With a function of each array."""
        return replace(self, values=tuple(map(change, self.values)))

    @cached_property
    def _omegas(self) -> Array:
        """Those at which Q is fitted."""
        low, high = self.band
        reach = math.sqrt(max(high / low, _NARROWEST))
        return 2 * np.pi * math.sqrt(low * high) * np.geomspace(1 / reach, reach, _FREQUENCIES)

    @cached_property
    def rates(self) -> list[float]:
        """The ω_l."""
        low, high = self._omegas[[0, -1]]
        count = 1 + math.ceil(_PER_DECADE * math.log10(high / low) - 1e-9)
        return np.geomspace(low / _OVERHANG, high * _OVERHANG, count).tolist()

    @cached_property
    def _fits(self) -> Array:
        """Q Y_l by least squares, with a row for each of `_LOSSES`."""
        responses = np.divide(self.rates, np.add.outer(1j * self._omegas, self.rates))
        sign = -1 if self.solid else 1
        equations = -responses.imag - sign * _LOSSES[:, None, None] * responses.real
        return np.linalg.pinv(equations).sum(axis=2)

    def strengths(self, mechanism: int) -> list[Array]:
        """Y_l per cell, for each of the `values`."""
        fits = self._fits[:, mechanism]
        return [np.interp(1 / own, _LOSSES, fits) / own for own in self.values]

    @cached_property
    def unrelaxed(self) -> list[Array]:
        """Likewise the unrelaxed value over that which the medium states."""
        sign = -1 if self.solid else 1
        responses = np.divide(self.rates, np.add(2j * np.pi * self.frequency, self.rates))
        moduli = 1 + sign * _LOSSES * (self._fits @ responses)
        factors = (moduli ** (sign / 2)).real ** (-2 * sign)
        return [np.interp(1 / own, _LOSSES, factors) for own in self.values]


def scaled(stiffness: Cellwise, factors: list[Array]) -> Cellwise:
    """A solid's entries times one factor per cell, or with one for λ + 2μ and one for μ."""
    if isinstance(stiffness, Labelled):
        pairs, labels = np.unique(stiffness.labels + 1j * factors[0], return_inverse=True)
        table = stiffness.table[pairs.real.astype(int)] * pairs.imag[:, None]
        return Labelled(labels.reshape(stiffness.labels.shape), table)
    found = stiffness * factors[0][..., None]
    if len(factors) == 2:
        excess = (factors[0] - factors[1]) * stiffness[..., 1]
        found += np.multiply.outer(excess, [2, -1])
    return found


def by_unscaled(derivatives: Array, factors: list[Array]) -> Array:
    """From derivatives by the `scaled` entries to those by the given ones."""
    found = derivatives * factors[0][..., None]
    if len(factors) == 2:
        found[..., 1] += (factors[0] - factors[1]) * (derivatives @ [2, -1])
    return found

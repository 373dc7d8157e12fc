"""The fine grid's own error in a wave, from the shift of its phase over the time that it travels.

That shift is (kh)² / 24 per radian, or (kh)⁴ / 480 with the blended rule. With any rule, a point
source's amplitude is off by about (kh)² / 12. In a solid, a slanted shear wave also changes the
volume within each cell, which adds a shift of second order in proportion to (λ + μ) / μ.
"""

import math
from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from holod_jl.accuracy.signals import Spectrum
from holod_jl.problem.grid import QUADRATURES, thick_axes
from holod_jl.problem.medium import Medium
from holod_jl.results.solution import Solution
from holod_jl.support.accuracy import TOLERATED, percent, warn
from holod_jl.support.types import Array
from holod_jl.timestepping.forcing import Forcing

_POINTS = 4096  # at which the medium is sampled
_REFINEMENTS = 1, 1.5, 2, 3, 4, 6, 10, 30, 100
_FEWEST_SAMPLES = 16  # of traces that show when a wave arrives


@dataclass(frozen=True)
class Paths:
    """The ways from some point sources to the receivers, or without them, the whole medium.

    Attributes:
        speeds: of the fastest long wave there, along each axis.
        ratio: of those to the speed of shear waves, or one for a scalar.
        direct: the root mean square time on the straight ways, weighted by the energy on each.
        alignment: the shift of the phase on those ways, over that along the worst axis.
    """

    medium: Medium
    speeds: Array
    ratio: float
    direct: float = 0.0
    alignment: float = 1.0

    @classmethod
    def of(cls, medium: Medium, sources: Array | None, receivers: Array) -> Self:
        grid = medium.grid
        rng = np.random.default_rng(0)
        if sources is None or not len(receivers):
            points = grid.origin + rng.random((_POINTS, grid.ndim)) * grid.size
            speeds = speeds_at(medium, points)
            return cls(medium=medium, speeds=speeds, ratio=_speed_ratio(medium, points))
        starts = rng.choice(sources, _POINTS)
        ways = rng.choice(receivers, _POINTS) - starts
        for axis in medium.periodic:  # the shorter way round
            ways[:, axis] -= grid.size[axis] * np.round(ways[:, axis] / grid.size[axis])
        points = starts + rng.random((_POINTS, 1)) * ways
        speeds = speeds_at(medium, points)
        ratio = _speed_ratio(medium, points)
        lengths = np.maximum(np.linalg.norm(ways, axis=1), min(grid.spacing))
        energies = lengths ** (1 - grid.ndim)
        squares = (ways / speeds) ** 2  # of the time along each axis
        times = squares.sum(axis=1)
        if not times.any():
            return cls(medium=medium, speeds=speeds, ratio=ratio)
        thick = thick_axes(grid)
        by_axis = (grid.spacing / speeds)[thick] ** 2
        shifts = (squares[:, thick] / np.where(times, times, 1)[:, None]) ** 2 @ by_axis
        shifts /= by_axis.max()
        return cls(
            medium=medium,
            speeds=speeds,
            ratio=ratio,
            direct=math.sqrt(np.average(times, weights=energies)),
            alignment=math.sqrt(np.average(shifts**2, weights=energies * times)),
        )

    def travel_time(self, run: Solution, forcing: Forcing | None) -> float:
        """That from the signal, or from time zero, to what the run recorded."""
        t_end = run.final.t
        sent, spread = (0.0, 0.0) if forcing is None else signal_moments(forcing)
        order = np.argsort(run.times)
        if len(order) >= _FEWEST_SAMPLES and run.traces.any():
            arrived, width = _moments(run.times[order], run.traces[order].reshape(len(order), -1))
            return math.sqrt(max((arrived - sent) ** 2 + width - spread, self.direct**2))
        crossing = max(self.medium.grid.size / self.speeds) if self.medium.absorbs else math.inf
        return min(t_end - sent, self.ratio * crossing)

    def error(self, spectrum: Spectrum, time: float, quadrature: str | None = None) -> float:
        """After a wave has travelled for this time; by default with the grid's own quadrature."""
        omega = 2 * np.pi * spectrum.frequencies
        kh = np.minimum(omega * self._cell_time, np.pi)
        quadrature = quadrature or self.medium.grid.quadrature
        phase = omega * time * (kh**4 / 480 if quadrature == "blended" else kh**2 / 24)
        straight = (self.direct / time) ** 2 if time > self.direct else 1.0
        phase *= 1 + straight * (self.alignment - 1)
        if self.medium.physics.value_shape:
            share = QUADRATURES[quadrature]
            slanted = 0.5 - share + (1 + 2 * share) * (self.ratio**2 - 1) / 4
            phase = np.maximum(phase, omega * time * abs(slanted) * kh**2 / 24)
        amplitude = spectrum.pointed * kh**2 / 12
        return math.sqrt(spectrum.power @ np.minimum(phase**2 + amplitude**2, 2))

    @property
    def _cell_time(self) -> float:
        """The longest that a wave takes across a cell."""
        grid = self.medium.grid
        return self.ratio * float((grid.spacing / self.speeds)[thick_axes(grid)].max())

    def check(
        self, spectrum: Spectrum, time: float, weight: float = 1.0, allowed: float = TOLERATED
    ) -> bool:
        """Warn of the error of a wave that has this `weight` in a result; False if it does."""
        error = weight * self.error(spectrum, time)
        if error <= allowed:
            return True
        own = self.medium.grid.quadrature
        best = own if self.medium.physics.value_shape else "blended"
        for factor in _REFINEMENTS:
            finer = replace(self, speeds=factor * self.speeds)  # as if the cells were smaller
            if weight * finer.error(spectrum, time, best) <= TOLERATED:
                break
        remedies = ["give the Grid quadrature='blended'"] * (own != best)
        remedies += [f"use {factor:g} times as many cells per axis"] * (factor > 1)
        remedy = " and ".join(remedies)
        cells = 1 / (self._cell_time * spectrum.highest)
        cause = f"the shortest wavelength has {cells:.2g} cells"
        if spectrum.has_tail:
            cause = "the signal jumps or starts suddenly, so that it has waves of all lengths"
            remedy = f"let the signal rise smoothly from zero, or {remedy}"
        warn(
            f"the grid's dispersion may cause an error of {percent(error)}: {cause}, and the wave "
            f"travels for a time of {time:.3g}. {remedy[0].upper()}{remedy[1:]}"
        )
        return False


def speeds_at(medium: Medium, points: Array) -> Array:
    """Along each axis, in the solid at these points: a mixture can be slower than its parts."""
    cells = _solid_cells_at(medium, points)
    coefficient = medium.coefficient[cells]
    moduli = [medium.physics.modulus(coefficient, axis) for axis in range(medium.grid.ndim)]
    return np.sqrt(np.exp(np.log(moduli).mean(axis=1)) / medium.density[cells].mean())


def _speed_ratio(medium: Medium, points: Array) -> float:
    """The typical one of pressure waves to shear waves there."""
    physics = medium.physics
    if not physics.value_shape:
        return 1.0
    coefficient = medium.coefficient[_solid_cells_at(medium, points)]
    ratios = physics.modulus(coefficient, 0) / physics.modulus(coefficient, 0, 1)
    return max(1.0, math.exp(np.log(ratios).mean() / 2))


def _solid_cells_at(medium: Medium, points: Array) -> tuple[Array, ...]:
    grid = medium.grid
    places = np.clip((points - grid.origin) // grid.spacing, 0, np.subtract(grid.cells, 1))
    cells = tuple(places.astype(int).T)
    if medium.void is not None and not medium.void[cells].all():
        cells = tuple(own[~medium.void[cells]] for own in cells)
    return cells


def signal_moments(forcing: Forcing) -> tuple[float, float]:
    """The mean and the variance of the times at which the signals change."""
    times = np.linspace(0, forcing.edges[-1], 2 * len(forcing.edges))
    return _moments(times, np.vstack([0 * forcing(times[:1]), forcing(times[1:])]))


def _moments(times: Array, values: Array) -> tuple[float, float]:
    """The mean and the variance of the times at which some columns change."""
    weights = (np.diff(values / (abs(values).max(initial=0) or 1), axis=0) ** 2).sum(axis=1)
    if not weights.any():
        return 0.0, 0.0
    middles = (times[1:] + times[:-1]) / 2
    mean = float(np.average(middles, weights=weights))
    return mean, float(np.average((middles - mean) ** 2, weights=weights))

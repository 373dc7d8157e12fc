"""How short a wave a space can carry."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from holod_jl.problem.medium import Medium
from holod_jl.support.types import Array

UNKNOWNS_PER_WAVELENGTH = 2.5  # that a reduced space needs; see docs/parameters.md
_CROSSINGS = 2  # of the domain, after which a wave has left through an absorbing face
_PHASE_ERROR = 0.02  # per radian, at two unknowns per wavelength
_TYPICAL, _STEEPNESS = 0.8, 7  # where in a band its errors hold, and their power of the frequency
_PERIODS = 12  # of the peak frequency, for which `needed` keeps traces within a few percent


@dataclass(frozen=True)
class Band:
    """The waves for which a space was built to a `tolerance`.

    Attributes:
        frequency: the highest.
        asked: whether the user named it; if not, the space was built for static problems.
        at_once, drift: their error is about at_once + drift · time.
    """

    frequency: float
    asked: bool
    tolerance: float
    at_once: float
    drift: float

    def error(self, frequencies: Array, time: float) -> Array:
        """Of waves with these frequencies, after they have travelled for this time."""
        growth = (frequencies / (_TYPICAL * self.frequency)) ** _STEEPNESS
        at_once, drift = self.at_once * np.maximum(growth, 0.3), self.drift * np.maximum(growth, 1)
        return np.minimum(at_once + drift * time, 1)


@dataclass(frozen=True)
class Resolution:
    """The unknowns of a space, seen as evenly spread points. The warnings of a solve rest on it.

    Attributes:
        medium: that of the space.
        spacing: the distance between unknowns along each axis.
        needed: the unknowns that the shortest wavelength needs.
        order: the power of that count by which the phase error falls.
        remedy: what there must be more of.
        band: what a space that was built to a tolerance knows of its errors.

    >>> hl.FineSpace(hl.Medium(hl.Grid(4), 9.0)).resolution.spacing
    (0.25,)
    """

    medium: Medium
    spacing: tuple[float, ...]
    needed: float
    order: float
    remedy: str
    band: Band | None = None

    def needed_for(self, periods: float) -> float:
        """`needed` for a wave that travels this many periods, since phase errors add up.

        Args:
            periods: of the peak frequency.
        """
        return self.needed * max(1.0, periods / _PERIODS) ** (1 / self.order)

    def travel_time(self, t_end: float) -> float:
        """How long a wave stays in the domain during a run.

        Args:
            t_end: the run's length.
        """
        crossing = max(self.medium.grid.size) / self.speed
        return min(t_end, _CROSSINGS * crossing) if self.medium.absorbs else t_end

    def phase_error(self, omega: Array, t_end: float) -> Array:
        """Roughly by how many radians waves of these angular frequencies go astray in a run.

        Args:
            omega, t_end: those frequencies, and the run's length.
        """
        crowding = omega * max(self.spacing) / (np.pi * self.speed)  # 1 at two unknowns per wave
        return _PHASE_ERROR * omega * self.travel_time(t_end) * crowding**self.order

    @cached_property
    def speed(self) -> float:
        """The low end of the speeds that a wave sees, which average out detail below its length.

        A fine mixture can be slower than any of its materials. One interface cannot, although the
        average across it is, so narrow dips are filled up to the speed of the materials there.
        """
        from scipy import ndimage

        medium = self.medium
        window = np.ceil(2 * np.divide(self.spacing, medium.grid.spacing)).astype(int)
        velocity = medium.velocity
        coefficient = np.exp(ndimage.uniform_filter(np.log(medium.density * velocity**2), window))
        averaged = np.sqrt(coefficient / ndimage.uniform_filter(medium.density, window))
        slowest = ndimage.minimum_filter(velocity, window)
        if (averaged < slowest * (1 - 1e-9)).any():
            filled = np.minimum(ndimage.grey_closing(averaged, 2 * window + 1), slowest)
            averaged = np.maximum(averaged, filled)
        return float(np.percentile(averaged, 2))

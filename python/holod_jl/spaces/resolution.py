"""How short a wave a space can carry."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from holod_jl.problem.medium import Medium

UNKNOWNS_PER_WAVELENGTH = 2.5  # that a reduced space needs; see docs/parameters.md
_SLOW_PERCENTILE = 2


@dataclass(frozen=True)
class Resolution:
    """The unknowns of a space, seen as evenly spread points. A warning's advice rests on it.

    Attributes:
        medium: that of the space.
        spacing: the distance between unknowns along each axis.
        remedy: what to do about an error that is too large, as in "Use more elements".
        max_frequency: the highest for which the space was built, if there is one.

    >>> hl.FineSpace(hl.Medium(hl.Grid(4), 9.0)).resolution.spacing
    (0.25,)
    """

    medium: Medium
    spacing: tuple[float, ...]
    remedy: str
    max_frequency: float | None = None

    @property
    def frequency(self) -> float:
        """The highest that the space carries."""
        return self.max_frequency or self.speed / (UNKNOWNS_PER_WAVELENGTH * max(self.spacing))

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
        return float(np.percentile(averaged, _SLOW_PERCENTILE))

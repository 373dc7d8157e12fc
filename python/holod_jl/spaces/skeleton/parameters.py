"""From a frequency and a tolerance to the thresholds of a skeleton space.

The series of an element converges like ρᵏ, for ρ = (2H / ((p + 1) λ))² and the shortest wavelength
λ. The tolerance bounds ρ, and so H / (p + 1). The constants are fitted to the errors on the media
of benchmarks/tolerance.py, which checks them.
"""

import math
from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from holod_jl.problem.medium import Medium
from holod_jl.spaces.condensation.elements import CoarseElements
from holod_jl.spaces.condensation.mesh import CoarseMesh
from holod_jl.spaces.resolution import Resolution
from holod_jl.spaces.skeleton import sizing
from holod_jl.spaces.speeds import axis_ratios
from holod_jl.support import checks
from holod_jl.support.types import Array

CROSSINGS = 3  # of the domain: the run for which the tolerance holds
LOOSEST = 0.3
_USUAL = 1e-2  # the tolerance at which the power laws below are anchored
_UNTRUNCATED = 1e-7  # a tolerance below which rounding would decide what is kept


class _PowerLaw(NamedTuple):
    """`usual` · (tolerance / 1e-2)^`power`, for tolerances that are clipped to a range."""

    usual: float
    power: float
    lowest: float = _UNTRUNCATED
    highest: float = LOOSEST

    def __call__(self, tolerance: float) -> float:
        return self.usual * (min(max(tolerance, self.lowest), self.highest) / _USUAL) ** self.power


_REACH = _PowerLaw(usual=0.315, power=0.1, lowest=1e-5, highest=0.03)  # H / ((p + 1) λ)
_SLOW_GROWTH = _PowerLaw(usual=0.3, power=0.2, lowest=1e-5, highest=_USUAL)
_REMAINDER = _PowerLaw(usual=18, power=-0.25)
# Tighter tolerances have smaller elements, in which a loss of energy shows less in traces.
_VISIBLE_LOSS = _PowerLaw(usual=_USUAL, power=0.87)
_WAVE_SHARE = 0.4  # of that loss, for a wave
_NEAR_FIELD_SHARE = 4
_STATIC_SHARE = 0.55  # of the tolerance
_DRIFT_SHARE = 0.32  # of the loss whose square, summed over the periods, is the tolerance
_SHIFT = 0.3  # the frequency about which the series are expanded, over the highest
_SAMPLING_RATE = 1.1  # likewise
_STATIC_WAVELENGTH = 4  # in elements
_MOST_WAVE_MODES = 256
_MOST_STATIC_MODES = 16
_MOST_SOURCE_LAYERS = 8


@dataclass(frozen=True)
class Parameters(CoarseElements):
    """`speed` is the low end of the speeds on the scale of an element. `frequency` is
    `max_frequency`, or without one, that of a wave four elements long. The tolerance holds for runs
    of up to `duration`. `thresholds` are the shares of a wave's and a near field's energy norm that
    each entity may lose."""

    max_frequency: float | None
    tolerance: float
    speed: float
    frequency: float
    duration: float
    thresholds: tuple[float, float]
    coarse_given: bool = False  # if not, an update may choose other elements

    @classmethod
    def checked(cls, medium: Medium, max_frequency: Any, tolerance: Any, coarse: Any) -> Self:
        if medium.physics.value_shape:
            raise ValueError(
                "SkeletonSpace cannot take an ElasticMedium. Use SnapshotSpace for waves, and "
                "MultiscaleSpace or FineSpace for steady loads"
            )
        if medium.periodic:
            raise ValueError(
                "SkeletonSpace cannot take periodic faces. Use SnapshotSpace for waves, and "
                "MultiscaleSpace or FineSpace for heat and steady problems"
            )
        grid = medium.grid
        tolerance = checks.finite("tolerance", tolerance)
        if not 0 <= tolerance <= LOOSEST:
            raise ValueError(
                f"tolerance is a relative error between 0 and {LOOSEST}, such as 1e-2 for one "
                f"percent; got {tolerance:g}"
            )
        if max(grid.cells) < 2:
            raise ValueError("a medium of one cell has nothing to condense; use FineSpace")
        if max_frequency is not None:
            max_frequency = checks.positive("max_frequency", max_frequency)
        given = None if coarse is None else sizing.checked_counts(grid, coarse)
        if max_frequency is None:
            chosen = sizing.static_sizing(medium, tolerance, given)
        else:
            chosen = sizing.wave_sizing(medium, max_frequency, _REACH(tolerance), given)
        width = sizing.widest(grid, chosen.counts)
        eigenvalue = (math.pi * (chosen.degree + 1) * chosen.speed / width) ** 2
        duration = CROSSINGS * max(grid.size) / chosen.speed
        return cls(
            mesh=CoarseMesh.of(medium, chosen.counts),
            degree=chosen.degree,
            enrichment=1,
            mass_scale=4.0 ** round(math.log(eigenvalue, 4)),
            shift=(_SHIFT * 2 * math.pi * (max_frequency or 0)) ** 2,
            max_frequency=max_frequency,
            tolerance=tolerance,
            speed=chosen.speed,
            frequency=max_frequency or chosen.speed / (_STATIC_WAVELENGTH * width),
            duration=duration,
            thresholds=_thresholds(tolerance, max_frequency and max_frequency * duration),
            coarse_given=coarse is not None,
        )

    @property
    def weighted(self) -> bool:
        return self.max_frequency is not None

    @property
    def sampling_rate(self) -> float:
        """σ in `sampling`."""
        return _SAMPLING_RATE * 2 * math.pi * self.frequency

    @property
    def truncated(self) -> bool:
        return self.tolerance > _UNTRUNCATED

    @property
    def growth_rate(self) -> float:
        """r in `inner`, at the highest frequency."""
        return (self.shift + (2 * math.pi * self.frequency) ** 2) / self.mass_scale

    @property
    def allowed_remainder(self) -> float:
        """The energy of the series' first neglected term, over what the components may lose."""
        return _REMAINDER(self.tolerance) ** 2

    @property
    def slow_growth(self) -> float:
        """The ρ of `inner` from which a mode is kept."""
        return _SLOW_GROWTH(self.tolerance)

    @property
    def most_modes(self) -> int:
        return _MOST_WAVE_MODES if self.max_frequency else _MOST_STATIC_MODES

    def resolution(self, medium: Medium) -> Resolution:
        return Resolution(
            medium=medium,
            spacing=tuple(np.multiply(self.mesh.largest, medium.grid.spacing) / (self.degree + 2)),
            remedy="Build the space with a lower tolerance, or smaller elements (coarse=)",
            max_frequency=self.max_frequency,
        )


def _thresholds(tolerance: float, periods: float | None) -> tuple[float, float]:
    tolerance = max(tolerance, _UNTRUNCATED)
    if periods is None:
        return _STATIC_SHARE * tolerance, _STATIC_SHARE * tolerance
    visible = _VISIBLE_LOSS(tolerance)
    # The phase drifts by the square of the loss in each period.
    wave = min(_WAVE_SHARE * visible, _DRIFT_SHARE * math.sqrt(tolerance / periods))
    return wave, _NEAR_FIELD_SHARE * visible


def source_layers(medium: Medium, parameters: Parameters) -> Array:
    """The elements, along each axis, between a source and the end of its own functions.

    That is the same distance each way, in the metric of the coefficient, so that the field there is
    smooth on the scale of an element.
    """
    widths = np.divide(medium.grid.size, parameters.mesh.counts) / axis_ratios(medium)
    least = 0.5 if parameters.max_frequency or parameters.tolerance >= _USUAL else 1.0
    return np.minimum(least * widths.max() / widths, _MOST_SOURCE_LAYERS)

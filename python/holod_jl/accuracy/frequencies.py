"""The checks of an oscillation at given frequencies, which need no solve."""

import math

import numpy as np

from holod_jl.accuracy.dispersion import Paths
from holod_jl.accuracy.echoes import check_echoes
from holod_jl.accuracy.signals import Spectrum
from holod_jl.problem.medium import Medium
from holod_jl.spaces.outline import Outline
from holod_jl.support.accuracy import TOLERATED, and_others, percent, warn
from holod_jl.support.types import ROUNDING, Array

# The least and the greatest relative distance that counts as being on a resonance.
_ON_A_RESONANCE = 1e-6, 1e-2
_BEYOND_THE_BAND = 1.2  # a ratio of frequencies, at which Q is about 5% too high


def _line(frequency: float) -> Spectrum:
    return Spectrum(frequencies=np.full(2, frequency), power=np.full(2, 0.5))


def check_band(space: Outline, highest: float) -> None:
    if not space.complete and highest > (1 + ROUNDING) * (band := space.resolution.frequency):
        rebuild = f"Build it with a max_frequency above {highest:.4g}"
        warn(
            f"the frequency {highest:.4g} is above {band:.4g}, the highest that this space holds. "
            f"{rebuild if space.resolution.max_frequency else space.resolution.remedy}, or use "
            "FineSpace"
        )


def check_quality_band(medium: Medium, lowest: float, highest: float) -> None:
    """Warn if some frequencies lie outside the band of a constant Q."""
    if (losses := medium.constant_q) is None:
        return
    low, high = losses.band
    if lowest < low / _BEYOND_THE_BAND or highest > high * _BEYOND_THE_BAND:
        warn(
            f"the frequency {lowest if lowest < low else highest:.3g} lies outside "
            f"quality_band=({low:g}, {high:g}), where Q is higher than was asked. Widen the band"
        )


def grid_shift(medium: Medium, frequency: float) -> float:
    """About the relative error that the fine grid gives a mode of this frequency."""
    paths = Paths.of(medium, None, np.zeros((0, medium.grid.ndim)))
    return paths.error(_line(frequency), 1 / (2 * math.pi * frequency)) if frequency else 0.0


def check_modes(medium: Medium, highest: float) -> None:
    if (shift := grid_shift(medium, highest)) > TOLERATED:
        warn(
            f"the grid's dispersion may cause an error of {percent(shift)} in the frequency "
            f"{highest:.4g}. Use {math.sqrt(shift / TOLERATED) * 2:.2g} times as many cells per "
            "axis, or ask for fewer modes"
        )


def check_oscillation(
    medium: Medium, frequencies: Array, sources: Array | None, receivers: Array
) -> None:
    """Warn of echoes and dispersion, on the ways from any point `sources`."""
    check_echoes(medium, _line(frequencies.min()), [(sources, receivers)], math.inf)
    check_quality_band(medium, frequencies.min(), frequencies.max())
    paths = Paths.of(medium, sources, receivers)
    crossing = float(np.max(medium.grid.size / paths.speeds))
    paths.check(_line(frequencies.max()), paths.direct or crossing / 2)


def check_resonances(medium: Medium, frequencies: Array, distances: Array) -> None:
    """Warn if one's relative distance to a resonance is within the grid's own shift of that."""
    least, greatest = _ON_A_RESONANCE
    near = np.flatnonzero(distances <= (least if medium.damped else greatest))
    on = [n for n in near if distances[n] <= max(least, 2 * grid_shift(medium, frequencies[n]))]
    if on:
        worst = min(on, key=distances.__getitem__)
        others = and_others(len(on))
        warn(
            f"the frequency {frequencies[worst]:.9g}{others} lies on an undamped resonance, to a "
            f"relative {distances[worst]:.1e}. The size of the response there means nothing. Give "
            "the medium some attenuation, or move the frequency"
        )

"""Warnings for signals that a space, or a fixed step, does not resolve."""

import math

import numpy as np
from scipy import fft

from holod_jl.spaces.outline import Outline
from holod_jl.spaces.resolution import Band
from holod_jl.support.accuracy import TOLERATED, warn
from holod_jl.support.types import Array
from holod_jl.timestepping.exponential import evolve
from holod_jl.timestepping.forcing import Forcing
from holod_jl.timestepping.methods import Stepping

_BANDWIDTH = math.sqrt(5)  # highest over rms frequency; 2.5 times a Ricker wavelet's peak frequency
_LOST_BELOW = 2.2  # unknowns per wavelength
# Shares at which errors of 5% set in. Heat's own source functions hold most of its share.
_TOLERATED_BY_WAVES, _TOLERATED_BY_HEAT = 0.03, 0.3
_MOST_SAMPLES = 2**20
_LEEWAY = 1.5  # by which an estimate may exceed a tolerance unannounced


def check_step(stepping: Stepping, forcing: Forcing) -> bool:
    """Warn if fixed steps pass over the signal; gives whether they do."""
    if stepping.fixed_step is None:
        return False
    dt = min(stepping.fixed_step, float(forcing.edges[-1]))
    if dt * forcing.frequency > math.pi:
        period = 2 * math.pi / forcing.frequency
        warn(
            f"steps of dt={stepping.dt:g} cannot follow a signal whose period is {period:.3g}. "
            f"Use dt={period / 10:.2g} or less, or leave dt out"
        )
        return True
    if (share := forcing.jumps_within_steps(dt)) > TOLERATED:
        warn(
            f"the signal jumps inside steps of dt={stepping.dt:g}, which may misplace {share:.0%} "
            "of its impulse. Let the jumps fall on multiples of dt, or leave dt out"
        )
        return True
    return False


def check_resolution(space: Outline, forcing: Forcing, pointed: bool) -> bool:
    """Warn if a wave's signal is too fast for the space; gives whether it is.

    A `pointed` source, unlike a smooth one, also radiates the far tail of its signal's spectrum.
    """
    resolution, t_end = space.resolution, float(forcing.edges[-1])
    if _check_skin_depth(space, forcing):
        return True
    if resolution.band:
        return _check_band(space, resolution.band, forcing, pointed)
    if frequency := _BANDWIDTH * forcing.oscillation / (2 * math.pi):
        wavelength = resolution.speed / frequency
        unknowns = wavelength / max(resolution.spacing)
        needed = resolution.needed_for(frequency * resolution.travel_time(t_end) / 2.5)
        if unknowns < needed:
            factor = 1.4 * needed / unknowns
            crowded = max(resolution.spacing) < 1.5 * factor * max(space.medium.grid.spacing)
            grid = ", on a finer grid" if crowded and not space.complete else ""
            warn(
                f"the signal reaches a frequency of {frequency:.3g}, a wavelength of "
                f"{wavelength:.3g}, for which this space has only {unknowns:.2g} unknowns per "
                f"wavelength and needs {needed:.2g} or more. Use {factor:.2g} "
                f"times as many {resolution.remedy}{grid}, or a lower frequency"
            )
            return True
    if pointed and not space.complete:
        highest = resolution.speed / (_LOST_BELOW * max(resolution.spacing))
        frequencies, power = wave_spectrum(forcing, highest, space.medium.grid.ndim)
        share = math.sqrt(power[frequencies > highest].sum())
        if share > _TOLERATED_BY_WAVES:
            warn(
                f"{share:.0%} of the wave from this signal lies above the frequency {highest:.3g} "
                "that the space resolves, as happens after a jump or a sudden start. Let the "
                f"signal rise smoothly from zero, use more {resolution.remedy}, or use FineSpace"
            )
            return True
    return False


def _check_skin_depth(space: Outline, forcing: Forcing) -> bool:
    """Warn if attenuation η ≫ ω stops the wave within the length c / √(ω η), and that is short."""
    eta, resolution = space.medium.attenuation, space.resolution
    if eta is None:
        return False
    typical = np.percentile(eta.flat[:: 1 + eta.size // _MOST_SAMPLES], 75)
    equivalent = math.sqrt(forcing.oscillation * typical) / (2 * math.pi)  # as short a wave has it
    band, resolved = resolution.band, resolution.speed / resolution.needed / max(resolution.spacing)
    if too_short := equivalent > _LEEWAY * (band.frequency if band else resolved):
        more = f"max_frequency={equivalent:.2g}" if band else f"more {resolution.remedy}"
        warn(
            f"an attenuation of {typical:.3g} stops this wave within a length of "
            f"{resolution.speed / (2 * math.pi * equivalent):.2g}, which the space does not "
            f"resolve. Use {more}"
        )
    return too_short


def _check_band(space: Outline, band: Band, forcing: Forcing, pointed: bool) -> bool:
    """Warn if a signal or a run is beyond those for which a space's tolerance holds."""
    t_end, grid = float(forcing.edges[-1]), space.medium.grid
    # A smooth source radiates short waves no more than it has short detail.
    frequencies, power = wave_spectrum(forcing, band.frequency, grid.ndim if pointed else -1)
    time, allowed = space.resolution.travel_time(t_end), _LEEWAY * (band.tolerance or TOLERATED)
    error, in_band = (
        math.sqrt(power @ band.error(f, time) ** 2)
        for f in (frequencies, np.minimum(frequencies, 0.7 * band.frequency))
    )
    allowed = allowed if band.asked else max(allowed, TOLERATED)
    if error <= allowed:
        return False
    above = np.sqrt(np.cumsum(power[::-1])[::-1])
    wanted = 1.1 * frequencies[above > band.tolerance / 2].max(initial=band.frequency)
    if in_band > allowed:
        cause = f"over a run as long as t_end={t_end:g}, errors of phase add up"
        remedy = f"tolerance={band.tolerance * min(0.5, allowed / in_band):.1g}"
    else:
        limit = f"max_frequency={band.frequency:g}" if band.asked else "a space for static problems"
        cause = f"the signal reaches frequencies too high for {limit}"
        remedy = f"max_frequency={max(wanted, 1.15 * band.frequency):.3g}"
        if wanted > 4 * band.frequency:
            remedy = "a higher max_frequency, and let the signal rise smoothly from zero"
    warn(
        f"{cause}, so the error may be {error:.1e}, above tolerance={band.tolerance:g}. "
        f"Build the space with {remedy}"
    )
    return True


def check_diffusion(space: Outline, forcing: Forcing, times: Array) -> None:
    """Warn if heat from a point source has not spread over the space's unknowns by these times.

    Modes that decay at the rate λ have the density λ^(d/2 − 1). The source's own functions hold the
    part g(t) / λ that follows the signal, and the space holds the slow modes.
    """
    resolution, grid = space.resolution, space.medium.grid
    fastest = (2 * math.pi * resolution.speed / (_LOST_BELOW * max(resolution.spacing))) ** 2
    slowest = min((resolution.speed / max(grid.size)) ** 2, fastest / 2)
    rates = np.geomspace(
        slowest, max(2 * fastest, (3 * resolution.speed / max(grid.spacing)) ** 2), 48
    )
    mix = np.ones((1, forcing.coefficients.shape[2]))
    responses = np.array(list(evolve(-rates, mix.repeat(48, axis=0), 0 * rates, forcing, times)))
    rest = np.minimum(abs(responses), abs(responses - forcing(times) @ mix.T / rates))
    lost, whole = (x**2 @ rates ** (grid.ndim / 2) for x in (rest * (rates > fastest), responses))
    share = math.sqrt(max(lost.sum() / (whole.sum() or 1), lost[-1] / (whole[-1] or 1)))
    if share > _TOLERATED_BY_HEAT:
        warn(
            f"at the output times, {share:.0%} of the heat from this source has not spread over "
            f"the distance {max(resolution.spacing):.3g} between the space's unknowns. Use more "
            f"{resolution.remedy}, or use FineSpace"
        )


def wave_spectrum(forcing: Forcing, frequency: float, ndim: int) -> tuple[Array, Array]:
    """Frequencies to well above the one given, and their shares in the squared L² norm of the wave
    from a point source with this signal.

    That wave's spectrum is ĝ(ω) ω^((d − 3)/2). The signal is zero before the run and stays constant
    after it, and lower frequencies than the run can show count as that one.
    """
    t_end = forcing.edges[-1]
    count = int(min(max(256, 16 * frequency * t_end), _MOST_SAMPLES))
    means = np.diff(forcing.integral(np.linspace(0, t_end, count + 1)), axis=0)
    changes = abs(fft.rfft(np.diff(means, axis=0, prepend=0), 2 * count, axis=0)) ** 2
    frequencies = np.arange(count + 1) / (2 * t_end)
    power = changes.sum(axis=1) * np.hypot(frequencies, 0.25 / t_end) ** (ndim - 5)
    return frequencies, power / (power.sum() or 1)

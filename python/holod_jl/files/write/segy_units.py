"""Fit times, positions and amplitudes into SEG-Y's small numbers, and say what does not fit."""

import math
from dataclasses import dataclass

import numpy as np

from holod_jl.results.solution import SAME_TIME
from holod_jl.support.accuracy import warn
from holod_jl.support.types import Array

# Revision 1 has signed fields only.
INT16 = 2**15 - 1
INT32 = 2**31 - 1
EXACT_VALUES = "The textual header has the exact values; .npz and .csv have no such limit"
_SAME = 1e-12  # relative; the rounding of a decimal number, or of a linspace
_MICROSECOND = -6
_FEWEST_ROUNDED_TICKS = 100  # so that rounding moves the interval by at most 0.5%
_SINGLE = np.finfo(np.float32)
_WEAKEST_PEAK = float(_SINGLE.tiny / _SINGLE.eps)  # below it, underflow costs digits


@dataclass(frozen=True)
class Scaled:
    """Integers and their SEG-Y scalar, which multiplies if positive and divides if negative."""

    integers: Array
    scalar: int
    error: float  # the largest rounding; zero if the integers are exact


def scaled(name: str, values: Array, limit: int) -> Scaled:
    """Exact if a scalar allows it, with the scalar nearest to one; else as fine as fits."""
    fits = []
    peak = float(abs(values).max())
    for scalar in (1, -10, -100, -1000, -10_000, 10, 100, 1000, 10_000):
        unit = scalar if scalar > 0 else -1 / scalar
        if peak < (limit + 0.5) * unit:
            integers = np.rint(values / unit)
            error = float(abs(integers * unit - values).max())
            if error <= _SAME * peak:
                return Scaled(integers.astype(int), scalar, 0)
            fits.append((unit, Scaled(integers.astype(int), scalar, error)))
    if not fits:
        raise ValueError(f"SEG-Y's headers are too small for {name}; write .npz or .csv instead")
    return min(fits, key=lambda fit: fit[0])[1]


@dataclass(frozen=True)
class Clock:
    """The interval in ticks and the start in thousands of ticks. A tick should be 1 µs."""

    t0: float
    dt: float
    tick: float
    interval: int
    delay: Scaled


def clock(times: Array) -> Clock:
    if not 2 <= len(times) <= INT16:
        raise ValueError(
            f"SEG-Y holds 2 to {INT16} samples per trace, got {len(times)}; change the solve's "
            "times=, or write .npz or .csv"
        )
    even, step = np.linspace(times[0], times[-1], len(times), retstep=True)
    t0 = float(times[0])
    dt = float(step)
    if dt <= 0 or abs(times - even).max() > SAME_TIME * (times[-1] - t0):
        raise ValueError(
            "SEG-Y needs evenly spaced, increasing times; give the solve "
            "times=np.linspace(0, t_end, n), or write .npz or .csv"
        )
    tick = _tick(dt)
    interval = round(dt / tick)
    delay = scaled(f"the start time {t0:g}", np.array(t0 / (1000 * tick)), INT16)
    if tick != 10.0**_MICROSECOND or not _whole(dt / tick):
        warn(
            f"SEG-Y counts 1 to {INT16} whole microseconds per sample, so the interval {dt:.12g} "
            f"is stored as {interval} units of {tick:g}, which readers show as {interval} "
            f"microseconds. {EXACT_VALUES}"
        )
    if delay.error:
        warn(
            f"SEG-Y's trace headers round the start time {t0:.12g} by "
            f"{1000 * tick * delay.error:.2g}. {EXACT_VALUES}"
        )
    return Clock(t0, dt, tick, interval, delay)


def _whole(ticks: float) -> bool:
    return math.isclose(ticks, round(ticks), rel_tol=SAME_TIME)


def _tick(dt: float) -> float:
    """Microseconds if they serve; else a power of ten, by preference exact and with a name."""
    finest = math.ceil(math.log10(dt / (INT16 + 0.49)))
    exact = [power for power in range(finest, finest + 5) if _whole(dt / 10.0**power)]
    rounds_well = finest <= _MICROSECOND and dt >= _FEWEST_ROUNDED_TICKS * 10.0**_MICROSECOND
    if _MICROSECOND in exact or rounds_well:
        return 10.0**_MICROSECOND
    return 10.0 ** min(exact, key=lambda power: (power % 3 != 0, -power), default=finest)


def amplitude_unit(peaks: list[float]) -> float:
    """One, or if a shot's peak is beyond single precision, the power of ten to divide by."""
    peaks = [peak for peak in peaks if peak]
    if all(_WEAKEST_PEAK <= peak <= float(_SINGLE.max) for peak in peaks):
        return 1.0
    unit = 10.0 ** max(math.floor(math.log10(max(peaks))), -307)  # doubles underflow too
    if min(peaks) / unit < _WEAKEST_PEAK:
        raise ValueError(
            f"the shots' peaks range from {min(peaks):.3g} to {max(peaks):.3g}, too widely for "
            "SEG-Y's single precision; write one file per run, or .npz or .csv"
        )
    warn(
        f"the traces are beyond the range of SEG-Y's single precision, so they are stored in "
        f"units of {unit:g}. {EXACT_VALUES}"
    )
    return unit

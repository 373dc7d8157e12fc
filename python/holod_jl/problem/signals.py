"""Time signals: the Ricker wavelet and sampled recordings."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np

from holod_jl.support import checks
from holod_jl.support.types import Array

Signal = Callable[[Any], Any]


@dataclass(frozen=True)
class Ricker:
    """g(t) = (1 − 2a) exp(−a)  with  a = (π frequency (t − delay))²."""

    frequency: float
    delay: float

    def __call__(self, t: Any) -> Array:
        a = (np.pi * self.frequency * (np.asarray(t, dtype=float) - self.delay)) ** 2
        return (1 - 2 * a) * np.exp(-a)

    @property
    def breakpoints(self) -> Array:
        """Times around the pulse, so that sampling cannot miss it however long the run is."""
        return self.delay + np.array([-2.0, 0.0, 2.0]) / self.frequency


def ricker(frequency: float, delay: float | None = None) -> Ricker:
    """The Ricker wavelet with this peak frequency, centred at `delay` (default 1.5 / frequency)."""
    frequency = checks.positive("frequency", frequency)
    return Ricker(frequency, 1.5 / frequency if delay is None else checks.finite("delay", delay))


class SampledSignal:
    """The cubic spline through `values` at increasing `times`, and zero outside them."""

    def __init__(self, times: Any, values: Any) -> None:
        from scipy.interpolate import CubicSpline

        self.times = checks.real_array("times", times).copy()
        self.values = checks.real_array("values", values).copy()
        if self.times.ndim != 1 or self.times.shape != self.values.shape or len(self.times) < 2:
            raise ValueError(
                "times and values must be two flat arrays of one length, at least 2; "
                f"got shapes {self.times.shape} and {self.values.shape}"
            )
        rising = np.diff(self.times, prepend=-np.inf) > 0
        checks.require_all("times", self.times, rising, "strictly increasing")
        self.times.flags.writeable = self.values.flags.writeable = False
        self._spline = CubicSpline(self.times, self.values, extrapolate=False)

    def __call__(self, t: Any) -> Array:
        return np.nan_to_num(self._spline(t))

    @property
    def breakpoints(self) -> Array:
        return self.times

    def __repr__(self) -> str:
        return f"SampledSignal({len(self.times)} samples, {self.times[0]:g}..{self.times[-1]:g})"

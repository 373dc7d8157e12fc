"""Time signals: the Ricker wavelet and sampled recordings."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from holod_jl.support import checks
from holod_jl.support.types import Array

Signal = Callable[[Any], Any]


@dataclass(frozen=True)
class Ricker:
    """g(t) = (1 − 2a) exp(−a)  with  a = (π frequency (t − delay))²."""

    frequency: float
    delay: float

    def __call__(self, t: ArrayLike) -> Array:
        a = (np.pi * self.frequency * (np.asarray(t, dtype=float) - self.delay)) ** 2
        return (1 - 2 * a) * np.exp(-a)

    @property
    def breakpoints(self) -> Array:
        """Times around the pulse, so that sampling cannot miss it however long the run is."""
        return self.delay + np.array([-2.0, 0.0, 2.0]) / self.frequency


def ricker(frequency: float, delay: float | None = None) -> Ricker:
    """The Ricker wavelet  g(t) = (1 − 2a) exp(−a),  with  a = (π frequency (t − delay))².

    Args:
        frequency: the peak of its spectrum, in cycles per unit of time. It has next to nothing
            above 2.5 times that.
        delay: the time of its peak; by default 1.5 / frequency, so that it starts from rest.

    Returns:
        g, as a function of a time or an array of times.

    >>> hl.ricker(5.0)([0.0, 0.3]).round(6) + 0
    array([0., 1.])
    """
    frequency = checks.positive("frequency", frequency)
    return Ricker(frequency, 1.5 / frequency if delay is None else checks.finite("delay", delay))


class SampledSignal:
    """A signal g(t): the cubic spline through samples, and zero before and after them.

    Args:
        times: two or more increasing times, which need not be evenly spaced.
        values: g at each of them.

    >>> hl.SampledSignal([0, 1, 2], [0, 1, 4])([1.5, 3.0])
    array([2.25, 0.  ])
    """

    def __init__(self, times: ArrayLike, values: ArrayLike) -> None:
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

    def __call__(self, t: ArrayLike) -> Array:
        return np.nan_to_num(self._spline(t))

    @property
    def breakpoints(self) -> Array:
        """The times at which the solvers must look, so as not to miss a pulse."""
        return self.times

    def __repr__(self) -> str:
        return f"SampledSignal({len(self.times)} samples, {self.times[0]:g}..{self.times[-1]:g})"


def check_signal(signal: object) -> None:
    """That of a source is a function, or None."""
    if signal is ricker:
        raise TypeError("signal needs the wavelet's peak frequency, as in ricker(5.0)")
    if signal is not None and not callable(signal):
        raise TypeError(
            f"signal must be a function of time, got {checks.quote(signal)}; "
            "use ricker(frequency) for a wavelet, or SampledSignal(times, values) for samples"
        )

"""Leapfrog without its error in time, by warping the spectra of signals and results.

At θ radians per step, leapfrog gives the exact response to the angular frequency φ / dt, for
φ = 2 sin(θ / 2). So the signal's spectrum is moved from φ to θ before the run, and that of each
result is moved back (Koene and others, 2018). Both are cut off smoothly above the signal's band,
which keeps the weights of an output close to its time.
"""

import math
from typing import Any

import numpy as np
from scipy import fft, special

from holod_jl.support.parallel import one_blas_thread
from holod_jl.support.types import Array
from holod_jl.timestepping.forcing import Forcing

_HIGHEST_PASSED = 1.4  # θ; the cut-off needs room below π
_WIDEST_CUT = 1.4
# The width of the cut-off times ∛steps. A narrower one needs more steps after the end, and a wider
# one more steps in the sum for a snapshot.
_CUT_WIDTH = 7
_SPARING_WIDTH = 1.6  # times the band that passes
_MOST_SPARING = 4
_AIRY_WIDTH = 4  # steps over ∛steps, by which the warp blurs a sharp end
_CONTINUED_ORDER = 4
_WILD = 10  # times the signal's peak: a term of the continuation that shows a jump
_BLOCK = 256  # samples or output times


class Warping:
    """For a whole number of steps of `dt` in the run, to about the `tolerance`.

    A `sparing` warp takes a few more steps, so that far fewer of them need to be read.

    Attributes:
        signals: what leapfrog must be given, with a row per step.
        lost: the share of a point source's wave that lies above the cut-off.
    """

    def __init__(
        self, forcing: Forcing, dt: float, tolerance: float, ndim: int, sparing: bool = False
    ) -> None:
        t_end = float(forcing.edges[-1])
        count = round(t_end / dt)
        edges = np.linspace(0, t_end, count + 1)
        means = _continued(np.diff(forcing.integral(edges), axis=0) / dt, tolerance)
        # A pulse that two steps share looks smoother than it is, but not in these steps.
        earlier = np.diff(forcing.integral(np.maximum(edges - dt / 2, 0)), axis=0) / dt
        power = np.maximum(_power(means), _power(_continued(earlier, tolerance)))
        phi = np.linspace(0, np.pi, len(power))
        band = phi[_share_above(power) > tolerance].max(initial=0) + phi[1]
        passed = min(2 * math.asin(min(band / 2, 1)), _HIGHEST_PASSED)
        slowest = 2 * np.pi / count  # a longer period does not make a wave within the run
        radiated = _share_above(power * np.maximum(phi, slowest) ** (ndim - 3))
        self.lost = float(radiated[phi > 2 * math.sin(passed / 2)].max(initial=0))

        # The weights of u′ cancel to within θ of their size.
        self._negligible = tolerance * min(passed / 4, 1)
        sharpness = float(special.erfcinv(2 * self._negligible))
        width = min(_CUT_WIDTH / count ** (1 / 3), _WIDEST_CUT)
        if sparing:
            width = float(np.clip(_SPARING_WIDTH * passed, width / _MOST_SPARING, width))
        lead = math.ceil(4 * sharpness**2 / width + _AIRY_WIDTH * count ** (1 / 3))
        self._dt = dt
        # At this rate the signal's band has its aliases above the cut-off.
        self.stride = max(1, int(2 * np.pi / (2 * passed + width)))
        self._period = fft.next_fast_len(len(means) + 2 * lead, real=True)
        theta = 2 * np.pi * np.arange(self._period // 2) / self._period
        theta = theta[theta < passed + width]
        self._phi = 2 * np.sin(theta / 2)
        window = special.erfc(sharpness * (2 * (theta - passed) / width - 1)) / 2
        # Step k takes the signal of the time k − lead, and leaves u one step later.
        forward = window * np.exp(-1j * theta * lead) / np.sinc(self._phi / (2 * np.pi))
        self._back = window * np.cos(theta / 2) * np.exp(1j * theta * (lead - 1))

        signals = fft.irfft(forward[:, None] * _spectrum(means, self._phi), self._period, axis=0)
        self._steps = slice(0, self._period)
        last = np.flatnonzero(self.weights(np.array([t_end])).any(axis=(1, 2)))[-1]
        last = min(last + self.stride, self._period - 1)
        sizes = abs(signals).max(axis=1, initial=0)
        first = np.argmax(sizes > self._negligible * sizes.max() / count)
        self._steps = slice(int(min(first, last)), int(last) + 1)
        self.signals = signals[self._steps]

    def _phases(self, times: Array) -> Array:
        """The factors of a run's spectrum in u and u′, indexed [time, derivative, θ]."""
        phases = self._back * np.exp(1j * np.outer(times / self._dt, self._phi))
        return np.stack([phases, 1j * self._phi / self._dt * phases], axis=1)

    @property
    def read_steps(self) -> range:
        """Neither u nor the weights oscillate fast enough to need other steps than these."""
        return range(-self._steps.start % self.stride, len(self.signals), self.stride)

    def weights(self, times: Array, every_step: bool = False) -> Array:
        """Those of each step's u in u and u′ at some times, indexed [step, time, derivative]."""
        weights = fft.irfft(self._phases(times).conj(), self._period)
        weights[abs(weights) < self._negligible * abs(weights).max(axis=2, keepdims=True)] = 0
        if not every_step:
            weights *= self.stride * (np.arange(self._period) % self.stride == 0)
        return np.moveaxis(weights[..., self._steps], 2, 0)

    def at(self, times: Array, readings: Array) -> Array:
        """u and u′ as [time, derivative, column], from a row of values after each step."""
        padded = np.pad(readings, [(self._steps.start, 0), (0, 0)])
        spectrum = fft.rfft(padded, self._period, axis=0)[: len(self._phi)] * 2 / self._period
        spectrum[0] /= 2
        blocks = np.split(times, range(_BLOCK, len(times), _BLOCK))
        return np.concatenate([(self._phases(block) @ spectrum).real for block in blocks])


def _continued(means: Array, tolerance: float) -> Array:
    """With a smooth fade, since the cut-off would spread a sudden end into the run."""
    # The spectrum of exp(−(s / width)⁴) falls like exp(−(φ width)^(4/3) / 4.2).
    width = (4.2 * math.log(1 / tolerance)) ** 0.75 / (2 * math.sin(_HIGHEST_PASSED / 2))
    steps = np.arange(1, math.ceil(2.5 * width))
    later = np.zeros((len(steps), means.shape[1]))
    for order in range(min(_CONTINUED_ORDER + 1, len(means))):  # Newton's backward formula
        term = np.outer(special.comb(steps + order - 1, order), np.diff(means, order, axis=0)[-1])
        term *= np.exp(-((steps[:, None] / width) ** 4))
        later += term * (abs(term).max(axis=0) <= _WILD * abs(means).max(axis=0))
    return np.concatenate([means, later])


def _power(means: Array) -> Array:
    return (abs(fft.rfft(means, 2 * len(means), axis=0)) ** 2).sum(axis=1)


def _share_above(power: Array) -> Array:
    return np.sqrt(np.cumsum(power[::-1])[::-1] / (power.sum() or 1))


@one_blas_thread()
def _spectrum(means: Array, phi: Array) -> Any:
    """Σ_m means[m] e^(−iφ (m + ½)), with a row per φ. Blocks of samples share their phases."""
    blocks = -(-len(means) // _BLOCK)
    padded = np.pad(means, [(0, blocks * _BLOCK - len(means)), (0, 0)])
    within = np.exp(-1j * np.outer(phi, np.arange(_BLOCK) + 0.5))
    spectrum = np.zeros((len(phi), means.shape[1]), complex)
    for number, block in enumerate(np.split(padded, blocks)):
        spectrum += np.exp(-1j * _BLOCK * number * phi)[:, None] * (within @ block)
    return spectrum

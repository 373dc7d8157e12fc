"""The guard against a wave that grows in matched layers, which are not passive."""

import math
from collections.abc import Callable

import numpy as np

from holod_jl.support.types import Array

SAMPLES = 64  # in a run
_WINDOWS = 4, 8, 16, 24, 30  # in samples
_FREE = 4  # without a source, a norm may rise so far over its largest in the window before
_DRIVEN = 10  # times the peak so far, which a source as strong as before may add
_FAINT = 1e-4  # of that peak, below which growth does no harm


class Growth:
    """For a run whose `signals` have a row for each of some evenly spaced times.

    A stable wave's norm may pass through zero or drift, but its largest value in a window is then
    at most three times that in the window before. Anything more must come from the signals.
    """

    def __init__(self, signals: Array) -> None:
        sizes = np.hstack([abs(signals), abs(np.diff(signals, axis=0, prepend=signals[:1]))])
        self._activity = np.maximum.reduceat(sizes, np.arange(SAMPLES) * len(sizes) // SAMPLES)
        self._norms = np.zeros(SAMPLES + 1)
        self._last = 0

    def see(self, done: float, norm: Callable[[], float]) -> None:
        """After this share of the run. The `norm` of u is taken only now and then."""
        now = min(int(SAMPLES * done + 1e-9), SAMPLES)
        if now == self._last:
            return
        size = norm()
        self._norms[self._last + 1 : now + 1] = size
        self._last = now
        allowed = (self._allowed(now, window) for window in _WINDOWS if 2 * window < now)
        if size > min(allowed, default=math.inf) or not math.isfinite(size):
            raise ArithmeticError(
                f"the wave grows in the matched layers, by {done:.0%} of the run. They are "
                "unstable where waves run backwards into them, as in a plate, a soft stratum or "
                "an anisotropic solid. Give the medium some attenuation, use a sponge at that "
                "face, or end the run sooner"
            )

    def _allowed(self, now: int, window: int) -> float:
        start = now - 2 * window
        before = self._activity[:start].max(axis=0)
        since = self._activity[start:now].max(axis=0)
        if np.any(since * _FAINT > before):
            return math.inf
        driving = np.max(since / np.where(before, before, 1), initial=0)
        earlier = self._norms[: now - window + 1]
        return float(_FREE * earlier[start:].max() + (_DRIVEN * driving + _FAINT) * earlier.max())

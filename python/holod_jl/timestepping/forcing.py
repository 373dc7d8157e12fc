"""Signals as piecewise polynomials, accurate to rounding.

This one form gives Rodas5P its time derivative, lets the exponential method integrate exactly, and
crosses to another language as two plain arrays.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from numpy.polynomial import legendre

from holod_jl.support.accuracy import warn
from holod_jl.support.types import EPSILON, Array, Indices, Mask

TERMS = 16
NODES = -np.cos(np.pi * np.arange(TERMS) / (TERMS - 1))
_TO_LEGENDRE = np.linalg.inv(legendre.legvander(NODES, TERMS - 1))
_MEAN_SQUARES = 1 / (2 * np.arange(TERMS) + 1)

# Sizes of a panel's last coefficients, relative to the signal's peak.
_RESOLVED = 1e-14
_NOISE = 1e-11  # below this, a tail that halving does not shrink is the signal's own rounding
_WORTH_A_WARNING = 1e-6  # in the mean over the whole run
_FEW_JUMPS = 16  # panels
# The mean error that straight lines may leave. It is larger if the columns keep growing: then an
# edge is moving, and its jumps are the quadrature's, not the source's.
_ROUGH, _MOVING_EDGE = 1e-2, 0.1
_MISSED = 1e-3  # of ∫ |g|
_SHARP = 1e-6  # a fourth difference of samples, relative to their peak
_NARROWEST = 256 * EPSILON  # of the run's length; a panel this narrow holds a jump
_SAME_EDGE = 4 * EPSILON  # of a time that should be an edge, but was rounded


@dataclass(frozen=True)
class Forcing:
    """g_r(t) = Σ_n coefficients[k, n, r] P_n(x), where x maps edges[k : k + 2] onto [−1, 1].

    `error` is the mean distance from the signal that was fitted, relative to its peak.
    """

    edges: Array
    coefficients: Array
    error: float = 0.0

    def __call__(self, times: Array, left: Mask | bool = False) -> Array:
        """g, along a new last axis. At a jump it is the limit from the right, unless `left`."""
        return self._evaluate(self.coefficients, times, left)

    def rate(self, times: Array) -> Array:
        """g′; at a kink, from the right."""
        return self._evaluate(self._rate, times)

    @cached_property
    def samples(self) -> Array:
        """g at the nodes of all panels, a row each."""
        return np.concatenate(legendre.legvander(NODES, TERMS - 1) @ self.coefficients)

    @cached_property
    def frequency(self) -> float:
        """The root mean square angular frequency ‖g′‖ / ‖g‖, jumps not counted."""
        power = self._product(self.coefficients, self.coefficients)
        return float(np.sqrt(self._product(self._rate, self._rate) / power)) if power else 0.0

    def landmarks(self) -> Array:
        """Fractions k / 2ⁿ of the run between which a few samples see all of g.

        A stepper that stops at them cannot jump over a pulse. The test is whether a Gauss rule
        finds ∫ |g|, which, unlike ∫ g, no pulse can cancel.
        """
        t_end, (nodes, weights) = self.edges[-1], legendre.leggauss(4)
        lows, width, found = np.zeros(1), 1.0, [np.ones(1)]
        size_until = self._size.integral
        allowed = _MISSED * size_until(self.edges[-1:])[0, 0]
        while lows.size and width > _NARROWEST:
            values = self(t_end * (lows[:, None] + width * (nodes + 1) / 2))
            sampled = np.linalg.norm(values, axis=2) @ weights * t_end * width / 2
            exact = (size_until(t_end * (lows + width)) - size_until(t_end * lows))[:, 0]
            lows, width = lows[abs(exact - sampled) > allowed], width / 2
            found.append(lows + width)
            lows = np.concatenate([lows, lows + width])
        return np.sort(np.concatenate(found))

    def jumps_within_steps(self, dt: float) -> float:
        """Σ |jump| · dt over the fixed steps with a jump inside them, relative to ∫ |g|."""
        edges = self.edges[1:-1]
        inside = edges[abs(edges - dt * np.round(edges / dt)) > _SAME_EDGE * edges]
        steps, step_of = np.unique(inside // dt, return_inverse=True)
        jumps = np.zeros((len(steps), self.coefficients.shape[2]))
        np.add.at(jumps, step_of, self(inside) - self(inside, left=True))
        size = self._size.integral(self.edges[-1:]).item()
        return float(np.linalg.norm(jumps, axis=1).sum() * dt / (size or 1))

    @cached_property
    def _size(self) -> "Forcing":
        """|g|."""
        lengths = np.linalg.norm(self.samples, axis=1).reshape(-1, TERMS, 1)
        return Forcing(self.edges, _TO_LEGENDRE @ lengths)

    def integral(self, times: Array) -> Array:
        """∫ g from 0 to each time."""
        return self._evaluate(self._integral, times)

    def with_integrals(self, signals: Indices) -> "Forcing":
        """These signals' integrals as further signals; their last term is below rounding."""
        both = np.concatenate([self.coefficients, self._integral[:, :-1, signals]], axis=2)
        return Forcing(self.edges, both, self.error)

    def apart(self) -> "list[Forcing]":
        """Each signal by itself."""
        return [Forcing(self.edges, own[..., None]) for own in np.moveaxis(self.coefficients, 2, 0)]

    def with_one_and_time(self) -> "Forcing":
        """With the further signals 1 and t."""
        more = np.zeros((*self.coefficients.shape[:2], 2))
        more[:, 0, 0] = 1
        more[:, 0, 1] = (self.edges[1:] + self.edges[:-1]) / 2
        more[:, 1, 1] = np.diff(self.edges) / 2
        return Forcing(self.edges, np.concatenate([self.coefficients, more], axis=2), self.error)

    @property
    def largest_jump(self) -> float:
        """Over the peak, with that from zero at the start."""
        starts = self.edges[:-1]
        jumps = self(starts) - self(starts, left=True) * (starts > 0)[:, None]
        return float(abs(jumps).max(initial=0) / (abs(self.samples).max(initial=0) or 1))

    def refined(self, longest: float) -> "Forcing":
        """The same signals on panels that are at most so long."""
        edges = panel_edges(self.edges[-1], int(self.edges[-1] / longest) + 1, self.edges)
        times = edges[:-1, None] + np.diff(edges)[:, None] * (NODES + 1) / 2
        return Forcing(edges, _TO_LEGENDRE @ self(times, left=NODES > 0), self.error)

    def derivative(self) -> "Forcing":
        return Forcing(self.edges, self._rate)

    @cached_property
    def _integral(self) -> Array:
        widths = np.diff(self.edges)[:, None]
        within = legendre.legint(self.coefficients, lbnd=-1, axis=1) * widths[..., None] / 2
        whole = widths * self.coefficients[:, 0]
        within[:, 0] += np.cumsum(whole, axis=0) - whole
        return within

    def _product(self, first: Array, second: Array) -> float:
        """∫ over the run of the product of two expansions; `second` is not the shorter."""
        n = first.shape[1]
        return float(np.diff(self.edges) @ (first * second[:, :n]).sum(axis=2) @ _MEAN_SQUARES[:n])

    @cached_property
    def _rate(self) -> Array:
        return legendre.legder(self.coefficients, axis=1) * 2 / np.diff(self.edges)[:, None, None]

    def _evaluate(self, coefficients: Array, times: Array, left: Mask | bool = False) -> Array:
        # The side only picks the panel. Moving the time itself would cost digits.
        beside = times * np.where(left, 1 - _SAME_EDGE, 1 + _SAME_EDGE)
        panel = np.searchsorted(self.edges[1:-1], beside, side="right")
        low, high = self.edges[panel], self.edges[panel + 1]
        x = np.clip(2 * (times - low) / (high - low) - 1, -1, 1)
        basis = legendre.legvander(x, coefficients.shape[1] - 1)
        return (basis[..., None, :] @ coefficients[panel])[..., 0, :]


def panel_edges(t_end: float, panels: int, *marks: Array) -> Array:
    """Edges on [0, t_end] that include all `marks` in it, at most t_end / panels apart."""
    inner = np.unique(np.concatenate([[0.0], *marks]))
    gap = _NARROWEST * t_end
    inner = inner[(inner > gap) & (inner < t_end - gap) & (np.diff(inner, prepend=0) > gap)]
    edges = np.concatenate([[0.0], inner, [t_end]])
    parts = np.maximum(np.ceil(np.diff(edges) * panels / t_end - 1e-6), 1).astype(int)
    within = np.arange(parts.sum()) - np.repeat(np.cumsum(parts) - parts, parts)
    starts = np.repeat(edges[:-1], parts) + within * np.repeat(np.diff(edges) / parts, parts)
    return np.append(starts, t_end)


def sharp_times(signal: Callable[[Array], Array], t_end: float, samples: int) -> Array | None:
    """The start, middle and end of each feature that panels might miss; None if g seems zero."""
    values = signal(np.linspace(0, t_end, samples + 1))
    if not values.any():
        return None
    sharp = abs(np.diff(values, 4)) > _SHARP * abs(values).max()
    starts, stops = np.flatnonzero(np.diff(sharp, prepend=False, append=False)).reshape(-1, 2).T
    return np.concatenate([starts, (starts + stops + 3) // 2, stops + 3]) * (t_end / samples)


def fit_forcing(
    function: Callable[[Array], Array],
    edges: Array,
    most_panels: int,
    *,
    costly: bool = False,
    dt: float | None = None,
) -> Forcing:
    """Halve the panels between `edges` until `function` is resolved on each.

    `function` gives a row per time; it may add columns as it goes, which were zero so far. If it
    is `costly` and has many small jumps, as when an edge moves past quadrature points, each panel
    that holds one keeps its best straight line.

    With a `dt`, panels are cut at its multiples first. A jump or a kink between two fixed steps is
    then an edge between two wide panels, which give each step its own value and slope.
    """
    edges = np.r_[edges[0], _to_steps(edges[1:-1], _NARROWEST * edges[-1] / 2, dt), edges[-1]]
    t_end, lows, highs = edges[-1], edges[:-1], edges[1:]
    previous, peak, length, unresolved, error = np.full(len(lows), np.inf), 0.0, 0.0, 0.0, 0.0
    starts, pieces = list[Array](), list[Array]()
    while len(lows):
        widths = highs - lows
        times = lows[:, None] + widths[:, None] * (NODES + 1) / 2
        # Stay just inside, so that a jump on an edge belongs to neither side.
        times[:, 0] += _SAME_EDGE * np.maximum(lows, EPSILON * widths)
        times[:, -1] = highs * (1 - 2 * _SAME_EDGE)
        values = function(times.ravel())
        values = values.reshape(*times.shape, values.shape[1])
        peak = max(peak, abs(values).max(initial=0))
        length = max(length, np.linalg.norm(values, axis=2).max())
        coefficients = _TO_LEGENDRE @ values
        tail = abs(coefficients[:, -3:]).max(axis=(1, 2), initial=0) / (peak or 1)
        done = (tail <= _RESOLVED) | ((tail <= _NOISE) & (tail > previous / 4))
        done |= (tail * widths <= EPSILON * t_end) | (widths <= _NARROWEST * t_end)
        # Slopes inside a panel that holds a jump are meaningless, and enormous.
        coefficients[done & (tail > _WORTH_A_WARNING), 1:] = 0
        if costly and (~done).sum() > _FEW_JUMPS and 8 * tail[~done].sum() > previous[~done].sum():
            squares = (coefficients[~done, 2:] ** 2).sum(axis=2) @ _MEAN_SQUARES[2:]
            mean = np.sqrt(squares) @ widths[~done] / (t_end * length)
            if mean <= (_MOVING_EDGE if values.shape[2] > len(lows) else _ROUGH):
                error, coefficients[~done, 2:], done = mean, 0, np.ones_like(done)
        if sum(map(len, starts)) + len(lows) + np.count_nonzero(~done) > most_panels:
            unresolved, done = tail @ widths / t_end, np.ones_like(done)
        starts.append(lows[done])
        pieces.append(coefficients[done])
        middles = _to_steps(lows + widths / 2, (widths - _NARROWEST * t_end) / 2, dt)[~done]
        lows, highs = lows[~done], highs[~done]
        lows, highs = np.concatenate([lows, middles]), np.concatenate([middles, highs])
        previous = np.tile(tail[~done], 2)
    if unresolved > _WORTH_A_WARNING:
        warn(
            f"the source is too rough in time to resolve: its mean error is {unresolved:.1e} of "
            "its peak. Smooth it, or give samples as a SampledSignal"
        )
    columns = pieces[-1].shape[2]
    padded = [np.pad(piece, [(0, 0), (0, 0), (0, columns - piece.shape[2])]) for piece in pieces]
    order = np.argsort(np.concatenate(starts))
    edges = np.append(np.concatenate(starts)[order], t_end)
    return Forcing(edges, np.concatenate(padded)[order], max(error, unresolved))


def _to_steps(times: Array, reach: Array | float, dt: float | None) -> Array:
    """Each time, or the nearest multiple of `dt` if that is within `reach` of it."""
    if dt is None:
        return times
    nearest = dt * np.round(times / dt)
    return np.where(abs(nearest - times) < reach, nearest, times)

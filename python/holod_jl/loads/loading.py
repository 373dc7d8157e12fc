"""A sum of load terms in time: f = Σ_r load_r · g_r(t)."""

import math
from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from holod_jl.loads.terms import LoadTerm, inflows_by_face, point_positions, side_by_side
from holod_jl.problem.functions import signal_values
from holod_jl.problem.medium import Medium
from holod_jl.problem.signals import Ricker, Signal
from holod_jl.problem.time_scales import UNITS, require_few_periods, require_wave_on_the_grid
from holod_jl.support.accuracy import collecting, warn
from holod_jl.support.digests import digest
from holod_jl.support.memory import require_memory
from holod_jl.support.types import Array, Indices, Sparse
from holod_jl.timestepping.forcing import TERMS, Forcing, fit_forcing, panel_edges, sharp_times

_SIGNAL_PANELS = 64
_MOST_SIGNAL_PANELS = 20_000
_ALIASED = 0.25  # a fit's mean error, from which its samples fall at random among the periods
_BYTES_PER_VALUE = 64  # of a signal, with the temporaries of its fit
# Samples in search of short pulses, by the order of the equation. No grid carries a shorter wave.
_SCANNED = {1: 2**20, 2: 2**16}


@dataclass(frozen=True)
class Drive:
    """A source as plain arrays, which can be sent to a worker; see `LoadTerm`.

    `spread` numbers the receivers that record it, if not all do.
    """

    loads: Sparse
    rough: Sparse
    forcing: Forcing
    lifts: Sparse | None = None
    spread: Indices | None = None


class Loading:
    """Terms for a wave (`order` 2) or for heat. Those that share a signal become one.

    Attributes:
        medium: that in which they act.
        terms: as they were given.
        loads, rough, lifts: those of all terms side by side; `lifts` is None without any.
        inflows: likewise, by face.
        key: equal for loadings with the same signals.
        pointed, dipole: whether any term is.
        positions: of the point sources, if there are no other terms.
        peak_frequencies: that of each signal if it is a Ricker wavelet, and else None.
        error: the mean error in time of a fitted term, relative to its peak.
    """

    def __init__(self, medium: Medium, terms: Sequence[LoadTerm], t_end: float, order: int) -> None:
        by_key: dict[Hashable, list[LoadTerm]] = {}
        for term in sorted(terms, key=lambda term: not term.fitted):
            by_key.setdefault(term.key, []).append(term)
        sums = [LoadTerm.together(own) for own in by_key.values()]
        if len(sums) > 1:
            sums = [term if term.fitted else term.normalised() for term in sums]
        joined = partial(side_by_side, medium.grid.node_count * medium.physics.components)
        self.loads = joined([term.loads for term in sums])
        self.rough = joined([term.rough for term in terms])
        driven = any(term.lifts.nnz for term in sums)
        self.lifts = joined([term.lifts for term in sums]) if driven else None
        self.inflows = inflows_by_face(medium, sums)
        self.key = sums[0].key if len(sums) == 1 else object()
        self.pointed = any(term.pointed for term in sums)
        self.dipole = any(term.dipole for term in terms)
        self.positions = point_positions(terms)
        self.error = max((term.fitted.error for term in sums if term.fitted), default=0.0)
        self.peak_frequencies = [
            term.signal.frequency if isinstance(term.signal, Ricker) else None for term in sums
        ]
        if order == 2:  # now, since the fit would miss a pulse as short as the rounding of t_end
            for frequency in filter(None, self.peak_frequencies):
                require_wave_on_the_grid(medium, "ricker's frequency", frequency)
                require_few_periods(t_end, frequency, "the signal")
        self.medium = medium
        self.terms = terms
        self._order = order
        self._sums = sums
        self._t_end = t_end
        self._breakpoints = [_breakpoints(term, t_end, order) for term in sums]

    @property
    def shape_key(self) -> Hashable:
        """Equal for loads of one shape, and for as many point sources, wherever they are."""
        if self.positions is not None:
            return len(self.positions), self.rough.shape[1]
        return digest(self.loads.data), digest(self.loads.indices), self.rough.shape[1]

    def forcing(self, *times: Array, dt: float | None = None) -> Forcing:
        """The signals as polynomials on panels whose edges include `times`, for steps of `dt`."""
        edges = panel_edges(self._t_end, _SIGNAL_PANELS, *times, *self._breakpoints)
        require_memory(
            _BYTES_PER_VALUE * TERMS * len(edges) * len(self._sums),
            f"fitting the signals between {len(edges):,} times",
            "list fewer times=, or check the units of t_end",
        )

        def values(t: Array) -> Array:
            return np.column_stack([np.zeros((len(t), 0)), *(own.values(t) for own in self._sums)])

        with collecting() as told:
            forcing = fit_forcing(values, edges, len(edges) + _MOST_SIGNAL_PANELS, dt=dt)
        if self._order == 2:
            self._require_few_periods(forcing)
        for message in told:
            warn(message)
        return forcing

    def _require_few_periods(self, forcing: Forcing) -> None:
        if max(forcing.error, self.error) > _ALIASED:
            split = ", or write f(x, t) as a sum of Source(shape, signal)"
            raise ValueError(
                f"the source has too many periods up to t_end={self._t_end:g} to resolve any of "
                f"them. {UNITS}{split if self.error > _ALIASED else ''}"
            )
        require_few_periods(self._t_end, forcing.frequency / (2 * math.pi), "the signal")


def _breakpoints(term: LoadTerm, t_end: float, order: int) -> Array:
    """Times at which its signals are not smooth."""
    if term.fitted:
        return term.fitted.edges
    own = _signal_breakpoints(term.signal, t_end, order)
    return term.delay + np.append(0, own[own > 0]) if term.delay else own


def _signal_breakpoints(signal: Signal | None, t_end: float, order: int) -> Array:
    if signal is None or hasattr(signal, "breakpoints"):
        return np.ravel(getattr(signal, "breakpoints", []))
    times = sharp_times(partial(signal_values, signal), t_end, _SCANNED[order])
    if times is None:
        warn(
            f"a signal is zero at {_SCANNED[order]:,} evenly spaced times up to t_end. If it is a "
            "shorter pulse, give it an attribute breakpoints that lists the pulse's start and end"
        )
    return np.zeros(0) if times is None else times[:_MOST_SIGNAL_PANELS]

"""A sum of load terms in time: f = Σ_r load_r · g_r(t)."""

from collections.abc import Hashable, Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from holod_jl.loads.terms import LoadTerm, point_positions, side_by_side
from holod_jl.problem.boundary import faces
from holod_jl.problem.functions import signal_values
from holod_jl.problem.medium import Medium
from holod_jl.problem.signals import Signal
from holod_jl.support.accuracy import warn
from holod_jl.support.digests import digest
from holod_jl.support.types import Array, Indices, Sparse
from holod_jl.timestepping.forcing import Forcing, fit_forcing, panel_edges, sharp_times

_SIGNAL_PANELS = 64
_MOST_SIGNAL_PANELS = 20_000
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
        loads, rough, lifts: those of all terms side by side; `lifts` is None without any.
        inflows: likewise, by face.
        key: equal for loadings with the same signals.
        pointed, dipole: whether any term is.
        positions: of the point sources, if there are no other terms.
        error: the mean error in time of a fitted term, relative to its peak.
    """

    def __init__(self, medium: Medium, terms: Sequence[LoadTerm], t_end: float, order: int) -> None:
        by_key: dict[Hashable, list[LoadTerm]] = {}
        for term in sorted(terms, key=lambda term: not term.fitted):
            by_key.setdefault(term.key, []).append(term)
        sums = [LoadTerm.together(own) for own in by_key.values()]
        if len(sums) > 1:
            sums = [term if term.fitted else term.normalised() for term in sums]
        components = medium.physics.components
        joined = partial(side_by_side, medium.grid.node_count * components)
        self.loads = joined([term.loads for term in sums])
        self.rough = joined([term.rough for term in terms])
        driven = any(term.lifts.nnz for term in sums)
        self.lifts = joined([term.lifts for term in sums]) if driven else None
        inflows = np.dstack([term.inflows[:, :components] for term in sums]) if sums else ()
        self.inflows = dict(zip(faces(medium.grid.ndim), inflows, strict=False))
        self.key = sums[0].key if len(sums) == 1 else object()
        self.pointed = any(term.pointed for term in sums)
        self.dipole = any(term.dipole for term in terms)
        self.positions = point_positions(terms)
        self.error = max((term.fitted.error for term in sums if term.fitted), default=0.0)
        self._terms = sums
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

        def values(t: Array) -> Array:
            return np.column_stack([np.zeros((len(t), 0)), *(own.values(t) for own in self._terms)])

        return fit_forcing(values, edges, len(edges) + _MOST_SIGNAL_PANELS, dt=dt)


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

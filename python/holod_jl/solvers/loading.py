"""Sources as fine load vectors and signals: f = Σ_r load_r · g_r(t)."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from operator import add
from typing import Any

import numpy as np
from scipy import sparse

from holod_jl.fem.field import Field
from holod_jl.fem.loads import point_loads, volume_load
from holod_jl.problem.functions import signal_values
from holod_jl.problem.signals import Ricker, Signal
from holod_jl.problem.sources import PointSource, Source
from holod_jl.solvers.separation import separate
from holod_jl.spaces.base import Space
from holod_jl.support import checks
from holod_jl.support.accuracy import warn
from holod_jl.support.types import Array, Sparse
from holod_jl.timestepping.forcing import Forcing, fit_forcing, panel_edges, sharp_times

_SIGNAL_PANELS, _MOST_SIGNAL_PANELS = 64, 20_000
# Samples in search of short pulses, by the order of the equation. No grid carries a shorter wave.
_SCANNED = {1: 2**20, 2: 2**16}
_ON_THE_FACE = 1e-6  # of a point load, left for the free nodes
_EXAMINED_TIMES = 3

Term = Source | PointSource


def flatten(source: Any) -> list[Any]:
    """The terms of a sum of sources; a number or an array becomes a constant Source."""
    if isinstance(source, list | tuple):
        if source and all(np.isscalar(term) for term in source):
            raise TypeError(
                f"the source {checks.quote(source)} is a list of numbers, which would be summed; "
                "pass a NumPy array for values, or a PointSource for a position"
            )
        return [term for part in source for term in flatten(part)]
    if source is None:
        return []
    if isinstance(source, Source | PointSource) or callable(source):
        return [source]
    if isinstance(source, Field):
        return [Source(source.values)]
    return [
        Source(checks.real_array("a source that is no function, Source or PointSource", source))
    ]


def term_load(space: Space, term: Term) -> Sparse:
    """The load of a source's shape, as one sparse column."""
    grid = space.medium.grid
    if isinstance(term, Source):
        load = column(volume_load(space.engine, grid, "the source", term.shape))
        if callable(term.shape) and not load.nnz:
            warn(
                "a source's shape is zero at every quadrature point. Check its units and position; "
                "if it is far narrower than a cell, use a PointSource"
            )
        return load
    if len(term.position) != grid.ndim:
        raise ValueError(f"position {term.position} needs {grid.ndim} coordinates on this grid")
    load = point_loads(grid, "the source's position", [term.position])
    check_off_dirichlet_faces(space, "source", load, np.array([term.position]))
    return term.amplitude * load


def left_to_the_space(space: Space, term: Term) -> bool:
    """Whether the space must hold a source's response by itself, without the user's say-so."""
    return not space.corrects_sources if term.correct else isinstance(term, Source)


def check_off_dirichlet_faces(space: Space, what: str, loads: Sparse, positions: Array) -> None:
    """Warn of point loads, a column each, that only nodes with u = 0 take."""
    free = np.add.reduceat(loads.data * space.fine.is_free[loads.indices], loads.indptr[:-1])
    if (silent := np.flatnonzero(free < _ON_THE_FACE)).size:
        others = f", like {silent.size - 1} more," * (silent.size > 1)
        warn(
            f"the {what} at {tuple(positions[silent[0]].tolist())}{others} lies on a Dirichlet "
            f"face, where u = 0, so it {'sends' if what == 'source' else 'records'} nothing. "
            "Move it inside, or make the face 'neumann' or 'absorbing'; faces that are not named "
            "are Dirichlet"
        )


def column(values: Array) -> Sparse:
    return sparse.csc_array(values.reshape(-1, 1))


def side_by_side(space: Space, columns: Sequence[Sparse]) -> Sparse:
    empty = sparse.csc_array((space.medium.grid.node_count, 0))
    return sparse.hstack([empty, *columns], format="csc")


@dataclass(frozen=True)
class Drive:
    """A source as plain arrays, which can be sent to a worker."""

    loads: Sparse
    rough: Sparse
    forcing: Forcing


@dataclass(frozen=True)
class Loading:
    """A sum of sources.

    Attributes:
        loads: a column per column of the `signals`.
        breakpoints: times at which the signals are not smooth.
        rough: a column per term whose fine-scale response is to join the space.
        smooth: like `loads`, but only the distributed terms that the space must hold by itself.
        key: equal for loadings with the same signals.
        pointed: whether any term is a point source or is rough.
        general: whether any term is a general f(x, t).
        error: the mean error in time of such a term, relative to its peak.
    """

    loads: Sparse
    signals: Sequence[Callable[[Array], Array]]
    breakpoints: list[Array]
    rough: Sparse
    smooth: Sparse
    key: Hashable
    pointed: bool
    general: bool
    error: float

    def forcing(self, t_end: float, *times: Array) -> Forcing:
        """The signals as polynomials on panels whose edges include `times`."""
        edges = panel_edges(t_end, _SIGNAL_PANELS, *times, *self.breakpoints)

        def values(t: Array) -> Array:
            return np.column_stack([np.zeros((len(t), 0)), *(signal(t) for signal in self.signals)])

        return fit_forcing(values, edges, len(edges) + _MOST_SIGNAL_PANELS)

    def smooth_loads(self, samples: Array) -> Sparse:
        """The `smooth` part of f at the few rows of `samples` of g that show most of it."""
        used = np.flatnonzero(np.diff(self.smooth.indptr))
        rest, chosen = samples[:, used], list[int]()
        peak = np.linalg.norm(rest, axis=1).max(initial=0)
        while len(chosen) < _EXAMINED_TIMES and peak:
            lengths = np.linalg.norm(rest, axis=1)
            if lengths.max() < 0.1 * peak:
                break
            chosen.append(int(lengths.argmax()))
            direction = rest[chosen[-1]] / lengths.max()
            rest = rest - np.outer(rest @ direction, direction)
        return sparse.csc_array(self.smooth @ sparse.csc_array(samples[chosen].T))


def load_sources(
    space: Space, source: Any, t_end: float, order: int, rtol: float | None
) -> Loading:
    """For a wave (`order` 2) or heat. Without an `rtol`, a jumpy f(x, t) is fitted roughly."""
    by_signal: dict[Hashable, tuple[Signal | None, list[Sparse], list[Sparse]]] = {}
    loads, smooth, breakpoints, rough, error = [], [], [], [], 0.0
    signals: list[Callable[[Array], Array]] = []
    terms = flatten(source)
    for term in terms:
        if callable(term):
            shapes, forcing = separate(space, term, t_end, exactly=rtol is not None)
            loads.append(sparse.csc_array(shapes))
            smooth.append(loads[-1])
            signals.append(forcing)
            breakpoints.append(forcing.edges)
            error = max(error, forcing.error)
            continue
        load = term_load(space, term)
        rough += [load] if term.correct else []
        name = term.signal if isinstance(term.signal, Ricker) else id(term.signal)
        _, all_loads, smooth_loads = by_signal.setdefault(name, (term.signal, [], []))
        all_loads.append(load)
        smooth_loads.append(
            load if left_to_the_space(space, term) else sparse.csc_array(load.shape)
        )
    general, single = bool(loads), len(by_signal) == 1 and not loads
    for signal, all_loads, smooth_loads in by_signal.values():
        load, distributed = reduce(add, all_loads), reduce(add, smooth_loads)
        # Among several, put each size into its signal, so that one tolerance suits them all.
        size = 1.0 if single else float(abs(load).sum()) or 1.0
        loads.append(load / size)
        smooth.append(distributed / size)
        signals.append(partial(_scaled, signal, size))
        breakpoints.append(_breakpoints(signal, t_end, order))
    return Loading(
        side_by_side(space, loads),
        signals,
        breakpoints,
        side_by_side(space, rough),
        side_by_side(space, smooth),
        key=next(iter(by_signal)) if single else object(),
        pointed=bool(rough) or any(isinstance(term, PointSource) for term in terms),
        general=general,
        error=error,
    )


def _scaled(signal: Signal | None, size: float, t: Array) -> Array:
    return size * (np.ones(len(t)) if signal is None else signal_values(signal, t))


def _breakpoints(signal: Signal | None, t_end: float, order: int) -> Array:
    if signal is None or hasattr(signal, "breakpoints"):
        return np.ravel(getattr(signal, "breakpoints", []))
    times = sharp_times(partial(signal_values, signal), t_end, _SCANNED[order])
    if times is None:
        warn(
            f"a signal is zero at {_SCANNED[order]:,} evenly spaced times up to t_end. If it is a "
            "shorter pulse, give it an attribute breakpoints that lists the pulse's start and end"
        )
    return np.zeros(0) if times is None else times[:_MOST_SIGNAL_PANELS]

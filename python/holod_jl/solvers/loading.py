"""Sources as fine load vectors and signals: f = Σ_r load_r · g_r(t)."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from functools import partial, reduce
from operator import add
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from holod_jl.fem.field import Field
from holod_jl.fem.loads import solid_cells, volume_load
from holod_jl.fem.points import point_loads, refuse_voids
from holod_jl.problem.boundary import faces
from holod_jl.problem.functions import signal_values
from holod_jl.problem.signals import Ricker, Signal
from holod_jl.problem.sources import PointSource, Source
from holod_jl.solvers.boundary_data import FaceTerm
from holod_jl.solvers.separation import low_rank, separate
from holod_jl.spaces.base import Space
from holod_jl.support import checks
from holod_jl.support.accuracy import warn
from holod_jl.support.types import Array, Indices, Sparse
from holod_jl.timestepping.forcing import Forcing, fit_forcing, panel_edges, sharp_times
from holod_jl.timestepping.methods import Stepping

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
        solid = solid_cells(space.medium)
        load = column(volume_load(space.engine, grid, "the source", term.shape, weight=solid))
        if (
            solid is not None
            and not load.nnz
            and volume_load(space.engine, grid, "the source", term.shape).any()
        ):
            raise ValueError("a source lies wholly in the voids; move it into the material")
        if callable(term.shape) and not load.nnz:
            warn(
                "a source's shape is zero at every quadrature point. Check its units and position; "
                "if it is far narrower than a cell, use a PointSource"
            )
        return load
    if np.size(term.position) != grid.ndim:
        raise ValueError(f"position {term.position} needs {grid.ndim} coordinates on this grid")
    load = point_loads(grid, "the source's position", [term.position])
    check_positions(space, "source", load, np.array([term.position]))
    return term.amplitude * load


def left_to_the_space(space: Space, term: Term) -> bool:
    """Whether the space must hold a source's response by itself, without the user's say-so."""
    return not space.corrects_sources if term.correct else isinstance(term, Source)


def check_positions(space: Space, what: str, loads: Sparse, positions: Array) -> None:
    """Refuse point loads in voids, and warn of those that only nodes with u = 0 take."""
    refuse_voids(space.medium, what, positions)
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
    if len(columns) == 1:
        return columns[0].tocsc()
    empty = sparse.csc_array((space.medium.grid.node_count, 0))
    return sparse.hstack([empty, *columns], format="csc")


@dataclass(frozen=True)
class Drive:
    """A source as plain arrays, which can be sent to a worker; see `Loading`.

    `spread` numbers the receivers that record it, if not all do.
    """

    loads: Sparse
    rough: Sparse
    forcing: Forcing
    lifts: Sparse | None = None
    spread: Indices | None = None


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
        lifts: like `loads`, the Dirichlet values ℓ that go with the loads −K ℓ; None without any.
        inflows: ∫ g of each column's Neumann data, by face.
        dt: the fixed step, if there is one.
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
    lifts: Sparse | None
    inflows: dict[str, Array]
    dt: float | None

    def forcing(self, t_end: float, *times: Array) -> Forcing:
        """The signals as polynomials on panels whose edges include `times`."""
        edges = panel_edges(t_end, _SIGNAL_PANELS, *times, *self.breakpoints)

        def values(t: Array) -> Array:
            return np.column_stack([np.zeros((len(t), 0)), *(signal(t) for signal in self.signals)])

        return fit_forcing(values, edges, len(edges) + _MOST_SIGNAL_PANELS, dt=self.dt)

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


class _Columns(NamedTuple):
    """Those that a term adds to a `Loading`; the last is its inflow, with a row per face."""

    loads: Sparse
    smooth: Sparse
    lifts: Sparse
    inflows: Sparse


def _columns(space: Space, loads: Sparse, smooth: bool) -> _Columns:
    none, count = sparse.csc_array(loads.shape), 2 * space.medium.grid.ndim
    return _Columns(
        loads, loads if smooth else none, none, sparse.csc_array((count, loads.shape[1]))
    )


def _face_columns(space: Space, term: FaceTerm, nodal: Sparse) -> _Columns:
    if term.dirichlet:
        loads = sparse.csc_array(-(space.fine.stiffness @ nodal))
        driven = _columns(space, loads, False)
        return driven._replace(lifts=nodal)
    inflows = np.zeros((2 * space.medium.grid.ndim, nodal.shape[1]))
    inflows[2 * term.face.axis + term.face.side] = nodal.sum(axis=0)
    driven = _columns(space, nodal, False)
    return driven._replace(inflows=sparse.csc_array(inflows))


def load_sources(
    space: Space,
    source: Any,
    t_end: float,
    order: int,
    stepping: Stepping,
    on_faces: Sequence[FaceTerm] = (),
) -> Loading:
    """For a wave (`order` 2) or heat. Without an `rtol`, a jumpy f(x, t) is fitted roughly."""
    by_signal: dict[Hashable, tuple[Signal | None, list[_Columns]]] = {}
    columns, breakpoints, rough, error = list[_Columns](), [], [], 0.0
    signals: list[Callable[[Array], Array]] = []
    terms = flatten(source)
    for term in [*terms, *on_faces]:
        if isinstance(term, FaceTerm):
            if term.source is None:
                shapes, forcing = low_rank(term.nodal, term.breakpoints, t_end, stepping)
            nodal = sparse.csc_array(shapes) if term.source is None else column(term.nodal())
            own, separable = _face_columns(space, term, nodal), term.source
            rough.append(own.loads)
        elif callable(term):
            shapes, forcing = separate(space, term, t_end, stepping)
            own, separable = _columns(space, sparse.csc_array(shapes), True), None
        else:
            own = _columns(space, term_load(space, term), left_to_the_space(space, term))
            separable, rough = term, rough + [own.loads] * term.correct
        if separable is None:
            columns.append(own)
            signals.append(forcing)
            breakpoints.append(forcing.edges)
            error = max(error, forcing.error)
        else:
            signal = separable.signal
            name = signal if isinstance(signal, Ricker) else id(signal)
            by_signal.setdefault(name, (signal, []))[1].append(own)
    single = len(by_signal) == 1 and not columns
    for signal, parts in by_signal.values():
        total = _Columns(*(reduce(add, same) for same in zip(*parts, strict=True)))
        # Among several, put each size into its signal, so that one tolerance suits them all.
        size = 1.0 if single else float(abs(total.loads).sum()) or 1.0
        columns.append(total if single else _Columns(*(own / size for own in total)))
        signals.append(partial(_scaled, signal, size))
        breakpoints.append(_breakpoints(signal, t_end, order))
    inflows = sparse.hstack([own.inflows for own in columns]).toarray() if on_faces else []
    driven = any(term.dirichlet for term in on_faces)
    return Loading(
        side_by_side(space, [own.loads for own in columns]),
        signals,
        breakpoints,
        side_by_side(space, rough),
        side_by_side(space, [own.smooth for own in columns]),
        key=next(iter(by_signal)) if single else object(),
        pointed=bool(rough) or any(isinstance(term, PointSource) for term in terms),
        general=any(map(callable, terms)),
        error=error,
        lifts=side_by_side(space, [own.lifts for own in columns]) if driven else None,
        inflows=dict(zip(faces(space.medium.grid.ndim), inflows, strict=False)),
        dt=stepping.fixed_step,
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

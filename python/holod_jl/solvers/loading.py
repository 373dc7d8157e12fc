"""Sources as fine load vectors and signals: f = Σ_r load_r · g_r(t)."""

from collections.abc import Callable, Hashable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy import sparse

from holod_jl.fem.field import Field
from holod_jl.fem.loads import point_loads, volume_load
from holod_jl.problem.signals import Ricker, Signal, signal_values
from holod_jl.problem.sources import PointSource, Source
from holod_jl.spaces.base import Space
from holod_jl.stepping.forcing import TERMS, Forcing, fit_forcing, panel_edges
from holod_jl.support import checks
from holod_jl.support.memory import require_memory
from holod_jl.support.progress import progress_bar
from holod_jl.support.types import Array, Sparse

_SIGNAL_PANELS, _MOST_SIGNAL_PANELS = 64, 20_000
_GENERAL_PANELS, _MOST_GENERAL_PANELS = 16, 1000  # each sample of f(x, t) is an assembly
_NEGLIGIBLE = 1e-14  # of the largest load so far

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
        return column(volume_load(space._backend, grid, "the source", term.shape))
    if len(term.position) != grid.ndim:
        raise ValueError(f"position {term.position} needs {grid.ndim} coordinates on this grid")
    return term.amplitude * point_loads(grid, "the source's position", [term.position])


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
    """`loads` has a column per column of the `signals`; `rough` has one per term to correct."""

    loads: Sparse
    signals: Sequence[Callable[[Array], Array]]
    breakpoints: list[Array]
    rough: Sparse
    key: Hashable  # equal for loadings with the same signals

    def forcing(self, t_end: float, *times: Array) -> Forcing:
        """The signals as polynomials on panels whose edges include `times`."""
        edges = panel_edges(t_end, _SIGNAL_PANELS, *times, *self.breakpoints)

        def values(t: Array) -> Array:
            return np.column_stack([np.zeros((len(t), 0)), *(signal(t) for signal in self.signals)])

        return fit_forcing(values, edges, len(edges) + _MOST_SIGNAL_PANELS)


def load_sources(space: Space, source: Any, t_end: float) -> Loading:
    by_signal: dict[Hashable, tuple[Signal | None, Sparse]] = {}
    loads, signals, breakpoints, rough = [], [], [], []
    for term in flatten(source):
        if callable(term):
            shapes, forcing = _separate(space, term, t_end)
            loads.append(sparse.csc_array(shapes))
            signals.append(forcing)
            breakpoints.append(forcing.edges)
            continue
        load = term_load(space, term)
        rough += [load] if term.correct else []
        name = term.signal if isinstance(term.signal, Ricker) else id(term.signal)
        earlier = by_signal.get(name)
        by_signal[name] = term.signal, load if earlier is None else load + earlier[1]
    single = len(by_signal) == 1 and not loads
    for signal, load in by_signal.values():
        # Among several, put each size into its signal, so that one tolerance suits them all.
        size = 1.0 if single else abs(load).sum() or 1.0
        loads.append(load / size)
        signals.append(_scaled(signal, size))
        breakpoints.append(np.ravel(getattr(signal, "breakpoints", [])))
    key = next(iter(by_signal)) if single else object()
    return Loading(
        side_by_side(space, loads), signals, breakpoints, side_by_side(space, rough), key
    )


def _scaled(signal: Signal | None, size: float) -> Any:
    return lambda t: size * (np.ones(len(t)) if signal is None else signal_values(signal, t))


def _separate(space: Space, f: Callable[..., Any], t_end: float) -> tuple[Array, Forcing]:
    """A general f(x, t) as orthonormal loads times signals, to rounding."""
    grid = space.medium.grid
    shapes, largest = np.zeros((0, grid.node_count)), 0.0

    def coordinates(times: Array) -> Array:
        nonlocal shapes, largest
        rows = []
        for panel in times.reshape(-1, TERMS).tolist():
            rest = np.array([volume_load(space._backend, grid, "the source", f, t) for t in panel])
            loads, largest = rest.copy(), max(largest, np.linalg.norm(rest, axis=1).max())
            for _ in range(2):
                rest -= (rest @ shapes.T) @ shapes
            if np.linalg.norm(rest) > _NEGLIGIBLE * largest:
                new, sizes, _ = np.linalg.svd(rest.T, full_matrices=False)
                new = new[:, sizes > _NEGLIGIBLE * largest]
                new = np.linalg.qr(new - shapes.T @ (shapes @ new))[0]
                require_memory(
                    4 * (shapes.nbytes + new.nbytes),
                    "this f(x, t), whose shape changes all the time,",
                    "write it as a sum of Source(shape, signal), or shorten the run",
                )
                shapes = np.concatenate([shapes, new.T])
            rows.append(loads @ shapes.T)
            bar.update(TERMS)
        return np.concatenate([np.pad(r, [(0, 0), (0, len(shapes) - r.shape[1])]) for r in rows])

    with progress_bar("Source samples", None) as bar:
        forcing = fit_forcing(
            coordinates, panel_edges(t_end, _GENERAL_PANELS), _MOST_GENERAL_PANELS
        )
    return shapes.T, forcing

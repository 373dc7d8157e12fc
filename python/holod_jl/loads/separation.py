"""A general f(x, t) as a sum of shapes times signals."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from holod_jl.fem.loads import cell_parts, composite_load, solid_cells
from holod_jl.loads.terms import LoadTerm
from holod_jl.problem.components import split, stacked
from holod_jl.spaces.outline import Outline
from holod_jl.support.accuracy import warn
from holod_jl.support.memory import require_memory
from holod_jl.support.parallel import one_blas_thread
from holod_jl.support.progress import progress_bar
from holod_jl.support.types import Array
from holod_jl.timestepping.forcing import TERMS, Forcing, fit_forcing, panel_edges
from holod_jl.timestepping.methods import Stepping

# Few, since each sample of f(x, t) is an assembly.
_PANELS = 16
_MOST_PANELS = 1000
_NEGLIGIBLE = 1e-14  # of the largest load so far
_TRIAL_TIMES = np.array([0.13, 0.38, 0.61, 0.87])  # of the run
_MISSED_PEAK = 3  # times the largest load at those, from which the rule is chosen again


def separated_term(
    space: Outline, t_end: float, stepping: Stepping, f: Callable[..., Any]
) -> LoadTerm:
    """With orthonormal loads, and signals that are exact if f is smooth or there is an rtol.

    One quadrature rule serves all times, since a rule that adapted would jump in time. It is chosen
    at a few times, and again at the peak if f is small at those.
    """
    components = split(space.medium, "the source", f)

    def parts_at(times: Array) -> int:
        return max(cell_parts(space.engine, space.medium.grid, *own, times) for own in components)

    times = t_end * _TRIAL_TIMES
    parts = parts_at(times)
    shapes, forcing = _sampled(space, f, t_end, parts, stepping)
    middles = (forcing.edges[1:] + forcing.edges[:-1]) / 2
    sizes = np.linalg.norm(forcing(middles), axis=1)
    if not shapes.size:
        warn(
            f"the source f(x, t) is zero at all {_PANELS * TERMS} sampled times. If it is a short "
            "pulse, write it as Source(shape, signal); if it is narrow, use a PointSource"
        )
    elif sizes.max() > _MISSED_PEAK * np.linalg.norm(forcing(times), axis=1).max():
        more = parts_at(middles[[sizes.argmax()]])
        if more > parts:
            shapes, forcing = _sampled(space, f, t_end, more, stepping)
    return replace(LoadTerm.of(sparse.csc_array(shapes)), fitted=forcing)


def _sampled(
    space: Outline, f: Callable[..., Any], t_end: float, parts: int, stepping: Stepping
) -> tuple[Array, Forcing]:
    medium = space.medium
    load = partial(
        composite_load, space.engine, medium.grid, parts=parts, weight=solid_cells(medium)
    )

    def load_at(t: float) -> Array:
        return stacked(medium, "the source", f, partial(load, time=t))

    return low_rank(load_at, np.ravel(getattr(f, "breakpoints", [])), t_end, stepping)


def low_rank(
    vector_at: Callable[[float], Array], breakpoints: Array, t_end: float, stepping: Stepping
) -> tuple[Array, Forcing]:
    """A vector that varies in time, as orthonormal columns times their signals."""
    size = len(vector_at(0.0))
    shapes = np.zeros((0, size))
    largest = 0.0

    def coordinates(times: Array) -> Array:
        nonlocal shapes, largest
        rows = []
        for panel in times.reshape(-1, TERMS).tolist():
            loads = np.array([vector_at(t) for t in panel])
            largest = max(largest, np.linalg.norm(loads, axis=1).max())
            rest = loads - (loads @ shapes.T) @ shapes
            if np.linalg.norm(rest) > _NEGLIGIBLE * largest:
                rest -= (rest @ shapes.T) @ shapes
                used = np.flatnonzero(rest.any(axis=0))  # a local source stays sparse
                part, sizes, _ = np.linalg.svd(rest[:, used].T, full_matrices=False)
                part = part[:, sizes > _NEGLIGIBLE * largest]
                new = np.zeros((part.shape[1], size))
                part -= shapes[:, used].T @ (shapes[:, used] @ part)
                new[:, used] = np.linalg.qr(part).Q.T
                require_memory(
                    4 * (shapes.nbytes + new.nbytes),
                    "this f(x, t), whose shape changes all the time,",
                    "write it as a sum of Source(shape, signal), or shorten the run",
                )
                shapes = np.concatenate([shapes, new])
            rows.append(loads @ shapes.T)
            bar.update(TERMS)
        return np.concatenate([np.pad(r, [(0, 0), (0, len(shapes) - r.shape[1])]) for r in rows])

    edges = panel_edges(t_end, _PANELS, breakpoints)
    with progress_bar("Source samples", None) as bar, one_blas_thread():
        forcing = fit_forcing(
            coordinates,
            edges,
            len(edges) + _MOST_PANELS,
            costly=stepping.rtol is None,
            dt=stepping.fixed_step,
        )
    return shapes.T, forcing

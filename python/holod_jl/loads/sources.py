"""From the sources that a user gives to load terms."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from holod_jl.fem.field import Field
from holod_jl.fem.loads import solid_cells, volume_load
from holod_jl.fem.points import point_loads, refuse_voids
from holod_jl.loads.terms import LoadTerm, column
from holod_jl.problem.sources import PointSource, Source
from holod_jl.spaces.outline import Outline
from holod_jl.support import checks
from holod_jl.support.accuracy import warn
from holod_jl.support.types import Array, Sparse

_ON_THE_FACE = 1e-6  # of a point load, left for the free nodes


def source_terms(
    space: Outline, source: Any, of_function: Callable[[Callable[..., Any]], LoadTerm]
) -> list[LoadTerm]:
    """Those of a sum of sources. A bare function means what `of_function` makes of it."""
    if source is None:
        return []
    if isinstance(source, list | tuple):
        if source and all(np.isscalar(term) for term in source):
            raise TypeError(
                f"the source {checks.quote(source)} is a list of numbers, which would be summed; "
                "pass a NumPy array for values, or a PointSource for a position"
            )
        return [term for part in source for term in source_terms(space, part, of_function)]
    if isinstance(source, PointSource):
        return [_point_term(space, source)]
    if callable(source):
        return [of_function(source)]
    if isinstance(source, Field):
        source = Source(source.values)
    elif not isinstance(source, Source):
        name = "a source that is no function, Source or PointSource"
        source = Source(checks.real_array(name, source))
    return [distributed_term(space, source)]


def distributed_term(space: Outline, source: Source) -> LoadTerm:
    arguments = space.engine, space.medium.grid, "the source", source.shape
    solid = solid_cells(space.medium)
    load = column(volume_load(*arguments, weight=solid))
    if solid is not None and not load.nnz and volume_load(*arguments).any():
        raise ValueError("a source lies wholly in the voids; move it into the material")
    if callable(source.shape) and not load.nnz:
        warn(
            "a source's shape is zero at every quadrature point. Check its units and position; "
            "if it is far narrower than a cell, use a PointSource"
        )
    return replace(LoadTerm.of(load, rough=source.correct), signal=source.signal)


def _point_term(space: Outline, source: PointSource) -> LoadTerm:
    grid = space.medium.grid
    if np.size(source.position) != grid.ndim:
        raise ValueError(f"position {source.position} needs {grid.ndim} coordinates on this grid")
    load = point_loads(grid, "the source's position", [source.position])
    check_positions(space, "source", load, np.array([source.position]))
    term = LoadTerm.of(source.amplitude * load, rough=source.correct)
    return replace(term, signal=source.signal, pointed=True, position=np.ravel(source.position))


def check_positions(space: Outline, what: str, loads: Sparse, positions: Array) -> None:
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

"""From the sources that a user gives to load terms."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any

import numpy as np

from holod_jl.fem.aperture import Aperture
from holod_jl.fem.field import Field
from holod_jl.fem.loads import body_load, solid_cells
from holod_jl.fem.points import by_component, combined, gradient_loads, point_loads, refuse_voids
from holod_jl.loads.boundary_data import refuse_lined
from holod_jl.loads.terms import LoadTerm, column
from holod_jl.problem.components import is_vector
from holod_jl.problem.sources import PointSource, Source
from holod_jl.problem.transducer import Transducer
from holod_jl.spaces.outline import Outline
from holod_jl.support import checks
from holod_jl.support.accuracy import and_others, warn
from holod_jl.support.types import Array, Sparse

_ON_THE_FACE = 1e-6  # of a point load, left for the free nodes


def source_terms(
    space: Outline, source: Any, of_function: Callable[[Callable[..., Any]], LoadTerm]
) -> list[LoadTerm]:
    """Those of a sum of sources. A bare function means what `of_function` makes of it."""
    if source is None:
        return []
    if isinstance(source, list | tuple) and not is_vector(space.medium, source):
        if source and all(np.isscalar(term) for term in source):
            raise TypeError(
                f"the source {checks.quote(source)} is a list of numbers, which would be summed; "
                "pass a NumPy array for values, or a PointSource for a position"
            )
        if space.medium.physics.value_shape and any(map(np.isscalar, source)):
            raise TypeError(
                "a list of sources is summed, so it cannot hold the components of a body force; "
                "give one function that returns them all, such as lambda x, y: (0, x)"
            )
        return [term for part in source for term in source_terms(space, part, of_function)]
    if isinstance(source, PointSource):
        return [_point_term(space, source)]
    if isinstance(source, Transducer):
        return [_transducer_term(space, source)]
    if callable(source):
        return [of_function(source)]
    if isinstance(source, Field):
        source = Source(source.values)
    elif not isinstance(source, Source):
        name = "a source that is no function, Source or PointSource"
        source = Source(checks.real_array(name, source))
    return [_distributed_term(space, source)]


def timeless_terms(space: Outline, source: Any) -> list[LoadTerm]:
    """Likewise for a solver without time, to which a bare function is one of position."""
    return source_terms(space, source, lambda shape: _distributed_term(space, Source(shape)))


def _distributed_term(space: Outline, source: Source) -> LoadTerm:
    arguments = space.engine, space.medium, "the source", source.shape
    solid = solid_cells(space.medium)
    load = column(body_load(*arguments, weight=solid))
    if solid is not None and not load.nnz and body_load(*arguments).any():
        raise ValueError("a source lies wholly in the voids; move it into the material")
    if callable(source.shape) and not load.nnz:
        warn(
            "a source's shape is zero at every quadrature point. Check its units and position; "
            "if it is far narrower than a cell, use a PointSource"
        )
    return replace(LoadTerm.of(load, rough=source.correct), signal=source.signal)


def aperture_of(space: Outline, transducer: Transducer) -> Aperture:
    """As a source or as a receiver."""
    refuse_lined(space.medium, transducer.face, "a transducer")
    return Aperture.of(space.medium, transducer)


def _transducer_term(space: Outline, source: Transducer) -> LoadTerm:
    face, centre, load = aperture_of(space, source)
    term = LoadTerm.of_inflow(source.amplitude * load, face, space.medium.physics.components)
    return replace(term, signal=source.signal, delay=source.delay, position=centre)


def _point_term(space: Outline, source: PointSource) -> LoadTerm:
    medium = space.medium
    grid = medium.grid
    if np.size(source.position) != grid.ndim:
        raise ValueError(f"position {source.position} needs {grid.ndim} coordinates on this grid")
    name = "the source's position"
    position = np.array([source.position])
    amplitude = np.asarray(source.amplitude)
    units = by_component(medium, point_loads(grid, name, position))
    refuse_voids(medium, "source", position)
    shape = medium.physics.value_shape
    if dipole := bool(shape and amplitude.shape == 2 * shape):
        units = gradient_loads(medium, name, position)
    elif amplitude.shape != shape:
        force = (0,) * (grid.ndim - 1) + (1,)
        wanted = f"a force such as {force}, or a moment tensor such as np.eye({grid.ndim})"
        raise ValueError(
            f"in this {type(medium).__name__}, a point source's amplitude must be "
            f"{wanted if shape else 'a number'}; got {checks.quote(amplitude.tolist())}"
        )
    load = combined(units, amplitude.T.ravel())
    warn_if_held(space, "source", load, position)
    term = LoadTerm.of(load, rough=source.correct)
    return replace(term, signal=source.signal, pointed=True, dipole=dipole, position=position[0])


def warn_if_held(space: Outline, what: str, loads: Sparse, positions: Array) -> None:
    """Warn of point loads that only nodes with u = 0 take."""
    columns = np.repeat(np.arange(len(positions)), np.diff(loads.indptr))
    sizes = abs(loads.data)
    free = np.bincount(columns, sizes * space.fine.is_free[loads.indices], len(positions))
    silent = np.flatnonzero(free < _ON_THE_FACE * np.bincount(columns, sizes, len(positions)))
    if silent.size:
        others = and_others(silent.size)
        face = "a Dirichlet face, where u = 0,"
        remedy = "'neumann' or 'absorbing'; faces that are not named are Dirichlet"
        if space.medium.physics.value_shape:
            face = "a face that holds it,"
            remedy = "'free' or 'absorbing'"
        warn(
            f"the {what} at {tuple(positions[silent[0]].tolist())}{others} lies on {face} so it "
            f"{'sends' if what == 'source' else 'records'} nothing. Move it inside, or make the "
            f"face {remedy}"
        )

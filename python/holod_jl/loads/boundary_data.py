"""Dirichlet and Neumann data on the faces of the box."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse

from holod_jl.fem.loads import face_load
from holod_jl.linalg.systems import STIFFNESS
from holod_jl.loads.separation import low_rank
from holod_jl.loads.terms import LoadTerm, column
from holod_jl.problem.boundary import Face, faces, faces_with
from holod_jl.problem.functions import sample, tensor_points
from holod_jl.problem.medium import Medium
from holod_jl.problem.sources import Source
from holod_jl.problem.voids import corners_of
from holod_jl.spaces.outline import Outline
from holod_jl.support import checks
from holod_jl.support.types import Array
from holod_jl.timestepping.methods import Stepping


def by_face(kind: str, data: Any, medium: Medium) -> dict[Face, Any]:
    """The data on each face where it applies. Absorbing and Robin faces take Neumann data."""
    if data is None:
        return {}
    named = faces(medium.grid.ndim)
    fitting = [
        name for name in named if (medium.boundary[name] == "dirichlet") == (kind == "dirichlet")
    ]
    given = data if isinstance(data, Mapping) else dict.fromkeys(fitting or named, data)
    for name in given:
        if checks.choice(f"a face in {kind}", name, named) not in fitting:
            raise ValueError(
                f"{kind} data were given for {name}, which is {medium.boundary[name]!r}; "
                f"build the medium with boundary={{{name!r}: {kind!r}}}"
            )
    return {named[name]: given.get(name, 0.0) for name in fitting}


def face_terms(
    space: Outline, t_end: float, stepping: Stepping, data: Mapping[str, Any]
) -> list[LoadTerm]:
    """Of "dirichlet" and "neumann" data: numbers, functions g(x, t), Sources, or lists of these."""
    terms = []
    for kind, on_faces in data.items():
        for face, given in by_face(kind, on_faces, space.medium).items():
            for part in given if isinstance(given, list | tuple) else [given]:
                terms += _face_term(space, t_end, stepping, kind, face, part)
    return terms


def _face_term(
    space: Outline, t_end: float, stepping: Stepping, kind: str, face: Face, given: Any
) -> list[LoadTerm]:
    """None if the data are zero."""
    name = f"{kind} on {face.name}"
    to_nodes = _layer if kind == "dirichlet" else partial(face_load, space.engine)
    timing: dict[str, Any] = {}
    if callable(given):
        at_time = partial(to_nodes, space.medium, name, given, face)
        marks = np.ravel(getattr(given, "breakpoints", []))
        shapes, timing["fitted"] = low_rank(at_time, marks, t_end, stepping)
        nodal = sparse.csc_array(shapes)
    else:
        source = given if isinstance(given, Source) else Source(_number(name, given))
        if not (callable(source.shape) or _number(f"the shape of {name}", source.shape)):
            return []
        nodal = column(to_nodes(space.medium, name, source.shape, face))
        timing["signal"] = source.signal
    if kind == "neumann":
        return [replace(LoadTerm.of_inflow(nodal, face), **timing)]
    loads = sparse.csc_array(-space.fine.apply(STIFFNESS, nodal))
    return [replace(LoadTerm.of(loads, rough=True), lifts=nodal, **timing)]


def _number(name: str, value: Any) -> float:
    if np.ndim(value) or not isinstance(value, int | float | np.number | np.ndarray):
        raise TypeError(
            f"{name} must be a number, a function g(x, ..., t), or a Source whose shape is a "
            f"number or a function of position; got {checks.quote(value)}"
        )
    return checks.finite(name, value)


def _face_values(medium: Medium, name: str, given: Any, face: Face, *time: float) -> Array:
    axes = medium.grid.node_axes()
    axes[face.axis] = axes[face.axis][[-face.side]]
    return sample(name, given, tensor_points(axes), *time)[face.layer]


def _layer(medium: Medium, name: str, given: Any, face: Face, *time: float) -> Array:
    """Dirichlet data, and zero off the face. Where Dirichlet faces meet, it is their mean."""
    values = np.zeros(medium.grid.nodes)
    for other in faces_with(medium.boundary, "dirichlet"):
        values[other.layer] += 1
    shares = _face_values(medium, name, given, face, *time) / values[face.layer]
    values = np.zeros(medium.grid.nodes)
    values[face.layer] = shares
    return _off_the_voids(medium, values).ravel()


def blended(medium: Medium, data: dict[Face, Any]) -> Array:
    """Steady Dirichlet data blended linearly into the domain, so that u minus them has no layer."""
    grid = medium.grid
    lifting, values = np.zeros(grid.nodes), {}
    for face, given in data.items():
        values[face] = _face_values(medium, f"dirichlet on {face.name}", given, face)
        ramp = np.linspace(1 - face.side, face.side, grid.nodes[face.axis])
        if Face(face.axis, 1 - face.side) not in data:
            ramp[:] = 1
        blend = np.multiply.outer(ramp, values[face] - lifting[face.layer])
        lifting += np.moveaxis(blend, 0, face.axis)
    for face, exact in values.items():  # data that disagree at a corner disturb the earlier face
        lifting[face.layer] = exact
    return _off_the_voids(medium, lifting)


def _off_the_voids(medium: Medium, values: Array) -> Array:
    if medium.void is None:
        return values
    release = medium.void_boundary == "dirichlet"
    return values * (~corners_of(medium.void) if release else corners_of(~medium.void))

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
from holod_jl.problem.boundary import Face, faces, faces_holding, faces_with
from holod_jl.problem.components import is_vector, split
from holod_jl.problem.functions import sample, tensor_points
from holod_jl.problem.medium import Medium
from holod_jl.problem.sources import Source
from holod_jl.problem.voids import corners_of
from holod_jl.spaces.outline import Outline
from holod_jl.support import checks
from holod_jl.support.accuracy import warn
from holod_jl.support.periodic import average_ends
from holod_jl.support.types import Array
from holod_jl.timestepping.forcing import Forcing
from holod_jl.timestepping.methods import Stepping

_PERIODIC = 1e-3  # of their peak: a jump of the data through periodic faces that does no harm


def by_face(kind: str, data: Any, medium: Medium) -> dict[Face, Any]:
    """The data on each face where it applies. Absorbing and Robin faces take Neumann data.

    A roller takes both kinds: the normal part of one, and the rest of the other. The face behind a
    matched layer takes neither.
    """
    if data is None:
        return {}
    named = faces(medium.grid.ndim)
    others = ("neumann", "absorbing", "robin")
    kinds = (kind,) if kind == "dirichlet" else others
    suited = faces_with(medium.boundary, *kinds, "roller")
    fitting = [face.name for face in suited if face.name not in medium.pml]
    given = data if isinstance(data, Mapping) else dict.fromkeys(fitting or named, data)
    for name in given:
        refuse_lined(medium, checks.choice(f"a face in {kind}", name, named), f"{kind} data")
        if name not in fitting:
            raise ValueError(
                f"{kind} data were given for {name}, which is {medium.boundary[name]!r}; "
                f"build the medium with boundary={{{name!r}: {kind!r}}}"
            )
    return {named[name]: given.get(name, 0.0) for name in fitting}


def refuse_lined(medium: Medium, face: str, what: str) -> None:
    if face in medium.pml:
        raise ValueError(
            f"{face} has a matched layer, and so cannot take {what}; leave that face out of "
            "with_pml, or use another"
        )


def inflow_terms(space: Outline, neumann: Any) -> list[LoadTerm]:
    """Of Neumann data without time, for each face on which they are not zero."""
    medium = space.medium
    terms = []
    for face, flux in by_face("neumann", neumann, medium).items():
        load = column(face_load(space.engine, medium, f"neumann on {face.name}", flux, face))
        if load.nnz:
            terms.append(LoadTerm.of_inflow(load, face, medium.physics.components))
    return terms


def face_terms(
    space: Outline, t_end: float, stepping: Stepping, data: Mapping[str, Any]
) -> list[LoadTerm]:
    """Of "dirichlet" and "neumann" data: numbers, functions g(x, t), Sources, or lists of these."""
    terms = []
    for kind, on_faces in data.items():
        for face, given in by_face(kind, on_faces, space.medium).items():
            summed = isinstance(given, list | tuple) and not is_vector(space.medium, given)
            for part in given if summed else [given]:
                terms += _face_term(space, t_end, stepping, kind, face, part)
    return terms


def _face_term(
    space: Outline, t_end: float, stepping: Stepping, kind: str, face: Face, given: Any
) -> list[LoadTerm]:
    """None if the data are zero."""
    name = f"{kind} on {face.name}"
    to_nodes = face_layer if kind == "dirichlet" else partial(face_load, space.engine)
    timing: dict[str, Any] = {}
    if callable(given):
        at_time = partial(to_nodes, space.medium, name, given, face)
        marks = np.ravel(getattr(given, "breakpoints", []))
        shapes, timing["fitted"] = low_rank(at_time, marks, t_end, stepping)
    else:
        shape = given.shape if isinstance(given, Source) else given
        parts = split(space.medium, f"the shape of {name}" if shape is not given else name, shape)
        nonzero = [callable(own) or _number(label, own) for label, own in parts]
        if not any(nonzero):
            return []
        shapes = to_nodes(space.medium, name, shape, face).reshape(-1, 1)
        timing["signal"] = given.signal if isinstance(given, Source) else None
    if kind == "neumann":
        term = LoadTerm.of_inflow(sparse.csc_array(shapes), face, space.medium.physics.components)
        return [replace(term, **timing)]
    nodal = sparse.csc_array(made_periodic(space.medium, shapes, timing.get("fitted")))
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


def face_layer(medium: Medium, name: str, given: Any, face: Face, *time: float) -> Array:
    """Dirichlet data, and zero off the face. Where Dirichlet faces meet, it is their mean."""
    values = np.zeros((medium.physics.components, *medium.grid.nodes))
    for i, own in enumerate(split(medium, name, given)):
        holding = faces_holding(medium.boundary, i)
        counts = np.zeros(medium.grid.nodes)
        for other in holding:
            counts[other.layer] += 1
        if face in holding:
            values[i][face.layer] = _face_values(medium, *own, face, *time) / counts[face.layer]
    return _off_the_voids(medium, values)


def blended(medium: Medium, data: dict[Face, Any]) -> Array:
    """Steady Dirichlet data blended linearly into the domain, so that u minus them has no layer."""
    parts = {face: split(medium, f"dirichlet on {face.name}", own) for face, own in data.items()}
    liftings = np.zeros((medium.physics.components, *medium.grid.nodes))
    for i, lifting in enumerate(liftings if data else ()):
        holding = faces_holding(medium.boundary, i)
        values = {face: _face_values(medium, *parts[face][i], face) for face in holding}
        for face, exact in values.items():
            ramp = np.linspace(1 - face.side, face.side, medium.grid.nodes[face.axis])
            if Face(face.axis, 1 - face.side) not in values:
                ramp[:] = 1
            lifting += np.moveaxis(
                np.multiply.outer(ramp, exact - lifting[face.layer]), 0, face.axis
            )
        # Data that disagree at a corner have disturbed the earlier face.
        for face, exact in values.items():
            lifting[face.layer] = exact
    return made_periodic(medium, _off_the_voids(medium, liftings))


def _off_the_voids(medium: Medium, values: Array) -> Array:
    """From [component, *node] to nodal values."""
    if medium.void is not None:
        release = medium.void_boundary == "dirichlet"
        corners = corners_of(medium.void if release else ~medium.void, medium.periodic)
        values = values * (corners != release)
    return np.moveaxis(values, 0, -1).ravel()


def made_periodic(medium: Medium, values: Array, fitted: Forcing | None = None) -> Array:
    """Dirichlet data with their mean on periodic faces. Several columns have `fitted` signals."""
    if not (medium.periodic and values.size):
        return values
    signals = np.ones((1, 1)) if fitted is None else fitted.samples
    given = values.reshape(-1, signals.shape[1])
    means = average_ends(given.reshape(*medium.grid.nodes, -1).copy(), medium.periodic)
    changes = means.reshape(given.shape) - given
    jump = 2 * abs(changes[changes.any(axis=1)] @ signals.T).max(initial=0)
    strongest = signals[np.linalg.norm(signals, axis=1).argmax()]
    if jump > _PERIODIC * abs(given @ strongest).max():
        warn(
            f"the Dirichlet data differ by up to {jump:.3g} between two periodic faces, where "
            "their mean is taken. Make the data periodic"
        )
    return means.reshape(values.shape)

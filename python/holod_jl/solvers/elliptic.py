"""The stationary problem −div(A ∇u) = f."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from holod_jl.fem.field import Field
from holod_jl.fem.loads import face_load, volume_load
from holod_jl.linalg.systems import STIFFNESS
from holod_jl.problem.boundary import Face, faces
from holod_jl.problem.functions import sample, tensor_points
from holod_jl.problem.medium import Medium
from holod_jl.problem.sources import Source
from holod_jl.solvers.floating import floating, solve_floating
from holod_jl.solvers.loading import column, flatten, left_to_the_space, side_by_side, term_load
from holod_jl.solvers.losses import warn_of_lost_load
from holod_jl.spaces.base import Space, checked_space
from holod_jl.spaces.regularisation import regularised
from holod_jl.support import checks
from holod_jl.support.types import Array

_COMPATIBLE = 1e-6  # net load over total load; passes the quadrature error of a mean-free f


def solve_elliptic(
    space: Space, source: Any = None, *, dirichlet: Any = None, neumann: Any = None
) -> Field:
    """The Galerkin solution of −div(A ∇u) = f.

    Args:
        source: a function of position, a number, an array, a `Source` or `PointSource` without a
            signal, or a list of these, which are summed.
        dirichlet: u on the Dirichlet faces: a function of position, a number, or one per face.
        neumann: the flux A ∇u · n, with n pointing out, on the other faces; given likewise.

    Without a Dirichlet face the loads must sum to zero, and u has mean zero.
    """
    medium = checked_space(space).medium
    grid, backend = medium.grid, space.engine
    loads, rough, smooth = [], [], False
    for term in flatten(source):
        term = Source(term) if callable(term) else term
        if term.signal is not None:
            raise ValueError("solve_elliptic has no time; give the source without its signal")
        loads.append(term_load(space, term))
        rough += loads[-1:] if term.correct else []
        smooth |= left_to_the_space(space, term)
    boundary_load = np.zeros(grid.node_count)
    for face, flux in _by_face("neumann", neumann, medium).items():
        boundary_load += face_load(backend, grid, f"neumann on {face.name}", flux, face)
    lifting = _lifting(medium, _by_face("dirichlet", dirichlet, medium))
    if lifting.any():
        boundary_load -= space.fine.stiffness @ lifting.ravel()
    if boundary_load.any():
        rough.append(column(boundary_load))
    load = side_by_side(space, loads).sum(axis=1) + boundary_load
    if floating(space) and abs(load.sum()) > _COMPATIBLE * abs(load).sum():
        raise ValueError(
            "without a Dirichlet face the source and the boundary flux must integrate to zero, "
            f"but they give {load.sum():.6g}; subtract {load.sum() / np.prod(grid.size):.12g} "
            "from the source, or make a face Dirichlet"
        )

    sound = space.check_accuracy()
    space = space.with_sources(side_by_side(space, rough))
    rhs = space.restrict_vector(load)
    if floating(space):
        volumes = space.restrict_vector(volume_load(backend, grid, "one", 1.0))
        result = regularised(space, lambda system: solve_floating(space, system, rhs, volumes, 0))
    else:
        result = regularised(space, lambda system: system.factor(STIFFNESS)(rhs))
    u = Field._deferred(medium, lambda: space.expand(result[:, None]))
    if sound and smooth and not space.complete:
        warn_of_lost_load(
            space, space.fine.stiffness, load, u.values.ravel(), False, lifting.ravel()
        )
    return u + Field(medium, lifting) if lifting.any() else u


def _by_face(kind: str, data: Any, medium: Medium) -> dict[Face, Any]:
    """The data on each face where it applies. At rest, an absorbing face is a Neumann face."""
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


def _lifting(medium: Medium, data: dict[Face, Any]) -> Array:
    """Dirichlet values blended linearly into the domain, so that u minus them has no layer."""
    grid = medium.grid
    lifting, values = np.zeros(grid.nodes), {}
    for face, given in data.items():
        axes = grid.node_axes()
        axes[face.axis] = axes[face.axis][[-face.side]]
        values[face] = sample(f"dirichlet on {face.name}", given, tensor_points(axes))[face.layer]
        ramp = np.linspace(1 - face.side, face.side, grid.nodes[face.axis])
        if Face(face.axis, 1 - face.side) not in data:
            ramp[:] = 1
        blend = np.multiply.outer(ramp, values[face] - lifting[face.layer])
        lifting += np.moveaxis(blend, 0, face.axis)
    for face, exact in values.items():  # data that disagree at a corner disturb the earlier face
        lifting[face.layer] = exact
    return lifting

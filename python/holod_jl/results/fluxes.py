"""The flux through each face, from the balance that the solution satisfies.

On a Dirichlet face it is the residual r = f − M u_tt − C u_t − K u, tested with a function ψ that
is one there and zero on the other Dirichlet faces. The ψ of all those faces sum to one, so the
fluxes balance the source and the stored amount in every space. The other faces state their flux.
"""

from collections.abc import Mapping

import numpy as np

from holod_jl.fem.operators import face_mass
from holod_jl.linalg.systems import DAMPING, MASS, STIFFNESS
from holod_jl.problem.boundary import faces, faces_with
from holod_jl.problem.medium import Medium
from holod_jl.problem.voids import corners_of
from holod_jl.spaces.base import Space
from holod_jl.spaces.regularisation import regularised
from holod_jl.support.types import Array


def face_fluxes(
    space: Space,
    state: list[Array],
    load: Array,
    inflows: Mapping[str, float],
    driven: Array | None = None,
) -> dict[str, float]:
    """−∫ A ∇u · n over each face, and over the voids' walls.

    Args:
        state: u, and a wave's u_t, at all nodes.
        load: the source and the Neumann data.
        inflows: ∫ g of the Neumann data, by face.
        driven: of a problem in time, the highest derivative of the Dirichlet data, at all nodes.
    """
    fine, part, grid = space.fine, space.fine.part, space.medium.grid
    fluxes = {name: -inflows.get(name, 0.0) for name in [*faces(grid.ndim), "void"]}
    terms = [(face, h * part.solid, state[0]) for face, h in part.robin_faces()]
    terms += [(f, part.impedance(f.axis), v) for f in part.absorbing_faces() for v in state[1:]]
    for face, weight, values in terms:
        fluxes[face.name] += float(
            np.sum(face_mass(space.engine, grid.spacing, weight, face) @ values)
        )
    residual = load - sum(map(fine.apply, (STIFFNESS, DAMPING), state))
    if driven is not None:
        residual -= fine.apply(MASS, driven)
        restricted = space.restrict_vector(residual)
        rates = regularised(space, lambda system: system.factor(MASS)(restricted))
        residual -= fine.apply(MASS, space.expand(rates[:, None])[:, 0])
    return fluxes | {name: float(psi @ residual) for name, psi in _partition(space.medium).items()}


def _partition(medium: Medium) -> dict[str, Array]:
    """ψ in inverse proportion to the distance, which is linear between two opposite faces."""
    grid, distances = medium.grid, {}
    for face in faces_with(medium.boundary, "dirichlet"):
        ramp = grid.spacing[face.axis] * np.arange(grid.nodes[face.axis])[:: 1 - 2 * face.side]
        distances[face.name] = ramp.reshape(-1, *[1] * (grid.ndim - face.axis - 1))
    if medium.void is not None and medium.void_boundary == "dirichlet":
        from scipy import ndimage

        distances["void"] = ndimage.distance_transform_edt(~corners_of(medium.void), grid.spacing)
    weights = {name: 1 / np.maximum(d / max(grid.size), 1e-100) for name, d in distances.items()}
    total = sum(weights.values(), np.zeros(grid.nodes))
    return {name: np.ravel(weight / total) for name, weight in weights.items()}

"""The flux through each face, from the balance that the solution satisfies.

On a Dirichlet face it is the residual r = f − M u_tt − C u_t − K u, tested with a function ψ that
is one there and zero on the other Dirichlet faces. The ψ of all those faces sum to one, so the
fluxes balance the source and the stored amount in every space. The other faces state their flux.
Between periodic faces, ψ rises from −½ to ½, and what leaves through one enters through the other.
"""

from collections.abc import Mapping
from typing import Any

import numpy as np

from holod_jl.fem.operators import face_matrix
from holod_jl.linalg.systems import DAMPING, MASS, STIFFNESS
from holod_jl.problem.boundary import Face, faces, faces_holding
from holod_jl.problem.medium import Medium, refuse_memory
from holod_jl.problem.voids import corners_of
from holod_jl.spaces.base import Space
from holod_jl.spaces.regularisation import regularised
from holod_jl.support.periodic import average_ends
from holod_jl.support.types import Array


def face_fluxes(
    space: Space,
    state: list[Array],
    load: Array,
    inflows: Mapping[str, Array],
    driven: Array | None = None,
) -> dict[str, Any]:
    """−∫ A ∇u · n over each face, and over the voids' walls: a number, or a solid's vector.

    Args:
        state: u, and a wave's u_t, at all nodes.
        load: the source and the Neumann data.
        inflows: ∫ g of the Neumann data, by face and then by component.
        driven: of a problem in time, the highest derivative of the Dirichlet data, at all nodes.
    """
    refuse_memory(space.medium, "flux_through", "sum flux() over a layer of cells")
    fine = space.fine
    part = space.fine.part
    grid = space.medium.grid
    count = part.physics.components
    fluxes = {name: -inflows.get(name, np.zeros(count)) for name in [*faces(grid.ndim), "void"]}
    terms = [(face, state[0]) for face in part.robin_faces()]
    terms += [(face, v) for face in part.absorbing_faces() for v in state[1:]]
    for face, values in terms:
        loads = face_matrix(space.engine, part, face) @ values
        fluxes[face.name] += loads.reshape(-1, count).sum(axis=0)
    residual = load - sum(map(fine.apply, (STIFFNESS, DAMPING), state))
    if driven is not None:
        residual -= fine.apply(MASS, driven)
        restricted = space.restrict_vector(residual)
        rates = regularised(space, lambda system: system.factor(MASS)(restricted))
        residual -= fine.apply(MASS, space.expand(rates[:, None])[:, 0])
    for i in range(count):
        for name, psi in _partition(space.medium, i).items():
            fluxes[name][i] += psi @ residual[i::count]
    for axis in space.medium.periodic:
        ramp = np.linspace(-0.5, 0.5, grid.nodes[axis])
        layers = residual.reshape(fine.dofs.held.shape).swapaxes(0, axis)
        counted = ~fine.dofs.held.swapaxes(0, axis)
        counted[[0, -1]] = True  # where they are held, the two reactions cancel
        flux = np.tensordot(ramp, layers * counted, 1).reshape(-1, count).sum(axis=0)
        fluxes[Face(axis, 0).name] -= flux
        fluxes[Face(axis, 1).name] += flux
    return fluxes if part.physics.value_shape else {k: float(own[0]) for k, own in fluxes.items()}


def _partition(medium: Medium, component: int) -> dict[str, Array]:
    """ψ in inverse proportion to the distance, which is linear between two opposite faces."""
    grid = medium.grid
    distances = {}
    for face in faces_holding(medium.boundary, component):
        ramp = grid.spacing[face.axis] * np.arange(grid.nodes[face.axis])[:: 1 - 2 * face.side]
        distances[face.name] = ramp.reshape(-1, *[1] * (grid.ndim - face.axis - 1))
    if medium.void is not None and medium.void_boundary == "dirichlet":
        from scipy import ndimage

        walls = corners_of(medium.void, medium.periodic)
        # Unless ψ is periodic, it counts some of what passes through the periodic faces.
        distance = ndimage.distance_transform_edt(~walls, grid.spacing)
        distances["void"] = average_ends(distance, medium.periodic)
    weights = {name: 1 / np.maximum(d / max(grid.size), 1e-100) for name, d in distances.items()}
    total = sum(weights.values(), np.zeros(grid.nodes))
    return {name: np.ravel(weight / total) for name, weight in weights.items()}

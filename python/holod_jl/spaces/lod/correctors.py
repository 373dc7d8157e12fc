"""The parts of the multiscale functions R Λ, by their dofs on the elements of a patch.

The naive R Λ has the least energy among the functions on the patch of K with Π_H R Λ = Λ. The
generalized localization is R Λ = I_H Λ − Σ_G 𝒦_G Λ, with the paper's element correctors 𝒦. It
differs only for the constant Λ, and by linearity it is the naive function plus

    Σ_G Σ_z (I_H Λ)(z) r_{z,G},    r_{z,G} = φ_z on G − q_{z,G},

over the corners z of the elements G around K, with φ_z the coarse hat function. The corrector
q_{z,G} lives on the patch of G, has the moments of φ_z on G, and solves a(q, w) = a_G(φ_z, w) in
the kernel of Π_H. Each remainder r jumps; their sum does not, and reaches ℓ + 1 layers.
"""

from collections.abc import Mapping, Sequence

import numpy as np

from holod_jl.spaces.condensation.mesh import Element
from holod_jl.spaces.condensation.polynomials import corner_functions
from holod_jl.spaces.lod.parameters import Parameters
from holod_jl.spaces.lod.patches import Patch
from holod_jl.spaces.lod.quasi_interpolation import quasi_interpolation
from holod_jl.support import boxes
from holod_jl.support.types import Array


def naive_functions(parameters: Parameters, patch: Patch, elements: Sequence[Element]) -> Array:
    """The naive R Λ for each polynomial of each element, side by side.

    Beyond the paper, each polynomial μ of an absorbing face adds the z in the kernel of Π_H with
    a(z, w) = ∫ √(m A_nn) μ w over that face.
    """
    mesh = parameters.mesh
    moments = parameters.moment_count
    counts = [int(parameters.chain_counts[e]) for e in elements]
    loads = patch.zeros(sum(counts))
    starts = np.cumsum(counts) - counts
    for element, start, count in zip(elements, starts, counts, strict=True):
        load = loads[mesh.place(element, patch.box)][:, start : start + count]
        load[:, :moments] = -patch.condensation[element][0, :, :moments]
        if count > moments:
            faces = patch.condensation.face_loads(element)
            load[moments : moments + len(faces), moments:] = faces
    values = patch.solve(loads)
    for element, start in zip(elements, starts, strict=True):
        values[mesh.place(element, patch.box)][:moments, start : start + moments] = np.eye(moments)
    return values


def hat_remainders(parameters: Parameters, patch: Patch, element: Element) -> Array:
    """r_{z,G} for G = `element` and each of its (corner z, component). Its moments are zero."""
    mesh = parameters.mesh
    hats = np.kron(corner_functions(mesh.shape(element)), np.eye(mesh.components))
    nodes = slice(parameters.moment_count, parameters.moment_count + len(hats))
    loads = patch.zeros(hats.shape[1])
    where = mesh.place(element, patch.box)
    loads[where] = -patch.condensation[element][0, :, nodes] @ hats
    values = patch.solve(loads)
    values[where][nodes] += hats
    return values


def stabilisation(
    parameters: Parameters, element: Element, remainders: Mapping[Element, Array]
) -> Array:
    """The sums for the constants on `element`, as [*element, dof, component].

    They live on its patch of ℓ + 1 layers. `remainders` holds the `hat_remainders` of the elements
    around it.
    """
    mesh = parameters.mesh
    reach = parameters.reach
    wide = mesh.patch(element, reach + 1)
    total = np.zeros((*boxes.extent(wide), parameters.dofs, mesh.components))
    for other in mesh.members(mesh.patch(element, 1)):
        own = mesh.index(mesh.patch(other, reach), wide)
        for i, values in enumerate(quasi_interpolation(mesh, element, other).T):
            total[..., i][own] += remainders[other][..., i :: mesh.components] @ values
    return total

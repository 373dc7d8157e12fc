"""The multiscale functions R Λ, by their dofs on the elements of a patch.

The naive R Λ has the least energy among the functions on the patch of K with Π_H R Λ = Λ. The
generalized localization is R Λ = I_H Λ − Σ_T K_T Λ, with the paper's element correctors K_T. It
differs only for the constant Λ, and by linearity it is the naive function plus

    Σ_T Σ_z (I_H Λ)(z) g_{z,T},    g_{z,T} = φ_z on T − q_{z,T},

over the corners z of the elements T around K, with φ_z the coarse hat function. The corrector
q_{z,T} lives on the patch of T, has the moments of φ_z on T, and solves a(q, w) = a_T(φ_z, w) in
the kernel of Π_H. So the sum reaches one layer further than the patch of K.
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

    After its polynomials, an element has the response to each polynomial of its absorbing faces.
    """
    moments, counts = parameters.moments, [int(parameters.chain_counts[e]) for e in elements]
    loads, starts = patch.zeros(sum(counts)), np.cumsum(counts) - counts
    for element, start, count in zip(elements, starts, counts, strict=True):
        load = loads[patch.position(element)][:, start : start + count]
        load[:, :moments] = -patch.condensation[element][0, :, :moments]
        if count > moments:
            faces = patch.condensation.face_loads(element)
            load[moments : moments + len(faces), moments:] = faces
    values = patch.solve(loads)
    for element, start in zip(elements, starts, strict=True):
        values[patch.position(element)][:moments, start : start + moments] = np.eye(moments)
    return values


def corrected_hats(parameters: Parameters, patch: Patch, element: Element) -> Array:
    """g_{z,T} for T = `element` and each of its corners z. Its moments are zero."""
    hats, where = corner_functions(parameters.mesh.shape(element)), patch.position(element)
    nodes, loads = (
        slice(parameters.moments, parameters.moments + len(hats)),
        patch.zeros(hats.shape[1]),
    )
    loads[where] = -patch.condensation[element][0, :, nodes] @ hats
    values = patch.solve(loads)
    values[where][nodes] += hats
    return values


def stabilisation(parameters: Parameters, element: Element, hats: Mapping[Element, Array]) -> Array:
    """The sum for the constant on `element`, as [*element, dof] on its patch of ℓ + 1 layers.

    `hats` holds the `corrected_hats` of the elements around it.
    """
    mesh, reach = parameters.mesh, parameters.reach
    wide = mesh.patch(element, reach + 1)
    total = np.zeros((*boxes.extent(wide), parameters.dofs))
    for other in boxes.members(mesh.patch(element, 1)):
        own = total[boxes.slices(mesh.patch(other, reach), boxes.corner(wide))]
        terms = hats[other].reshape(own.size, -1) @ quasi_interpolation(mesh, element, other)
        own += terms.reshape(own.shape)
    return total

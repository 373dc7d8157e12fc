"""An estimate of the localization error.

The ideal space solves −div(A ∇u) = f exactly if f is constant on each element, so the error of that
problem is the localization error alone. Its residual r is the flux that the basis functions leave
at the rims of their patches. However r is split among the elements as Σ_T r_T,

    sup (r, w)² / a(w, w) over w with Π_H w = 0   is at most   Σ_T r_Tᵀ S_T⁻¹ r_T,

where S_T is the energy on T of boundary values with zero moments.
"""

import math

import numpy as np

from holod_jl.linalg.cholesky import Cholesky
from holod_jl.linalg.dissection import Dissection
from holod_jl.linalg.systems import GalerkinSystem, Weights
from holod_jl.spaces.condensation.elements import Condensation
from holod_jl.spaces.condensation.mesh import Element, skeleton_of
from holod_jl.spaces.lod.build import LocalBases, Matrices
from holod_jl.spaces.lod.parameters import Parameters
from holod_jl.spaces.lod.pattern import galerkin_dissection
from holod_jl.support.parallel import ordered_map
from holod_jl.support.types import Array

_OVERESTIMATE = 1.5  # of that bound, in the median over the media of benchmarks/localization.py
_REGULARISATION = 1e-10
_VALUES_AT_ONCE = 2**18


def localization_error(
    parameters: Parameters,
    condensation: Condensation,
    bases: LocalBases,
    matrices: Matrices,
    is_free: Array,
) -> float:
    """The relative energy error of that problem. `is_free` marks the nodes off Dirichlet faces."""
    if parameters.ideal:
        return 0.0
    sum(condensation.require(bases))
    mesh, count, size = parameters.mesh, parameters.moments, parameters.mesh.boundary_size
    u, energy = _test_solution(parameters, bases, matrices, bool(is_free.all()))
    skeleton = skeleton_of(mesh.widths(mesh.everything), size)
    gather = skeleton.gather.reshape(-1, size)
    free, elements = (
        np.append(is_free[skeleton.offsets], False)[gather],
        list(np.ndindex(mesh.counts)),
    )
    energies, single = (
        condensation.energies(mesh.everything)[0],
        Dissection(np.arange(size)[None], size),
    )

    def flux(element: Element, energy: Array) -> Array:
        local = bases[element]
        return energy[count:] @ (
            local.values[0] @ u[local.chains]
            + local.outer_values @ u[local.outer // parameters.levels]
        )

    def examine(span: slice) -> tuple[Array, Array, Array]:
        """Each element's flux, L⁻¹ for S_T = L Lᵀ, and how easily it carries off a node's flux."""
        own, diagonal = free[span], (slice(None), range(size), range(size))
        clamped = energies[span, count:, count:] * (own[:, :, None] & own[:, None])
        clamped[diagonal] += np.where(own, _REGULARISATION * clamped[diagonal], 1)
        roots = Cholesky(single, clamped, np.arange(len(own))[:, None]).panels.reshape(
            clamped.shape
        )
        admittances = own / np.einsum("eij,eij->ej", roots, roots)
        # Single precision halves the memory, once the units are divided out.
        roots *= np.sqrt(admittances)[:, None]
        return (
            np.array(list(map(flux, elements[span], energies[span]))),
            roots.astype("f4"),
            admittances,
        )

    step = max(1, _VALUES_AT_ONCE // size**2)
    spans = [slice(low, low + step) for low in range(0, len(elements), step)]
    fluxes, roots, admittances = zip(
        *ordered_map(examine, spans, condensation.threads), strict=True
    )
    residual, total = (
        skeleton.scatter @ np.concatenate(x, axis=None) for x in (fluxes, admittances)
    )
    shares = (residual / np.where(total > 0, total, 1))[gather] * np.sqrt(
        np.concatenate(admittances) / energy
    )
    squares = (
        np.sum((root @ shares[span, :, None].astype("f4")) ** 2)
        for root, span in zip(roots, spans, strict=True)
    )
    error = float(sum(squares)) / _OVERESTIMATE**2
    return math.sqrt(error / (error + 1))


def _test_solution(
    parameters: Parameters, bases: LocalBases, matrices: Matrices, floating: bool
) -> tuple[Array, float]:
    """The coefficient of each R Λ in the Galerkin solution without enrichment, and its energy."""
    counts, levels = parameters.mesh.counts, parameters.levels
    source, weights = np.ones(counts), Weights(0, 0, 1)
    if floating:  # the source must have mean zero, and a little mass pins the constants
        source = np.cos(np.pi * (np.indices(counts).T + 0.5) / counts).sum(axis=-1).T
        weights = Weights(
            parameters.mass_scale / (10 * max(counts) * (parameters.degree + 1)) ** 2, 0, 1
        )
    load = np.zeros(parameters.dimension // levels)
    load[parameters.first_chain] = source
    stiffness = matrices[2].thinned(levels)
    thinned = matrices[0].thinned(levels) if floating else stiffness, None, stiffness
    system = GalerkinSystem(
        thinned, galerkin_dissection(parameters, bases, levels), _REGULARISATION
    )
    with system.vector_threads():
        u = system.factor(weights)(load)
    return u, float(load @ u)

"""An estimate of the localization error.

The ideal space solves −div(A ∇u) = f exactly if f is constant on each element, so the error of that
problem is the localization error alone. Its residual r is the flux that the basis functions leave
at the rims of their patches. However r is split among the elements as Σ_G r_G,

    sup (r, w)² / a(w, w) over w with Π_H w = 0   is at most   Σ_G r_Gᵀ S_G⁻¹ r_G,

where S_G is the energy on the element G of boundary values with zero moments.
"""

import math

import numpy as np

from holod_jl.linalg.cholesky import Cholesky
from holod_jl.linalg.dissection import Dissection
from holod_jl.linalg.systems import GalerkinSystem, Weights
from holod_jl.spaces.condensation.elements import Condensation
from holod_jl.spaces.condensation.local_basis import LocalBases
from holod_jl.spaces.condensation.mesh import skeleton_of
from holod_jl.spaces.lod.build import Matrices
from holod_jl.spaces.lod.parameters import Parameters
from holod_jl.spaces.lod.pattern import galerkin_dissection
from holod_jl.support.parallel import ordered_map
from holod_jl.support.types import Array

_OVERESTIMATE = 1.5  # of that bound, in the median over the media of benchmarks/localization.py
_REGULARISATION = 1e-10
_VALUES_AT_ONCE = 2**18


def localization_error(
    parameters: Parameters, condensed: Condensation, bases: LocalBases, mck: Matrices, free: Array
) -> float:
    """That problem's relative energy error, from (M, C, K) and the nodes that are `free`."""
    sum(condensed.require(bases))
    mesh = parameters.mesh
    q = parameters.moment_count
    size = parameters.mesh.boundary_size
    u = _solution(parameters, bases, mck, not np.any(mesh.clamped, axis=(1, 2)).all())
    skeleton = skeleton_of(mesh.widths(mesh.everything), size, mesh.components, mesh.periodic)
    # Constants do not keep a solid's element from turning. Its neighbours do, about so stiffly.
    turns = mesh.components > 1 and not parameters.degree
    regularisation = 1 / max(mesh.largest) if turns else _REGULARISATION
    gather = skeleton.gather.reshape(-1, size)
    elements = list(np.ndindex(mesh.counts))
    free = np.append(free[skeleton.offsets], False)[gather]
    energies = condensed.energies(mesh.everything)[0]
    single = Dissection(np.c_[:size].T, size)

    def examine(span: slice) -> tuple[Array, Array, Array]:
        """Each element's flux, how easily it carries off a node's flux, and L⁻¹ for S_G = L Lᵀ."""
        own = free[span]
        diagonal = slice(None), range(size), range(size)
        clamped = energies[span, q:, q:] * (own[:, :, None] & own[:, None])
        clamped[diagonal] += np.where(own, regularisation * clamped[diagonal], 1)
        roots = Cholesky(single, clamped, np.c_[: len(own)]).panels.reshape(clamped.shape)
        admittances = own / np.einsum("eij,eij->ej", roots, roots)
        roots *= np.sqrt(admittances)[:, None]  # without units, they fit single precision
        dofs = np.array([bases[element].combine(u)[0] for element in elements[span]])
        return energies[span, q:] @ dofs, admittances, roots.astype("f4")

    step = max(1, _VALUES_AT_ONCE // size**2)
    spans = [slice(low, low + step) for low in range(0, len(elements), step)]
    fluxes, admittances, roots = zip(*ordered_map(examine, spans, condensed.threads), strict=True)
    residual, total = (skeleton.scatter @ np.concatenate(x, None) for x in (fluxes, admittances))
    shares = (residual / np.where(total > 0, total, 1))[gather] * np.sqrt(np.vstack(admittances))
    parts = (r @ shares[span, :, None].astype("f4") for r, span in zip(roots, spans, strict=True))
    error = sum(float(np.sum(part**2)) for part in parts)
    error /= _OVERESTIMATE**2 if mesh.components == 1 else 1  # in solids the bound is sharp
    return math.sqrt(error / (error + 1))


def _solution(parameters: Parameters, bases: LocalBases, mck: Matrices, floating: bool) -> Array:
    """The Galerkin solution without enrichment, scaled to unit energy, as a column."""
    counts = parameters.mesh.counts
    levels = parameters.levels
    u = np.zeros((parameters.dimension, 1))
    load = np.zeros(len(u) // levels)
    lift = (10 * max(counts) * (parameters.degree + 1)) ** -2.0
    # Without a Dirichlet face the source must have mean zero, and a little mass pins the constants.
    waves = np.cos(np.pi * (np.indices(counts).T + 0.5) / counts).T
    components = parameters.mesh.components
    for i, wavy in enumerate(waves if components > 1 else [waves.sum(axis=0)]):
        load[parameters.first_chain + i] = wavy if floating else 1
    stiffness = mck[2].thinned(levels)
    thinned = mck[0].thinned(levels) if floating else stiffness, None, stiffness
    dissection = galerkin_dissection(parameters, bases, levels)
    system = GalerkinSystem(thinned, dissection, _REGULARISATION)
    with system.vector_threads():
        solution = system.factor(Weights(floating * lift * parameters.mass_scale, 0, 1))(load)
    u[::levels, 0] = solution / math.sqrt(load @ solution)
    return u

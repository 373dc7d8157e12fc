"""An estimate of the localization error.

The ideal space solves −div(A ∇u) = f exactly if f is constant on each element, so the error of that
problem is the localization error alone. Its residual r is the flux that the basis functions leave
at the rims of their patches. However r is split among the elements as Σ_T r_T,

    sup (r, w)² / a(w, w) over w with Π_H w = 0   is at most   Σ_T r_Tᵀ S_T⁻¹ r_T,

where S_T is the energy on T of boundary values with zero moments.
"""

import math
from collections.abc import Mapping
from dataclasses import replace

import numpy as np

from holod_jl.linalg.blocks import BlockSparse
from holod_jl.linalg.dense import eliminate
from holod_jl.linalg.skyline import SkylineCholesky
from holod_jl.multiscale.condensation import Condensation
from holod_jl.multiscale.mesh import Element, skeleton_of
from holod_jl.multiscale.tables import ElementTable
from holod_jl.support.parallel import map_tasks
from holod_jl.support.types import Array

_OVERESTIMATE = 1.5  # of that bound, in the median over the media of benchmarks/localization.py
_REGULARISATION = 1e-10


def localization_error(
    condensation: Condensation,
    tables: Mapping[Element, ElementTable],
    mass: BlockSparse,
    stiffness: BlockSparse,
    is_free: Array,
) -> float:
    """The relative energy error of that problem. `is_free` marks the nodes off Dirichlet faces."""
    design, mesh = condensation.design, condensation.design.mesh
    if design.ideal:
        return 0.0
    sum(condensation.require(mesh.elements(mesh.everything)))
    load, terms = np.zeros(design.dimension // design.levels), [(1.0, stiffness)]
    source = np.ones(mesh.counts)
    if is_free.all():  # the source must have mean zero, and a little mass pins the constants
        centres = (np.indices(mesh.counts).T + 0.5) / mesh.counts
        source = np.cos(np.pi * centres).sum(axis=-1).T
        terms.append((design.rate / (10 * max(mesh.counts) * (design.degree + 1)) ** 2, mass))
    load[design.first_family] = source
    level_zero = [(weight, matrix.thinned(design.levels)) for weight, matrix in terms]
    first = level_zero[0][1]
    level_zero[0] = 1.0, replace(first, shift=_REGULARISATION * first.diagonal())
    u = np.zeros((design.dimension, 1))
    u[:: design.levels, 0] = SkylineCholesky(level_zero)(load)

    skeleton, count = skeleton_of(mesh.widths(mesh.everything), mesh.boundary_size), design.moments
    free = np.append(is_free[skeleton.offsets], False)[skeleton.gather]

    def root(element: Element) -> Array:
        """L⁻¹ for S_T = L Lᵀ on the free boundary nodes, and zero on the others."""
        own = free[element]
        matrix = condensation[element][0, count:, count:] * np.outer(own, own)
        matrix[np.diag_indices(len(own))] += np.where(own, _REGULARISATION * matrix.diagonal(), 1)
        eliminate(matrix, matrix[:0])
        return matrix * own

    def flux_and_admittance(element: Element) -> Array:
        flux = condensation[element][0, count:] @ tables[element].combine(u)[0, :, 0]
        return np.array([flux, free[element] / ((root(element) ** 2).sum(axis=0) + ~free[element])])

    elements, threads = list(np.ndindex(mesh.counts)), condensation.threads
    local = np.array(list(map_tasks(flux_and_admittance, elements, threads))).swapaxes(0, 1)
    residual, total = (skeleton.scatter @ part.ravel() for part in local)
    # Each element takes a share of a node's flux by how easily it can carry that away.
    shares = (residual / np.where(total > 0, total, 1))[skeleton.gather] * local[1].reshape(
        free.shape
    )
    squares = map_tasks(lambda e: np.sum((root(e) @ shares[e]) ** 2), elements, threads)
    error = sum(squares) / _OVERESTIMATE**2
    return math.sqrt(error / (error + load @ u[:: design.levels, 0]))

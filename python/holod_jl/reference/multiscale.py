"""The localized multiscale basis in its three variants, and its enrichments."""

from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from .coarse_mesh import CoarseMesh
from .extended_bubbles import extended_bubbles
from .patch import Patch, element_patches
from .problem import Problem
from .tensor import Array, Indices


class PatchSolution(NamedTuple):
    """One element's functions: `values[k, polynomial]` at `nodes[k]`, and zero elsewhere."""

    element: int
    nodes: Indices
    values: Array


def basis(
    problem: Problem,
    coarse: int | Sequence[int],
    degree: int,
    layers: float,
    enrichment: int,
    localization: str,
) -> Array:
    """D^n R Λ_{K,i} for n = 0, ..., j, as [node, level n, element K, polynomial i].

    `localization` chooses R: "naive", "generalized" or "bubble". In every case D is solved on the
    ell-layer patch of K, although a stabilised R Λ_{K,0} reaches one layer further.
    """
    constructions = {"naive": _naive, "generalized": _generalized, "bubble": _bubble}
    if localization not in constructions:
        raise ValueError(f"localization must be one of {list(constructions)}, got {localization!r}")
    mesh = CoarseMesh(problem, coarse, degree)
    level_zero = constructions[localization](mesh, layers)
    functions = level_zero.reshape(problem.node_count, 1, len(mesh.elements), -1)
    if enrichment == 0:
        return functions
    enriched = [
        patch.enrich(level_zero[:, mesh.polynomials_of(element)], enrichment)
        for element, patch in element_patches(mesh, layers)
    ]
    return np.stack(enriched, axis=2)


def patch_solves(
    problem: Problem,
    coarse: int | Sequence[int],
    degree: int,
    layers: float,
    elements: Iterable[int] | None = None,
) -> Iterator[PatchSolution]:
    """The naive level-0 functions of the numbered elements (all by default), one LU each."""
    mesh = CoarseMesh(problem, coarse, degree)
    for number in range(len(mesh.elements)) if elements is None else elements:
        element = mesh.elements[number]
        patch = Patch(mesh, mesh.grow(element, layers))
        yield PatchSolution(number, patch.nodes, patch.minimisers(mesh.polynomials_of(element)))


def _naive(mesh: CoarseMesh, layers: float) -> Array:
    """R Λ minimises a(w, w) subject to Π_H w = Λ, on the patch around the element of Λ."""
    functions = np.zeros(mesh.moments.shape[::-1])
    for element, patch in element_patches(mesh, layers):
        polynomials = mesh.polynomials_of(element)
        functions[np.ix_(patch.nodes, polynomials)] = patch.minimisers(polynomials)
    return functions


def _generalized(mesh: CoarseMesh, layers: float) -> Array:
    """R Λ = I_H Λ - Σ_T K_T Λ, where K_T Λ solves, on the patch around T,

    a(K_T Λ, w) + (λ, w) = a_T(I_H Λ, w),    Π_H K_T Λ = -Π_H (Λ - I_H Λ) on T and 0 elsewhere.
    """
    interpolants = mesh.quasi_interpolation()
    defects = sparse.eye_array(mesh.moments.shape[0], format="csr") - mesh.moments @ interpolants
    functions: Array = interpolants.toarray()
    for element, patch in element_patches(mesh, layers):
        own = mesh.polynomials_of(element)
        # Of the neighbours' polynomials only the constants have an I_H Λ, and so a K_T Λ.
        constants = mesh.polynomials_of(mesh.grow(element, 1))[:: mesh.polynomial_count]
        columns = np.union1d(own, constants)
        loads = mesh.problem.stiffness_on(mesh.cells_of(element)) @ interpolants[:, columns]
        targets = np.zeros((defects.shape[0], len(columns)))
        targets[own] = -defects[own][:, columns].toarray()
        functions[:, columns] -= patch.solve(loads.toarray(), targets)
    return functions


def _bubble(mesh: CoarseMesh, layers: float) -> Array:
    """R Λ = Φ - Σ_T C_T Φ, where Φ is the extended bubble of Λ.

    C_T Φ lies in the kernel of Π_H on the patch around T, and a(C_T Φ, w) = a_T(Φ, w) there.
    """
    bubbles = extended_bubbles(mesh)
    functions = bubbles.copy()
    for element, patch in element_patches(mesh, layers):
        cells = mesh.cells_of(element)
        columns = np.flatnonzero(bubbles[mesh.problem.nodes_of(cells)].any(axis=0))
        functions[:, columns] -= patch.solve(mesh.problem.stiffness_on(cells) @ bubbles[:, columns])
    return functions

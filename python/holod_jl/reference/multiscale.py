"""The localized multiscale basis in its three variants, and its enrichments."""

from collections.abc import Callable, Iterable, Iterator, Sequence
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from .coarse_mesh import CoarseMesh
from .extended_bubbles import extended_bubbles
from .patch import Patch, PatchShape, element_patches
from .problem import Problem
from .tensor import Array, Box, Indices

_Patches = Iterable[tuple[Box, Patch]]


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
    *,
    quasi_interpolation: Callable[[CoarseMesh], Any] = CoarseMesh.quasi_interpolation,
    patch_shape: PatchShape | None = None,
) -> Array:
    """D^n R Λ_{K,i} for n = 0, ..., j, as [node, level n, element K, polynomial i].

    `holod_jl.GalerkinSpace` takes the result as its basis.

    Args:
        localization: chooses R: "naive", "generalized" or "bubble". In every case D is solved on
            the patch of K, although a stabilised R Λ_{K,0} reaches one layer further.
        quasi_interpolation: from the mesh to the nodal values of I_H Λ_{K,i}, as a matrix
            [node, (K, i)]. Its values on the Dirichlet faces are set to zero.
        patch_shape: from the indices of an element and of another within `layers` of it, whether
            that belongs to its patch. By default all do.
    """
    constructions = {"naive": _naive, "generalized": _generalized, "bubble": _bubble}
    if localization not in constructions:
        raise ValueError(f"localization must be one of {list(constructions)}, got {localization!r}")
    mesh = CoarseMesh(problem, coarse, degree)
    interpolants = sparse.csr_array(quasi_interpolation(mesh))
    expected = mesh.moments.shape[::-1]
    if interpolants.shape != expected:
        raise ValueError(
            f"quasi_interpolation gave shape {interpolants.shape}, expected {expected}: a row per "
            "fine node and a column per polynomial; multiply vertex values by mesh.hats()"
        )
    free = sparse.diags_array(1.0 * np.isin(np.arange(problem.node_count), problem.free))
    patches = partial(element_patches, mesh, layers, patch_shape)
    level_zero = constructions[localization](mesh, patches(), sparse.csr_array(free @ interpolants))
    functions = level_zero.reshape(problem.node_count, 1, len(mesh.elements), -1)
    if enrichment == 0:
        return functions
    enriched = [
        patch.enrich(level_zero[:, mesh.polynomials_of(element)], enrichment)
        for element, patch in patches()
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


def _naive(mesh: CoarseMesh, patches: _Patches, interpolants: sparse.csr_array) -> Array:
    """R Λ minimises a(w, w) subject to Π_H w = Λ, on the patch around the element of Λ."""
    functions = np.zeros(mesh.moments.shape[::-1])
    for element, patch in patches:
        polynomials = mesh.polynomials_of(element)
        functions[np.ix_(patch.nodes, polynomials)] = patch.minimisers(polynomials)
    return functions


def _generalized(mesh: CoarseMesh, patches: _Patches, interpolants: sparse.csr_array) -> Array:
    """R Λ = I_H Λ - Σ_T K_T Λ, where K_T Λ solves, on the patch around T,

    a(K_T Λ, w) + (λ, w) = a_T(I_H Λ, w),    Π_H K_T Λ = -Π_H (Λ - I_H Λ) on T and 0 elsewhere.
    """
    defects = sparse.eye_array(mesh.moments.shape[0], format="csr") - mesh.moments @ interpolants
    functions: Array = interpolants.toarray()
    for element, patch in patches:
        own = mesh.polynomials_of(element)
        # Of the other polynomials, only those with an I_H Λ on this element have a K_T Λ.
        columns = np.union1d(
            own, interpolants[mesh.problem.nodes_of(mesh.cells_of(element))].indices
        )
        loads = mesh.problem.stiffness_on(mesh.cells_of(element)) @ interpolants[:, columns]
        targets = np.zeros((defects.shape[0], len(columns)))
        targets[own] = -defects[own][:, columns].toarray()
        functions[:, columns] -= patch.solve(loads.toarray(), targets)
    return functions


def _bubble(mesh: CoarseMesh, patches: _Patches, interpolants: sparse.csr_array) -> Array:
    """R Λ = Φ - Σ_T C_T Φ, where Φ is the extended bubble of Λ.

    C_T Φ lies in the kernel of Π_H on the patch around T, and a(C_T Φ, w) = a_T(Φ, w) there.
    """
    bubbles = extended_bubbles(mesh, interpolants)
    functions = bubbles.copy()
    for element, patch in patches:
        cells = mesh.cells_of(element)
        columns = np.flatnonzero(bubbles[mesh.problem.nodes_of(cells)].any(axis=0))
        functions[:, columns] -= patch.solve(mesh.problem.stiffness_on(cells) @ bubbles[:, columns])
    return functions

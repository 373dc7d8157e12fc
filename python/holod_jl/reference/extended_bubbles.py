"""Continuous stand-ins Φ for the discontinuous polynomials Λ, with Π_H Φ = Λ."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from .coarse_mesh import CoarseMesh
from .problem import Problem
from .tensor import Array, kron, nodal_legendre


def bubbles(
    problem: Problem, coarse: int | Sequence[int], degree: int, extended: bool = True
) -> Array:
    """The bubble functions, as [node, element, polynomial].

    The plain bubble B Λ vanishes outside the element of Λ and on its boundary. The extended one is
    I_H Λ + B (Λ - Π_H I_H Λ). It differs only for the constant Λ, where it reaches one layer out.
    """
    mesh = CoarseMesh(problem, coarse, degree)
    functions = (
        extended_bubbles(mesh, mesh.quasi_interpolation()) if extended else plain_bubbles(mesh)
    )
    return functions.reshape(problem.node_count, len(mesh.elements), mesh.polynomial_count)


def plain_bubbles(mesh: CoarseMesh) -> Array:
    """B Λ as [node, (K, i)]: the interpolant of a polynomial times ∏ x_a (1 - x_a) on K."""
    functions = np.zeros(mesh.moments.shape[::-1])
    for element in mesh.elements:
        cells = mesh.cells_of(element)
        nodes = mesh.problem.nodes_of(cells)
        polynomials = mesh.polynomials_of(element)
        coordinates = [np.linspace(0, 1, len(along) + 1)[:, None] for along in cells]
        candidates = kron(x * (1 - x) for x in coordinates) * nodal_legendre(cells, mesh.degree)
        candidates = kron([candidates, np.eye(mesh.problem.components)])
        projections = mesh.moments[polynomials][:, nodes] @ candidates
        functions[np.ix_(nodes, polynomials)] = candidates @ np.linalg.inv(projections)
    return functions


def extended_bubbles(mesh: CoarseMesh, interpolants: sparse.csr_array) -> Array:
    """I_H Λ + B (Λ - Π_H I_H Λ) as [node, (K, i)]."""
    plain = plain_bubbles(mesh)
    return np.asarray(interpolants.toarray() + plain - plain @ (mesh.moments @ interpolants))

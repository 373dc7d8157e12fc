"""The coarse elements with their patches, the projection Π_H and the quasi-interpolation I_H."""

import itertools
from collections.abc import Sequence

import numpy as np
from scipy import sparse

from .problem import Problem
from .tensor import Array, Box, Indices, flat_indices, gauss_rule, kron, legendre, shape_values


class CoarseMesh:
    """Boxes of fine cells, each with the tensor Legendre polynomials Λ_{K,i} up to a degree.

    Attributes:
        elements: For each element, the box of elements that holds it alone.
        shape, edges: The elements per axis, and the fine node indices between them.
        polynomial_count: The polynomials on each element; the first is the constant. In a
            solid, each comes once per component.
        moments: The coefficients (v, Λ_{K,i}) / |K| of Π_H v, as [(K, i), node].
    """

    def __init__(self, problem: Problem, coarse: int | Sequence[int], degree: int) -> None:
        self.problem = problem
        self.degree = degree
        self.shape = tuple(int(count) for count in np.broadcast_to(coarse, problem.dimension))
        self.edges = [
            np.arange(count + 1) * cells // count
            for count, cells in zip(self.shape, problem.cells, strict=True)
        ]
        if any(np.diff(edges).min() < degree + 2 for edges in self.edges):
            raise ValueError(
                f"degree {degree} needs {degree + 2} cells per element and axis, got "
                f"{problem.cells} cells for {self.shape} elements; use fewer elements"
            )
        self.elements: list[Box] = [
            tuple(range(i, i + 1) for i in position) for position in np.ndindex(self.shape)
        ]
        self.polynomial_count: int = (degree + 1) ** problem.dimension * problem.components
        self.moments = sparse.vstack([self._moments_on(K) for K in self.elements], format="csr")

    def cells_of(self, elements: Box) -> Box:
        """The fine cells of a box of elements."""
        return tuple(
            range(edges[along.start], edges[along.stop])
            for edges, along in zip(self.edges, elements, strict=True)
        )

    def polynomials_of(self, elements: Box) -> Indices:
        """The global numbers of the polynomials on a box of elements."""
        first = flat_indices(elements, self.shape) * self.polynomial_count
        return np.ravel(first[:, None] + np.arange(self.polynomial_count))

    def grow(self, elements: Box, layers: float) -> Box:
        """The patch N^ell around a box of elements; `layers` may be infinite."""
        return tuple(
            range(int(max(along.start - layers, 0)), int(min(along.stop + layers, count)))
            for along, count in zip(elements, self.shape, strict=True)
        )

    def quasi_interpolation(self) -> sparse.csr_array:
        """The nodal values of I_H Λ_{K,i}, as [node, (K, i)].

        I_H v is multilinear on each element. At a vertex it is Σ |K| mean_K(v) / Σ |K| over the
        elements K that meet there, and 0 if the vertex lies on a Dirichlet face.
        """
        volumes = kron(np.diff(edges).astype(float) for edges in self.edges).ravel()
        vertices = list(itertools.product(*(range(count + 1) for count in self.shape)))
        rows = list(itertools.product(vertices, range(self.problem.components)))
        averages = sparse.lil_array((len(rows), self.moments.shape[0]))
        for row, (vertex, i) in enumerate(rows):
            held = (face for face in self.problem.boundary if self.problem.holds(face, i))
            if any(vertex[axis] == side * self.shape[axis] for axis, side in held):
                continue
            around = flat_indices(self.grow(tuple(range(i, i) for i in vertex), 1), self.shape)
            # Only an element's first polynomial has a mean, and that mean is 1.
            shares = volumes[around] / volumes[around].sum()
            averages[row, around * self.polynomial_count + i] = shares

        return sparse.csr_array(self.hats() @ averages)

    def hats(self) -> sparse.csr_array:
        """The coarse multilinear hat functions, as [node, vertex] with the vertices in C order."""
        hats = sparse.eye_array(1, format="csr")
        for edges in self.edges:
            nodes = np.arange(edges[-1] + 1)
            along = np.column_stack([np.interp(nodes, edges, unit) for unit in np.eye(len(edges))])
            hats = sparse.kron(hats, sparse.csr_array(along), format="csr")
        return sparse.kron(hats, sparse.eye_array(self.problem.components), format="csr")

    def _moments_on(self, element: Box) -> sparse.csr_array:
        cells = self.cells_of(element)
        factors = [_interval_moments(len(c), self.degree) for c in cells]
        local = sparse.coo_array(kron([*factors, np.eye(self.problem.components)]))
        entries = (local.data, (local.row, self.problem.nodes_of(cells)[local.col]))
        return sparse.csr_array(entries, shape=(self.polynomial_count, self.problem.node_count))


def moments(problem: Problem, coarse: int | Sequence[int], degree: int) -> sparse.csr_array:
    """The matrix [(K, i), node] that takes v to (v, Λ_{K,i}) / |K|, the coefficients of Π_H v."""
    return CoarseMesh(problem, coarse, degree).moments


def _interval_moments(cell_count: int, degree: int) -> Array:
    """The integrals over [0, 1] of Legendre polynomials times hats, as [polynomial, node]."""
    points, weights = gauss_rule(degree + 1, 1)
    integrals = np.zeros((degree + 1, cell_count + 1))
    for cell in range(cell_count):
        polynomials = legendre((cell + points[:, 0]) / cell_count, degree)
        integrals[:, cell : cell + 2] += polynomials.T * weights @ shape_values(points) / cell_count
    return integrals

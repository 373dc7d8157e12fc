"""Coordinates for the span of some nodal functions, or for the whole fine space."""

import numpy as np
from scipy import linalg, sparse

from .problem import Problem
from .rodas import Matrix, factorise
from .tensor import Array

# With columns of length 1, directions below this share of the largest singular value are rounding.
RANK_TOLERANCE = 1e-12


class GalerkinSpace:
    """An orthonormal basis Q [node, coordinate]: dense for `functions`, sparse for None."""

    def __init__(self, problem: Problem, functions: Array | None) -> None:
        self.problem = problem
        self.basis: Matrix
        if functions is None:
            self.basis = sparse.eye_array(problem.node_count, format="csr")[:, problem.free]
        else:
            self.basis = _orthonormalise(problem, functions.reshape(problem.node_count, -1))
        self.dimension: int = self.basis.shape[1]

    def restrict(self, matrix: sparse.csr_array) -> Matrix:
        """Qᵀ matrix Q."""
        product = self.basis.T @ (matrix @ self.basis)
        return product if isinstance(product, np.ndarray) else sparse.csr_array(product)

    def test(self, load: Array) -> Array:
        """Qᵀ load."""
        return np.asarray(self.basis.T @ load)

    def expand(self, coordinates: Array) -> Array:
        """Q coordinates."""
        return np.asarray(self.basis @ coordinates)

    def mass_projection(self, u: Array | None) -> Array:
        """The coordinates of the x with (m x, w) = (m u, w) for all w in the space."""
        if u is None:
            return np.zeros(self.dimension)
        return factorise(self.restrict(self.problem.mass))(self.test(self.problem.mass @ u))

    def energy_projection(self, u: Array | None) -> Array:
        """The coordinates of the x with a(x, w) = a(u, w) for all w in the space.

        The energy does not see a null mode z, such as the constant if there is no Dirichlet face.
        So (m x, z) = (m u, z) is imposed as a constraint.
        """
        if u is None:
            return np.zeros(self.dimension)
        load = self.test(self.problem.stiffness @ u)
        weights = self.problem.mass @ self.problem.null_modes()
        return self.constrained_solve(load, weights, u @ weights)

    def constrained_solve(self, load: Array, weights: Array, totals: Array) -> Array:
        """The coordinates of the x that minimises ½ a(x, x) − load(x) with x · weights = totals."""
        stiffness = self.restrict(self.problem.stiffness)
        if not totals.size:
            return factorise(stiffness)(load)
        scale = self.problem.stiffness.diagonal().mean() / np.linalg.norm(weights)
        border = self.test(scale * weights)
        bordered = self.blocks([[stiffness, border], [border.T, None]])
        return factorise(bordered)(np.append(load, scale * totals))[: len(load)]

    def blocks(self, rows: list[list[Matrix | None]]) -> Matrix:
        """A block matrix that is dense or sparse like the basis. None is a block of zeros."""
        blocks = [[None if b is None else sparse.csr_array(b) for b in row] for row in rows]
        matrix = sparse.block_array(blocks, format="csr")
        return matrix if sparse.issparse(self.basis) else matrix.toarray()


def _orthonormalise(problem: Problem, functions: Array) -> Array:
    columns = functions[problem.free]
    # Enrichments shrink like H^(2n), so unscaled they would pass for rounding.
    lengths = np.linalg.norm(columns, axis=0)
    directions = linalg.orth(columns[:, lengths > 0] / lengths[lengths > 0], RANK_TOLERANCE)
    basis = np.zeros((problem.node_count, directions.shape[1]))
    basis[problem.free] = directions
    return basis

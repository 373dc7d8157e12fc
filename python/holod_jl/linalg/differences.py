"""A stiffness matrix applied through differences, which does not lose digits on fine grids."""

import numpy as np
from scipy import sparse

from holod_jl.support.types import Array, Sparse

_EDGES_AT_ONCE = 2048


class DifferenceForm:
    """K = Gᵀ diag(w) G for a symmetric K with zero row sums: (G u)_ij = u_i − u_j, w_ij = −K_ij.

    K @ u cancels terms n² times larger than the result on a grid of n cells per axis. Differences
    of neighbouring values are exact or nearly so.
    """

    def __init__(self, stiffness: Sparse) -> None:
        edges = sparse.triu(stiffness, k=1, format="coo")
        ends = np.column_stack([edges.row, edges.col]).ravel()
        signs = np.tile([1.0, -1.0], edges.nnz)
        rows = np.arange(0, 2 * edges.nnz + 1, 2)
        self._differences = sparse.csr_array(
            (signs, ends, rows), shape=(edges.nnz, stiffness.shape[0])
        )
        self._weights = -edges.data

    def __matmul__(self, u: Array) -> Array:
        return self._differences.T @ (self._weights * (self._differences @ u).T).T

    def gram(self, u: Array) -> Array:
        """uᵀ K u, for a matrix of columns."""
        total = np.zeros((u.shape[1], u.shape[1]))
        for sign in (1, -1):  # a matrix times its own transpose takes half the work
            edges = np.flatnonzero(sign * self._weights > 0)
            for start in range(0, len(edges), _EDGES_AT_ONCE):
                chosen = edges[start : start + _EDGES_AT_ONCE]
                steps = self._differences[chosen] @ u
                steps *= np.sqrt(sign * self._weights[chosen, None])
                total += sign * (steps.T @ steps)
        return total

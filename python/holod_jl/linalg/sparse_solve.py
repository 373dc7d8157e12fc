"""Solvers for the sparse, symmetric positive definite matrices of the fine grid."""

import numpy as np
from scipy import sparse
from scipy.sparse import linalg

from holod_jl.support.types import Array, Solve, Sparse

_RESIDUAL = 1e-13


def sparse_factor(matrix: Sparse) -> Solve:
    """SuperLU, told that it needs no pivoting and may order the matrix symmetrically."""
    return linalg.splu(
        sparse.csc_array(matrix),
        permc_spec="MMD_AT_PLUS_A",
        diag_pivot_thresh=0.0,
        options={"SymmetricMode": True},
    ).solve


def conjugate_gradients(matrix: Sparse) -> Solve:
    """Jacobi-preconditioned CG to near rounding, for 3D grids whose factor would be too large."""
    scale = sparse.diags_array(matrix.diagonal() ** -0.5)
    scaled = (scale @ matrix @ scale).todia()

    def solve(rhs: Array) -> Array:
        if rhs.ndim == 2:
            return np.array([solve(column) for column in rhs.T]).reshape(rhs.T.shape).T
        solution, failed = linalg.cg(scaled, scale @ rhs, rtol=_RESIDUAL, maxiter=len(rhs))
        if failed:
            raise ArithmeticError(
                "conjugate gradients did not converge on the fine grid; lower the contrast, "
                "or solve in a MultiscaleSpace, which uses direct solvers only"
            )
        return scale @ solution

    return solve

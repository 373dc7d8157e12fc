"""Dense Cholesky factors, kept as explicit inverses so that solves are matrix products."""

import numpy as np
from scipy.linalg import lapack

from holod_jl.support.types import Array

_LAPACK_SIZE = 64  # above this, products are faster than LAPACK and release the interpreter lock


def inverse_cholesky(matrix: Array) -> Array:
    """L⁻¹ for matrix = L Lᵀ, from its lower triangle; leading axes are a batch."""
    n = matrix.shape[-1]
    inverse = np.zeros(matrix.shape)
    if n > _LAPACK_SIZE:
        h = n // 2
        upper = inverse[..., :h, :h] = inverse_cholesky(matrix[..., :h, :h])
        coupling = matrix[..., h:, :h] @ upper.mT
        lower = inverse[..., h:, h:] = inverse_cholesky(
            matrix[..., h:, h:] - coupling @ coupling.mT
        )
        inverse[..., h:, :h] = -lower @ (coupling @ upper)
    elif n:
        factors = np.linalg.cholesky(matrix).reshape(-1, n, n)
        for factor, result in zip(factors, inverse.reshape(-1, n, n), strict=True):
            result[...] = lapack.dtrtri(factor.T, overwrite_c=True)[0].T
    return inverse


class TridiagonalCholesky:
    """L Lᵀ of a block tridiagonal matrix, or of a batch of them.

    `diagonal[k]` is block (k, k) and `below[k]` is block (k + 1, k); both are overwritten.
    Right-hand sides have shape (block, ..., row, column).
    """

    def __init__(self, diagonal: Array, below: Array) -> None:
        for k in range(len(diagonal)):
            if k:
                below[k - 1] = below[k - 1] @ diagonal[k - 1].mT
                diagonal[k] -= below[k - 1] @ below[k - 1].mT
            diagonal[k] = inverse_cholesky(diagonal[k])
        self._inverses, self._below = diagonal, below

    @property
    def nbytes(self) -> int:
        return self._inverses.nbytes + self._below.nbytes

    def forward(self, x: Array) -> None:
        """x ← L⁻¹ x."""
        for k, inverse in enumerate(self._inverses):
            np.matmul(inverse, x[k] - self._below[k - 1] @ x[k - 1] if k else x[k], out=x[k])

    def backward(self, x: Array) -> None:
        """x ← L⁻ᵀ x."""
        last = len(self._inverses) - 1
        for k in range(last, -1, -1):
            rest = x[k] - self._below[k].mT @ x[k + 1] if k < last else x[k]
            np.matmul(self._inverses[k].mT, rest, out=x[k])

"""Dense Cholesky factors, kept as explicit inverses so that solves are matrix products."""

from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import sparse
from scipy.linalg import lapack

from holod_jl.linalg import inplace
from holod_jl.support.types import Array, Indices

_SMALL = 64  # up to this size, handing over the interpreter lock costs more than a factorisation


@lru_cache(64)
def _lower_triangle(n: int) -> Array:
    return np.tri(n, dtype=bool)


def sum_of_submatrices(size: int, places: Sequence[Indices], parts: Sequence[Array]) -> Array:
    """The square matrix with each part added at its rows and columns; −1 leaves one out."""
    side, ends = size + 1, np.cumsum([0, *(part.size for part in parts)])
    kind = np.int32 if max(side**2, ends[-1]) < 2**31 else np.int64
    values, index = np.empty(ends[-1]), np.empty(ends[-1], kind)
    for own, part, start, stop in zip(places, parts, ends, ends[1:], strict=False):
        own = (own % side).astype(kind)
        np.add(side * own[:, None], own, out=index[start:stop].reshape(part.shape))
        values[start:stop].reshape(part.shape)[...] = part
    # Unlike np.add.at and np.bincount, this releases the interpreter lock.
    flat = sparse.csr_array((values, index, ends[[0, -1]].astype(kind)), shape=(1, side**2))
    return flat.toarray().reshape(side, side)[:size, :size]


def eliminate(pivot: Array, below: Array) -> None:
    """For pivot = L Lᵀ, given by its lower triangle:  pivot ← L⁻¹  and  below ← below L⁻ᵀ.

    Leading axes are a batch.
    """
    n = pivot.shape[-1]
    if n > _SMALL:
        for index in np.ndindex(pivot.shape[:-2]):
            inplace.cholesky(pivot[index])
            inplace.invert(pivot[index])
            if below.size:
                inplace.times_transposed(below[index], pivot[index])
        pivot *= _lower_triangle(n)
    elif n:
        for matrix in pivot if pivot.ndim == 3 else [pivot]:
            factor, failed = lapack.dpotrf(matrix.T, overwrite_a=True)
            if failed:
                raise np.linalg.LinAlgError("the matrix is not positive definite")
            matrix.T[...] = lapack.dtrtri(factor, overwrite_c=True)[0]
        if below.size:
            below[...] = below @ pivot.mT


class TridiagonalCholesky:
    """L Lᵀ of a block tridiagonal matrix, or of a batch of them.

    `diagonal[k]` is block (k, k) and `below[k]` is block (k + 1, k); both are overwritten.
    Right-hand sides have shape (block, ..., row, column).
    """

    def __init__(self, diagonal: Array, below: Array) -> None:
        for k, pivot in enumerate(diagonal):
            if k:
                pivot -= below[k - 1] @ below[k - 1].mT
            eliminate(pivot, below[k] if k + 1 < len(diagonal) else np.zeros(0))
        self._inverses, self._below = diagonal, below

    @property
    def nbytes(self) -> int:
        return self._inverses.nbytes + self._below.nbytes

    def forward(self, x: Array) -> None:
        """x ← L⁻¹ x."""
        _substitute(self._inverses, self._below, x)

    def backward(self, x: Array) -> None:
        """x ← L⁻ᵀ x."""
        _substitute(self._inverses[::-1].mT, self._below[: len(x) - 1][::-1].mT, x[::-1])


def _substitute(inverses: Array, below: Array, x: Array) -> None:
    if len(x):
        rest = x[0].copy()
        np.matmul(inverses[0], rest, out=x[0])
        for inverse, coupling, known, new in zip(inverses[1:], below, x, x[1:], strict=False):
            np.subtract(new, np.matmul(coupling, known, out=rest), out=rest)
            np.matmul(inverse, rest, out=new)

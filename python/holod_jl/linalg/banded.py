"""Cholesky factors of band matrices, cut into dense blocks so that solves are matrix products."""

import numpy as np

from holod_jl.linalg import inplace
from holod_jl.support.types import Array, Indices

_INVERT_TOGETHER = 96  # up to this size, a call per row of all blocks beats a call per block


class BandCholesky:
    """L Lᵀ for a batch of block tridiagonal matrices, with `shape` = (batch, blocks, block size).

    They are given by the entries of their lower triangles, with the rows of the whole batch
    numbered through. Right-hand sides have the shape (block, batch, row, column).
    """

    def __init__(
        self, shape: tuple[int, int, int], rows: Indices, columns: Indices, values: Array
    ) -> None:
        batch, count, size = shape
        # Band storage with zeros after each column. Read with rows one shorter, it is dense.
        width = int((rows - columns).max())
        length = size + max(width + 1, size)
        band = np.zeros((batch * count * size, length + 1))
        band.ravel()[length * columns + rows] = values
        inplace.band_cholesky(band[:, : width + 1])
        panels = band.reshape(batch, count, -1)[..., :-size].reshape(batch, count, size, length)
        lower, below = (panels[..., i : i + size].transpose(1, 0, 3, 2) for i in (0, size))
        self._inverses, self._below = _inverted(lower), np.ascontiguousarray(below[:-1])

    @property
    def nbytes(self) -> int:
        return self._inverses.nbytes + self._below.nbytes

    def forward(self, x: Array) -> None:
        """x ← L⁻¹ x."""
        _substitute(self._inverses, self._below, x)

    def backward(self, x: Array) -> None:
        """x ← L⁻ᵀ x."""
        _substitute(self._inverses[::-1].mT, self._below[::-1].mT, x[::-1])


def _inverted(lower: Array) -> Array:
    size = lower.shape[-1]
    if size > _INVERT_TOGETHER:
        inverses = np.ascontiguousarray(lower)
        for matrix in inverses.reshape(-1, size, size):
            inplace.invert(matrix)
        return inverses
    inverses, reciprocals = np.zeros(lower.shape), 1 / lower.diagonal(axis1=-2, axis2=-1)
    inverses[..., range(size), range(size)] = reciprocals
    scaled = np.multiply(lower, -reciprocals[..., None], order="C")
    for i in range(1, size):
        row = np.s_[..., i : i + 1, :i]
        np.matmul(scaled[row], inverses[..., :i, :i], out=inverses[row])
    return inverses


def _substitute(inverses: Array, below: Array, x: Array) -> None:
    rest = x[0].copy()
    np.matmul(inverses[0], rest, out=x[0])
    for inverse, coupling, known, new in zip(inverses[1:], below, x, x[1:], strict=False):
        np.subtract(new, np.matmul(coupling, known, out=rest), out=rest)
        np.matmul(inverse, rest, out=new)

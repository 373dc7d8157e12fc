"""Dense Cholesky factors, kept as explicit inverses so that solves are matrix products."""

import itertools
from collections.abc import Sequence
from functools import lru_cache

import numpy as np
from scipy import sparse

from holod_jl.linalg import inplace
from holod_jl.support.types import Array, Indices


@lru_cache(64)
def _lower_triangle(n: int) -> Array:
    return np.tri(n, dtype=bool)


def sum_of_submatrices(size: int, places: Sequence[Indices], parts: Sequence[Array]) -> Array:
    """The square matrix with each part added at its rows and columns; −1 leaves one out.

    A part may be a stack of matrices, with a stack of places.
    """
    side, ends = size + 1, [0, *itertools.accumulate(part.size for part in parts)]
    kind = np.int32 if max(side**2, ends[-1]) < 2**31 else np.int64
    values, index = np.empty(ends[-1]), np.empty(ends[-1], kind)
    for own, part, start, stop in zip(places, parts, ends, ends[1:], strict=False):
        own = (own % side).astype(kind)
        np.add(side * own[..., None], own[..., None, :], out=index[start:stop].reshape(part.shape))
        values[start:stop].reshape(part.shape)[...] = part
    # Unlike np.add.at and np.bincount, this releases the interpreter lock.
    flat = sparse.csr_array((values, index, np.array([0, ends[-1]], kind)), shape=(1, side**2))
    return flat.toarray().reshape(side, side)[:size, :size]


def eliminate(pivot: Array, below: Array) -> None:
    """For pivot = L Lᵀ, given by its lower triangle:  pivot ← L⁻¹  and  below ← below L⁻ᵀ."""
    if len(pivot):
        inplace.cholesky(pivot)
        inplace.invert(pivot)
        pivot *= _lower_triangle(len(pivot))
        if below.size:
            inplace.times_transposed(below, pivot)

"""Arrays on their way to and from Julia, which counts from 1 and numbers nodes with x fastest."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np
from scipy import sparse

from holod_jl.support.types import Array, Indices, Sparse


def to_triplets(matrix: Sparse) -> tuple[Indices, Indices, Array]:
    """The rows and columns, counted from 1, and the values."""
    entries = sparse.coo_array(matrix)
    return (
        entries.row.astype(np.int64) + 1,
        entries.col.astype(np.int64) + 1,
        entries.data.astype(float),
    )


def nodal_matrix(triplets: Sequence[Any], cells: Sequence[int], components: int = 1) -> Sparse:
    """Julia's matrix on the nodes of a box of cells, in C order. The components come fastest.

    Gridap also stores the zeros of empty cells. They go, because callers slice by structure.
    """
    nodes = [n + 1 for n in cells]
    size = math.prod(nodes) * components
    c_number = np.moveaxis(np.arange(size).reshape(*nodes, components), -1, 0).ravel(order="F")
    rows, columns, values = map(np.asarray, triplets)
    entries = values, (c_number[rows - 1], c_number[columns - 1])
    matrix = sparse.csr_array(entries, shape=(size, size))
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix


def nodal_array(vector: Any, cells: Sequence[int]) -> Array:
    """Julia's vector on the nodes of a box of cells, indexed [x, y, z] in memory of its own."""
    return np.asarray(vector).reshape([n + 1 for n in cells], order="F").copy()


def c_corners(matrices: Any, ndim: int) -> Array:
    """Julia's [corner, corner, cell] as [cell, corner, corner], with the corners in C order."""
    corners = np.arange(2**ndim).reshape((2,) * ndim, order="F").ravel()
    return np.moveaxis(np.asarray(matrices)[np.ix_(corners, corners)], 2, 0)

"""Arrays on their way to and from Julia, which counts from 1 and numbers nodes with x fastest."""

import math
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from scipy import sparse

from holod_jl.linalg.dissection import cell_nodes
from holod_jl.support.types import Array, Indices, Sparse


def plain(values: Any) -> Array:
    """A copy in doubles and Julia's memory order; a broadcast view has no memory to share."""
    return np.array(values, dtype=float, order="F")


def to_triplets(matrix: Sparse) -> tuple[Indices, Indices, Array]:
    """The rows and columns, counted from 1, and the values."""
    entries = sparse.coo_array(matrix)
    return entries.row.astype(np.int64) + 1, entries.col.astype(np.int64) + 1, plain(entries.data)


def nodal_matrix(triplets: Sequence[Any], cells: Sequence[int]) -> Sparse:
    """Julia's matrix on the nodes of a box of cells, in C order.

    Gridap also stores the zeros of empty cells. They go, because callers slice by structure.
    """
    nodes = [n + 1 for n in cells]
    size = math.prod(nodes)
    c_number = np.arange(size).reshape(nodes).ravel(order="F")
    rows, columns, values = map(np.asarray, triplets)
    entries = values, (c_number[rows - 1], c_number[columns - 1])
    matrix = sparse.csr_array(entries, shape=(size, size))
    matrix.eliminate_zeros()
    matrix.sort_indices()
    return matrix


def nodal_array(vector: Any, cells: Sequence[int]) -> Array:
    """Julia's vector on the nodes of a box of cells, indexed [x, y, z] in memory of its own."""
    return np.asarray(vector).reshape([n + 1 for n in cells], order="F").copy()


def cell_by_cell(
    assemble: Callable[[Sequence[float], Array], Sparse], spacing: Sequence[float], values: Array
) -> Array:
    """Each cell's own matrix, from one assembly with an empty cell between any two."""
    d = len(spacing)
    apart = np.zeros((*(2 * n - 1 for n in values.shape[:d]), *values.shape[d:]))
    apart[(slice(None, None, 2),) * d] = values
    nodes = np.arange(math.prod(values.shape[:d]) * 2**d).reshape([2 * n for n in values.shape[:d]])
    corners = cell_nodes(nodes)[(slice(None, None, 2),) * d]
    rows, columns = np.broadcast_arrays(corners[..., :, None], corners[..., None, :])
    return assemble(spacing, apart)[rows.ravel(), columns.ravel()].reshape(rows.shape)

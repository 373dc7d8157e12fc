"""Between two boxes of equal size with different numbers of cells."""

from collections.abc import Callable, Sequence
from functools import partial
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import as_strided
from scipy import sparse

from holod_jl.support import boxes
from holod_jl.support.parallel import at_once, thread_count
from holod_jl.support.types import Array, Sparse

_VALUES_PER_THREAD = 2**17


def interpolation(fine: int, coarse: int) -> Sparse:
    """The linear one along an axis, from the nodes of `coarse` cells to those of `fine` ones."""
    nodes = np.arange(fine + 1)
    cells = np.minimum(nodes * coarse // fine, coarse - 1)
    shares = (nodes * coarse - cells * fine) / fine
    entries = np.append(1 - shares, shares), (np.tile(nodes, 2), np.append(cells, cells + 1))
    return sparse.csr_array(entries)


def averaging(fine: int, coarse: int) -> Sparse:
    """From a value on each of `fine` cells to its mean on each of `coarse` ones."""
    edges = np.union1d(coarse * np.arange(fine + 1), fine * np.arange(coarse + 1))
    return sparse.csr_array((np.diff(edges) / fine, (edges[:-1] // fine, edges[:-1] // coarse)))


def resampling(
    matrices: Sequence[Sparse], source: Array, target: Array, base: Array | None = None
) -> Callable[[], Any]:
    """What sets `target` to `base` plus `source` with a matrix applied along each axis.

    The arrays are indexed [row, *box], and are contiguous along their last axis.
    """
    from holod_jl.linalg.kernels.vectors import resample

    one = sparse.eye_array(1)
    *first, last = matrices
    tables = tuple(_table(own, source.dtype) for own in [*[*first, one, one][:2], last])
    start = _flat(target if base is None else base)[0]
    given = tables, _flat(source), _flat(target), start, float(base is not None)
    planes = tables[0][0].shape[1]
    threads = min(thread_count(), planes, 1 + max(source.size, target.size) // _VALUES_PER_THREAD)
    spans = pairwise(boxes.even_edges(planes, threads))
    return partial(at_once, resample, [(*given, *span) for span in spans])


def resampled(matrices: Sequence[Sparse], source: Array) -> Array:
    """Likewise as a new array."""
    target = np.zeros((len(source), *(own.shape[0] for own in matrices)))
    for given, found in zip(source, target, strict=True):
        resampling(matrices, np.require(given[None], float, ["C", "W"]), found[None])()
    return target


def _table(matrix: Sparse, kind: Any) -> tuple[Array, Array]:
    """The columns and weights of each row, indexed [entry, row] and filled up with zeros."""
    rows = sparse.csr_array(matrix, copy=True)
    rows.eliminate_zeros()
    counts = np.diff(rows.indptr)
    used = np.arange(counts.max()) < counts[:, None]
    columns = np.zeros(used.shape[::-1], np.uint32)
    weights = np.zeros(used.shape[::-1], kind)
    columns.T[used] = rows.indices
    weights.T[used] = rows.data
    return columns, weights


def _flat(rows: Array) -> tuple[Array, tuple[int, ...], tuple[int, ...]]:
    """Its memory, its strides and its shape, with three axes for the box."""
    full = rows[..., *[None] * (4 - rows.ndim), :]
    strides = [stride // rows.itemsize for stride in full.strides]
    span = 1 + np.dot(strides, np.subtract(full.shape, 1))
    return as_strided(full, (span,), (rows.itemsize,)), tuple(strides[:3]), full.shape

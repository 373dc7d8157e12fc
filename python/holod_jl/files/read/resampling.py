"""Move cell values to other cell counts on the same box."""

from collections.abc import Sequence

import numpy as np
from scipy import sparse

from holod_jl.support.types import Array, Sparse


def cell_means(values: Array, cells: Sequence[int]) -> Array:
    """The exact mean of the piecewise constant `values` over each new cell.

    Further axes, such as a tensor's, stay as they are.
    """
    low = values.min()
    high = values.max()
    # Shrinking comes first, so that no intermediate array exceeds both ends.
    for axis in np.argsort(np.divide(cells, values.shape[: len(cells)])):
        moved = np.moveaxis(values, axis, 0)
        means = _overlaps(len(moved), cells[axis]) @ moved.reshape(len(moved), -1)
        values = np.moveaxis(means.reshape(-1, *moved.shape[1:]), 0, axis)
    return np.clip(values, low, high)  # a constant stays that constant, to the bit


def _overlaps(old: int, new: int) -> Sparse:
    """The share of each new cell in each old one; edges are integers on old × new units."""
    edges = np.union1d(np.arange(old + 1) * new, np.arange(new + 1) * old)
    where = edges[:-1] // old, edges[:-1] // new
    return sparse.csr_array((np.diff(edges) / old, where), shape=(new, old))

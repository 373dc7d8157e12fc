"""Small matrices times many columns, which ride in the lanes of a vector register.

Rows are read and written where they lie, so nothing is gathered, and that makes these loops about
twice as fast as calls of BLAS. The number of columns must be a multiple of LANES.
"""

from typing import Any

import numpy as np
from numpy import uint64 as u

from holod_jl.linalg.fronts import Fronts
from holod_jl.linalg.kernels.compiler import compiled, helper
from holod_jl.linalg.kernels.fronts import sizes_of
from holod_jl.linalg.kernels.lanes import LANES, as_lanes, prefetch, zero_lanes
from holod_jl.support.types import Array, Indices

_ROWS = 6  # whose sums stay in registers
_AHEAD = 8192  # bytes
_MOST_COLUMNS, _MOST_ROWS = 32, 1024  # beyond which BLAS's blocking for the cache wins


def in_lanes(columns: int, rows: int) -> bool:
    """Whether these loops suit so many columns, and matrices of up to so many rows."""
    return columns % LANES == 0 and columns <= _MOST_COLUMNS and rows <= _MOST_ROWS


@helper
def _add_rows(
    alpha: float, a: Array, given: Indices, beta: int, found: Indices, on: Any, ahead: int
) -> int:
    """y[found] ← alpha a x[given] + beta y[found], for up to six rows; beta is 0 or 1.

    Matrices come from memory too slowly in this order, so as many bytes as `a` has are fetched from
    the address `ahead` on, in the `direction` of the sweep. Gives the address that follows.
    """
    (x, y, width, direction), last = on, len(found) - 1
    i1, i2, i3, i4 = u(min(1, last)), u(min(2, last)), u(min(3, last)), u(min(4, last))
    step = 8 * len(found) * direction
    for group in range(width):
        s0 = s1 = s2 = s3 = s4 = s5 = zero_lanes()
        for j in range(len(given)):
            prefetch(ahead + step * j)
            value = x[u(given[j] * width + group)]
            s0, s1, s2 = s0 + a[0, j] * value, s1 + a[i1, j] * value, s2 + a[i2, j] * value
            s3, s4, s5 = s3 + a[i3, j] * value, s4 + a[i4, j] * value, s5 + a[u(last), j] * value
        for i, total in ((0, s0), (1, s1), (2, s2), (3, s3), (4, s4), (5, s5)):
            if i <= last:
                place = u(found[i] * width + group)
                y[place] = y[place] + alpha * total if beta else alpha * total
    return ahead + step * len(given)


@compiled(allocates=False)
def substitute_in_lanes(f: Fronts, panels: Array, columns: Array, back: bool) -> None:
    """As `fronts.substitute`, for one factor with inverted diagonal blocks.

    A triangle's rows are taken in an order that reads only old values.
    """
    x, count, direction = as_lanes(columns), len(f.parents), -1 if back else 1
    on = x, x, columns.shape[1] // LANES, direction
    for front in range(count - 1, -1, -1) if back else range(count):
        (e, k), rows = sizes_of(f, front), f.rows[f.starts[front] : f.starts[front + 1]]
        panel = panels[f.panels[front] : f.panels[front + 1]].reshape(e + k, e)
        at = np.int64(panel.ctypes.data) + 8 * panel.size * back + direction * _AHEAD
        if back:
            for i in range(0, e, _ROWS):
                at = _add_rows(-1.0, panel[e:, i:].T, rows[e:], 1, rows[i:e][:_ROWS], on, at)
            for i in range(0, e, _ROWS):
                at = _add_rows(1.0, panel[i:, i:].T, rows[i:e], 0, rows[i:e][:_ROWS], on, at)
        elif e:
            for i in range(e, 0, -_ROWS):
                low = max(i - _ROWS, 0)
                _add_rows(1.0, panel[low:], rows[:i], 0, rows[low:i], on, at + 8 * low * e)
            for i in range(e, e + k, _ROWS):
                _add_rows(-1.0, panel[i:], rows[:e], 1, rows[i : i + _ROWS], on, at + 8 * i * e)


@compiled(allocates=False)
def apply_in_lanes(
    weight: float,
    unknowns: Indices,
    sizes: Indices,
    starts: Indices,
    data: Array,
    a: Array,
    b: Array,
) -> None:
    """As `products.apply_blocks`."""
    on = as_lanes(a), as_lanes(b), a.shape[1] // LANES, 1
    for element in range(len(starts)):
        if starts[element] < 0:
            continue
        n = sizes[element]
        matrix, rows = data[starts[element] :][: n * n].reshape(n, n), unknowns[element, :n]
        at = np.int64(matrix.ctypes.data) + _AHEAD
        for i in range(0, n, _ROWS):
            at = _add_rows(weight, matrix[i:], rows, 1, rows[i : i + _ROWS], on, at)

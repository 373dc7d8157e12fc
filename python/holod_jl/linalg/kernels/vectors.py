"""The loops of `linalg.resampling` and `linalg.vectors`, on flat arrays."""

from typing import Any

import numpy as np
from numpy import uint64 as u

from holod_jl.linalg.kernels.compiler import compiled, helper
from holod_jl.support.types import Array


@compiled(allocates=False)
def dot(x: Array, y: Array) -> float:
    """Summed in double precision."""
    total = 0.0
    for n in range(u(len(x))):
        total += x[n] * y[n]
    return total


@compiled(allocates=False)
def combine(a: float, x: Array, b: float, y: Array) -> None:
    """y ← a x + b y."""
    first, second = x.dtype.type(a), x.dtype.type(b)
    for n in range(u(len(x))):
        y[n] = first * x[n] + second * y[n]


@helper
def _mix(table: Any, row: int, source: Array, stride: int, mixed: Array) -> None:
    """The planes or lines of `source` that a row of the table names."""
    columns, weights = table
    for n in range(u(len(mixed))):
        mixed[n] = 0
    for k in range(len(columns)):
        weight = weights[k, row]
        start = u(columns[k, row] * stride)
        for n in range(u(len(mixed) if weight else 0)):
            mixed[n] += weight * source[start + n]


@compiled()
def resample(
    tables: Any, source: Any, target: Any, base: Array, keep: float, low: int, high: int
) -> None:
    """target ← keep · base + the tables' product · source, on the planes from `low` to `high`.

    Both are a flat array, its strides and its shape [row, *three axes]. `base` lies like `target`.
    """
    x, (x_row, x_plane, x_line), (rows, _, lines, length) = source
    y, (y_row, y_plane, y_line), (_, _, count, width) = target
    columns, weights = tables[2]
    plane = np.empty((lines - 1) * x_line + length, x.dtype)
    line = np.empty(length, x.dtype)
    found = np.empty(width, x.dtype)
    share = x.dtype.type(keep)
    for row in range(rows):
        for i in range(low, high):
            _mix(tables[0], i, x[row * x_row :], x_plane, plane)
            for j in range(count):
                _mix(tables[1], j, plane, x_line, line)
                start = u(row * y_row + i * y_plane + j * y_line)
                for n in range(u(width)):
                    found[n] = share * base[start + n]
                for k in range(len(columns)):
                    for n in range(u(width)):
                        found[n] += weights[k, n] * line[columns[k, n]]
                for n in range(u(width)):
                    y[start + n] = found[n]

"""Sums over elements and blocks. Unsigned indices spare the test for negative ones."""

import numpy as np
from numpy import uint64 as u

from holod_jl.linalg.kernels.blas import product
from holod_jl.linalg.kernels.compiler import compiled
from holod_jl.support.types import Array, Indices


@compiled(allocates=False)
def apply_elements(unknowns: Indices, matrices: Array, x: Array, y: Array) -> None:
    """y[b] += Σ over elements of `matrices[b, element]` times x[b] at `unknowns[element]`."""
    for b in range(len(x)):
        for element in range(len(unknowns)):
            for i in range(unknowns.shape[1]):
                for j in range(unknowns.shape[1]):
                    row, column = u(unknowns[element, i]), u(unknowns[element, j])
                    for n in range(x.shape[2]):
                        y[b, row, n] += matrices[b, element, i, j] * x[b, column, n]


@compiled(allocates=False)
def add_to_blocks(
    data: Array, blocks: Indices, table: Indices, rows: Indices, columns: Indices, values: Array
) -> None:
    """See `BlockSparse._addresses`."""
    for i in range(len(rows)):
        row, addresses = rows[i], table[blocks[rows[i]]]
        for j in range(len(columns)):
            block = u(blocks[u(columns[j])])
            width, shift = addresses[block, 0], addresses[block, 1]
            if width:
                data[u(width * row + columns[j] + shift)] += values[i, j]


@compiled()
def apply_blocks(
    weight: float,
    unknowns: Indices,
    sizes: Indices,
    starts: Indices,
    data: Array,
    x: Array,
    y: Array,
) -> None:
    """y += weight Σ of each element's matrix times x. It is at `starts` in `data`, or absent."""
    work = np.empty((2, unknowns.shape[1], x.shape[1]))
    given, found = work[0], work[1]
    for element in np.flatnonzero(starts >= 0):
        n = sizes[element]
        for i in range(n):
            for j in range(x.shape[1]):
                given[i, j] = x[u(unknowns[element, i]), j]
        matrix = data[starts[element] :][: n * n].reshape(n, n)
        product(weight, matrix, False, given[:n], False, 0.0, found[:n])
        for i in range(n):
            for j in range(x.shape[1]):
                y[u(unknowns[element, i]), j] += found[i, j]


@compiled(allocates=False)
def add_corner_products(corners: Indices, left: Array, right: Array, lag: int, out: Array) -> None:
    """out[cell, i, j] += Σ_n left[i, n + lag] right[j, n], for the nodes i and j of its corners."""
    width = min(left.shape[1] - lag, right.shape[1])
    for cell in range(len(corners)):
        for i in range(corners.shape[1]):
            for j in range(corners.shape[1]):
                a, b, total = left[u(corners[cell, i]), lag:], right[u(corners[cell, j])], 0.0
                for n in range(width):
                    total += a[u(n)] * b[u(n)]
                out[cell, i, j] += total

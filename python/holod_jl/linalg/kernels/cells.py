"""The loops of `fem.local_operator`. They finish one tile while it is still in the cache."""

import numpy as np
from numpy import uint64 as u

from holod_jl.linalg.cell_tables import Cells, Rows
from holod_jl.linalg.kernels import blas
from holod_jl.linalg.kernels.compiler import compiled, helper
from holod_jl.linalg.kernels.lanes import LANES, as_lanes, zero_lanes
from holod_jl.support.types import Array, Indices


@helper
def _assemble(cells: Cells, number: int, tile: int, stencils: Array) -> bool:
    """One matrix, as flat `stencils[row, offset]`. It gives whether any of its cells is there."""
    _, _, offsets, firsts, places = cells.rows
    entries = cells.matrices.reshape(-1, len(places))
    local = np.zeros(len(places))
    stencils[:] = 0
    found = False
    for cell in range(len(firsts)):
        used = False
        for t in range(len(entries)):
            value = cells.values[t, tile, cell] if cells.numbers[t] == number else 0
            used |= value != 0
            for n in range(len(local) if value else 0):
                local[n] += value * entries[t, n]
        for n in range(len(local) if used else 0):
            stencils[u(firsts[cell] * len(offsets) + places[n])] += local[n]
            local[n] = 0
        found |= used
    return found


@helper
def _multiply(rows: Rows, stencils: Array, work: Array) -> None:
    """The last array of `work` ← the matrix times the middle one, beyond which it reads too."""
    _, size, columns = work.shape
    width = columns // LANES
    x = as_lanes(work)
    count = len(rows.offsets)
    for node in range(size, 2 * size, rows.components):
        for row in range(node - size, node - size + rows.components):
            for lane in range(width):
                total = zero_lanes()
                for n in range(count):
                    given = x[u((node + rows.offsets[n]) * width + lane)]
                    total += stencils[u(row * count + n)] * given
                x[u((2 * size + row) * width + lane)] = total


@compiled()
def galerkin(
    cells: Cells, functions: Array, work: Array, products: Array, kept: Indices, images: Array
) -> None:
    """The `products[matrix, tile]` of `functions[tile, function, value]` with their images.

    `work` has three arrays [row, column] in whole lanes: zeros, the columns, and their image. Its
    `kept` rows go to `images[matrix, tile]`.
    """
    x = work[1]
    y = work[2]
    stencils = np.empty(len(x) * len(cells.rows.offsets))
    tiles, count, size = functions.shape
    for tile in range(tiles):
        for i in range(size):
            row = u(cells.rows.inside[i])
            for k in range(count):
                x[row, k] = functions[tile, k, i]
        for number in range(len(products)):
            found = _assemble(cells, number, tile, stencils)
            if found:
                _multiply(cells.rows, stencils, work)
                own = products[number, tile]
                blas.product(1.0, x[:, :count], True, y[:, :count], False, 0.0, own)
            for row in kept:
                for k in range(images.shape[3]):
                    images[number, tile, u(row), k] = y[u(row), k] if found else 0

"""The loops of `fem.local_operator`, over boxes of cells with three axes."""

import numpy as np
from numpy import uint64 as u

from holod_jl.linalg.kernels.compiler import compiled
from holod_jl.linalg.kernels.lanes import LANES, as_lanes
from holod_jl.support.types import Array


@compiled()
def add_cell_products(
    values: Array,
    matrices: Array,
    strides: tuple[int, ...],
    slots: tuple[int, ...],
    flat_x: Array,
    flat_y: Array,
    columns: int,
) -> None:
    """y += Σ values[t, *place] matrices[t] x at the rows strides · place + slots.

    A place is a tile and a cell of it.
    """
    x = as_lanes(flat_x)
    y = as_lanes(flat_y)
    width = columns // LANES
    count = len(slots)
    entries = matrices.ravel()
    local = np.empty(count * count)
    for tile, i, j, k in np.ndindex(values.shape[1:]):
        used = False
        for n in range(count * count):
            local[n] = 0
        for t in range(len(values)):
            value = values[t, tile, i, j, k]
            used |= value != 0
            for n in range(count * count if value else 0):
                local[n] += value * entries[u(t * count * count + n)]
        start = (tile * strides[0] + i * strides[1] + j * strides[2] + k * strides[3]) * width
        for lane in range(start, start + width * used):
            for p in range(count):
                total = y[u(lane + slots[p] * width)]
                for q in range(count):
                    total += local[p * count + q] * x[u(lane + slots[q] * width)]
                y[u(lane + slots[p] * width)] = total

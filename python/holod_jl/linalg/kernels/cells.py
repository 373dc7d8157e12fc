"""The loops of `fem.local_operator`, over a box of cells with three axes."""

import numpy as np
from numpy import uint64 as u

from holod_jl.linalg.kernels.compiler import compiled
from holod_jl.linalg.kernels.lanes import LANES, as_lanes
from holod_jl.support.types import Array


@compiled()
def add_cell_products(
    values: Array,
    matrices: Array,
    first: int,
    strides: tuple[int, ...],
    slots: tuple[int, ...],
    flat_x: Array,
    flat_y: Array,
    columns: int,
) -> None:
    """y += Σ values[t, *cell] matrices[t] x, at the rows first + strides · cell + slots."""
    x = as_lanes(flat_x)
    y = as_lanes(flat_y)
    width = columns // LANES
    count = len(slots)
    entries = matrices.ravel()
    local = np.empty(count * count)
    for i, j, k in np.ndindex(values.shape[1:]):
        for n in range(count * count):
            local[n] = values[0, i, j, k] * entries[n]
        for t in range(1, len(values)):
            for n in range(count * count):
                local[n] += values[t, i, j, k] * entries[u(t * count * count + n)]
        start = (first + i * strides[0] + j * strides[1] + k * strides[2]) * width
        for lane in range(start, start + width):
            for p in range(count):
                total = y[u(lane + slots[p] * width)]
                for q in range(count):
                    total += local[p * count + q] * x[u(lane + slots[q] * width)]
                y[u(lane + slots[p] * width)] = total

"""The loops of `fem.local_operator`."""

import numpy as np
from numpy import uint64 as u

from holod_jl.linalg.kernels.compiler import compiled
from holod_jl.linalg.kernels.lanes import LANES, as_lanes, zero_lanes
from holod_jl.support.types import Array, Indices


@compiled()
def multiply_by_cells(
    values: Array, matrices: Array, firsts: Indices, slots: Indices, columns: Array, image: Array
) -> None:
    """image ← Σ values[t, tile, cell] matrices[t] columns, both indexed [tile, row, column].

    A cell's rows are its entry of `firsts` plus the `slots`. The columns fill whole lanes.
    """
    width = columns.shape[2] // LANES
    count = len(slots)
    entries = matrices.reshape(-1, count * count)
    local = np.empty(count * count)
    for tile in range(len(columns)):
        x = as_lanes(columns[tile])
        y = as_lanes(image[tile])
        for n in range(len(y)):
            y[n] = zero_lanes()
        for cell in range(len(firsts)):
            used = False
            for n in range(count * count):
                local[n] = 0
            for t in range(len(values)):
                value = values[t, tile, cell]
                used |= value != 0
                for n in range(count * count if value else 0):
                    local[n] += value * entries[t, n]
            start = firsts[cell] * width
            for lane in range(start, start + width * used):
                for p in range(0, count, 2):
                    rows = u(lane + slots[u(p)] * width), u(lane + slots[u(p + 1)] * width)
                    first = y[rows[0]]
                    second = y[rows[1]]
                    for q in range(count):
                        given = x[u(lane + slots[q] * width)]
                        first += local[u(p * count + q)] * given
                        second += local[u(p * count + count + q)] * given
                    y[rows[0]] = first
                    y[rows[1]] = second

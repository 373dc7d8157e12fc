"""Stacks of `functions[tile, function, value]` in any precision, and their `masses[tile, value]`.

Each tile is finished in double precision while it is still in the cache.
"""

import numpy as np

from holod_jl.linalg.kernels import blas
from holod_jl.linalg.kernels.compiler import compiled
from holod_jl.support.types import Array, Indices


@compiled()
def masses_of(functions: Array, masses: Array) -> Array:
    """Indexed [tile, function]."""
    found = np.empty(functions.shape[:2])
    for tile in range(len(functions)):
        for k in range(functions.shape[1]):
            total = 0.0
            for i in range(functions.shape[2]):
                total += masses[tile, i] * np.float64(functions[tile, k, i]) ** 2
            found[tile, k] = total
    return found


@compiled()
def orthonormal(functions: Array, mixing: Array, masses: Array, out: Array) -> Indices:
    """`out[tile, value, column]` ← the functions times `mixing[tile]`, by Gram and Schmidt.

    It gives how many columns come before the first that depends on the earlier ones.
    """
    tiles, size, width = out.shape
    counts = np.empty(tiles, np.int64)
    given = np.empty(functions.shape[1:])
    mixed = np.empty((size, width))
    work = np.empty((size, width))
    gram = np.empty((width, width))
    for tile in range(tiles):
        for k in range(len(given)):
            for i in range(size):
                given[k, i] = functions[tile, k, i]
        blas.product(1.0, given, True, mixing[tile], False, 0.0, mixed)
        for i in range(size):
            for k in range(width):
                work[i, k] = masses[tile, i] * mixed[i, k]
        blas.product(1.0, mixed, True, work, False, 0.0, gram)
        counts[tile] = count = blas.invert_factor(gram)
        inverse = gram[:count, :count]
        blas.product(1.0, mixed[:, :count], False, inverse, False, 0.0, work[:, :count])
        for i in range(size):
            for k in range(count):
                out[tile, i, k] = work[i, k]
    return counts

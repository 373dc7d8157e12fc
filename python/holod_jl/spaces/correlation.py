"""Products of adjoint and forward fields, summed over shots and terms, and taken to the cells.

For two series a and h, the correlation at lag l is Σ_k a_{k+l} h_kᵀ. Only the entries that M, C and
K have are needed: those between the corners of a cell, or between the functions on an element.
"""

from collections.abc import Callable, Iterator
from functools import lru_cache

import numpy as np

from holod_jl.fem.derivatives import ChainRule
from holod_jl.linalg.dissection import cell_slots
from holod_jl.spaces.condensation.mesh import Element
from holod_jl.spaces.condensation.transfer import FunctionSet, Transfer
from holod_jl.support import boxes
from holod_jl.support.memory import require_memory
from holod_jl.support.parallel import ordered_map, thread_count
from holod_jl.support.types import Array, Box, Indices

# Arrays that can be added and mixed, with the lag first. The keys are the space's own business.
Correlations = dict[tuple[int, ...], Array]

LAGS = 3
_TERMS_AT_ONCE = 32


@lru_cache(16)
def _corners(shape: tuple[int, ...]) -> Indices:
    """Each cell's nodal values, among those of the shape [*node, component]."""
    slots = cell_slots(np.arange(np.prod(shape)).reshape(shape))
    return slots.reshape(-1, slots.shape[-1])


def nodal_correlations(
    shape: tuple[int, ...],
    fields: Callable[[Array, Indices], Array],
    adjoint: Array,
    forward: Array,
    unknowns: Indices,
) -> Array:
    """Indexed [lag, cell, corner, corner]. `fields` expands a few terms of one shot."""
    from holod_jl.linalg.kernels.products import add_corner_products

    corners = _corners(shape)
    needed = 8 * LAGS * (thread_count() + 2) * corners.size * corners.shape[1]
    require_memory(needed, "the products of the fields on each cell", "use a SnapshotSpace")
    sums = np.zeros((LAGS, *corners.shape, corners.shape[1]))
    for shot, numbers in enumerate(unknowns):
        for k in range(0, forward.shape[1], _TERMS_AT_ONCE):
            left = fields(adjoint[:, k : k + _TERMS_AT_ONCE + LAGS - 1, shot], numbers)
            right = fields(forward[:, k : k + _TERMS_AT_ONCE, shot], numbers)
            left = np.ascontiguousarray(left)
            right = np.ascontiguousarray(right)
            for lag in range(min(LAGS, left.shape[1])):
                add_corner_products(corners, left, right, lag, sums[lag])
    return sums


def element_correlations(
    transfer: Transfer, sets: list[FunctionSet], adjoint: Array, forward: Array, unknowns: Indices
) -> Correlations:
    """For each element, indexed [lag, function, function]. A second set is the shots' own."""
    shared = sets[0].size
    shots = len(unknowns)
    sums = Correlations()
    living = {element: transfer.numbers(sets, element) for element in sets[0].local}
    require_memory(
        8 * LAGS * (2 * thread_count() + 2) * sum(len(own) ** 2 for own in living.values()),
        "the products of the functions on each element",
        "use a SkeletonSpace, or fewer layers",
    )
    for element, numbers in living.items():
        # Which of each shot's own unknowns each function is, indexed [function, shot, unknown].
        same = numbers[:, None, None] == unknowns[:, shared:]
        used = np.flatnonzero(numbers < shared)
        own = np.flatnonzero(same.any(axis=(1, 2)))
        rows = np.append(numbers[used], [shared + same[i].any(axis=0).argmax() for i in own])
        left, right = (x.take(rows.astype(int), axis=0) for x in (adjoint, forward))
        for terms in left, right:
            terms[len(used) :] *= same[own].any(axis=2)[:, None]
        left = left.reshape(len(rows), -1)
        right = right.reshape(len(rows), -1)
        sums[element] = np.zeros((LAGS, *[len(numbers)] * 2))
        places = np.append(used, own)
        for lag, total in enumerate(sums[element]):
            later = left[:, lag * shots :]
            total[np.ix_(places, places)] = later @ right[:, : later.shape[1]].T
    return sums


def element_derivatives(
    transfer: Transfer, sets: list[FunctionSet], sums: Correlations, rule: ChainRule
) -> Iterator[tuple[Box, Array]]:
    """On the elements of the last set, whose `sums` are now for M, C and K, and are taken out."""
    from holod_jl.linalg.kernels.products import add_corner_products

    def on(element: Element) -> tuple[Box, Array]:
        part = transfer.condensation.element_part(element)
        fields = transfer.fields(sets, element).values
        corners = _corners((*boxes.extent(boxes.grown(part.box, 0, 1)), part.physics.components))
        products = np.zeros((3, *corners.shape, corners.shape[1]))
        own = sums.pop(element)
        for i in (0, 1, 2) if part.damped() else (0, 2):
            add_corner_products(corners, fields, fields @ own[i].T, 0, products[i])
        return part.box, rule.derivatives(part, products)

    elements = [element for element in sets[-1].local if element in sums]
    return ordered_map(on, elements, transfer.condensation.threads)

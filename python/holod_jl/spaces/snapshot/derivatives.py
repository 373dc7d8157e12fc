"""Products of adjoint and forward coefficients by blocks, and from those, derivatives by the cells.

For the sum X of adjoint times forward coefficients, the derivative by an entry of M, C or K is that
entry of Φ X Φᵀ. Each block takes its own columns of X, and each rough load those of its functions.
"""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import chain, pairwise

import numpy as np

from holod_jl.fem.derivatives import ChainRule
from holod_jl.linalg.dissection import cell_slots
from holod_jl.linalg.fronts import starts_of
from holod_jl.spaces.correlation import LAGS, Correlations
from holod_jl.spaces.snapshot.basis import BlockBasis
from holod_jl.spaces.snapshot.fine_scale import FineScale
from holod_jl.spaces.snapshot.sources import OnNodes, SourceFunctions
from holod_jl.support import boxes
from holod_jl.support.parallel import ordered_map
from holod_jl.support.types import Array, Box, Indices

_OWN = -1  # starts the key of a rough load, which goes on with its shot's first load and its own


def block_products(basis: BlockBasis, adjoint: Array, forward: Array) -> Correlations:
    """Those of `Space.products` by block, indexed [series, unknown near it, unknown of it]."""
    right = forward.reshape(len(forward), -1)
    left = adjoint.reshape(*adjoint.shape[:2], -1).swapaxes(0, 1)  # one product for all is slower
    sums = Correlations()
    for block in np.flatnonzero(basis.sizes).tolist():
        own = right[basis.span(block)].T.copy()
        sums[block,] = np.hstack([left[:, span] @ own for span in basis.spans_near_block[block]])
    return sums


def source_products(
    basis: BlockBasis, functions: SourceFunctions, adjoint: Array, forward: Array, unknowns: Indices
) -> Correlations:
    """Likewise by load, indexed [series, unknown near it and then of its shot, function of it].

    The derivatives are symmetric, so the load's columns of X also stand for its rows.
    """
    sums = Correlations()
    size = basis.size
    for shot, numbers in enumerate(unknowns[:, size:]):
        left = adjoint[..., shot].swapaxes(0, 1)
        right = forward[..., shot]
        loads = ((numbers[:: functions.count] - size) // functions.count).tolist()
        for place, load in enumerate(loads):
            near = basis.unknowns_near(functions.by_load[load].nodes)
            own = slice(size + place * functions.count, size + (place + 1) * functions.count)
            across = left[:, near] @ right[own].T + right[near] @ left[:, own].mT
            key = _OWN, loads[0], load
            sums[key] = sums.get(key, 0) + np.hstack([across, left[:, size:] @ right[own].T])
    return sums


def by_lags(
    products: Callable[[Array, Array, Indices], Correlations],
    adjoint: Array,
    forward: Array,
    unknowns: Indices,
) -> Correlations:
    """What `Space.correlate` gives, from a space's `products`."""
    terms = forward.shape[1]
    lags = [
        products(adjoint[:, None, lag:], forward[:, : terms - lag], unknowns) for lag in range(LAGS)
    ]
    return {key: np.concatenate([own[key] for own in lags]) for key in lags[0]}


def block_derivatives(
    scale: FineScale, basis: BlockBasis, sums: Correlations, rule: ChainRule
) -> Iterator[tuple[Box, Array]]:
    def on(key: tuple[int, ...]) -> list[tuple[Box, Array]]:
        own = OnNodes(basis.blocks.boxes[key[0]], basis.functions[key[0]])
        return _derivatives(
            scale, rule, own, sums.pop(key), lambda x: _expanded(basis, own.nodes, x)
        )

    return chain.from_iterable(ordered_map(on, list(sums), scale.threads))


def source_derivatives(
    scale: FineScale,
    basis: BlockBasis,
    functions: SourceFunctions,
    sums: Correlations,
    rule: ChainRule,
) -> Iterator[tuple[Box, Array]]:
    def on(key: tuple[int, ...]) -> list[tuple[Box, Array]]:
        _, first, load = key
        own = functions.by_load[load]
        around = boxes.grown(own.nodes, 1, 1)
        near = len(basis.unknowns_near(own.nodes))

        def expand(x: Array) -> Array:
            fields = _expanded(basis, own.nodes, x)
            shares = x[near:].reshape(-1, functions.count, x.shape[1])
            for other, share in zip(functions.by_load[first:], shares, strict=False):
                for given, here in boxes.overlaps(other.nodes, around, basis.blocks.periods):
                    fields[here] += np.tensordot(other.functions[given], share, 1)
            return fields

        return _derivatives(scale, rule, own, sums.pop(key), expand)

    keys = [key for key in sums if key[0] == _OWN]
    return chain.from_iterable(ordered_map(on, keys, scale.threads))


def _expanded(basis: BlockBasis, nodes: Box, coefficients: Array) -> Array:
    """Those of the unknowns near some nodes, on these and on one more layer."""
    around = boxes.grown(nodes, 1, 1)
    fields = np.zeros((*boxes.extent(around), basis.components, coefficients.shape[1]))
    near = basis.blocks_near(nodes)
    spans = pairwise(starts_of(basis.sizes[near]))
    shares = {block: coefficients[slice(*span)] for block, span in zip(near, spans, strict=True)}
    for overlap, functions in basis.overlaps(around):
        target = fields[overlap.in_box]
        target[:] = (functions @ shares[overlap.block]).reshape(target.shape)
    return fields


def _derivatives(
    scale: FineScale, rule: ChainRule, own: OnNodes, sums: Array, expand: Callable[[Array], Array]
) -> list[tuple[Box, Array]]:
    """On the cells that some functions touch, from their columns of X for each matrix."""
    from holod_jl.linalg.kernels.products import add_corner_products

    around = boxes.grown(own.nodes, 1, 0)
    count = own.functions.shape[-1]
    right = np.zeros((*(n + 1 for n in boxes.extent(around)), *own.functions.shape[-2:]))
    right[(slice(1, -1),) * len(around)] = own.functions
    slots = _slots(right.shape[:-1])
    lefts = expand(np.hstack(list(sums))).reshape(-1, len(sums), count).swapaxes(0, 1).copy()
    found = []
    for in_grid, here in boxes.overlaps(scale.part.box, around, scale.parameters.blocks.periods):
        part = scale.part.crop(tuple((side.start, side.stop) for side in in_grid))
        corners = np.array(slots[here]).reshape(-1, slots.shape[-1])
        products = np.zeros((len(sums), *corners.shape, corners.shape[1]))
        for i in (i for i in range(len(sums)) if i != 1 or part.damped()):
            add_corner_products(corners, lefts[i], right.reshape(-1, count), 0, products[i])
        found.append((part.box, rule.derivatives(part, products)))
    return found


@lru_cache(16)
def _slots(shape: tuple[int, ...]) -> Indices:
    """The numbers of each cell's nodal values, in an array [*node, component] of this shape."""
    return cell_slots(np.arange(math.prod(shape)).reshape(shape))

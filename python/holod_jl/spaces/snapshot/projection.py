"""The Galerkin matrices of functions on blocks, and a mass that couples no two blocks.

That mass moves the entries between nodes of two blocks to the diagonal. Lumping slows a wave down,
so the entries within a block are raised by as much: by w / (w − 1), for a block of w nodes.
"""

from collections import defaultdict
from dataclasses import replace
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from holod_jl.fem.local_operator import LocalOperator, as_rows, inside, padded
from holod_jl.linalg.block_matrices import BlockMatrices
from holod_jl.spaces.snapshot.basis import BlockBasis
from holod_jl.spaces.snapshot.fine_scale import FineScale
from holod_jl.support import boxes
from holod_jl.support.memory import recycle_temporaries
from holod_jl.support.parallel import ordered_map, thread_count
from holod_jl.support.progress import progress_of
from holod_jl.support.types import Array, Box

_EDGE_MARGIN = 1.2  # on the damping in 3D; else narrow blocks let a wave grow along an edge


def products(basis: BlockBasis, nodes: Box, images: Array, first: int = 0) -> dict[int, Array]:
    """Of `LocalOperator.images` with the blocks from the `first` on: [matrix, image, function]."""
    return _stacked_products(basis, [nodes], images[:, None], [first])[0]


def _stacked_products(
    basis: BlockBasis, tiles: list[Box], images: Array, firsts: list[int]
) -> list[dict[int, Array]]:
    """Likewise by tile. Tiles that meet a block at the same nodes share one product."""
    alike = defaultdict(list)
    for number, (nodes, first) in enumerate(zip(tiles, firsts, strict=True)):
        for block, in_block, in_box in basis.blocks.overlaps(boxes.grown(nodes, 1, 1), first):
            if (functions := basis.functions[block]).size:
                where = tuple((side.start, side.stop) for side in in_box)
                alike[where].append((number, block, functions[in_block]))
    found: list[dict[int, Array]] = [{} for _ in tiles]
    for where, members in alike.items():
        numbers, _, parts = zip(*members, strict=True)
        beside = np.zeros((len(parts), *parts[0].shape[:-1], max(own.shape[-1] for own in parts)))
        for target, own in zip(beside, parts, strict=True):
            target[..., : own.shape[-1]] = own
        near = images[:, numbers, *boxes.slices(where)]
        near = near.reshape(*near.shape[:2], -1, near.shape[-1])
        by_member = (near.mT @ as_rows(beside)).swapaxes(0, 1)
        for (number, block, own), product in zip(members, by_member, strict=True):
            product = product[..., : own.shape[-1]]
            found[number][block] = (
                product + found[number][block] if block in found[number] else product
            )
    return found


def projected(scale: FineScale, basis: BlockBasis) -> BlockMatrices:
    recycle_temporaries()
    blocks = np.flatnonzero(basis.sizes).tolist()
    done = ordered_map(partial(_own_rows, scale, basis), scale.stacks(blocks), thread_count())
    couplings = {}
    lumped = {}
    for row in progress_of("Projecting", len(blocks), chain.from_iterable(done)):
        couplings.update({(row.block, b): own for b, own in row.couplings.items()})
        lumped[row.block] = row.lumped
    excess = None
    if stretch := scale.medium.stretch:
        operator = _excess_operator(scale, stretch.sigma)
        excess = {
            (a, b): own
            for a in blocks
            if len(images := operator.images(basis.blocks.boxes[a], basis.functions[a]))
            for b, own in products(basis, basis.blocks.boxes[a], images, a).items()
        }
    return BlockMatrices(
        counts=basis.blocks.counts,
        periodic=basis.blocks.periodic,
        sizes=basis.sizes,
        couplings=couplings,
        lumped=lumped,
        poles=scale.fine.poles,
        excess=excess,
    )


def _excess_operator(scale: FineScale, sigma: float) -> LocalOperator:
    """What the stretch makes of the mass that lumping adds between blocks along a layer.

    Its first matrix belongs to C. The second belongs to K, and only edges in 3D have it.
    """
    margin = _EDGE_MARGIN if scale.medium.grid.ndim == 3 else 1
    integrals = []
    for own in (own for own in scale.fine.in_layers if not own.number):
        for axis, edges in enumerate(scale.parameters.blocks.edges):
            between = np.isin(np.arange(*own.cells[axis]) + 1, edges)
            values = (own.values.swapaxes(axis + 1, -1) * between).swapaxes(axis + 1, -1)
            for power, factor in (1, margin * sigma), (2, sigma**2):
                if (matrices := factor * own.excess(axis, power)).any():
                    part = own._replace(number=power - 1, values=values, matrices=matrices)
                    integrals.append(part)
    return replace(scale.local, integrals=integrals)


class _Row(NamedTuple):
    """A block's couplings with itself and with the later blocks, and its lumped M and C."""

    block: int
    couplings: dict[int, Array]
    lumped: Array


def _own_rows(scale: FineScale, basis: BlockBasis, stack: list[int]) -> list[_Row]:
    tiles = [basis.blocks.boxes[block] for block in stack]
    width = basis.sizes[stack].max()
    x = padded(len(stack), (*basis.functions[stack[0]].shape[:-1], width + 1))
    x[..., -1] = 1  # around each block, so that its image sums the entries that leave the block
    inside(x)[..., -1] = 0
    for own, block in zip(inside(x), stack, strict=True):
        own[..., : basis.sizes[block]] = basis.functions[block]
    operator = scale.local.around(tiles)
    images = operator.images(x)
    columns = as_rows(x)[..., :width]
    by_rows = images.reshape(len(images), *columns.shape[:-1], -1)
    diagonal = np.zeros((len(images), len(x), width, width))
    for number in {number for number, _, _ in operator.parts}:
        np.matmul(columns.mT, by_rows[number, ..., :width], out=diagonal[number])

    leaving = by_rows[:2, ..., -1] * (1 - as_rows(x)[..., -1])
    on_rims = leaving.any(axis=(0, 1))
    rims = columns[:, on_rims]
    lumped = diagonal[:2] + rims.mT @ (leaving[:, :, on_rims, None] * rims)
    within = np.subtract(basis.blocks.nodes, basis.blocks.counts)  # cells that join no two blocks
    raised = np.mean(np.subtract(basis.blocks.with_copies, 1) / np.maximum(within, 1))
    # In a matched layer, too little mass would be unstable.
    raised = np.array([[1 if scale.meets_a_layer(tile) else raised] for tile in tiles])
    masses, vectors = np.linalg.eigh(lumped[0])  # fully lumped, they are ones
    masses = np.maximum(1 - raised * (1 - masses), masses / 2)
    lumped[0] = vectors * masses[:, None] @ vectors.mT

    meets_itself = any(basis.blocks.counts[axis] == 1 for axis in basis.blocks.periodic)
    firsts = [a if meets_itself else a + 1 for a in stack]
    rows = []
    for i, found in enumerate(_stacked_products(basis, tiles, images[..., :width], firsts)):
        a = stack[i]
        size = basis.functions[a].shape[-1]
        couplings = {b: own[:, :size].copy() for b, own in found.items()}
        itself = couplings.get(a, diagonal[:, i, :size, :size])
        couplings[a] = (itself + itself.mT) / 2
        rows.append(_Row(block=a, couplings=couplings, lumped=lumped[:, i, :size, :size].copy()))
    return rows

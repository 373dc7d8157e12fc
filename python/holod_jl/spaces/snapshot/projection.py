"""The Galerkin matrices of functions on blocks, and a mass that couples no two blocks.

That mass moves the entries between nodes of two blocks to the diagonal. Lumping slows a wave down,
so the entries within a block are raised by as much: by w / (w − 1), for a block of w nodes.
"""

from dataclasses import replace
from functools import partial
from itertools import chain
from typing import NamedTuple

import numpy as np

from holod_jl.fem.local_operator import LocalOperator, inside, padded
from holod_jl.linalg.block_matrices import BlockMatrices
from holod_jl.spaces.snapshot.basis import BlockBasis
from holod_jl.spaces.snapshot.fine_scale import FineScale
from holod_jl.support import boxes
from holod_jl.support.memory import recycle_temporaries
from holod_jl.support.parallel import ordered_map, thread_count
from holod_jl.support.progress import progress_of
from holod_jl.support.types import Array, Box

_EDGE_MARGIN = 1.2  # on the damping in 3D; else narrow blocks let a wave grow along an edge


def images(operator: LocalOperator, nodes: Box, functions: Array) -> dict[int, Array]:
    """`Stacked.images` for the functions on one box of nodes."""
    found = operator.around([nodes]).images(padded([[functions]]))
    return {number: image[0] for number, image in found.items()}


def products(
    basis: BlockBasis, nodes: Box, imaged: dict[int, Array], first: int = 0
) -> dict[int, Array]:
    """Of such `images` with the blocks from the `first` on: [matrix, image, function] by block."""
    found: dict[int, Array] = {}
    width = imaged[0].shape[-1]
    for overlap, functions in basis.overlaps(boxes.grown(nodes, 1, 1), first):
        own = found.setdefault(
            overlap.block, np.zeros((1 + max(imaged), width, functions.shape[1]))
        )
        for number, image in imaged.items():
            own[number] += image[overlap.in_box].reshape(-1, width).T @ functions
    return found


def projected(scale: FineScale, basis: BlockBasis) -> BlockMatrices:
    recycle_temporaries()
    blocks = np.flatnonzero(basis.sizes).tolist()
    stacks = ordered_map(partial(_own_rows, scale, basis), scale.stacks(blocks), thread_count())
    rows = progress_of("Projecting", len(blocks), chain.from_iterable(stacks))
    couplings = {}
    lumped = {}
    for a, row in zip(blocks, rows, strict=True):
        couplings.update({(a, b): own for b, own in row.couplings.items()})
        lumped[a] = row.lumped
    excess = None
    if stretch := scale.medium.stretch:
        operator = _excess_operator(scale, stretch.sigma)
        excess = {
            (a, b): own[:, : basis.sizes[a]]
            for a in blocks
            if (imaged := images(operator, basis.blocks.boxes[a], basis.functions[a]))
            for b, own in products(basis, basis.blocks.boxes[a], imaged, a).items()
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

    couplings: dict[int, Array]
    lumped: Array


def _own_rows(scale: FineScale, basis: BlockBasis, stack: list[int]) -> list[_Row]:
    tiles = [basis.blocks.boxes[block] for block in stack]
    x = padded([[basis.functions[block]] for block in stack], spare=1)
    x[..., -1] = 1  # around each block, so that its image sums the entries that leave the block
    for own, tile in zip(x, tiles, strict=True):
        inside(own, boxes.extent(tile))[..., -1] = 0
    imaged = scale.local.around(tiles).images(x)
    columns = x.reshape(len(x), -1, x.shape[-1])
    diagonal = np.zeros((len(x), 1 + max(imaged), x.shape[-1], x.shape[-1]))
    for number, image in imaged.items():
        np.matmul(columns.mT, image.reshape(columns.shape), out=diagonal[:, number])
    diagonal = (diagonal + diagonal.mT) / 2

    lumped = diagonal[:, :2].copy()
    for number in imaged.keys() & {0, 1}:
        leaving = imaged[number][..., -1].reshape(len(x), -1) * (1 - columns[..., -1])
        on_rims = leaving.any(axis=0)
        rims = columns[:, on_rims]
        lumped[:, number] += rims.mT @ (leaving[:, on_rims, None] * rims)
    width = basis.sizes[stack].max()
    within = np.subtract(basis.blocks.nodes, basis.blocks.counts)  # cells that join no two blocks
    raised = np.mean(np.subtract(basis.blocks.with_copies, 1) / np.maximum(within, 1))
    # In a matched layer, too little mass would be unstable.
    raised = np.array([[1 if scale.meets_a_layer(tile) else raised] for tile in tiles])
    masses, vectors = np.linalg.eigh(lumped[:, 0, :width, :width])  # fully lumped, they are ones
    masses = np.maximum(1 - raised * (1 - masses), masses / 2)
    lumped[:, 0, :width, :width] = vectors * masses[:, None] @ vectors.mT

    meets_itself = any(basis.blocks.counts[axis] == 1 for axis in basis.blocks.periodic)
    rows = []
    for i, (a, size) in enumerate(zip(stack, basis.sizes[stack], strict=True)):
        own = {number: image[i, ..., :size] for number, image in imaged.items()}
        found = products(basis, tiles[i], own, a if meets_itself else a + 1)
        itself = (found[a] + found[a].mT) / 2 if a in found else diagonal[i, :, :size, :size].copy()
        rows.append(_Row(couplings=found | {a: itself}, lumped=lumped[i, :, :size, :size].copy()))
    return rows

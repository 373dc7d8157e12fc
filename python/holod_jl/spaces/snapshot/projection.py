"""The Galerkin matrices of functions on blocks, and a mass that couples no two blocks.

That mass moves the entries between nodes of two blocks to the diagonal. Lumping slows a wave down,
so the entries within a block are raised by as much: by w / (w − 1), for a block of w nodes.
"""

from functools import partial
from itertools import chain

import numpy as np

from holod_jl.fem.local_operator import galerkin
from holod_jl.linalg.block_matrices import BlockMatrices
from holod_jl.spaces.snapshot.basis import BlockBasis
from holod_jl.spaces.snapshot.fine_scale import FineScale
from holod_jl.support import boxes
from holod_jl.support.memory import recycle_temporaries
from holod_jl.support.parallel import ordered_map, thread_count
from holod_jl.support.progress import progress_of
from holod_jl.support.types import Array, Box


def products(basis: BlockBasis, nodes: Box, images: Array, first: int = 0) -> dict[int, Array]:
    """Of `LocalOperator.images` with the blocks from the `first` on: [matrix, image, function]."""
    found: dict[int, Array] = {}
    for overlap, functions in basis.overlaps(boxes.grown(nodes, 1, 1), first):
        own = images[:, *overlap.in_box].reshape(len(images), len(functions), -1).mT @ functions
        found[overlap.block] = found[overlap.block] + own if overlap.block in found else own
    return found


def projected(scale: FineScale, basis: BlockBasis) -> BlockMatrices:
    recycle_temporaries()
    blocks = np.flatnonzero(basis.sizes).tolist()
    stacks = scale.stacks(blocks)
    done = ordered_map(partial(_own_matrices, scale, basis), stacks, thread_count())
    each = (zip(stack, *own, strict=True) for stack, own in zip(stacks, done, strict=True))
    meets_itself = any(basis.blocks.counts[axis] == 1 for axis in basis.blocks.periodic)
    couplings = {}
    lumped = {}
    for a, images, itself, own in progress_of("Projecting", len(blocks), chain.from_iterable(each)):
        size = basis.sizes[a]
        first = a if meets_itself else a + 1
        found = products(basis, basis.blocks.boxes[a], images[..., :size], first)
        couplings.update({(a, b): coupling for b, coupling in found.items()})
        itself = found[a] if meets_itself else itself[:, :size, :size]
        couplings[a, a] = (itself + itself.mT) / 2
        lumped[a] = own[:, :size, :size].copy()
    return BlockMatrices(
        counts=basis.blocks.counts,
        periodic=basis.blocks.periodic,
        sizes=basis.sizes,
        couplings=couplings,
        lumped=lumped,
        poles=scale.fine.poles,
    )


def _own_matrices(
    scale: FineScale, basis: BlockBasis, stack: list[int]
) -> tuple[Array, Array, Array]:
    """By block, and filled up with zero functions: images, own couplings, lumped M and C."""
    tiles = [basis.blocks.boxes[block] for block in stack]
    shape = basis.functions[stack[0]].shape[:-1]
    kind = np.result_type(*{basis.functions[block].dtype for block in stack})
    functions = np.zeros((len(stack), basis.sizes[stack].max(), *shape), kind)
    for own, block in zip(functions, stack, strict=True):
        own[: basis.sizes[block]] = np.moveaxis(basis.functions[block], -1, 0)
    # The layer around a tile and its own outermost one.
    kept = np.ones((*(n + 2 for n in shape[:-1]), shape[-1]), bool)
    kept[(slice(2, -2),) * len(tiles[0])] = False
    diagonal, images, leaving = galerkin(scale.around(tiles), functions, kept)
    on_rims = kept[(slice(1, -1),) * len(tiles[0])]
    rims = functions[..., on_rims].astype(float)
    lumped = diagonal[:2] + rims @ (leaving[:2, :, on_rims] * rims.mT)
    within = np.subtract(basis.blocks.nodes, basis.blocks.counts)  # cells that join no two blocks
    raised = np.mean(np.subtract(basis.blocks.with_copies, 1) / np.maximum(within, 1))
    # In a matched layer, too little mass would be unstable.
    shares = np.array([0 if scale.meets_a_layer(tile) else raised - 1 for tile in tiles])
    # Fully lumped, M is the identity. The factor M keeps the mass of steep functions positive.
    lumped[0] += shares[:, None, None] * (lumped[0] @ lumped[0] - lumped[0])
    return images.swapaxes(0, 1), diagonal.swapaxes(0, 1), lumped.swapaxes(0, 1)

"""The Galerkin matrices of functions on blocks, and a mass that couples no two blocks.

That mass moves the entries between nodes of two blocks to the diagonal. Lumping slows a wave down,
so the entries within a block are raised by as much: by w / (w − 1), for a block of w nodes.
"""

from functools import partial

import numpy as np

from holod_jl.fem.local_operator import LocalOperator, inside, padded
from holod_jl.linalg.block_matrices import BlockMatrices
from holod_jl.spaces.snapshot.basis import BlockBasis
from holod_jl.spaces.snapshot.fine_scale import FineScale
from holod_jl.support import boxes
from holod_jl.support.memory import aligned, recycle_temporaries
from holod_jl.support.parallel import ordered_map
from holod_jl.support.progress import progress_of
from holod_jl.support.types import Array, Box


def images(operator: LocalOperator, nodes: Box, x: Array) -> dict[int, Array]:
    """M, C and K, by their numbers, times `padded` functions on some nodes. C is absent if zero."""
    operator = operator.around(nodes)
    found = {number: aligned(x.shape, 0.0) for number in range(3) if operator.has(number)}
    for number, image in found.items():
        operator.add_image(number, 1.0, nodes, x, image)
    return found


def products(
    basis: BlockBasis, nodes: Box, imaged: dict[int, Array], first: int = 0
) -> dict[int, Array]:
    """Of such `images` with the blocks from the `first` on: [matrix, image, function] by block."""
    found = {}
    width = imaged[0].shape[-1]
    for overlap, functions in basis.overlaps(boxes.grown(nodes, 1, 1), first):
        found[overlap.block] = own = np.zeros((3, width, functions.shape[1]))
        for number, image in imaged.items():
            np.matmul(image[overlap.in_box].reshape(-1, width).T, functions, out=own[number])
    return found


def projected(scale: FineScale, basis: BlockBasis) -> BlockMatrices:
    recycle_temporaries()
    blocks = np.flatnonzero(basis.sizes).tolist()
    rows = ordered_map(partial(_block_row, scale.local, basis), blocks, scale.threads)
    couplings = {}
    lumped = {}
    for a, (row, own) in zip(blocks, progress_of("Projecting", len(blocks), rows), strict=True):
        couplings.update({(a, b): matrices for b, matrices in row.items()})
        lumped[a] = own
    return BlockMatrices(
        counts=basis.blocks.counts, sizes=basis.sizes, couplings=couplings, lumped=lumped
    )


def _block_row(
    operator: LocalOperator, basis: BlockBasis, block: int
) -> tuple[dict[int, Array], Array]:
    """A block's couplings with itself and the later ones, and its lumped M and C."""
    nodes = basis.blocks.boxes[block]
    functions = basis.functions[block]
    size = functions.shape[-1]
    x = padded(functions, np.zeros((*functions.shape[:-1], 1)))
    x[..., size] = 1  # around the block, so that its image sums the entries that leave the block
    inside(x)[..., size] = 0
    imaged = images(operator, nodes, x)
    row = {b: own[:, :size] for b, own in products(basis, nodes, imaged, block).items()}
    row[block] = (row[block] + row[block].mT) / 2

    lumped = row[block][:2].copy()
    for number in imaged.keys() - {2}:
        leaving = inside(imaged[number])[..., size]
        rim = functions[leaving != 0].astype(float)
        lumped[number] += rim.T @ (leaving[leaving != 0, None] * rim)
    cells = np.subtract(basis.blocks.nodes, 1)
    raised = np.mean(cells / (cells + 1 - basis.blocks.counts))
    masses, vectors = np.linalg.eigh(lumped[0])  # a fully lumped mass would give ones
    lumped[0] = vectors * np.maximum(1 - raised * (1 - masses), masses / 2) @ vectors.T
    return row, lumped

"""M, C and K for unknowns that lie in a box of blocks, each of which couples to its neighbours."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from holod_jl.linalg.element_system import ElementSystem
from holod_jl.linalg.fronts import starts_of
from holod_jl.linalg.systems import FIRST_MEMORY
from holod_jl.support.memory import require_memory
from holod_jl.support.poles import Pole
from holod_jl.support.types import Array, Indices

_FILL = 1.5  # entries in a row of a Cholesky factor, over the unknowns in a layer of blocks
_BYTES_PER_OPERATION = 12  # the memory of a factorisation, over the operations of one solve


@dataclass(frozen=True, eq=False)
class BlockMatrices:
    """Blocks are numbered in C order, and their unknowns in turn.

    Attributes:
        counts: of the blocks along each axis.
        periodic: the axes along which the last block couples to the first.
        sizes: the unknowns in each.
        couplings: for blocks a ≤ b with unknowns, indexed [matrix, unknown of a, unknown of b].
            The matrices are M, C, K and the G of the `poles`, up to the last that is there.
        lumped: for each of these blocks, M and C as they are if they couple no two blocks.
    """

    counts: tuple[int, ...]
    sizes: Indices
    couplings: dict[tuple[int, int], Array]
    lumped: dict[int, Array]
    periodic: tuple[int, ...] = ()
    poles: Sequence[Pole] = ()

    @cached_property
    def operations(self) -> int:
        """About those of the `system`, which need not be built for this."""
        size = int(self.sizes.sum())
        products = sum(own[0].size for own in self.couplings.values())
        return int(2 * _FILL * size**2 / max(self.counts) + 4 * products)

    def system(self, regularisation: float) -> ElementSystem:
        """Its elements are the vertices between the blocks, each with the blocks around it."""
        require_memory(
            _BYTES_PER_OPERATION * self.operations,
            f"factorising {self.sizes.sum():,} unknowns",
            "fire waves from rest with the default method and rtol, which needs no factor unless "
            "the blocks have only a few cells, or use FineSpace",
        )
        numbers = np.arange(len(self.sizes)).reshape(self.counts)
        closing = [(0, int(axis in self.periodic and n > 2)) for axis, n in enumerate(self.counts)]
        numbers = np.pad(numbers, closing, "wrap")
        shape = tuple(max(count - 1, 1) for count in numbers.shape)
        starts = starts_of(self.sizes)
        waiting = dict(self.couplings)
        unknowns = []
        matrices = []
        for vertex in np.ndindex(shape):
            blocks = numbers[tuple(slice(i, i + 2) for i in vertex)].ravel().tolist()
            edges = starts_of(self.sizes[blocks])
            spans = dict(zip(blocks, map(slice, edges, edges[1:]), strict=True))
            matrix = np.zeros((FIRST_MEMORY + len(self.poles), edges[-1], edges[-1]))
            for a in blocks:
                for b in blocks:
                    if (own := waiting.pop((a, b), None)) is not None:
                        matrix[: len(own), spans[a], spans[b]] = own
                        matrix[: len(own), spans[b], spans[a]] = own.mT
            matrix *= 1 + regularisation * np.eye(edges[-1])
            unknowns.append(np.concatenate([np.arange(starts[a], starts[a + 1]) for a in blocks]))
            matrix = matrix[[0, 2, 1, *range(FIRST_MEMORY, len(matrix))]]
            last = np.flatnonzero(matrix.any(axis=(1, 2))).max(initial=1)
            matrices.append(matrix[: last + 1].copy())
        return ElementSystem(shape, unknowns, matrices, self.poles)

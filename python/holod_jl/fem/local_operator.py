"""M, C and K on functions that vanish outside a small box of nodes, for many functions at once.

Equally large boxes, or *tiles*, are stacked, so that calls are long enough for threads not to wait
for the interpreter.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from holod_jl.fem.fine_operator import FineOperator
from holod_jl.fem.layers import Integral
from holod_jl.linalg.cell_tables import Cells, Rows
from holod_jl.linalg.dissection import cell_slots
from holod_jl.linalg.systems import FIRST_MEMORY, Weights
from holod_jl.support import boxes
from holod_jl.support.memory import aligned
from holod_jl.support.types import Array, Box, Mask

_LANES = 8  # columns that the kernel takes at once


@dataclass(frozen=True)
class LocalOperator:
    """The sum of some integrals, of which `count` is above the highest number."""

    integrals: list[Integral]
    periods: tuple[int, ...]
    count: int

    @classmethod
    def of(cls, fine: FineOperator) -> Self:
        return cls(
            integrals=fine.integrals + fine.stretched,
            periods=fine.dofs.periods,
            count=FIRST_MEMORY + len(fine.poles),
        )

    def around(self, tiles: Sequence[Box]) -> Cells | None:
        """The cells that touch each of some tiles, or None if no integral has any."""
        touching = [boxes.grown(tile, 1, 0) for tile in tiles]
        whole = boxes.bounding(corner for box in touching for corner in zip(*box, strict=True))
        extent = boxes.extent(touching[0])
        parts = []
        for own in self.integrals:
            if not any(boxes.overlaps(own.cells, whole, self.periods)):
                continue
            values = np.zeros((len(own.values), len(tiles), *extent))
            for number, box in enumerate(touching):
                for given, around in boxes.overlaps(own.cells, box, self.periods):
                    values[:, number][:, *around] = own.values[:, *given]
            if own.number in (0, 2) or values.any():
                parts.append(([own.number] * len(values), values, own.matrices))
        if not parts:
            return None
        numbers, values, matrices = map(np.concatenate, zip(*parts, strict=True))
        return Cells(
            numbers=numbers,
            values=values.reshape(len(values), len(tiles), -1),
            matrices=matrices,
            rows=_rows(extent, matrices.shape[1] >> len(extent)),
        )

    def images(self, nodes: Box, functions: Array) -> Array:
        """Of `functions[*node, component, function]`, on their box and one more layer of nodes.

        There is one for each matrix, up to the last that is not zero there.
        """
        stack = np.ascontiguousarray(np.moveaxis(functions, -1, 0)[None])
        cells = self.around([nodes])
        return np.zeros(0) if cells is None else galerkin(cells, stack, True).images[:, 0]


class Galerkin(NamedTuple):
    """What the matrices make of a stack of functions, each indexed [matrix, tile, ...].

    Attributes:
        products: [..., function, function].
        images: [..., *node, component, function], with one more layer of nodes.
        leaving: [..., *node, component, 1]: the sum of the entries between a node and that layer.
    """

    products: Array
    images: Array
    leaving: Array


def galerkin(cells: Cells, functions: Array, kept: Mask | bool = False) -> Galerkin:
    """For `functions[tile, function, *node, component]`, and all matrices up to the last.

    The `images` and the `leaving` are set only where they are `kept`.
    """
    from holod_jl.linalg.kernels import cells as kernels

    tiles, count, *extent, components = functions.shape
    shape = *(n + 2 for n in extent), components
    inside = (slice(1, -1),) * len(extent)
    rows = np.flatnonzero(np.broadcast_to(kept, shape))
    width = count + bool(len(rows))
    work = aligned((3, *shape, width + -width % _LANES), 0.0)
    work[1, ..., count:width] = 1  # its image gives the `leaving`
    work[1][inside] = 0
    products = np.zeros((1 + cells.numbers.max(), tiles, count, count))
    images = np.empty((*products.shape[:2], math.prod(shape), width * bool(len(rows))))
    by_value = functions.reshape(tiles, count, -1)
    kernels.galerkin(cells, by_value, work.reshape(3, math.prod(shape), -1), products, rows, images)
    images = images.reshape(*images.shape[:2], *shape, images.shape[-1])
    return Galerkin(
        products=products, images=images[..., :count], leaving=images[:, :, *inside, :, count:]
    )


def summed(cells: Cells, weights: Weights) -> Cells:
    """With the weighted sum of the matrices as the only one."""
    factors = np.append(weights, np.zeros(cells.numbers.max()))[cells.numbers]
    matrices = factors[:, None, None] * cells.matrices
    return cells._replace(numbers=np.where(factors, 0, -1), matrices=matrices)


@lru_cache(256)
def _rows(cells: tuple[int, ...], components: int) -> Rows:
    shape = *(n + 1 for n in cells), components
    numbers = np.arange(math.prod(shape)).reshape(shape)
    by_cell = cell_slots(numbers).reshape(math.prod(cells), -1)
    slots = by_cell[0]
    steps = slots - (slots - slots % components)[:, None]
    offsets, entries = np.unique(steps, return_inverse=True)
    return Rows(
        inside=numbers[(slice(1, -1),) * len(cells)].flatten(),
        components=components,
        offsets=offsets,
        firsts=by_cell[:, 0].copy(),
        places=np.ravel(len(offsets) * slots[:, None] + entries.reshape(steps.shape)),
    )

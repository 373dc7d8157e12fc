"""M, C and K on functions that vanish outside a small box of nodes, for many functions at once.

Equally large boxes, or *tiles*, are stacked, so that calls are long enough for threads not to wait
for the interpreter. Functions are *padded*: indexed [tile, *node, component, function] with one
more layer of nodes, and with further functions that are zero to fill the kernel's lanes.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from holod_jl.fem.fine_operator import FineOperator
from holod_jl.fem.layers import Integral
from holod_jl.linalg.dissection import cell_slots
from holod_jl.linalg.systems import FIRST_MEMORY, Weights
from holod_jl.support import boxes
from holod_jl.support.memory import aligned
from holod_jl.support.types import Array, Box, Indices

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

    def around(self, tiles: Sequence[Box]) -> "Stacked":
        """With only the cells that touch each of some boxes of nodes."""
        touching = [boxes.grown(tile, 1, 0) for tile in tiles]
        whole = boxes.bounding(corner for box in touching for corner in zip(*box, strict=True))
        parts = []
        for own in self.integrals:
            if not any(boxes.overlaps(own.cells, whole, self.periods)):
                continue
            values = np.zeros((len(own.values), len(tiles), *boxes.extent(touching[0])))
            for number, box in enumerate(touching):
                for given, around in boxes.overlaps(own.cells, box, self.periods):
                    values[:, number, *around] = own.values[:, *given]
            if own.number in (0, 2) or values.any():
                parts.append((own.number, values, own.matrices))
        return Stacked(parts)

    def images(self, nodes: Box, functions: Array) -> Array:
        """`Stacked.images` of `functions[*node, component, function]` on a single box."""
        x = padded(1, functions.shape)
        inside(x)[0, ..., : functions.shape[-1]] = functions
        return self.around([nodes]).images(x)[:, 0, ..., : functions.shape[-1]]


@dataclass(frozen=True)
class Stacked:
    """Each part has the number of its matrix, `values[t, tile, *cell]` and `matrices[t]`."""

    parts: list[tuple[int, Array, Array]]

    def image(self, weights: Weights, x: Array) -> Array:
        """The weighted sum of the matrices times padded functions."""
        image = aligned(x.shape)
        self._multiply(dict(enumerate(weights)), x, image)
        return image

    def images(self, x: Array) -> Array:
        """Each matrix times padded functions, up to the last that is not zero."""
        count = 1 + max((number for number, _, _ in self.parts), default=-1)
        images = aligned((count, *x.shape))
        for number, image in enumerate(images):
            self._multiply({number: 1.0}, x, image)
        return images

    def _multiply(self, weights: dict[int, float], x: Array, image: Array) -> None:
        from holod_jl.linalg.kernels.cells import multiply_by_cells

        terms = [(v, weights[number] * a) for number, v, a in self.parts if weights.get(number)]
        if not terms:
            image[:] = 0
            return
        values, matrices = map(np.concatenate, zip(*terms, strict=True))
        values = values.reshape(*values.shape[:2], -1)
        multiply_by_cells(values, matrices, *_addresses(x.shape[1:-1]), as_rows(x), as_rows(image))


def padded(tiles: int, shape: Sequence[int]) -> Array:
    """Zeros with room for functions of the `shape` [*node, component, function] on each tile."""
    *extent, components, count = shape
    return aligned((tiles, *(n + 2 for n in extent), components, count + -count % _LANES), 0.0)


def inside(x: Array) -> Array:
    """Padded functions on their tiles alone."""
    return x[:, *[slice(1, -1)] * (x.ndim - 3)]


def as_rows(x: Array) -> Array:
    """Padded functions, indexed [tile, row, function]."""
    return x.reshape(len(x), -1, x.shape[-1])


@lru_cache(256)
def _addresses(shape: tuple[int, ...]) -> tuple[Indices, Indices]:
    """In rows [*node, component]: each cell's first, and the offsets of its others."""
    slots = cell_slots(np.arange(np.prod(shape)).reshape(shape))
    rows = slots.reshape(-1, slots.shape[-1])
    return rows[:, 0].copy(), rows[0].copy()

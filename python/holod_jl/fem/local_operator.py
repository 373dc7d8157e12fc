"""M, C and K on functions that vanish outside a small box of nodes, for many functions at once.

Several such *tiles* are stacked along a first axis, each with the room of the largest. Calls are
then long enough for threads not to wait for the interpreter.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import lru_cache
from typing import Self

import numpy as np

from holod_jl.fem.fine_operator import FineOperator
from holod_jl.fem.layers import Integral
from holod_jl.linalg.systems import FIRST_MEMORY, Weights, only
from holod_jl.support import boxes
from holod_jl.support.memory import aligned
from holod_jl.support.types import Array, Box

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
        room = np.max([boxes.extent(tile) for tile in tiles], axis=0)
        touching = [boxes.grown(tile, 1, 0) for tile in tiles]
        whole = boxes.bounding(corner for box in touching for corner in zip(*box, strict=True))
        parts = []
        for own in self.integrals:
            if not any(boxes.overlaps(own.cells, whole, self.periods)):
                continue
            values = np.zeros((len(own.values), len(tiles), *room + 1))
            for number, box in enumerate(touching):
                for given, around in boxes.overlaps(own.cells, box, self.periods):
                    values[:, number][:, *around] = own.values[:, *given]
            if own.number in (0, 2) or values.any():
                parts.append((own.number, values, own.matrices))
        return Stacked(parts)


@dataclass(frozen=True)
class Stacked:
    """Each part has the number of its matrix, `values[t, tile, *cell]` and `matrices[t]`."""

    parts: list[tuple[int, Array, Array]]

    def image(self, weights: Weights, x: Array) -> Array:
        """The weighted sum of M, C and K times `padded` functions."""
        from holod_jl.linalg.kernels.cells import add_cell_products

        used = {number: weight for number, weight in enumerate(weights) if weight}
        terms = [(v, used[number] * a) for number, v, a in self.parts if number in used]
        image = aligned(x.shape, 0.0)
        if terms:
            values, matrices = map(np.concatenate, zip(*terms, strict=True))
            values = values[:, :, *[None] * (5 - values.ndim)]
            strides, slots = _addresses(x.shape[1:-1])
            add_cell_products(
                values, matrices, strides, slots, x.ravel(), image.ravel(), x.shape[-1]
            )
        return image

    def images(self, x: Array) -> dict[int, Array]:
        """Each matrix times such functions, by its number. But for M and K, none is zero."""
        numbers = sorted({number for number, _, _ in self.parts})
        return {number: self.image(only(number), x) for number in numbers}


def padded(tiles: Sequence[Sequence[Array]], spare: int = 0) -> Array:
    """Each tile's functions [*node, component, function] side by side, with zeros around them.

    Further functions, which are zero and of which there are some to `spare`, fill the lanes.
    """
    *room, components = np.max([parts[0].shape[:-1] for parts in tiles], axis=0).tolist()
    width = spare + max(sum(part.shape[-1] for part in parts) for parts in tiles)
    x = aligned((len(tiles), *(n + 2 for n in room), components, width + -width % _LANES), 0.0)
    for own, parts in zip(x, tiles, strict=True):
        start = 0
        for part in parts:
            inside(own, part.shape[:-2])[..., start : start + part.shape[-1]] = part
            start += part.shape[-1]
    return x


def inside(x: Array, extent: Sequence[int]) -> Array:
    """One tile of that, without the zeros around its nodes."""
    return x[tuple(slice(1, 1 + n) for n in extent)]


@lru_cache(256)
def _addresses(shape: tuple[int, ...]) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """In rows [tile, *node, component]: the strides of a tile and three axes, and a cell's rows."""
    tile, *strides = np.cumprod(shape[::-1])[::-1].tolist()
    slots = np.array(list(np.ndindex(*[2] * len(strides), shape[-1]))) @ [*strides, 1]
    return (tile, *[0] * (3 - len(strides)), *strides), tuple(slots.tolist())

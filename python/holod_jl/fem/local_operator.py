"""M, C and K on functions that vanish outside a small box of nodes, for many functions at once."""

from dataclasses import dataclass, replace
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np

from holod_jl.fem.assembly import Assembler
from holod_jl.fem.fine_operator import FineOperator
from holod_jl.fem.operators import face_mass
from holod_jl.support import boxes
from holod_jl.support.memory import aligned
from holod_jl.support.types import Array, Box

_LANES = 8  # columns that the kernel takes at once


class _Integral(NamedTuple):
    """A part of M, C or K, by its `number`: a `CellOperator` on a box of cells."""

    number: int
    cells: Box
    values: Array
    matrices: Array


@dataclass(frozen=True)
class LocalOperator:
    """An integral over a face counts as one over the cells along it."""

    integrals: list[_Integral]

    @classmethod
    def of(cls, fine: FineOperator, assembler: Assembler) -> Self:
        part = fine.part
        integrals = [
            _Integral(number, cells=part.box, values=own.values, matrices=own.matrices)
            for number, (own, _) in enumerate(fine.forms)
            if own is not None
        ]
        absorbing = [(1, face, None) for face in part.absorbing_faces()]
        for number, face, h in [*absorbing, *((2, *own) for own in part.robin_faces())]:
            layer = list(part.box)
            first = face.side * (part.grid.cells[face.axis] - 1)
            layer[face.axis] = first, first + 1
            along = part.crop(tuple(layer))
            weight = along.impedance(face.axis) if h is None else h * along.solid
            matrix = face_mass(assembler, part.grid.spacing, np.ones((1,) * weight.ndim), face)
            integrals.append(
                _Integral(number, along.box, values=weight[None], matrices=matrix.toarray()[None])
            )
        return cls(integrals)

    def around(self, nodes: Box) -> Self:
        """With only the cells that touch a box of nodes."""
        touching = boxes.grown(nodes, 1, 0)
        integrals = []
        for own in self.integrals:
            if cells := boxes.common(own.cells, touching):
                values = own.values[:, *boxes.slices(cells, boxes.corner(own.cells))]
                if own.number != 1 or values.any():
                    integrals.append(own._replace(cells=cells, values=values))
        return replace(self, integrals=integrals)

    def has(self, number: int) -> bool:
        return any(own.number == number for own in self.integrals)

    def add_image(self, number: int, weight: float, nodes: Box, x: Array, out: Array) -> None:
        """out += weight · (M, C or K) x, for the operator `around` some nodes, and `padded` x."""
        from holod_jl.linalg.kernels.cells import add_cell_products

        strides, slots = _addresses(x.shape[:-1])
        start = boxes.corner(boxes.grown(nodes, 1, 0))
        for own in self.integrals:
            if own.number == number:
                first = int(np.subtract(boxes.corner(own.cells), start) @ strides[-len(nodes) :])
                values = own.values[:, *[None] * (3 - len(nodes))]
                matrices = weight * own.matrices
                add_cell_products(
                    values, matrices, first, strides, slots, x.ravel(), out.ravel(), x.shape[-1]
                )


def padded(*parts: Array) -> Array:
    """Functions [*node, component, function] side by side, with a layer of zeros around them.

    Further functions, which are zero, fill the lanes of the kernel.
    """
    *nodes, components, _ = parts[0].shape
    stops = np.cumsum([part.shape[-1] for part in parts]).tolist()
    x = aligned((*(n + 2 for n in nodes), components, stops[-1] + -stops[-1] % _LANES), 0.0)
    for part, stop in zip(parts, stops, strict=True):
        inside(x)[..., stop - part.shape[-1] : stop] = part
    return x


def inside(x: Array) -> Array:
    """Without that layer."""
    return x[(slice(1, -1),) * (x.ndim - 2)]


@lru_cache(256)
def _addresses(shape: tuple[int, ...]) -> tuple[tuple[int, ...], tuple[int, ...]]:
    """In rows [*node, component]: the strides of three axes, and the offsets of a cell's rows."""
    strides = np.cumprod(shape[:0:-1])[::-1]
    slots = np.array(list(np.ndindex(*[2] * len(strides), shape[-1]))) @ np.append(strides, 1)
    return (0,) * (3 - len(strides)) + tuple(strides.tolist()), tuple(slots.tolist())

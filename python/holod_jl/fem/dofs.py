"""The one numbering of the fine grid's unknowns."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from scipy import sparse

from holod_jl.linalg.dissection import cell_slots
from holod_jl.problem.boundary import faces_with
from holod_jl.problem.medium import Medium
from holod_jl.problem.voids import corners_of
from holod_jl.support.types import Array, Indices, Mask, Sparse


@dataclass(frozen=True, eq=False)
class Dofs:
    """The matrix P that takes unknowns to nodal values, which are in C order of [*node, component].

    Attributes:
        held: which nodal values are zero, with that shape.
        periodic: the axes along which the last nodes are the first again. A value is zero if any
            of its copies is held.
    """

    held: Mask
    periodic: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        if any(self.held.shape[axis] < 3 for axis in self.periodic):
            raise ValueError("a periodic axis needs at least 2 cells, or a cell would meet itself")

    @classmethod
    def of(cls, medium: Medium) -> Self:
        """Without the nodes that are clamped, or lost in a void."""
        held = clamped_values(medium)
        if medium.void is not None:
            held |= ~corners_of(~medium.void)[..., None]
        return cls(held=held)

    @property
    def nodes(self) -> tuple[int, ...]:
        return self.held.shape[:-1]

    @cached_property
    def _owns(self) -> Mask:
        """Which nodal values are an unknown's first copy."""
        owns = ~self.held
        for axis in self.periodic:
            layers = np.moveaxis(owns, axis, 0)
            layers[0] &= layers[-1]
            layers[-1] = False
        return owns

    @cached_property
    def size(self) -> int:
        return int(np.count_nonzero(self._owns))

    @cached_property
    def numbers(self) -> Indices:
        """The unknown of each nodal value, or −1; with the shape of `held`."""
        numbers = self._owns * np.cumsum(self._owns).reshape(self.held.shape) - 1
        for axis in self.periodic:
            layers = np.moveaxis(numbers, axis, 0)
            layers[-1] = layers[0]
        return numbers

    @cached_property
    def is_free(self) -> Mask:
        """Whether each nodal value has an unknown, as a flat array."""
        return (self.numbers >= 0 if self.periodic else self._owns).ravel()

    @cached_property
    def free(self) -> Indices:
        """Where each unknown first stands among the nodal values."""
        return np.flatnonzero(self._owns)

    @property
    def cell_unknowns(self) -> Indices:
        """Indexed [*cell, (corner, component)], as a `Dissection` takes them."""
        return cell_slots(self.numbers)

    def prolongation(self) -> Sparse:
        """P."""
        rows = np.flatnonzero(self.is_free)
        entries = np.ones(len(rows)), (rows, self.numbers.ravel()[rows])
        return sparse.csr_array(entries, shape=(self.held.size, self.size))

    def expand(self, unknowns: Array) -> Array:
        """P times a vector or columns."""
        nodal = np.zeros((self.held.size, *unknowns.shape[1:]))
        copies = self.numbers.ravel()[self.is_free] if self.periodic else slice(None)
        nodal[self.is_free] = unknowns[copies]
        return nodal

    def values(self, nodal: Array) -> Array:
        """The unknowns of nodal values in the range of P, which may be flat or not."""
        return nodal[self._owns.reshape(nodal.shape)]

    def restrict(self, loads: Sparse) -> Sparse:
        """Pᵀ loads."""
        if self.periodic:
            return self.prolongation().T @ loads
        return loads if self.size == self.held.size else loads.tocsr()[self.free]

    def galerkin(self, matrix: Sparse) -> Sparse:
        """Pᵀ matrix P."""
        if self.periodic:
            return sparse.csr_array(self.restrict(matrix) @ self.prolongation())
        return matrix if self.size == self.held.size else matrix[self.free][:, self.free]


def clamped_values(medium: Medium) -> Mask:
    """Which of [*node, component] a face or a wall holds."""
    clamped = np.repeat(medium.clamped_nodes()[..., None], medium.physics.components, axis=-1)
    for face in faces_with(medium.boundary, "roller"):
        clamped[*face.layer, ..., face.axis] = True
    return clamped

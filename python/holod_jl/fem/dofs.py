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
from holod_jl.support.periodic import average_ends, copy_ends, sum_ends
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

    @classmethod
    def of(cls, medium: Medium) -> Self:
        """Without the nodes that are clamped, or lost in a void."""
        held = clamped_values(medium)
        if medium.void is not None:
            held |= ~corners_of(~medium.void, medium.periodic)[..., None]
        return cls(held=held, periodic=medium.periodic)

    @property
    def nodes(self) -> tuple[int, ...]:
        return self.held.shape[:-1]

    @cached_property
    def periods(self) -> tuple[int, ...]:
        """The cells along each periodic axis, and zero along the others."""
        return tuple((n - 1) * (axis in self.periodic) for axis, n in enumerate(self.nodes))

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
        return copy_ends(numbers, self.periodic)

    @cached_property
    def is_free(self) -> Mask:
        """Whether each nodal value has an unknown, as a flat array."""
        return copy_ends(self._owns.copy(), self.periodic).ravel()

    @cached_property
    def free(self) -> Indices:
        """Where each unknown first stands among the nodal values."""
        return np.flatnonzero(self._owns)

    @property
    def cell_unknowns(self) -> Indices:
        """Indexed [*cell, (corner, component)], as a `Dissection` takes them.

        A cell that meets itself through periodic faces lists each unknown once.
        """
        numbers = self.numbers.copy()
        for axis in self.periodic:
            if self.nodes[axis] == 2:
                numbers.swapaxes(0, axis)[-1] = -1
        return cell_slots(numbers)

    def prolongation(self) -> Sparse:
        """P."""
        rows = np.flatnonzero(self.is_free)
        entries = np.ones(len(rows)), (rows, self.numbers.ravel()[rows])
        return sparse.csr_array(entries, shape=(self.held.size, self.size))

    def expand(self, unknowns: Array) -> Array:
        """P times a vector or columns."""
        nodal = np.zeros(
            (self.held.size, *unknowns.shape[1:]), np.promote_types(unknowns.dtype, float)
        )
        copies = self.numbers.ravel()[self.is_free] if self.periodic else slice(None)
        nodal[self.is_free] = unknowns[copies]
        return nodal

    def values(self, nodal: Array) -> Array:
        """The unknowns of nodal values in the range of P, which may be flat or not."""
        return nodal[self._owns.reshape(nodal.shape)]

    def projected(self, nodal: Array) -> Array:
        """The nearest nodal values in the range of P: zero where held, and a mean of the copies."""
        free = (self.is_free * nodal).reshape(self.held.shape)
        return average_ends(free, self.periodic).ravel()

    def summed(self, loads: Array) -> Array:
        """Pᵀ times a vector or columns."""
        nodal = np.array(loads, np.promote_types(loads.dtype, float))
        sum_ends(nodal.reshape(*self.held.shape, -1), self.periodic)
        return nodal[self._owns.ravel()]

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

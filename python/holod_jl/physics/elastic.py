"""Linear elasticity, whose energy is ∫ ε(v) : C ε(u)."""

import itertools
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from holod_jl.physics import voigt
from holod_jl.physics.interface import Physics
from holod_jl.support.labelled import Cellwise, per_cell
from holod_jl.support.types import Array


class ElasticPhysics(Physics):
    """A cell has Lamé's λ and μ, or else the upper triangle of Voigt's C, row by row."""

    @property
    def isotropic(self) -> bool:
        return self.entry == (2,)

    @property
    def value_shape(self) -> tuple[int, ...]:
        return (self.ndim,)

    @cached_property
    def units(self) -> Array:
        """The matrix in Voigt's notation that each a_t multiplies."""
        if self.isotropic:
            return voigt.isotropic(self.ndim)
        size = len(voigt.PAIRS[self.ndim])
        units = np.zeros((*self.entry, size, size))
        for unit, i, j in zip(units, *np.triu_indices(size), strict=True):
            unit[i, j] = unit[j, i] = 1
        return units

    @cached_property
    def tensors(self) -> Array:
        b = voigt.strains(self.ndim)
        return np.einsum("Iia,tIJ,Jjb->tiajb", b, self.units, b)

    def stiffness(self, coefficient: Cellwise) -> Array:
        """C per cell, in Voigt's notation."""
        return per_cell(lambda entries: np.tensordot(entries, self.units, 1), coefficient)

    def null_modes(self, positions: Sequence[Array]) -> Array:
        """The translations, and then the rotations about the origin."""
        d = self.ndim
        planes = list(itertools.combinations(range(d), 2))
        shape = np.broadcast_shapes(*(x.shape for x in positions))
        modes = np.zeros((d + len(planes), *shape, d))
        for i in range(d):
            modes[i, ..., i] = 1
        for mode, (i, j) in zip(modes[d:], planes, strict=True):
            mode[..., i] = -positions[j]
            mode[..., j] = positions[i]
        return modes

    def modulus(self, coefficient: Cellwise, axis: int, component: int | None = None) -> Array:
        i = axis if component is None else component
        return per_cell(lambda entries: entries @ self.tensors[:, i, axis, i, axis], coefficient)

    def least_modulus(self, coefficient: Cellwise) -> Array:
        """μ, or half the least principal modulus. A cubic crystal has a wave that is so slow."""
        if self.isotropic:
            return np.asarray(coefficient)[..., 1]
        return per_cell(
            lambda entries: voigt.principal_moduli(self.stiffness(entries))[..., 0] / 2, coefficient
        )

    def bulk_modulus(self, coefficient: Cellwise) -> Array:
        """The mean stress over the change of volume, or in 2D of area, in an even dilatation."""
        shares = np.einsum("tiijj->t", self.tensors) / self.ndim**2
        return per_cell(lambda entries: entries @ shares, coefficient)

    def flux(self, coefficient: Cellwise, gradient: Array) -> Array:
        b = voigt.strains(self.ndim)
        strain = np.tensordot(b, gradient, ((1, 2), (-2, -1)))
        stress = np.zeros(strain.shape)
        entries = self.entries(coefficient)
        for t, i, j in np.argwhere(self.units):
            stress[i] += self.units[t, i, j] * entries[t] * strain[j]
        return -np.tensordot(stress, b, (0, 0))

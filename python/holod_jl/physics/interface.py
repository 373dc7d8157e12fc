"""The energy  ∫ Σ_t a_t ∂_a v_i T_t[i, a, j, b] ∂_b u_j  of a field u with some components."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from holod_jl.support.labelled import Cellwise, Labelled
from holod_jl.support.types import Array


@dataclass(frozen=True)
class Physics(ABC):
    """A cell's coefficient has the shape `entry`, and its entries in C order are the a_t."""

    ndim: int
    entry: tuple[int, ...]

    @property
    @abstractmethod
    def tensors(self) -> Array:
        """T, indexed [t, i, a, j, b] for the components i, j and the axes a, b."""

    @property
    @abstractmethod
    def value_shape(self) -> tuple[int, ...]:
        """That of u at one point."""

    @abstractmethod
    def null_modes(self, positions: Sequence[Array]) -> Array:
        """The fields without energy at some positions, indexed [mode, *position, component]."""

    @abstractmethod
    def modulus(self, coefficient: Cellwise, axis: int, component: int | None = None) -> Array:
        """m c² per cell, for a wave along an axis that moves one component, by default its own."""

    @abstractmethod
    def least_modulus(self, coefficient: Cellwise) -> Array:
        """At most m c² per cell, for the slowest wave in any direction."""

    @abstractmethod
    def flux(self, coefficient: Cellwise, gradient: Array) -> Array:
        """−A ∇u per cell."""

    @property
    def components(self) -> int:
        return math.prod(self.value_shape)

    def entries(self, coefficient: Cellwise) -> Array:
        """The a_t, indexed [t, *cell]."""
        if isinstance(coefficient, Labelled):
            return coefficient.table.T.take(coefficient.labels, axis=1)
        flat = coefficient.reshape(*coefficient.shape[: self.ndim], math.prod(self.entry))
        return np.moveaxis(flat, -1, 0)

    def cell_matrices(self, gradients: Array) -> Array:
        """A cell's stiffness for each t, with a row per (corner, component).

        Args:
            gradients: ∫ ∂_a φ_p ∂_b φ_q over the cell, indexed [a, b, p, q].
        """
        matrices = np.einsum("tiajb,abpq->tpiqj", self.tensors, gradients)
        rows = gradients.shape[-1] * self.components
        return matrices.reshape(-1, rows, rows)

    def speed(self, coefficient: Cellwise, density: Array) -> Array:
        """That of the slowest wave, per cell."""
        return np.sqrt(self.least_modulus(coefficient) / density)

"""The scalar equation, whose energy is ∫ A ∇u · ∇v."""

from collections.abc import Sequence
from functools import cached_property

import numpy as np

from holod_jl.physics.interface import Physics
from holod_jl.support.types import Array


class ScalarPhysics(Physics):
    """A is a number, the diagonal of a tensor, or a full tensor."""

    @cached_property
    def tensors(self) -> Array:
        d = self.ndim
        units = np.eye(d * d).reshape(d * d, d, d)
        by_rank = np.eye(d)[None], units[:: d + 1], units
        return by_rank[len(self.entry)][:, None, :, None, :]

    def null_modes(self, positions: Sequence[Array]) -> Array:
        return np.broadcast_to(1.0, (1, *np.broadcast_shapes(*(x.shape for x in positions)), 1))

    def modulus(self, coefficient: Array, axis: int) -> Array:
        return coefficient[(slice(None),) * self.ndim + (axis,) * len(self.entry)]

    def least_modulus(self, coefficient: Array) -> Array:
        if len(self.entry) == 2:
            return np.linalg.eigvalsh(coefficient)[..., 0]
        return coefficient.min(axis=-1) if self.entry else coefficient

    def flux(self, coefficient: Array, gradient: Array) -> Array:
        if len(self.entry) == 2:
            return -(coefficient @ gradient[..., None])[..., 0]
        return -(coefficient if self.entry else coefficient[..., None]) * gradient

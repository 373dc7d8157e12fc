"""The scalar equation, whose energy is ∫ A ∇u · ∇v."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any, Self

import numpy as np

from holod_jl.physics.interface import Physics
from holod_jl.support.labelled import Cellwise
from holod_jl.support.types import Array


class ScalarPhysics(Physics):
    """A is a number, the diagonal of a tensor, or a full tensor."""

    value_shape = ()

    @classmethod
    def of(cls, coefficient: Cellwise, ndim: int) -> Self:
        """That of a coefficient whose first `ndim` axes are the cells."""
        return cls(ndim=ndim, entry=coefficient.shape[ndim:])

    @cached_property
    def tensors(self) -> Array:
        d = self.ndim
        units = np.eye(d * d).reshape(d * d, d, d)
        by_rank = np.eye(d)[None], units[:: d + 1], units
        return by_rank[len(self.entry)][:, None, :, None, :]

    def null_modes(self, positions: Sequence[Array]) -> Array:
        return np.broadcast_to(1.0, (1, *np.broadcast_shapes(*(x.shape for x in positions)), 1))

    def modulus(self, coefficient: Cellwise, axis: int, component: int | None = None) -> Array:
        diagonal: Any = (..., *(axis,) * len(self.entry))
        return np.asarray(coefficient)[diagonal]

    def least_modulus(self, coefficient: Cellwise) -> Array:
        values = np.asarray(coefficient)
        if len(self.entry) == 2:
            return np.linalg.eigvalsh(values)[..., 0]
        return values.min(axis=-1) if self.entry else values

    def flux(self, coefficient: Cellwise, gradient: Array) -> Array:
        values = np.asarray(coefficient)
        if len(self.entry) == 2:
            return -(values @ gradient[..., None])[..., 0]
        return -(values if self.entry else values[..., None]) * gradient

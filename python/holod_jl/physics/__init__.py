"""What an equation makes of a cell's coefficient. Nothing else looks at its shape."""

from holod_jl.physics.interface import Physics
from holod_jl.physics.scalar import ScalarPhysics
from holod_jl.support.types import Array

__all__ = ["Physics", "physics_of"]


def physics_of(coefficient: Array, ndim: int) -> Physics:
    """That of a coefficient whose first `ndim` axes are the cells."""
    return ScalarPhysics(ndim=ndim, entry=coefficient.shape[ndim:])

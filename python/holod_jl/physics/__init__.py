"""What an equation makes of a cell's coefficient. Nothing else looks at its shape."""

from holod_jl.physics.elastic import ElasticPhysics
from holod_jl.physics.interface import Physics
from holod_jl.physics.scalar import ScalarPhysics

__all__ = ["ElasticPhysics", "Physics", "ScalarPhysics"]

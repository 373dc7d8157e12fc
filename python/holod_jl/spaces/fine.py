"""The resolved Q1 space."""

from copy import copy
from functools import cached_property, partial
from typing import Any

from holod_jl.fem.fine_system import FineSystem
from holod_jl.linalg.systems import System
from holod_jl.problem.medium import Medium
from holod_jl.spaces.base import Space
from holod_jl.support import checks
from holod_jl.support.memory import require_memory
from holod_jl.support.types import Array, Sparse

_BYTES_PER_VALUE = 100
_BYTES_PER_ENTRY = 16  # of a solid's cell


def leapfrog_memory(medium: Medium) -> int:
    """The bytes that a run needs without matrices. Those and a factor check their own."""
    physics = medium.physics
    entries = physics.entry[0] if physics.value_shape else 0
    each = _BYTES_PER_VALUE * physics.components + _BYTES_PER_ENTRY * entries
    return each * medium.grid.node_count


class FineSpace(Space):
    """Continuous multilinear functions on the medium's grid, integrated by its quadrature.

    It has an unknown for every node that is not held at zero, and is what the other spaces are
    measured against.

    Args:
        medium: the material.
        backend: "numpy" or "julia", which assembles and steps in time.

    >>> hl.FineSpace(hl.Medium(hl.Grid((10, 10)), 1.0)).dimension
    81
    """

    takes_memory = True

    def __init__(self, medium: Medium, *, backend: str = "numpy") -> None:
        grid = checks.instance("medium", medium, Medium).grid
        require_memory(
            leapfrog_memory(medium),
            f"the fine space on {grid.cells} cells",
            "use fewer cells" + ", or a SkeletonSpace" * (not medium.physics.value_shape),
        )
        super().__init__(medium, backend)
        self._require_free_nodes()

    @property
    def dimension(self) -> int:
        return self.fine.dofs.size

    def __repr__(self) -> str:
        return (
            f"FineSpace(cells={self.medium.grid.cells}, dimension={self.dimension}, "
            f"backend={self.backend!r})"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(FineSpace, backend=self.backend), (self.medium,)

    def _for_medium(self, medium: Medium) -> "FineSpace":
        return FineSpace(medium, backend=self.backend)

    @cached_property
    def _system(self) -> FineSystem:
        return FineSystem(self.fine, self.medium.damped)

    def system(self, regularisation: float) -> System:
        return self._system

    def restrict(self, loads: Sparse) -> Array:
        return self.probes(loads).T.toarray()

    def probes(self, loads: Sparse) -> Sparse:
        return self.fine.dofs.restrict(loads).T

    def expand(self, coefficients: Array, source_functions: Any = None) -> Array:
        return self.fine.dofs.expand(coefficients)

    def nodal_matrix(self) -> Sparse:
        return self.fine.dofs.prolongation().tocsc()

    @property
    def complete(self) -> bool:
        return True


def fine_space_of(space: Space) -> FineSpace:
    """With the NumPy backend. It starts with what the space knows of the fine operator."""
    fine = FineSpace(space.medium)
    if space.backend == fine.backend and type(space.fine) is type(fine.fine):
        fine.fine = copy(space.fine)  # so that the space keeps none of the matrices that it adds
    return fine

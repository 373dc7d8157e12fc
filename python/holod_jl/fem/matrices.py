"""The matrices of a medium on all nodes of its grid."""

from functools import cached_property

import numpy as np

from holod_jl.fem.operators import Assembler, damping_matrix
from holod_jl.problem.boundary import faces_with
from holod_jl.problem.medium import Medium, MediumPart
from holod_jl.support.types import Indices, Sparse


class FineMatrices:
    """M, C and K with a row per node in C order, each assembled when it is first needed."""

    def __init__(self, medium: Medium, assembler: Assembler) -> None:
        self._medium, self._assembler = medium, assembler

    @cached_property
    def mass(self) -> Sparse:
        """∫ m φ_j φ_i."""
        return self._assembler.mass(self._medium.grid.spacing, self._medium.density)

    @cached_property
    def damping(self) -> Sparse | None:
        """∫ η m φ_j φ_i plus the impedance of the absorbing faces, or None if both vanish."""
        return damping_matrix(self._assembler, MediumPart.of(self._medium))

    @cached_property
    def stiffness(self) -> Sparse:
        """∫ A ∇φ_j · ∇φ_i."""
        return self._assembler.stiffness(self._medium.grid.spacing, self._medium.coefficient)

    @cached_property
    def is_free(self) -> Indices:
        """Whether each node lies on no Dirichlet face."""
        free = np.ones(self._medium.grid.nodes, bool)
        for face in faces_with(self._medium.boundary, "dirichlet"):
            free[face.layer] = False
        return free.ravel()

    @cached_property
    def free(self) -> Indices:
        """The numbers of those nodes."""
        return np.flatnonzero(self.is_free)

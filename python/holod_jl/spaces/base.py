"""A Galerkin space: the span of the columns of a nodal matrix Φ that is never formed."""

from abc import ABC, abstractmethod
from functools import cached_property
from typing import Any

import numpy as np

from holod_jl.backends import Backend
from holod_jl.fem.operators import damping_matrix
from holod_jl.problem.boundary import faces_with
from holod_jl.problem.medium import Medium, MediumPart
from holod_jl.stepping.modes import Modes
from holod_jl.stepping.system import System
from holod_jl.support import checks
from holod_jl.support.types import Array, Indices, Sparse


class FineMatrices:
    """The matrices of a medium on all nodes, each assembled when it is first needed."""

    def __init__(self, medium: Medium, backend: Backend) -> None:
        self._medium, self._backend = medium, backend

    @cached_property
    def mass(self) -> Sparse:
        return self._backend.mass(self._medium.grid.spacing, self._medium.density)

    @cached_property
    def damping(self) -> Sparse | None:
        return damping_matrix(self._backend, MediumPart.of(self._medium))

    @cached_property
    def stiffness(self) -> Sparse:
        return self._backend.stiffness(self._medium.grid.spacing, self._medium.coefficient)

    @cached_property
    def free(self) -> Indices:
        """The nodes that lie on no Dirichlet face."""
        free = np.ones(self._medium.grid.nodes, bool)
        for face in faces_with(self._medium.boundary, "dirichlet"):
            free[face.layer] = False
        return np.flatnonzero(free)


class Space(ABC):
    """The solvers' side of a space. Methods with an underscore are not part of the public API."""

    _modes: Modes | None = None

    def __init__(self, medium: Medium, backend: Backend) -> None:
        self._medium, self._backend = medium, backend
        self._fine = FineMatrices(medium, backend)

    @property
    def medium(self) -> Medium:
        return self._medium

    @property
    def backend(self) -> str:
        return self._backend.name

    @property
    @abstractmethod
    def dimension(self) -> int:
        """The number of basis functions."""

    @abstractmethod
    def _system(self, ridge: float) -> System:
        """ΦᵀMΦ, ΦᵀCΦ and ΦᵀKΦ; possibly dependent functions get `ridge` times their diagonal."""

    @abstractmethod
    def _restrict(self, loads: Sparse) -> Array:
        """Φᵀ loads, for a sparse matrix with a row per node."""

    def _probes(self, loads: Sparse) -> Array | Sparse:
        """loadsᵀ Φ: for point loads, the map from coefficients to values at those points."""
        return self._restrict(loads).T

    @abstractmethod
    def _expand(self, coefficients: Array, extra: Any = None) -> Array:
        """Φ coefficients, for a matrix of columns; Φ may be followed by `extra` functions."""

    def _extra_functions(self) -> Any:
        """What `_corrected` added."""
        return None

    def _corrected(self, loads: Sparse) -> "Space":
        """This space with the fine-scale responses to rough loads added."""
        return self

    @abstractmethod
    def _unknown_spacing(self) -> tuple[float, ...]:
        """The distance between unknowns along each axis, were they spread evenly."""

    @cached_property
    def _slowest_speed(self) -> float:
        """The low end of the speeds that a wave sees, which average out detail below its length."""
        from scipy.ndimage import uniform_filter

        medium = self._medium
        window = np.ceil(2 * np.divide(self._unknown_spacing(), medium.grid.spacing)).astype(int)
        coefficient = np.exp(uniform_filter(np.log(medium.density * medium.velocity**2), window))
        return float(np.percentile(coefficient / uniform_filter(medium.density, window), 2) ** 0.5)


def checked_space(space: object) -> Space:
    if not isinstance(space, Space):
        raise TypeError(
            f"space must be a FineSpace or a MultiscaleSpace, got {checks.quote(space)}"
            + ("; pass FineSpace(medium)" if isinstance(space, Medium) else "")
        )
    return space

"""What is known of a space before it has a basis."""

from abc import ABC, abstractmethod
from functools import cached_property

import numpy as np

from holod_jl.backends import get_backend
from holod_jl.fem.fine_operator import FineOperator
from holod_jl.problem.medium import Medium, refuse_memory
from holod_jl.spaces.resolution import Resolution
from holod_jl.support import checks


class Outline(ABC):
    """All that a solver needs to check its arguments, and to turn them into fine loads."""

    corrects_sources = False
    takes_memory = False  # whether its `system` has the medium's memory terms

    def __init__(self, medium: Medium, backend: str = "numpy") -> None:
        self.medium = checks.instance("medium", medium, Medium)
        if not self.takes_memory:
            name = getattr(self, "space_type", type(self)).__name__
            refuse_memory(medium, name, "use SnapshotSpace or FineSpace")
        self.engine = get_backend(backend, medium.grid.quadrature)
        self.fine = FineOperator(medium, self.engine)

    @property
    def backend(self) -> str:
        """The backend's name."""
        return self.engine.name

    @property
    @abstractmethod
    def dimension(self) -> int:
        """The number of basis functions."""

    @property
    def series_rtol(self) -> float:
        """Where shots may stop their time series, unless they are given an `rtol`."""
        return 1e-7  # the default Ricker wavelet starts with a jump of 1e-8

    def tolerance_for(self, waves: bool) -> float | None:
        """The error that the space was built to keep, or None if there is none for such work.

        Args:
            waves: whether that is waves, and not heat or steady problems.
        """
        return None

    @property
    def complete(self) -> bool:
        """Whether the space holds every function of the fine grid."""
        return False

    @cached_property
    def leaps(self) -> bool:
        """Whether leapfrog can step in it."""
        return self.complete

    @cached_property
    def resolution(self) -> Resolution:
        """How short a wave the space can carry; here, as if its unknowns were spread evenly."""
        grid = self.medium.grid
        spacing = float(np.prod(grid.size) / self.dimension) ** (1 / grid.ndim)
        spacings = grid.spacing if self.complete else (spacing,) * grid.ndim
        return Resolution(medium=self.medium, spacing=spacings, remedy="Add functions to the basis")

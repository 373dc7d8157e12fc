"""A space together with the responses to some rough loads."""

from typing import Any

import numpy as np

from holod_jl.linalg.bordered import bordered
from holod_jl.linalg.systems import System
from holod_jl.spaces.base import Space
from holod_jl.support.types import Array


class SpaceWithSources(Space):
    """A subclass supplies the `borders`. `eigenvalue` is a typical one of the `functions`."""

    corrects_sources = True
    takes_memory = True

    def __init__(self, base: Space, functions: Any, eigenvalue: float) -> None:
        super().__init__(base.medium, base.backend)
        self.base = base
        self.source_functions = functions
        self.fine = base.fine
        self.resolution = base.resolution
        self._eigenvalue = eigenvalue

    @property
    def dimension(self) -> int:
        return int(self.base.dimension + self.source_functions.size)

    def system(self, regularisation: float) -> System:
        return self._bordered(regularisation, 1, apart=False)

    def separate_system(self, regularisation: float, count: int) -> System:
        return self._bordered(regularisation, count, apart=True)

    def _bordered(self, regularisation: float, count: int, apart: bool) -> System:
        sides, corners = self.borders(count)
        mass, _, stiffness, *_ = np.einsum("abii->abi", corners)
        # A load that the walls swallow has a zero response; any positive entry decouples it.
        vanishing = mass <= 0
        mass[:] = np.where(vanishing, 1, (1 + regularisation) * mass)
        stiffness[:] = np.where(vanishing, self._eigenvalue, (1 + regularisation) * stiffness)
        return bordered(self.base.system(regularisation), sides, corners, apart=apart)

    def expand(self, coefficients: Array, source_functions: Any = None) -> Array:
        return self.base.expand(coefficients, self.source_functions)

"""What the multiscale and skeleton spaces share: functions that are given on condensed elements."""

import math
from abc import abstractmethod
from collections.abc import Iterator
from functools import partial
from typing import Any, Self

import numpy as np
from scipy import sparse

from holod_jl.fem.derivatives import ChainRule
from holod_jl.linalg.blocks import summed
from holod_jl.linalg.bordered import bordered
from holod_jl.linalg.systems import System
from holod_jl.problem.medium import Medium
from holod_jl.problem.medium_part import MediumPart
from holod_jl.spaces.base import Space
from holod_jl.spaces.condensation.elements import CoarseElements, Condensation
from holod_jl.spaces.condensation.mesh import Element
from holod_jl.spaces.condensation.transfer import FunctionSet, Transfer
from holod_jl.spaces.correlation import Correlations, element_correlations, element_derivatives
from holod_jl.spaces.lod.patches import Patch
from holod_jl.spaces.lod.source_functions import source_functions
from holod_jl.support.cache import Cache
from holod_jl.support.types import Array, Box, Indices, Mask, Sparse

_DENSE = 0.05  # the share of entries from which dense products are faster


class CondensedSpace(Space):
    """A subclass supplies its `_functions`. A rough load is answered within `source_layers`."""

    corrects_sources = True

    def __init__(
        self, medium: Medium, coarse: CoarseElements, source_layers: Array | float, backend: str
    ) -> None:
        super().__init__(medium, backend)
        self.coarse, self.degree = coarse.mesh.counts, coarse.degree
        condensed = Condensation(
            coarse, MediumPart.filled(medium), coarse.mesh.everything, self.engine
        )
        self._transfer, self._patches = Transfer(condensed), Cache(partial(self._patch, condensed))
        self._source_layers = source_layers

    @property
    @abstractmethod
    def _functions(self) -> FunctionSet: ...

    @abstractmethod
    def _prepare(self, medium: Medium, parameters: Any, backend: str) -> None:
        """All of the constructor but the build."""

    @staticmethod
    def _patch(condensation: Condensation, box: Box) -> Patch:
        return Patch(condensation, box)

    def _successor(self, medium: Medium) -> tuple[Self, Mask]:
        """A space with these parameters that is still to be built, and the elements that differ."""
        space, earlier = type(self).__new__(type(self)), self._transfer.condensation
        space._prepare(medium, earlier.coarse, self.backend)
        changed = space._transfer.condensation.changed_since(earlier)
        space._transfer.condensation.inherit(earlier, changed)
        return space, changed

    def _condense(self, elements: list[Element]) -> tuple[Condensation, Cache[Patch]]:
        sum(self._transfer.condensation.require(elements))
        return self._transfer.condensation, self._patches

    def nodal_matrix(self) -> Sparse:
        return sparse.csc_array(self._on_free_nodes(self._transfer.matrix(self._functions)))

    def _on_free_nodes(self, columns: Any) -> Any:
        """Without what the ersatz for voids and walls leaves at the other nodes."""
        if self.medium.void is None and self._transfer.condensation.part.held is None:
            return columns
        return sparse.diags_array(1.0 * self.fine.is_free) @ columns

    def restrict(self, loads: Sparse) -> Array:
        return self._transfer.restrict([self._functions], self._on_free_nodes(loads))

    def probes(self, loads: Sparse) -> Array | Sparse:
        return self._probes([self._functions], loads)

    def _probes(self, sets: list[FunctionSet], loads: Sparse) -> Array | Sparse:
        shape = sum(functions.size for functions in sets), loads.shape[1]
        matrix = summed(
            self._transfer.restricted_blocks(sets, self._on_free_nodes(loads)), shape
        ).T.tocsr()
        return matrix.toarray() if matrix.nnz > _DENSE * math.prod(shape) else matrix

    def expand(self, coefficients: Array, source_functions: Any = None) -> Array:
        sets = [self._functions, source_functions] if source_functions else [self._functions]
        return self._on_free_nodes(self._transfer.expand(sets, coefficients))

    def correlate(self, adjoint: Array, forward: Array, unknowns: Indices) -> Correlations:
        return element_correlations(self._transfer, [self._functions], adjoint, forward, unknowns)

    def cell_derivatives(self, sums: Correlations, rule: ChainRule) -> Iterator[tuple[Box, Array]]:
        return element_derivatives(self._transfer, [self._functions], sums, rule)

    def with_sources(self, loads: Sparse) -> Space:
        if not loads.shape[1]:
            return self
        parts = self._transfer, self._condense, self._functions
        return _SpaceWithSources(
            self, *source_functions(*parts, self._on_free_nodes(loads), self._source_layers)
        )


class _SpaceWithSources(Space):
    """A space together with the responses to some rough loads."""

    def __init__(self, base: CondensedSpace, functions: FunctionSet, borders: list[Sparse]) -> None:
        super().__init__(base.medium, base.backend)
        self._base, self.source_functions, self._borders = base, functions, borders
        self.fine, self.resolution, self.corrects_sources = base.fine, base.resolution, True
        self._sets = [base._functions, functions]

    @property
    def dimension(self) -> int:
        return self._base.dimension + self.source_functions.size

    def system(self, regularisation: float) -> System:
        return self._bordered(regularisation, 1, apart=False)

    def separate_system(self, regularisation: float, count: int) -> System:
        return self._bordered(regularisation, count, apart=True)

    def _bordered(self, regularisation: float, count: int, apart: bool) -> System:
        n = self._base.dimension
        own = np.arange(self.source_functions.size).reshape(count, -1)
        sides = [border[:, :n] for border in self._borders]
        among = np.array([border[:, n:].toarray() for border in self._borders])
        corners = self._regularised(among[:, own[:, :, None], own[:, None]], regularisation)
        return bordered(self._base.system(regularisation), sides, corners, apart=apart)

    def _regularised(self, corners: Array, amount: float) -> Array:
        """The source functions' products with each other, indexed [matrix, border, row, column]."""
        mass, _, stiffness = np.einsum("abii->abi", corners)
        # A load that the walls swallow has a zero response; any positive entry decouples it.
        vanishing, eigenvalue = mass <= 0, self._base._transfer.coarse.mass_scale
        mass[:] = np.where(vanishing, 1, (1 + amount) * mass)
        stiffness[:] = np.where(vanishing, eigenvalue, (1 + amount) * stiffness)
        return corners

    def probes(self, loads: Sparse) -> Array | Sparse:
        return self._base._probes(self._sets, loads)

    def restrict(self, loads: Sparse) -> Array:
        return self._base._transfer.restrict(self._sets, self._base._on_free_nodes(loads))

    def expand(self, coefficients: Array, source_functions: Any = None) -> Array:
        return self._base.expand(coefficients, self.source_functions)

    def correlate(self, adjoint: Array, forward: Array, unknowns: Indices) -> Correlations:
        return element_correlations(self._base._transfer, self._sets, adjoint, forward, unknowns)

    def cell_derivatives(self, sums: Correlations, rule: ChainRule) -> Iterator[tuple[Box, Array]]:
        return element_derivatives(self._base._transfer, self._sets, sums, rule)

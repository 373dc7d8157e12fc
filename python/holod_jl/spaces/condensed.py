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
from holod_jl.problem.medium import Medium
from holod_jl.problem.medium_part import MediumPart
from holod_jl.spaces.base import Space
from holod_jl.spaces.condensation.elements import CoarseElements, Condensation
from holod_jl.spaces.condensation.mesh import Element
from holod_jl.spaces.condensation.transfer import FunctionSet, Transfer
from holod_jl.spaces.correlation import Correlations, element_correlations, element_derivatives
from holod_jl.spaces.lod.patches import Patch
from holod_jl.spaces.lod.source_functions import source_functions
from holod_jl.spaces.with_sources import SpaceWithSources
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
        self.coarse = coarse.mesh.counts
        self.degree = coarse.degree
        condensed = Condensation(
            coarse, MediumPart.filled(medium), coarse.mesh.everything, self.engine
        )
        self._transfer = Transfer(condensed)
        self._patches = Cache(partial(self._patch, condensed))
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
        space = type(self).__new__(type(self))
        earlier = self._transfer.condensation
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
        return _WithSources(
            self, *source_functions(*parts, self._on_free_nodes(loads), self._source_layers)
        )


class _WithSources(SpaceWithSources):
    def __init__(self, base: CondensedSpace, functions: FunctionSet, borders: list[Sparse]) -> None:
        super().__init__(base, functions, base._transfer.coarse.mass_scale)
        self._base = base
        self._borders = borders
        self._sets = [base._functions, functions]

    def borders(self, count: int) -> tuple[list[Sparse], Array]:
        n = self._base.dimension
        own = np.arange(self.source_functions.size).reshape(count, -1)
        among = np.array([border[:, n:].toarray() for border in self._borders])
        return [border[:, :n] for border in self._borders], among[:, own[:, :, None], own[:, None]]

    def probes(self, loads: Sparse) -> Array | Sparse:
        return self._base._probes(self._sets, loads)

    def restrict(self, loads: Sparse) -> Array:
        return self._base._transfer.restrict(self._sets, self._base._on_free_nodes(loads))

    def correlate(self, adjoint: Array, forward: Array, unknowns: Indices) -> Correlations:
        return element_correlations(self._base._transfer, self._sets, adjoint, forward, unknowns)

    def cell_derivatives(self, sums: Correlations, rule: ChainRule) -> Iterator[tuple[Box, Array]]:
        return element_derivatives(self._base._transfer, self._sets, sums, rule)

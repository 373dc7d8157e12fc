"""A snapshot space with the functions of some rough loads."""

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from holod_jl.fem.derivatives import ChainRule
from holod_jl.linalg.fronts import starts_of
from holod_jl.spaces.base import Space
from holod_jl.spaces.correlation import Correlations
from holod_jl.spaces.snapshot.basis import BlockBasis
from holod_jl.spaces.snapshot.derivatives import by_lags, source_derivatives, source_products
from holod_jl.spaces.snapshot.fine_scale import FineScale
from holod_jl.spaces.snapshot.sources import SourceFunctions, mutual, responses
from holod_jl.spaces.with_sources import SpaceWithSources
from holod_jl.support.types import Array, Box, Indices, Sparse


class Enlarged(SpaceWithSources):
    """`base` has the `basis`, and each column of `loads` gets functions of its own."""

    def __init__(self, base: Space, scale: FineScale, basis: BlockBasis, loads: Sparse) -> None:
        self._responses = responses(scale, basis, loads)
        self._scale = scale
        self._basis = basis
        functions = SourceFunctions([own.own for own in self._responses])
        super().__init__(base, functions, scale.parameters.omega**2)

    def borders(self, count: int) -> tuple[list[Sparse], Array]:
        functions = self.source_functions
        numbers = np.arange(self._basis.size)
        columns = [
            np.concatenate([numbers[:0], *(numbers[self._basis.span(b)] for b in own.sides)])
            for own in self._responses
        ]
        matrices = self._scale.local.count
        starts = starts_of(np.repeat(list(map(len, columns)), functions.count))
        values = np.zeros((matrices, starts[-1]))
        for own, start in zip(self._responses, starts[:: functions.count], strict=False):
            if own.sides:
                given = np.dstack([*own.sides.values()])
                values[: len(given), start:][:, : given[0].size] = given.reshape(len(given), -1)
        indices = np.concatenate([np.tile(own, functions.count) for own in columns])
        sides = [
            sparse.csr_array((own, indices, starts), (functions.size, len(numbers)))
            for own in values
        ]
        groups = np.arange(len(self._responses)).reshape(count, -1).tolist()
        return sides, np.stack([self._corner(group) for group in groups], axis=1)

    def _corner(self, loads: list[int]) -> Array:
        """The products of these loads' functions with each other."""
        responses = [self._responses[load] for load in loads]
        count = self.source_functions.count
        corner = np.zeros((self._scale.local.count, len(loads), count, len(loads), count))
        for i, (own, _, products) in enumerate(responses):
            corner[:, i, :, i] = products / 2
            if not i:
                continue
            images = self._scale.local.images(*own)
            for j in range(i):
                corner[:, i, :, j] = mutual(self._scale, own.nodes, images, responses[j].own)
        corner = corner.reshape(len(corner), len(loads) * count, -1)
        return corner + corner.mT

    def probes(self, loads: Sparse) -> Sparse:
        own = self.source_functions.probes(self._basis, loads)
        return sparse.hstack([self.base.probes(loads), own], format="csr")

    def restrict(self, loads: Sparse) -> Array:
        return self.probes(loads).T.toarray()

    def correlate(self, adjoint: Array, forward: Array, unknowns: Indices) -> Correlations:
        return by_lags(self.products, adjoint, forward, unknowns)

    def products(self, adjoint: Array, forward: Array, unknowns: Indices) -> Correlations:
        own = source_products(self._basis, self.source_functions, adjoint, forward, unknowns)
        return self.base.products(adjoint, forward, unknowns) | own

    def cell_derivatives(self, sums: Correlations, rule: ChainRule) -> Iterator[tuple[Box, Array]]:
        return source_derivatives(self._scale, self._basis, self.source_functions, sums, rule)

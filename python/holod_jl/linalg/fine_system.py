"""The sparse matrices of the fine grid, on its free nodes."""

import numpy as np
from scipy import sparse

from holod_jl.linalg.differences import DifferenceForm
from holod_jl.linalg.sparse_solve import conjugate_gradients, sparse_factor
from holod_jl.linalg.systems import System, Weights, apply_terms, weighted
from holod_jl.support.types import Array, Indices, Solve, Sparse

# A plain solve loses ε n² on n cells per axis; from here on that is worth a refinement step.
_REFINE_FROM_CELLS = 2000
_HARMLESS_CONTRAST = 100  # beyond it, the loss grows in proportion
# The widest cross-section of a 3D grid, in nodes, that SuperLU factorises in a few seconds.
_DIRECT_CROSS_SECTION = 700


class FineSystem(System):
    """`matrices` are (M, C, K) on all nodes of a grid with `cells`."""

    def __init__(self, matrices: tuple[Sparse, ...], free: Indices, cells: tuple[int, ...]):
        self._matrices = tuple(None if a is None else a[free][:, free] for a in matrices)
        self.size, self.damped = len(free), matrices[1] is not None
        self._free, self._node_count = free, matrices[0].shape[0]
        diagonal = matrices[2].diagonal()
        contrast = max(1, diagonal.max() / diagonal.min() / _HARMLESS_CONTRAST)
        lossy = max(cells) ** 2 * contrast > _REFINE_FROM_CELLS**2
        self._differences = DifferenceForm(matrices[2]) if lossy else None
        self._direct = len(cells) < 3 or np.prod(sorted(cells)[:2]) <= _DIRECT_CROSS_SECTION
        self.operations = self.size * (20, 150, 3000)[len(cells) - 1]

    def apply(self, weights: Weights, x: Array) -> Array:
        if self._differences is None or not weights.stiffness:
            return apply_terms(weighted(weights, self._matrices), x)
        nodal = np.zeros((self._node_count, *x.shape[1:]))
        nodal[self._free] = x
        elastic = weights.stiffness * (self._differences @ nodal)[self._free]
        return elastic + self.apply(weights._replace(stiffness=0), x)

    def matrix(self, weights: Weights) -> Sparse:
        zero = sparse.csr_array((self.size, self.size))
        return sum((w * a for w, a in weighted(weights, self._matrices)), zero)

    def _factor(self, weights: Weights) -> Solve:
        solve = (sparse_factor if self._direct else conjugate_gradients)(self.matrix(weights))
        if self._differences is None or not weights.stiffness:
            return solve

        def refined(rhs: Array) -> Array:
            first = solve(rhs)
            return first + solve(rhs - self.apply(weights, first))

        return refined

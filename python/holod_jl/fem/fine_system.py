"""The system of the fine grid, which is factorised, or where it is large, solved by multigrid."""

import math
import threading
from collections.abc import Sequence
from functools import cached_property, partial, reduce
from operator import iadd

import numpy as np
from scipy import sparse
from scipy.sparse.linalg import LinearOperator, cg

from holod_jl.fem.fine_operator import FineOperator
from holod_jl.fem.multigrid import Multigrid
from holod_jl.linalg.cholesky import Cholesky
from holod_jl.linalg.dissection import LEAF_CELLS, Dissection
from holod_jl.linalg.systems import (
    FIRST_MEMORY,
    MASS,
    MemoryWeights,
    System,
    Weights,
    apply_terms,
    weighted,
)
from holod_jl.support.memory import require_memory
from holod_jl.support.poles import Pole
from holod_jl.support.types import Array, Indices, Solve, Sparse

# A plain solve loses ε n² on n cells per axis; from here on that is worth a refinement step.
_REFINE_FROM_CELLS = 2000
_HARMLESS_CONTRAST = 100  # beyond it, the loss grows in proportion
_DIRECT_ENTRIES = 10**8  # of a factor; a larger problem takes multigrid, in 2D only if steady
_MILD_CONTRAST = 1e3  # and if its contrast is below this
_PRODUCT_OPERATIONS = 30  # per unknown
_MULTIGRID_OPERATIONS = 3000
_BYTES_PER_NODE = {1: 600, 2: 2500, 3: 2000}  # matrices, a factor and work vectors
_MULTIGRID_BYTES = 250  # per nodal value
_RESIDUAL = 1e-12  # at which iterations with memory terms end


class FineSystem(System):
    """Those of a fine operator at its unknowns. Each matrix is assembled when it is first used."""

    def __init__(self, fine: FineOperator, damped: bool) -> None:
        self._fine = fine
        self._restricted: dict[int, Sparse | None] = {}
        self.size = fine.dofs.size
        self.damped = damped
        sides = sorted(fine.dofs.nodes)
        self._components = fine.dofs.held.shape[-1]
        # The entries in a row of the factor, as measured on cubes.
        fill = (16, 7 * math.log2(sides[0]), 12 * math.prod(sides[:2]) ** 0.5)[len(sides) - 1]
        fill *= self._components
        fill *= 1 + len(fine.dofs.periodic) / len(sides)  # which doubles the first cuts
        self.large = len(sides) > 1 and fill * self.size > _DIRECT_ENTRIES
        self.direct = len(sides) < 3 or not self.large
        per_row = fill + _PRODUCT_OPERATIONS if self.direct else _MULTIGRID_OPERATIONS
        self.operations = int(self.size * per_row)
        self._assembled_memory = _BYTES_PER_NODE[len(sides)] * fine.size * self._components
        self.memory = self._assembled_memory if self.direct else _MULTIGRID_BYTES * fine.size

    def _require(self, memory: int) -> None:
        cells = tuple(n - 1 for n in self._fine.dofs.nodes)
        remedy = "use fewer cells, a SkeletonSpace, or for a wave, method='leapfrog'"
        require_memory(memory, f"the fine space on {cells} cells", remedy)

    @cached_property
    def poles(self) -> Sequence[Pole]:  # type: ignore[override]
        return self._fine.poles

    def _matrix(self, number: int) -> Sparse | None:
        fine = self._fine
        if number not in self._restricted:
            self._require(self._assembled_memory)
            plain = number < FIRST_MEMORY
            full = getattr(fine, Weights._fields[number]) if plain else fine.matrix(number)
            self._restricted[number] = None if full is None else fine.dofs.galerkin(full)
        return self._restricted[number]

    @cached_property
    def _in_layers(self) -> tuple[Indices, list[Sparse]]:
        """The rows of the memory terms, and those terms on them."""
        fine = self._fine
        numbers = range(FIRST_MEMORY, FIRST_MEMORY + len(self.poles))
        matrices = [fine.dofs.galerkin(fine.matrix(number)) for number in numbers]
        rows = np.flatnonzero(sum(np.diff(own.indptr) for own in matrices))
        return rows, [own[rows][:, rows] for own in matrices]

    @cached_property
    def memory_rows(self) -> Indices | slice:
        return slice(None) if self._fine.relaxations else self._in_layers[0]

    def memory_force(self, memories: Sequence[Array | None]) -> Array:
        if self._fine.relaxations:
            return super().memory_force(memories)
        pairs = zip(self._in_layers[1], memories, strict=True)
        return reduce(iadd, (matrix @ own for matrix, own in pairs if own is not None))

    @cached_property
    def _masses(self) -> Array:
        return self.diagonal(MASS)

    def norm(self, x: Array) -> float:
        """That of M's diagonal, which is equivalent on a grid, and saves a product."""
        columns = x.reshape(len(x), -1)
        return math.sqrt(np.einsum("ij,ij->i", columns, columns) @ self._masses)

    @cached_property
    def _row_sums(self) -> Array | float:
        """Those of K on all nodes, which only Robin faces give."""
        robin = self._fine.robin
        return 0.0 if robin is None else self._fine.dofs.values(robin.sum(axis=1))

    @cached_property
    def _differences(self) -> tuple[Sparse, Array] | None:
        """G and w with K = Gᵀ diag(w) G, where (G u)_ij = u_i − u_j, if K @ u would lose digits.

        It cancels terms n² times larger than the result. Differences are exact, or nearly so.
        """
        if self._components > 1:  # whose differences are not small
            return None
        self._matrix(2)  # which checks the memory
        stiffness = self._fine.stiffness
        diagonal = stiffness.diagonal()
        contrast = max(1, diagonal.max() / diagonal[diagonal > 0].min() / _HARMLESS_CONTRAST)
        if max(self._fine.dofs.nodes) ** 2 * contrast <= _REFINE_FROM_CELLS**2:
            return None
        edges = sparse.triu(stiffness, k=1, format="coo")
        values = self._fine.dofs.prolongation()
        return values[edges.row] - values[edges.col], -edges.data

    @cached_property
    def _dissection(self) -> Dissection:
        return Dissection(self._fine.dofs.cell_unknowns, self.size, leaf=LEAF_CELLS)

    def _terms(self, weights: Weights) -> list[tuple[float, Sparse]]:
        return weighted(weights, [self._matrix(n) if w else None for n, w in enumerate(weights)])

    def apply(self, weights: Weights, x: Array) -> Array:
        if not self.direct:
            dofs = self._fine.dofs
            return dofs.summed(self._fine.apply(weights, dofs.expand(x)))
        if not weights.stiffness or self._differences is None:
            return apply_terms(self._terms(weights), x)
        differences, conductances = self._differences
        elastic = differences.T @ (weights.stiffness * conductances * (differences @ x).T).T
        if np.ndim(self._row_sums):
            elastic += (weights.stiffness * self._row_sums * x.T).T
        return elastic + self.apply(MemoryWeights(*weights[:2], 0, *weights[FIRST_MEMORY:]), x)

    def matrix(self, weights: Weights) -> Sparse:
        terms = [a if w == 1 else w * a for w, a in self._terms(weights)]
        return sum(terms[1:], terms[0]) if terms else sparse.csr_array((self.size, self.size))

    def diagonal(self, weights: Weights) -> Array:
        """If it is large, without what a cell adds that meets itself through periodic faces."""
        if self.direct:
            return super().diagonal(weights)
        return self._fine.dofs.summed(self._fine.diagonal(weights))

    def chunks(self, count: int, threads: int, values: int) -> list[Indices]:
        from holod_jl.linalg.kernels.columns import in_lanes
        from holod_jl.linalg.kernels.lanes import LANES

        fits = self.direct and LANES * self.size <= values
        if fits and in_lanes(LANES, self._dissection.widest):
            return self._chunks_in_lanes(count, threads, values)
        return super().chunks(count, threads, values)

    def _by_multigrid(self, weights: Weights) -> Solve:
        self._require(_MULTIGRID_BYTES * self._fine.size)
        multigrid = Multigrid(self._fine, weights)
        lock = threading.Lock()

        def with_memory(load: Array) -> Array:
            """The cycle knows no memory terms, but they change the matrix by a bounded factor."""
            operator = partial(LinearOperator, (self.size,) * 2, dtype=float)
            matrix = operator(partial(self.apply, weights))
            found, failed = cg(matrix, load, rtol=_RESIDUAL, M=operator(multigrid.cycle))
            if failed:
                raise ArithmeticError("multigrid did not converge; use method='leapfrog'")
            return found

        def solve(rhs: Array) -> Array:
            one = with_memory if self.poles and any(weights[1:]) else multigrid.solve
            with lock:
                return np.apply_along_axis(one, 0, rhs) if rhs.size else rhs

        return solve

    def _factor(self, weights: Weights) -> Solve:
        steady = self.large and not weights.mass and self._fine.part.solid.all()
        if not self.direct or (steady and self._fine.contrast <= _MILD_CONTRAST):
            return self._by_multigrid(weights)
        solve = Cholesky(self._dissection, assembled=[self.matrix(weights)])
        if not weights.stiffness or self._differences is None:
            return solve

        def refined(rhs: Array) -> Array:
            first = solve(rhs)
            return first + solve(rhs - self.apply(weights, first))

        return refined

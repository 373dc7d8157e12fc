"""Coordinates in which the lumped M of some `BlockMatrices` is the identity, and their C diagonal.

Each block's unknowns fill whole tiles, for `linalg.tiles`. Blocks that meet at an edge or a corner
couple with a low rank, so K x is found in two products: of x with the right factors, which gives
some rows before those of x, and of all rows with the rest.
"""

from collections import defaultdict
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, eigsh

from holod_jl.linalg.block_matrices import BlockMatrices
from holod_jl.linalg.fronts import starts_of
from holod_jl.linalg.tiles import Product, Tiles, filled
from holod_jl.support.memory import aligned
from holod_jl.support.parallel import one_blas_thread
from holod_jl.support.types import Array, Indices, Sparse
from holod_jl.timestepping.leapfrog import FLOORS
from holod_jl.timestepping.relaxation import COURANT

_EIGENVALUE_ERROR = 0.01


class BlockModes:
    """K is in units of `rate`², and a coupling's singular values below `negligible` are dropped.

    Attributes:
        size: the number of coordinates.
        change: from them to the blocks' unknowns.
        damping: the diagonal of C.
    """

    def __init__(self, matrices: BlockMatrices, rate: float, negligible: float) -> None:
        self.matrices = matrices
        self.rate = rate
        self.negligible = negligible
        self._starts = starts_of(filled(matrices.sizes))
        self.size = int(self._starts[-1])
        self.damping = np.zeros(self.size)
        self._vectors = {}
        self._tiles: dict[Any, tuple[Tiles, Tiles]] = {}
        with one_blas_thread():
            for block, (mass, damping) in matrices.lumped.items():
                self.damping[self._own(block)], self._vectors[block] = _diagonalised(mass, damping)
            self._tiles[np.float64] = self._stiffness()
        rows = starts_of(matrices.sizes)
        pieces = [self._vectors[block].ravel() for block in sorted(self._vectors)]
        lengths = matrices.sizes.repeat(matrices.sizes)
        starts = starts_of(lengths)
        columns = np.arange(starts[-1]) + (
            self._starts[:-1].repeat(matrices.sizes) - starts[:-1]
        ).repeat(lengths)
        self.change = sparse.csr_array(
            (np.concatenate(pieces), columns, starts), (rows[-1], self.size)
        )

    def _own(self, block: int) -> Indices:
        return self._starts[block] + np.arange(self.matrices.sizes[block])

    def _stiffness(self) -> tuple[Tiles, Tiles]:
        """The right factors, and the rest."""
        dense = defaultdict(list)  # by block: other blocks, and the couplings with them
        factors = defaultdict(list)  # likewise, for couplings of a low rank
        dropped: dict[int, Any] = defaultdict(float)
        places = np.array(list(np.ndindex(self.matrices.counts))).tolist()
        for (a, b), (_, _, stiffness) in self.matrices.couplings.items():
            coupling = self._vectors[a].T @ stiffness @ self._vectors[b] / self.rate**2
            if sum(i != j for i, j in zip(places[a], places[b], strict=True)) < 2:
                dense[a].append((b, coupling))
                dense[b] += [(a, coupling.T)] * (a != b)
                continue
            left, sizes, right = np.linalg.svd(coupling, full_matrices=False)
            rank = np.count_nonzero(sizes > self.negligible)
            for one, other, factor in (a, b, left * sizes**0.5), (b, a, right.T * sizes**0.5):
                factors[one].append((other, factor[:, :rank]))
                dropped[one] += factor[:, rank:] @ factor[:, rank:].T  # so that K stays positive

        before = sum(filled(sum(own.shape[1] for _, own in each)) for each in factors.values())
        rights = []
        further: dict[
            tuple[int, int], Indices
        ] = {}  # the rows that hold a block's factor for another
        row = 0
        for block, own in factors.items():
            edges = row + starts_of([factor.shape[1] for _, factor in own])
            further |= {
                (block, other): np.arange(*edges[n : n + 2]) for n, (other, _) in enumerate(own)
            }
            rights.append((before + self._own(block), np.hstack([factor for _, factor in own]).T))
            row = filled(edges[-1])
        rest = []
        for block in sorted(dense):
            terms = [
                (before + self._own(b), own + dropped[b] if b == block else own)
                for b, own in dense[block]
            ]
            terms += [(further[b, block], own) for b, own in factors[block]]
            columns, values = zip(*terms, strict=True)
            rest.append((np.concatenate(columns), np.hstack(values)))
        return Tiles.of(rights, float), Tiles.of(rest, float)

    @property
    def entries(self) -> int:
        """The multiply-adds in a product with K."""
        return sum(len(own.values) for own in self._tiles[np.float64])

    def product(self, kept: Array, scales: Array) -> Product:
        """y ← kept · y + scales · K x, in the precision of these two."""
        kind = kept.dtype.type
        if kind not in self._tiles:
            right, rest = (
                own._replace(values=own.values.astype(kind)) for own in self._tiles[np.float64]
            )
            self._tiles[kind] = right, rest
        right, rest = self._tiles[kind]
        return Product(
            right=right,
            rest=rest,
            zeros=np.zeros(right.rows, kind),
            ones=np.ones(right.rows, kind),
            kept=kept,
            scales=scales,
            floor=kind(FLOORS[kind]),
        )

    def stiffness_times(self, rows: Sparse) -> Sparse:
        """rows · K, in single precision."""
        return sparse.csr_array(self._times(rows.T.astype(np.float32).toarray())).T.tocsr()

    def _times(self, columns: Array) -> Array:
        from holod_jl.linalg.kernels.tiles import multiply

        product = self.product(np.zeros(self.size, np.float32), np.ones(self.size, np.float32))
        count = columns.shape[1]
        lanes = whole_lanes(count, np.float32)
        x = aligned((product.right.rows + self.size, lanes), 0.0, np.float32)
        y = aligned((self.size, lanes), 0.0, np.float32)
        x[product.right.rows :, :count] = columns
        multiply(product, x.ravel(), y.ravel(), lanes)
        return y[:, :count]

    @cached_property
    def eigenvalue(self) -> float:
        """Just above the largest of K, and at least one."""
        operator = LinearOperator(
            (self.size,) * 2, lambda x: self._times(x.reshape(-1, 1)), dtype=float
        )
        start = np.random.default_rng(0).normal(size=self.size)
        with one_blas_thread():
            (largest,) = eigsh(
                operator, 1, which="LA", v0=start, tol=_EIGENVALUE_ERROR, return_eigenvectors=False
            )
        return max(float(largest), 1.0) * (1 + _EIGENVALUE_ERROR)

    def stable_step(self, eigenvalue: float) -> float:
        """Leapfrog's, if this is the largest."""
        return float(2 * COURANT / (self.rate * eigenvalue**0.5))

    def to_unknowns(self, x: Array) -> Array:
        """`change` times a contiguous array, in its own memory. Further rows stay as they are."""
        rows = starts_of(self.matrices.sizes)
        flat = x.reshape(len(x), -1)
        for block, vectors in sorted(self._vectors.items()):
            own = flat[self._starts[block] :][: len(vectors)]
            flat[rows[block] : rows[block + 1]] = vectors.astype(x.dtype) @ own
        further = len(x) - self.size
        flat[rows[-1] :][:further] = flat[self.size :]
        return x[: rows[-1] + further]


def whole_lanes(count: int, kind: Any) -> int:
    """A number of columns, rounded up to whole cache lines."""
    return count + -count % (64 // np.dtype(kind).itemsize)


def _diagonalised(mass: Array, damping: Array) -> tuple[Array, Array]:
    rates, vectors, _ = linalg.lapack.dsygv(damping, mass)
    return np.maximum(rates, 0), vectors

"""Coordinates in which the lumped M of some `BlockMatrices` is the identity, and their C diagonal.

Each block's coordinates fill whole tiles, so some of them stand for nothing and stay zero.
"""

from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, eigsh

from holod_jl.linalg.block_matrices import BlockMatrices
from holod_jl.linalg.block_tiles import Factors, tiled
from holod_jl.linalg.fronts import starts_of
from holod_jl.linalg.tiles import Product, filled
from holod_jl.support.memory import aligned
from holod_jl.support.parallel import one_blas_thread
from holod_jl.support.types import Array, Sparse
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
        starts = starts_of(filled(matrices.sizes))
        self.size = int(starts[-1])
        self.damping = np.zeros(self.size)
        self._own = {a: starts[a] + np.arange(matrices.sizes[a]) for a in sorted(matrices.lumped)}
        self._vectors = {}
        with one_blas_thread():
            for block, own in self._own.items():
                mass, damping = matrices.lumped[block]
                rates, self._vectors[block], _ = linalg.lapack.dsygv(damping, mass)
                self.damping[own] = np.maximum(rates, 0)
            stiffness = {
                (a, b): self._vectors[a].T @ own[2] @ self._vectors[b] / rate**2
                for (a, b), own in matrices.couplings.items()
            }
            self._factors: dict[Any, Factors] = {
                np.float64: tiled(stiffness, matrices.counts, self._own, negligible)
            }
        used = np.concatenate([*self._own.values()])
        by_block = sparse.csr_array(sparse.block_diag(list(self._vectors.values())))
        entries = by_block.data, used[by_block.indices], by_block.indptr
        self.change = sparse.csr_array(entries, (len(used), self.size))

    @property
    def entries(self) -> int:
        """The multiply-adds in a product with K."""
        return sum(len(own.values) for own in self._factors[np.float64])

    def product(self, kept: Array, scales: Array) -> Product:
        """y ← kept · y + scales · K x, in the precision of these two."""
        kind = kept.dtype.type
        if kind not in self._factors:
            self._factors[kind] = Factors(*(own.astype(kind) for own in self._factors[np.float64]))
        right, rest = self._factors[kind]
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
        product = self._times(rows.T.astype(np.float32).toarray("C"))
        places = np.divmod(np.flatnonzero(product != 0), product.shape[1])
        return sparse.csr_array((product[places], places[::-1]), rows.shape)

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
        for block, vectors in self._vectors.items():
            own = flat[self._own[block][0] :][: len(vectors)]
            flat[rows[block] : rows[block + 1]] = vectors.astype(x.dtype) @ own
        further = len(x) - self.size
        flat[rows[-1] :][:further] = flat[self.size :]
        return x[: rows[-1] + further]


def whole_lanes(count: int, kind: Any) -> int:
    """A number of columns, rounded up to whole cache lines."""
    return count + -count % (64 // np.dtype(kind).itemsize)

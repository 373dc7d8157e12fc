"""Coordinates in which the lumped M of some `BlockMatrices` is the identity, and their C diagonal.

Each block's coordinates fill whole tiles, so some of them stand for nothing and stay zero.
"""

from collections.abc import Iterable
from functools import cached_property
from typing import Any

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import LinearOperator, eigsh

from holod_jl.linalg.block_matrices import BlockMatrices
from holod_jl.linalg.block_tiles import Factors, Summand, tiled
from holod_jl.linalg.fronts import starts_of
from holod_jl.linalg.tiles import Product, filled
from holod_jl.support.memory import aligned
from holod_jl.support.parallel import one_blas_thread
from holod_jl.support.poles import POLYNOMIAL
from holod_jl.support.types import Array, Sparse
from holod_jl.timestepping.leapfrog import FLOORS
from holod_jl.timestepping.relaxation import COURANT, longest_step

_EIGENVALUE_ERROR = 0.01
# Of C, between the modes that it leaves undamped. Rounding would otherwise choose them, and with
# them the small entries that the sources' borders drop.
_APART = 1e-10
# Of what is negligible in K. A solid's memories are many and weak, and all err in one direction.
_IN_MEMORIES = 0.02


class BlockModes:
    """K is in units of `rate`², and a coupling's singular values below `negligible` are dropped.

    Attributes:
        size: the number of coordinates.
        change: from them to the blocks' unknowns.
        damping: the diagonal of C.
        poles: those of the memory terms but `ONE`, whose matrix joins K. Their rates, their
            matrices and their memories are in units of `rate` too.
        remembered: the rows that those memories take, which come before the coordinates.
        memory_rows: indexed [pole, coordinate], and −1 where no memory is needed.
    """

    def __init__(self, matrices: BlockMatrices, rate: float, negligible: float) -> None:
        self.matrices = matrices
        self.rate = rate
        self.negligible = negligible
        self.poles = [pole._replace(rate=pole.rate / rate) for pole in matrices.poles[1:]]
        self._units = [rate ** (2 + pole.power) for pole in (*POLYNOMIAL, *matrices.poles)]
        starts = starts_of(filled(matrices.sizes))
        self.size = int(starts[-1])
        self.damping = np.zeros(self.size)
        self._own = {a: starts[a] + np.arange(matrices.sizes[a]) for a in sorted(matrices.lumped)}
        self._vectors = {}
        with one_blas_thread():
            for block, own in self._own.items():
                mass, damping = matrices.lumped[block]
                if damping.any():
                    damping = damping + _APART * abs(damping).max() * np.diag(range(len(own)))
                rates, self._vectors[block], _ = linalg.lapack.dsygv(damping, mass)
                self.damping[own] = rates
            summands = self._summands()
            self._factors: dict[Any, Factors] = {np.float64: tiled(summands, matrices.counts)}
        lengths = matrices.sizes.repeat(matrices.sizes)
        values = np.concatenate([*self._vectors.values()], axis=None)
        columns = np.concatenate([own for own in self._own.values() for _ in range(len(own))])
        self.change = sparse.csr_array(
            (values, columns, starts_of(lengths)), (len(lengths), self.size)
        )

    def in_units(self, matrices: Iterable[Any]) -> list[Any]:
        """From M, C, K and the memory terms in the user's units, to those of the `poles`."""
        scaled = [own / unit for own, unit in zip(matrices, self._units, strict=False)]
        mass, damping, stiffness, *memory = scaled
        return [mass, damping, sum(memory[:1], stiffness), *memory[1:]]

    def _summands(self) -> list[Summand]:
        """K and the memory terms. This also lays the memories out."""
        couplings: list[dict[tuple[int, int], Array]] = [{} for _ in range(1 + len(self.poles))]
        for (a, b), given in self.matrices.couplings.items():
            left = self._vectors[a].T
            right = self._vectors[b]
            for k, own in enumerate(self.in_units(given)[2:]):
                if not k or own.any():
                    couplings[k][a, b] = left @ own @ right
        blocks = [{block for pair in own for block in pair} for own in couplings[1:]]
        needed = np.zeros((len(self.poles), self.size), bool)
        for k in reversed(range(len(self.poles))):
            for block in blocks[k]:
                needed[k + 1 - self.poles[k].power : k + 1, self._own[block]] = True
        self.remembered = int(needed.sum())
        self.memory_rows = needed * np.cumsum(needed.T).reshape(needed.T.shape).T - 1
        rows = [self.remembered + np.arange(self.size), *self.memory_rows]
        return [
            Summand(
                couplings=own,
                unknowns={block: places[mine] for block, mine in self._own.items()},
                negligible=self.negligible * (_IN_MEMORIES if k else 1),
            )
            for k, (own, places) in enumerate(zip(couplings, rows, strict=True))
        ]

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

    def times(self, rows: Sparse, pole: int | None = None) -> Sparse:
        """rows · K, or times the matrix of one of the `poles`, in single precision."""
        if not rows.nnz or (pole is not None and self.memory_rows[pole, rows.indices].max() < 0):
            return sparse.csr_array(rows.shape)
        product = self._times(rows.T.astype(np.float32).toarray("C"), pole)
        places = np.divmod(np.flatnonzero(product != 0), product.shape[1])
        return sparse.csr_array((product[places], places[::-1]), rows.shape)

    def _times(self, columns: Array, pole: int | None = None) -> Array:
        from holod_jl.linalg.kernels.tiles import multiply

        product = self.product(np.zeros(self.size, np.float32), np.ones(self.size, np.float32))
        count = columns.shape[1]
        lanes = whole_lanes(count, np.float32)
        x = aligned((product.right.rows + self.remembered + self.size, lanes), 0.0, np.float32)
        y = aligned((self.size, lanes), 0.0, np.float32)
        if pole is None:
            x[-self.size :, :count] = columns
        else:
            rows = self.memory_rows[pole]
            x[product.right.rows + rows[rows >= 0], :count] = columns[rows >= 0]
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
        return min(float(2 * COURANT / eigenvalue**0.5), longest_step(self.poles)) / self.rate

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

"""A system with a `local_factor`, and a few more unknowns for each column."""

from collections.abc import Sequence
from typing import NamedTuple, cast

import numpy as np
from scipy import sparse

from holod_jl.linalg.cholesky import Cholesky, IndefiniteError
from holod_jl.linalg.systems import MARGIN, System, Weights, mixed, weighted
from holod_jl.support.memory import aligned
from holod_jl.support.types import Array, Indices, Solve, Sparse


class _Sides(NamedTuple):
    """Each column's B, for the entries at `places` of all columns' flat array."""

    places: Indices
    matrix: Sparse
    transpose: Sparse

    def times(self, x: Array, q: int) -> Array:
        return (self.matrix @ x.reshape(-1)[self.places]).reshape(-1, q, 1)

    def add_transposed(self, y: Array, x: Array) -> None:
        x.reshape(-1)[self.places] += self.transpose @ y.ravel()


class LocallyBorderedSystem(System):
    """Column i of every argument has the matrices [[base, B_iᵀ], [B_i, D_i]].

    With base = L Lᵀ, the rows B L⁻ᵀ of the factor are sparse too, so a border costs little.
    `bordered` describes the arguments.
    """

    nearly_dependent = True

    def __init__(self, base: System, sides: Sequence[Sparse], corners: Array) -> None:
        self.base, self._sides, self._corners = base, sides, corners
        self.count, self._q = corners.shape[1:3]
        self.size, self.damped = base.size + self._q, base.damped
        self.poles = base.poles
        self._weighted: dict[Weights, tuple[_Sides, Array]] = {}

    @property
    def shared(self) -> System:
        return self.base

    def columns(self, span: Indices) -> "LocallyBorderedSystem":
        rows = np.ravel(self._q * span[:, None] + range(self._q))
        return type(self)(self.base, [b[rows] for b in self._sides], self._corners[:, span])

    def _side(self, weights: Weights) -> Sparse:
        return sum(w * b for w, b in weighted(weights, self._sides))

    def _spread(self, side: Array | Sparse) -> _Sides:
        entries = sparse.coo_array(side)
        flat = self.count * entries.col.astype(int) + entries.row // self._q
        places, columns = np.unique(flat, return_inverse=True)
        shape = side.shape[0], len(places)
        matrix = sparse.csr_array((entries.data, (entries.row, columns)), shape=shape)
        return _Sides(places, matrix, matrix.T)

    def apply(self, weights: Weights, x: Array) -> Array:
        product = aligned(x.shape, 0.0)
        self.add_product(weights, x, product)
        return product

    def add_product(self, weights: Weights, x: Array, out: Array) -> None:
        if weights not in self._weighted:
            corners = mixed(weights, self._corners)
            self._weighted[weights] = self._spread(self._side(weights)), corners
        (sides, corners), n = self._weighted[weights], self.base.size
        own = x[n:].T[..., None]
        self.base.add_product(weights, x[:n], out[:n])
        sides.add_transposed(own, out)
        out[n:] += (sides.times(x, self._q) + corners @ own)[..., 0].T

    def matrix(self, weights: Weights) -> Sparse:
        raise TypeError("each column has a matrix of its own")

    def check_steppable(self) -> None:
        self.base.check_steppable()  # `_factor` checks the borders with the margin

    def _factor(self, weights: Weights) -> Solve:
        factor = cast(Cholesky, self.base.factor(weights))
        n = self.base.size
        q = self._q
        rows = self._side(weights).T.toarray("C")
        factor.substitute(rows[None], back=False)
        sides, corners = self._spread(rows.T), mixed(weights, self._corners)
        gram = (sides.matrix @ sides.transpose).toarray().reshape(self.count, q, self.count, q)
        schur = corners - gram.diagonal(axis1=0, axis2=2).T
        try:
            np.linalg.cholesky(schur - MARGIN * corners * np.eye(q))
        except np.linalg.LinAlgError as error:
            raise IndefiniteError("a source's functions depend on the space's") from error
        root = np.linalg.inv(np.linalg.cholesky(schur))

        def solve(rhs: Array) -> Array:
            """Overwrites an argument in C order."""
            x = rhs if rhs.flags.c_contiguous else aligned(rhs.shape, rhs)
            factor.substitute(x[None, :n], back=False)
            own = root.mT @ (root @ (x[n:].T[..., None] - sides.times(x, q)))
            sides.add_transposed(-own, x)
            factor.substitute(x[None, :n], back=True)
            x[n:] = own[..., 0].T
            return x

        return solve

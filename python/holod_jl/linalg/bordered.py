"""A system with a few more unknowns, which may differ from one right-hand side to the next."""

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from holod_jl.linalg.cholesky import IndefiniteError
from holod_jl.linalg.local_borders import LocallyBorderedSystem
from holod_jl.linalg.systems import MARGIN, System, Weights, weighted
from holod_jl.support.types import Array, Indices, Solve, Sparse


def bordered(base: System, sides: Sequence[Sparse], corners: Array, *, apart: bool) -> System:
    """The system whose column i has the matrices [[base, B_iᵀ], [B_i, D_i]].

    Unless the columns are kept `apart`, there is one border, which serves them all.

    Args:
        sides: the B_i of each of the base's matrices, one below the other.
        corners: the D_i, indexed [matrix, i, row, column].
    """
    if apart and base.local_factor:
        return LocallyBorderedSystem(base, sides, corners)
    mass, damping, *others = (
        np.concatenate([side.toarray().reshape(*corner.shape[:2], -1), corner], axis=2)
        for side, corner in zip(sides, corners, strict=True)
    )
    return BorderedSystem(base, (mass, damping if base.damped else None, *others))


class BorderedSystem(System):
    """Each matrix is [[base, Bᵀ], [B, D]].

    `borders` holds the last rows [B, D] of each, with the shape (count, q, base.size + q), or None
    for zero. If count is above one, column i of every argument belongs to border i.
    """

    nearly_dependent = True

    def __init__(self, base: System, borders: Sequence[Any]) -> None:
        self.poles = base.poles
        self.base, self.borders = base, borders
        self.count, _, self.size = borders[0].shape
        self.damped, self.operations = base.damped, base.operations
        self.long_products = base.long_products

    @property
    def shared(self) -> System:
        return self.base

    def in_modes(self, modal: System, change: Solve) -> System:
        return self.mapped(modal, change)

    def columns(self, span: Indices) -> "BorderedSystem":
        return self.mapped(self.base, lambda border: border[span])

    def mapped(self, base: System, change: Solve) -> "BorderedSystem":
        """Another base, with `change` of each border."""
        return BorderedSystem(base, [None if own is None else change(own) for own in self.borders])

    def _border(self, weights: Weights) -> Array:
        terms = [a if w == 1 else w * a for w, a in weighted(weights, self.borders)]
        return sum(terms[1:], terms[0]) if terms else np.zeros(self.borders[0].shape)

    def _rows(self, x: Array) -> Array:
        """A vector or columns as [border, column, unknown]."""
        return x.T.reshape(self.count, -1, len(x))

    def apply(self, weights: Weights, x: Array) -> Array:
        border, n, rows = self._border(weights), self.base.size, self._rows(x)
        product = np.empty(rows.shape)
        np.matmul(rows[..., n:], border[..., :n], out=product[..., :n])
        product[..., :n] += self._rows(self.base.apply(weights, x[:n]))
        product[..., n:] = rows @ border.mT
        return product.reshape(x.T.shape).T

    def matrix(self, weights: Weights) -> Array | Sparse:
        (border,), base = self._border(weights), self.base.matrix(weights)
        side, corner = np.split(border, [self.base.size], axis=1)
        layout = [[base, side.T], [side, corner]]
        return np.block(layout) if isinstance(base, np.ndarray) else sparse.bmat(layout, "csr")

    def diagonal(self, weights: Weights) -> Array:
        corner = self._border(weights)[0, :, self.base.size :]
        return np.append(self.base.diagonal(weights), corner.diagonal())

    def _factor(self, weights: Weights) -> Solve:
        border, n, solve_base = self._border(weights), self.base.size, self.base.factor(weights)
        side = border[..., :n]
        response = np.ascontiguousarray(solve_base(side.reshape(-1, n).T).T).reshape(side.shape)
        try:
            root = np.linalg.inv(np.linalg.cholesky(border[..., n:] - side @ response.mT))
        except np.linalg.LinAlgError as error:
            raise IndefiniteError("a source's functions depend on the space's") from error

        def solve(rhs: Array) -> Array:
            rows = self._rows(rhs)
            x = np.empty(rows.shape)
            x[..., n:] = (rows[..., n:] - rows[..., :n] @ response.mT) @ root.mT @ root
            np.matmul(-x[..., n:], response, out=x[..., :n])
            x[..., :n] += self._rows(solve_base(rhs[:n]))
            return x.reshape(rhs.T.shape).T

        return solve

    @cached_property
    def lowered(self) -> System:
        factors = 1 - MARGIN * np.eye(self.size - self.base.size, self.size, k=self.base.size)
        return self.mapped(self.base.lowered, lambda border: factors * border)

"""The matrices M, C and K of a space, behind the three operations that solvers need."""

from abc import ABC, abstractmethod
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from holod_jl.linalg.blocks import BlockSparse
from holod_jl.linalg.skyline import SkylineCholesky
from holod_jl.support.parallel import one_blas_thread
from holod_jl.support.types import Array, Solve, Sparse

_LONG_PRODUCT = 10**6  # matrix entries
_MARGIN = 5e-13  # of the diagonal; steps were seen to blow up with eigenvalues up to 2e-14


class Weights(NamedTuple):
    """Stands for the matrix  mass · M + damping · C + stiffness · K."""

    mass: float
    damping: float
    stiffness: float


MASS, DAMPING, STIFFNESS = Weights(1, 0, 0), Weights(0, 1, 0), Weights(0, 0, 1)


class System(ABC):
    """Symmetric M > 0, C ≥ 0 and K ≥ 0."""

    size: int
    damped: bool
    solve_seconds = 0.0  # roughly, for one solve and a product with each matrix
    long_products = nearly_dependent = _definite = False
    _last_factor: tuple[Weights, Solve] | None = None

    @abstractmethod
    def apply(self, weights: Weights, x: Array) -> Array:
        """The weighted sum times a vector or a matrix of columns."""

    @abstractmethod
    def matrix(self, weights: Weights) -> Array | Sparse:
        """The weighted sum itself."""

    @abstractmethod
    def _factor(self, weights: Weights) -> Solve: ...

    def factor(self, weights: Weights) -> Solve:
        """A solver for the weighted sum; the latest is kept for the next solve."""
        last = self._last_factor
        if last is None or last[0] != weights:
            last = self._last_factor = None  # free its memory first
            last = self._last_factor = weights, self._factor(weights)
        return last[1]

    def dense(self, weights: Weights) -> Array:
        matrix = self.matrix(weights)
        return matrix if isinstance(matrix, np.ndarray) else matrix.toarray()

    def diagonal(self, weights: Weights) -> Array:
        return self.matrix(weights).diagonal()

    def vector_threads(self) -> AbstractContextManager[None]:
        """For work on a few vectors at a time.

        BLAS's threads gain nothing on short products, and on a busy machine they stall each other.
        """
        return nullcontext() if self.long_products else one_blas_thread()

    def check_definite(self) -> None:
        """Raise LinAlgError if rounding has left M or K indefinite."""
        if self.nearly_dependent and not self._definite:
            self._factor(MASS)
            # A trace of M lifts the constants, which have no energy if no face is Dirichlet.
            lift = 1e-12 * np.median(self.diagonal(STIFFNESS) / self.diagonal(MASS))
            self._factor(Weights(lift, 0, 1))
            self._definite = True

    def check_steppable(self) -> None:
        """The same with a margin, without which rounding grows from step to step."""
        self._lowered.check_definite()

    @cached_property
    def _lowered(self) -> "System":
        """With the ridge lowered by the margin."""
        return self


def weighted(weights: Weights, matrices: tuple[Sparse, ...]) -> list[tuple[float, Sparse]]:
    """The non-vanishing terms of a weighted sum of (M, C, K)."""
    return [(w, a) for w, a in zip(weights, matrices, strict=True) if w and a is not None]


def apply_terms(terms: list[tuple[float, Sparse]], x: Array) -> Array:
    products = [a @ x if w == 1 else w * (a @ x) for w, a in terms]
    return sum(products[1:], products[0]) if products else np.zeros(x.shape)


class ModalSystem(System):
    """Coordinates in which M and K are diagonal; C is a dense matrix, or absent."""

    def __init__(self, mass: Array, stiffness: Array, damping: Array | None = None) -> None:
        self.mass, self.stiffness, self.damping = mass, stiffness, damping
        self.size, self.damped = len(mass), damping is not None
        self._diagonals: dict[Weights, Array] = {}

    def _diagonal(self, weights: Weights) -> Array:
        if weights not in self._diagonals:
            self._diagonals[weights] = weights.mass * self.mass + weights.stiffness * self.stiffness
        return self._diagonals[weights]

    def apply(self, weights: Weights, x: Array) -> Array:
        product = (self._diagonal(weights) * x.T).T
        if weights.damping and self.damping is not None:
            product += weights.damping * (self.damping @ x)
        return product

    def diagonal(self, weights: Weights) -> Array:
        return super().diagonal(weights) if weights.damping else self._diagonal(weights)

    def matrix(self, weights: Weights) -> Array | Sparse:
        if self.damping is None:
            return sparse.diags_array(self._diagonal(weights), format="csr")
        return np.diag(self._diagonal(weights)) + weights.damping * self.damping

    def _factor(self, weights: Weights) -> Solve:
        if self.damping is None or not weights.damping:
            diagonal = self._diagonal(weights)
            return lambda rhs: (rhs.T / diagonal).T
        factor = linalg.cho_factor(self.matrix(weights))
        return lambda rhs: linalg.cho_solve(factor, rhs, check_finite=False)


class BlockSystem(System):
    """Block sparse Galerkin matrices."""

    nearly_dependent = True

    def __init__(self, mass: BlockSparse, damping: BlockSparse | None, stiffness: BlockSparse):
        self._matrices = mass, damping, stiffness
        self.size, self.damped = mass.size, damping is not None
        self.solve_seconds = 5e-5 + 1.2e-9 * mass.data.size
        self.long_products = mass.data.size > _LONG_PRODUCT * len(mass.runs)

    def apply(self, weights: Weights, x: Array) -> Array:
        return apply_terms(weighted(weights, self._matrices), x)

    def matrix(self, weights: Weights) -> Array | Sparse:
        terms = weighted(weights, self._matrices)
        if terms and 4 * self._matrices[0].data.size > self.size**2:  # over half full
            return sum(w * a.toarray() for w, a in terms)
        return sum((w * a.tocsr() for w, a in terms), sparse.csr_array((self.size, self.size)))

    def diagonal(self, weights: Weights) -> Array:
        terms = weighted(weights, self._matrices)
        return sum((w * a.diagonal() for w, a in terms), np.zeros(self.size))

    def _factor(self, weights: Weights) -> Solve:
        return SkylineCholesky(weighted(weights, self._matrices))

    @cached_property
    def _lowered(self) -> System:
        def lower(a: BlockSparse) -> BlockSparse:
            return (
                a
                if a.shift is None
                else a.plus_diagonal(a.shift - _MARGIN * a.diagonal() * (a.shift > 0))
            )

        mass, damping, stiffness = self._matrices
        return BlockSystem(lower(mass), damping, lower(stiffness))


class BorderedSystem(System):
    """A system with a few more unknowns: each matrix is [[base, B], [Bᵀ, D]].

    `borders` holds the last columns [B; D] of (M, C, K).
    """

    nearly_dependent = True

    def __init__(self, base: System, borders: tuple[Array, Array | None, Array]) -> None:
        self.base, self.borders = base, borders
        self.size, self.damped = len(borders[0]), base.damped
        self.solve_seconds, self.long_products = base.solve_seconds, base.long_products

    def _border(self, weights: Weights) -> tuple[Array, Array]:
        zero = np.zeros(self.borders[0].shape)
        border = sum((w * a for w, a in weighted(weights, self.borders)), zero)
        return border[: self.base.size], border[self.base.size :]

    def apply(self, weights: Weights, x: Array) -> Array:
        side, corner = self._border(weights)
        old, new = x[: self.base.size], x[self.base.size :]
        return np.concatenate(
            [self.base.apply(weights, old) + side @ new, side.T @ old + corner @ new]
        )

    def matrix(self, weights: Weights) -> Array | Sparse:
        side, corner = self._border(weights)
        base = self.base.matrix(weights)
        layout = [[base, side], [side.T, corner]]
        return np.block(layout) if isinstance(base, np.ndarray) else sparse.bmat(layout, "csr")

    def diagonal(self, weights: Weights) -> Array:
        return np.append(self.base.diagonal(weights), self._border(weights)[1].diagonal())

    def _factor(self, weights: Weights) -> Solve:
        side, corner = self._border(weights)
        solve_base = self.base.factor(weights)
        response = solve_base(side)
        complement = linalg.cho_factor(corner - side.T @ response)

        def solve(rhs: Array) -> Array:
            old, new = rhs[: self.base.size], rhs[self.base.size :]
            new = linalg.cho_solve(complement, new - response.T @ old)
            return np.concatenate([solve_base(old) - response @ new, new])

        return solve

    @cached_property
    def _lowered(self) -> System:
        mass, damping, stiffness = self.borders
        factors = 1 - _MARGIN * np.eye(self.size, mass.shape[1], k=-self.base.size)
        return BorderedSystem(self.base._lowered, (factors * mass, damping, factors * stiffness))

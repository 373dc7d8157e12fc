"""The matrices of a space, behind the three operations that solvers need."""

import math
from abc import ABC, abstractmethod
from collections.abc import Iterator, Sequence
from contextlib import AbstractContextManager, nullcontext
from functools import cached_property, partial
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import linalg, sparse
from scipy.sparse.linalg import splu

from holod_jl.linalg.blocks import BlockSparse, to_dense
from holod_jl.linalg.cholesky import Block, Cholesky, IndefiniteError
from holod_jl.linalg.dissection import Dissection
from holod_jl.support.parallel import one_blas_thread
from holod_jl.support.poles import POLYNOMIAL, Pole
from holod_jl.support.types import Array, Indices, Solve, Sparse

_LANES = 8
_LONG_PRODUCT = 10**6  # matrix entries
_CACHED_VALUES = 2**16  # in a chunk, where a step is only a few passes over it
_LIFT = 1e-11  # of the largest ω², whose rounding the constants feel
MARGIN = 5e-13  # of the diagonal; steps were seen to blow up with eigenvalues up to 2e-14


class Weights(NamedTuple):
    """Stands for the matrix  mass · M + damping · C + stiffness · K.

    Attributes:
        mass, damping, stiffness: the three factors.

    >>> hl.FineSpace(hl.Medium(hl.Grid(2), 1.0)).system(0).matrix(hl.Weights(3, 0, 1)).toarray()
    array([[5.]])
    """

    mass: float
    damping: float
    stiffness: float


class MemoryWeights(Weights):
    """Those three, followed by the factors of some memory terms. Missing ones are zero."""

    __repr__ = tuple.__repr__

    def __new__(cls, *factors: Any) -> Self:
        return tuple.__new__(cls, factors)


MASS, DAMPING, STIFFNESS = Weights(1, 0, 0), Weights(0, 1, 0), Weights(0, 0, 1)
FIRST_MEMORY = 3  # the number of the first memory term, after those of M, C and K


def only(number: int, factor: float = 1.0) -> Weights:
    """The weights of one matrix."""
    factors = [factor * (n == number) for n in range(max(number + 1, FIRST_MEMORY))]
    return (Weights if number < FIRST_MEMORY else MemoryWeights)(*factors)


def at_shift(poles: Sequence[Pole], s: Any, factor: float = 1.0) -> Weights:
    """The weights of  s² M + s C + K + Σ G_k / (s + rate_k)^power_k,  times a factor."""
    factors = [factor * pole.at(s) for pole in (*POLYNOMIAL, *poles)]
    return (MemoryWeights if poles else Weights)(*factors)


class System(ABC):
    """Symmetric matrices M > 0, C ≥ 0 and K ≥ 0, as `Space.system` gives them.

    A subclass sets `size` and `damped`, and implements `matrix`. It may override `apply`, `factor`
    and `diagonal` with something faster.

    Matched layers and a constant Q add a symmetric matrix G for each of the `poles`. The wave's
    operator is then  s² M + s C + K + Σ G / (s + rate)^power,  and C need not be positive.

    Attributes:
        size: the number of unknowns.
        damped: whether C is not zero.
        operations: the multiply-adds, roughly, in one solve and a product with each matrix.

    >>> class Oscillator(hl.System):
    ...     size, damped = 1, False
    ...     def matrix(self, weights):
    ...         return np.array([[weights.mass + 3.0 * weights.stiffness]])
    >>> Oscillator().factor(hl.Weights(1, 0, 1))(np.array([2.0]))
    array([0.5])
    """

    size: int
    damped: bool
    poles: Sequence[Pole] = ()
    operations = 0
    long_products = False
    nearly_dependent = False
    decoupled = False  # whether M and K are diagonal
    local_factor = False  # whether L⁻¹ keeps a local load sparse, and solves are cheap
    _definite = False
    _last_factor: tuple[Weights, Solve] | None = None

    @abstractmethod
    def matrix(self, weights: Weights) -> Array | Sparse:
        """The weighted sum, dense or sparse."""

    def apply(self, weights: Weights, x: Array) -> Array:
        """The weighted sum times a vector or a matrix of columns."""
        return self.matrix(weights) @ x

    def add_product(self, weights: Weights, x: Array, out: Array) -> None:
        """Add that to `out`, which `apply` gave."""
        out += self.apply(weights, x)

    @cached_property
    def memory_rows(self) -> Indices | slice:
        """The unknowns on which any G acts, or more."""
        return slice(None)

    def memory_force(self, memories: Sequence[Array | None]) -> Array:
        """Σ G_k memories[k], where both are on those rows. None stands for zero."""
        given = [(FIRST_MEMORY + k, own) for k, own in enumerate(memories) if own is not None]
        force = self.apply(only(given[0][0]), given[0][1])
        for number, own in given[1:]:
            self.add_product(only(number), own, force)
        return force

    def _factor(self, weights: Weights) -> Solve:
        matrix = self.matrix(weights)
        if sparse.issparse(matrix):
            return splu(sparse.csc_array(matrix)).solve
        try:
            return partial(linalg.cho_solve, linalg.cho_factor(matrix))
        except np.linalg.LinAlgError as error:
            raise IndefiniteError(str(error)) from error

    def factor(self, weights: Weights) -> Solve:
        """A solver for the weighted sum; the latest is kept for the next solve."""
        last = self._last_factor
        if last is None or last[0] != weights:
            last = self._last_factor = None  # free its memory first
            last = self._last_factor = weights, self._factor(weights)
        return last[1]

    def columns(self, span: Indices) -> "System":
        """For these of the columns, if each has unknowns of its own."""
        return self

    @property
    def shared(self) -> "System":
        """What all columns have in common: this system, without any borders."""
        return self

    def in_modes(self, modal: "System", change: Solve) -> "System":
        """With `modal` in place of `shared`; `change` takes rows to its coordinates."""
        return modal

    @property
    def prefers_blas_threads(self) -> bool:
        """Whether BLAS shares one wide product out better than threads share out the columns."""
        return self.nearly_dependent

    def chunks(self, count: int, threads: int, values: int) -> list[Indices]:
        """Which of so many columns to step together, with about so many `values` in each chunk."""
        parts = min(count, threads * math.ceil(count * self.size / (values * threads)))
        return np.array_split(np.arange(count), parts)

    def _chunks_in_lanes(self, count: int, threads: int, values: int) -> list[Indices]:
        """Likewise, but the last column may be repeated, to fill the lanes of the kernels."""
        if count <= 2:
            return System.chunks(self, count, threads, values)
        columns = np.arange(count + -count % _LANES).clip(0, count - 1)
        double = len(columns) >= 2 * _LANES * threads and 2 * _LANES * self.size < values
        width = _LANES * (2 if double else 1)
        return np.split(columns, range(width, count, width))

    def norm(self, x: Array) -> float:
        """That of M, for a vector or for all columns together."""
        return math.sqrt(abs(np.vdot(x, self.apply(MASS, x))))

    def dense(self, weights: Weights) -> Array:
        return to_dense(self.matrix(weights))

    def diagonal(self, weights: Weights) -> Array:
        return self.matrix(weights).diagonal()

    def vector_threads(self) -> AbstractContextManager[None]:
        """For work on a few vectors at a time.

        BLAS's threads gain nothing on short products, and on a busy machine they stall each other.
        """
        return nullcontext() if self.long_products else one_blas_thread()

    def check_definite(self) -> None:
        """Raise IndefiniteError if rounding has left M or K indefinite."""
        if self.nearly_dependent and not self._definite:
            self._factor(MASS)
            # A trace of M lifts the constants, which have no energy if no face is Dirichlet.
            fastest = float(np.max(self.diagonal(STIFFNESS) / self.diagonal(MASS)))
            self._factor(Weights(_LIFT * fastest, 0, 1))
            self._definite = True

    def check_steppable(self) -> None:
        """The same with a margin, without which rounding grows from step to step."""
        self.lowered.check_definite()

    @cached_property
    def lowered(self) -> "System":
        """With the regularisation lowered by the margin."""
        return self


def weighted(weights: Weights, matrices: Sequence[Sparse]) -> list[tuple[float, Sparse]]:
    """The non-vanishing terms of a weighted sum of M, C, K and any memory terms."""
    return [(w, a) for w, a in zip(weights, matrices, strict=False) if w and a is not None]


def mixed(weights: Weights, arrays: Array) -> Array:
    """Likewise the sum, for an array whose first axis counts the matrices."""
    return np.tensordot(weights, arrays[: len(weights)], 1)


def apply_terms(terms: list[tuple[float, Sparse]], x: Array) -> Array:
    products = [a @ x if w == 1 else w * (a @ x) for w, a in terms]
    return sum(products[1:], products[0]) if products else np.zeros(x.shape)


class ModalSystem(System):
    """Coordinates in which M and K are diagonal, and C = U Uᵀ for U = `root`, or is absent."""

    decoupled = True

    def __init__(self, mass: Array, stiffness: Array, root: Array | None = None) -> None:
        self.mass, self.stiffness, self.root = mass, stiffness, root
        self.size, self.damped = len(mass), root is not None

    @property
    def prefers_blas_threads(self) -> bool:
        return self.damped

    def chunks(self, count: int, threads: int, values: int) -> list[Indices]:
        return super().chunks(count, threads, values if self.damped else _CACHED_VALUES)

    def _diagonal(self, weights: Weights) -> Array:
        return weights.mass * self.mass + weights.stiffness * self.stiffness

    def apply(self, weights: Weights, x: Array) -> Array:
        product = self._diagonal(weights) * x.T
        if weights.damping and self.root is not None:
            product += weights.damping * (x.T @ self.root) @ self.root.T
        return product.T

    def diagonal(self, weights: Weights) -> Array:
        return super().diagonal(weights) if weights.damping else self._diagonal(weights)

    def matrix(self, weights: Weights) -> Array | Sparse:
        if self.root is None:
            return sparse.diags_array(self._diagonal(weights), format="csr")
        return np.diag(self._diagonal(weights)) + weights.damping * self.root @ self.root.T

    def _factor(self, weights: Weights) -> Solve:
        diagonal = self._diagonal(weights)
        if self.root is None or not weights.damping:
            return lambda rhs: (rhs.T / diagonal).T
        scaled = self.root.T / diagonal  # Woodbury's formula
        small = np.eye(len(scaled)) / weights.damping + scaled @ self.root
        update = linalg.solve_triangular(linalg.cholesky(small, lower=True), scaled, lower=True)
        return lambda rhs: (rhs.T / diagonal - (rhs.T @ update.T) @ update).T


class GalerkinSystem(System):
    """Block sparse, sparse or dense matrices (M, C, K) of functions that may be nearly dependent.

    The diagonal entries of M and K count 1 + `regularisation` times, which may differ by function.
    A function that is zero gets typical entries, so that it stays out of the solution.
    """

    nearly_dependent = True

    def __init__(
        self,
        matrices: Sequence[Any],
        dissection: Dissection,
        regularisation: Array | float,
        poles: Sequence[Pole] = (),
    ) -> None:
        self.poles = poles
        self._matrices, self._dissection, self._amounts = matrices, dissection, regularisation
        self.size, self.damped, mass = dissection.size, matrices[1] is not None, matrices[0]
        self.operations = (mass if isinstance(mass, np.ndarray) else mass.data).size
        self.long_products = self.operations > _LONG_PRODUCT * len(getattr(mass, "spans", [mass]))
        diagonals = np.array([np.zeros(self.size) if a is None else a.diagonal() for a in matrices])
        vanishing = (diagonals[0] == 0) & np.any(regularisation)
        self._added = regularisation * abs(diagonals) + vanishing * diagonals.max(axis=1)[:, None]
        self._added[1] = self._added[FIRST_MEMORY:] = 0
        self._diagonals = diagonals + self._added

    def apply(self, weights: Weights, x: Array) -> Array:
        added = mixed(weights, self._added)
        return apply_terms(weighted(weights, self._matrices), x) + (added * x.T).T

    def matrix(self, weights: Weights) -> Array | Sparse:
        terms, added = weighted(weights, self._matrices), mixed(weights, self._added)
        if 4 * self.operations > self.size**2:  # over half full
            dense = (w * to_dense(a) for w, a in terms)
            return sum(dense, np.diag(added))
        return sum((w * a.tocsr() for w, a in terms), sparse.diags_array(added, format="csr"))

    def diagonal(self, weights: Weights) -> Array:
        return mixed(weights, self._diagonals)

    def _factor(self, weights: Weights) -> Solve:
        def terms() -> Iterator[Sparse | Block]:
            yield sparse.diags_array(mixed(weights, self._added))
            for w, a in weighted(weights, self._matrices):
                if isinstance(a, BlockSparse):
                    yield from ((i, j, w * values) for i, j, values in a.blocks())
                else:
                    yield w * a

        return Cholesky(self._dissection, assembled=terms(), stable=True)

    @cached_property
    def lowered(self) -> System:
        amounts = self._amounts - MARGIN * np.greater(self._amounts, 0)
        return GalerkinSystem(self._matrices, self._dissection, amounts, self.poles)

"""Modal coordinates of a system small enough for dense algebra."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from holod_jl.stepping.evolution import Evolution
from holod_jl.stepping.system import DAMPING, MASS, ModalSystem, System, Weights
from holod_jl.support.types import EPSILON, Array, Solve

_INDEFINITE = 1e-9  # how far rounding may push shift · mass out of [0, 1]
_NO_DAMPING = 1e-13  # a pivot of C this small, relative to its diagonal entry, is rounding


class Modes(NamedTuple):
    system: ModalSystem
    vectors: Array  # columns


def diagonalise(mass: Array, shifted: Array, shift: float, damping: Array | None) -> Modes:
    """The system in modes that are orthonormal in `shifted` = K + shift · M, and those modes.

    Rounding then spoils only the highest frequencies, which follow the load statically. With
    modes orthonormal in M it would spoil the lowest.
    """
    masses, modes = linalg.eigh(mass, shifted, driver="gvd", check_finite=False)
    if not np.all(abs(shift * masses - 0.5) <= 0.5 + _INDEFINITE):
        raise np.linalg.LinAlgError("rounding has left M or K indefinite")
    masses = np.maximum(masses, EPSILON * masses.max(initial=0))
    modal_damping = None if damping is None else modes.T @ damping @ modes
    return Modes(ModalSystem(masses, np.maximum(1 - shift * masses, 0), modal_damping), modes)


class _LowRankDamping(ModalSystem):
    """C = U Uᵀ, for damping that acts near the boundary only. Solves use Woodbury's formula."""

    def __init__(self, undamped: ModalSystem, root: Array) -> None:
        super().__init__(undamped.mass, undamped.stiffness)
        self.damped, self._root = True, root

    def apply(self, weights: Weights, x: Array) -> Array:
        product = super().apply(weights, x)
        if weights.damping:
            product += weights.damping * (self._root @ (self._root.T @ x))
        return product

    def matrix(self, weights: Weights) -> Array:
        return self.apply(weights, np.eye(self.size))

    def _factor(self, weights: Weights) -> Solve:
        diagonal = self._diagonal(weights)
        scaled = self._root.T / diagonal
        small = np.eye(len(scaled)) / weights.damping + scaled @ self._root
        update = linalg.solve_triangular(linalg.cholesky(small, lower=True), scaled, lower=True)
        return lambda rhs: (rhs.T / diagonal - (rhs.T @ update.T) @ update).T


def _all_modes(system: System, shift: float, damping: Array | None) -> Modes:
    return diagonalise(system.dense(MASS), system.dense(Weights(shift, 0, 1)), shift, damping)


def survey_modes(system: System, shift: float) -> Modes:
    """All modes of the undamped system, with the damping in the form that solves fastest."""
    modal, vectors = _all_modes(system, shift, None)
    if not system.damped:
        return Modes(modal, vectors)
    damping = system.dense(DAMPING)
    support = np.flatnonzero(damping.diagonal() > 0)
    sizes = np.sqrt(damping.diagonal()[support])
    scaled = damping[np.ix_(support, support)] / np.outer(sizes, sizes)
    factor, pivots, rank, _ = linalg.lapack.dpstrf(scaled, tol=_NO_DAMPING, lower=True)
    root = sizes[pivots - 1, None] * np.tril(factor[:, :rank])
    return Modes(_LowRankDamping(modal, vectors[support[pivots - 1]].T @ root), vectors)


def modal_seconds(size: int) -> float:
    """Roughly what finding all modes takes."""
    return 2e-10 * size**3


def modal_problem(problem: Evolution) -> tuple[Evolution, Array]:
    """The whole problem in modal coordinates, and the modes as columns."""
    system, weights = problem.system, Weights(problem.shifted.mass, 0, 1)
    modal, modes = _all_modes(
        system, weights.mass, system.dense(DAMPING) if system.damped else None
    )
    initial = system.apply(weights, problem.initial.T).T @ modes
    return replace(problem, system=modal, loads=modes.T @ problem.loads, initial=initial), modes

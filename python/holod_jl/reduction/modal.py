"""Modal coordinates of a system small enough for dense algebra."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from holod_jl.linalg.cholesky import IndefiniteError
from holod_jl.linalg.systems import DAMPING, MASS, ModalSystem, System, Weights
from holod_jl.support.types import EPSILON, Array
from holod_jl.timestepping.problem import InitialValueProblem

# How far rounding may push shift · mass out of [0, 1]. A high contrast takes it above one, where
# cutting it off changes ω² by only that share of the shift.
_BELOW_ZERO = 1e-9
_ABOVE_ONE = 1e-5
_NO_DAMPING = 1e-14  # a pivot of C this small, relative to its diagonal entry, is rounding
_LARGEST_SHIFT = 1e3  # σ t_end; rounding moves every ω² by ε σ²


class Modes(NamedTuple):
    system: ModalSystem
    vectors: Array  # columns


def diagonalise(mass: Array, shifted: Array, shift: float, damping: Array | None) -> Modes:
    """The system in modes that are orthonormal in `shifted` = K + shift · M, and those modes.

    Rounding then spoils only the highest frequencies, which follow the load statically. With
    modes orthonormal in M it would spoil the lowest.
    """
    try:
        masses, modes = linalg.eigh(mass, shifted, driver="gvd", check_finite=False)
    except np.linalg.LinAlgError as error:
        raise IndefiniteError(f"the modes were not found: {error}") from error
    if not np.all((shift * masses >= -_BELOW_ZERO) & (shift * masses <= 1 + _ABOVE_ONE)):
        raise IndefiniteError("rounding has left M or K indefinite")
    masses = np.maximum(masses, EPSILON * masses.max(initial=0))
    root = None if damping is None else modes.T @ _root(damping)
    return Modes(ModalSystem(masses, np.maximum(1 - shift * masses, 0), root), modes)


def _root(damping: Array) -> Array:
    """U with C = U Uᵀ and as few columns as possible."""
    support = np.flatnonzero(damping.diagonal() > 0)
    sizes = np.sqrt(damping.diagonal()[support])
    scaled = damping[np.ix_(support, support)] / np.outer(sizes, sizes)
    if not support.size:
        return np.zeros((len(damping), 0))
    factor, pivots, rank, _ = linalg.lapack.dpstrf(scaled, tol=_NO_DAMPING, lower=True)
    root = np.zeros((len(damping), rank))
    root[support[pivots - 1]] = sizes[pivots - 1, None] * np.tril(factor[:, :rank])
    return root


def all_modes(system: System, shift: float) -> Modes:
    """Every mode of a system, orthonormal in K + shift · M."""
    damping = system.dense(DAMPING) if system.damped else None
    return diagonalise(system.dense(MASS), system.dense(Weights(shift, 0, 1)), shift, damping)


def modal_problem(problem: InitialValueProblem) -> tuple[InitialValueProblem, Array]:
    """The whole problem in modal coordinates, and the modes as columns."""
    shift = problem.shift / (3 if problem.order == 2 else 1)  # a wave's own frequency
    shift = min(shift, _LARGEST_SHIFT / problem.t_end) ** problem.order
    system, modes = all_modes(problem.system, shift)
    initial = problem.apply(problem.initial.T, mass=shift, stiffness=1).T @ modes
    return replace(problem, system=system, loads=modes.T @ problem.loads, initial=initial), modes

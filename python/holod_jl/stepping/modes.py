"""Modal coordinates of a system small enough for dense algebra."""

from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from holod_jl.stepping.evolution import Evolution
from holod_jl.stepping.system import DAMPING, MASS, ModalSystem, System, Weights
from holod_jl.support.types import EPSILON, Array

_INDEFINITE = 1e-9  # how far rounding may push shift · mass out of [0, 1]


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


def all_modes(system: System, shift: float) -> Modes:
    damping = system.dense(DAMPING) if system.damped else None
    return diagonalise(system.dense(MASS), system.dense(Weights(shift, 0, 1)), shift, damping)


def modal_seconds(size: int) -> float:
    """Roughly what `all_modes` takes."""
    return 2e-10 * size**3


def modal_problem(problem: Evolution) -> tuple[Evolution, Array]:
    """The whole problem in modal coordinates, and the modes as columns."""
    system, weights = problem.system, Weights(problem.shifted.mass, 0, 1)
    modal, modes = all_modes(system, weights.mass)
    initial = system.apply(weights, problem.initial.T).T @ modes
    return replace(problem, system=modal, loads=modes.T @ problem.loads, initial=initial), modes

"""The solve with a stiffness matrix that is singular, because no face is Dirichlet."""

import numpy as np

from holod_jl.linalg.cholesky import IndefiniteError
from holod_jl.linalg.systems import STIFFNESS, System, Weights
from holod_jl.spaces.base import Space
from holod_jl.support.types import Array

_MOST_ITERATIONS = 200


def floating(space: Space) -> bool:
    """Whether no Dirichlet face pins the constants."""
    return "dirichlet" not in space.medium.boundary.values()


def solve_floating(
    space: Space, system: System, load: Array, weights: Array, total: float
) -> Array:
    """Minimise ½ cᵀKc − loadᵀc subject to weightsᵀc = total, where K may be singular.

    Conjugate gradients within the constraint, preconditioned by K + εM with ε below the first
    non-zero eigenvalue, so a handful of steps reach rounding.
    """
    medium = space.medium
    shift = 0.1 / (np.mean(medium.velocity**-2.0) * max(medium.grid.size) ** 2)
    solve = system.factor(Weights(float(shift), 0, 1))
    normal = solve(weights)
    normal = normal / (weights @ normal)
    solution = total * normal
    residual = load - system.apply(STIFFNESS, solution)
    direction, previous, first = np.zeros(len(load)), np.inf, 0.0
    for _ in range(_MOST_ITERATIONS):
        residual -= weights * (normal @ residual)
        step = solve(residual)
        step -= normal * (weights @ step)
        size = float(residual @ step)
        first = first or size
        if size <= 1e-28 * first:
            return solution
        direction, previous = step + size / previous * direction, size
        image = system.apply(STIFFNESS, direction)
        length = size / (direction @ image)
        solution, residual = solution + length * direction, residual - length * image
    raise IndefiniteError("conjugate gradients for the mean-free solution did not converge")

"""Symmetric solves in a space, and the guard against a nearly dependent basis."""

from collections.abc import Callable
from typing import TypeVar

import numpy as np

from holod_jl.fem.field import Field
from holod_jl.solvers.loading import column
from holod_jl.spaces.base import Space
from holod_jl.stepping.system import STIFFNESS, System, Weights
from holod_jl.support.types import Array, warn

T = TypeVar("T")

# A ridge δ on the enriched functions changes the solution by at most √δ times their small share.
_RIDGES = (1e-14, 1e-12, 1e-10, 1e-8, 1e-6)
_HARMLESS_RIDGE = 1e-10
_MOST_ITERATIONS = 200


def with_system(space: Space, work: Callable[[System], T]) -> T:
    """`work` on the space's matrices, with the smallest ridge that outweighs their rounding."""
    for ridge in _RIDGES:
        try:
            result = work(space._system(ridge))
        except np.linalg.LinAlgError:
            continue
        if ridge > _HARMLESS_RIDGE:
            warn(
                f"rounding limits the enriched part of this solution to about {ridge**0.5:.0e} of "
                "its size; lower the enrichment or the medium's contrast"
            )
        return result
    raise ArithmeticError(
        "the Galerkin matrices are not positive definite in double precision; "
        "lower the medium's contrast, the degree or the enrichment"
    )


def restrict(space: Space, load: Array) -> Array:
    return space._restrict(column(load))[:, 0]


def field(space: Space, coefficients: Callable[[], Array]) -> Field:
    return Field._deferred(space.medium, lambda: space._expand(coefficients()[:, None]))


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
    raise np.linalg.LinAlgError("the iteration did not converge")

"""What a space loses of the initial data."""

import math
from dataclasses import replace

import numpy as np

from holod_jl.accuracy.losses import fine_scale_solve
from holod_jl.linalg.systems import MASS, STIFFNESS, Weights
from holod_jl.loads.initial import InitialData
from holod_jl.reduction.krylov import KrylovBasis
from holod_jl.spaces.base import Space
from holod_jl.support.accuracy import TOLERATED, warn
from holod_jl.support.types import Array
from holod_jl.timestepping.problem import InitialValueProblem

_TOLERATED = 0.6 * TOLERATED  # the estimates below can be that much too low
_SPECTRAL_LINES = 32


def check_projection(
    space: Space, problem: InitialValueProblem, given: list[InitialData | None], first_time: float
) -> None:
    """Warn if the space loses much of the initial data in L²(m), at once or as they move."""
    if space.complete or not problem.initial.any():
        return
    fields = space.expand(problem.initial.T).T
    lost = [
        0 * u if data is None else data.nodal - u for data, u in zip(given, fields, strict=True)
    ]
    if problem.order == 1:
        share, when = _heat_loss(space, problem, lost[0], first_time), f" at t = {first_time:.3g}"
    else:
        share, when = _wave_loss(space, problem, lost), ""
    if share > _TOLERATED:
        names = " and ".join(data.name for data in given if data)
        warn(
            f"the space loses about {share:.0%} of the solution from {names}{when}, which varies "
            "within an element, or is not smooth where the medium is rough. Smooth it, use more "
            f"{space.resolution.remedy}, or use FineSpace"
        )


def _heat_loss(space: Space, problem: InitialValueProblem, lost: Array, time: float) -> float:
    """The share that is left of the loss at a time, as two implicit Euler steps estimate it."""
    kept = problem.initial[0]

    def share() -> float:
        square = lost @ space.fine.apply(MASS, lost)
        return math.sqrt(square / (square + kept @ problem.apply(kept, mass=1)))

    if time and share() > _TOLERATED:
        weights = Weights(1, 0, time / 2)
        solve = problem.system.factor(weights)
        for _ in range(2):
            lost = fine_scale_solve(space, weights, space.fine.apply(MASS, lost))
            kept = solve(problem.apply(kept, mass=1))
    return share()


def _wave_loss(space: Space, problem: InitialValueProblem, lost: list[Array]) -> float:
    """What is lost at once, and what is kept of waves too short to keep their phase.

    A few Krylov vectors give the spectrum of the data.
    """
    resolution, t_end = space.resolution, problem.t_end
    krylov = KrylovBasis(replace(problem, loads=problem.loads[:, :0]), problem.shift)
    krylov.grow(_SPECTRAL_LINES)
    small = krylov.project()[0]
    masses = small.system.diagonal(MASS)
    omega = np.sqrt(small.system.diagonal(STIFFNESS) / masses + t_end**-2)
    squares = masses * (small.initial[0] ** 2 + (small.initial[1] / omega) ** 2)
    astray = squares @ np.minimum(resolution.phase_error(omega, t_end) ** 2, 2)
    cutoff = max(math.pi * resolution.speed / max(resolution.spacing), 1 / t_end)
    missing = sum(x @ space.fine.apply(MASS, x) for x in (lost[0], lost[1] / cutoff))
    return math.sqrt((missing + astray) / (missing + squares.sum()))

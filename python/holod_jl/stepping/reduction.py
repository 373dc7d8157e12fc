"""Step a problem in the cheapest coordinates that give the same answer.

Every method here commutes with a linear change of coordinates. So a small system is stepped in its
modes, and a large one in a Krylov basis that grows until the result stops changing.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import dataclass, replace

import numpy as np

from holod_jl.stepping.evolution import Evolution, States, Stepping
from holod_jl.stepping.exponential import exponential
from holod_jl.stepping.krylov import KrylovBasis
from holod_jl.stepping.modes import modal_problem, modal_seconds
from holod_jl.support.accuracy import warn
from holod_jl.support.memory import machine_memory
from holod_jl.support.progress import progress_bar
from holod_jl.support.types import Array

Stepper = Callable[[Evolution, Stepping], States]

_ALWAYS_MODAL = 300  # unknowns
_MODAL_AT_MOST = 5000
_MOST_VECTORS = 4000
_VECTORS_PER_LOAD = 30
_GROWTH = 1.4
# Without a tolerance to meet, aim at rounding, but stop once the change is small and has all but
# stalled: then only the data's own rounding or a tiny jump in it is left.
_ROUNDING, _SMALL, _STALLED = 1e-12, 1e-8, 1 / 3


@dataclass(frozen=True)
class Trajectory:
    """The state at each output time is `states[i] @ basis.T`; no basis means the identity."""

    basis: Array | None
    states: Iterable[Array]


def integrate(problem: Evolution, stepping: Stepping, stepper: Stepper) -> Trajectory:
    size, exact = problem.system.size, stepping.method == "exponential"

    def run(small: Evolution) -> Array:
        return np.array(list(exponential(small) if exact else stepper(small, stepping)))

    if not problem.initial.any() and not (problem.loads.any() and problem.forcing.samples.any()):
        return Trajectory(np.zeros((size, 0)), np.zeros((len(problem.times), problem.order, 0)))
    modal_cost, plain_cost = _modal_seconds(problem), _plain_seconds(problem, stepping)
    if stepping.reduce and size > _ALWAYS_MODAL:
        budget = min(modal_cost, plain_cost)
        limit = _affordable_vectors(problem, budget)
        # An adaptive stepper's own error would hide the reduction's.
        adaptive = stepping.dt is None and not exact
        judge = (lambda small: np.array(list(exponential(small)))) if adaptive else run
        # With many loads, even a short sequence for each would cost more than the other routes.
        hopeless = budget < math.inf and limit < _VECTORS_PER_LOAD * problem.loads.shape[1]
        found = None if hopeless else _converge(problem, judge, stepping.tolerance, limit)
        if found is not None:
            small, basis, states, change = found
            if change is None or budget == math.inf:
                if change is not None:
                    warn(
                        f"the solution still changes by {change:.1e} with {basis.shape[1]} Krylov "
                        "vectors. Smooth the data, raise rtol, or use method='rodas5p' with a dt"
                    )
                return Trajectory(basis, run(small) if adaptive else states)
    if exact and modal_cost == math.inf:
        raise ValueError(
            f"{problem.loads.shape[1]} independent loads on {size} unknowns are too many for "
            "method='exponential'; use method='rodas5p'"
        )
    if exact or (stepping.reduce and (size <= _ALWAYS_MODAL or modal_cost < plain_cost)):
        modal, modes = modal_problem(problem)
        return Trajectory(modes, run(modal))
    problem.system.check_steppable()
    return Trajectory(None, stepper(problem, stepping))


def _modal_seconds(problem: Evolution) -> float:
    """These rough costs only choose among routes to the same answer."""
    size = problem.system.size * (3 if problem.system.damped else 1)
    return modal_seconds(size) if size <= _MODAL_AT_MOST else math.inf


def _plain_seconds(problem: Evolution, stepping: Stepping) -> float:
    if stepping.method == "exponential":
        return math.inf
    steps = problem.t_end / (stepping.dt or 0.02 / problem.shift)
    return steps * (3 if stepping.method == "rkn4" else 8) * problem.system.solve_seconds


def _affordable_vectors(problem: Evolution, seconds: float) -> int:
    system = problem.system
    counts = np.arange(
        1, min(_MOST_VECTORS, machine_memory() // (64 * system.size), system.size) + 1
    )
    costs = counts * (2 * system.solve_seconds + 1e-9 * counts * system.size + 1e-9 * counts**2)
    return int(np.count_nonzero(costs <= seconds))


def _converge(
    problem: Evolution, run: Callable[[Evolution], Array], tolerance: float | None, limit: int
) -> tuple[Evolution, Array, Array, float | None] | None:
    """The reduced problem, its basis, its states and, if it fell short, its last change."""
    krylov = KrylovBasis(problem)
    target = max(16, 4 * krylov.block)
    if limit < _GROWTH * target:
        return None
    earlier, last_change = None, math.inf
    with progress_bar("Krylov vectors", None) as bar, problem.system.vector_threads():
        while True:
            while krylov.size < target and not krylov.exhausted:
                krylov.grow(krylov.size + 1)
                bar.update(krylov.size - bar.n)
            small, modes = krylov.project()
            states = run(small)
            change = math.inf if earlier is None else _change(small, states, earlier, modes)
            stalled = _STALLED * last_change < change <= (_SMALL if tolerance is None else 0)
            if change <= (tolerance or _ROUNDING) or stalled or krylov.exhausted:
                return small, krylov.vectors @ modes, states, None
            if target >= limit:
                return small, krylov.vectors @ modes, states, change
            earlier, last_change = states @ modes.T, change
            target = min(limit, math.ceil(_GROWTH * krylov.size))
            # A band-limited solution needs about σ t_end vectors per load; far more means that it
            # reaches well above σ, where the basis resolves it poorly.
            expected = krylov.block * (2.5 * problem.shift * problem.t_end + 40)
            if problem.order == 2 and krylov.size > expected:
                problem = replace(problem, shift=4 * problem.shift)
                target = min(math.ceil(limit / _GROWTH), krylov.size)
                krylov, earlier, last_change = KrylovBasis(problem), None, math.inf


def _change(problem: Evolution, states: Array, earlier: Array, modes: Array) -> float:
    """The largest distance of `states` from `earlier` (in Krylov coordinates), relative."""
    padded = np.pad(earlier, [(0, 0), (0, 0), (0, len(modes) - earlier.shape[2])])
    moved = np.linalg.solve(modes, padded.reshape(-1, len(modes)).T).T.reshape(states.shape)
    size = max(problem.typical_norm(), *map(problem.norm, states))
    return max(map(problem.norm, states - moved)) / size

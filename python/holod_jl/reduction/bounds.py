"""When a Krylov basis is large enough: by a residual for waves, and by a bound for heat."""

from dataclasses import replace

import numpy as np
from scipy import fft

from holod_jl.linalg.systems import MASS, ModalSystem
from holod_jl.support.types import Array
from holod_jl.timestepping.methods import Stepping
from holod_jl.timestepping.problem import InitialValueProblem

_CHECKED_TIMES = 128
_PARTS = 4  # of a run, each with its own residual
_NODES = 256, 4096  # Chebyshev's, tried in turn
_FEW_TERMS = 60  # with which no better shift is sought
_UNALIASED = 0.8  # the share of the coefficients that the nodes resolve
_SHIFT_RATIO = 16.0
_SHIFTS = 8
_NOISE = 4e-15  # of the largest response at any time
_FAINT = 1e-3


def with_check_times(problem: InitialValueProblem) -> InitialValueProblem:
    """With more output times, which crowd where the signal is sharp."""
    edges = problem.forcing.edges[1:-1]
    times = np.union1d(problem.times, edges[:: len(edges) // _CHECKED_TIMES + 1])
    return replace(problem, times=times)


def wave_residual(
    problem: InitialValueProblem, reduced: InitialValueProblem, basis: Array, states: Array
) -> float:
    """‖f − M u″ − C u′ − K u‖ in the dual norm of K + σC + σ²M, relative to the solution.

    `states` solve the `reduced` problem, so u = basis · states is exact for a load that is off by
    this much. The norm is taken at the final time, and as a root mean square over each part of the
    run, which a sum with random signs estimates at the price of one solve.
    """
    count = len(states)
    parts = np.arange(count) * _PARTS // count == np.arange(_PARTS)[:, None]
    signs = np.random.default_rng(0).choice([-1.0, 1.0], count)
    mix = np.vstack([parts * signs / np.sqrt(count / _PARTS), np.arange(count) == count - 1])
    g, u, v = ((mix @ x).T for x in (reduced.forcing(reduced.times), states[:, 0], states[:, 1]))
    force = reduced.loads @ g - reduced.apply(v, damping=1) - reduced.apply(u, stiffness=1)
    residual = problem.loads @ g - problem.apply(
        basis @ (force / reduced.system.diagonal(MASS)[:, None]), mass=1
    )
    residual -= problem.apply(basis @ v, damping=1) + problem.apply(basis @ u, stiffness=1)
    squares = (residual * problem.solve(residual, *problem.shifted)).sum(axis=0)
    size = max(reduced.typical_norm, *map(reduced.norm, states))
    return float(np.sqrt(abs(squares).max())) / (size or 1)


def heat_degree(
    problem: InitialValueProblem, judge: Stepping, tolerance: float
) -> tuple[float, int | None]:
    """A shift σ, and how many Krylov vectors per load then guarantee `tolerance`, if any do.

    At an output time, u = Σ_r G_r(Z) (K + σM)⁻¹ load_r + G_0(Z) u0 with Z = σ (K + σM)⁻¹ M, whose
    spectrum lies in (0, 1]. The Galerkin solution on n vectors per load is exact for polynomials of
    degree below n, so its error is at most twice the tail of the Chebyshev series of each G.
    """
    for nodes in _NODES:
        best: tuple[int, float] = nodes, problem.shift
        for shift in (problem.shift * _SHIFT_RATIO ** np.arange(_SHIFTS)).tolist():
            terms = _chebyshev_terms(problem, shift, nodes, judge, tolerance)
            best = min(best, (terms, shift))
            if terms > best[0] or terms <= _FEW_TERMS:
                break
        if best[0] < nodes:
            return best[1], best[0]
    return problem.shift, None


def _chebyshev_terms(
    problem: InitialValueProblem, shift: float, nodes: int, judge: Stepping, tolerance: float
) -> int:
    """Each G is sampled by stepping one scalar equation per Chebyshev node."""
    z = np.sin(np.pi * (np.arange(nodes) + 0.5) / (2 * nodes)) ** 2
    count = problem.loads.shape[1]
    needed = 1
    unit = np.repeat(np.eye(count + 1), nodes, axis=0)
    system = ModalSystem(np.tile(z / shift, count + 1), np.tile(1 - z, count + 1))
    initial = unit[None, :, -1] * problem.initial.any()
    scalar = replace(problem, system=system, loads=unit[:, :-1], initial=initial)
    responses = np.array([*judge.states(scalar)]).reshape(len(problem.times), count + 1, nodes)
    for part in (part for part in np.split(responses, [count], axis=1) if part.any()):
        sizes = abs(part).max(axis=(1, 2))
        coefficients = abs(fft.dct(part)) / nodes
        coefficients[coefficients < _NOISE * sizes.max()] = 0
        tails = np.cumsum(coefficients.sum(axis=1)[:, ::-1], axis=1)
        allowed = tolerance / 2 * np.maximum(sizes, _FAINT * sizes.max())
        needed = max(needed, int((tails > allowed[:, None]).sum(axis=1).max()))
    return needed if needed < _UNALIASED * nodes else nodes

"""Exact integration of a small system against a piecewise polynomial signal.

For y′ = L y + B g,  y(t + Δ) = e^{ΔL} y(t) + Δ Σ_n μ_n(ΔL) B c_n,  where c_n are the Legendre
coefficients of g on the step and  μ_n(z) = ∫₀¹ e^{z(1−s)} P_n(2s − 1) ds.
"""

import math
from collections.abc import Callable, Iterator
from functools import lru_cache
from itertools import pairwise
from typing import Any

import numpy as np
from numpy.polynomial import legendre
from scipy import linalg

from holod_jl.linalg.systems import ModalSystem
from holod_jl.support.parallel import one_blas_thread
from holod_jl.support.types import EPSILON, Array
from holod_jl.timestepping.forcing import TERMS, Forcing
from holod_jl.timestepping.problem import InitialValueProblem, States
from holod_jl.timestepping.stepper import TimeStepper

_GAUSS_NODES, _GAUSS_WEIGHTS = legendre.leggauss(48)
_GAUSS_RULE = _GAUSS_WEIGHTS[:, None] / 2 * legendre.legvander(_GAUSS_NODES, TERMS - 1)
_GAUSS_REACH = 60  # up to this |z| the rule is exact to rounding; beyond, the closed form is
_STEP_BYTES = 2**28  # for the step matrices that are kept
_SLOWEST = 1e-9  # ω t_end of a mode that stands in for one with ω = 0


class Exponential(TimeStepper):
    """Exact in time, for a problem in modal coordinates whose output times are panel edges."""

    name, order, solves_per_step = "exponential", math.inf, 0
    _sums_series = True

    def choose_step(self, problem: InitialValueProblem, dt: float | None, rtol: float) -> None:
        return None

    def integrate(self, problem: InitialValueProblem, dt: float | None, rtol: float) -> States:
        problem.counts.steps = len(problem.forcing.coefficients)
        system = problem.system
        assert isinstance(system, ModalSystem)
        root, rates = np.sqrt(system.mass), system.stiffness / system.mass
        loads, start = problem.loads / root[:, None], problem.initial * root
        if problem.order == 1:
            for y in evolve(-rates, loads, start[0], problem.forcing, problem.times):
                yield y[None] / root
        elif system.root is None:
            omega = np.maximum(np.sqrt(rates), _SLOWEST / problem.t_end)
            spin = start[1] + 1j * omega * start[0]
            for y in evolve(1j * omega, loads, spin, problem.forcing, problem.times):
                yield np.array([y.imag / omega, y.real]) / root
        else:
            # In the variables (ω u, u′) the operator is balanced.
            omega = np.maximum(np.sqrt(rates), 1 / problem.t_end)
            damping = (system.root @ system.root.T) / np.outer(root, root)
            matrix = np.block([[0 * damping, np.diag(omega)], [-np.diag(rates / omega), -damping]])
            loads = np.concatenate([np.zeros_like(loads), loads])
            balanced = np.concatenate([omega * start[0], start[1]])
            for y in evolve(matrix, loads, balanced, problem.forcing, problem.times):
                yield y.reshape(2, -1) / [omega * root, root]


def evolve(operator: Any, loads: Array, y: Any, forcing: Forcing, times: Array) -> Iterator[Any]:
    """y at `times`, for L a dense matrix, or the diagonal of one."""
    widths = np.diff(forcing.edges)
    # Widths that differ by rounding alone share their step matrices.
    order = np.argsort(widths)
    kinds = np.empty(len(widths), int)
    kinds[order] = np.cumsum(np.diff(widths[order], prepend=0) > 8 * EPSILON * times[-1])
    means = np.bincount(kinds, widths) / np.maximum(np.bincount(kinds), 1)
    make_step = _diagonal_step if np.ndim(operator) == 1 else _matrix_step
    kept = max(2, _STEP_BYTES // (16 * (operator.size + TERMS * (loads.size + len(y))) + 1))
    step = lru_cache(kept)(lambda kind: make_step(operator, loads, float(means[kind])))

    for first, stop in pairwise([0, *np.searchsorted(forcing.edges[:-1] + widths / 2, times)]):
        for k in range(first, stop):
            y = step(kinds[k])(y, forcing.coefficients[k])
        yield y


@one_blas_thread()
def _moments(z: Any) -> Any:
    """μ_n(z) with a row per z, for Re z ≤ 0."""
    near = abs(z) <= _GAUSS_REACH
    moments = np.empty((len(z), TERMS), z.dtype)
    moments[near] = np.exp(z[near, None] * (1 - _GAUSS_NODES) / 2) @ _GAUSS_RULE
    # Integrate by parts until the polynomial is gone; slopes[k, n] = dᵏ/dsᵏ P_n(2s − 1) at s = 1.
    k = np.arange(TERMS)
    slopes = np.array([[math.comb(n + i, i) * math.perm(n, i) for n in k] for i in k], float)
    powers = (1 / z[~near, None]) ** (k + 1)
    at_start = slopes * (-1.0) ** (k[:, None] + k)
    moments[~near] = np.exp(z[~near, None]) * (powers @ at_start) - powers @ slopes
    return moments


def _diagonal_step(rates: Any, loads: Array, width: float) -> Callable[[Any, Array], Any]:
    growth, moments = np.exp(width * rates), width * _moments(width * rates)

    def step(y: Any, signal: Array) -> Any:
        return growth * y + ((moments * (loads @ signal.T)).sum(axis=1) if signal.any() else 0)

    return step


def _matrix_step(operator: Any, loads: Array, width: float) -> Callable[[Array, Array], Array]:
    """Gauss quadrature on a step short enough for it, then doubling.

    Doubling re-expands the signal on each half, which, unlike differentiating it, is stable.
    """
    norm = linalg.norm(operator, 1)
    doublings = max(0, math.ceil(math.log2(2 * width * norm + EPSILON)))
    short = operator * (width / 2**doublings)
    growth = linalg.expm(short)
    powers = [loads]
    for k in range(1, TERMS):  # ‖short‖ ≤ 1/2, so the Taylor series ends at rounding
        powers.append(short @ powers[-1] / k)
    taylor = _GAUSS_RULE.T @ np.vander((1 - _GAUSS_NODES) / 2, TERMS, increasing=True)
    response = np.einsum("nk,kir->inr", taylor * (width / 2**doublings), powers)
    halves = legendre.legvander((_GAUSS_NODES + np.c_[[-1, 1]]) / 2, TERMS - 1)
    first, second = halves.mT @ (_GAUSS_RULE * (2 * np.arange(TERMS) + 1))
    for _ in range(doublings):
        carried = (growth @ response.reshape(len(loads), -1)).reshape(response.shape)
        response, growth = first @ carried + second @ response, growth @ growth
    return lambda y, signal: growth @ y + response.reshape(len(y), -1) @ signal.ravel()

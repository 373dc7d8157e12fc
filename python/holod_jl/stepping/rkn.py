"""RKN4: an explicit fourth-order Runge-Kutta-Nyström method for undamped waves."""

import math

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, eigsh

from holod_jl.stepping.evolution import Evolution, States, due, fixed_steps
from holod_jl.stepping.system import MASS, STIFFNESS, System
from holod_jl.stepping.tableaus import tableau
from holod_jl.support.progress import progress_bar
from holod_jl.support.types import Array

_DENSE_SIZE = 200
_EIGENVALUE_TOLERANCE = 1e-3


def stable_step(system: System) -> float:
    """The largest dt with ω dt ≤ 2.5865, where ω² is the largest eigenvalue of (K, M)."""
    if system.size <= _DENSE_SIZE:
        largest = linalg.eigvalsh(system.dense(STIFFNESS), system.dense(MASS))[-1]
    else:
        # ARPACK's tolerance has an absolute floor, so bring the eigenvalues near one.
        start = np.random.default_rng(0).standard_normal(system.size)
        unit = start @ system.apply(STIFFNESS, start) / (start @ system.apply(MASS, start))
        stiffness, mass, inverse = (
            LinearOperator((system.size, system.size), matvec, dtype=float)
            for matvec in (
                lambda x: system.apply(STIFFNESS, x) / unit,
                lambda x: system.apply(MASS, x),
                system.factor(MASS),
            )
        )
        ritz = eigsh(
            stiffness, 1, mass, Minv=inverse, which="LA", v0=start, tol=_EIGENVALUE_TOLERANCE
        )[0][0]
        largest = unit * ritz * (1 + _EIGENVALUE_TOLERANCE)  # a Ritz value lies below
    return float(tableau("rkn4")["stability_bound"]) / math.sqrt(largest)


def rkn4(problem: Evolution, dt: float) -> States:
    """Output between steps is the cubic Hermite interpolant."""
    system, table = problem.system, tableau("rkn4")
    solve_mass = system.factor(MASS)

    def acceleration(signals: Array, u: Array) -> Array:
        return solve_mass(problem.loads @ signals - system.apply(STIFFNESS, u))

    def stage_signals(starts: Array, lengths: Array) -> Array:
        return problem.forcing(starts[:, None] + lengths[:, None] * table["c"])

    state, done = problem.initial, 0
    k = np.empty((3, system.size))
    k[0] = acceleration(problem.forcing(np.zeros(1))[0], state[0])
    with progress_bar("RKN4", problem.t_end) as bar:
        for t, length, end, signals in fixed_steps(problem.t_end, dt, stage_signals):
            u, v = old = state
            for i in (1, 2):
                drift = table["c"][i] * v + length * (table["A"][i, :i] @ k[:i])
                k[i] = acceleration(signals[i], u + length * drift)
            state = old + length * np.array([v + length * (table["b"] @ k), table["bp"] @ k])
            slopes = length * np.array([[v, k[0]], [state[1], acceleration(signals[2], state[0])]])
            k[0] = slopes[1, 1] / length
            for s in (due(problem.times, done, end) - t) / (end - t):
                bend = (1 - 2 * s) * (state - old) + (s - 1) * slopes[0] + s * slopes[1]
                yield (1 - s) * old + s * state + s * (s - 1) * bend
                done += 1
            bar.update(min(length, problem.t_end - bar.n))

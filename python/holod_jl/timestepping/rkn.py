"""RKN4: an explicit fourth-order Runge-Kutta-Nyström method for undamped waves."""

import math
from functools import partial

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, eigsh

from holod_jl.linalg.systems import MASS, STIFFNESS, System
from holod_jl.support.types import Array
from holod_jl.timestepping.problem import InitialValueProblem, States
from holod_jl.timestepping.stepper import TimeStepper, due, fixed_steps
from holod_jl.timestepping.tableaus import tableau

_DENSE_SIZE = 200
_RITZ_ERROR = 1e-3
_NO_JUMP = 1e-12  # of the signal's peak


class RKN4(TimeStepper):
    """Output between steps is the cubic Hermite interpolant."""

    name, order, solves_per_step = "rkn4", 4, 3

    def check(self, order: int, damped: bool) -> None:
        if order == 1 or damped:
            what = "heat" if order == 1 else "absorbing faces or a sponge, which cut its order to 2"
            raise ValueError(f"method='rkn4' cannot take {what}; use 'rodas5p' or 'exponential'")

    def choose_step(self, problem: InitialValueProblem, dt: float | None, rtol: float) -> float:
        """Refuse an unstable step, or choose a stable one that resolves the data."""
        problem.system.check_definite()
        limit = _stable_step(problem.system)
        if dt is None:
            longest = min(0.9 * limit, 10 * rtol**0.25 / problem.shift)
            return problem.t_end / math.ceil(problem.t_end / longest)
        if min(dt, problem.t_end) > limit:
            digit = 10.0 ** (math.floor(math.log10(limit)) - 3)
            raise ValueError(
                f"dt={dt:g} is unstable for RKN4 in this space; the largest stable step is "
                f"{math.floor(limit / digit) * digit:.4g}. Use that, or method='rodas5p'"
            )
        return dt

    def integrate(self, problem: InitialValueProblem, dt: float | None, rtol: float) -> States:
        assert dt is not None
        table = tableau("rkn4")

        def acceleration(signals: Array, u: Array) -> Array:
            return problem.solve(problem.loads @ signals - problem.apply(u, stiffness=1), mass=1)

        def stage_signals(starts: Array, lengths: Array) -> Array:
            times = starts[:, None] + lengths[:, None] * table["c"]
            return problem.forcing(times, left=table["c"] > 0)

        state, done, k = problem.initial, 0, np.empty((3, problem.system.size))
        latest = problem.forcing(np.zeros(1))[0]
        k[0] = acceleration(latest, state[0])
        rounding = _NO_JUMP * abs(problem.forcing.samples).max(initial=0)
        for t, length, end, signals in fixed_steps(problem, dt, "RKN4", stage_signals):
            u, v = old = state
            if abs(signals[0] - latest).max(initial=0) > rounding:
                k[0] = acceleration(signals[0], u)  # the last step's is that before the jump
            latest = signals[2]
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


def _stable_step(system: System) -> float:
    """The largest dt with ω dt ≤ 2.5865, where ω² is the largest eigenvalue of (K, M)."""
    if system.size <= _DENSE_SIZE:
        largest = linalg.eigvalsh(system.dense(STIFFNESS), system.dense(MASS))[-1]
    else:
        # ARPACK's tolerance has an absolute floor, so bring the eigenvalues near one.
        start = np.random.default_rng(0).standard_normal(system.size)
        unit = start @ system.apply(STIFFNESS, start) / (start @ system.apply(MASS, start))
        operator = partial(LinearOperator, (system.size, system.size), dtype=float)
        stiffness = operator(lambda x: system.apply(STIFFNESS, x) / unit)
        mass, inverse = operator(partial(system.apply, MASS)), operator(system.factor(MASS))
        ritz = eigsh(stiffness, 1, mass, Minv=inverse, which="LA", v0=start, tol=_RITZ_ERROR)[0][0]
        largest = unit * ritz * (1 + _RITZ_ERROR)  # a Ritz value lies below
    return float(tableau("rkn4")["stability_bound"]) / math.sqrt(largest)

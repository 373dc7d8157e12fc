"""Rodas5P for linear systems with constant matrices: fifth order and L-stable.

With g = γ dt, a stage is one solve with M + gC + g²K (for heat, M + gK), so a step size costs one
factorisation of the original size.
"""

import math
from collections.abc import Callable
from functools import lru_cache, partial

import numpy as np

from holod_jl.stepping.evolution import Evolution, States, due, fixed_steps
from holod_jl.stepping.system import DAMPING, MASS, STIFFNESS, Weights
from holod_jl.stepping.tableaus import tableau
from holod_jl.support.progress import progress_bar
from holod_jl.support.types import Array, Solve

_FACTORS_KEPT = 4
_FIRST_LEVEL = 4  # the first trial step is t_end / 2⁴
_LAST_LEVEL = 50
_SAFE_TO_DOUBLE = 0.6 / 2**5  # doubling a step multiplies its error estimate by 2⁵


def _stage_signals(problem: Evolution, starts: Array, lengths: Array) -> Array:
    """g(t + c_i dt) + d_i dt g′(t), indexed [step, stage i, signal]."""
    table, t, dt = tableau("rodas5p"), starts[:, None], lengths[:, None]
    slopes = (dt * table["d"])[..., None] * problem.forcing.rate(t)
    return problem.forcing(t + dt * table["c"]) + slopes


def _stage_function(problem: Evolution) -> Callable[[Array, float, Array], Array]:
    """The map from (signals, dt, state) to the eight stages, a flattened state in each row."""
    system, table = problem.system, tableau("rodas5p")
    gamma = float(table["gamma"])

    @lru_cache(_FACTORS_KEPT)
    def solver(g: float) -> Solve:
        return system.factor(Weights(1, g, g * g) if problem.order == 2 else Weights(1, 0, g))

    def stages(signals: Array, dt: float, state: Array) -> Array:
        g = gamma * dt
        solve = solver(g)
        loads = signals @ problem.loads.T
        mixing = np.stack([table["A"], table["C"] / dt], axis=1)
        k = np.empty((len(loads), state.size))
        for i, load in enumerate(loads):
            y, history = (mixing[i, :, :i] @ k[:i]).reshape(2, *state.shape)
            y += state
            load += system.apply(MASS, history[-1])
            if problem.order == 1:
                k[i] = g * solve(load - system.apply(STIFFNESS, y[0]))
                continue
            if system.damped:
                load -= system.apply(DAMPING, y[1])
            drift = y[1] + history[0]
            k_v = g * solve(load - system.apply(STIFFNESS, y[0] + g * drift))
            k[i, : system.size], k[i, system.size :] = g * (drift + k_v), k_v
        return k

    return stages


def _dense_output(old: Array, new: Array, k: Array, fractions: Array) -> States:
    if len(fractions):
        q = (tableau("rodas5p")["H"] @ k).reshape(3, *old.shape)
        for s in fractions:
            yield (1 - s) * old + s * (new + (1 - s) * (q[0] + s * (q[1] + s * q[2])))


def rodas_fixed(problem: Evolution, dt: float) -> States:
    stages, weights = _stage_function(problem), tableau("rodas5p")["b"]
    state, done = problem.initial, 0
    with progress_bar("Rodas5P", problem.t_end) as bar:
        for t, length, end, signals in fixed_steps(
            problem.t_end, dt, partial(_stage_signals, problem)
        ):
            k = stages(signals, length, state)
            old, state = state, state + (weights @ k).reshape(state.shape)
            times = due(problem.times, done, end)
            yield from _dense_output(old, state, k, (times - t) / (end - t))
            done += len(times)
            bar.update(min(length, problem.t_end - bar.n))


def rodas_adaptive(problem: Evolution, rtol: float) -> States:
    """Keep each step's error estimate below `rtol` of the solution's size, in the energy norm.

    Steps are t_end / 2ⁿ and start at multiples of themselves, so few factorisations are needed.
    """
    stages, weights = _stage_function(problem), tableau("rodas5p")["b"]
    total = 2**_LAST_LEVEL  # time counts in integer ticks
    tick = problem.t_end / total
    stops = [int(fraction * total) for fraction in problem.forcing.landmarks(rtol)]
    size = problem.typical_norm()
    state, done, now, ticks = problem.initial, 0, 0, total >> _FIRST_LEVEL
    with progress_bar("Rodas5P", total) as bar:
        for stop in stops:
            while now < stop:
                while now + ticks > stop:
                    ticks //= 2
                signals = _stage_signals(problem, *tick * np.array([[now], [ticks]]))[0]
                k = stages(signals, ticks * tick, state)
                new = state + (weights @ k).reshape(state.shape)
                error = problem.norm(k[-1].reshape(state.shape)) / (rtol * size or 1)
                if not error <= 1:
                    ticks >>= math.ceil(math.log2(min(1e6, error)) / 5)
                    if not ticks:
                        raise ArithmeticError(
                            f"Rodas5P cannot reach rtol={rtol:g} at t = {now * tick:g}; "
                            "raise rtol, or use method='exponential'"
                        )
                    continue
                times = due(problem.times, done, (now + ticks) * tick)
                yield from _dense_output(state, new, k, (times / tick - now) / ticks)
                state, done, now = new, done + len(times), now + ticks
                bar.update(ticks)
                if now % (2 * ticks) == 0:
                    size = max(size, problem.norm(state))
                    ticks *= 2 if error < _SAFE_TO_DOUBLE else 1

"""Rodas5P for linear systems with constant matrices: fifth order and L-stable.

With g = γ dt, a stage is one solve with M + gC + g²K (for heat, M + gK), so a step size costs one
factorisation of the original size.
"""

import math
from functools import partial

import numpy as np

from holod_jl.support.progress import progress_bar
from holod_jl.support.types import Array
from holod_jl.timestepping.problem import InitialValueProblem, States
from holod_jl.timestepping.stepper import Step, TimeStepper, due, fixed_steps
from holod_jl.timestepping.tableaus import tableau

_FIRST_LEVEL = 4  # the first trial step is t_end / 2⁴
_LAST_LEVEL = 50
_SAFE_TO_DOUBLE = 0.6 / 2**5  # doubling a step multiplies its error estimate by 2⁵


class Rodas5P(TimeStepper):
    """Steps of length `dt`, or without one, adaptive steps."""

    name, order, solves_per_step = "rodas5p", 5, 8
    _sums_series = True

    def choose_step(self, problem: InitialValueProblem, dt: Step, rtol: float) -> Step:
        return dt

    def integrate(self, problem: InitialValueProblem, dt: float | None, rtol: float) -> States:
        return _adaptive(problem, rtol) if dt is None else _fixed(problem, dt)


def _stage_signals(problem: InitialValueProblem, starts: Array, lengths: Array) -> Array:
    """g(t + c_i dt) + d_i dt g′(t), indexed [step, stage i, signal]."""
    table, t, dt = tableau("rodas5p"), starts[:, None], lengths[:, None]
    slopes = (dt * table["d"])[..., None] * problem.forcing.rate(t)
    # A jump at the end of the step belongs to the next one.
    return problem.forcing(t + dt * table["c"], left=table["c"] > 0) + slopes


def _step(
    problem: InitialValueProblem, signals: Array, dt: float, state: Array
) -> tuple[Array, Array]:
    """The new state, and the eight stages with a flattened state in each row."""
    table, size = tableau("rodas5p"), problem.system.size
    g, loads = float(table["gamma"]) * dt, signals @ problem.loads.T
    mixing = np.stack([table["A"], table["C"] / dt], axis=1)
    k = np.empty((len(loads), state.size))
    for i, load in enumerate(loads):
        y, history = (mixing[i, :, :i] @ k[:i]).reshape(2, *state.shape)
        y += state
        load += problem.apply(history[-1], mass=1)
        if problem.order == 1:
            k[i] = g * problem.solve(load - problem.apply(y[0], stiffness=1), 1, 0, g)
            continue
        if problem.system.damped:
            load -= problem.apply(y[1], damping=1)
        drift = y[1] + history[0]
        k_v = g * problem.solve(load - problem.apply(y[0] + g * drift, stiffness=1), 1, g, g * g)
        k[i, :size], k[i, size:] = g * (drift + k_v), k_v
    return state + (table["b"] @ k).reshape(state.shape), k


def _dense_output(old: Array, new: Array, k: Array, fractions: Array) -> States:
    if len(fractions):
        q = (tableau("rodas5p")["H"] @ k).reshape(3, *old.shape)
        for s in fractions:
            yield (1 - s) * old + s * (new + (1 - s) * (q[0] + s * (q[1] + s * q[2])))


def _fixed(problem: InitialValueProblem, dt: float) -> States:
    state, done = problem.initial, 0
    steps = fixed_steps(problem, dt, "Rodas5P", partial(_stage_signals, problem))
    for t, length, end, signals in steps:
        new, k = _step(problem, signals, length, state)
        times = due(problem.times, done, end)
        yield from _dense_output(state, new, k, (times - t) / (end - t))
        state, done = new, done + len(times)


def _adaptive(problem: InitialValueProblem, rtol: float) -> States:
    """Keep each step's error estimate below `rtol` of the solution's size, in the energy norm.

    That size is the largest so far for a wave, whose errors stay, and the present one for heat.
    Steps are t_end / 2ⁿ and start at multiples of themselves, so few factorisations are needed.
    """
    total = 2**_LAST_LEVEL  # time counts in integer ticks
    tick, size = problem.t_end / total, max(problem.typical_norm, problem.norm(problem.initial))
    state, done, now, ticks = problem.initial, 0, 0, total >> _FIRST_LEVEL
    with progress_bar("Rodas5P", total) as bar:
        for stop in (int(fraction * total) for fraction in problem.forcing.landmarks()):
            while now < stop:
                while now + ticks > stop:
                    ticks //= 2
                signals = _stage_signals(problem, *tick * np.array([[now], [ticks]]))[0]
                new, k = _step(problem, signals, ticks * tick, state)
                if problem.order == 1:
                    size = max(problem.typical_norm, problem.norm(new))
                error = problem.norm(k[-1].reshape(state.shape)) / (rtol * size or 1)
                if not error <= 1:
                    ticks >>= math.ceil(math.log2(min(1e6, error)) / 5)
                    if not ticks:
                        raise ArithmeticError(
                            f"Rodas5P cannot reach rtol={rtol:g} at t = {now * tick:g}; "
                            "raise rtol, or use method='exponential'"
                        )
                    continue
                problem.counts.add_step()
                times = due(problem.times, done, (now + ticks) * tick)
                yield from _dense_output(state, new, k, (times / tick - now) / ticks)
                state, done, now = new, done + len(times), now + ticks
                bar.update(ticks)
                if now % (2 * ticks) == 0:
                    size = max(size, problem.norm(state))
                    ticks *= 2 if error < _SAFE_TO_DOUBLE else 1

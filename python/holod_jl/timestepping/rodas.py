"""Rodas5P for linear systems with constant matrices: fifth order and L-stable.

With g = γ dt, a stage is one solve with M + gC + g²K (for heat, M + gK), so a step size costs one
factorisation of the original size. Memory terms join it, and add their memories to the state.
"""

import math
from functools import partial

import numpy as np

from holod_jl.linalg.systems import at_shift
from holod_jl.support.poles import filtered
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


def _start(problem: InitialValueProblem) -> Array:
    """The initial state as one vector. A wave's memories follow u and u′, and start from zero."""
    system = problem.system
    memories = len(system.poles) and len(system.poles) * problem.initial[0, system.memory_rows].size
    return np.append(problem.initial, np.zeros(memories))


def _rows(problem: InitialValueProblem, state: Array) -> Array:
    """Those of such a vector that a state shows."""
    return state[: problem.initial.size].reshape(problem.initial.shape)


def _step(
    problem: InitialValueProblem, signals: Array, dt: float, state: Array
) -> tuple[Array, Array]:
    """The new state, and the eight stages with a state in each row."""
    table = tableau("rodas5p")
    g = float(table["gamma"]) * dt
    loads = signals @ problem.loads.T
    mixing = np.stack([table["A"], table["C"] / dt], axis=1)
    k = np.empty((len(loads), state.size))
    stage = _heat_stage if problem.order == 1 else _wave_stage
    for i, load in enumerate(loads):
        y, history = mixing[i, :, :i] @ k[:i]
        y += state
        load += problem.apply(_rows(problem, history)[-1], mass=1)
        np.concatenate(stage(problem, g, load, y, history), out=k[i])
    return state + table["b"] @ k, k


def _heat_stage(
    problem: InitialValueProblem, g: float, load: Array, y: Array, history: Array
) -> list[Array]:
    return [g * problem.solve(load - problem.apply(y, stiffness=1), 1, 0, g)]


def _wave_stage(
    problem: InitialValueProblem, g: float, load: Array, y: Array, history: Array
) -> list[Array]:
    system = problem.system
    u, v = _rows(problem, y)
    drift = v + history[: system.size]
    ahead = u + g * drift
    if system.damped:
        load -= problem.apply(v, damping=1)
    load -= problem.apply(ahead, stiffness=1)
    if not system.poles:
        k_v = g * problem.solve(load, 1, g, g * g)
        return [g * (drift + k_v), k_v]

    rows = system.memory_rows
    q, past = (own[2 * system.size :].reshape(len(system.poles), -1) for own in (y, history))
    memories = partial(filtered, system.poles, 1 / g, rests=q / g + past)
    load[rows] -= system.memory_force(memories(ahead[rows]))
    k_v = g * problem.solve_weighted(load, at_shift(system.poles, 1 / g, g * g))
    return [g * (drift + k_v), k_v, np.ravel(memories((ahead + g * k_v)[rows]) - q)]


def _dense_output(
    problem: InitialValueProblem, old: Array, new: Array, k: Array, fractions: Array
) -> States:
    if len(fractions):
        shown = problem.initial.size
        old, new = _rows(problem, old), _rows(problem, new)
        q = (tableau("rodas5p")["H"] @ k[:, :shown]).reshape(3, *old.shape)
        for s in fractions:
            yield (1 - s) * old + s * (new + (1 - s) * (q[0] + s * (q[1] + s * q[2])))


def _fixed(problem: InitialValueProblem, dt: float) -> States:
    state, done = _start(problem), 0
    steps = fixed_steps(problem, dt, "Rodas5P", partial(_stage_signals, problem))
    for t, length, end, signals in steps:
        new, k = _step(problem, signals, length, state)
        times = due(problem.times, done, end)
        yield from _dense_output(problem, state, new, k, (times - t) / (end - t))
        state, done = new, done + len(times)


def _adaptive(problem: InitialValueProblem, rtol: float) -> States:
    """Keep each step's error estimate below `rtol` of the solution's size, in the energy norm.

    That size is the largest so far for a wave, whose errors stay, and the present one for heat.
    Steps are t_end / 2ⁿ and start at multiples of themselves, so few factorisations are needed.
    """
    total = 2**_LAST_LEVEL  # time counts in integer ticks
    tick, size = problem.t_end / total, max(problem.typical_norm, problem.norm(problem.initial))
    state, done, now, ticks = _start(problem), 0, 0, total >> _FIRST_LEVEL
    with progress_bar("Rodas5P", total) as bar:
        for stop in (int(fraction * total) for fraction in problem.forcing.landmarks()):
            while now < stop:
                while now + ticks > stop:
                    ticks //= 2
                signals = _stage_signals(problem, *tick * np.array([[now], [ticks]]))[0]
                new, k = _step(problem, signals, ticks * tick, state)
                if problem.order == 1:
                    size = max(problem.typical_norm, problem.norm(_rows(problem, new)))
                error = problem.norm(_rows(problem, k[-1])) / (rtol * size or 1)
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
                yield from _dense_output(problem, state, new, k, (times / tick - now) / ticks)
                state, done, now = new, done + len(times), now + ticks
                bar.update(ticks)
                if now % (2 * ticks) == 0:
                    size = max(size, problem.norm(_rows(problem, state)))
                    ticks *= 2 if error < _SAFE_TO_DOUBLE else 1

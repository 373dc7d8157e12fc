"""The base class of all time steppers."""

import math
from collections import deque
from collections.abc import Callable, Iterator

import numpy as np

from holod_jl.support.progress import progress_bar
from holod_jl.support.types import Array
from holod_jl.timestepping.problem import InitialValueProblem, States

Step = float | None  # None lets the method adapt
_STEPS_AT_ONCE = 256
_SHORT_STEP = 1e-3  # of dt; interpolating across a shorter one would amplify rounding


class TimeStepper:
    """A method for  M u″ + C u′ + K u = f(t)  and  M u′ + K u = f(t);  pass one as `method=`.

    A subclass sets `order` and implements `step`. One that adapts its steps, or has its own dense
    output, implements `integrate` and `choose_step` instead. It must be linear, and must reach the
    matrices only through `problem.apply` and `problem.solve`. Then it commutes with a change of
    coordinates, and the solvers may hand it a reduced problem.

    Attributes:
        order: the order of convergence in dt.
        solves_per_step: linear solves in a step, from which the solvers choose a reduction.
        factorisations_per_step: likewise, if it does not keep its factors from step to step.

    >>> class ImplicitEuler(hl.TimeStepper):
    ...     def step(self, problem, state, t, dt):
    ...         rhs = problem.apply(state[0], mass=1) + dt * problem.load(t + dt)
    ...         return [problem.solve(rhs, mass=1, stiffness=dt)]
    >>> rod = hl.FineSpace(hl.Medium(hl.Grid(8), 1.0))
    >>> hl.solve_heat(rod, 8.0, t_end=5.0, dt=0.1, method=ImplicitEuler()).u.sample(0.5).round(6)
    array([1.])
    """

    order: float = 1
    solves_per_step = 1
    _sums_series = False  # whether a Laguerre series can stand for its steps
    factorisations_per_step = 0

    @property
    def name(self) -> str:
        """What `run.report.method` says."""
        return type(self).__name__

    def check(self, order: int, damped: bool) -> None:
        """Raise ValueError if the method cannot take heat (`order` 1), or damping."""

    def choose_step(self, problem: InitialValueProblem, dt: Step, rtol: float) -> Step:
        """The `dt` for `integrate`, from the user's and the problem before any reduction."""
        if dt is None:
            raise ValueError(f"{self.name} does not choose its own steps; give a dt")
        return dt

    def step(self, problem: InitialValueProblem, state: Array, t: float, dt: float) -> Array:
        """The state at t + dt from that at t. Its rows are (u, u′), or (u,) for heat."""
        raise NotImplementedError(f"{self.name} must implement step or integrate")

    def integrate(self, problem: InitialValueProblem, dt: float | None, rtol: float) -> States:
        """The state at each of `problem.times`.

        Between steps it is the polynomial through the last `order` + 1 states, which keeps the
        order.
        """
        assert dt is not None
        recent, done = deque([(0.0, problem.initial)], math.ceil(self.order) + 1), 0
        for t, length, end, _ in fixed_steps(problem, dt, self.name):
            problem.counts.start = t
            state = np.asarray(self.step(problem, recent[-1][1].copy(), t, length))
            problem.counts.start = math.inf
            if state.shape != problem.initial.shape:
                raise ValueError(
                    f"{self.name}.step gave shape {state.shape} for a state of shape "
                    f"{problem.initial.shape}; return the rows (u, u′), or (u,) for heat"
                )
            if length < _SHORT_STEP * dt and len(recent) > 1:
                recent.pop()
            recent.append((end, state))
            if len(recent) == recent.maxlen or end == problem.t_end:
                nodes, values = zip(*recent, strict=True)
                for at in due(problem.times, done, end):
                    basis = [math.prod((at - s) / (x - s) for s in nodes if s != x) for x in nodes]
                    yield np.tensordot(basis, values, 1)
                    done += 1


def fixed_steps(
    problem: InitialValueProblem, dt: float, label: str, signals: Callable[..., Array] = np.add
) -> Iterator[tuple[float, float, float, Array]]:
    """(start, length, end, signals(start, length)) of each step; the last is cut to fit.

    `signals` is called for many steps at once. The steps are counted, and shown under `label`.
    """
    t_end, ratio = problem.t_end, problem.t_end / dt
    count = max(1, math.ceil(ratio * (1 - 1e-12)))
    with progress_bar(label, count) as bar:
        for first in range(0, count, _STEPS_AT_ONCE):
            numbers = np.arange(first, min(first + _STEPS_AT_ONCE, count), dtype=float)
            starts, lengths, ends = numbers * dt, np.full(len(numbers), dt), (numbers + 1) * dt
            if numbers[-1] == count - 1:
                ends[-1] = t_end
                lengths[-1] = dt if count - ratio < 1e-12 * count else t_end - starts[-1]
            values = signals(starts, lengths)
            for step in zip(starts.tolist(), lengths.tolist(), ends.tolist(), values, strict=True):
                problem.counts.add_step()
                yield step
                bar.update()


def due(times: Array, done: int, end: float) -> Array:
    """The output times after the first `done` that a step up to `end` covers."""
    return times[done : np.searchsorted(times, end, side="right")]

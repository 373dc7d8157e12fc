"""Fixed steps keep their order where a signal jumps or bends between two of them."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import holod_jl as hl
from support import Mode, as_posed, distance, rate

pytestmark = as_posed

SIGNALS = {
    "switched off": lambda t: np.cos(t) * (t < 1),
    "switched on": lambda t: np.cos(t) * (t > 1),
    "bent": lambda t: abs(t - 1),
}


@pytest.mark.parametrize(("method", "order"), [("rodas5p", 5), ("rkn4", 4)])
@pytest.mark.parametrize("signal", SIGNALS.values(), ids=SIGNALS)
def test_order(backend, method, order, signal):
    """No halving of the run's panels reaches t = 1."""
    mode, steps, times = Mode(4, backend), 0.05 / 2.0 ** np.arange(3), [1.6, 2.25, 3.0]
    exact = [mode.duhamel(signal, t, [1.0]) for t in times]
    traces = (mode.trace(signal, t_end=3.0, dt=dt, method=method, times=times) for dt in steps)
    errors = [distance(trace, exact) for trace in traces]
    assert rate(steps, errors) > order - 0.2  # Rodas5P shows 6 on so slow an oscillator
    assert errors[0] < 5e-5


@given(step=st.integers(3, 37), dt=st.floats(0.01, 0.03), t_end=st.floats(1.2, 1.5))
def test_any_step_may_end_at_the_jump(step, dt, t_end):
    def signal(t):
        return np.exp(t) * (t < step * dt)

    mode = Mode(4)
    trace = mode.trace(signal, t_end=t_end, dt=dt, times=t_end)
    assert trace[0] == pytest.approx(mode.duhamel(signal, t_end, [step * dt]), abs=2e-9)


def test_a_general_source_and_heat(backend):
    rod = hl.FineSpace(hl.Medium(hl.Grid(4), 1.0, boundary="neumann"), backend=backend)
    run = hl.solve_heat(rod, lambda x, t: np.cos(t) * (t < 1) + 0 * x, 3.0, dt=0.05)
    assert run.u.values == pytest.approx(np.sin(1), rel=1e-10)


def test_a_users_stepper_sees_the_load_from_inside_its_step():
    class Trapezoidal(hl.TimeStepper):
        def step(self, problem, state, t, dt):
            load = dt / 2 * (problem.load(t) + problem.load(t + dt))
            rhs = problem.apply(state[0], mass=1, stiffness=-dt / 2) + load
            return [problem.solve(rhs, mass=1, stiffness=dt / 2)]

    rod = hl.FineSpace(hl.Medium(hl.Grid(4), 1.0, boundary="neumann"))
    source = hl.Source(1.0, lambda t: 1.0 * (t < 1))
    run = hl.solve_heat(rod, source, 3.0, dt=0.05, method=Trapezoidal())
    assert run.u.values == pytest.approx(1, rel=1e-12)


def test_sampling_from_inside_costs_no_digits(backend):
    mode, times = Mode(8, backend), np.linspace(0, 3, 50)
    trace = mode.trace(mode.double, t_end=3.0, rtol=1e-13, times=times)
    assert distance(trace, mode.forced(times)) < 1e-13


def test_a_jump_inside_a_long_step_is_announced():
    with pytest.warns(hl.AccuracyWarning, match="jumps inside steps of dt=0.15.* misplace 15%"):
        Mode(4).trace(lambda t: 1.0 * (t < 1), t_end=3.0, dt=0.15)

"""The contract of a TimeStepper, and the report of what ran."""

import math
import runpy

import numpy as np
import pytest
from scipy import linalg

import holod_jl as hl
from holod_jl.linalg.cholesky import IndefiniteError
from holod_jl.timestepping.methods import STEPPERS
from support import ROOT, as_posed, distance, plain_problem, rate, relative, rough_medium

pytestmark = as_posed

CrankNicolson = runpy.run_path(str(ROOT / "examples" / "crank_nicolson.py"))["CrankNicolson"]
TIMES = np.linspace(0, 0.7, 38)  # between steps too, and the last step is cut


def exact_motion(medium, order, u0):
    """For f = sin(2t + 1), whose own equation joins the system in one matrix exponential."""
    problem = plain_problem(medium)
    free, n = problem.free, len(problem.free)
    m, c, k = (
        a[free][:, free].toarray() for a in (problem.mass, problem.damping, problem.stiffness)
    )
    operator = linalg.block_diag(np.eye(order * n, k=n), [[0, 2], [-2, 0]])
    load = problem.load(lambda x: 1)[free, None]
    operator[-2 - n : -2, :-1] = np.linalg.solve(m, np.hstack([*[-k, -c][:order], load]))
    start = np.concatenate([*[u0[free], 2 * u0[free]][:order], [math.sin(1), math.cos(1)]])
    return np.array([linalg.expm(t * operator) @ start for t in TIMES])[:, :n], free


@pytest.mark.parametrize("stepper", [*STEPPERS.values(), CrankNicolson()], ids=lambda one: one.name)
@pytest.mark.parametrize("equation", ["wave", "damped wave", "heat"])
def test_contract(stepper, equation):
    """It refuses the equation, or reaches its order at all output times, in any coordinates."""
    walls = {"x+": "absorbing" if equation == "damped wave" else "neumann"}
    medium, u0 = rough_medium(3, density=4.0, boundary=walls), np.array([0, 0.3, 0.1, 0.2])
    solve, initial = hl.solve_heat, {"u0": u0}
    if equation != "heat":
        solve, initial = hl.solve_wave, {"u0": u0, "v0": 2 * u0}
    source = hl.Source(1.0, lambda t: np.sin(2 * t + 1))
    exact, free = exact_motion(medium, len(initial), u0)

    def run(dt, **options):
        options |= initial | {"method": stepper, "dt": dt, "times": TIMES}
        result = solve(hl.FineSpace(medium), source, 0.7, **options)
        assert result.report.method == stepper.name
        return np.array([snapshot.u.values[free] for snapshot in result.snapshots])

    if stepper.name == "rkn4" and equation != "wave":
        with pytest.raises(ValueError, match="cannot take"):
            run(0.01)
    elif math.isinf(stepper.order):
        assert distance(run(None), exact) < 1e-13
    else:
        steps = 0.12 / 2.0 ** np.arange(3)
        errors = [distance(run(dt), exact) for dt in steps]
        assert stepper.order - 0.5 < rate(steps, errors) < stepper.order + 1
        assert errors[-1] < 10 * steps[-1] ** stepper.order
        assert distance(run(0.03, reduce=False), run(0.03)) < 1e-12


@pytest.mark.parametrize("solve", [hl.solve_wave, hl.solve_heat])
def test_a_users_stepper_runs_in_a_krylov_basis(solve):
    space, source = hl.FineSpace(rough_medium((50, 40))), hl.Source(1.0, lambda t: t**8)
    reduced, plain = (
        solve(space, source, dt=1 / 800, method=CrankNicolson(), reduce=flag)
        for flag in (True, False)
    )
    assert (reduced.report.reduction, reduced.report.steps) == ("krylov", 800)
    assert reduced.report.solves < 200
    assert plain.report == type(plain.report)("CrankNicolson", "none", space.dimension, 800, 800)
    assert relative(reduced.u, plain.u) < 1e-9


def test_rodas5p_steps_when_it_is_asked_for():
    space, shot = hl.FineSpace(rough_medium((40, 40))), hl.PointSource((0.4, 0.5), hl.ricker(1.5))
    exact = hl.solve_wave(space, shot, method="exponential")
    for run in (
        hl.solve_wave(space, shot, rtol=1e-4),
        hl.solve_shots(space, [shot], method="rodas5p", rtol=1e-4)[0],
    ):
        assert run.report.method == "rodas5p" and 10 < run.report.steps < 100
        assert 1e-7 < relative(run.u, exact.u) < 1e-3


def test_the_route_does_not_depend_on_the_machine(monkeypatch):
    space, shot = hl.FineSpace(rough_medium((40, 40))), hl.PointSource((0.4, 0.5), hl.ricker(1.5))
    report = hl.solve_wave(space, shot).report
    monkeypatch.setattr("holod_jl.support.memory.machine_memory", lambda: 2**26)
    hl.solve_shots(space, [shot] * 3)
    assert hl.solve_wave(space, shot).report == report


def test_mistakes_in_a_stepper_are_named():
    class Flat(hl.TimeStepper):
        def step(self, problem, state, t, dt):
            return state[0]

    space = hl.FineSpace(rough_medium(8))
    for method, options, message in [
        (Flat(), {"dt": 0.1}, r"gave shape \(7,\)"),
        (Flat(), {}, "give a dt"),
        (Flat, {"dt": 0.1}, r"pass an instance, Flat\(\)"),
        (hl.TimeStepper(), {"dt": 0.1}, "must implement step"),
    ]:
        with pytest.raises((ValueError, TypeError, NotImplementedError), match=message):
            hl.solve_wave(space, 1.0, method=method, **options)


@pytest.mark.parametrize(
    ("error", "raised", "calls"),
    [(np.linalg.LinAlgError, np.linalg.LinAlgError, 1), (IndefiniteError, ArithmeticError, 7)],
)
def test_a_failed_solve_keeps_its_cause(error, raised, calls):
    tries = []

    class Failing(hl.TimeStepper):
        def step(self, *arguments):
            tries.append(error("the true cause"))
            raise tries[-1]

    with pytest.raises(raised, match="the true cause") as caught:
        hl.solve_wave(hl.MultiscaleSpace(rough_medium(40), 4), 1.0, dt=0.1, method=Failing())
    assert len(tries) == calls and tries[-1] in (caught.value, caught.value.__cause__)


def test_steps_that_pass_over_the_signal_are_reported():
    with pytest.warns(hl.AccuracyWarning, match="cannot follow"):
        hl.solve_heat(hl.FineSpace(rough_medium(8)), hl.Source(1.0, hl.ricker(50, 0.33)), dt=0.1)

"""Time stepping, against the exact motion of one discrete mode."""

import math
import re

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import linalg

import holod_jl as hl
from holod_jl.timestepping.forcing import fit_forcing, panel_edges
from support import Mode, as_posed, distance, plain_problem, relative, rough_medium, tiny_spaces

pytestmark = as_posed

METHODS = [{"dt": 2**-8}, {}, {"method": "rkn4"}, {"method": "exponential"}]


@pytest.mark.parametrize("cells", [8, 1000])
def test_exponential_is_exact(cells):
    mode, times = Mode(cells), np.array([0, 0.1, 0.77, 20])
    trace = mode.trace(Mode.double, t_end=20, method="exponential", times=times)
    assert distance(trace, mode.forced(times)) < 1e-9


@pytest.mark.parametrize("method", ["rodas5p", "exponential"])
@pytest.mark.parametrize(
    ("signal", "points"),
    [
        (lambda t: 1.0 if t < 0.3 else 0.0, [0.3]),
        (lambda t: abs(t - 1 / 3), [1 / 3]),
        (math.sqrt, None),
        (lambda t: (t - 0.6) * np.exp(-(((t - 0.6) / 0.002) ** 2)), [0.58, 0.6, 0.62]),
    ],
    ids=["jump", "kink", "root", "short pulse of zero mean"],
)
def test_rough_signals(method, signal, points):
    mode = Mode(8)
    exact = mode.duhamel(signal, 1.0, points)
    tolerance = 5e-7 if method == "rodas5p" else 1e-8
    assert mode.trace(signal, method=method, times=[1.0])[0] == pytest.approx(
        exact, rel=tolerance, abs=0
    )


@pytest.mark.parametrize("options", METHODS)
def test_initial_data_and_output_times(options):
    mode = Mode(16)
    run = hl.solve_wave(
        mode.space, None, 0.9, u0=mode.shape, v0=2 * mode.shape, times=[0.5, 0, 0.3], **options
    )
    assert [snapshot.t for snapshot in run.snapshots] == [0.5, 0, 0.3]
    for snapshot in (*run.snapshots, run.final):
        c, s = math.cos(mode.omega * snapshot.t), math.sin(mode.omega * snapshot.t)
        assert snapshot.u.values == pytest.approx((c + 2 * s / mode.omega) * mode.shape, abs=1e-6)
        assert snapshot.v.values == pytest.approx((2 * c - s * mode.omega) * mode.shape, abs=1e-5)
    assert run.at(0.1 + 0.2) is run.snapshots[2]


@pytest.mark.parametrize("boundary", ["dirichlet", "neumann", "absorbing"])
@pytest.mark.parametrize("multiscale", [False, True])
def test_reduction_changes_nothing(boundary, multiscale):
    medium = rough_medium((48, 42), boundary=boundary)
    space = hl.MultiscaleSpace(medium, (8, 7), 1, 2) if multiscale else hl.FineSpace(medium)
    source = [
        hl.Source(lambda x, y: x * y, lambda t: t**6),
        hl.Source(1.0, lambda t: np.sin(3 * t) ** 7),
    ]
    reduced, plain = (hl.solve_wave(space, source, dt=0.007, reduce=flag) for flag in (True, False))
    assert relative(reduced.u, plain.u) < 1e-9
    assert distance(reduced.v.values, plain.v.values) < 1e-9


@pytest.mark.parametrize("boundary", ["dirichlet", "neumann"])
def test_krylov_vectors_in_an_exactly_dependent_basis(boundary, monkeypatch):
    """In uniform layers, rounding gives them huge coefficients on combinations that vanish."""
    medium = hl.Medium.from_velocity(hl.Grid(1200), 1.0, [1, 3], boundary=boundary)
    space, shot = hl.MultiscaleSpace(medium, 40, 3), hl.PointSource(0.23, hl.ricker(6))
    options = {"receivers": [0.4, 0.7], "times": np.linspace(0, 2, 41), "method": "exponential"}
    monkeypatch.setattr("holod_jl.reduction.rule._ALWAYS_MODAL", space.dimension + 3)
    in_modes = hl.solve_wave(space, shot, 2, **options).traces
    monkeypatch.undo()
    monkeypatch.setattr("holod_jl.reduction.rule.MODAL_AT_MOST", 0)
    assert distance(hl.solve_wave(space, shot, 2, **options).traces, in_modes) < 1e-8


def test_exponential_with_rough_initial_data_matches_the_eigenvectors():
    medium = rough_medium((24, 20))
    problem, u0 = plain_problem(medium), np.zeros(medium.grid.nodes)
    u0[1:-1, 1:-1] = np.random.default_rng(0).standard_normal((23, 19))
    mass, stiffness = (
        a[problem.free][:, problem.free].toarray() for a in (problem.mass, problem.stiffness)
    )
    squares, modes = linalg.eigh(stiffness, mass)
    exact = modes @ (np.cos(np.sqrt(squares)) * (modes.T @ mass @ u0[1:-1, 1:-1].ravel()))
    u = hl.solve_wave(hl.FineSpace(medium), u0=u0, method="exponential").u
    assert distance(u.values[1:-1, 1:-1], exact) < 1e-9


@tiny_spaces
@pytest.mark.parametrize("options", METHODS)
def test_general_source_equals_its_separated_form(options):
    space = hl.MultiscaleSpace(rough_medium((24, 20)), 4, 1, 1)
    general = hl.solve_wave(space, lambda x, y, t: np.sin(3 * x - 2 * t) * y, **options).u
    parts = [
        hl.Source(lambda x, y: np.sin(3 * x) * y, lambda t: np.cos(2 * t)),
        hl.Source(lambda x, y: -np.cos(3 * x) * y, Mode.double),
    ]
    assert relative(general, hl.solve_wave(space, parts, **options).u) < 1e-7


def test_travelling_source_with_a_known_solution():
    """u = t³ sin(πx) sin(3x − 2t) solves u_tt − u_xx = f."""

    def f(x, t):
        s, c, phase = np.sin(np.pi * x), np.cos(np.pi * x), 3 * x - 2 * t
        along = (6 * t + (5 + np.pi**2) * t**3) * s * np.sin(phase)
        return along - (12 * t**2 * s + 6 * np.pi * t**3 * c) * np.cos(phase)

    medium = hl.Medium(hl.Grid(2000), 1.0)
    exact = hl.Field(medium, lambda x: np.sin(np.pi * x) * np.sin(3 * x - 2))
    assert relative(hl.solve_wave(hl.MultiscaleSpace(medium, 8, 4), f).u, exact) < 1e-5


@pytest.mark.parametrize(
    "source", [3.0, lambda x, t: 3, hl.Source(3), hl.Source(lambda x: 1, lambda t: 3)]
)
def test_a_plain_number_is_a_source(source):
    space = hl.FineSpace(hl.Medium(hl.Grid(4), 1.0, boundary="neumann"))
    assert hl.solve_wave(space, source, 2.0).u.values == pytest.approx(3 * 2.0**2 / 2, rel=1e-9)


def test_no_source_is_no_wave():
    assert not hl.solve_wave(hl.MultiscaleSpace(rough_medium(40), 4)).u.values.any()


@pytest.mark.parametrize("cells", [20, 400])
def test_rkn4_names_the_largest_stable_step(cells):
    space = Mode(cells).space
    c = math.cos(math.pi * (cells - 1) / cells)
    limit = 2.586518894519562 / (cells * math.sqrt(6 * (1 - c) / (2 + c)))
    with pytest.raises(ValueError, match="largest stable step") as error:
        hl.solve_wave(space, 1.0, dt=1.002 * limit, method="rkn4")
    named = float(re.search(r"step is (\S+)\.", str(error.value))[1])
    assert 0.998 * limit < named <= limit
    assert abs(hl.solve_wave(space, 1.0, 2, dt=named, method="rkn4").u.values).max() < 0.26


@given(st.floats(0.1, 60), st.floats(0, 6), st.floats(-9, 9))
def test_forcing_matches_a_signal_and_its_derivative(omega, phase, power):
    unit = 10**power
    forcing = fit_forcing(
        lambda t: np.sin(omega * t / unit + phase)[:, None], panel_edges(unit, 8), 1000
    )
    t = np.linspace(0, 1, 101)
    assert forcing(unit * t)[:, 0] == pytest.approx(np.sin(omega * t + phase), abs=1e-12)
    assert unit * forcing.rate(unit * t)[:, 0] == pytest.approx(
        omega * np.cos(omega * t + phase), abs=1e-9
    )


def test_a_signal_that_cannot_be_resolved_is_reported():
    with pytest.warns(hl.AccuracyWarning, match="too rough in time"):
        fit_forcing(lambda t: np.sign(np.sin(1e7 * t))[:, None], panel_edges(1.0, 8), 1000)

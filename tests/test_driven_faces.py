"""Boundary data in time, Robin faces, and the fluxes through faces."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import special

import holod_jl as hl
from support import FACES, as_posed, content, distance, rate, relative, rough_medium, tiny_spaces

SPACES = {
    "fine": lambda medium, frequency=None: hl.FineSpace(medium),
    "lod": lambda medium, frequency=None: hl.MultiscaleSpace(
        medium, [max(1, min(n // 6, 8)) for n in medium.grid.cells], 2, math.inf, 1
    ),
    "skeleton": lambda medium, frequency=None: hl.SkeletonSpace(medium, frequency, 1e-3),
}
every_space = pytest.mark.parametrize("make", SPACES.values(), ids=SPACES)


def bar(cells, ndim, **options):
    """Along x, with insulated sides."""
    sides = dict.fromkeys(FACES[2 : 2 * ndim], "neumann")
    grid = hl.Grid((cells, 6, 1)[:ndim], (1, 0.05, 0.01)[:ndim])
    return hl.Medium(grid, 2.0, density=0.5, boundary=sides | options)


def along_x(x, ndim):
    return np.pad(np.reshape(x, (-1, 1)), [(0, 0), (0, ndim - 1)], constant_values=0.005)


def pulse(t):
    return np.exp(-(((t - 0.3) / 0.06) ** 2))


@every_space
@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_the_profile_behind_a_hot_wall_is_erfc(make, ndim):
    x, t = np.linspace(0, 0.6, 13), 0.003
    run = hl.solve_heat(make(bar(200, ndim)), t_end=t, dirichlet={"x-": 3.0}, method="exponential")
    assert abs(run.u.sample(along_x(x, ndim)) - 3 * special.erfc(x / (4 * t**0.5))).max() < 1e-3
    area = math.prod(run.u.grid.size[1:])
    assert -run.u.flux_through("x-") == pytest.approx(3 * area / math.sqrt(math.pi * t), rel=2e-3)


@every_space
@pytest.mark.parametrize("kind", ["dirichlet", "neumann"])
def test_a_driven_face_sends_a_travelling_wave(make, kind):
    """At speed 2 and impedance 1, a flux g′ drives the same wave as the value g."""
    medium, x = bar(400, 1, **{"x-": kind, "x+": "absorbing"}), np.array([0.0, 0.3, 0.8])
    slope = lambda t: -2 * (t - 0.3) / 0.06**2 * pulse(t)  # noqa: E731
    data = {kind: {"x-": hl.Source(1.0, pulse if kind == "dirichlet" else slope)}}
    space = hl.MultiscaleSpace(medium, 40, 2, 4) if make is SPACES["lod"] else make(medium, 17)
    run = hl.solve_wave(space, t_end=0.9, receivers=x, record=("gradient", "rate"), **data)
    phase = run.times[:, None] - x / 2
    assert distance(run.traces, pulse(phase)) < 2e-3
    assert distance(run.rate_traces, slope(phase)) < 4e-3
    assert distance(run.gradient_traces[:, 1:, 0], -slope(phase)[:, 1:] / 2) < 5e-3


@pytest.mark.parametrize("far_end", ["dirichlet", "absorbing"])
def test_a_driven_face_keeps_the_fifth_order(far_end):
    space = hl.FineSpace(bar(48, 1, **{"x+": far_end}))
    options = {"t_end": 0.9, "dirichlet": {"x-": lambda x, t: np.sin(5 * t) ** 8}}
    exact, steps = (
        hl.solve_wave(space, method="exponential", **options).u,
        0.9 / 2 ** np.arange(6, 10),
    )
    errors = [(hl.solve_wave(space, dt=dt, **options).u - exact).l2_norm() for dt in steps]
    assert rate(steps, errors) == pytest.approx(5, abs=0.3)


@pytest.mark.parametrize("eta", [0.0, 1.5])
def test_a_solution_that_the_grid_holds_is_exact(eta):
    """u = (1 + x + 2y) cos 3t, which moves every face and starts away from zero."""
    medium = hl.Medium(hl.Grid((9, 7)), 1.0, attenuation=eta, boundary={"y+": hl.Robin(4.0)})
    shape, signal = (lambda x, y: 1 + x + 2 * y), (lambda t: np.cos(3 * t + 0.4))
    source = hl.Source(shape, lambda t: -9 * signal(t) - 3 * eta * np.sin(3 * t + 0.4))
    run = hl.solve_wave(
        hl.FineSpace(medium),
        source,
        1.0,
        u0=lambda x, y: shape(x, y) * signal(0),
        v0=lambda x, y: -3 * np.sin(0.4) * shape(x, y),
        dirichlet=lambda x, y, t: shape(x, y) * signal(t),
        neumann=hl.Source(lambda x, y: 2 + 4 * shape(x, y), signal),
        method="exponential",
    )
    assert relative(run.u, signal(1) * hl.Field(medium, shape)) < 1e-9
    assert relative(run.v, -3 * np.sin(3.4) * hl.Field(medium, shape)) < 1e-8
    assert run.u.flux_through("y+") == pytest.approx(-2 * signal(1))


@pytest.mark.parametrize("name", ["lod", "skeleton"])
@pytest.mark.parametrize("kind", ["dirichlet", "neumann"])
def test_a_transducer_on_part_of_a_face_keeps_the_spaces_accuracy(name, kind):
    medium = rough_medium((72, 72), boundary={"y-": kind, "y+": "absorbing"}, attenuation=0.3)
    data = {kind: {"y-": hl.Source(lambda x, y: abs(x - 0.4) < 0.1, hl.ricker(1.5))}}
    points = np.random.default_rng(0).uniform(0.01, 0.99, (20, 2))
    ours, fine = (
        hl.solve_wave(
            space, t_end=2.5, receivers=points, method="exponential", rtol=1e-6, **data
        ).traces
        for space in (SPACES[name](medium, 3.75), hl.FineSpace(medium))
    )
    assert distance(ours, fine) < 1e-3


@every_space
def test_a_pulsed_flux_leaves_exactly_its_heat(make):
    flash = hl.Source(lambda x, y: 1 + y, lambda t: 1.0 * (t < 0.01))
    space = make(rough_medium((36, 30), boundary="neumann"))
    run = hl.solve_heat(space, t_end=0.3, neumann={"x-": flash}, method="exponential")
    assert content(run.u) == pytest.approx(0.015, rel=1e-6)


@every_space
@pytest.mark.parametrize("ndim", [1, 2, 3])
def test_a_robin_slab_has_its_exact_flux(make, ndim):
    medium = bar(60, ndim, **{"x+": hl.Robin(5.0)})
    u = hl.solve_elliptic(make(medium), dirichlet={"x-": 90.0}, neumann={"x+": 5.0 * 20})
    flux = (90 - 20) / (1 / 2 + 1 / 5)
    assert u.flux()[..., 0] == pytest.approx(flux, rel=1e-6)
    assert [u.flux_through(f) / math.prod(u.grid.size[1:]) for f in FACES[:2]] == pytest.approx(
        [-flux, flux]
    )


@every_space
def test_robin_faces_alone_pin_the_solution(make):
    medium = rough_medium((40, 36), boundary=hl.Robin(3.0))
    ours, fine = (
        hl.solve_elliptic(s, lambda x, y: 1 + x) for s in (make(medium), hl.FineSpace(medium))
    )
    assert relative(ours, fine) < 1e-3
    assert sum(map(ours.flux_through, FACES[:4])) == pytest.approx(1.5, rel=1e-5)


def test_a_robin_face_on_a_grid_that_sums_differences():
    u = hl.solve_elliptic(hl.FineSpace(bar(5000, 1, **{"x+": hl.Robin(5.0)})), dirichlet=7.0)
    assert u.flux_through("x+") == pytest.approx(10, rel=1e-11)


@tiny_spaces
@every_space
@settings(max_examples=6)
@given(data=st.data())
def test_the_fluxes_balance_the_source(make, data):
    ndim = data.draw(st.integers(1, 3))
    condition = st.sampled_from(["dirichlet", "neumann", hl.Robin(2.0)])
    faces = {face: data.draw(condition) for face in FACES[: 2 * ndim]}
    faces[data.draw(st.sampled_from(list(faces)))] = "dirichlet"
    medium = rough_medium([(70,), (24, 14), (12, 8, 8)][ndim - 1], boundary=faces)
    inflow = {face: 0.3 for face, own in faces.items() if own != "dirichlet"}
    sources = [hl.PointSource([0.4] * ndim, amplitude=2), hl.Source(1.0, correct=True)]
    u = hl.solve_elliptic(make(medium), sources, dirichlet=lambda *x: x[0], neumann=inflow or None)
    assert sum(map(u.flux_through, faces)) == pytest.approx(3, rel=1e-9)
    assert (2 * u - u).flux_through("x-") == pytest.approx(u.flux_through("x-"))


@every_space
def test_the_fluxes_of_heat_balance_what_is_stored(make):
    space = make(rough_medium((36, 30), boundary={"y-": hl.Robin(2.0), "y+": "neumann"}))
    wall, times = {"x-": lambda x, y, t: np.sin(4 * t) * (1 + y)}, 0.2 + 1e-4 * np.arange(-1, 2)
    run = hl.solve_heat(space, 3.0, times[-1], dirichlet=wall, times=times, method="exponential")
    before, now, after = (snapshot.u for snapshot in run.snapshots)
    stored = (content(after) - content(before)) / 2e-4
    assert sum(map(now.flux_through, FACES[:4])) + stored == pytest.approx(3, rel=1e-4)


@pytest.mark.parametrize("reduce", [True, False])
def test_receivers_record_the_rate_and_the_gradient_of_heat(reduce):
    space, x = hl.FineSpace(hl.Medium(hl.Grid(400), 1.0)), np.array([0.25, 0.7012])
    options = {"u0": lambda x: np.sin(np.pi * x), "times": [0.05, 0.1], "reduce": reduce}
    run = hl.solve_heat(space, t_end=0.1, receivers=x, record=["rate", "gradient"], **options)
    decay = np.exp(-(np.pi**2) * run.times)[:, None]
    assert distance(run.rate_traces, -(np.pi**2) * decay * np.sin(np.pi * x)) < 1e-4
    assert distance(run.gradient_traces, np.pi * decay * np.cos(np.pi * x)) < 2e-4


def test_the_flux_of_a_tensor():
    a = np.array([[2.0, 0.5], [0.5, 1.0]])
    u = hl.Field(hl.Medium(hl.Grid((3, 2), (1, 4)), a[None, None]), lambda x, y: 3 * x - y)
    assert np.allclose(u.gradient(), [3, -1]) and np.allclose(u.flux(), -a @ [3, -1])
    assert u.flux().shape == (3, 2, 2)


@as_posed
def test_bad_input():
    space = hl.FineSpace(rough_medium((8, 8)))
    u = hl.solve_elliptic(space, 1.0)
    for message, call in {
        "which is 'dirichlet'": lambda: hl.solve_heat(space, neumann={"x-": 1.0}),
        r"f\(x, y, t\)": lambda: hl.solve_heat(space, dirichlet=lambda x, y: x),
        "or a Source whose shape": lambda: hl.solve_heat(space, dirichlet=hl.PointSource((0, 0))),
        "h must be positive": lambda: hl.Robin(0),
        r"write Robin\(h\)": lambda: rough_medium(4, boundary="robin"),
        "give receivers": lambda: hl.solve_wave(space, 1.0, record="rate"),
        "'gradient', 'rate'": lambda: hl.solve_wave(space, 1.0, receivers=(0.5, 0.5), record="v"),
        "needs the sources": lambda: pickle.loads(pickle.dumps(u)).flux_through("x-"),
        "face must be": lambda: u.flux_through("left"),
    }.items():
        with pytest.raises((ValueError, TypeError), match=message):
            call()
    with pytest.warns(hl.AccuracyWarning, match="differs by up to 1 from the Dirichlet data"):
        hl.solve_wave(space, t_end=0.1, u0=2.0, dirichlet=1.0)


def test_the_series_of_a_driven_damped_wave_equals_its_steps():
    space = hl.FineSpace(
        rough_medium((24, 24), boundary={"y-": "absorbing"}, attenuation=lambda x, y: x)
    )
    data = {"t_end": 4.0, "dirichlet": {"x-": hl.Source(1.0, hl.ricker(0.7))}}
    series = hl.solve_wave(space, method="exponential", rtol=1e-7, **data)
    stepped = hl.solve_wave(space, dt=0.005, reduce=False, **data)
    assert series.report.reduction == "laguerre"
    assert relative(series.u, stepped.u) < 1e-5 and relative(series.v, stepped.v) < 1e-4

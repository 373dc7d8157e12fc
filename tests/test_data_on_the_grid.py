"""Functions, initial data and positions mean on the grid what the user meant."""

import math

import numpy as np
import pytest
from scipy import special

import holod_jl as hl
from holod_jl.fem.loads import energy_load
from support import as_posed, content, distance, plain_problem, relative, rough_medium

GRID = hl.Grid((16, 16))
PLATE = hl.FineSpace(hl.Medium(GRID, 1.0, boundary={"x+": "neumann"}))


def insulated(grid, **options):
    return hl.FineSpace(hl.Medium(grid, 1.0, boundary="neumann", **options))


@pytest.mark.parametrize("width", [1e-2, 1e-4, 1e-6])
@pytest.mark.parametrize("method", ["rodas5p", "exponential"])
@pytest.mark.parametrize("form", ["samples", "box", "gaussian"])
def test_a_short_pulse_leaves_its_heat(form, method, width):
    times = np.linspace(0, width, 201)
    signal = {
        "samples": hl.SampledSignal(times, 2 / width * np.sin(np.pi * times / width) ** 2),
        "box": lambda t: ((t > 0.3137) & (t < 0.3137 + width)) / width,
        "gaussian": lambda t: (
            np.exp(-np.pi * ((t - 0.4321) / width) ** 2) / width + np.cos(np.pi * t)
        ),
    }[form]
    medium, source = insulated(hl.Grid((36, 36))).medium, hl.PointSource((0.5, 0.5), signal)
    for space in hl.FineSpace(medium), hl.MultiscaleSpace(medium, 7, layers=3):
        assert content(hl.solve_heat(space, source, method=method).u) == pytest.approx(1, rel=1e-6)


def test_heat_is_right_during_a_pulse_and_long_after_it():
    space, times = insulated(hl.Grid(8000)), np.array([1e-6, 1e-5, 1e-3, 1.0])
    source = hl.PointSource(0.5, lambda t: 1e6 * (t < 1e-6))
    run = hl.solve_heat(space, source, method="exponential", rtol=1e-5, receivers=0.5, times=times)
    exact = 1e6 * (np.sqrt(times) - np.sqrt(times - 1e-6)) / math.sqrt(math.pi)
    assert run.report.reduction == "krylov"
    assert run.traces[:, 0] == pytest.approx([*exact[:3], 1], rel=1e-2)


def test_a_signal_or_source_that_no_sample_sees_is_reported():
    with pytest.warns(hl.AccuracyWarning, match="breakpoints"):
        hl.solve_heat(PLATE, hl.Source(1.0, lambda t: abs(t - 0.31371234) < 1e-9))
    with pytest.warns(hl.AccuracyWarning, match="zero at every quadrature point"):
        hl.solve_elliptic(PLATE, lambda x, y: np.hypot(x - 0.3137, y - 0.42) < 1e-4)
    with pytest.warns(hl.AccuracyWarning, match="zero at all 256 sampled times"):
        hl.solve_heat(PLATE, lambda x, y, t: x * (abs(t - 0.31371234) < 1e-9))


@pytest.mark.parametrize(
    "radius",
    [
        lambda x, y: np.linalg.norm([x - 0.5, y - 0.5]),
        lambda x, y: math.hypot(x - 0.5, y - 0.5),
        lambda x, y: np.sqrt(np.sum(np.square([x - 0.5, y - 0.5]))) + 0 * x,
    ],
    ids=["collapses", "fails", "collapses in part"],
)
def test_functions_written_for_one_point(radius):
    def results(r):
        def bump(x, y):
            return np.exp(-20 * r(x, y) ** 2)

        return [
            hl.Medium(GRID, lambda x, y: np.where(r(x, y) < 0.2, 10.0, 1.0)).coefficient,
            hl.Medium(GRID, lambda x, y: np.stack([1 + bump(x, y), 1 + 0 * x], -1)).coefficient,
            hl.Field(PLATE.medium, bump).values,
            hl.solve_elliptic(PLATE, bump).values,
            hl.solve_elliptic(PLATE, dirichlet=bump, neumann=bump).values,
            hl.solve_heat(PLATE, u0=bump, t_end=0.01).u.values,
            hl.solve_wave(PLATE, hl.Source(1.0, lambda t: bump(t, 0.4 + 0 * t)), dt=0.1).u.values,
        ]

    for found, exact in zip(
        results(radius), results(lambda x, y: np.hypot(x - 0.5, y - 0.5)), strict=True
    ):
        assert distance(found, exact) < 1e-12


def test_functions_meant_for_arrays_stay_so():
    stored = np.arange(1.0, 257).reshape(16, 16)
    assert np.array_equal(hl.Medium(GRID, lambda x, y: stored).coefficient, stored)
    assert hl.Medium(GRID, lambda x, y: x / x.max()).coefficient[0, 0] == 1 / 31
    rng, again = np.random.default_rng(0), np.random.default_rng(0)
    noise = hl.Medium(GRID, lambda x, y: rng.uniform(1, 2, np.shape(x))).coefficient
    assert np.array_equal(noise, again.uniform(1, 2, (16, 16)))
    with pytest.warns(hl.AccuracyWarning, match="all the points"):
        hl.Medium(GRID, lambda x, y: x / np.max(x))


@pytest.mark.parametrize("centre", [400e-6, 402e-6, 405e-6])
def test_a_source_narrower_than_a_cell_keeps_its_power_and_place(centre):
    space, w = insulated(hl.Grid((80, 80), (40e-6, 800e-6))), 0.2e-6
    source = hl.Source(
        lambda x, y: np.exp(-((x - 20e-6) ** 2 + (y - centre) ** 2) / w**2) / (np.pi * w**2)
    )
    u = hl.solve_heat(space, source, 1e-9, method="exponential").u
    assert content(u) == pytest.approx(1e-9, rel=3e-3)
    y = space.medium.grid.node_axes()[1]
    assert np.trapezoid(y * u.values.sum(axis=0)) / u.values.sum() == pytest.approx(
        centre, abs=2e-8
    )


def test_narrow_fluxes_and_moving_sources_are_refined():
    def strip(x, y):
        return np.exp(-np.pi * ((y - 0.37) / 0.01) ** 2) / 0.01

    u = hl.solve_elliptic(insulated(GRID), -1.0, neumann={"x+": lambda x, y: 1 + 0 * y})
    assert content(u) == pytest.approx(0, abs=1e-12)
    medium = hl.Medium(GRID, 1.0, boundary={"x+": "neumann", "y-": "neumann", "y+": "neumann"})
    u = hl.solve_elliptic(hl.FineSpace(medium), neumann={"x+": strip})
    assert content(u) == pytest.approx(0.5, rel=1e-3)
    run = hl.solve_heat(insulated(GRID), lambda x, y, t: strip(x, y) * 2 * t, dt=0.25)
    assert content(run.u) == pytest.approx(1, rel=0.02)


def test_quadrature_that_cannot_converge_is_reported():
    with pytest.warns(hl.AccuracyWarning, match="have not converged"):
        hl.solve_elliptic(PLATE, lambda x, y: np.sin(1e7 * x * y) > 0.9)
    with pytest.warns(hl.AccuracyWarning, match="too narrow for the grid"):
        hl.solve_heat(PLATE, lambda x, y, t: np.exp(-1e8 * (x - 0.5) ** 2), dt=0.5)


def test_a_moving_box_puts_in_its_heat():
    space = insulated(hl.Grid((30, 30)))
    run = hl.solve_heat(
        space, lambda x, y, t: (abs(x - 0.2 - 0.6 * t) < 0.1) & (abs(y - 0.5) < 0.1)
    )
    assert content(run.u) == pytest.approx(0.04, rel=2e-3)
    assert run.report.steps < 1000


@pytest.mark.parametrize("half", [5 / 64, 0.071])
@pytest.mark.parametrize("inside", [np.less, np.less_equal])
def test_u0_keeps_its_heat(inside, half):
    space = insulated(hl.Grid((64, 64)))

    def box(x, y):
        return inside(np.maximum(abs(x - 0.5), abs(y - 0.5)), half) / (2 * half) ** 2

    assert content(hl.solve_heat(space, None, 1e-3, u0=box).u) == pytest.approx(1, rel=1e-3)
    assert content(hl.solve_wave(space, None, 1e-3, u0=box, dt=1e-3).u) == pytest.approx(
        1, rel=1e-3
    )


@as_posed
def test_values_per_cell_are_projected_with_the_density():
    rng = np.random.default_rng(0)
    density, cells = rng.uniform(0.1, 10, (2, 12, 9))
    space = insulated(hl.Grid((12, 9)), density=density)
    ones = plain_problem(space.medium).mass.sum(axis=1)
    for u in hl.solve_heat(space, u0=cells).u, hl.solve_wave(space, v0=cells, dt=0.1).v:
        assert ones @ u.values.ravel() == pytest.approx((density * cells).mean(), rel=1e-12)


@pytest.mark.parametrize("cells", [(5,), (5, 4), (3, 4, 2)])
def test_the_energy_product_of_a_function(cells):
    """For a multilinear u it is K u, and a cubic u gives what the refined grid tends to."""
    d, rng = len(cells), np.random.default_rng(0)
    root = rng.uniform(0, 1, (*cells, d, d))
    medium = hl.Medium(
        hl.Grid(cells, rng.uniform(1, 2, d)), root @ root.mT + np.eye(d), boundary="neumann"
    )
    u = hl.Field(medium, lambda *x: math.prod(1 + (k + 1) * along for k, along in enumerate(x)))
    load = energy_load(
        medium, "u", lambda *x: math.prod(1 + (k + 1) * along for k, along in enumerate(x))
    )
    assert distance(load, plain_problem(medium).stiffness @ u.values.ravel()) < 1e-12


def test_a_smooth_u0_is_projected_in_energy():
    """The Ritz projection of sin(πx) sin(πy) solves the elliptic problem for its Laplacian."""
    space = hl.FineSpace(hl.Medium(GRID, 1.0))

    def mode(x, y):
        return np.sin(np.pi * x) * np.sin(np.pi * y)

    projected = hl.solve_wave(space, u0=mode, times=[0]).at(0).u
    assert relative(projected, hl.solve_elliptic(space, mode) * 2 * np.pi**2) < 1e-7
    assert relative(projected, hl.Field(space.medium, mode)) > 1e-3


def test_a_mismatch_on_a_dirichlet_face_travels_as_a_front():
    space = hl.FineSpace(hl.Medium(hl.Grid(128), 1.0))
    for u0 in 1.0, lambda x: 1 + 0 * x, np.ones(128):
        with pytest.warns(hl.AccuracyWarning, match="u0 is up to 1 on a Dirichlet face"):
            u = hl.solve_wave(space, None, 0.2, u0=u0, method="exponential").u
        assert u.sample(0.5) == pytest.approx(1, abs=1e-9)
    quenched = hl.solve_heat(space, None, 1e-2, u0=1.0).u
    assert quenched.sample(0.1) == pytest.approx(special.erf(0.5), rel=1e-3)


def test_sources_and_receivers_on_a_dirichlet_face():
    with pytest.warns(hl.AccuracyWarning, match=r"source at \(0.5, 0.0\) lies on a Dirichlet"):
        hl.solve_elliptic(PLATE, hl.PointSource((0.5, 0)))
    with pytest.warns(hl.AccuracyWarning, match=r"receiver at \(0.0, 0.2\), like 1 more,"):
        hl.solve_heat(PLATE, 1.0, receivers=[(0.5, 0.5), (0, 0.2), (1, 1)])
    assert hl.solve_heat(PLATE, hl.PointSource((1, 0.5)), receivers=(1, 0.01)).traces[-1] > 0


def conductance(medium):
    return hl.solve_elliptic(hl.FineSpace(medium), dirichlet={"x-": 1.0}).energy_norm() ** 2


def between_electrodes(a):
    faces = {axis + side: "neumann" for axis in "yz"[: a.ndim - 1] for side in "-+"}
    return hl.Medium(hl.Grid(a.shape), a, boundary=faces)


@pytest.mark.parametrize("shape", ["wall", "wall in 3D", "sheet", "checkerboard", "wire"])
def test_corner_contacts_are_reported_and_sealed(shape):
    (x, y), (i, j, k) = np.indices((32, 32)), np.indices((16, 12, 12))
    conducts = {
        "wall": x != 8 + y // 2,
        "wall in 3D": i != 2 + j,
        "sheet": i != 2 + j // 2 + k // 2,
        "checkerboard": (x < 16) == (y < 16),
        "wire": x == y,
    }[shape]
    medium = between_electrodes(np.where(conducts, 1, 1e-9))
    with pytest.warns(hl.AccuracyWarning, match=r"medium.sealed\(\)"):
        assert conductance(medium) > 1e-3
    assert conductance(medium.sealed()) < 1e-7
    assert np.mean(medium.sealed().coefficient != medium.coefficient) < 0.12


def test_contacts_that_do_not_matter_pass_in_silence():
    a = np.ones((64, 64))
    a[10:14, 10:14] = a[14:18, 14:18] = 1e6
    a[40, 40] = a[41, 41] = 1e-6
    medium = between_electrodes(a)
    assert conductance(medium) == pytest.approx(conductance(medium.sealed()), rel=0.02)
    plain = rough_medium((20, 20))
    assert plain.sealed().fingerprint == plain.fingerprint

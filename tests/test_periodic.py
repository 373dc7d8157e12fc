"""Periodic faces: exact waves, and results that do not depend on where the period starts."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import holod_jl as hl
from holod_jl.problem.bodies import Bodies
from support import (
    FACES,
    as_posed,
    distance,
    relative,
    rough_medium,
    rough_solid,
    small_gain,
    tiny_spaces,
)

ALONG_X = {"x-": "periodic", "x+": "periodic"}


def rolled(medium, shift):
    """The same material, with its period starting `shift` cells earlier."""

    def roll(values):
        return values if values is None else np.roll(values, shift, tuple(range(len(shift))))

    name = "stiffness" if isinstance(medium, hl.ElasticMedium) else "coefficient"
    changes = {name: roll(getattr(medium, name)), "void": roll(medium.void)}
    return medium.replace(density=roll(medium.density), **changes)


def moved(medium, points, shift):
    return (np.add(points, np.multiply(shift, medium.grid.spacing))) % medium.grid.size


@pytest.mark.parametrize("method", ["rodas5p", "exponential", "rkn4"])
def test_a_wave_comes_round(method):
    ring = hl.Medium(hl.Grid(200, quadrature="blended"), 1.0, boundary="periodic")
    u0 = lambda x: np.sin(2 * np.pi * x)  # noqa: E731
    v0 = lambda x: -2 * np.pi * np.cos(2 * np.pi * x)  # noqa: E731
    run = hl.solve_wave(hl.FineSpace(ring), t_end=1.25, u0=u0, v0=v0, method=method)
    assert run.u.values == pytest.approx(u0(ring.grid.node_axes()[0] - 1.25), abs=2e-4)
    assert run.u.values[0] == run.u.values[-1]


def test_heat_decays_at_the_exact_rate_and_keeps_its_mean():
    torus = hl.Medium(hl.Grid((32, 32), quadrature="blended"), 1.0, boundary="periodic")
    wave = hl.Field(torus, lambda x, y: np.sin(2 * np.pi * (x + y)))
    u = hl.solve_heat(hl.FineSpace(torus), t_end=0.01, u0=wave.values + 3).u
    assert u.values == pytest.approx(3 + math.exp(-8 * np.pi**2 * 0.01) * wave.values, abs=1e-5)


def test_what_leaves_through_one_face_enters_through_the_other():
    tensor = np.broadcast_to([[2.0, 0.5], [0.5, 1.0]], (6, 5, 2, 2))
    strip = hl.Medium(hl.Grid((6, 5)), tensor, boundary=ALONG_X)
    u = hl.solve_elliptic(hl.FineSpace(strip), dirichlet={"y-": 1.0})
    fluxes = [u.flux_through(face) for face in FACES[:4]]
    assert fluxes == pytest.approx([-0.5, 0.5, -1, 1], abs=1e-12)


@as_posed
@settings(max_examples=12)
@given(st.data())
def test_leapfrog_agrees_with_the_series_and_ignores_where_the_period_starts(data):
    ndim = data.draw(st.integers(1, 3))
    elastic = ndim > 1 and data.draw(st.booleans())
    cells = [data.draw(st.integers(1, (30, 12, 5)[ndim - 1])) + 3 * (a == 0) for a in range(ndim)]
    periodic = data.draw(st.sets(st.integers(0, ndim - 1), min_size=1))
    boundary = {f: "periodic" if i // 2 in periodic else "absorbing" for i, f in enumerate(FACES)}
    boundary = {face: boundary[face] for face in FACES[: 2 * ndim]}
    medium = (rough_solid if elastic else rough_medium)(tuple(cells), boundary=boundary)
    shift = [data.draw(st.integers(0, n)) * (a in periodic) for a, n in enumerate(cells)]
    points = np.random.default_rng(0).uniform(0, 1, (4, ndim))

    def traces(own, at, **options):
        source = hl.PointSource(at[0], hl.ricker(1), amplitude=np.ones(ndim) if elastic else 1)
        return hl.solve_wave(hl.FineSpace(own), source, 2.5, receivers=at, **options).traces

    exact = traces(medium, points, method="exponential")
    other = rolled(medium, shift), moved(medium, points, shift)
    assert distance(traces(*other, method="exponential"), exact) < 1e-6
    assert distance(traces(*other, method="leapfrog", rtol=1e-4, dt=0.002), exact) < 5e-4


def test_bodies_join_through_the_faces_and_know_where_they_lead():
    solid = np.zeros((8, 8), bool)
    solid[:, 3] = True
    solid[np.ix_([0, -1], [0, -1])] = True
    bodies = Bodies.of(solid.shape, ~solid, (0, 1))
    assert len(bodies) == 3
    assert sorted(bodies.windings[1:].astype(bool).sum(axis=(1, 2))) == [0, 1]
    assert bodies.windings[bodies.owners[bodies.pieces[0, 3]]][0, 0] > 0


@pytest.mark.parametrize("shift", [(3, 2), (7, 7), (4, 0)])
def test_an_island_may_lie_across_the_faces_and_is_free_to_turn(shift):
    void = np.ones((10, 10), bool)
    void[1:6, 1:5] = False
    medium = rough_solid((10, 10), void=void, boundary="periodic")
    points = np.array([(0.15, 0.25), (0.55, 0.25), (0.35, 0.45)])

    def solve(own, at, across=0):
        pulls = [hl.PointSource(at[i], amplitude=(s, s * across)) for i, s in enumerate((-1, 1))]
        return hl.solve_elliptic(hl.FineSpace(own), pulls).sample(at)

    other = rolled(medium, shift), moved(medium, points, shift)
    assert solve(*other) == pytest.approx(solve(medium.replace(boundary="free"), points), abs=1e-8)
    with pytest.raises(ValueError, match="net torque"):
        solve(*other, across=1)


def test_a_periodic_solid_bears_a_torque():
    medium = rough_solid((6, 6), boundary="periodic")
    couple = [hl.PointSource((x, 0.5), amplitude=(0, s)) for x, s in ((0.25, 1), (0.75, -1))]
    u = hl.solve_elliptic(hl.FineSpace(medium), couple)
    work = np.subtract(*u.sample([(0.25, 0.5), (0.75, 0.5)]))[1]
    assert u.energy_norm() ** 2 == pytest.approx(work, rel=1e-10)


@tiny_spaces
@pytest.mark.parametrize("make", [rough_medium, rough_solid])
def test_away_from_walls_the_basis_is_that_of_a_plain_medium(make):
    medium = make((28, 28), boundary="periodic")
    periodic = hl.MultiscaleSpace(medium, 7, 1, layers=1)
    plain = hl.MultiscaleSpace(rolled(medium, (12, -12)).replace(boundary="neumann"), 7, 1, 1)
    for polynomial, level in (0, 0), (0, 1), ((1, 0), 1):
        expected = plain.basis_function((3, 3), polynomial, level).values[:-1, :-1]
        found = periodic.basis_function((0, 6), polynomial, level).values[:-1, :-1]
        assert distance(np.roll(found, (12, -12), (0, 1)), expected) < 1e-9


@tiny_spaces
@settings(max_examples=15)
@given(st.data())
def test_the_matrices_of_a_periodic_multiscale_space_are_galerkin(data):
    ndim = data.draw(st.integers(1, 2))
    coarse = [data.draw(st.integers(2, 7)) for _ in range(ndim)]
    cells = tuple((9 - 2 * ndim) * n + data.draw(st.integers(0, 2)) for n in coarse)
    axis = data.draw(st.integers(0, ndim - 1))
    others = data.draw(st.sampled_from(["periodic", "dirichlet", "absorbing"]))
    boundary = {
        f: "periodic" if i // 2 == axis else others for i, f in enumerate(FACES[: 2 * ndim])
    }
    medium = rough_medium(cells, boundary=boundary)
    with ThreadPoolExecutor(2) as pool:
        executor = data.draw(st.sampled_from([None, pool]))
        layers = data.draw(st.sampled_from([1, 2, math.inf]))
        space = hl.MultiscaleSpace(medium, coarse, 1, layers, executor=executor)
    plain = hl.GalerkinSpace(medium, space.basis)  # which also checks that it is periodic
    for name in ["mass", "stiffness"] + ["damping"] * medium.damped:
        assert distance(getattr(space, name).toarray(), getattr(plain, name).toarray()) < 1e-9


@tiny_spaces
def test_the_localization_error_falls_to_that_of_the_ideal_periodic_space():
    medium = rough_medium((48, 48), boundary="periodic")
    steps = np.kron(np.sin(2 * np.pi * np.indices((8, 8)).sum(axis=0) / 8), np.ones((6, 6)))
    exact = hl.solve_elliptic(hl.FineSpace(medium), steps)
    spaces = [hl.MultiscaleSpace(medium, 8, 1, layers) for layers in (1, 2, 3, 4)]
    errors = [relative(hl.solve_elliptic(own, steps, check=False), exact) for own in spaces]
    assert errors[0] > 10 * errors[2]
    for error, space in zip(errors[:3], spaces, strict=False):
        assert space.error_estimate / 3 < error < 1.5 * space.error_estimate
    assert errors[3] < 1e-8


@as_posed
@small_gain
@pytest.mark.parametrize(
    ("medium", "options"),
    [
        (rough_medium((64, 64), boundary="periodic"), {}),
        (rough_medium((64, 64), boundary=ALONG_X | {"y+": "absorbing"}), {"coarse": (2, 8)}),
        (rough_medium((1, 200), boundary=ALONG_X | {"y+": hl.Robin(2.0)}), {}),
        (rough_solid((48, 48), boundary=ALONG_X), {}),
        (rough_medium((300,), boundary="periodic"), {}),
    ],
)
def test_shots_beside_the_faces_are_right_in_a_snapshot_space(medium, options, tmp_path):
    ndim = medium.grid.ndim
    amplitude = np.ones(medium.physics.value_shape).tolist()
    points = np.array([(0.99, 0.4), (1.0, 0.02), (0.5, 0.5), (0.03, 0.45), (0.0, 0.7)])[:, :ndim]
    shots = [hl.PointSource(x, hl.ricker(1.2), amplitude=amplitude) for x in points[:3]]
    hl.SnapshotSpace(medium, 3.0, 3e-3, **options).save(tmp_path / "space")
    space = hl.load_space(tmp_path / "space")
    assert space.medium.periodic == medium.periodic
    exact = hl.solve_shots(hl.FineSpace(medium), shots, 2.5, receivers=points[3:], rtol=1e-5)
    for method in None, "exponential":
        runs = hl.solve_shots(space, shots, 2.5, receivers=points[3:], method=method, check=False)
        for run, fine in zip(runs, exact, strict=True):
            assert distance(run.traces, fine.traces) < 2e-2
            assert np.array_equal(run.u.values[0], run.u.values[-1])
    plain = hl.GalerkinSpace(medium, space.basis)
    assert distance(space.stiffness.toarray(), plain.stiffness.toarray()) < 1e-9


@as_posed
@small_gain
@tiny_spaces
@pytest.mark.parametrize(
    "make",
    [
        hl.FineSpace,
        lambda medium: hl.MultiscaleSpace(medium, 8, 1, 2),
        lambda medium: hl.SnapshotSpace(medium, 3.0, 1e-3),
    ],
)
def test_the_gradient_across_periodic_faces_matches_differences(make):
    medium = rough_medium((40, 40), boundary="periodic")
    shots = [hl.PointSource((0.97, 0.4), hl.ricker(1.2))]
    given = {"receivers": [(0.2, 0.5), (0.1, 0.98)], "times": np.linspace(0, 2.5, 101)}

    def fire(own):
        return hl.solve_shots(hl.FineSpace(own), shots, 2.5, rtol=1e-9, **given)[0].traces

    change = np.zeros((40, 40))
    change[[0, 1, -1, -2]] = medium.coefficient[[0, 1, -1, -2]]
    observed = fire(medium.replace(coefficient=0.9 * medium.coefficient))
    found = hl.misfit_gradient(make(medium), shots, 2.5, observed=[observed], check=False, **given)
    up, down = (
        hl.misfit_gradient(
            hl.FineSpace(medium.replace(coefficient=medium.coefficient + step * change)),
            shots,
            2.5,
            observed=[observed],
            **given,
        ).value
        for step in (1e-3, -1e-3)
    )
    allowed = 1e-4 if make is hl.FineSpace else 0.05
    assert np.vdot(found.coefficient, change) == pytest.approx((up - down) / 2e-3, rel=allowed)


@tiny_spaces
def test_a_periodic_multiscale_space_is_updated_saved_and_sent(tmp_path):
    medium = rough_medium((30, 30), boundary="periodic")
    changed = medium.replace(coefficient=medium.coefficient * (1 + (np.indices((30, 30))[0] == 0)))
    hl.MultiscaleSpace(medium, 6, 1, 2).updated(changed).save(tmp_path / "space")
    space = pickle.loads(pickle.dumps(hl.load_space(tmp_path / "space")))
    dipole = [hl.PointSource((0.01, 0.5)), hl.PointSource((1.0, 0.99), amplitude=-1)]
    u = hl.solve_elliptic(space, dipole)
    assert relative(u, hl.solve_elliptic(hl.MultiscaleSpace(changed, 6, 1, 2), dipole)) < 1e-9
    assert relative(u, hl.solve_elliptic(hl.FineSpace(changed), dipole)) < 0.05


def test_what_cannot_be_periodic_is_refused_or_announced():
    medium = rough_medium((12, 12), boundary=ALONG_X)
    fine = hl.FineSpace(medium)
    with pytest.raises(ValueError, match="x- is periodic, but x\\+ is 'dirichlet'"):
        medium.replace(boundary={"x-": "periodic"})
    with pytest.raises(ValueError, match="SkeletonSpace cannot take periodic faces"):
        hl.SkeletonSpace(medium, 1.0)
    with pytest.raises(ValueError, match="at least 2 elements along the periodic axis x"):
        hl.MultiscaleSpace(medium, (1, 3))
    with pytest.raises(ValueError, match="differs by 1 between two periodic faces"):
        hl.GalerkinSpace(medium, hl.Field(medium, lambda x, y: 4 * x * y * (1 - y)).values)
    with pytest.raises(ValueError, match="which is periodic and so no surface"):
        hl.solve_wave(fine, hl.Transducer("x-", 0.5, 0.2, hl.ricker(1)))
    with pytest.raises(ValueError, match="data were given for x-, which is 'periodic'"):
        hl.solve_elliptic(fine, neumann={"x-": 1.0})
    with pytest.warns(hl.AccuracyWarning, match="Dirichlet data differ by up to 1 between"):
        hl.solve_elliptic(fine, dirichlet={"y-": lambda x, y: x})
    with pytest.raises(hl.AccuracyWarning, match="u0 differs by up to 1 between two periodic"):
        hl.solve_wave(fine, u0=lambda x, y: 4 * x * y * (1 - y))


def test_the_seam_is_a_place_like_any_other_beside_a_void():
    void = np.zeros((12, 12), bool)
    void[:2, 4:6] = True
    traces = []
    for shift, x in (0, 0.0), (0, 1.0), (3, 0.25):
        medium = hl.Medium(
            hl.Grid((12, 12)), 1.0, boundary="periodic", void=np.roll(void, shift, 0)
        )
        source = hl.PointSource((0.5 + shift / 12, 0.5), hl.ricker(0.7))
        options = {"receivers": [(x, 0.4), (x, 0.8)], "record": "gradient", "check": False}
        run = hl.solve_wave(hl.FineSpace(medium), source, 3, method="leapfrog", dt=0.02, **options)
        traces.append(run.gradient_traces)
    assert distance(traces[0], traces[2]) < 1e-4
    assert distance(traces[1], traces[2]) < 1e-4


def test_driven_faces_are_told_once_and_only_of_a_jump_that_matters():
    space = hl.FineSpace(
        hl.Medium(hl.Grid((4, 4)), 1.0, boundary={"x-": "periodic", "x+": "periodic"})
    )
    with pytest.warns(hl.AccuracyWarning, match="Dirichlet data differ by up to") as told:
        hl.solve_heat(space, dirichlet={"y+": lambda x, y, t: x * t}, dt=0.5)
    assert len(told) == 1
    faint = {"y+": lambda x, y, t: t * np.cos(2 * np.pi * x) + 1e-5 * x}
    hl.solve_heat(space, dirichlet=faint, dt=0.5)


@pytest.mark.filterwarnings("ignore:the grid's dispersion")
def test_initial_data_beside_a_void_on_one_side_of_the_period():
    void = np.zeros((8, 8), bool)
    void[:2, 2:6] = True
    space = hl.FineSpace(hl.Medium(hl.Grid((8, 8)), 1.0, boundary="periodic", void=void))
    run = hl.solve_wave(space, 2.0, u0=1.0, dt=0.1)
    assert run.u.sample((0.5, 0.5)) == pytest.approx(2)


def test_the_flux_into_a_held_void_is_the_same_wherever_the_period_starts():
    void = np.zeros((8, 8), bool)
    void[3:5, 3:5] = True
    options = {"boundary": {"x-": "periodic", "x+": "periodic"}, "void_boundary": "dirichlet"}
    fluxes = []
    for shift in 0, 2, 3:
        medium = hl.Medium(hl.Grid((8, 8)), 1.0, void=np.roll(void, shift, 0), **options)
        u = hl.solve_elliptic(medium, dirichlet={"y+": 1.0})
        fluxes.append([u.flux_through(face) for face in ("y-", "y+", "void")])
    assert np.array(fluxes[1:]) == pytest.approx(np.array([fluxes[0]] * 2), abs=1e-10)

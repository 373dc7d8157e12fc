"""Elastic solids in the reduced spaces, and their gradients."""

import math
import pickle

import numpy as np
import pytest
from hypothesis import assume, given, settings
from hypothesis import strategies as st
from scipy.spatial.transform import Rotation

import holod_jl as hl
from holod_jl import reference
from holod_jl.spaces.saved import stored_identity
from support import (
    ROOT,
    as_posed,
    cubic,
    designs,
    distance,
    plain_problem,
    random_stiffness,
    rate,
    relative,
    rough_solid,
    small_gain,
    tiny_spaces,
)

pytestmark = [as_posed, small_gain]

FACES = "fixed", "free", "roller", "absorbing"
FIXTURE = ROOT / "tests" / "fixtures" / "format-5.holod"
FORCE = hl.PointSource((0.41, 0.33), hl.ricker(1), amplitude=(1, -2))
BURST = hl.PointSource((0.63, 0.52), hl.ricker(1), amplitude=[[1, 0.5], [0.5, -0.3]])
RECEIVERS = np.vstack([np.random.default_rng(0).uniform(0, 1, (20, 2)), (0.43, 0.32), (0.6, 0.5)])


def polycrystal(cells, grains=(12, 10), **options):
    labels = np.random.default_rng(0).integers(0, 30, grains)
    angles = np.column_stack([np.arange(30), np.sin(np.arange(30)) + 1.5, np.arange(30) ** 2])
    turns = Rotation.from_euler("ZXZ", angles)
    crystal = cubic(2.47, 1.47, 1.25)
    return hl.ElasticMedium.from_grains(hl.Grid(cells), labels, crystal, turns, 1, **options)


@tiny_spaces
@pytest.mark.parametrize("ndim", [2, 3])
@settings(max_examples=settings().max_examples // 3)
@given(data=st.data())
def test_the_papers_space_is_the_plain_references(ndim, data):
    medium, options = data.draw(designs(ndim, FACES, elastic=True))
    assume(options["degree"] or sorted(options["coarse"])[1] > 1)
    assume(medium.grid.node_count < 1200)
    problem = plain_problem(medium)
    space = hl.MultiscaleSpace(medium, **options)
    plain = reference.basis(problem, **options)
    basis = space.basis @ np.eye(space.dimension)
    polynomials = list(np.ndindex((options["degree"] + 1,) * ndim))
    for level, number, own in np.ndindex(plain.shape[1:]):
        element = np.unravel_index(number, space.coarse)
        column = space.basis_index(element, polynomials[own // ndim], level, own % ndim)
        assert distance(basis[:, column], plain[:, level, number, own]) < 1e-8
    for name in ("mass", "stiffness", "damping")[: 2 + medium.damped]:
        fine = getattr(problem, name)
        exact = basis.T @ fine @ basis
        size = np.sqrt(abs(np.diag(exact)) + 1e-5 * abs(fine).max() * (basis**2).sum(axis=0))
        assert (abs(getattr(space, name) - exact) <= 1e-8 * np.outer(size, size)).all()


@tiny_spaces
@pytest.mark.parametrize(
    "boundary", [{"x-": "fixed", "y+": "absorbing"}, {"y-": "roller"}], ids=str
)
def test_a_wave_in_the_papers_space_is_the_plain_references(boundary):
    medium = rough_solid((20, 15), True, boundary=boundary)
    problem = plain_problem(medium)
    load = problem.point_load((0.41, 0.33), (1, -2))
    patches = (4, 3), 1, 1, 1
    parts = [
        reference.basis(problem, *patches, "generalized").reshape(len(load), -1),
        reference.face_functions(problem, *patches),
        reference.source_functions(problem, *patches, load),
    ]
    u0 = hl.Field(medium, lambda x, y: (x * y, x * np.sin(y)))
    exact, _ = reference.solve_wave(
        problem, np.hstack(parts), lambda t: load * t, lambda t: load, 0.6, 0.1, u0.values.ravel()
    )
    source = hl.PointSource((0.41, 0.33), lambda t: t, amplitude=(1, -2))
    run = hl.solve_wave(hl.MultiscaleSpace(medium, *patches), source, 0.6, dt=0.1, u0=u0)
    assert distance(run.u.values, exact) < 1e-7


@pytest.mark.parametrize(
    ("degree", "enrichment", "counts", "order"),
    [(0, 0, [8, 12], 2), (2, 0, [6, 8], 2), (2, 1, [6, 8], 4)],
)
def test_the_papers_rates_hold_for_elastic_waves(degree, enrichment, counts, order):
    """Enrichment lifts the rate in energy from 2 to p + 2. All elements hold the same cells."""
    cell = random_stiffness((6, 6), np.random.default_rng(0))
    shape = lambda x, y: (np.sin(5 * x) * np.cos(4 * y), np.cos(3 * x + y))  # noqa: E731
    options = {"source": hl.Source(shape, lambda t: np.sin(t) ** 7), "method": "exponential"}
    errors = []
    for n in counts:
        grid = hl.Grid((6 * n, 6 * n))
        medium = hl.ElasticMedium(grid, np.tile(cell, (n, n, 1, 1)), 1, boundary="fixed")
        spaces = hl.MultiscaleSpace(medium, n, degree, math.inf, enrichment), hl.FineSpace(medium)
        errors.append(relative(*(hl.solve_wave(s, **options, check=False).u for s in spaces)))
    assert -rate(counts, errors) == pytest.approx(order, abs=0.3)


@pytest.mark.parametrize("degree", [0, 1])
@pytest.mark.parametrize("boundary", ["fixed", {"x-": "fixed"}], ids=str)
@pytest.mark.filterwarnings("ignore:localization with")
def test_the_estimate_follows_the_error_of_localization(degree, boundary):
    medium = rough_solid((48, 48), boundary=boundary)
    exact = hl.solve_elliptic(hl.FineSpace(medium), (1, 1))
    for layers in 1, 2, 3:
        space = hl.MultiscaleSpace(medium, 8, degree, layers, 0)
        error = relative(hl.solve_elliptic(space, (1, 1), check=False), exact)
        assert space.error_estimate == pytest.approx(error, rel=0.2)


def test_a_free_body_under_balanced_loads_in_the_papers_space():
    medium = rough_solid((36, 30))
    loads = {"x-": (-1, -1), "x+": (1, 1), "y-": (-1, 0), "y+": (1, 0)}
    exact = hl.solve_elliptic(hl.FineSpace(medium), neumann=loads)
    u = hl.solve_elliptic(hl.MultiscaleSpace(medium, (4, 3), layers=math.inf), neumann=loads)
    assert distance(u.values, exact.values) < 1e-8


def test_a_patch_solver_gives_each_component_its_moments():
    solver = hl.PatchSolver(rough_solid((12, 12)), 3, degree=0)
    functions = solver.solve((1, 1), layers=1, moments=solver.polynomials((1, 1)))
    assert solver.project(functions) == pytest.approx(np.eye(18)[:, 8:10], abs=1e-12)


def test_a_galerkin_space_takes_functions_with_components():
    medium = rough_solid((9, 8), boundary={"x-": "fixed"})
    exact = hl.solve_elliptic(hl.FineSpace(medium), (0, -1))
    other = hl.Field(medium, lambda x, y: (x, x * y))
    space = hl.GalerkinSpace(medium, np.stack([exact.values + other.values, other.values], -1))
    assert relative(hl.solve_elliptic(space, (0, -1)), exact) < 1e-10
    tiled = hl.GalerkinSpace(medium, hl.FineSpace(medium).basis)
    assert relative(hl.solve_elliptic(tiled, (0, -1)), exact) < 1e-10


MEDIA = {
    "polycrystal": lambda: polycrystal((72, 60), boundary="absorbing"),
    "free with a hole": lambda: polycrystal(
        (72, 60), void=lambda x, y: np.hypot(x - 0.22, y - 0.7) < 0.06, attenuation=0.3
    ),
    "mixed faces": lambda: rough_solid(
        (72, 60), boundary={"x-": "fixed", "y-": "roller", "x+": "absorbing", "y+": hl.Robin(2)}
    ),
}


@pytest.mark.parametrize("name", MEDIA)
def test_a_snapshot_space_keeps_its_tolerance(name):
    medium = MEDIA[name]()
    shots = [FORCE, BURST, hl.Transducer("y+", 0.5, 0.2, hl.ricker(1))]
    options = {"t_end": 3, "receivers": RECEIVERS, "times": np.linspace(0, 3, 91), "record": "rate"}
    exact = hl.solve_shots(hl.FineSpace(medium), shots, rtol=1e-5, **options)
    space = hl.SnapshotSpace(medium, 2.5)
    assert space.dimension < medium.grid.node_count / 3
    for run, own in zip(hl.solve_shots(space, shots, **options), exact, strict=True):
        error = max(distance(run.traces, own.traces), distance(run.rate_traces, own.rate_traces))
        assert error < 1e-2
        assert run.report.measured_error == pytest.approx(error, rel=0.5)


def test_a_snapshot_space_in_3d():
    medium = polycrystal((16, 16, 16), (4, 4, 4), boundary={"z-": "absorbing", "x-": "roller"})
    shot = hl.PointSource((0.4, 0.5, 0.6), hl.ricker(0.6), amplitude=np.eye(3))
    options = {"t_end": 4, "receivers": np.random.default_rng(0).uniform(0, 1, (9, 3))}
    (run,) = hl.solve_shots(hl.SnapshotSpace(medium, 1.5, 3e-2), [shot], **options)
    (exact,) = hl.solve_shots(hl.FineSpace(medium), [shot], rtol=1e-4, **options)
    assert distance(run.traces, exact.traces) < 3e-2


def fixture_space():
    """What the fixture was made from; never write it again."""
    walls = {"boundary": {"x+": "absorbing", "y-": "roller"}, "void": lambda x, y: x + y > 1.8}
    return hl.SnapshotSpace(polycrystal((12, 10), **walls), 1.0, 0.1)


def traces(space):
    shot = hl.PointSource((0.41, 0.33), hl.ricker(0.4), amplitude=(1, -2))
    return hl.solve_wave(space, shot, 6, receivers=(0.7, 0.6), check=False).traces


def test_format_5_still_opens():
    loaded = hl.load_space(FIXTURE)
    built = fixture_space()
    assert isinstance(loaded.medium, hl.ElasticMedium)
    assert loaded.medium.boundary == built.medium.boundary
    assert distance(loaded.medium.stiffness, built.medium.stiffness) < 1e-14
    assert stored_identity(FIXTURE)["medium"] == loaded.medium.fingerprint
    assert distance(traces(loaded), traces(hl.FineSpace(built.medium))) < 0.1


@tiny_spaces
@pytest.mark.parametrize("anisotropic", [False, True])
@pytest.mark.parametrize("kind", ["multiscale", "snapshot"])
def test_a_space_is_saved_pickled_and_updated(kind, anisotropic, tmp_path):
    medium = rough_solid((24, 20), anisotropic, boundary={"x+": "absorbing", "y-": "roller"})
    make = {"multiscale": hl.MultiscaleSpace, "snapshot": hl.SnapshotSpace}[kind]
    arguments = {"multiscale": ((5, 4), 1, 1), "snapshot": (1.0,)}[kind]
    space = make(medium, *arguments)
    space.save(tmp_path / "space")
    for copy in hl.load_space(tmp_path / "space"), pickle.loads(pickle.dumps(space)):
        assert copy.medium.fingerprint == medium.fingerprint
        assert distance(traces(copy), traces(space)) < 1e-6
    stiffness = medium.stiffness
    stiffness[1:3, 1:3] *= 1.5
    changed = medium.replace(stiffness=stiffness)
    allowed = 1e-7 if kind == "multiscale" else 1e-2
    assert distance(traces(space.updated(changed)), traces(make(changed, *arguments))) < allowed


SURVEY = {"shots": [FORCE, BURST], "t_end": 2.5, "times": np.linspace(0, 2.5, 40)}
SURVEY["receivers"] = [RECEIVERS[:3], RECEIVERS[2:7]]


def misfit(space):
    return sum(np.sum(run.traces**2) for run in hl.solve_shots(space, **SURVEY, rtol=1e-8)) / 2


def gradient(space, **options):
    observed = [np.zeros((40, 3, 2)), np.zeros((40, 5, 2))]
    return hl.misfit_gradient(space, **SURVEY, observed=observed, **options)


def lossy_solid(cells, anisotropic=False):
    walls = {"boundary": {"x+": "absorbing", "y-": "roller", "y+": "absorbing"}, "sponge": 0.1}
    return rough_solid(cells, anisotropic, attenuation=0.2, **walls)


@pytest.mark.parametrize("name", ["vp", "vs", "density"])
def test_gradients_by_the_speeds_and_the_density_are_the_differences(name):
    medium = lossy_solid((14, 12))
    change = np.random.default_rng(1).normal(size=(14, 12))

    def changed(step):
        values = {own: getattr(medium, own) for own in ("vp", "vs", "density")}
        values[name] = values[name] + step * change
        solid = hl.ElasticMedium.from_velocities(medium.grid, **values)
        return hl.FineSpace(medium.replace(stiffness=solid.stiffness, density=solid.density))

    found = gradient(hl.FineSpace(medium), rtol=1e-8)
    difference = (misfit(changed(1e-5)) - misfit(changed(-1e-5))) / 2e-5
    assert np.sum(getattr(found, name) * change) == pytest.approx(difference, rel=1e-5)


def test_the_gradient_by_an_anisotropic_stiffness_is_the_difference():
    medium = lossy_solid((14, 12), anisotropic=True)
    change = np.random.default_rng(1).normal(size=(14, 12, 3, 3))
    change = 1e-5 * (change + change.mT)
    ahead, behind = (medium.replace(stiffness=medium.stiffness + s * change) for s in (1, -1))
    difference = (misfit(hl.FineSpace(ahead)) - misfit(hl.FineSpace(behind))) / 2
    found = gradient(hl.FineSpace(medium), rtol=1e-8)
    assert np.sum(found.stiffness * change) == pytest.approx(difference, rel=1e-5)


@pytest.mark.parametrize("kind", [pytest.param("multiscale", marks=pytest.mark.slow), "snapshot"])
def test_a_reduced_spaces_gradient_is_near_the_fine_one(kind):
    medium = lossy_solid((48, 48))
    space = (
        hl.SnapshotSpace(medium, 3, 1e-3)
        if kind == "snapshot"
        else hl.MultiscaleSpace(medium, 4, 3, math.inf)
    )
    found = gradient(space)
    exact = gradient(hl.FineSpace(medium))
    assert found.value == pytest.approx(exact.value, rel=0.01)
    for name in "vp", "vs", "density":
        means = [getattr(own, name).reshape(4, 12, 4, 12).sum((1, 3)) for own in (found, exact)]
        assert distance(*means) < 0.05


def test_an_objective_in_two_parameters_has_its_gradient():
    space = hl.FineSpace(lossy_solid((14, 12)))
    observed = [np.zeros((40, 3, 2)), np.zeros((40, 5, 2))]
    f = hl.Objective(space, **SURVEY, observed=observed, parameter=["vs", "density"], rtol=1e-8)
    step = 1e-5 * np.random.default_rng(0).normal(size=2 * 14 * 12)
    _, slope = f(f.start)
    assert (f(step)[0] - f(-step)[0]) / 2 == pytest.approx(slope @ step, rel=1e-5)
    assert distance(f.medium(step).vp, space.medium.vp) < 1e-14


def test_an_objective_leaves_a_solid_as_it_is_outside_its_region():
    medium = rough_solid((8, 8))
    region = np.pad(np.ones((2, 2), bool), 3)
    survey = {"receivers": (0.5, 0.5), "observed": [], "parameter": "vp", "region": region}
    objective = hl.Objective(hl.FineSpace(medium), [], **survey)
    changed = objective.medium(objective.start + 0.1).coefficient != medium.coefficient
    assert np.array_equal(changed.any(axis=-1), region)

"""The skeleton space: its algebra on any small problem, its arguments, and its files."""

import math
import pickle
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import holod_jl as hl
from holod_jl.spaces.skeleton import build
from support import FACES, ROOT, as_posed, designs, distance, fibres, relative, rough_medium

# The fine space is the reference here, even where it is far from the continuum.
pytestmark = as_posed
inaccurate = pytest.mark.filterwarnings("ignore::holod_jl.AccuracyWarning")


def traces(space, positions=((0.31, 0.47, 0.5),), frequency=2.0, **options):
    grid = space.medium.grid
    points = np.random.default_rng(1).uniform(0.05, 0.95, (12, grid.ndim)) * grid.size
    shots = [
        hl.PointSource(np.multiply(at[: grid.ndim], grid.size), hl.ricker(frequency))
        for at in positions
    ]
    times = np.linspace(0, 3 / frequency, 101)
    runs = hl.solve_shots(space, shots, times[-1], receivers=points, times=times, **options)
    return np.array([run.traces for run in runs])


@inaccurate
@pytest.mark.parametrize("ndim", [1, 2, 3])
@settings(max_examples=8)
@given(data=st.data())
def test_the_matrices_are_the_galerkin_matrices_of_the_basis(ndim, data):
    medium, arguments = data.draw(designs(ndim))
    frequency = data.draw(st.sampled_from([None, 0.2, 0.5]))
    space = hl.SkeletonSpace(medium, frequency, 1e-2, coarse=arguments["coarse"])
    basis = space.basis.tocsc()
    assert not basis[~space.fine.is_free].count_nonzero()
    for name in ("mass", "stiffness", "damping")[: 2 + medium.damped]:
        exact = (basis.T @ getattr(space.fine, name) @ basis).toarray()
        assert distance(getattr(space, name).toarray(), exact) < 1e-7
    loads = np.random.default_rng(0).normal(size=basis.shape[0])
    assert distance(space.basis.T @ loads, basis.T @ loads) < 1e-9
    assert space.unknowns_per_element.sum() == pytest.approx(space.dimension)


@inaccurate
@pytest.mark.parametrize("coefficient", ["rough", "fibres"])
def test_with_nothing_truncated_it_is_no_worse_than_the_ideal_lod_space(coefficient):
    medium = rough_medium((48, 48))
    medium = hl.Medium(medium.grid, fibres(48, 1e4, 8)) if coefficient == "fibres" else medium
    skeleton = hl.SkeletonSpace(medium, tolerance=0, coarse=4)
    ideal = hl.MultiscaleSpace(medium, 4, skeleton.degree, math.inf, 1)
    source = lambda x, y: np.sin(9 * x * y) + x  # noqa: E731
    exact = hl.solve_elliptic(hl.FineSpace(medium), source)
    ours, theirs = (relative(hl.solve_elliptic(s, source), exact) for s in (skeleton, ideal))
    assert 0 < ours <= theirs < 1e-2


def tensor_medium():
    rng = np.random.default_rng(0)
    root = rng.uniform(-0.3, 0.3, (61, 47, 2, 2)) + np.diag([1.0, 0.7])
    return hl.Medium(hl.Grid((61, 47)), root @ root.mT, density=rng.uniform(0.5, 2, (61, 47)))


MEDIA = {
    "line": lambda: rough_medium(997, boundary={"x+": "absorbing"}),
    "prime counts": lambda: rough_medium((67, 53), boundary="neumann"),
    "mixed faces": lambda: rough_medium((64, 64), boundary={"x-": "neumann", "y+": "absorbing"}),
    "sponge": lambda: rough_medium((64, 64), boundary="absorbing", sponge=0.2),
    "tensor and density": tensor_medium,
    "one cell thick": lambda: hl.Medium(
        hl.Grid((60, 60, 1), (1, 1, 1 / 60)),
        np.random.default_rng(0).uniform(0.1, 1, (60, 60, 1)),
        boundary=dict.fromkeys(FACES[3:], "neumann"),
    ),
    "a strip": lambda: hl.Medium(hl.Grid((200, 1), (1, 0.005)), 0.5, boundary="neumann"),
    "slow half": lambda: hl.Medium.from_velocity(hl.Grid((80, 80)), lambda x, y: 0.5 + 2 * (y > x)),
}


@pytest.mark.parametrize("name", MEDIA)
def test_the_tolerance_holds(name):
    medium = MEDIA[name]()
    space = hl.SkeletonSpace(medium, 5.0, 1e-2)
    assert space.dimension < 0.6 * medium.grid.node_count
    assert distance(traces(space), traces(hl.FineSpace(medium))) < 1e-2
    assert space.error_estimate < 1.5e-2


def test_a_volume():
    medium = rough_medium((20, 18, 16), boundary="absorbing")
    space = hl.SkeletonSpace(medium, 2.0, 3e-2)
    ours, fine = (traces(s, frequency=0.8) for s in (space, hl.FineSpace(medium)))
    assert distance(ours, fine) < 3e-2 and space.dimension < medium.grid.node_count / 2


@pytest.fixture(scope="module")
def space():
    return hl.SkeletonSpace(rough_medium((108, 108), boundary={"y+": "absorbing"}), 6.0, 1e-3)


@pytest.mark.parametrize("count", [1, 3, 8, 37])
def test_shots_together_equal_single_solves(space, count):
    positions = np.random.default_rng(count).uniform(0.05, 0.95, (count, 2))
    together = traces(space, positions, rtol=1e-7)
    for number in {0, count - 1}:
        alone = traces(space, positions[number : number + 1], method="rodas5p", dt=4e-3)
        assert distance(together[number], alone) < 1e-6


def test_the_series_stops_at_the_accuracy_of_the_space(space):
    shot, record = [hl.PointSource((0.3, 0.4), hl.ricker(2))], {"receivers": [(0.7, 0.6)]}
    (short,), (long,) = (hl.solve_shots(space, shot, 2, rtol=r, **record) for r in (None, 1e-7))
    assert short.report.unknowns < 0.8 * long.report.unknowns
    assert distance(short.traces, long.traces) < space.tolerance / 5
    assert relative(short.u, long.u) < space.tolerance


def test_heat_and_initial_data():
    medium = rough_medium((64, 64), boundary="neumann")
    start = lambda x, y: np.cos(np.pi * x) * np.cos(2 * np.pi * y)  # noqa: E731
    options = {"t_end": 0.05, "u0": start, "method": "exponential"}
    spaces = hl.SkeletonSpace(medium, tolerance=1e-3), hl.FineSpace(medium)
    assert relative(*(hl.solve_heat(s, lambda x, y, t: x * t, **options).u for s in spaces)) < 1e-3


@pytest.mark.parametrize("contrast", [10, 1e6])
def test_a_floating_problem(contrast):
    medium = hl.Medium(hl.Grid((64, 64)), fibres(64, contrast, 10), boundary="neumann")
    dipole = [hl.PointSource((0.2, 0.3)), hl.PointSource((0.8, 0.6), amplitude=-1)]
    spaces = hl.SkeletonSpace(medium, tolerance=1e-3), hl.FineSpace(medium)
    assert relative(*(hl.solve_elliptic(s, dipole) for s in spaces)) < 1e-3


def test_the_same_input_gives_the_same_space_on_any_threads_or_workers(space, monkeypatch):
    with ThreadPoolExecutor(3) as pool:
        spread = hl.SkeletonSpace(space.medium, 6.0, 1e-3, executor=pool)
    assert len(build.tiles(space._parameters, space._parameters.mesh.everything)) > 1
    monkeypatch.setattr(build, "_KEPT_SHARE", 0)  # as for a mesh too large to stay condensed
    for other in (spread, hl.SkeletonSpace(space.medium, 6.0, 1e-3)):
        assert other.dimension == space.dimension
        assert distance(traces(other), traces(space)) < 1e-9


def test_a_saved_or_pickled_space_is_the_same(space, tmp_path):
    space.save(tmp_path / "space")
    for copy in (hl.load_space(tmp_path / "space"), pickle.loads(pickle.dumps(space))):
        assert repr(copy) == repr(space) and copy.error_estimate == space.error_estimate
        assert distance(traces(copy), traces(space)) < 1e-12


def test_format_version_2_still_opens():
    """The fixture has damping, a density and a soft pore with modes. Never write it again."""
    space = hl.load_space(ROOT / "tests" / "fixtures" / "format-2.holod")
    assert (space.max_frequency, space.tolerance, space.coarse) == (1.5, 1e-2, (3, 2))
    ours, fine = (traces(s, frequency=0.6) for s in (space, hl.FineSpace(space.medium)))
    assert distance(ours, fine) < 1e-2


def test_the_plot_shows_each_elements_unknowns(space):
    image = space.plot(depth_down=True).images[-1].get_array()
    assert np.array_equal(np.unique(image), np.unique(space.unknowns_per_element))
    line = hl.SkeletonSpace(rough_medium(200), 5.0)
    assert line.plot().patches[0].get_data().values.max() == line.unknowns_per_element.max()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"max_frequency": 0}, "max_frequency must be positive"),
        ({"max_frequency": 500}, "Check the units"),
        ({"tolerance": 1}, "1e-2 for one percent"),
        ({"tolerance": -1e-3}, "between 0 and"),
        ({"tolerance": "low"}, "tolerance must be"),
        ({"coarse": 17}, "coarse <= 16"),
        ({"coarse": (2, 2, 2)}, "coarse"),
        ({"executor": 4}, "executor must be"),
    ],
)
def test_bad_arguments(arguments, message):
    with pytest.raises((ValueError, TypeError), match=message):
        hl.SkeletonSpace(rough_medium((32, 32)), **arguments)


@pytest.mark.parametrize(
    ("cells", "frequency", "coarse"), [((9, 9), 2, None), ((23, 21), 4, None), ((5, 5), 1, 2)]
)
@pytest.mark.filterwarnings("ignore::holod_jl.AccuracyWarning")
def test_uneven_elements_with_too_few_nodes_for_the_degree(cells, frequency, coarse):
    space = hl.SkeletonSpace(
        rough_medium(cells, attenuation=lambda x, y: x), frequency, coarse=coarse
    )
    x = np.random.default_rng(0).standard_normal(space.dimension)
    for name in "mass", "damping", "stiffness":
        exact = space.basis.T @ (getattr(space.fine, name) @ (space.basis @ x))
        assert distance(getattr(space, name) @ x, exact) < 1e-9

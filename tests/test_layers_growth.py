"""Matched layers in long runs and under noise, and the guard against growth."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import sparse

import holod_jl as hl
from holod_jl.timestepping.growth import Growth
from holod_jl.timestepping.leapfrog import LeapfrogScheme
from holod_jl.timestepping.relaxation import Relaxation
from layer_support import GRAINS, MEDIA, SIDES, SIGNAL, half_space

pytestmark = pytest.mark.filterwarnings("ignore:the grid's dispersion", "ignore:this snapshot")


@pytest.mark.filterwarnings("ignore::holod_jl.AccuracyWarning")
@pytest.mark.parametrize("name", MEDIA)
def test_waves_die_out_over_two_hundred_periods(name):
    medium = MEDIA[name](hl.Grid((24, 24), quadrature="lumped")).with_pml(2 / 3, SIDES)
    force = {"amplitude": (1, 0.5)} if medium.physics.value_shape else {}
    source = hl.PointSource((0.5, 0.1), SIGNAL, **force)
    run = hl.solve_wave(hl.FineSpace(medium), source, 200, snapshots=[2, 100], method="leapfrog")
    early, late, last = (run.at(t).v.l2_norm() for t in (2, 100, 200))
    assert last < min(0.01 * early, max(late, 1e-6 * early))


@pytest.mark.filterwarnings("ignore::holod_jl.AccuracyWarning")
@pytest.mark.parametrize("elastic", [False, True])
def test_and_in_a_snapshot_space_of_narrow_blocks(elastic):
    grid = hl.Grid((48, 48), (2, 1), quadrature="lumped")
    solid = hl.ElasticMedium.from_velocities(grid, 1, 0.55, 1)
    medium = (solid if elastic else hl.Medium(grid, 1.0, boundary="neumann")).with_pml(0.3, SIDES)
    source = hl.PointSource((0.05, 0.05), SIGNAL, amplitude=(1, 0.5) if elastic else 1)
    options = {"snapshots": [1.5], "method": "leapfrog", "check": False}
    run = hl.solve_wave(hl.SnapshotSpace(medium, 2.5), source, 200, **options)
    assert run.final.v.l2_norm() < 1e-5 * run.at(1.5).v.l2_norm()


@pytest.mark.filterwarnings("ignore::holod_jl.AccuracyWarning")
@pytest.mark.parametrize(
    "options", [{"method": "leapfrog"}, {"dt": 0.1, "reduce": False}, {"method": "exponential"}]
)
def test_a_plate_with_backward_waves_stops_with_an_error(options):
    plate = hl.ElasticMedium.from_velocities(hl.Grid((8, 8)), 2, 1, 1).with_pml(2, ["x-", "x+"])
    source = hl.PointSource((0.5, 0.0), SIGNAL, amplitude=(1, 1))
    with pytest.raises(ArithmeticError, match=r"grows in the matched layers.*as in a plate"):
        hl.solve_wave(hl.FineSpace(plate), source, 40, **options)


@given(st.floats(0.1, 300), st.floats(0, 3), st.sampled_from([0, 1]))
def test_neither_a_standing_wave_nor_a_drift_counts_as_growth(omega, phase, drift):
    growth = Growth(np.eye(1000, 1))
    for t in np.linspace(0, 1, 300):
        growth.see(t, lambda t=t: abs(np.sin(omega * t + phase)) + drift * t)


def test_a_wave_that_grows_fifty_times_does():
    growth = Growth(np.eye(1000, 1))
    with pytest.raises(ArithmeticError, match=r"by \d+% of the run"):
        for t in np.linspace(0, 1, 300):
            growth.see(t, lambda t=t: 50**t)


@pytest.mark.filterwarnings("ignore:the grid's dispersion")
@pytest.mark.parametrize("tensor", [False, True])
def test_a_wave_dies_along_the_edge_of_two_layers_in_grains(tensor):
    """In patches, the mass that leapfrog leaves in excess must be stretched for that."""
    grains = np.random.default_rng(0).uniform(0.1, 1, (3, 3, 3))
    if tensor:
        grains = np.kron(grains, np.ones((4, 4, 4)))[..., None, None] * np.eye(3)
    medium = hl.Medium(hl.Grid((12,) * 3, 0.375), grains, boundary="neumann")
    space = hl.FineSpace(medium.with_pml(0.5, ["x+", "y+", "z+"]))
    source = hl.PointSource((0.2, 0.2, 0.1), hl.ricker(1))
    run = hl.solve_wave(space, source, 14, snapshots=[2, 14], method="leapfrog")
    assert run.final.v.l2_norm() < 2e-4 * run.at(2).v.l2_norm()


def noise_left(layered, steps, relaxation=None):
    """Over the last steps, which may swing, against half way. A `relaxation` is for `cpml`."""
    fine = hl.FineSpace(layered).fine
    by_axes = relaxation is not None
    relaxation = relaxation or Relaxation.least(layered)
    scheme = LeapfrogScheme(fine, relaxation.stable_step(fine), relaxation, np.float32, by_axes)
    noise = np.random.default_rng(0).normal(size=fine.size) * fine.is_free
    kick = np.pad([[1.0], [-2], [1]], [(0, steps - 3), (0, 0)])
    kept = np.arange(steps)[:, None] == np.subtract.outer([steps // 2, steps], range(1, 17)).ravel()
    run = scheme.run(sparse.csr_array(noise[:, None]), kick, np.zeros(0, int), kept, float)
    half_way, last = np.split(run.sums, 2)
    return np.linalg.norm(last) / np.linalg.norm(half_way)


@pytest.mark.parametrize(("cells", "quadrature"), [((140, 4), "blended"), ((80, 3, 3), "exact")])
def test_noise_dies_in_the_corners_with_the_cheapest_mass(cells, quadrature):
    """That with which a snapshot space shakes. The long face makes σ as large as it gets."""
    grid = hl.Grid(cells, cells, quadrature=quadrature)
    layered = hl.Medium(grid, 1.0).with_pml(12, ["x-", "y-"] if grid.ndim == 2 else ["y-", "z-"])
    assert noise_left(layered, 800) < 1


@pytest.mark.parametrize("quadrature", ["blended", "exact"])
@pytest.mark.parametrize("elastic", [False, True])
@pytest.mark.parametrize("height", [1, 0.3])
def test_noise_stays_bounded_in_rough_media_on_square_and_flat_cells(quadrature, elastic, height):
    """Single cells trap some of it, which beats."""
    grid = hl.Grid((8, 8), (1, height), quadrature=quadrature)
    solid = hl.ElasticMedium.from_moduli(grid, GRAINS**9, 0.3, 1)
    medium = solid if elastic else hl.Medium(grid, GRAINS**9, boundary="absorbing")
    layered = medium.with_pml(1.5, ["x+", "y+"])
    assert noise_left(layered, 16000) < 2
    assert elastic or noise_left(layered, 16000, Relaxation(layered.grid, plain=0)) < 2


def test_noise_dies_in_flat_cells_in_three_dimensions():
    grid = hl.Grid((9, 15, 9), (9, 45, 9), quadrature="blended")
    grains = 10 ** np.random.default_rng(3).uniform(-1, 0, (3, 5, 3))
    medium = hl.Medium(grid, grains, boundary="absorbing")
    layered = medium.with_pml(14, ["x+", "y+", "z+"])
    assert noise_left(layered, 6000) < 1
    assert noise_left(layered, 6000, Relaxation(layered.grid, plain=0)) < 1


@pytest.mark.parametrize(
    ("sides", "quadrature", "plain"),
    [
        ((1, 1.4), "blended", 0),
        ((1, 1, 1), "blended", 0),
        ((1, 1, 1), "blended", 1),
        ((1, 1, 1), "exact", 0),
    ],
)
def test_the_step_allows_for_the_fastest_wave_in_a_corner(sides, quadrature, plain):
    """With so few relaxations, it is faster than any outside the layers."""
    grid = hl.Grid((4,) * len(sides), np.multiply(4, sides), quadrature=quadrature)
    layered = hl.Medium(grid, 1.0).with_pml(9)
    assert noise_left(layered, 1500, Relaxation(layered.grid, plain=plain)) < 1


@pytest.mark.parametrize("quadrature", ["lumped", "blended", "exact"])
def test_layers_leave_the_step_of_a_fluid_as_it_is(quadrature):
    medium = half_space(GRAINS, 32, quadrature=quadrature)
    relaxation = Relaxation(medium.grid)
    plain, layered = (hl.FineSpace(own).fine for own in (medium, medium.with_pml(0.5, SIDES)))
    assert relaxation.stable_step(layered) == pytest.approx(relaxation.stable_step(plain))

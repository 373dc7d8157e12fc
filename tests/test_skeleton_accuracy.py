"""The skeleton space meets its tolerance in hard media, or says why it cannot."""

import numpy as np
import pytest

import holod_jl as hl
from support import as_posed, cracks, distance, fibres, relative, rough_medium, spe10

# The fine space is the reference here, even where it is far from the continuum.
pytestmark = [as_posed, pytest.mark.filterwarnings(r"ignore:at \d+ place")]
SQUARE, SOURCE = hl.Grid((96, 96)), np.array([0.37, 0.55])
FAR = np.random.default_rng(0).uniform(0.02, 0.98, (30, 2))
NEAR = SOURCE + np.outer([0, 0.004, 0.015, 0.05], [0.8, -0.6])
MEDIA = {
    "white noise": lambda: rough_medium(SQUARE.cells, boundary="absorbing"),
    "fibres": lambda: hl.Medium(SQUARE, fibres(96, 1e6, 12), boundary="absorbing"),
    "soft cracks": lambda: hl.Medium(SQUARE, np.where(cracks(96, 6), 5e-5, 0.5)),
    "air cracks": lambda: hl.Medium(
        SQUARE, (a := np.where(cracks(96, 6), 5e-7, 0.5)), density=2 * a
    ),
}


def fire(space, signal=None, t_end=3.0, **options):
    shot = hl.PointSource(SOURCE, signal or hl.ricker(1.6))
    record = {"receivers": np.vstack([FAR, NEAR]), "times": np.linspace(0, t_end, 201)}
    return hl.solve_shots(space, [shot], t_end, **record, **options)[0].traces


@pytest.mark.parametrize("name", MEDIA)
def test_traces_are_within_the_tolerance_and_not_far_below(name):
    medium = MEDIA[name]()
    exact = fire(hl.FineSpace(medium))
    for tolerance in (1e-1, 1e-2, 1e-4)[name != "white noise" :]:
        space = hl.SkeletonSpace(medium, 4.0, tolerance)
        found = fire(space, check=False)  # the space by itself
        far, near = (distance(found[:, s], exact[:, s]) for s in np.s_[: len(FAR), len(FAR) :])
        assert tolerance / 50 < far < tolerance and near < tolerance
        assert far / 2 < space.error_estimate < 1.5 * tolerance


def dead_end_pore(**options):
    a = np.full((64, 64), 1e-6)
    a[:52, 30:32] = 1
    return hl.Medium(hl.Grid((64, 64)), a, **options)


@pytest.mark.parametrize("tolerance", [1e-2, 1e-4])
@pytest.mark.parametrize("make", [dead_end_pore, spe10])
def test_static_solutions_are_within_the_tolerance_in_energy(make, tolerance):
    medium = make(boundary={"y-": "neumann", "y+": "neumann"})
    spaces, size = (
        (hl.SkeletonSpace(medium, None, tolerance), hl.FineSpace(medium)),
        medium.grid.size,
    )
    for data in (
        {"dirichlet": {"x-": 1.0}},
        {"source": lambda x, y: np.cos(3 * x / size[0]) * np.sin(2 * y / size[1])},
        {"source": hl.PointSource(np.multiply(size, 0.43))},
    ):
        assert (
            relative(*(hl.solve_elliptic(space, **data, check=False) for space in spaces))
            < tolerance
        )


@pytest.fixture(scope="module")
def closed():
    return hl.SkeletonSpace(rough_medium(SQUARE.cells), 4.0, 3e-2)


def test_a_higher_frequency_is_reported_with_a_remedy_that_works(closed):
    signal, fine = hl.ricker(3.5), hl.FineSpace(closed.medium)
    exact = fire(fine, signal)
    with pytest.warns(hl.AccuracyWarning, match="too high for max_frequency=4") as caught:
        assert distance(fire(closed, signal), exact) > closed.tolerance
    advised = float(str(caught[0].message).rpartition("=")[2])
    better = hl.SkeletonSpace(closed.medium, advised, closed.tolerance)
    assert distance(fire(better, signal, check=False), exact) < closed.tolerance


def test_a_wave_in_a_static_space_is_reported():
    with pytest.warns(hl.AccuracyWarning, match="above 5%.* reaches a frequency of 10"):
        fire(hl.SkeletonSpace(rough_medium(SQUARE.cells)), hl.ricker(4), 1.0)


def test_a_source_too_rough_for_the_tolerance_is_mended():
    medium = rough_medium(SQUARE.cells)
    space = hl.SkeletonSpace(medium, tolerance=1e-4)
    plain, mended, exact = (
        hl.solve_elliptic(own, lambda x, y: 1 + (x > 0.43), check=check)
        for own, check in [(space, False), (space, "auto"), (hl.FineSpace(medium), False)]
    )
    assert relative(mended, exact) < 1e-4 < relative(plain, exact)

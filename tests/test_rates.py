"""Rates in H, decay in the layers, and bases that are nearly dependent."""

import math

import numpy as np
import pytest

import holod_jl as hl
from holod_jl.paper.problems import example_1d
from support import distance, rate, relative, rough_medium, tiny_spaces


def errors_in_h(solve, cell, source, counts, layers=math.inf, **options):
    """Every element holds the same rough `cell`, so roughness stays at the scale of H.

    That makes the estimates sharp. In one fixed medium the error lies below the bound and
    approaches it as H falls, which reads as a lower rate.
    """
    errors = []
    for count in counts:
        coefficient = np.tile(cell, (count,) * cell.ndim)
        medium = hl.Medium(hl.Grid(coefficient.shape), coefficient)
        spaces = hl.MultiscaleSpace(medium, count, layers=layers, **options), hl.FineSpace(medium)
        errors.append(relative(*(solve(space, source, method="exponential").u for space in spaces)))
    return errors


CELL = np.repeat(np.random.default_rng(0).uniform(0.1, 1, 8), 4)
SOURCE = hl.Source(lambda x: np.exp(x) * np.sin(9 * x), lambda t: np.sin(t) ** 7)


@pytest.mark.parametrize("solve", [hl.solve_wave, hl.solve_heat])
@pytest.mark.parametrize("degree", [0, 1, 2, 3, 4])
def test_rate_p_plus_2(solve, degree):
    counts = np.array([8, 16, 32] if degree > 3 else [16, 32, 64] if degree > 2 else [32, 64, 128])
    errors = errors_in_h(solve, CELL, SOURCE, counts, degree=degree)
    assert rate(1 / counts, errors) == pytest.approx(degree + 2, abs=0.25)
    assert errors[-1] < (9 / counts[-1] / (degree + 2)) ** (degree + 2)


@pytest.mark.parametrize("degree", [0, 1, 2])
def test_default_layers_keep_the_rate(degree):
    counts = np.array([32, 64, 128])
    errors = errors_in_h(hl.solve_wave, CELL, SOURCE, counts, layers=None, degree=degree)
    assert rate(1 / counts, errors) == pytest.approx(degree + 2, abs=0.3)


def test_rate_in_two_dimensions():
    source = hl.Source(lambda x, y: np.sin(5 * x) * np.cos(4 * y), lambda t: np.sin(t) ** 7)
    counts, cell = np.array([8, 10, 12]), np.random.default_rng(0).uniform(0.1, 1, (6, 6))
    errors = errors_in_h(hl.solve_wave, cell, source, counts, degree=2)
    assert rate(1 / counts, errors) == pytest.approx(4, abs=0.3)


def test_without_enrichment_the_rate_is_two():
    counts = np.array([32, 64, 128])
    errors = errors_in_h(hl.solve_wave, CELL, SOURCE, counts, degree=3, enrichment=0)
    assert rate(1 / counts, errors) == pytest.approx(2, abs=0.1)


@tiny_spaces
@pytest.mark.parametrize("localization", ["naive", "generalized"])
@pytest.mark.parametrize(("cells", "coarse"), [((512,), 32), ((60, 60), 12)])
def test_exponential_decay_in_the_layers(localization, cells, coarse):
    medium, layers = rough_medium(cells), np.arange(2, 7)
    ideal, *local = (
        hl.solve_elliptic(hl.MultiscaleSpace(medium, coarse, 1, n, 0, localization), 1.0)
        for n in [math.inf, *layers]
    )
    drops = np.diff(np.log([relative(u, ideal) for u in local]))
    assert (drops < -0.9).all()


@pytest.mark.parametrize("layers", [6, math.inf])
@pytest.mark.parametrize(
    "options", [{"method": "exponential"}, {"dt": 2**-7}, {"dt": 2**-7, "reduce": False}]
)
def test_an_exactly_dependent_basis_gives_the_right_answer(layers, options):
    """With a constant coefficient the functions are splines, and most enrichments are redundant."""
    medium = hl.Medium(hl.Grid(512), 1.0)
    _, source = example_1d()
    exact = hl.solve_wave(hl.FineSpace(medium), source, method="exponential").u
    space = hl.MultiscaleSpace(medium, 8, 5, layers, 5)
    assert relative(hl.solve_wave(space, source, **options).u, exact) < (
        1e-9 if layers > 7 else 1e-5
    )


def test_a_space_as_large_as_the_fine_one_reproduces_it():
    medium = rough_medium((11, 11))
    space = hl.MultiscaleSpace(medium, 5, 0, math.inf, 3)
    assert space.dimension == hl.FineSpace(medium).dimension
    rough = np.random.default_rng(0).standard_normal((11, 11))
    exact = hl.solve_elliptic(hl.FineSpace(medium), rough)
    assert relative(hl.solve_elliptic(space, rough), exact) < 1e-7


# With six levels, the BLAS decides whether the regularisation is large enough to be announced.
AT_THE_LIMIT = pytest.param(8, 6, 6, marks=pytest.mark.filterwarnings("ignore:rounding limits"))


@pytest.mark.parametrize(("coarse", "degree", "enrichment"), [(16, 3, 2), (8, 4, 4), AT_THE_LIMIT])
def test_rounding_does_not_grow_from_step_to_step(coarse, degree, enrichment, monkeypatch):
    """Matrices that are only just definite pass a Cholesky factorisation, and then blow up."""
    medium, (_, source) = hl.Medium(hl.Grid(512), 1.0), example_1d()
    fine, space = (
        hl.FineSpace(medium),
        hl.MultiscaleSpace(medium, coarse, degree, math.inf, enrichment),
    )
    exact = hl.solve_wave(fine, source, method="exponential").u
    assert relative(hl.solve_wave(space, source, dt=2**-7, reduce=False).u, exact) < 1e-9

    def traces(space):
        shots = [hl.PointSource(x, hl.ricker(2.0)) for x in (0.3, 0.55)]
        runs = hl.solve_shots(space, shots, 6.0, receivers=[0.8], times=np.linspace(0, 6, 61))
        return [run.traces for run in runs]

    monkeypatch.setattr("holod_jl.solvers.runs.shots_use_modes", lambda *counts: False)
    unprepared = traces(space)
    space.prepare_shots()
    assert max(distance(own, traces(fine)) for own in (unprepared, traces(space))) < 1e-9

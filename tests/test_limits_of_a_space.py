"""A space says when it cannot hold a problem, its remedy works, and it is silent otherwise."""

import math

import numpy as np
import pytest

import holod_jl as hl
from support import as_posed, distance, fiberform, fibres, relative, rough_medium, spe10

PATTERN = np.random.default_rng(0).uniform(0, 1, (32, 32))
SQUARE = hl.Grid((64, 64))


def channels(contrast):
    a = np.ones(SQUARE.cells)
    a[6:58, 10::19] = a[6:58, 11::19] = contrast
    return hl.Medium(SQUARE, a)


MEDIA = {
    **{
        f"log-uniform {c:g}": lambda c=c: (hl.Medium(SQUARE, c**PATTERN), 8) for c in (10, 1e3, 1e6)
    },
    **{f"fibres {c:g}": lambda c=c: (hl.Medium(SQUARE, fibres(64, c, 12)), 8) for c in (1e2, 1e6)},
    **{f"channels {c:g}": lambda c=c: (channels(c), 8) for c in (1e2, 1e4, 1e6)},
    "inclusions": lambda: (hl.Medium(SQUARE, np.where(PATTERN < 0.3, 1e6, 1)), 8),
    "SPE10": lambda: (spe10(), (20, 4)),
    "FiberForm": lambda: (fiberform(18), (6, 3, 3)),
}


@pytest.mark.filterwarnings("ignore:localization with", "ignore:at .* place")
@pytest.mark.parametrize("layers", [1, 2])
@pytest.mark.parametrize("name", MEDIA)
def test_the_estimate_is_near_the_localization_error(name, layers):
    medium, coarse = MEDIA[name]()
    space = hl.MultiscaleSpace(medium, coarse, 1, layers, 0)
    error = relative(
        hl.solve_elliptic(space, 1.0, check=False), hl.solve_elliptic(hl.FineSpace(medium), 1.0)
    )
    assert 0.4 * error < space.error_estimate < 5 * error


def test_a_dead_end_pore_is_reported_whenever_the_space_is_used(tmp_path):
    a = np.full((64, 64), 1e-6)
    a[:52, 30:32] = 1
    medium = hl.Medium(SQUARE, a, boundary={"y-": "neumann", "y+": "neumann"})
    with pytest.warns(hl.AccuracyWarning, match="layers=math.inf"):
        space = hl.MultiscaleSpace(medium, 8)
    space.save(tmp_path / "space")
    loaded = hl.load_space(tmp_path / "space")
    assert loaded.error_estimate == space.error_estimate > 0.1
    for check, message in ("auto", "off by .* Localization with"), (False, "^localization with"):
        with pytest.warns(hl.AccuracyWarning, match=message):
            hl.solve_elliptic(loaded, dirichlet={"x-": 1.0}, check=check)
    ideal, fine = hl.MultiscaleSpace(medium, 8, layers=math.inf), hl.FineSpace(medium)
    assert ideal.error_estimate == fine.error_estimate == 0
    assert relative(*(hl.solve_elliptic(s, dirichlet={"x-": 1.0}) for s in (ideal, fine))) < 1e-6


def test_fibres_with_absorbing_faces_are_reported():
    with pytest.warns(hl.AccuracyWarning, match="localization"):
        hl.MultiscaleSpace(hl.Medium(SQUARE, fibres(64, 1e4, 12), boundary="absorbing"), 8, 1, 2)


def gaussian(width):
    return lambda x, y, t=0: np.exp(-((x - 0.3 - 0.4 * t) ** 2 + (y - 0.5) ** 2) / (2 * width**2))


RECORD = {"receivers": [(0.3, 0.5), (0.6, 0.55)], "times": np.linspace(0, 0.5, 51), "t_end": 0.5}
EXACTLY = RECORD | {"method": "exponential", "rtol": 1e-4}
CASES = {
    "initial pressure": (
        "cannot hold all of u0",
        lambda s: hl.solve_wave(s, u0=gaussian(0.04), **EXACTLY),
    ),
    "initial velocity": (
        "cannot hold all of v0",
        lambda s: hl.solve_wave(s, v0=gaussian(0.04), **EXACTLY),
    ),
    "initial heat": (
        "cannot hold all of u0",
        lambda s: hl.solve_heat(s, None, 5e-4, u0=gaussian(0.04)),
    ),
    "moving source": (
        "correct=True",
        lambda s: hl.solve_heat(s, gaussian(0.04), dt=0.01, **RECORD),
    ),
    "narrow shots": (
        "correct=True",
        lambda s: hl.solve_shots(s, [hl.Source(gaussian(0.04), hl.ricker(1.2))], **EXACTLY)[0],
    ),
    "sudden start": (
        "of the wave from this signal",
        lambda s: hl.solve_wave(s, hl.PointSource((0.3, 0.4), hl.ricker(1.2, 0)), **EXACTLY),
    ),
    "early heat": (
        "Use more coarse elements",
        lambda s: hl.solve_heat(s, hl.PointSource((0.3, 0.4), lambda t: t < 1e-4), 8e-4),
    ),
}


@as_posed
@pytest.mark.parametrize("name", CASES)
def test_data_that_the_space_cannot_hold(name):
    (message, solve), medium = CASES[name], hl.Medium(hl.Grid((48, 48)), 1.0, boundary="neumann")
    with pytest.warns(hl.AccuracyWarning, match=message):
        poor = solve(hl.MultiscaleSpace(medium, 3))
    exact = solve(hl.FineSpace(medium))
    assert relative(poor.u, exact.u) > 0.05
    if name != "sudden start":  # whose tail no space of this grid holds
        assert (
            distance(solve(hl.MultiscaleSpace(medium, 8, 3, math.inf, 1)).u.values, exact.u.values)
            < 0.02
        )


def test_ordinary_cases_are_silent_and_right():
    medium = rough_medium((64, 64))
    spaces = hl.MultiscaleSpace(medium, 8), hl.FineSpace(medium)

    def hill(x, y):
        return np.sin(np.pi * x) * np.sin(np.pi * y)

    for solve in [
        lambda s: hl.solve_elliptic(s, hill),
        lambda s: hl.solve_elliptic(s, hl.PointSource((0.3, 0.4)), dirichlet={"x-": 1}),
        lambda s: hl.solve_wave(s, 1.0, rtol=1e-4).u,
        lambda s: hl.solve_wave(s, u0=hill, rtol=1e-3).u,
        lambda s: hl.solve_wave(s, hl.PointSource((0.3, 0.4), hl.ricker(1.5)), 1.5).u,
        lambda s: hl.solve_heat(s, None, 0.05, u0=lambda x, y: abs(x - 0.5) < 0.2).u,
        lambda s: hl.solve_heat(s, hl.PointSource((0.3, 0.4))).u,
        lambda s: hl.solve_heat(s, hl.Source(gaussian(0.02), lambda t: t < 1e-3), 0.05).u,
    ]:
        assert distance(*(solve(space).values for space in spaces)) < 0.03


@as_posed
def test_a_long_run_needs_more_unknowns():
    space = hl.MultiscaleSpace(hl.Medium(hl.Grid(512), 1.0), 16, 1, 8, 0)
    shot = hl.PointSource(0.4, hl.ricker(4))
    hl.solve_wave(space, shot, 1.0, method="exponential")
    with pytest.warns(hl.AccuracyWarning, match="the solution is off by"):
        hl.solve_wave(space, shot, 100.0, method="exponential")


def test_the_speed_is_that_of_air_above_water_but_lower_in_a_mixture():
    def speed(air):
        air = np.broadcast_to(air, (64, 72))
        grid = hl.Grid((64, 72), (640, 720))
        medium = hl.Medium.from_velocity(grid, np.where(air, 340, 1500), np.where(air, 1.2, 1000))
        return hl.Resolution(medium, (28.0, 32.0), "").speed

    assert speed(np.arange(72) < 8) == pytest.approx(340)
    assert speed(np.arange(72) % 2 == 0) < 150

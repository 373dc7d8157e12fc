"""A time or a frequency in a wrong unit is refused by name, and a long run is not."""

import warnings

import numpy as np
import pytest

import holod_jl as hl
from case_support import WAVE, edited, holod_run

MEDIUM = hl.Medium(hl.Grid((24, 24)), 1.0)
SPACES = {
    "fine": lambda: hl.FineSpace(MEDIUM),
    "multiscale": lambda: hl.MultiscaleSpace(MEDIUM, 3, 1, 3),
    "skeleton": lambda: hl.SkeletonSpace(MEDIUM, 3),
    "snapshot": lambda: hl.SnapshotSpace(MEDIUM, 1),
}
HEARD = {"receivers": [(0.5, 0.5)]}


def sine(frequency):
    return lambda t: np.sin(2 * np.pi * frequency * t)


MISTAKES = [
    (hl.ricker(1.2), 1e300, r"t_end=1e\+300 a wave crosses"),
    (hl.ricker(1.2), 1e9, r"t_end=1e\+09 a wave crosses"),
    (hl.ricker(1.2), 1e6, r"t_end=1e\+06"),
    (hl.ricker(1.2), 2e-3, "t_end=0.002 is only 2.4e-03 of a period"),
    (hl.ricker(1.2), 2e-9, "t_end=2e-09 is only"),
    (hl.ricker(1200), 2, "frequency=1200 a wavelength is at most 2.0e-02 of a cell"),
    (hl.ricker(1e18), 2, r"frequency=1e\+18"),
    (hl.ricker(1.2e-3), 2, "frequency=0.0012"),
    (sine(1.2), 1e6, r"t_end=1e\+06"),
    (sine(1.2e6), 2, "too many periods up to t_end=2"),
    (sine(1.2), 2e-6, "t_end=2e-06 a wave crosses only 4.8e-05 of a cell"),
    (np.ones_like, 1e6, r"t_end=1e\+06 a wave crosses"),
]


@pytest.fixture(scope="module", params=SPACES)
def space(request):
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "this snapshot space will be only")
        return SPACES[request.param]()


@pytest.mark.parametrize(("signal", "t_end", "message"), MISTAKES)
def test_in_every_space_solver_and_method(space, signal, t_end, message):
    shot = hl.PointSource((0.3, 0.3), signal)
    for method in [None, "rodas5p", "exponential", "rkn4"] + ["leapfrog"] * space.leaps:
        with pytest.raises(ValueError, match=message):
            hl.solve_wave(space, shot, t_end, method=method, **HEARD)
        with pytest.raises(ValueError, match=message):
            hl.solve_shots(space, [shot], t_end, method=method, times=[t_end], **HEARD)
    with pytest.raises(ValueError, match=message):
        hl.misfit_gradient(space, [shot], t_end, observed=[[[0.0]]], times=[t_end], **HEARD)


def test_initial_data_have_periods_too():
    string = hl.FineSpace(hl.Medium(hl.Grid(50), 1.0))
    with pytest.raises(ValueError, match=r"t_end=1e\+06 is 5.0e\+05 periods of the wave from u0"):
        hl.solve_wave(string, t_end=1e6, u0=lambda x: np.sin(np.pi * x))


def test_a_source_that_cannot_be_separated_has_periods_too():
    string = hl.FineSpace(hl.Medium(hl.Grid(8), 1.0))
    with (
        pytest.warns(hl.AccuracyWarning, match="too rough in time"),
        pytest.raises(ValueError, match=r"too many periods up to t_end=2.*sum of Source"),
    ):
        hl.solve_wave(string, lambda x, t: np.sin(x + 1e7 * t), 2)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        ("end = 3.0", "end = 3e9", "time: by t_end=3e+09"),
        ("end = 3.0", "end = 3e6", "t_end=3e+06"),
        ("end = 3.0", "end = 3e-3", "t_end=0.003"),
        ("ricker = 0.6", "ricker = 600", "ricker's frequency=600"),
    ],
)
def test_in_a_case_before_the_build(old, new, message, tmp_path, capsys):
    assert holod_run(tmp_path, edited(WAVE, old, new), "--check") == 1
    assert message in capsys.readouterr().err


def test_three_thousand_periods_reach_the_steady_oscillation():
    string = hl.FineSpace(hl.Medium(hl.Grid(40), 1.0, boundary="absorbing"))
    shot = hl.PointSource(0.25, sine(1))
    run = hl.solve_wave(string, shot, 3000, method="exponential", receivers=0.375)
    steady = hl.solve_harmonic(string, hl.PointSource(0.25), [1.0], receivers=0.375)
    drift = 1 / (4 * np.pi)  # half of the mean of the signal's integral
    assert run.traces[-1] == pytest.approx(steady.traces[0].imag + drift, rel=1e-6)


def test_a_slow_load_may_last_a_million_crossings():
    string = hl.FineSpace(hl.Medium(hl.Grid(20), 1.0))
    run = hl.solve_wave(string, hl.Source(8.0, hl.ricker(1e-6)), 1.5e6, method="exponential")
    assert run.u.sample(0.5) == pytest.approx(1, rel=1e-6)


def test_heat_may_take_any_time():
    rod = hl.FineSpace(hl.Medium(hl.Grid(20), 1.0))
    assert hl.solve_heat(rod, 8.0, 1e9).u.sample(0.5) == pytest.approx(1, rel=1e-6)


def test_the_frequencies_of_an_oscillation(space):
    with pytest.raises(ValueError, match=r"max\(frequencies\)=1200 a wavelength is at most"):
        hl.solve_harmonic(space, hl.PointSource((0.3, 0.3)), [1.2, 1200], **HEARD)


@pytest.mark.parametrize("kind", [hl.SkeletonSpace, hl.SnapshotSpace])
@pytest.mark.parametrize("frequency", [3e-6, 3e3])
def test_the_band_of_a_space(kind, frequency):
    with pytest.raises(ValueError, match=f"max_frequency={frequency:g} a wavelength"):
        kind(MEDIUM, max_frequency=frequency)

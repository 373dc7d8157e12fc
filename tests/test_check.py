"""check= measures the error of what was asked for, mends a miss, and does not repeat itself."""

import pickle
import re

import numpy as np
import pytest

import holod_jl as hl
from holod_jl.accuracy import residual
from holod_jl.solvers import runs, twins
from support import as_posed, distance, relative, rough_medium

pytestmark = as_posed
LINE = {"receivers": np.linspace((0.1, 0.9), (0.9, 0.9), 12), "times": np.linspace(0, 3, 160)}
SHOT = hl.PointSource((0.7, 0.2), hl.ricker(1.6))


def grains(cells):
    return np.random.default_rng(0).uniform(0.5, 1, cells)


def bump(x, y):
    return np.exp(-((x - 0.45) ** 2 + (y - 0.5) ** 2) / 0.11**2)


def cracked(contrast):
    crack = np.where(np.indices((64, 64))[1] == 30, 1 / contrast, 1)
    return hl.Medium(
        hl.Grid((64, 64)), grains((64, 64)) * crack, density=crack, boundary="absorbing"
    )


def fire(space, shots=(SHOT,), **options):
    return hl.solve_shots(space, shots, 3.0, **LINE | options)


def true_error(run, shot=SHOT, **options):
    (exact,) = fire(hl.FineSpace(run.u.medium), [shot], **options)
    return distance(run.traces, exact.traces)


@pytest.fixture
def space():
    return hl.SkeletonSpace(cracked(1), 4.0)


@pytest.fixture
def twins_solved(monkeypatch):
    """A list with an entry for each measurement."""
    calls = []
    errors = twins.Twins.errors
    monkeypatch.setattr(twins.Twins, "errors", lambda *given: calls.append(1) or errors(*given))
    return calls


def test_each_pilot_reports_its_own_error_and_the_others_the_largest(space):
    shots = [hl.PointSource((x, 0.2 + x / 2), SHOT.signal) for x in np.linspace(0.1, 0.9, 5)]
    found = fire(space, shots)
    measured = np.array([run.report.measured_error for run in found])
    true = np.array([true_error(run, shot) for run, shot in zip(found, shots, strict=True)])
    assert np.count_nonzero(abs(measured / true - 1) < 0.25) >= 2
    assert np.count_nonzero(measured == measured.max()) >= 3
    assert [run.report.mended for run in found] == [None] * 5


def test_without_a_check_nothing_is_measured(space, twins_solved):
    assert fire(space, check=False)[0].report.measured_error is None
    assert fire(hl.FineSpace(space.medium))[0].report.measured_error is None
    assert (
        hl.solve_elliptic(space, 1.0, neumann={"x-": -1.0}, check=False).report.measured_error
        is None
    )
    assert not twins_solved


def test_a_like_survey_is_not_measured_again_but_any_other_is(space, twins_solved):
    def is_measured(shots=(SHOT,), **options):
        twins_solved.clear()
        assert fire(space, shots, **options)[0].report.measured_error > 0
        return bool(twins_solved)

    assert is_measured()
    assert not is_measured([hl.PointSource((0.4, 0.3), hl.ricker(1.6), amplitude=1e9)])
    assert is_measured(check=True)
    assert is_measured([hl.PointSource((0.7, 0.2), hl.ricker(1.3))])
    assert is_measured([hl.Source(bump, SHOT.signal)])
    assert is_measured(record="rate")
    assert is_measured(snapshots=[1.2])


def test_weaker_traces_of_a_like_survey_are_measured_and_mended():
    space = hl.SkeletonSpace(cracked(1e4), 4.0)
    assert fire(space, receivers=LINE["receivers"] - (0, 0.6))[0].report.mended is None
    assert true_error(fire(space, check=False)[0]) > 0.3
    for _ in range(2):
        (run,) = fire(space)
        assert "a richer space" in run.report.mended
        assert run.report.measured_error == pytest.approx(true_error(run), rel=0.3)
        assert true_error(run) < 1e-2


def test_the_shot_in_the_shadow_is_the_pilot(monkeypatch):
    monkeypatch.setattr("holod_jl.accuracy.measure._FEW_NODES", 0)
    shots = [hl.PointSource((0.5, y), SHOT.signal) for y in (0.7, 0.6, 0.2, 0.8)]
    assert true_error(fire(hl.SkeletonSpace(cracked(1e4), 4.0), shots)[2], shots[2]) < 1e-2


def test_a_miss_that_stays_is_announced_with_its_size_each_time():
    space = hl.SkeletonSpace(cracked(1), 1.0)
    for _ in range(2):
        with pytest.warns(hl.AccuracyWarning, match="traces are off by .* max_frequency=1") as told:
            (run,) = fire(space)
        size = float(re.search(r"off by ([\d.]+)%", str([own.message for own in told]))[1]) / 100
        assert size == pytest.approx(true_error(run), rel=0.1)


@pytest.mark.parametrize("rtol", [None, 5e-3])
def test_weak_traces_in_a_duct_get_a_longer_series_unless_the_user_chose_it(rtol):
    ends = {"x-": "absorbing", "x+": "absorbing"}
    duct = hl.Medium(hl.Grid((128, 16), (1, 0.125)), grains((128, 16)), boundary=ends)
    shot = hl.PointSource((0.1, 0.06), hl.ricker(1.2))
    line = {"receivers": np.linspace((0.7, 0.06), (0.9, 0.06), 8)}
    space = hl.SkeletonSpace(duct, 3.0)
    if rtol:
        with pytest.warns(hl.AccuracyWarning, match="off by [45]\\d%.* Give a smaller rtol"):
            fire(space, [shot], rtol=rtol, **line)
        return
    (run,) = fire(space, [shot], **line)
    assert run.report.mended.endswith("times the default rtol")
    assert true_error(run, shot, **line) < 1e-2


def test_a_long_ringing_is_mended():
    room = hl.Medium(hl.Grid((40, 40)), grains((40, 40)), boundary="neumann")
    shots = [hl.PointSource((0.3, 0.3), hl.ricker(1.2))]
    space = hl.SkeletonSpace(room, 3.0)
    plain, mended, exact = (
        hl.solve_shots(own, shots, 40.0, receivers=LINE["receivers"], check=check)[0].traces
        for own, check in [(space, False), (space, "auto"), (hl.FineSpace(room), False)]
    )
    assert distance(mended, exact) < 1e-2 < distance(plain, exact)


def test_a_fixed_step_is_measured_in_the_fine_space_too():
    string = hl.FineSpace(hl.Medium(hl.Grid(100), 1.0))
    data = {"u0": lambda x: np.exp(-(((x - 0.5) / 0.04) ** 2)), "receivers": [0.7]}
    with pytest.warns(hl.AccuracyWarning, match="off by 31%.* smaller dt"):
        hl.solve_wave(string, dt=0.1, **data)
    assert hl.solve_wave(string, dt=0.005, **data).report.measured_error is None


@pytest.mark.parametrize("base", [0, 293])
def test_heat_is_mended_alike_on_any_background(base):
    plate = hl.Medium(hl.Grid((64, 64)), grains((64, 64)), boundary="neumann")
    data = {"u0": lambda x, y: base + 10.0 * (np.hypot(x - 0.4, y - 0.5) < 0.04), "t_end": 1e-4}
    run = hl.solve_heat(hl.SkeletonSpace(plate), **data)
    assert "a richer space" in run.report.mended
    exact = hl.solve_heat(hl.FineSpace(plate), **data)
    plain = hl.solve_heat(hl.SkeletonSpace(plate), **data, check=False)
    assert relative(run.u, exact.u) < 1e-2 and relative(plain.u, exact.u) > 0.25


FIELDS = {
    "source": lambda space: hl.solve_elliptic(space, bump),
    "point": lambda space: hl.solve_elliptic(
        space, hl.PointSource((0.3, 0.4)), dirichlet={"x-": 1}
    ),
    "heat": lambda space: hl.solve_heat(space, hl.Source(bump, np.cos), 0.1, u0=bump),
    "heated face": lambda space: hl.solve_heat(space, None, 0.1, dirichlet={"x-": 1.0}),
}


@pytest.mark.parametrize("by_residual", [False, True])
@pytest.mark.parametrize("name", FIELDS)
def test_the_error_in_energy(name, by_residual, monkeypatch):
    medium = rough_medium((96, 96), boundary={"y+": hl.Robin(2.0)})
    exact = FIELDS[name](hl.FineSpace(medium))
    if by_residual:
        monkeypatch.setattr(residual, "_SMALL_GRID", 0)
        monkeypatch.setattr("holod_jl.fem.fine_system.FineSystem._factor", None)
    found = FIELDS[name](hl.SkeletonSpace(medium, tolerance=3e-2))
    error = relative(*(getattr(own, "u", own) for own in (found, exact)))
    assert found.report.measured_error == pytest.approx(error, rel=0.1 if by_residual else 0.01)


def test_a_fields_report_is_pickled_and_is_not_that_of_a_sum():
    u = FIELDS["source"](hl.SkeletonSpace(rough_medium((40, 40))))
    assert pickle.loads(pickle.dumps(u)).report == u.report
    assert u.report.method == "steady" and (u + u).report is None


WAVES = {
    "u0": {"u0": bump},
    "v0 and a source": {
        "v0": bump,
        "source": hl.PointSource((0.3, 0.3), SHOT.signal, amplitude=0.02),
    },
    "face": {"dirichlet": {"y-": hl.Source(lambda x, y: np.sin(np.pi * x) ** 4, SHOT.signal)}},
}


@pytest.mark.parametrize("leapfrog", [False, True])
@pytest.mark.parametrize("asked", [{"receivers": LINE["receivers"]}, {}], ids=["traces", "field"])
@pytest.mark.parametrize("name", WAVES)
def test_the_twin_of_a_wave_with_data(name, asked, leapfrog, monkeypatch):
    monkeypatch.setattr(runs, "shots_use_leapfrog", lambda *_: leapfrog)
    monkeypatch.setattr(residual, "_SMALL_GRID", 0)
    medium = rough_medium((40, 40), boundary={"y+": "absorbing"}, attenuation=0.3)
    data = WAVES[name] | asked | {"t_end": 2.0}
    run = hl.solve_wave(hl.SkeletonSpace(medium, 4.0, 0.1), **data)
    exact = hl.solve_wave(hl.FineSpace(medium), **data, dt=1 / 200, reduce=False, check=False)
    error = distance(run.traces, exact.traces) if asked else distance(run.u.values, exact.u.values)
    assert error / 2 < run.report.measured_error < 2 * error


def test_an_inversion_measures_once_but_a_survey_in_an_updated_space_anew(space, twins_solved):
    f = hl.Objective(space, [SHOT], 3.0, observed=[np.zeros((160, 12))], **LINE)
    f(f.start)
    assert twins_solved
    twins_solved.clear()
    f(f.start + 0.01)
    assert not twins_solved
    fire(space.updated(cracked(2)))
    assert twins_solved


def test_a_misfit_announces_a_miss():
    with pytest.warns(hl.AccuracyWarning, match="traces are off by 3\\d%"):
        space = hl.SkeletonSpace(cracked(1e4), 4.0)
        hl.misfit_gradient(space, [SHOT], 3.0, observed=[np.zeros((160, 12))], **LINE)


def test_a_twin_that_does_not_fit_is_announced_and_the_result_kept(space, monkeypatch):
    monkeypatch.setattr("holod_jl.spaces.fine._BYTES_PER_VALUE", 2**60)
    with pytest.warns(hl.AccuracyWarning, match="could not be measured, since the fine space"):
        (run,) = fire(space)
    assert run.report.measured_error is None
    assert np.array_equal(run.traces, fire(space, check=False)[0].traces)


@pytest.mark.parametrize("check", ["yes", None, 1])
def test_a_bad_check(check):
    space = hl.FineSpace(rough_medium(8))
    for solve in hl.solve_wave, hl.solve_heat, hl.solve_elliptic, hl.solve_shots:
        with pytest.raises(ValueError, match="check must be 'auto', True or False"):
            solve(space, [hl.PointSource(0.5)], check=check)

"""Solvers that are given a medium choose a space, keep the tolerance, and say what they chose."""

import json
from functools import partial

import numpy as np
import pytest

import holod_jl as hl
from case_support import WAVE, csv_columns, edited, results
from holod_jl.solvers.choice import Choice
from holod_jl.solvers.harmonic import Harmonic
from holod_jl.solvers.survey import Survey
from support import as_posed, distance

GRAINS = np.random.default_rng(0).uniform(0.3, 1, (32, 32))
RECORD = {"t_end": 1.5, "receivers": np.linspace((0.3, 0.7), (0.7, 0.7), 5)}


def grains(cells):
    return hl.Medium(hl.Grid((cells, cells)), GRAINS, boundary="absorbing")


def shots(count, signal=hl.ricker(2)):  # noqa: B008
    return [hl.PointSource((x, 0.4), signal) for x in np.linspace(0.3, 0.7, count)]


@pytest.mark.parametrize(
    ("count", "tolerance", "words"),
    [
        (1, None, "FineSpace(), because the grid is too coarse"),
        (2, 1e-3, "FineSpace(), because the grid is too coarse"),
        (2, 1e-6, "FineSpace(), because a SnapshotSpace keeps no tolerance below"),
        (100, None, "SnapshotSpace(max_frequency=5,"),
    ],
)
def test_shots_keep_the_tolerance(count, tolerance, words):
    medium = grains(192 if count > 2 else 64)
    runs = hl.solve_shots(medium, iter(shots(count)), **RECORD, tolerance=tolerance)
    (exact,) = hl.solve_shots(hl.FineSpace(medium), shots(1), **RECORD, rtol=1e-9)
    assert all(run.report.choice.startswith(words) for run in runs)
    assert distance(runs[0].traces, exact.traces) < (tolerance or 1e-2)
    assert exact.report.choice is None


def duct(width):
    """Below its cut-off, a wave dies by exp(-π x / width)."""
    ends = dict.fromkeys(("x-", "x+"), "absorbing")
    return hl.Medium(hl.Grid((96, 12), (1, width)), 1.0, boundary=ends)


def test_traces_in_a_shadow_keep_the_tolerance():
    sources = [hl.PointSource((x, 0.06), hl.ricker(0.8)) for x in (0.1, 0.58)]
    record = {"t_end": 4, "receivers": (0.6, 0.06)}
    far, near = hl.solve_shots(duct(0.125), sources, **record)
    exact = hl.solve_shots(hl.FineSpace(duct(0.125)), sources, **record, rtol=1e-9)
    assert abs(exact[0].traces).max() < 1e-4 * abs(exact[1].traces).max()
    assert distance(far.traces, exact[0].traces) < 1e-2
    assert distance(near.traces, exact[1].traces) < 1e-2
    assert near.report.solves < far.report.solves


def test_traces_that_are_too_weak_for_any_series_are_announced():
    shot = hl.PointSource((0.1, 0.03), hl.ricker(0.8))
    with pytest.warns(hl.AccuracyWarning, match="may miss the tolerance"):
        hl.solve_wave(duct(0.06), shot, 4, receivers=(0.9, 0.03))


def test_a_high_contrast_gets_a_skeleton_space():
    medium = hl.Medium(hl.Grid((256, 256)), np.where(GRAINS > 0.97, 1e4, 1), boundary="absorbing")
    chosen = Choice.of(medium, None, partial(Survey, shots=shots(100), **RECORD))
    assert str(chosen).startswith("SkeletonSpace(max_frequency=5, tolerance=0.01), because")


@as_posed
def test_what_the_user_says_of_the_steps_stays():
    medium = grains(32)
    for options in {"rtol": 1e-9}, {"dt": 0.01}, {"method": "leapfrog"}:
        given = hl.solve_wave(medium, shots(1), **RECORD, **options)
        own = hl.solve_wave(hl.FineSpace(medium), shots(1), **RECORD, **options)
        assert np.array_equal(given.traces, own.traces)


def test_the_other_solvers_take_a_medium():
    medium = hl.Medium(hl.Grid((32, 32)), GRAINS, boundary={"x-": "periodic", "x+": "periodic"})
    for solve, values in (
        (partial(hl.solve_elliptic, source=1.0), lambda u: u.values),
        (partial(hl.solve_heat, source=1.0), lambda run: run.u.values),
        (partial(hl.solve_modes, count=2), lambda own: own.frequencies),
        (partial(hl.band_structure, path="GX", count=1, steps=2), lambda own: own.frequencies),
        (partial(hl.solve_harmonic, source=1.0, frequencies=0.1), lambda own: own.fields[0].values),
    ):
        found = solve(medium)
        assert found.report.choice.startswith("FineSpace(), because")
        assert values(found) == pytest.approx(values(solve(hl.FineSpace(medium))))


def test_a_gradient_and_an_objective_take_a_medium():
    medium = grains(32)
    survey = {"shots": shots(1), **RECORD, "times": [1.2], "observed": np.zeros((1, 1, 5))}
    with pytest.warns(hl.AccuracyWarning, match="dispersion"):
        hl.solve_shots(medium, shots(1), **RECORD)
    found = hl.misfit_gradient(medium, **survey)
    assert found.velocity == pytest.approx(
        hl.misfit_gradient(hl.FineSpace(medium), **survey).velocity
    )
    objective = hl.Objective(medium, **survey)
    assert objective(objective.start)[1] == pytest.approx(
        np.ravel(found.velocity * medium.velocity) / found.value
    )


@pytest.mark.parametrize(
    ("cells", "prepare", "words"),
    [
        (
            512,
            partial(Harmonic, source=shots(1, None), frequencies=np.arange(1, 4, 0.1)),
            "Snapshot",
        ),
        (256, partial(Survey, shots=shots(2), **RECORD), "a reduced space was expected to take"),
        (64, partial(Harmonic, source=shots(1, None), frequencies=2.0), "FineSpace"),
        (512, partial(Survey, shots=shots(50, np.sign), **RECORD), "as after a jump"),
        (32, partial(Survey, shots=shots(50, hl.ricker(30)), **RECORD), "too coarse"),
    ],
)
def test_what_is_chosen(cells, prepare, words):
    assert words in str(Choice.of(grains(cells), None, prepare))


def test_a_tolerance_is_checked():
    with pytest.raises(ValueError, match="tolerance= goes with a medium"):
        hl.solve_elliptic(hl.FineSpace(grains(32)), 1.0, tolerance=1e-3)
    with pytest.raises(ValueError, match=r"at most 0\.3"):
        hl.solve_elliptic(grains(32), 1.0, tolerance=5)


@pytest.mark.parametrize("space", ["", "[space]\ntolerance = 1e-4\n"])
def test_a_case_needs_no_space(space, tmp_path, capsys):
    text = edited(WAVE, "[space]\ncoarse = [4, 3]\n", space, 'method = "exponential"\n', "")
    folder = results(tmp_path, text)
    medium = hl.Medium(hl.Grid((16, 12), (2, 1.5)), lambda x, y: 2 + np.sin(9 * x) * y)
    record = {"receivers": [(1.2, 0.5), (0.4, 1.0)], "times": np.linspace(0, 3, 7), "check": False}
    exact = hl.solve_wave(
        hl.FineSpace(medium), hl.PointSource((0.7, 0.6), hl.ricker(0.6)), 3, **record
    )
    assert distance(csv_columns(folder / "traces.csv")[:, 1:], exact.traces) < (
        1e-4 if space else 1e-2
    )
    assert "FineSpace(), because" in capsys.readouterr().out
    assert json.loads((folder / "run.json").read_text())["space"] == {}


def test_a_driven_face_takes_no_more_steps_than_the_tolerance_needs():
    options = RECORD | {"dirichlet": hl.Source(1.0, hl.ricker(2))}
    medium = hl.Medium(hl.Grid((64, 64), quadrature="blended"), GRAINS)
    given, exact = (hl.solve_wave(own, **options) for own in (medium, hl.FineSpace(medium)))
    assert distance(given.traces, exact.traces) < 1e-2
    assert given.report.steps < exact.report.steps / 3

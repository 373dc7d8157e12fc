"""Convergence studies, and the command that reproduces the paper."""

import csv
import math
import runpy

import numpy as np
import pytest

import holod_jl as hl
from holod_jl.cli import main
from holod_jl.paper import claims, experiment
from holod_jl.paper.reproduce import FIGURES
from support import ROOT, rough_medium

MEDIUM = rough_medium(256)
SOURCE = hl.Source(np.exp, lambda t: np.sin(t) ** 7)


@pytest.fixture
def builds(monkeypatch):
    """The coarse counts of the spaces that a study really builds."""
    built = []

    def counting(medium, coarse, *rest, **options):
        built.append(coarse[0])
        return hl.MultiscaleSpace(medium, coarse, *rest, **options)

    monkeypatch.setattr(experiment, "MultiscaleSpace", counting)
    return built


@pytest.mark.parametrize("equation", ["wave", "heat", "elliptic"])
def test_a_study_measures_what_a_user_would(equation):
    def solve(space):
        if equation == "elliptic":
            return hl.solve_elliptic(space, np.exp)
        return getattr(hl, f"solve_{equation}")(space, SOURCE, 0.5, method="exponential").u

    source, options = (np.exp, {}) if equation == "elliptic" else (SOURCE, {"t_end": 0.5})
    study = hl.convergence_study(MEDIUM, source, [4, 8], 1, [1, 2], equation=equation, **options)
    error = solve(hl.MultiscaleSpace(MEDIUM, 8, 1, 2)) - solve(hl.FineSpace(MEDIUM))
    (point,) = study.select(H=1 / 8, layers=2).points
    assert point.energy_error == pytest.approx(error.energy_norm(), rel=1e-8)
    assert [text.get_text() for text in study.plot().get_legend().texts] == ["ℓ = 1", "ℓ = 2"]
    with pytest.raises(ValueError, match="select"):
        study.rate()


def test_an_interrupted_study_resumes(tmp_path, builds):
    path = tmp_path / "points.jsonl"
    first = hl.convergence_study(MEDIUM, SOURCE, [2, 4, 8], checkpoint=path)
    path.write_text(path.read_text()[:-30])  # stopped while writing the last point
    second = hl.convergence_study(MEDIUM, SOURCE, [2, 4, 8, 16], checkpoint=path)
    third = hl.convergence_study(MEDIUM, SOURCE, [2, 4, 8, 16], checkpoint=path)
    assert builds == [2, 4, 8, 8, 16]
    assert second.points[:2] == first.points[:2]
    assert third == second


def test_a_checkpoint_never_serves_another_problem(tmp_path, builds):
    path = tmp_path / "points.jsonl"
    hl.convergence_study(MEDIUM, SOURCE, 4, checkpoint=path)
    hl.convergence_study(rough_medium(256, seed=1), SOURCE, 4, checkpoint=path)
    hl.convergence_study(MEDIUM, hl.Source(np.cos, SOURCE.signal), 4, checkpoint=path)
    hl.convergence_study(MEDIUM, SOURCE, 4, t_end=0.5, checkpoint=path)
    assert builds == [4] * 4
    path.write_text("my notes")
    with pytest.raises(ValueError, match="not a checkpoint"):
        hl.convergence_study(MEDIUM, SOURCE, 4, checkpoint=path)


def test_all_parameters_are_checked_before_any_work(builds):
    with pytest.raises(ValueError, match="fine cells per element"):
        hl.convergence_study(MEDIUM, SOURCE, [4, 128])
    assert not builds


def test_a_claim_can_fail():
    study = hl.convergence_study(MEDIUM, SOURCE, [4, 8, 16], 3, math.inf, 0)
    claim = claims._rate_claim("1D", study, 5)
    assert not claim.holds
    assert "**no**" in claims.table([claim])


def test_one_figure_by_name(tmp_path, capsys):
    assert main(["paper", "optimal-ell-1d", "--quick", "--output", str(tmp_path)]) == 0
    assert {path.suffix for path in tmp_path.glob("optimal-ell-1d.*")} == {".pdf", ".png", ".csv"}
    with (tmp_path / "optimal-ell-1d.csv").open() as file:
        rows = [row for row in csv.DictReader(file) if (row["coarse"], row["degree"]) == ("8", "2")]
    assert [row["layers"] for row in rows] == ["inf", "6"]
    assert float(rows[0]["energy_error"]) == pytest.approx(4.524867e-08, rel=1e-3)
    assert "rate 6 in H" in capsys.readouterr().out
    assert main(["paper", "bubble"]) == 1
    assert "did you mean 'bubbles'" in capsys.readouterr().err


@pytest.mark.slow
def test_every_figure(tmp_path):
    assert main(["paper", "--quick", "--output", str(tmp_path)]) == 0
    assert {path.stem for path in tmp_path.glob("*.pdf")} == set(FIGURES)
    assert "| 2D: Rodas5P has order 5 |" in (tmp_path / "summary.md").read_text(encoding="utf-8")


@pytest.mark.parametrize(("number", "low", "high"), [(1, 3.7, 5), (2, 30, 1000), (3, 4.8, 5.2)])
def test_example_scripts(number, low, high, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    runpy.run_path(str(ROOT / "examples" / f"paper_example_{number}.py"))
    assert low < float(capsys.readouterr().out.split()[-1]) < high
    assert (tmp_path / f"holod-example-{number}.png").exists()

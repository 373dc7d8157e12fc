"""The examples run, and print their recorded figures. Most are errors against a finer solution."""

import runpy

import pytest

from support import ROOT, media_file

MARMOUSI = "marmousi_vp_20m_176x851.bin"


@pytest.mark.parametrize(
    ("name", "data", "expected"),
    [
        ("fiberform", "100_fiberform.tif", 5.94e-3),
        pytest.param("crystal", None, 71.4, marks=pytest.mark.slow),
        pytest.param("topography", None, 5.6e-3, marks=pytest.mark.slow),
        ("conductivity", "100_fiberform.tif", 0.735),
        pytest.param("inspection", None, 0.21, marks=pytest.mark.slow),
        pytest.param("ultrasound", None, 0.15, marks=pytest.mark.slow),
        pytest.param("survey_3d", None, 9.1e-3, marks=pytest.mark.slow),
        pytest.param("inversion", None, 0.38, marks=pytest.mark.slow),
        pytest.param("marmousi", MARMOUSI, 0.217, marks=pytest.mark.slow),
        pytest.param("quadrature", MARMOUSI, 8.8, marks=pytest.mark.slow),
    ],
)
@pytest.mark.filterwarnings(r"ignore:at \d+ place")
def test_the_last_figure_that_it_prints(name, data, expected, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", [name, str(media_file(data))] if data else [name])
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
    assert float(capsys.readouterr().out.split()[-1]) == pytest.approx(expected, rel=0.05)
    assert (tmp_path / f"holod-{name}.png").exists()

"""The examples on real media."""

import runpy

import pytest

from support import ROOT, media_file


@pytest.mark.parametrize(
    ("name", "data", "largest"),
    [
        pytest.param("marmousi", "marmousi_vp_20m_176x851.bin", 1e-2, marks=pytest.mark.slow),
        ("fiberform", "100_fiberform.tif", 5e-2),
    ],
)
def test_error_against_the_fine_solution(name, data, largest, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("sys.argv", [name, str(media_file(data))])
    runpy.run_path(str(ROOT / "examples" / f"{name}.py"))
    assert 0 < float(capsys.readouterr().out.split()[-1]) < largest
    assert (tmp_path / f"holod-{name}.png").exists()

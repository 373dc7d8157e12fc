"""The package as a whole: its layers, its imports and its command."""

import ast
import re
import subprocess
import sys

import matplotlib.image
import pytest

from holod_jl.cli import main
from support import ROOT

LAYERS = ["support", "plots", "physics", "problem", "linalg", "fem", "timestepping", "reduction"]
LAYERS += ["backends", "spaces", "loads", "results", "accuracy"]
LAYERS += ["solvers", "inversion", "files", "paper", "cases", "cli"]


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.ImportFrom | ast.Import):
            names = (
                [node.module or ""]
                if isinstance(node, ast.ImportFrom)
                else [a.name for a in node.names]
            )
            yield from (name.split(".")[1] for name in names if name.startswith("holod_jl."))


def test_imports_point_one_way_and_the_reference_stands_apart():
    paths = list((ROOT / "python" / "holod_jl").glob("*/**/*.py"))
    assert len(paths) > 40
    for path in paths:
        layer = path.relative_to(ROOT).parts[2]
        allowed = [layer] if layer == "reference" else LAYERS[: LAYERS.index(layer) + 1]
        allowed += ["reference"] * (layer == "paper")  # which draws its explicit bubbles
        assert set(imported(path)) <= set(allowed), path


def test_importing_loads_nothing_heavy():
    code = "import sys, holod_jl; print(*sys.modules)"
    loaded = subprocess.run(
        [sys.executable, "-c", code], capture_output=True, text=True, check=True
    )
    heavy = {
        "juliacall",
        "juliapkg",
        "matplotlib",
        "distributed",
        "mpi4py",
        "h5py",
        "segyio",
        "meshio",
        "numba",
    }
    assert not heavy & set(loaded.stdout.split())


def test_demo(tmp_path, capsys):
    assert main(["demo", "--output", str(tmp_path / "demo.png")]) == 0
    errors = re.findall(r"^ +\d +\d +\d+ +(\S+)", capsys.readouterr().out, re.MULTILINE)
    assert [float(e) for e in errors] == pytest.approx([4.352e-5, 2.728e-5, 3.390e-8], rel=1e-3)
    assert matplotlib.image.imread(tmp_path / "demo.png").std() > 0.1


def test_an_error_is_one_line(tmp_path, capsys):
    assert main(["demo", "--output", str(tmp_path / "missing" / "demo.png")]) == 1
    assert re.fullmatch("holod: error: there is no folder .*\n", capsys.readouterr().err)

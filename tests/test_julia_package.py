"""How the Julia package is shipped, and that Python's calls fit it. This needs no Julia."""

import ast
import json
import shutil
import subprocess
import sys
import sysconfig
import tomllib
from pathlib import Path

import pytest

import holod_jl as hl
from support import ROOT

PACKAGE = Path(hl.__file__).parent


def test_juliapkg_finds_the_package(tmp_path):
    """Whichever way holod_jl is installed. A new version makes juliapkg resolve again."""
    code = (
        "import json; from juliapkg.deps import find_requirements;"
        "print(json.dumps({spec.name: spec.dict() for spec in find_requirements()[1]}))"
    )
    output = subprocess.check_output([sys.executable, "-c", code], cwd=tmp_path, text=True)
    found = json.loads(output.splitlines()[-1])["Holod"]
    folder = Path(found["path"])
    project = tomllib.loads((folder / "Project.toml").read_text(encoding="utf-8"))
    assert (project["name"], project["uuid"], True) == ("Holod", found["uuid"], found["dev"])
    assert project["version"] == hl.__version__ == found["version"].removeprefix("=")
    assert set(project["deps"]) <= set(project["compat"])
    shipped, written = (
        {f.relative_to(p) for f in p.glob("*/*.jl")} for p in (folder, ROOT / "julia")
    )
    assert shipped == written


def calls_from_python():
    """Each `call("name", ...)` as Julia source, with `x` for every value."""
    for path in PACKAGE.glob("backends/*.py"):
        for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
            if isinstance(node, ast.Call) and getattr(node.func, "id", None) == "call":
                name, *arguments = node.args
                forms = "stiffness_matrix", "mass_matrix", "cell_stiffness", "cell_mass"
                assert not any(isinstance(argument, ast.Starred) for argument in arguments)
                keywords = ", ".join(f"{keyword.arg} = x" for keyword in node.keywords)
                for function in [name.value] if isinstance(name, ast.Constant) else forms:
                    yield f"{function}({', '.join('x' * len(arguments))}; {keywords})"


def lint_with(calls, tmp_path):
    """What fatou finds once the calls are written into a copy of the Julia package."""
    shutil.copytree(ROOT / "julia", tmp_path / "julia")
    shutil.copy(ROOT / "fatou.toml", tmp_path)
    with (tmp_path / "julia" / "src" / "interop.jl").open("a", encoding="utf-8") as file:
        file.writelines(f"from_python_{i}(x) = (x, {call})\n" for i, call in enumerate(calls))
    fatou = shutil.which("fatou", path=sysconfig.get_path("scripts")) or "fatou"
    command = [fatou, "lint", "--julia-version", "1.10", "--output", "concise", "julia"]
    result = subprocess.run(command, cwd=tmp_path, capture_output=True, encoding="utf-8")
    return result.stdout + result.stderr if result.returncode else ""


def test_every_call_from_python_fits_a_julia_method(tmp_path):
    calls = list(calls_from_python())
    assert {"stiffness_matrix", "Trajectory", "versions"} <= {c.split("(")[0] for c in calls}
    assert lint_with(calls, tmp_path) == ""


@pytest.mark.parametrize(
    ("call", "rule"),
    [
        ("mas_matrix(x, x; )", "undefined-name"),
        ("mass_matrix(x; )", "call-arity"),
        ("solve_heat(x, x, x, x, x, x; method = x)", "call-arity"),
    ],
)
def test_a_call_that_does_not_fit_is_found(tmp_path, call, rule):
    assert rule in lint_with([call], tmp_path)

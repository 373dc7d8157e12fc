"""Life without Julia, in fresh processes, and the guards around calls to it."""

import os
import re
import subprocess
import sys
import threading
import time
from concurrent import futures
from types import SimpleNamespace

import pytest

from holod_jl.backends import JuliaBackendError, julia_runtime, openssl
from holod_jl.cli import main
from support import ROOT


@pytest.fixture
def python(tmp_path):
    """Runs Python offline, with a Julia project in which nothing is set up."""

    def run(*arguments, **settings):
        inherited = {k: v for k, v in os.environ.items() if "JULIA" not in k}
        project = {"PYTHON_JULIAPKG_PROJECT": str(tmp_path / "project")}
        env = inherited | project | {"PYTHON_JULIAPKG_OFFLINE": "yes"} | settings
        command = [sys.executable, *arguments]
        return subprocess.run(command, env=env, cwd=tmp_path, capture_output=True, text=True)

    return run


def test_asking_for_julia_names_the_remedy_and_starts_nothing(python, tmp_path):
    code = """
import sys, holod_jl as hl
medium = hl.Medium(hl.Grid(16), 1.0)
for space, arguments in [(hl.FineSpace, ()), (hl.MultiscaleSpace, (2,))]:
    try:
        space(medium, *arguments, backend="julia")
    except RuntimeError as error:
        print(error)
print("juliacall" in sys.modules)
"""
    *errors, imported = python("-c", code).stdout.splitlines()
    assert len(errors) == 2 and all("`holod julia install`" in error for error in errors)
    assert imported == "False" and not list(tmp_path.iterdir())


@pytest.mark.parametrize(
    ("command", "settings", "cause"),
    [
        ("demo --backend julia", {}, "not set up"),
        ("julia install", {}, "unset PYTHON_JULIAPKG_OFFLINE"),
        ("julia check", {"PYTHON_JULIAPKG_PROJECT": "relative"}, "must be an absolute path"),
        ("julia check", {"PYTHON_JULIACALL_PROJECT": "."}, "did not load.*must be set together"),
    ],
)
def test_a_command_fails_in_one_line(python, tmp_path, command, settings, cause):
    result = python("-m", "holod_jl", *command.split(), **settings)
    assert result.returncode == 1
    assert re.fullmatch(f"holod: error: .*{cause}.*\n", result.stderr)
    assert not list(tmp_path.iterdir())


def test_doctor(python, tmp_path):
    result = python("-m", "holod_jl", "doctor", OMP_NUM_THREADS="1", OPENBLAS_NUM_THREADS="1")
    assert (result.returncode, result.stderr) == (0, "")
    for line in (
        r"scipy +\d",
        "BLAS +\\w",
        "Threads +1 ",
        "Julia backend +Julia is not set up",
        "Extra files +installed",
    ):
        assert re.search(f"^{line}", result.stdout, re.MULTILINE), line
    assert not list(tmp_path.iterdir())


def test_doctor_sees_a_stale_setup(python, tmp_path):
    record = tmp_path / "project" / "pyjuliapkg" / "meta.json"
    record.parent.mkdir(parents=True)
    record.write_text('{"meta_version": 0}')
    assert "out of date; run `holod julia install`" in python("-m", "holod_jl", "doctor").stdout


@pytest.mark.parametrize(("required", "outcome"), [("0", "1 skipped"), ("1", "1 error")])
def test_the_julia_half_skips_unless_it_is_required(python, required, outcome):
    test = f"{ROOT}/tests/test_backend_contract.py::test_a_backend_can_be_pickled[julia]"
    result = python("-m", "pytest", "-p", "no:cacheprovider", test, HOLOD_REQUIRE_JULIA=required)
    assert outcome in result.stdout and "Julia is not set up" in result.stdout


class PretendedJuliaError(Exception):
    exception = "return code Unstable"


def pretended_juliacall(**names):
    base = SimpleNamespace(sprint=lambda show, error: show(error), showerror=str)
    return SimpleNamespace(JuliaError=PretendedJuliaError, Base=base, **names)


def fail(*arguments):
    raise PretendedJuliaError("a long backtrace")


@pytest.fixture
def pretend(monkeypatch):
    """Not Julia: a session whose one function fails, as if started by the given owner."""

    def start(process, thread):
        package = SimpleNamespace(fail=fail)
        session = julia_runtime._Session(pretended_juliacall(), package, process, thread)
        monkeypatch.setattr(julia_runtime, "_session", lambda: session)

    return start


@pytest.mark.parametrize(
    ("other_process", "other_thread", "cause"),
    [(0, 0, "Holod.fail failed in Julia: return code Unstable"), (1, 0, "fork"), (0, 1, "thread")],
)
def test_a_call_that_cannot_succeed_says_why(pretend, other_process, other_thread, cause):
    pretend(os.getpid() + other_process, threading.get_ident() + other_thread)
    with pytest.raises(JuliaBackendError, match=cause):
        julia_runtime.call("fail")


def test_a_missing_function_or_method_is_a_backend_error(pretend):
    pretend(os.getpid(), threading.get_ident())
    for function in ("absent", "fail"):
        with pytest.raises(JuliaBackendError, match=f"Holod.{function} failed in Julia"):
            julia_runtime.call(function, unknown_keyword=1)


def test_a_package_that_does_not_load_gives_no_backtrace(monkeypatch):
    juliacall = pretended_juliacall(newmodule=lambda name: SimpleNamespace(seval=fail))
    monkeypatch.setitem(sys.modules, "juliacall", juliacall)
    monkeypatch.setattr(julia_runtime, "_sessions", [])
    monkeypatch.delenv("PYTHON_JULIACALL_PROJECT", raising=False)
    with pytest.raises(JuliaBackendError, match=r"did not load .*: return code Unstable; run"):
        julia_runtime._session()


def test_two_threads_start_julia_once(monkeypatch):
    starts = []
    monkeypatch.setattr(julia_runtime, "_sessions", [])
    monkeypatch.setattr(julia_runtime, "_start", lambda: time.sleep(0.05) or starts.append(1))
    with futures.ThreadPoolExecutor(4) as pool:
        list(pool.map(lambda _: julia_runtime._session(), range(4)))
    assert starts == [1]


def test_doctor_lists_what_an_extra_lacks(monkeypatch, capsys):
    monkeypatch.setitem(sys.modules, "segyio", None)
    assert main(["doctor"]) == 0
    assert re.search(r"Extra files +lacks segyio; .*\.\[files\]", capsys.readouterr().out)


@pytest.fixture
def demanding_julia(tmp_path):
    """Not Julia: its folders, with a libcurl that needs OpenSSL 3.99. Gives the settings."""
    if openssl._loaded_minor_version() is None:
        pytest.skip("this Python does not load OpenSSL 3 as a shared library")
    folder = tmp_path / "julia"
    for name in "bin/julia", "lib/julia/libcurl.so.4", "lib/libssl.so.3", "lib/libcrypto.so.3":
        (folder / name).parent.mkdir(parents=True, exist_ok=True)
        (folder / name).write_bytes(b"OPENSSL_3.0.0\0OPENSSL_3.99.0\0")
    (folder / "bin/julia").chmod(0o755)
    return {"PYTHON_JULIACALL_EXE": str(folder / "bin/julia"), "PYTHON_JULIACALL_PROJECT": "."}


def test_a_clash_of_openssl_is_seen_before_julia_starts(python, demanding_julia, tmp_path):
    lib = tmp_path.resolve() / "julia" / "lib"
    advice = f"Start Python with LD_PRELOAD={lib}/libcrypto.so.3:{lib}/libssl.so.3"
    code = "import holod_jl as hl; hl.FineSpace(hl.Medium(hl.Grid(4), 1.0), backend='julia')"
    error = python("-c", code, **demanding_julia).stderr
    assert "needs OpenSSL 3.99" in error and advice in error and "julia install" not in error
    assert advice in python("-m", "holod_jl", "doctor", **demanding_julia).stdout
    (lib / "julia/libcurl.so.4").write_bytes(b"OPENSSL_3.0.0\0")
    assert "OpenSSL" not in python("-m", "holod_jl", "doctor", **demanding_julia).stdout


def test_the_command_restarts_once_with_julias_openssl(python, demanding_julia):
    """The loader refuses these libraries, which shows that it was given them."""
    result = python("-m", "holod_jl", "julia", "check", **demanding_julia)
    assert "libssl.so.3' from LD_PRELOAD cannot be preloaded" in result.stderr
    assert result.returncode == 1 and result.stderr.count("holod: error:") == 1

"""Numba's cache on disk, in fresh processes that compile one tiny kernel."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest

import holod_jl as hl

pytestmark = pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX limits and modes")

KERNEL = """
from holod_jl.linalg.kernels.compiler import compiled

@compiled()
def half(x):
    return x / 2
"""
FULL_DISK = "import resource; resource.setrlimit(resource.RLIMIT_FSIZE, (3000, 3000)); "


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "tiny.py").write_text(KERNEL)
    yield tmp_path
    subprocess.run(["chmod", "-R", "u+w", tmp_path], check=True)


def started(folder, code, **settings):
    environment = {k: v for k, v in os.environ.items() if not k.startswith(("NUMBA_", "XDG_"))}
    environment |= {
        "HOME": str(folder),
        "PYTHONPATH": str(Path(hl.__file__).parents[1]),
        **settings,
    }
    command = [sys.executable, "-B", "-c", code]
    if os.geteuid() == 0 and not folder.stat().st_mode & 0o200:  # root would write there anyway
        if not shutil.which("setpriv"):
            pytest.skip("root needs setpriv to heed a file's mode")
        command = ["setpriv", "--bounding-set=-dac_override", "--inh-caps=-dac_override", *command]
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True)


def said(folder, before="", x="3", **settings):
    """By a process whose kernel gave the right value."""
    done = started(folder, f"{before}import tiny; print(tiny.half({x}))", **settings)
    assert (done.returncode, done.stdout) == (0, f"{float(x) / 2}\n"), done.stderr
    return done.stderr


def make_read_only(folder):
    subprocess.run(["chmod", "-R", "a-w", folder], check=True)


def test_a_damaged_cache_is_compiled_again_and_mended(folder):
    assert "to cache them for later runs" in said(folder)
    (index,) = folder.rglob("*.nbi")
    (code,) = folder.rglob("*.nbc")
    index.write_bytes(b"")
    assert f"cannot read some of the kernels that are cached in {index.parent}" in said(folder)
    whole = code.read_bytes()
    code.write_bytes(whole[:200] + bytes(1000) + whole[1200:])  # which pickle does not notice
    assert "cannot read" in said(folder)
    assert said(folder) == ""


def test_a_full_disk_is_named_and_leaves_no_wrong_kernel_behind(folder):
    said(folder)
    (index,) = folder.rglob("*.nbi")
    index.unlink()
    message = said(folder, FULL_DISK, x="3.5")
    assert f"could not cache its kernels in {index.parent} (File too large)" in message
    assert "NUMBA_CACHE_DIR" in message
    assert index.exists()  # and it points to the kernel for integers
    assert "is compiling" in said(folder, x="3.5")


def test_a_read_only_cache_is_read_and_never_promised(folder, tmp_path_factory):
    said(folder)
    make_read_only(folder)
    assert said(folder) == ""
    assert said(folder, HOME=str(tmp_path_factory.mktemp("home"))) == ""
    message = said(folder, x="3.5")
    assert "no folder to cache them in; set NUMBA_CACHE_DIR" in message
    assert "later runs" not in message


def test_disabling_the_compiler_is_refused_by_name(folder):
    done = started(folder, "import tiny", NUMBA_DISABLE_JIT="1")
    assert done.stderr.endswith("unset NUMBA_DISABLE_JIT\n")

"""The guard before CI's install from a git URL. It is run alone, never as part of .ci/run."""

import shutil
import subprocess
import sys

import pytest

from support import ROOT


@pytest.mark.skipif(sys.platform == "win32" or not shutil.which("git"), reason="needs bash and git")
def test_only_a_whole_history_passes(tmp_path, monkeypatch):
    def run(*command):
        return subprocess.run(command, cwd=tmp_path, capture_output=True, text=True)

    for name in ("GIT_DIR", "GIT_INDEX_FILE", "GIT_WORK_TREE"):  # set inside git's hooks
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("GIT_CEILING_DIRECTORIES", str(tmp_path.parent))
    guard = ("bash", ROOT / ".ci" / "require-history")
    assert run(*guard).returncode != 0
    run("git", "init").check_returncode()
    author = ("-c", "user.name=a", "-c", "user.email=a@example.org", "-c", "commit.gpgsign=false")
    run("git", *author, "commit", "--allow-empty", "-m", "a").check_returncode()
    assert run(*guard).returncode == 0
    (tmp_path / ".git" / "shallow").write_text(run("git", "rev-parse", "HEAD").stdout)
    refusal = run(*guard)
    assert refusal.returncode == 1
    assert "git fetch --unshallow" in refusal.stderr


def test_the_guard_stands_before_each_install_from_git():
    lines = (ROOT / ".ci" / "run").read_text().splitlines()
    assert "set -euo pipefail" in lines
    before = {lines[i - 1] for i, line in enumerate(lines) if "git+file" in line}
    assert before == {"bash .ci/require-history"}


def test_the_workflows_fetch_the_whole_history():
    text = "".join(path.read_text() for path in (ROOT / ".github" / "workflows").iterdir())
    assert text.count("fetch-depth: 0") == text.count("actions/checkout") > 0

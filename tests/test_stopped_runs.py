"""Runs that are stopped, or that meet, lose no results and mix none."""

import errno
import itertools
import json
import shutil
import signal
import sys

import numpy as np
import pytest

import holod_jl as hl
import run_support as steps
from case_support import csv_columns, holod_run, results
from holod_jl.spaces.saved import open_saved, space_in
from run_support import halted_run

pytestmark = [
    pytest.mark.skipif(sys.platform == "win32", reason="needs POSIX signals and a fork server"),
    pytest.mark.xdist_group("stopped_runs"),
]

FINE = 'kind = "fine"'
SAVED = 'coarse = 2, file = "kept.space"'
FILES = {1: {"fluxes.csv", "values.csv", "fields.npz"}, 2: {"fluxes.csv", "values.csv"}}


def rod(coefficient, space=FINE):
    """Its middle has u = 1 / (8 A). The first of them has one more file than the second."""
    return f"""problem = "elliptic"
grid.cells = [16]
medium.coefficient = {coefficient}
space = {{ {space} }}
source = [{{ shape = 1 }}]
receivers.positions = [[0.5]]
output = {{ pictures = false, fields = {"true" if coefficient == 1 else "false"} }}
"""


def case_file(folder, text):
    (folder / "case.toml").write_text(text)
    return folder / "case.toml"


def names(folder):
    return {path.name for path in folder.iterdir()}


def whole_results(folder):
    """The coefficient of the one run whose results, and nothing else, are in the folder."""
    record = json.loads((folder / "run.json").read_text())
    coefficient = record["settings"]["medium"]["coefficient"]
    assert set(record["files"]) == FILES[coefficient] == names(folder) - {"run.json"}
    assert csv_columns(folder / "values.csv")[0, 1] == pytest.approx(1 / (8 * coefficient))
    return coefficient


@pytest.mark.parametrize("name", ["SIGINT", "SIGKILL"])
def test_a_stop_at_any_step_leaves_the_old_results_or_the_new(tmp_path, capsys, name):
    number = getattr(signal, name)
    old = results(tmp_path, rod(1)).rename(tmp_path / "old")
    folder = tmp_path / "case-results"
    case = case_file(tmp_path, rod(2))
    found = []
    for count in itertools.count(1):
        shutil.copytree(old, folder)
        with halted_run(case, "--overwrite", where=steps.any_change, count=count) as child:
            status = child.finish(number)
        if not child.halted:
            break
        assert status == (-number if name == "SIGKILL" else 128 + number)
        if name == "SIGKILL" and "unfinished" not in (folder / "run.json").read_text():
            assert names(folder) >= set(json.loads((folder / "run.json").read_text())["files"])
        if ".holod.lock" in names(folder):  # after a kill, or Ctrl-C just as the lock was let go
            assert name == "SIGKILL" or names(folder) == {".holod.lock", "run.json", *FILES[2]}
            assert holod_run(tmp_path, rod(2)) == 1
            assert "holds the results of an earlier run" in capsys.readouterr().err
        found.append(whole_results(folder))
        shutil.rmtree(folder)
    assert status == 0
    assert found == sorted(found)
    assert set(found) == {1, 2}


@pytest.mark.parametrize("name", ["SIGTERM", "SIGHUP"])
def test_a_request_to_stop_cleans_up_as_ctrl_c_does(tmp_path, name):
    number = getattr(signal, name)
    with halted_run(case_file(tmp_path, rod(1, SAVED)), where=steps.naming_a_space) as child:
        assert child.finish(number) == 128 + number
    assert names(tmp_path) == {"case.toml"}


def test_a_second_run_is_refused_and_disturbs_nothing(tmp_path, capsys):
    folder = results(tmp_path, rod(1))
    with halted_run(case_file(tmp_path, rod(2)), "--overwrite", where=steps.moving_in) as first:
        assert "unfinished" in json.loads((folder / "run.json").read_text())
        assert holod_run(tmp_path, rod(1), "--overwrite") == 1
        assert f"another run is using {folder};" in capsys.readouterr().err
        assert first.finish() == 0
    assert whole_results(folder) == 2


def test_a_space_that_is_replaced_after_its_check_is_refused(tmp_path):
    results(tmp_path, rod(1, SAVED))
    case = tmp_path / "case.toml"
    with halted_run(case, "--overwrite", where=steps.opening_a_space, count=2) as first:
        assert holod_run(tmp_path, rod(2, SAVED), "--overwrite", "--output", f"{tmp_path}/b") == 0
        assert first.finish() == 1
    assert whole_results(tmp_path / "case-results") == 1


@pytest.mark.parametrize("positioned_reads", [True, False])
def test_an_open_space_outlives_its_name(tmp_path, monkeypatch, positioned_reads):
    if not positioned_reads:
        monkeypatch.delattr("os.preadv", raising=False)
    first, second = (hl.MultiscaleSpace(hl.Medium(hl.Grid(16), a), 2) for a in (1.0, 2.0))
    first.save(tmp_path / "kept.space")
    with open_saved(tmp_path / "kept.space") as archive:
        second.save(tmp_path / "kept.space")
        assert space_in(archive, None).medium.fingerprint == first.medium.fingerprint


def test_a_file_that_comes_during_the_build_is_not_replaced(tmp_path):
    np.save(tmp_path / "f.npy", np.ones(16))
    text = rod(1, SAVED).replace("shape = 1", 'shape = { file = "f.npy", axes = "x" }')
    with halted_run(case_file(tmp_path, text), where=steps.opening_an_input) as child:
        (tmp_path / "kept.space").write_text("somebody's")
        shutil.rmtree(tmp_path / "case-results")  # nor does the run need its empty folder to stay
        assert child.finish() == 0
    assert (tmp_path / "kept.space").read_text() == "somebody's"
    assert whole_results(tmp_path / "case-results") == 1


def test_a_file_that_comes_during_the_solve_costs_no_results(tmp_path):
    folder = tmp_path / "case-results"
    with halted_run(case_file(tmp_path, rod(1, SAVED)), where=steps.naming_a_space) as child:
        (folder / "values.csv").write_text("measured")
        assert child.finish() == 1
    assert (folder / "values.csv").read_text() == "measured"
    assert [whole_results(kept) for kept in folder.glob("unpublished-*")] == [1]


def test_only_a_dead_writers_temporary_space_is_cleared(tmp_path):
    (tmp_path / ".20240101.kept.space").write_text("a backup")
    with halted_run(case_file(tmp_path, rod(1, SAVED)), where=steps.naming_a_space) as child:
        hidden = set(tmp_path.glob(".*"))
        assert holod_run(tmp_path, rod(1, SAVED), "--output", f"{tmp_path}/b") == 0
        assert set(tmp_path.glob(".*")) == hidden
        assert len(hidden) == 3
        assert child.finish(signal.SIGKILL) == -signal.SIGKILL
    assert whole_results(results(tmp_path, rod(1, SAVED))) == 1
    assert [path.name for path in tmp_path.glob(".*")] == [".20240101.kept.space"]


def test_a_swap_that_fails_keeps_the_new_results(tmp_path, capsys):
    folder = results(tmp_path, rod(1))
    (folder / "fields.npz").unlink()
    (folder / "fields.npz").mkdir()
    assert holod_run(tmp_path, rod(2), "--overwrite") == 1
    assert "The new ones are kept in" in capsys.readouterr().err
    (folder / "fields.npz").rmdir()
    assert holod_run(tmp_path, rod(1)) == 1
    assert "moved the finished results" in capsys.readouterr().out
    assert whole_results(folder) == 2


def test_a_file_system_without_locks_is_announced(tmp_path, monkeypatch, capsys):
    def unsupported(*_):
        raise OSError(errno.ENOLCK, "No locks available")

    monkeypatch.setattr("fcntl.flock", unsupported)
    assert whole_results(results(tmp_path, rod(1, SAVED))) == 1
    assert "has no locks" in capsys.readouterr().err

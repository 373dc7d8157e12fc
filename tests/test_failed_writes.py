"""A write that fails names its file. A cap on the size of files stands in for a full disk."""

import errno
import re
from contextlib import contextmanager

import pytest

import holod_jl as hl
from case_support import WAVE, edited, results
from holod_jl.cli import main

resource = pytest.importorskip("resource")


@contextmanager
def files_up_to(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


@pytest.mark.parametrize("name", ["a.csv", "a.npz", "a.sgy", "a.vtu", "a.pvd", "a.space"])
def test_each_writer_names_its_file(tmp_path, name):
    space = hl.MultiscaleSpace(hl.Medium(hl.Grid(16), 1.0), 2)
    run = hl.solve_heat(hl.FineSpace(space.medium), 1.0, 0.1, receivers=0.5, times=[0, 0.01])
    path = tmp_path / name
    export = hl.write_fields if path.suffix in (".vtu", ".pvd") else hl.write_traces
    write = space.save if path.suffix == ".space" else lambda path: export(path, run)
    write(path)
    before = {own: own.read_bytes() for own in tmp_path.iterdir()}
    with pytest.raises(OSError) as failure, files_up_to(50):
        write(path)
    assert re.fullmatch(f"cannot write {re.escape(str(path))}: .*ulimit -f.*", str(failure.value))
    assert failure.value.errno == errno.EFBIG
    assert {own: own.read_bytes() for own in tmp_path.iterdir()} == before


@pytest.mark.parametrize(
    ("output", "name"),
    [
        ("pictures = true", "medium.png"),
        ("pictures = false", "traces.csv"),
        ("pictures = false\ntraces = 'npz'", "traces.npz"),
    ],
)
def test_a_run_names_its_file_and_keeps_the_old_results(tmp_path, capsys, output, name):
    folder = results(tmp_path, edited(WAVE, "pictures = false", output))
    before = {own: own.read_bytes() for own in folder.iterdir()}
    with files_up_to(50):
        status = main(["run", str(tmp_path / "case.toml"), "--overwrite"])
    assert status == 1
    assert f"holod: error: cannot write {folder / name}: " in capsys.readouterr().err
    assert {own: own.read_bytes() for own in folder.iterdir()} == before

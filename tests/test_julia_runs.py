"""What only a running Julia can show: long runs, failures, and the commands."""

import re
import signal
import subprocess
import sys
import time
import tracemalloc

import numpy as np
import pytest

import holod_jl as hl
from holod_jl.backends import get_backend, julia_backend, julia_runtime
from holod_jl.cli import main
from support import as_posed, distance, rough_medium

pytestmark = [as_posed, pytest.mark.julia, pytest.mark.usefixtures("julia")]


def test_the_check_passes(capsys):
    assert main(["julia", "check"]) == 0
    assert re.match(r"Julia 1\.\d+.*Gridap.*\nThe Julia backend agrees", capsys.readouterr().out)


def test_states_arrive_a_few_at_a_time():
    space, times = hl.FineSpace(rough_medium(2000), backend="julia"), np.linspace(0, 1, 10_000)
    tracemalloc.start()
    hl.solve_wave(space, 1.0, dt=0.1, times=times, receivers=0.5, reduce=False)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 16 * space.dimension * len(times) / 5


def test_assembly_in_slabs(monkeypatch):
    monkeypatch.setattr(julia_backend, "_CELLS_AT_ONCE", 12)
    values, spacing = np.random.default_rng(0).uniform(1, 2, (9, 6)), (0.3, 0.2)
    julia, numpy = get_backend("julia"), get_backend("numpy")
    matrices = (backend.stiffness(spacing, values).toarray() for backend in (julia, numpy))
    assert distance(*matrices) < 1e-13
    values = np.kron(values, [[1, 2, 3]] * 3)
    assert distance(julia.load(spacing, values), numpy.load(spacing, values)) < 1e-13


def test_a_failure_in_julia_names_its_cause():
    with pytest.raises(hl.JuliaBackendError, match=r"mass_matrix failed.*must be positive"):
        julia_runtime.call("mass_matrix", (0.0,), np.ones(2))


@pytest.mark.skipif(sys.platform == "win32", reason="sends a POSIX signal")
def test_ctrl_c_stops_a_long_run():
    code = """
import holod_jl as hl
space = hl.FineSpace(hl.Medium(hl.Grid(1000), 1.0), backend="julia")
hl.solve_wave(space, 1.0, dt=0.5, reduce=False)
print(flush=True)
hl.solve_wave(space, 1.0, dt=2e-8, reduce=False)
"""
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([sys.executable, "-c", code], **pipes) as child:
        try:
            child.stdout.readline()
            time.sleep(2)
            child.send_signal(signal.SIGINT)
            errors = child.communicate(timeout=30)[1]
        finally:
            child.kill()
    assert "KeyboardInterrupt" in errors and "advance!" in errors

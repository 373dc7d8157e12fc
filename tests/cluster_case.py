"""A build and a survey on an executor, compared with the same on this machine's threads.

Run as a script under `mpiexec ... -m mpi4py.futures`, in an empty folder, it does so on MPI ranks,
after an interrupt and an error.
"""

import signal
import threading
import time
from pathlib import Path

import numpy as np
import pytest

import holod_jl as hl
from holod_jl.backends.numpy_backend import NumpyBackend
from holod_jl.fem.assembly import Assembler

SHOTS = [hl.PointSource((x, 0.4), hl.ricker(1.5)) for x in (0.2, 0.5, 0.7)]
SHOTS.append(lambda x, y, t: np.sin(x + t) * t**3)  # which no executor could serialise
RECORD = {"t_end": 1.5, "receivers": [(0.6, 0.7)], "times": np.linspace(0, 1.5, 20)}
RECORD["check"] = False  # which stays in the calling process


def build(executor=None, skeleton=False):
    coefficient = np.random.default_rng(0).uniform(0.1, 1, (55, 38))
    walls = {"boundary": {"x+": "absorbing", "y-": "neumann"}, "sponge": 0.2}
    medium = hl.Medium(hl.Grid((55, 38)), coefficient, **walls)
    if skeleton:
        return hl.SkeletonSpace(medium, 3.75, coarse=(11, 7), executor=executor)
    return hl.MultiscaleSpace(medium, (9, 7), 1, 1, executor=executor)


def largest_difference(executor):
    def runs(e):
        spaces = build(e), build(e, skeleton=True)
        return [run for s in spaces for run in hl.solve_shots(s, SHOTS, executor=e, **RECORD)]

    pairs = zip(runs(executor), runs(None), strict=True)
    return max(
        abs(a - b).max() / abs(b).max()
        for run, serial in pairs
        for a, b in [(run.traces, serial.traces), (run.u.values, serial.u.values)]
    )


def obey(folder):
    """For workers: assembly fails or stalls while the folder has a file that says so."""

    def mass(*arguments):
        if (folder / "fail").exists():
            raise OSError("the worker's disk is on fire")
        if (folder / "stall").exists():
            (folder / "stalled").touch()
            wait_for(lambda: not (folder / "stall").exists())
            (folder / "went on").touch()
        return Assembler.mass_operator(*arguments)

    NumpyBackend.mass_operator = mass


def wait_for(condition):
    deadline = time.monotonic() + 60
    while not condition() and time.monotonic() < deadline:
        time.sleep(0.01)


def check_an_error_arrives_with_its_cause(executor, folder):
    (folder / "fail").touch()
    with pytest.raises(OSError, match="on fire") as error:
        build(executor)
    (folder / "fail").unlink()
    assert "in a worker" in error.value.__notes__[0]


def check_ctrl_c_waits_for_no_worker(executor, folder):
    def press():
        wait_for((folder / "stalled").exists)
        signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)

    (folder / "stall").touch()
    threading.Thread(target=press).start()
    with pytest.raises(KeyboardInterrupt):
        build(executor)
    assert not (folder / "went on").exists()
    (folder / "stall").unlink()


if __name__ == "__worker__":
    obey(Path.cwd())
if __name__ == "__main__":
    from mpi4py.futures import MPIPoolExecutor

    signal.signal(signal.SIGINT, signal.default_int_handler)
    with MPIPoolExecutor() as pool:
        check_ctrl_c_waits_for_no_worker(pool, Path.cwd())
        check_an_error_arrives_with_its_cause(pool, Path.cwd())
        print(pool.num_workers, largest_difference(pool))

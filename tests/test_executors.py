"""Real executors on this machine: threads, processes, a Dask cluster and MPI ranks."""

import copy
import multiprocessing
import os
import pickle
import shutil
import signal
import subprocess
import sys
import threading
import time
from concurrent import futures

import numpy as np
import pytest
import threadpoolctl

import cluster_case
import holod_jl as hl
from holod_jl.support import parallel
from holod_jl.support.accuracy import warn
from holod_jl.support.parallel import Cluster, one_blas_thread, ordered_map
from support import ROOT, as_posed, distance, relative, rough_medium, tiny_spaces

pytestmark = [as_posed, tiny_spaces]

posix_only = pytest.mark.skipif(os.name != "posix", reason="it sends POSIX signals")
ROUNDING = 1e-9


def blas_threads():
    return [library["num_threads"] for library in threadpoolctl.threadpool_info()]


def test_threads_and_processes():
    before = blas_threads()
    context = multiprocessing.get_context("spawn")
    for pool in futures.ThreadPoolExecutor(3), futures.ProcessPoolExecutor(2, context):
        with pool:
            assert cluster_case.largest_difference(pool) < ROUNDING
    assert blas_threads() == before


def test_threads_that_condense_the_same_elements_at_once():
    """A copy of a space, like a loaded one, condenses elements only when a shot needs them."""
    space, shots = cluster_case.build(), cluster_case.SHOTS[:3]
    serial = [run.traces for run in hl.solve_shots(space, shots, **cluster_case.RECORD)]
    with futures.ThreadPoolExecutor(3) as pool:
        for _ in range(12):
            runs = hl.solve_shots(copy.copy(space), shots, executor=pool, **cluster_case.RECORD)
            assert distance([run.traces for run in runs], serial) < ROUNDING


def test_blas_gets_its_threads_back_whichever_user_leaves_last():
    entered, release = threading.Event(), threading.Event()

    def stay():
        with one_blas_thread():
            entered.set()
            release.wait()

    with threadpoolctl.threadpool_limits(2):
        before = blas_threads()
        with futures.ThreadPoolExecutor(1) as pool:
            with one_blas_thread():
                pool.submit(stay)
                entered.wait()
                during = blas_threads()
            release.set()
        assert (set(during), blas_threads()) == ({1}, before)


@pytest.mark.parametrize(("cells", "coarse"), [((90,), 15), ((16, 20, 12), (4, 5, 3))])
def test_local_threads_and_tiles_in_other_dimensions(cells, coarse, monkeypatch):
    medium = rough_medium(cells)
    with futures.ThreadPoolExecutor(4) as pool:
        tiled = hl.MultiscaleSpace(medium, coarse, 1, 1, executor=pool)
    monkeypatch.setattr("holod_jl.spaces.condensation.elements.thread_count", lambda: 3)
    threaded = hl.MultiscaleSpace(medium, coarse, 1, 1)
    assert relative(hl.solve_elliptic(tiled, 1.0), hl.solve_elliptic(threaded, 1.0)) < ROUNDING


def test_a_tile_carries_only_its_part_of_the_medium():
    medium, sizes = rough_medium((256, 256)), []

    class Measuring(futures.ThreadPoolExecutor):
        def submit(self, *job):
            sizes.append(len(pickle.dumps(job)))
            return super().submit(*job)

    with Measuring(16) as pool:
        hl.MultiscaleSpace(medium, 32, 0, 1, executor=pool)
    assert max(sizes[:16]) < (medium.coefficient.nbytes + medium.density.nbytes) / 6


def test_a_workers_warning_reaches_the_user():
    with futures.ThreadPoolExecutor(1) as pool, pytest.warns(hl.AccuracyWarning, match="far away"):
        list(ordered_map(warn, ["far away"], Cluster(pool)))
    with pytest.raises(TypeError, match="executor must be"):
        cluster_case.build(4)


@pytest.fixture(scope="module")
def client():
    distributed = pytest.importorskip("distributed")
    options = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}
    with (
        distributed.LocalCluster(n_workers=2, threads_per_worker=1, **options) as cluster,
        distributed.Client(cluster) as client,
    ):
        yield client


@pytest.mark.xdist_group("dask")
def test_dask(client):
    assert cluster_case.largest_difference(client) < ROUNDING


@pytest.mark.xdist_group("dask")
@posix_only
def test_dask_after_ctrl_c_and_an_error(client, tmp_path):
    client.run(cluster_case.obey, tmp_path)
    cluster_case.check_ctrl_c_waits_for_no_worker(client, tmp_path)
    cluster_case.check_an_error_arrives_with_its_cause(client, tmp_path)
    assert cluster_case.build(client).dimension == cluster_case.build().dimension


@pytest.mark.xdist_group("dask")
@posix_only
def test_a_killed_dask_worker_costs_only_time(client):
    medium, pids, killed = rough_medium((192, 192)), client.run(os.getpid), []

    def kill_a_busy_worker():
        deadline = time.monotonic() + 30
        while not killed and time.monotonic() < deadline:
            for address in [address for address, jobs in client.processing().items() if jobs][:1]:
                os.kill(pids[address], signal.SIGKILL)
                killed.append(address)

    killer = threading.Thread(target=kill_a_busy_worker)
    killer.start()
    space = hl.MultiscaleSpace(medium, 12, 1, 2, executor=client)
    assert killed
    killer.join()
    serial = hl.MultiscaleSpace(medium, 12, 1, 2)
    assert relative(hl.solve_elliptic(space, 1.0), hl.solve_elliptic(serial, 1.0)) < ROUNDING


def on_mpi_ranks(folder, *arguments):
    pytest.importorskip("mpi4py")
    launcher = shutil.which("mpiexec", path=os.path.dirname(sys.executable))
    if launcher is None:
        pytest.skip("no mpiexec beside this Python; install the extra `mpi`")
    command = [launcher, "-launcher", "fork", "-hosts", "127.0.0.1", "-n", "3", sys.executable]
    result = subprocess.run(
        [*command, "-m", "mpi4py.futures", *arguments],
        capture_output=True,
        text=True,
        timeout=180,
        cwd=folder,
        stdin=subprocess.DEVNULL,
        env=os.environ | {"UCX_TLS": "self,sm", "FI_PROVIDER": "shm", "OPENBLAS_NUM_THREADS": "1"},
    )
    assert result.returncode == 0, result.stderr
    return result.stdout


def test_mpi(tmp_path):
    workers, difference = on_mpi_ranks(tmp_path, cluster_case.__file__).split()
    assert (int(workers), float(difference) < ROUNDING) == (2, True)


def test_the_mpi_example(tmp_path):
    assert "coarse=(4, 4)" in on_mpi_ranks(tmp_path, ROOT / "examples" / "cluster_mpi.py", "128")
    traces = np.load(tmp_path / "holod-traces.npy")
    assert len(traces) == 16 and (abs(traces).max(axis=(1, 2)) > 0).all()


@pytest.mark.parametrize("remote", [False, True])
@posix_only
def test_ctrl_c_leaves_the_rest_of_the_work_undone(remote, monkeypatch):
    """The interrupt comes with the first patch; a build that went on would reach all 1024."""
    from holod_jl.spaces.lod import basis

    solved, solve = [], basis.stabilisation

    def interrupting(*arguments):
        solved.append(1)
        if len(solved) == 1:
            signal.pthread_kill(threading.main_thread().ident, signal.SIGINT)
        return solve(*arguments)

    monkeypatch.setattr(basis, "stabilisation", interrupting)
    monkeypatch.setattr("holod_jl.spaces.condensation.elements.thread_count", lambda: 2)
    with futures.ThreadPoolExecutor(1) as pool, pytest.raises(KeyboardInterrupt):
        hl.MultiscaleSpace(rough_medium((192, 192)), 32, 1, 1, executor=pool if remote else None)
    assert 0 < sum(solved) <= 256


class Counting(futures.ProcessPoolExecutor):
    """Counts the jobs that carry a space."""

    spaces = 0

    def submit(self, *job):
        self.spaces += b"SkeletonSpace" in pickle.dumps(job)
        return super().submit(*job)


def test_a_worker_gets_the_space_once():
    space = cluster_case.build(skeleton=True)
    shots = [hl.PointSource((0.3, 0.4), hl.ricker(f)) for f in (1.2, 1.3, 1.4, 1.5)]
    with Counting(1, multiprocessing.get_context("spawn")) as pool:
        for _ in range(2):
            runs = hl.solve_shots(space, shots, 2.5, receivers=(0.6, 0.7), executor=pool)
    assert pool.spaces == 1
    (here,) = hl.solve_shots(space, shots[-1:], 2.5, receivers=(0.6, 0.7))
    assert abs(runs[-1].traces - here.traces).max() < 1e-10 * abs(here.traces).max()


def test_omp_num_threads_counts_where_no_blas_is_seen(monkeypatch):
    nothing = threadpoolctl.ThreadpoolController().select(user_api="none")
    monkeypatch.setattr(parallel, "_blas", lambda: nothing)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    for asked, count in {"3": 3, "2,1": 2, "": 8, "0": 8, "99": 8}.items():
        monkeypatch.setenv("OMP_NUM_THREADS", asked)
        assert parallel.thread_count() == count


def test_a_worker_serves_shots_and_gradients_with_one_space():
    class InThisProcess(futures.Executor):
        def submit(self, job):
            future = futures.Future()
            future.set_result(job())
            return future

    space = hl.FineSpace(rough_medium(40, boundary="absorbing"))
    survey = {"shots": [hl.PointSource(0.3, hl.ricker(2))], "receivers": 0.5, "times": [1.0]}
    for _ in range(2):
        (run,) = hl.solve_shots(space, **survey, executor=InThisProcess())
        found = hl.misfit_gradient(space, **survey, observed=[[[0]]], executor=InThisProcess())
        assert found.value == pytest.approx(run.traces[0, 0] ** 2 / 2, rel=1e-5)

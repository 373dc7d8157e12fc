"""The limits on a process's memory, and those on BLAS's threads."""

import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor

import psutil
import pytest
import threadpoolctl

from holod_jl.support import memory, parallel

MIB = 2**20
V1 = "36 27 0:32 {} {}/v1 rw,relatime shared:9 - cgroup cgroup rw,memory\n"
V2 = "37 27 0:33 {} {}/v2 rw - cgroup2 cgroup2 rw\n"
OLD, NEW = "memory.limit_in_bytes", "memory.max"
linux = pytest.mark.skipif(sys.platform != "linux", reason="these limits are Linux's")


@linux
@pytest.mark.parametrize(
    ("groups", "root", "files"),
    [
        ("0::/", "/", {f"v2/{NEW}": MIB}),
        ("0::/job/step", "/", {f"v2/job/{NEW}": MIB, f"v2/job/step/{NEW}": "max"}),
        ("0::/job/step", "/", {f"v2/job/{NEW}": 2 * MIB, f"v2/job/step/{NEW}": MIB}),
        ("0::/job", "/", {f"v2/job/{NEW}": MIB, f"v2/other/{NEW}": 1, f"v2/job/a/{NEW}": 1}),
        ("4:cpu,memory:/job\n3:pids:/a\n0::/", "/", {f"v1/job/{OLD}": MIB, f"v1/{OLD}": 2**63}),
        ("4:memory:/docker/a", "/docker/a", {f"v1/{OLD}": MIB}),
        ("4:memory:/docker/a/job", "/docker/a", {f"v1/job/{OLD}": MIB}),
    ],
)
def test_the_tightest_cgroup_above_the_process_counts(groups, root, files, tmp_path, monkeypatch):
    mounts = V1.format(root, tmp_path) + V2.format(root, tmp_path)
    for name, content in (files | {"cgroup": groups, "mountinfo": mounts}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(memory, "_PROCESS", tmp_path)
    assert memory.machine_memory() == MIB
    with pytest.raises(ValueError, match=r"needs about .* but the cgroup"):
        memory.require_memory(2 * MIB, "this", "do less")


def test_without_cgroups_the_machine_counts(tmp_path):
    assert memory._lasting_limits(tmp_path) == {"this machine has": psutil.virtual_memory().total}


@linux
@pytest.mark.parametrize(
    ("limit", "counter", "flag"), [("AS", "vms", "-v"), ("DATA", "data", "-d")]
)
def test_ulimit_refuses_what_cannot_be_allocated_and_no_more(limit, counter, flag):
    code = f"""
import resource, numpy, psutil
from holod_jl.support.memory import require_memory
used = psutil.Process().memory_info()
resource.setrlimit(resource.RLIMIT_{limit}, (used.{counter} + 2**28,) * 2)
require_memory(numpy.empty(2**27, "u1").nbytes, "the smaller", "")
require_memory(used.rss + 2**28 + 2**24, "the larger", "")
"""
    done = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True)
    assert "the larger needs about" in done.stderr
    assert f"but ulimit {flag} leaves" in done.stderr


class ThreadsOwnBlas(threadpoolctl.LibController):
    """Like OpenBLAS with OpenMP, where each thread starts with the default."""

    user_api, internal_api, prefix, filepath, version = "blas", "own", "own", "own", None

    def __init__(self):
        self.local = threading.local()

    def get_num_threads(self):
        return getattr(self.local, "threads", 4)

    def set_num_threads(self, num_threads):
        self.local.threads = num_threads

    def get_version(self):
        return None


def test_a_limit_that_is_each_threads_own_holds_in_a_pool_and_is_lifted(monkeypatch):
    blas = ThreadsOwnBlas()
    libraries = threadpoolctl.ThreadpoolController()
    libraries.lib_controllers = [blas]
    parallel.thread_count()  # so that the real libraries are the ones that it remembers
    monkeypatch.setattr(parallel, "_libraries", lambda: libraries)
    with ThreadPoolExecutor(1) as pool:
        for workers in 2, parallel.Cluster(pool):
            seen = parallel.ordered_map(lambda _: blas.num_threads, range(4), workers)
            assert list(seen) == [1] * 4
        assert (blas.num_threads, pool.submit(blas.get_num_threads).result()) == (4, 4)

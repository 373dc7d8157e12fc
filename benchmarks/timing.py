"""Shared by the benchmarks."""

import atexit
import multiprocessing
import os
import platform
import re
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import scipy

import holod_jl as hl


def timed(work, repeats=1):
    """The median seconds of `work()`, and its last result."""
    seconds = []
    for _ in range(repeats):
        result = None  # free the previous one first
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    return float(np.median(seconds)), result


def fresh(function, *arguments):
    """Its result, from a new process."""
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        return pool.submit(function, *arguments).result()


def peak_memory():
    """Of this process, in bytes. Not getrusage, whose peak starts from that of the parent."""
    return 1024 * int(re.search(r"VmHWM:\s*(\d+) kB", Path("/proc/self/status").read_text())[1])


def describe_machine():
    print(
        f"holod_jl {hl.__version__}, NumPy {np.__version__}, SciPy {scipy.__version__}, "
        f"{os.cpu_count()} cores, {platform.machine()}"
    )
    atexit.register(_report_steal, psutil.cpu_times())


def _report_steal(before):
    """A virtual machine's neighbours can make a run several times slower."""
    after = psutil.cpu_times()
    if stolen := getattr(after, "steal", 0) - getattr(before, "steal", 0):
        used = after.user + after.system - before.user - before.system
        print(f"The hypervisor withheld {stolen / (stolen + used):.0%} of the processor time.")

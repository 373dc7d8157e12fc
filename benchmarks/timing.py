"""Shared by the benchmarks."""

import atexit
import os
import platform
import time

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

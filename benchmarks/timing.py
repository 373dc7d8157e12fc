"""Shared by the benchmarks."""

import os
import platform
import time

import numpy as np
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

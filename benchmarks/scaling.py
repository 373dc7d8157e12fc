"""The build on one and two cores, its share of the machine's rate, its growth, and 3D.

Usage: python scaling.py [cores] [growth] [volume]. Each build runs in a fresh process.
"""

import contextlib
import multiprocessing
import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import psutil
import threadpoolctl
from timing import describe_machine, timed

import holod_jl as hl
from holod_jl.multiscale import build
from holod_jl.paper.problems import example_2d


def measure(cells, ndim, arguments, threads):
    """Seconds in all and by stage, and the memory before the build and at its peak, in bytes."""
    stages, bar = {}, build.progress_bar

    @contextlib.contextmanager
    def timed_bar(label, total):
        start = time.perf_counter()
        with bar(label, total) as shown:
            yield shown
        stages[label] = time.perf_counter() - start

    build.progress_bar = timed_bar
    if ndim == 2:
        medium = example_2d(cells)[0]
    else:
        medium = hl.Medium(
            hl.Grid((cells,) * 3), np.random.default_rng(0).uniform(0.1, 1, (32,) * 3)
        )
    before = psutil.Process().memory_info().rss
    with threadpoolctl.threadpool_limits(threads):
        seconds = timed(lambda: hl.MultiscaleSpace(medium, *arguments))[0]
    return seconds, stages, before, 1024 * resource.getrusage(resource.RUSAGE_SELF).ru_maxrss


def fresh(*job, repeats=1):
    """The run with the median time."""
    runs = []
    for _ in range(repeats):
        with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
            runs.append(pool.submit(measure, *job).result())
    return sorted(runs, key=lambda run: run[0])[repeats // 2]


def operations(width, count, degree, layers):
    """The floating-point operations of the dense kernels in 2D with j = 1, by stage."""
    moments, inner = (degree + 1) ** 2, (width - 1) ** 2
    size = moments + 4 * width
    element = 2 * (8 * inner * (width - 1) + 4 * inner * moments) * size + 3 * inner * size**2
    spans = [min(i + layers + 1, count) - max(i - layers, 0) for i in range(count)]
    patches = galerkin = 0
    for along in spans:
        for across in spans:
            gone, plane = (across - 1) * (width - 1), across * width - 1
            slab = 2 / 3 * gone**3 + 2 * gone**2 * plane + 4 * gone * plane**2
            stored = along * gone * (gone + 2 * plane) + (2 * along - 3) * plane**2
            pull = 2 * along * across * size**2 * moments
            patches += slab + (along - 1) * 8 / 3 * plane**3 + 4 * stored * (2 * moments + 4) + pull
            families = along * across * moments
            galerkin += 14 * size**2 * families + 12 * size * families**2 * (1 + 1 / along)
    return {"Elements": count**2 * element, "Patches": patches, "Galerkin matrices": galerkin}


def cores():
    pairs = [[fresh(512, 2, (16, 2, 3, 1), threads) for threads in (1, 2)] for _ in range(3)]
    one, two = (sorted(runs, key=lambda run: run[0])[1] for runs in zip(*pairs, strict=True))
    square = np.ones((3000, 3000))
    rate = 2 * 3000**3 / timed(lambda: square @ square, 5)[0]
    print(f"512², 16² elements, p = 2, 3 layers: {one[0]:.1f} s on one core, {two[0]:.1f} s on two")
    with threadpoolctl.threadpool_limits(1):
        ceiling = rate / (2 * 3000**3 / timed(lambda: square @ square, 3)[0])
    print(f"  a large matrix product's own speed-up is {ceiling:.2f}")
    print(f"  speed-up {one[0] / two[0]:.2f}; matrix products reach {rate / 1e9:.0f} Gflop/s")
    work = operations(32, 16, 2, 3)
    for stage, count in [*work.items(), ("All", sum(work.values()))]:
        seconds = two[1].get(stage, two[0])
        print(f"  {stage:18}{seconds:5.1f} s{count / 1e9:5.0f} Gflop{count / seconds / rate:5.0%}")


def growth():
    print("32² cells per element, p = 1, j = 1, 2 layers")
    for cells in (256, 512, 1024):
        count = cells // 32
        seconds, _, before, peak = fresh(
            cells, 2, (count, 1, 2, 1), None, repeats=3 if count < 32 else 1
        )
        print(
            f"  {cells:4}²: {seconds:5.1f} s, {peak / 2**30:.2f} GiB; per element "
            f"{1000 * seconds / count**2:.1f} ms, {(peak - before) / count**2 / 2**20:.2f} MiB"
        )


def volume():
    seconds, _, _, peak = fresh(64, 3, (8, 1, 1, 1), None)
    print(f"64³, 8³ elements, p = 1, j = 1, 1 layer: {seconds:.0f} s, {peak / 2**30:.1f} GiB")


if __name__ == "__main__":
    describe_machine()
    for part in (cores, growth, volume):
        if part.__name__ in sys.argv or len(sys.argv) == 1:
            part()

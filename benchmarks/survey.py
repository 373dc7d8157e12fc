"""A survey in the skeleton space, against the faster of Devito and a plain C stencil.

Usage: python survey.py [CELLS ...] [--stencil SCRIPT] [--check CELLS ...] [--ndim 3]

100 Ricker shots and 100 receivers in a random medium with absorbing faces, to T = 1. SCRIPT prints
"512²: 0.05 s a shot" for the argument 512. --check also solves one shot on the fine grid. Each grid
has a fresh process, which first loads the compiled kernels. Needs Linux.
"""

import argparse
import importlib.util
import re
import subprocess
import sys
import warnings
from functools import partial

import numpy as np
from contenders import Devito, Leapfrog
from media import survey
from timing import describe_machine, fresh, peak_memory, timed

import holod_jl as hl

PEAK = {2: 5.0, 3: 1.0}  # frequencies
TIMED_STEPS = 300


def acquisition(ndim, seed=0):
    rng, t_end = np.random.default_rng(seed), 1.0 if ndim == 2 else 3.0
    sources, receivers = rng.uniform(0.05, 0.95, (2, 100, ndim))
    shots = [hl.PointSource(point, hl.ricker(PEAK[ndim])) for point in sources]
    return shots, t_end, {"receivers": receivers, "times": np.linspace(0, t_end, 201)}


def skeleton(cells, ndim):
    """Seconds for the build and for a shot, peak bytes, the space's repr, and one shot's traces."""
    frequency, repeats = 2.5 * PEAK[ndim], 3 if cells**ndim <= 2**20 and ndim == 2 else 1
    shots, t_end, record = acquisition(ndim)
    hl.solve_shots(hl.SkeletonSpace(survey(96), 12.5), acquisition(2)[0][:8], 0.7)
    media = iter([survey(cells, ndim) for _ in range(repeats)])
    build, space = timed(lambda: hl.SkeletonSpace(next(media), frequency), repeats)
    peak, seconds = peak_memory(), []
    for seed in reversed(range(repeats)):  # new positions each time, so that nothing is remembered
        shots, t_end, record = acquisition(ndim, seed)
        spent, runs = timed(partial(hl.solve_shots, space, shots, t_end, **record, check=False))
        seconds.append(spent / len(shots))
    return build, np.median(seconds), peak, peak_memory(), repr(space), runs[0].traces


def devito(cells):
    """From the first steps of a shot. It has no absorbing faces here, which is to its advantage."""
    medium, (shots, _, record) = survey(cells), acquisition(2)
    span = 1.0 if cells <= 1024 else TIMED_STEPS / cells
    solver = Devito(hl.Medium(medium.grid, medium.coefficient), span, record["receivers"])
    return min(timed(lambda: solver.run(shots[0]))[0] for _ in range(4)) / span


def leapfrog(cells):
    """In 3D, where the other two have no code here: SciPy on one core."""
    shots, t_end, record = acquisition(3)
    solver = Leapfrog(survey(cells, 3), t_end / 10)
    return 10 * timed(lambda: solver.shoot(shots[0], record["receivers"], [0.0]))[0]


def one_layer_of_lod(cells):
    warnings.simplefilter("ignore", hl.AccuracyWarning)
    hl.MultiscaleSpace(survey(32), 4)
    return timed(lambda: hl.MultiscaleSpace(survey(cells, 3), cells // 8, 1, 1, 1))[0]


def fine(cells, ndim):
    shots, t_end, record = acquisition(ndim)
    space = hl.FineSpace(survey(cells, ndim))
    return hl.solve_shots(space, shots[:1], t_end, **record, rtol=1e-3)[0].traces


def peers(cells, ndim, script):
    if ndim == 3:
        return {"SciPy leapfrog": fresh(leapfrog, cells)}
    found = {"Devito": fresh(devito, cells)} if importlib.util.find_spec("devito") else {}
    if script:
        printed = subprocess.check_output([sys.executable, script, str(cells)], text=True)
        found["C stencil"] = float(re.search(r": (\S+) s", printed)[1])
    return found


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("cells", nargs="*", type=int, default=[512, 1024, 2048, 4096])
    parser.add_argument("--stencil")
    parser.add_argument("--check", nargs="+", type=int, default=[])
    parser.add_argument("--ndim", type=int, choices=PEAK, default=2)
    given = parser.parse_args()
    describe_machine()
    for n in given.cells:
        build, shot, peak, later, described, traces = fresh(skeleton, n, given.ndim)
        count = n**given.ndim
        print(f"{described}\n  a shot {1000 * shot:.1f} ms, with a peak of {later / 2**30:.2f} GiB")
        print(f"  build {build:.2f} s, {peak / 2**30:.2f} GiB; per cell ", end="")
        print(f"{1e6 * build / count:.1f} µs, {peak / count:.0f} bytes")
        for name, theirs in peers(n, given.ndim, given.stencil).items():
            even = f"{build / (theirs - shot):.1f} shots" if theirs > shot else "never"
            print(f"  {name} {theirs:.3f} s: build {build / theirs:.1f} of its shots, ", end="")
            print(f"a shot {theirs / shot:.1f} times faster, even at: {even}", flush=True)
        if given.ndim == 3 and n <= 64:
            print(f"  one layer of LOD builds in {fresh(one_layer_of_lod, n):.1f} s")
        if n in given.check:
            exact = fresh(fine, n, given.ndim)
            print(f"  error {np.linalg.norm(traces - exact) / np.linalg.norm(exact):.1e}")

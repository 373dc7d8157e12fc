"""Surveys in the snapshot space, against Devito, a plain C stencil code and our own leapfrog.

Usage: python snapshot.py [512 | 2048 | 192x3 | 256x3 ...] [--stencil SCRIPT]

96 Ricker shots and 100 receivers in a random medium with absorbing faces, at tolerance 1e-2. The
build counts all that the first survey takes more than a later one, and so its check too. SCRIPT
prints "192³: 2.0 s a shot" for the arguments 3d 192, with T = 1. Each grid has a fresh process,
which first loads the compiled kernels. Needs Linux.
"""

import argparse
import importlib.util
import re
import subprocess
import sys
import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np
from contenders import Devito
from timing import describe_machine, fresh, peak_memory, timed

import holod_jl as hl

SHOTS = 96
TIMED_STEPS = 300  # of a peer on a large grid
SMALL = 2**20  # cells, up to which everything is timed several times


@dataclass(frozen=True)
class Survey:
    cells: int
    ndim: int

    @property
    def peak(self):
        return {2: 5.0, 3: 1.4}[self.ndim]

    @property
    def t_end(self):
        return {2: 1.0, 3: 3.5}[self.ndim]

    @property
    def repeats(self):
        return 9 if self.cells**self.ndim <= SMALL else 1

    def medium(self, quadrature="exact"):
        grains = self.cells // {2: 4, 3: 2}[self.ndim]
        values = np.random.default_rng(0).uniform(0.1, 1, (grains,) * self.ndim)
        grid = hl.Grid((self.cells,) * self.ndim, quadrature=quadrature)
        return hl.Medium(grid, values, boundary="absorbing")

    def acquisition(self, seed=0):
        """The arguments of `solve_shots`, but for the space."""
        sources, receivers = np.random.default_rng(seed).uniform(0.05, 0.95, (2, 100, self.ndim))
        return {
            "shots": [hl.PointSource(point, hl.ricker(self.peak)) for point in sources[:SHOTS]],
            "t_end": self.t_end,
            "receivers": receivers,
            "times": np.linspace(0, self.t_end, 201),
        }


def one_run(survey, seed=0):
    medium = survey.medium()
    build, space = timed(lambda: hl.SnapshotSpace(medium, 2.5 * survey.peak))
    first, runs = timed(partial(hl.solve_shots, space, **survey.acquisition(seed)))
    # New positions, so that nothing is remembered. The next run takes them first.
    moved = survey.acquisition(seed + 1) | {"check": False}
    later, others = timed(partial(hl.solve_shots, space, **moved))
    peak = peak_memory()
    observed = [0.9 * run.traces for run in others]
    gradient = timed(partial(hl.misfit_gradient, space, **moved, observed=observed))[0]
    assert runs[0].report.mended is None
    return {
        "build": build + first - later,
        "shot": later / SHOTS,
        "gradient": gradient / later,
        "memory": peak / 2**30,
        "error": runs[0].report.measured_error,
        "unknowns": space.dimension,
        "operations": 2 * space.block_modes.entries * others[0].report.steps,
    }


def ours(survey, script):
    """The medians of `one_run` and of the C code, and the peak memory of the first run.

    The machine's speed drifts, so the two take turns.
    """
    warnings.filterwarnings("ignore", "the waves graze|the grid's dispersion|this snapshot space")
    one_run(Survey(400, 2))
    hl.SnapshotSpace(Survey(32, 3).medium(), 1.0)
    theirs = [stencil(survey, script)]
    runs = []
    for seed in range(survey.repeats):
        runs.append(one_run(survey, seed))
        theirs.append(stencil(survey, script))
    found = {key: np.median([run[key] for run in runs]) for key in runs[0]}
    return found | {"memory": runs[0]["memory"], "C stencil": np.median(theirs)}


def devito(survey):
    """From the first steps of a shot. It has no absorbing faces here, which is to its advantage."""
    medium = survey.medium()
    given = survey.acquisition()
    span = min(survey.t_end, survey.repeats * TIMED_STEPS / survey.cells / survey.ndim)
    solver = Devito(hl.Medium(medium.grid, medium.coefficient), span, given["receivers"])
    seconds = min(timed(lambda: solver.run(given["shots"][0]))[0] for _ in range(4))
    return seconds * survey.t_end / span


def leapfrog(survey):
    """On a lumped grid, where it is fastest."""
    warnings.simplefilter("ignore", hl.AccuracyWarning)
    space = hl.FineSpace(survey.medium("lumped"))
    given = survey.acquisition()
    fire = partial(
        hl.solve_shots, space, **given | {"shots": given["shots"][:1]}, method="leapfrog"
    )
    return min(timed(fire)[0] for _ in range(2))


def stencil(survey, script):
    if not script:
        return np.nan
    arguments = [sys.executable, script, f"{survey.ndim}d", str(survey.cells)]
    printed = subprocess.check_output(arguments, text=True)
    return survey.t_end * float(re.search(r": (\S+) s", printed)[1])


def matrix_product_rate():
    square = np.ones((3000, 3000), np.float32)
    return 2 * len(square) ** 3 / min(timed(lambda: square @ square)[0] for _ in range(3))


def report(survey, script):
    found = fresh(ours, survey, script)
    peers = {"C stencil": found["C stencil"]} if script else {}
    if importlib.util.find_spec("devito"):
        peers["Devito"] = fresh(devito, survey)
    peers["our leapfrog"] = fresh(leapfrog, survey)
    build, shot = found["build"], found["shot"]
    share = found["operations"] / shot / matrix_product_rate()
    print(
        f"{survey.cells}^{survey.ndim}: {found['unknowns']:,.0f} unknowns, measured error "
        f"{found['error']:.1e}, build {build:.2f} s, a shot {1000 * shot:.1f} ms, "
        f"{found['memory']:.1f} GiB, a gradient {found['gradient']:.1f} shots\n"
        f"  its products with K, over a shot's whole time: {share:.0%} of BLAS's rate"
    )
    for name, theirs in peers.items():
        even = f"{build / (theirs - shot):.1f} shots" if theirs > shot else "never"
        print(
            f"  {name} {theirs:.3f} s: build {build / theirs:.1f} of its shots, a shot "
            f"{theirs / shot:.1f} times faster, even at: {even}",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("grids", nargs="*", default=["512", "2048", "192x3", "256x3"])
    parser.add_argument("--stencil")
    options = parser.parse_args()
    describe_machine()
    for name in options.grids:
        cells, _, ndim = name.partition("x")
        report(Survey(int(cells), int(ndim or 2)), options.stencil)

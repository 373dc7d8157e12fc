"""Is a result right, or is the user told? Seeded random problems, against the fine grid.

Usage: python campaign.py [COUNT [FIRST_SEED]] [--snapshot | --elastic]

A warning counts only if FineSpace does not give it too. Those that it does give, as of the grid's
dispersion, are about the problem as it was posed, and excuse no miss of the tolerance.
"""

import argparse
import multiprocessing
import re
import time
import warnings
from concurrent.futures import ProcessPoolExecutor
from dataclasses import dataclass
from functools import partial

import numpy as np
import threadpoolctl
from random_problems import ElasticProblem, Problem, SnapshotProblem
from timing import describe_machine

import holod_jl as hl


@dataclass
class Outcome:
    """`crash` is the exception, if there was one."""

    name: str
    tolerance: float
    error: float = np.nan
    measured: float = np.nan
    mended: bool = False
    warned: bool = False
    crash: str = ""
    seconds: float = 0.0

    @property
    def tolerances(self):
        return self.error / self.tolerance


def told(work):
    """The result, and the opening words of each warning."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", hl.AccuracyWarning)
        result = work()
    messages = (str(one.message) for one in caught if one.category is hl.AccuracyWarning)
    return result, {re.split(r"\d", message)[0] for message in messages}


def outcome(seed, make=Problem):
    problem = told(lambda: make(seed))[0]
    start = time.perf_counter()
    try:
        result, ours = told(lambda: problem.solve(problem.space()))
    except Exception as error:
        return Outcome(name=str(problem), tolerance=problem.tolerance, crash=repr(error))
    seconds = time.perf_counter() - start
    posed = told(lambda: problem.truth)[1]
    return Outcome(
        name=str(problem),
        tolerance=problem.tolerance,
        error=problem.error(result),
        measured=result.report.measured_error,
        mended=bool(result.report.mended),
        warned=any(not own.startswith("the grid's dispersion") for own in ours - posed),
        seconds=seconds,
    )


def summarise(outcomes):
    solved = [one for one in outcomes if not one.crash]
    warned = [one for one in solved if one.warned]
    silent = [one for one in solved if not one.warned]
    right = [one for one in silent if one.tolerances <= 1]
    needless = [one for one in warned if one.tolerances < 0.5]
    wrong = [one for one in silent if not one.tolerances <= 1.5]
    visible = [one for one in solved if one.tolerances > 0.1 and one.error < 1]
    astray = [one for one in visible if not 0.5 <= one.measured / one.error <= 2]
    groups = {
        "crashed": [one for one in outcomes if one.crash],
        "right without a warning": right,
        "    of these, mended": [one for one in right if one.mended],
        "warned": warned,
        "    of these, inside half the tolerance": needless,
        "silent between 1 and 1.5 tolerances": [one for one in silent if 1 < one.tolerances <= 1.5],
        "silent above 1.5 tolerances": wrong,
        "    of these, off by more than 15%": [one for one in wrong if not one.error <= 0.15],
        "errors between a tenth of the tolerance and one": visible,
        "    of these, not measured to a factor of two": astray,
    }
    for one in groups["crashed"] + needless + wrong + astray:
        print(f"{one.name}: {one.crash or f'error {one.error:.1e}, measured {one.measured:.1e}'}")
    for label, members in groups.items():
        print(f"{len(members):5} {label}")
    slowest = max(outcomes, key=lambda one: one.seconds)
    print(f"The slowest took {slowest.seconds:.0f} s; {slowest.name}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("count", type=int, nargs="?", default=1000)
    parser.add_argument("first", type=int, nargs="?", default=30_000)
    parser.add_argument("--snapshot", action="store_true", help="waves in a SnapshotSpace")
    parser.add_argument("--elastic", action="store_true", help="solids, in either space")
    options = parser.parse_args()
    describe_machine()
    context = multiprocessing.get_context("spawn")
    with ProcessPoolExecutor(None, context, threadpoolctl.threadpool_limits, (1,)) as pool:
        scalar = SnapshotProblem if options.snapshot else Problem
        work = partial(outcome, make=ElasticProblem if options.elastic else scalar)
        summarise(list(pool.map(work, range(options.first, options.first + options.count))))

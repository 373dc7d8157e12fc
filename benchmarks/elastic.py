"""Shots in a nickel polycrystal, against a plain C stencil code and our own leapfrog.

Usage: python elastic.py [1536 | 96x3 ...] [--stencil SCRIPT]

Grains are 8 cells wide, a peak shear wavelength has 170 cells in 2D and 48 in 3D, and a run lasts 6
periods. There are 32 forces, 100 receivers and absorbing faces, and the tolerance is 1e-2. The
build counts as in snapshot.py. SCRIPT prints "1536²: 4.8 s a shot" for the arguments elastic 1536,
for the time that the fastest wave takes across the grid. Needs Linux.
"""

import argparse
import re
import subprocess
import sys
import warnings
from dataclasses import dataclass
from functools import partial

import numpy as np
from media import NICKEL, NICKEL_DENSITY, NICKEL_SPEEDS, polycrystal
from timing import describe_machine, fresh, peak_memory, timed

import holod_jl as hl

SHOTS = 32
PERIODS = 6
SPACING = 5e-6  # metres


@dataclass(frozen=True)
class Inspection:
    cells: int
    ndim: int

    @property
    def peak(self):
        return NICKEL_SPEEDS[1] / ({2: 170, 3: 48}[self.ndim] * SPACING)

    @property
    def crossings(self):
        """Of the grid during a run, by the fastest wave: that along a crystal's diagonal."""
        modulus = (NICKEL[0, 0] + 2 * NICKEL[0, 1] + 4 * NICKEL[3, 3]) / 3
        return (modulus / NICKEL_DENSITY) ** 0.5 * PERIODS / self.peak / (self.cells * SPACING)

    def medium(self, quadrature="exact"):
        grid = hl.Grid((self.cells,) * self.ndim, self.cells * SPACING, quadrature=quadrature)
        return polycrystal(grid, 8, boundary="absorbing")

    def acquisition(self, seed=0, shots=SHOTS):
        """The arguments of `solve_shots`, but for the space."""
        rng = np.random.default_rng(seed)
        sources, receivers = self.cells * SPACING * rng.uniform(0.05, 0.95, (2, 100, self.ndim))
        fire = partial(hl.PointSource, signal=hl.ricker(self.peak))
        return {
            "shots": [fire(x, amplitude=rng.normal(size=self.ndim)) for x in sources[:shots]],
            "t_end": PERIODS / self.peak,
            "receivers": receivers,
            "times": np.linspace(0, PERIODS / self.peak, 201),
        }


def in_a_snapshot_space(inspection):
    warnings.simplefilter("ignore", hl.AccuracyWarning)
    for own in Inspection(480, 2), inspection:  # the first loads the kernels
        build, space = timed(partial(hl.SnapshotSpace, own.medium(), 2.5 * own.peak))
        first, runs = timed(partial(hl.solve_shots, space, **own.acquisition()))
        later = timed(partial(hl.solve_shots, space, **own.acquisition(1), check=False))[0]
    assert runs[0].report.mended is None, runs[0].report
    return {
        "build": build + first - later,
        "shot": later / SHOTS,
        "memory": peak_memory() / 2**30,
        "error": runs[0].report.measured_error,
        "unknowns": space.dimension,
    }


def leapfrog(inspection, quadrature):
    warnings.simplefilter("ignore", hl.AccuracyWarning)
    space = hl.FineSpace(inspection.medium(quadrature))
    fire = partial(hl.solve_shots, space, **inspection.acquisition(shots=1), method="leapfrog")
    return min(timed(fire)[0] for _ in range(2))


def stencil(inspection, script):
    arguments = [sys.executable, script, "elastic", str(inspection.cells)]
    printed = subprocess.check_output(arguments, text=True)
    return inspection.crossings * float(re.search(r": (\S+) s", printed)[1])


def report(inspection, script):
    peers = {"C stencil": stencil(inspection, script)} if script and inspection.ndim == 2 else {}
    found = fresh(in_a_snapshot_space, inspection)
    for quadrature in "lumped", "exact":
        peers[f"our {quadrature} leapfrog"] = fresh(leapfrog, inspection, quadrature)
    if "C stencil" in peers:  # the machine's speed drifts
        peers["C stencil"] = (peers["C stencil"] + stencil(inspection, script)) / 2
    print(
        f"{inspection.cells}^{inspection.ndim}: {found['unknowns']:,} unknowns, measured error "
        f"{found['error']:.1e}, build {found['build']:.1f} s, "
        f"a shot {1000 * found['shot']:.1f} ms, {found['memory']:.1f} GiB"
    )
    for name, theirs in peers.items():
        print(
            f"  {name} {theirs:.2f} s, {theirs / next(iter(peers.values())):.2f} times the first: "
            f"build {found['build'] / theirs:.1f} of its shots, a shot "
            f"{theirs / found['shot']:.0f} times faster",
            flush=True,
        )


if __name__ == "__main__":
    parser = argparse.ArgumentParser()
    parser.add_argument("grids", nargs="*", default=["1536", "96x3"])
    parser.add_argument("--stencil")
    options = parser.parse_args()
    describe_machine()
    for name in options.grids:
        cells, _, ndim = name.partition("x")
        report(Inspection(int(cells), int(ndim or 2)), options.stencil)

"""Effective tensors against FANS, and how their cost grows.

Usage: python tensor.py fans PREFIX FOLDER | growth | memory

PREFIX is a conda environment with `fans`, and FOLDER holds 100_fiberform.tif. Both codes have all
cores, and each takes its loosest tolerance, in decades, at which all principal values are right to
1e-5. FANS's time is that of its whole process. Needs Linux.
"""

import os
import sys
import warnings
from functools import partial
from pathlib import Path

import numpy as np
from media import fiberform, in_a_sphere, polycrystal, sphere
from scipy import ndimage
from scipy.spatial.transform import Rotation
from timing import describe_machine, fresh, peak_memory, timed

import holod_jl as hl
from holod_jl.backends import get_backend
from holod_jl.solvers.homogenisation import homogenised

ACCURACY = 1e-5
warnings.filterwarnings("ignore", r"at \d+ place")


def against_fans(prefix, folder):
    import fans

    fibres = fiberform(Path(folder))
    ball = sphere(128, elastic=True)
    phases = np.array([ball.physics.stiffness(ball.coefficient[i, i, i]) for i in (0, 64)])
    grains = polycrystal(hl.Grid((128,) * 3), 16)
    crystals = grains.physics.stiffness(grains.coefficient.table)
    cases = {
        "FiberForm": (fibres, 1 * (fibres.coefficient > 1), np.unique(fibres.coefficient)),
        "sphere": (ball, 1 * in_a_sphere(128), phases),
        "polycrystal": (grains, grains.coefficient.labels, crystals),
    }
    for name, (medium, labels, materials) in cases.items():
        exact = hl.effective_tensor(medium, tolerance=ACCURACY / 100)  # which loads the kernels

        def error(tensor, exact=exact):
            return abs(np.linalg.eigvals(np.linalg.solve(exact, tensor)) - 1).max()

        for tolerance in 10.0 ** -np.arange(2, 9):
            theirs, spent, _ = fans.homogenise(prefix, labels, materials, tolerance, os.cpu_count())
            if error(theirs) <= ACCURACY:
                break
        for tolerance in 10.0 ** -np.arange(3, 9):
            seconds, ours = timed(partial(hl.effective_tensor, medium, tolerance=tolerance))
            if error(ours) <= ACCURACY:
                break
        print(
            f"{name}: {seconds:.1f} s with an error of {error(ours):.0e}; FANS {spent:.1f} s with "
            f"{error(theirs):.0e}; ratio {seconds / spent:.2f}",
            flush=True,
        )


def iterations(inside, contrast, elastic):
    """For each load, at the default tolerance."""
    grid, values = hl.Grid(inside.shape), np.where(inside, contrast, 1.0)
    cell = (
        hl.ElasticMedium.from_moduli(grid, values, 0.3, 1) if elastic else hl.Medium(grid, values)
    )
    return round(homogenised(cell, 1e-6, get_backend("numpy"))[1] / (6 if elastic else 3))


def growth():
    noise = ndimage.gaussian_filter(np.random.default_rng(0).normal(size=(56,) * 3), 3, mode="wrap")
    islands = noise > np.quantile(noise, 0.9)
    for elastic in False, True:
        print("Stiffness" if elastic else "Conductivity")
        found = {n: iterations(in_a_sphere(n), 10, elastic) for n in (16, 32, 64, 128)}
        print(f"  a sphere of contrast 10, by cells: {found}")
        for name, inside in ("a sphere", in_a_sphere(56)), ("random islands", islands):
            contrasts = 1e-8, 1e2, 1e4, 1e8
            found = {f"{own:.0e}": iterations(inside, own, elastic) for own in contrasts}
            print(f"  {name} in 56³ cells, by contrast: {found}", flush=True)


def largest(name):
    if name == "conductivity":
        medium = sphere(400)
    else:
        small = polycrystal(hl.Grid((64,) * 3), 8)
        table = small.physics.stiffness(small.coefficient.table)
        turns = Rotation.identity(len(table))
        labels = small.coefficient.labels
        medium = hl.ElasticMedium.from_grains(hl.Grid((256,) * 3), labels, table, turns, 1)
    seconds = timed(partial(hl.effective_tensor, medium))[0]
    return f"{name} of {medium.grid.cells}: {seconds:.0f} s, {peak_memory() / 2**30:.1f} GiB"


def memory():
    for name in "conductivity", "stiffness":
        print(fresh(largest, name), flush=True)


if __name__ == "__main__":
    describe_machine()
    {"fans": against_fans, "growth": growth, "memory": memory}[sys.argv[1]](*sys.argv[2:])

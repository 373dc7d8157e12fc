"""Matched layers: their echoes, long runs with them, and their cost.

Usage: python layers.py echoes | long [fine | snapshot] | cost [2 | 3]

Lengths are in the longest peak wavelength, and times in peak periods.
"""

import sys
import warnings
from functools import partial

import numpy as np
from scipy.spatial.transform import Rotation
from timing import describe_machine, timed

import holod_jl as hl

SIGNAL = hl.ricker(1.0)
SIDES = ["x-", "x+", "y+"]
ANGLES = 0, 30, 60, 75, 85
HEIGHT = 0.25  # of the source and the receivers over the layer
NICKEL = np.diag([1, 1, 1, 1.25, 1.25, 1.25]) + np.pad(np.full((3, 3), 1.48), (0, 3))
# By the axes: a medium, its side, the cells per wavelength, their rule, the shots and the method.
COSTS = {
    2: [
        ("grains", 6, 128, "exact", 64, None),
        ("polycrystal", 6, 96, "exact", 32, None),
        ("grains", 6, 32, "exact", 16, "exponential"),
        ("grains", 6, 128, "exact", 1, "leapfrog"),
        ("grains", 6, 128, "blended", 1, "leapfrog"),
        ("grains", 6, 128, "lumped", 1, "leapfrog"),
        ("polycrystal", 6, 64, "blended", 1, "leapfrog"),
        ("grains", 27, 32, "blended", 1, "leapfrog"),
        ("grains", 27, 32, "lumped", 1, "leapfrog"),
        ("polycrystal", 27, 32, "blended", 1, "leapfrog"),
    ],
    3: [
        ("grains", 2.5, 32, "blended", 1, "leapfrog"),
        ("grains", 2.5, 32, "lumped", 1, "leapfrog"),
        ("solid grains", 2.5, 32, "blended", 1, "leapfrog"),
        ("solid grains", 4, 32, "blended", 1, "leapfrog"),
        ("grains", 1.5, 96, "exact", 32, None),
        ("grains", 7, 32, "blended", 1, "leapfrog"),
        ("grains", 7, 32, "lumped", 1, "leapfrog"),
    ],
}


def media(grid, grain):
    """By name, each with a free surface, and none with long waves that are faster than one."""
    rng = np.random.default_rng(0)
    counts = tuple(n // grain for n in grid.cells)
    labels = np.arange(np.prod(counts)).reshape(counts)
    pores = rng.random(counts) < 0.1
    pores[:, 0] = False
    solid = partial(hl.ElasticMedium.from_velocities, grid, density=1)
    made = {
        "uniform": lambda: hl.Medium(grid, 1.0, boundary="neumann"),
        "grains": lambda: hl.Medium(grid, rng.uniform(0.1, 1, counts), boundary="neumann"),
        "voids": lambda: hl.Medium(grid, 1.0, boundary="neumann", void=pores),
        "solid": lambda: solid(1, 0.55),
        "solid strata": lambda: solid([[0.5, 0.7, 1, 1]], [[0.25, 0.4, 0.55, 0.55]]),
        "solid grains": lambda: hl.ElasticMedium.from_moduli(
            grid, rng.uniform(0.1, 1, counts), 0.3, 1
        ),
        "solid voids": lambda: solid(1, 0.55, void=pores),
        "polycrystal": lambda: hl.ElasticMedium.from_grains(
            grid, labels, NICKEL, Rotation.random(labels.size, rng=0), 3.1
        ),
    }
    for c11, c12 in (4, 3.8), (20, 3.8), (4, 4.9), (4, 7.5):
        stiffness = [[c11, c12, 0], [c12, 20, 0], [0, 0, 2]]
        made[f"Bécache {c11}, {c12}"] = partial(hl.ElasticMedium, grid, stiffness, 20)
    return made


def fire(medium, position):
    force = (1, 0.5, 0.3)[: medium.grid.ndim] if medium.physics.value_shape else 1
    return hl.PointSource(position, SIGNAL, amplitude=force)


def far_box(layered, margin):
    """The same medium, continued beyond its layers, and without their stretch."""
    grid = layered.grid
    cells = round(margin / grid.spacing[0])

    def continued(values):
        return np.pad(values, [(cells, cells), (0, cells)] + [(0, 0)] * (values.ndim - 2), "edge")

    density = continued(layered.density)
    size = np.multiply(density.shape, grid.spacing)
    wide = hl.Grid(density.shape, size, np.subtract(grid.origin, (margin, 0)), grid.quadrature)
    if isinstance(layered, hl.ElasticMedium):
        return hl.ElasticMedium(wide, continued(layered.stiffness), density)
    return hl.Medium(wide, continued(layered.coefficient), density=density, boundary="neumann")


def echoes():
    """Each angle has a receiver. The survey's source and its 12 receivers lie on the layer."""
    grid = hl.Grid((224, 32), (7, 1), quadrature="blended")
    slanted = [(0.5 + 2 * HEIGHT * np.tan(np.radians(a)), 1 - HEIGHT) for a in ANGLES]
    slanted[0] = 0.5, 1 - 2 * HEIGHT
    grazing = [(x, 1) for x in np.linspace(1, 6.5, 12)]

    def traces(medium):
        options = {"times": np.linspace(0, 12, 300), "method": "leapfrog", "rtol": 1e-5}
        shots = [fire(medium, (0.5, 1 - HEIGHT)), fire(medium, (0.5, 1))]
        with warnings.catch_warnings(record=True, action="always") as told:
            runs = hl.solve_shots(
                hl.FineSpace(medium), shots, 12, receivers=[slanted, grazing], **options
            )
        return [np.moveaxis(run.traces, 1, 0) for run in runs], any(
            "too thin" in str(w) for w in told
        )

    print(f"By the angles {ANGLES}, and in a survey along the layer")
    for name in "uniform", "grains", "solid", "polycrystal":
        medium = media(grid, 4)[name]()
        exact = None
        for width in 0.125, 0.25, 0.5, 1:
            layered = medium.with_pml(width, SIDES)
            if exact is None or name == "polycrystal":  # whose layer depends on the width
                exact, _ = traces(far_box(layered, 5.5))
            found, told = traces(layered)
            pairs = [*zip(found[0], exact[0], strict=True), (found[1], exact[1])]
            errors = (np.linalg.norm(a - b) / np.linalg.norm(b) for a, b in pairs)
            print(name, width, *(f"{own:.0e}" for own in errors), "announced" * told, flush=True)


def long(kind="fine"):
    """The velocity's norm after 50, 100 and 200 periods, over that after 2."""
    cells = 32 if kind == "fine" else 64
    flat = media(hl.Grid((2 * cells, cells), (2, 1)), 4)
    layered = {name: make().with_pml(0.5, SIDES) for name, make in flat.items()}
    cube = media(hl.Grid((24,) * 3, 0.75), 4)["grains"]()
    layered["grains in 3D"] = cube.with_pml(0.5, ["x+", "y+", "z+"])
    for name, medium in layered.items():
        source = fire(medium, (1.0, 0.03) if medium.grid.ndim == 2 else (0.2, 0.2, 0.1))
        space = hl.FineSpace(medium) if kind == "fine" else hl.SnapshotSpace(medium, 2.5)
        options = {"snapshots": [2, 50, 100, 200], "method": "leapfrog", "check": False}
        try:
            run = hl.solve_wave(space, source, 200, **options)
        except ArithmeticError as error:
            print(f"{name}: {error}")
            continue
        first, *later = (own.v.l2_norm() for own in run.snapshots)
        print(name, *(f"{own / first:.0e}" for own in later), flush=True)


def cost(ndim="2"):
    """A shot in a box of some wavelengths, over one in the box with its layers' size."""
    ndim = int(ndim)

    def survey(medium, side, shots, method):
        rng = np.random.default_rng(0)
        space = hl.FineSpace(medium) if method else hl.SnapshotSpace(medium, 2.5)
        sources = [fire(medium, own) for own in side * rng.uniform(0.1, 0.9, (shots, ndim))]
        receivers = side * rng.uniform(0.1, 0.9, (50, ndim))
        options = {"receivers": receivers, "method": method, "check": False}
        options |= {"rtol": 1e-5} if method == "exponential" else {}
        return partial(hl.solve_shots, space, sources, {2: 1.25, 3: 2}[ndim] * side, **options)

    for name, side, cells, quadrature, shots, method in COSTS[ndim]:
        inner, outer = (
            media(hl.Grid((round(own * cells),) * ndim, own, 0, quadrature), 4)[name]()
            for own in (side, side + 1)
        )
        pair = inner.with_pml(0.5), outer.replace(boundary="absorbing")
        surveys = [survey(medium, side, shots, method) for medium in pair]
        rounds = [[timed(work)[0] for work in surveys] for _ in range({2: 5, 3: 2}[ndim])]
        layered, plain = np.min(rounds, axis=0)
        print(
            f"{name}, {side} wide on {outer.grid.cells} {quadrature} cells, {shots} shot(s), "
            f"{method or 'SnapshotSpace'}: {layered / shots:.3f} s, ratio {layered / plain:.2f}",
            flush=True,
        )


if __name__ == "__main__":
    describe_machine()
    warnings.simplefilter("ignore")
    {"echoes": echoes, "long": long, "cost": cost}[sys.argv[1]](*sys.argv[2:])

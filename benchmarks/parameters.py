"""The measurements behind docs/parameters.md, as Markdown tables."""

import math
import sys
import warnings

import numpy as np

import holod_jl as hl
from holod_jl.paper.problems import example_2d

warnings.simplefilter("ignore", hl.AccuracyWarning)
RECEIVERS = np.random.default_rng(0).uniform(0.1, 0.9, (30, 2))
RECORD = {"receivers": RECEIVERS, "times": np.linspace(0, 1.5, 301), "t_end": 1.5}


def table(corner, columns, rows):
    print(f"\n| {corner} | " + " | ".join(map(str, columns)) + " |")
    print("| --- " * (len(columns) + 1) + "|")
    for name, values in rows.items():
        print(f"| {name} | " + " | ".join(f"{value:.0e}" for value in values) + " |")


def traces(space, frequency, **options):
    shot = hl.PointSource((0.43, 0.52), hl.ricker(frequency))
    return hl.solve_shots(space, [shot], **RECORD, **options, check=False)[0].traces


def distance(values, exact):
    return np.linalg.norm(values - exact) / np.linalg.norm(exact)


def resolution():
    medium = example_2d()[0]
    fine = hl.FineSpace(medium)
    densities, rows = (1.5, 2, 2.5, 3.5, 5), {}
    for degree, enrichment, coarse in [(1, 0, 12), (1, 1, 8), (2, 1, 6), (3, 1, 4), (3, 2, 4)]:
        space = hl.MultiscaleSpace(medium, coarse, degree, math.inf, enrichment)
        frequencies = [
            space.resolution.speed * math.sqrt(space.dimension) / (2.5 * n) for n in densities
        ]
        errors = [distance(traces(space, f), traces(fine, f)) for f in frequencies]
        rows[f"p = {degree}, j = {enrichment}"] = errors
    table("Unknowns per wavelength", densities, rows)


def layers():
    pattern, counts, rows = np.random.default_rng(0).uniform(0, 1, (48, 48)), (1, 2, 3, 4, 6), {}
    for name, coefficient in [
        ("Contrast 10", 10**pattern),
        ("Contrast 1e3, log-uniform", 1e3**pattern),
        ("Contrast 1e6, log-uniform", 1e6**pattern),
        ("30% inclusions of contrast 1e6", np.where(pattern < 0.3, 1e6, 1)),
    ]:
        medium = hl.Medium(hl.Grid((96, 96)), coefficient)
        spaces = (hl.MultiscaleSpace(medium, 12, 1, n, 0) for n in (math.inf, *counts))
        ideal, *local = (hl.solve_elliptic(space, 1.0, check=False) for space in spaces)
        rows[name] = [(u - ideal).energy_norm() / ideal.energy_norm() for u in local]
    table("Layers", counts, rows)


def steps():
    space, counts = hl.MultiscaleSpace(example_2d()[0], 6, 2), (5, 10, 20, 40)
    exact = traces(space, 2)
    errors = [distance(traces(space, 2, dt=1 / (2 * n)), exact) for n in counts]
    table("Steps per peak period", counts, {"Rodas5P": errors})


def sponge():
    """The echo from the face y-, over that from a rigid face, by angle of incidence."""
    angles, height, wavelength = (0, 30, 45, 60), 1.0, 0.25
    points = [(2 * height * math.tan(math.radians(a)), height) for a in angles]

    def record(depth, **walls):
        size = 6.0, 2.75 + depth  # by symmetry, only x > 0
        grid = hl.Grid([round(48 * length) for length in size], size, (0, -depth))
        boundary = {"x-": "neumann"} | walls.pop("boundary", {})
        space = hl.FineSpace(hl.Medium(grid, 1.0, boundary=boundary, **walls))
        shot = hl.PointSource((0, height), hl.ricker(1 / wavelength))
        times = np.linspace(0, 4.7, 471)
        return hl.solve_shots(space, [shot], 4.7, receivers=points, times=times, rtol=1e-4)[
            0
        ].traces

    free = record(2.0)
    arrival = 2 * height / np.cos(np.radians(angles)) + 1.5 * wavelength
    window = abs(np.linspace(0, 4.7, 471)[:, None] - arrival) < 4 * wavelength

    def echo(depth, **walls):
        return abs(window * (record(depth, **walls) - free)).max(axis=0)

    rigid, absorbing = echo(0, boundary={"y-": "neumann"}), {"y-": "absorbing"}
    rows = {"Absorbing face": echo(0, boundary=absorbing) / rigid}
    for n in (1, 2, 4):
        width = n * wavelength
        rows[f"with a sponge of {n} λ"] = echo(width, boundary=absorbing, sponge=width) / rigid
    table("Angle of incidence", [f"{a}°" for a in angles], rows)


for measure in (resolution, layers, steps, sponge):
    if measure.__name__ in sys.argv or len(sys.argv) == 1:
        measure()

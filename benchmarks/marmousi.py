"""The shot of examples/marmousi.py against a converged solution, and against Devito at order 8.

Usage: python marmousi.py FOLDER, which holds marmousi_vp_20m_176x851.bin.

The reference has cells of 5 m, and wider layers. Devito has the file's grid, the mean
squared slowness at its nodes, an odd mirror at the surface, sinc interpolation and the warp that
removes the error in time. Its sponge is that of its own seismic examples, in several widths. It is
timed in its compiled loops alone. Errors count the receivers beyond 500 m from the source.
"""

import os
import sys
from functools import partial
from pathlib import Path

import numpy as np
from scipy import ndimage
from timing import describe_machine, timed

import holod_jl as hl
from holod_jl.timestepping.forcing import fit_forcing
from holod_jl.timestepping.warping import Warping

CELL = 20.0
SOURCE = 8500.0, 60.0
SIGNAL = hl.ricker(3.0)
TIMES = np.linspace(0, 4, 501)
RECEIVERS = np.array([(x, 40.0) for x in range(500, 16501, 50) if abs(x - SOURCE[0]) > 500])
MIRRORED = 4  # nodes above the surface
NUDGE = 0.01  # so that single precision cannot round a point to the node before
COURANT = 0.54  # at order 8


def ours(velocity, refinement, width):
    cells = np.multiply(velocity.shape, refinement)
    grid = hl.Grid(cells, np.multiply(velocity.shape, CELL), quadrature="blended")
    medium = hl.Medium.from_velocity(grid, velocity).with_pml(width, ["x-", "x+", "y+"])
    options = {"receivers": RECEIVERS, "times": TIMES, "method": "leapfrog", "check": False}
    source = hl.PointSource(SOURCE, SIGNAL)
    return partial(hl.solve_wave, hl.FineSpace(medium), source, TIMES[-1], **options)


def devito(velocity, sponge):
    """Its seconds and its traces, with a sponge of so many cells."""
    os.environ.setdefault("DEVITO_LANGUAGE", "openmp")
    os.environ.setdefault("DEVITO_LOGGING", "ERROR")
    import devito as dv

    padding = [(sponge + 1, sponge + 1), (MIRRORED + 1, sponge + 1)]
    slowness = ndimage.uniform_filter(np.pad(velocity**-2.0, padding, "edge"), 2)[1:, 1:]
    extent = CELL * np.subtract(slowness.shape, 1)
    grid = dv.Grid(slowness.shape, extent)
    origin = CELL * np.array([sponge, MIRRORED]) + NUDGE
    dt = TIMES[-1] / np.ceil(TIMES[-1] * velocity.max() / (COURANT * CELL))
    warping = Warping(fit_forcing(lambda t: SIGNAL(t)[:, None], TIMES, 1000), dt, 1e-4, 2)
    steps = len(warping.signals)

    ramp = np.arange(1, sponge + 1) / sponge
    ramp = 1.5 * np.log(1000) / sponge * (ramp - np.sin(2 * np.pi * ramp) / (2 * np.pi)) / CELL
    rates = np.zeros(slowness.shape)
    rates[:sponge] += ramp[::-1, None]
    rates[-sponge:] += ramp[:, None]
    rates[:, -sponge:] += ramp
    half = rates / np.sqrt(slowness) * dt / 2
    weight, kept = (dv.Function(name=name, grid=grid, space_order=8) for name in ("weight", "kept"))
    weight.data[:] = dt**2 / slowness / (1 + half)
    kept.data[:] = (1 - half) / (1 + half)

    u = dv.TimeFunction(name="u", grid=grid, time_order=2, space_order=8)
    options = {"grid": grid, "nt": steps, "interpolation": "sinc", "r": 4}
    source = dv.SparseTimeFunction(
        name="source", npoint=1, coordinates=[origin + SOURCE], **options
    )
    traces = dv.SparseTimeFunction(
        name="d", npoint=len(RECEIVERS), coordinates=origin + RECEIVERS, **options
    )
    source.data[:] = warping.signals / CELL**2
    t, x, _ = u.dimensions
    mirror = [
        dv.Eq(u[t + 1, x, MIRRORED - k], -u[t + 1, x, MIRRORED + k]) for k in range(1, MIRRORED + 1)
    ]
    operator = dv.Operator(
        [
            dv.Eq(u.forward, u + kept * (u - u.backward) + weight * u.laplace),
            source.inject(field=u.forward, expr=weight * source),
            *mirror,
            traces.interpolate(u.forward),
        ]
    )

    def run():
        u.data[:] = 0
        return sum(own.time for own in operator.apply(time_m=0, time_M=steps - 1).values())

    seconds = min(run() for _ in range(3))
    return seconds, warping.at(TIMES, np.array(traces.data, float))[:, 0]


describe_machine()
model = np.fromfile(Path(sys.argv[1], "marmousi_vp_20m_176x851.bin"), "<f4").reshape(851, 176)
exact = ours(model, 4, 1000)().traces


def report(name, seconds, traces):
    error = np.linalg.norm(traces - exact) / np.linalg.norm(exact)
    print(f"{name}: {seconds:.2f} s with an error of {error:.1e}", flush=True)


for parts in 1, 2:
    spent, found = timed(ours(model, parts, 750), 3 if parts == 1 else 1)
    report(f"Cells of {CELL / parts:g} m", spent, found.traces)
for nodes in 40, 80, 160:
    report(f"Devito with a sponge of {nodes * CELL:g} m", *devito(model.astype(float), nodes))

"""The error of Marmousi's own grid with each quadrature, found by leapfrog.

Usage: python quadrature.py marmousi_vp_20m_176x851.bin

The AGL Elastic Marmousi model is by G. S. Martin, R. Wiley and K. Marfurt (University of Houston),
under CC BY 4.0. The file holds its P velocity on 20 m cells: float32, depth fastest.
It is data/marmousi_vp_20m_176x851.bin in https://github.com/microsoft/AzureClusterlessHPC.jl.
"""

import sys
import warnings

import matplotlib.pyplot as plt
import numpy as np

import holod_jl as hl

if len(sys.argv) != 2:
    sys.exit(__doc__)
warnings.simplefilter("ignore", hl.AccuracyWarning)  # the errors are measured here
velocity = np.fromfile(sys.argv[1], "<f4").reshape(851, 176)[300:550]
receivers = [(x, 40) for x in range(200, 4801, 40)]
times = np.linspace(0, 3, 751)


def traces(peak, quadrature, refine=1):
    cells = np.multiply(velocity.shape, refine)
    grid = hl.Grid(cells, size=np.multiply(velocity.shape, 20), quadrature=quadrature)
    open_sides = dict.fromkeys(["x-", "x+", "y+"], "absorbing")
    space = hl.FineSpace(hl.Medium.from_velocity(grid, velocity, boundary=open_sides))
    shot = hl.PointSource((2500, 60), hl.ricker(peak))
    return hl.solve_wave(space, shot, 3, method="leapfrog", receivers=receivers, times=times).traces


figure, axes = plt.subplots(3, figsize=(9, 6), sharex=True, layout="constrained")
for ax, peak in zip(axes, (3, 5, 7.5), strict=True):
    finer = traces(peak, "blended", refine=3)
    ax.plot(times, finer[:, 0], "k", linewidth=3, alpha=0.3, label="cells of 6.7 m")
    errors = {}
    for quadrature in "exact", "lumped", "blended":
        found = traces(peak, quadrature)
        errors[quadrature] = np.linalg.norm(found - finer) / np.linalg.norm(finer)
        ax.plot(times, found[:, 0], linewidth=1, label=f"{quadrature}: {errors[quadrature]:.1%}")
    ax.set(xlim=(1.3, 2.8), ylabel=f"u, for {peak} Hz")
    ax.legend(loc="upper left")
    gain = errors["exact"] / errors["blended"]
    print(f"{peak} Hz:", *(f"{q} {e:.1%};" for q, e in errors.items()), f"gain {gain:.1f}")
axes[0].set_title("The farthest trace on cells of 20 m, and the error of all traces")
axes[-1].set_xlabel("t, s")
figure.savefig("holod-quadrature.png")

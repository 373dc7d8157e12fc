"""A shot into the whole Marmousi model, with a free surface and matched layers.

Usage: python marmousi.py marmousi_vp_20m_176x851.bin

The AGL Elastic Marmousi model is by G. S. Martin, R. Wiley and K. Marfurt (University of Houston),
under CC BY 4.0. The file holds its P velocity on 20 m cells: float32, depth fastest.
It is data/marmousi_vp_20m_176x851.bin in https://github.com/microsoft/AzureClusterlessHPC.jl.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import holod_jl as hl

if len(sys.argv) != 2:
    sys.exit(__doc__)
velocity = np.fromfile(sys.argv[1], "<f4").reshape(851, 176)
grid = hl.Grid(velocity.shape, size=np.multiply(velocity.shape, 20), quadrature="blended")
shot = hl.PointSource((8500, 60), hl.ricker(3.0))
receivers = [(x, 40) for x in np.arange(500, 16501, 50)]
record = {"receivers": receivers, "times": np.linspace(0, 4, 501), "snapshots": [2.0]}


def fire(**losses):
    # Pressure vanishes at the free surface, y-, which is therefore left Dirichlet.
    medium = hl.Medium.from_velocity(grid, velocity, **losses).with_pml(750, ["x-", "x+", "y+"])
    return hl.solve_wave(hl.FineSpace(medium), shot, t_end=4.0, method="leapfrog", **record)


run = fire()
quality = np.where(velocity > 1500, 50, 10_000)  # the rock absorbs, and the water hardly does
lossy = fire(quality=quality, reference_frequency=3, quality_band=(0.8, 8))

figure, (top, bottom) = plt.subplots(2, figsize=(10, 7), height_ratios=(1, 2), layout="constrained")
run.at(2.0).plot(ax=top, depth_down=True)
run.plot_traces(ax=bottom)
figure.savefig("holod-marmousi.png")
change = np.linalg.norm(lossy.traces - run.traces) / np.linalg.norm(run.traces)
print(f"{run.report.steps} steps; a Q of 50 in the rock changes the traces by {change:.2e}")

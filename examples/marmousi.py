"""A shot into the whole Marmousi model, with a free surface and absorbing sides.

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
# Pressure vanishes at the free surface, y-, which is therefore left Dirichlet.
open_sides = dict.fromkeys(["x-", "x+", "y+"], "absorbing")
medium = hl.Medium.from_velocity(grid, velocity, boundary=open_sides)

shot = hl.PointSource((8500, 60), hl.ricker(3.0))
receivers = [(x, 40) for x in np.arange(500, 16501, 50)]
record = {"receivers": receivers, "times": np.linspace(0, 4, 501), "snapshots": [2.0], "rtol": 1e-5}

space = hl.MultiscaleSpace(medium, coarse=(106, 22), degree=1, layers=3, enrichment=1)
(run,) = hl.solve_shots(space, [shot], t_end=4.0, **record)
(fine,) = hl.solve_shots(hl.FineSpace(medium), [shot], t_end=4.0, **record)

figure, (top, bottom) = plt.subplots(2, figsize=(10, 7), height_ratios=(1, 2), layout="constrained")
run.at(2.0).plot(ax=top, depth_down=True)
run.plot_traces(ax=bottom)
figure.savefig("holod-marmousi.png")
error = np.linalg.norm(run.traces - fine.traces) / np.linalg.norm(fine.traces)
print(f"{space.dimension} unknowns; relative error of the traces: {error:.2e}")

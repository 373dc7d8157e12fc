"""Heat spreading from a hot spot through a 3D piece of carbon-fibre insulation.

Usage: python fiberform.py 100_fiberform.tif

The micro-CT volume is python/pumapy/data/100_fiberform.tif in NASA's PuMA
(https://github.com/nasa/puma), under the NASA Open Source Agreement 1.3. The material values
are round figures for carbon fibre and for air.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import holod_jl as hl

if len(sys.argv) != 2:
    sys.exit(__doc__)
grey = hl.read_array(sys.argv[1], "zyx")
fibre = grey[14:86:3, 14:86:3, 14:86:3] >= 90  # every third voxel keeps the fine solve short

side = 72 * 1.3e-6
medium = hl.Medium(
    hl.Grid(fibre.shape, side),
    np.where(fibre, 12.0, 0.026),  # conductivity, W / (m K)
    density=np.where(fibre, 1.3e6, 1.2e3),  # heat capacity, J / (m³ K)
)
spot = hl.PointSource([side / 2] * 3, lambda t: np.sin(np.pi * t / 1e-4) ** 2, amplitude=1e-5)

space = hl.MultiscaleSpace(medium, coarse=4, degree=1, layers=2, enrichment=1)
run = hl.solve_heat(space, spot, t_end=1e-4)
fine = hl.solve_heat(hl.FineSpace(medium), spot, t_end=1e-4)

figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
medium.plot("coefficient", ax=left)
run.u.plot(ax=right, cmap="inferno", vmin=0, label="temperature rise, K")
figure.savefig("holod-fiberform.png")
error = (run.u - fine.u).energy_norm() / fine.u.energy_norm()
print(f"{fibre.mean():.0%} fibre, {space.dimension} unknowns; relative energy error: {error:.2e}")

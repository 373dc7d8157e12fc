"""The effective conductivity of carbon-fibre insulation, and the paths that the heat takes.

Usage: python conductivity.py 100_fiberform.tif

The micro-CT volume is python/pumapy/data/100_fiberform.tif in NASA's PuMA
(https://github.com/nasa/puma), under the NASA Open Source Agreement 1.3. The material values are
round figures for carbon fibre and for air.
"""

import sys

import matplotlib.pyplot as plt
import numpy as np

import holod_jl as hl

if len(sys.argv) != 2:
    sys.exit(__doc__)
fibre = hl.read_array(sys.argv[1], "zyx")[::3, ::3, ::3] >= 90  # every third voxel, to be quick
insulated = {axis + side: "neumann" for axis in "xz" for side in "-+"}
sample = hl.Medium(hl.Grid(fibre.shape, 130e-6), np.where(fibre, 12.0, 0.0257), boundary=insulated)

u = hl.solve_elliptic(sample, dirichlet={"y-": 1.0})
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 4), layout="constrained")
u.plot(ax=left, cmap="inferno", vmin=0, label="temperature, K")
flux = np.linalg.norm(u.flux(), axis=-1).max(axis=2)
image = right.imshow(flux.T, origin="lower", extent=(0, 130e-6, 0, 130e-6), cmap="magma")
right.ticklabel_format(scilimits=(-2, 5))
right.set(xlabel="x", ylabel="y")
figure.colorbar(image, label="largest flux along z, W / m²")
figure.savefig("holod-conductivity.png")

found = {axis: hl.effective_conductivity(sample, axis) for axis in "xzy"}
print(f"{fibre.mean():.0%} fibre; W / (m K) along", *(f"{a}: {k:.3f}" for a, k in found.items()))

"""Find a hidden defect in a known rough composite, from traces on a ring around it.

The traces come from the fine grid, and the search runs in a skeleton space. It starts with long
waves, whose phase the defect shifts by less than half a period, and goes on with shorter ones.

Usage: python inversion.py [ITERATIONS]
"""

import sys

import matplotlib.pyplot as plt
import numpy as np
from scipy.optimize import minimize

import holod_jl as hl

grid = hl.Grid((160, 160), quadrature="blended")
x, y = np.meshgrid(*grid.cell_axes(), indexing="ij")
grains = np.random.default_rng(0).uniform(0.7, 1.3, (40, 40))
start = hl.Medium.from_velocity(grid, grains, boundary="absorbing")
defect = np.hypot((x - 0.58) / 1.6, y - 0.42 - 0.4 * (x - 0.58)) < 0.075
truth = start.replace(density=start.density / np.where(defect, 0.75, 1) ** 2)

ring = np.exp(2j * np.pi * np.arange(48) / 48)
ring = 0.5 + 0.4 * np.c_[ring.real, ring.imag]  # nearer to the faces, waves would graze them
record = {"t_end": 2.2, "receivers": ring, "times": np.linspace(0, 2.2, 150)}
inside = np.hypot(x - 0.5, y - 0.5) < 0.34

found, options = start, {"maxiter": int(sys.argv[1]) if sys.argv[1:] else 10}
for peak in 2, 4:
    shots = [hl.PointSource(point, hl.ricker(peak)) for point in ring[3::6]]
    observed = [run.traces for run in hl.solve_shots(hl.FineSpace(truth), shots, **record)]
    space = hl.SkeletonSpace(found, max_frequency=2.5 * peak)
    f = hl.Objective(space, shots, observed=observed, region=inside, **record)
    result = minimize(f, f.start, jac=True, method="L-BFGS-B", options=options)
    found = f.medium(result.x)
    print(f"{peak} Hz: the misfit fell to {result.fun:.1e} of its first value")

figure, axes = plt.subplots(2, 3, figsize=(10, 6), layout="compressed", sharex=True, sharey=True)
square = {"origin": "lower", "extent": (0, 1, 0, 1)}
for (above, below), name, medium in zip(
    axes.T, ("Truth", "Start", "Result"), (truth, start, found), strict=True
):
    speeds = above.imshow(medium.velocity.T, vmin=0.5, vmax=1.3, **square)
    ratios = below.imshow(
        (medium.velocity / start.velocity).T, "RdBu", vmin=0.7, vmax=1.3, **square
    )
    below.plot(*ring.T, "k.", markersize=3)
    above.set_title(name)
figure.colorbar(speeds, ax=axes[0], label="velocity")
figure.colorbar(ratios, ax=axes[1], label="over that of the start")
figure.savefig("holod-inversion.png")
left, before = (np.linalg.norm(m.velocity - truth.velocity) for m in (found, start))
print(f"The velocity's error over that of the start: {left / before:.2f}")

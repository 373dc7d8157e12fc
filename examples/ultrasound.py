"""Ultrasound through a cracked fibre composite.

A transducer on the lower face sends a 5 MHz pulse through a plate of fibres in resin, and a crack
casts its shadow on the upper face. The material values are round figures for epoxy and carbon.
"""

import matplotlib.pyplot as plt
import numpy as np

import holod_jl as hl

grid, rng = hl.Grid((360, 200), size=(9e-3, 5e-3), quadrature="blended"), np.random.default_rng(0)
x, y = np.meshgrid(*grid.cell_axes(), indexing="ij")
fibre = np.zeros(grid.cells, bool)
for centre in rng.uniform(0, grid.size, (900, 2)):
    fibre |= np.hypot(x - centre[0], y - centre[1]) < 6e-5
crack = (abs(y - 2.6e-3 - 0.35 * (x - 5.4e-3)) < 4e-5) & (abs(x - 5.4e-3) < 9e-4)
plate = hl.Medium.from_velocity(
    grid,
    np.where(fibre, 3400, 2500),
    np.where(fibre, 1800, 1200),
    boundary={"x-": "absorbing", "x+": "absorbing", "y+": "absorbing"},
    quality=40,
    reference_frequency=5e6,
    void=crack,
    void_boundary="dirichlet",  # air
)

space = hl.SkeletonSpace(plate, max_frequency=12.5e6)
transducer = hl.Source(lambda x, y: np.exp(-(((x - 4.5e-3) / 2.5e-3) ** 8)), hl.ricker(5e6))
run = hl.solve_wave(
    space,
    t_end=3e-6,
    dirichlet={"y-": transducer},
    receivers=np.linspace((2e-4, 4.9e-3), (8.8e-3, 4.9e-3), 120),
    snapshots=[1.7e-6],
)

figure, (left, right) = plt.subplots(
    1, 2, figsize=(12, 3.8), width_ratios=(3, 2), layout="constrained"
)
run.at(1.7e-6).plot(ax=left)
run.plot_traces(ax=right)
figure.savefig("holod-ultrasound.png")
peaks, along = abs(run.traces).max(axis=0), run.receivers[:, 0]
shadow = peaks[abs(along - 5.4e-3) < 4e-4].mean() / peaks[abs(along - 3.2e-3) < 4e-4].mean()
print(f"{space.dimension} unknowns; the peak in the shadow over that beside it: {shadow:.2f}")

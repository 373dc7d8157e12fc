"""A survey in 3D: 48 shots over grainy rock with a slow lens, in a snapshot space."""

import matplotlib.pyplot as plt
import numpy as np

import holod_jl as hl

grid = hl.Grid((96, 64, 64), size=(1200, 800, 800), quadrature="blended")
x, y, depth = np.meshgrid(*grid.cell_axes(), indexing="ij")
lens = ((x - 650) / 260) ** 2 + ((y - 400) / 220) ** 2 + ((depth - 450) / 90) ** 2 < 1
grains = np.kron(np.random.default_rng(0).uniform(0.8, 1.2, (48, 32, 32)), np.ones((2, 2, 2)))
faces = dict.fromkeys(["x-", "x+", "y-", "y+", "z+"], "absorbing") | {"z-": "neumann"}
rock = hl.Medium.from_velocity(grid, np.where(lens, 1700, 2800) * grains, boundary=faces)

space = hl.SnapshotSpace(rock, max_frequency=12.5)
positions = [(a, b, 20) for b in (400, 320, 480) for a in np.linspace(400, 800, 16)]
shots = [hl.PointSource(position, hl.ricker(5)) for position in positions]
line = np.linspace((300, 400, 700), (900, 400, 700), 60)
runs = hl.solve_shots(space, shots, t_end=0.9, receivers=line, snapshots=[0.47])

figure, axes = plt.subplots(1, 3, figsize=(15, 3.6), width_ratios=(3, 3, 2), layout="constrained")
figure.get_layout_engine().set(wspace=0.06)
view = {"plane": ("y", 400), "depth_down": True}
space.plot(ax=axes[0], **view)
runs[0].at(0.47).plot(ax=axes[1], **view)
runs[0].plot_traces(ax=axes[2])
figure.savefig("holod-survey_3d.png")
print(f"{space.dimension} unknowns for {grid.node_count} nodes")
print(f"measured error of the traces and fields: {runs[0].report.measured_error:.1e}")

"""Full matrix capture on a nickel polycrystal with a side-drilled hole.

Each of 16 elements fires in turn, and all of them listen. The hole turns part of a pressure wave
into a shear wave. The total focusing method (TFM) sums each trace at the time that a wave needs
from its sender to a point and on to its receiver, for either way back.
"""

import matplotlib.pyplot as plt
import numpy as np
from scipy.signal import hilbert
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

import holod_jl as hl

nickel = np.diag([100e9] * 3 + [125e9] * 3)
nickel[:3, :3] += 147e9
vp = 5850  # of the polycrystal, in m/s
vs = 3120
hole = np.array([9e-3, 6e-3])
radius = 5e-4

grid = hl.Grid((640, 400), size=(16e-3, 10e-3))
rng = np.random.default_rng(0)
centres = np.stack(np.meshgrid(*grid.cell_axes(), indexing="ij"), axis=-1)
grains = KDTree(rng.uniform(0, grid.size, (7000, 2))).query(centres)[1]
block = hl.ElasticMedium.from_grains(
    grid,
    grains,
    nickel,
    Rotation.from_quat(rng.normal(size=(7000, 4))),
    density=8900,
    boundary=dict.fromkeys(["x-", "x+", "y+"], "absorbing"),
    void=np.linalg.norm(centres - hole, axis=-1) < radius,
)

pulse = hl.ricker(2.25e6)
array = [hl.Transducer("y-", x, 5e-4, pulse) for x in np.linspace(3.5e-3, 12.5e-3, 16)]
space = hl.SnapshotSpace(block, max_frequency=2.5 * 2.25e6)
times = np.linspace(0, 5.5e-6, 551)
runs = hl.solve_shots(space, array, times[-1], receivers=array, times=times, snapshots=[2.4e-6])

# The Rayleigh wave along the array would hide the echoes, so each trace starts after it.
elements = runs[0].receivers
passed = 2 * pulse.delay + abs(elements[:, :1] - elements[:, 0]) / (0.92 * vs)
matrix = np.array([run.traces.T for run in runs]) * (times > passed[..., None])
analytic = hilbert(matrix)
pixels = centres[80:560:4, 120:360:4]
ways = np.linalg.norm(pixels - elements[:, None, None], axis=-1)


def focused(back):
    """The image for pressure waves on the way out, and waves of this speed on the way back."""
    image = 0
    for i, j in np.ndindex(matrix.shape[:2]):
        arrivals = pulse.delay + ways[i] / vp + ways[j] / back
        image += np.interp(arrivals, times, analytic[i, j])
    return abs(image)


figure, axes = plt.subplots(2, 2, figsize=(12, 7), layout="constrained")
for ax, quantity in zip(axes[0], ["divergence", "curl"], strict=True):
    runs[3].at(2.4e-6).plot(quantity, ax=ax, depth_down=True)
for ax, name, back in zip(axes[1], ["shear", "pressure"], [vs, vp], strict=True):
    image = focused(back)
    decibels = 20 * np.log10(image / image.max())
    drawn = ax.pcolormesh(*np.moveaxis(pixels, -1, 0), decibels, vmin=-30)
    ax.add_patch(plt.Circle(hole, radius, fill=False, color="white"))
    ax.set(title=f"TFM, back as a {name} wave", aspect="equal", xlabel="x", ylabel="y")
    ax.invert_yaxis()
    ax.ticklabel_format(scilimits=(-2, 5))
figure.colorbar(drawn, ax=axes[1], label="dB")
figure.savefig("holod-inspection.png")
brightest = pixels.reshape(-1, 2)[image.argmax()]
print(f"{space.dimension} unknowns, with a measured error of {runs[0].report.measured_error:.1e}")
print(f"The echo's distance from the hole's centre, in mm: {1e3 * np.hypot(*brightest - hole):.2f}")

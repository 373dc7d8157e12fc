"""A phononic crystal: its bands, a mode at the gap's edge, and what passes through six cells.

Stiff, heavy squares lie in a soft polymer. The last figure is the weakest transmission.
"""

import matplotlib.pyplot as plt
import numpy as np

import holod_jl as hl

PERIOD = 0.01
CORE = np.pad(np.ones((4, 4), bool), 3)


def solid(core, **options):
    size = np.multiply(core.shape, PERIOD / 10).tolist()
    grid = hl.Grid(np.multiply(core.shape, 4).tolist(), size)
    young, poisson = np.where(core, 200e9, 2e9), np.where(core, 0.34, 0.45)
    return hl.ElasticMedium.from_moduli(grid, young, poisson, np.where(core, 8000, 1000), **options)


cell = hl.FineSpace(solid(CORE, boundary="periodic"))
bands = hl.band_structure(cell, "GXMG", 6)
low, high = bands.gaps[0]
print(f"The first gap is from {low / 1e3:.1f} to {high / 1e3:.1f} kHz")
edge = hl.solve_modes(cell, 3, wavevector=bands.wavevectors[bands.frequencies[:, 2].argmax()])

# One row of cells stands for a slab, since its sides are periodic.
faces = {"x-": "absorbing", "x+": "absorbing", "y-": "periodic", "y+": "periodic"}
slab = solid(np.pad(np.tile(CORE, (6, 1)), [(10, 10), (0, 0)]), boundary=faces)
frequencies = np.linspace(5e3, 1e5, 200)
sender, listener = (hl.Transducer(face, PERIOD / 2, PERIOD) for face in ("x-", "x+"))
response = hl.solve_harmonic(hl.FineSpace(slab), sender, frequencies, receivers=listener)
without_cores = 1 / (2 * PERIOD * 1000 * slab.vp[0, 0] * 2 * np.pi * frequencies)
decibels = 20 * np.log10(abs(response.traces[:, 0]) / without_cores)

figure, axes = plt.subplots(1, 3, figsize=(13, 4), layout="constrained")
bands.plot(ax=axes[0]).set(title="Bands", ylabel="frequency in Hz", ylim=(0, 1e5))
axes[1].plot(decibels, frequencies)
axes[1].axhspan(low, high, color="orange", alpha=0.3, lw=0)
axes[1].set(title="A pressure wave through six cells", xlabel="dB", ylim=(0, 1e5))
edge.fields[2].plot(ax=axes[2]).set_title(f"The mode at {edge.frequencies[2] / 1e3:.1f} kHz")
figure.savefig("holod-crystal.png", dpi=90)
print(f"The slab lowers it by up to this many dB: {-decibels.min():.1f}")

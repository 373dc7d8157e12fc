"""Media that several benchmarks use."""

import numpy as np

import holod_jl as hl


def fibres(cells, contrast, count=24):
    """Stiff fibres two cells thick, along both axes, over 1/4 to 3/4 of the side."""
    rng, a = np.random.default_rng(0), np.full((cells, cells), 0.4)
    for _ in range(count):
        (x, y), half = rng.integers(0, cells, 2), rng.integers(cells // 4, 3 * cells // 4) // 2
        along = a if rng.random() < 0.5 else a.T
        along[max(x - half, 0) : x + half, y : y + 2] = 0.4 * contrast
    return a


def spe10(folder, **options):
    """Model 1, with each cell cut into four."""
    words = (folder / "PERM_SPE10MODEL1.INC").read_text().split("PERMX")[1].split("/")[0].split()
    permeability = np.array(words, float).reshape(20, 100).T
    return hl.Medium(hl.Grid((200, 40), (2500, 50)), permeability, **options)


def fiberform(folder, part=np.s_[:], **options):
    """With the conductivities of carbon and air."""
    grey = hl.read_array(folder / "100_fiberform.tif", "zyx")[part]
    return hl.Medium(hl.Grid(grey.shape), np.where(grey >= 90, 12.0, 0.0257), **options)

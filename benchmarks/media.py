"""Media that several benchmarks use."""

import numpy as np
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

import holod_jl as hl


def fibres(cells, contrast, count=24):
    """Stiff fibres two cells thick, along both axes, over 1/4 to 3/4 of the side."""
    rng, a = np.random.default_rng(0), np.full((cells, cells), 0.4)
    for _ in range(count):
        (x, y), half = rng.integers(0, cells, 2), rng.integers(cells // 4, 3 * cells // 4) // 2
        along = a if rng.random() < 0.5 else a.T
        along[max(x - half, 0) : x + half, y : y + 2] = 0.4 * contrast
    return a


def cracks(cells, count=16):
    """Which cells lie in slanted cracks about two cells thick, over 0.1 to 0.4 of the side."""
    rng, points = np.random.default_rng(1), (np.indices((cells, cells)).T + 0.5) / cells
    inside = np.zeros((cells, cells), bool)
    for _ in range(count):
        x, y = (points - rng.uniform(0.1, 0.9, 2)).T
        angle, half = rng.uniform(0, np.pi), rng.uniform(0.05, 0.2)
        turned = (x + 1j * y) * np.exp(-1j * angle)
        inside |= (abs(turned.real) < half) & (abs(turned.imag) < 1.1 / cells)
    return inside


def survey(cells, ndim=2):
    """Random values in [0.1, 1] on blocks of 4 cells a side, with absorbing faces."""
    values = np.random.default_rng(0).uniform(0.1, 1, (cells // 4,) * ndim)
    return hl.Medium(hl.Grid((cells,) * ndim), values, boundary="absorbing")


def marmousi(folder, refinement=2):
    """The whole model with each cell cut up, 10% of noise in the velocity, and a free surface."""
    velocity = np.fromfile(folder / "marmousi_vp_20m_176x851.bin", "<f4").reshape(851, 176)
    velocity = np.kron(velocity, np.ones((refinement, refinement)))
    velocity *= np.random.default_rng(0).uniform(0.9, 1.1, velocity.shape)
    faces = dict.fromkeys(("x-", "x+", "y+"), "absorbing")
    return hl.Medium.from_velocity(hl.Grid(velocity.shape, (17020, 3520)), velocity, boundary=faces)


def spe10(folder, **options):
    """Model 1, with each cell cut into four."""
    words = (folder / "PERM_SPE10MODEL1.INC").read_text().split("PERMX")[1].split("/")[0].split()
    permeability = np.array(words, float).reshape(20, 100).T
    return hl.Medium(hl.Grid((200, 40), (2500, 50)), permeability, **options)


def fiberform(folder, part=np.s_[:], **options):
    """With the conductivities of carbon and air."""
    grey = hl.read_array(folder / "100_fiberform.tif", "zyx")[part]
    return hl.Medium(hl.Grid(grey.shape), np.where(grey >= 90, 12.0, 0.0257), **options)


NICKEL = np.diag([100e9] * 3 + [125e9] * 3) + 147e9 * np.outer(*[np.arange(6) < 3] * 2)
NICKEL_DENSITY = 8900.0
NICKEL_SPEEDS = 5850.0, 3120.0  # of its polycrystal, from Hill's average


def polycrystal(grid, width, seed=0, crystal=NICKEL, density=NICKEL_DENSITY, **options):
    """Voronoi grains that are about so many cells wide, with random orientations."""
    rng = np.random.default_rng(seed)
    count = max(1, round(np.prod(grid.cells) / width**grid.ndim))
    centres = np.indices(grid.cells).reshape(grid.ndim, -1).T + 0.5
    nearest = KDTree(grid.cells * rng.random((count, grid.ndim))).query(centres, workers=-1)[1]
    turns = Rotation.from_quat(rng.normal(size=(count, 4)))
    labels = nearest.reshape(grid.cells)
    return hl.ElasticMedium.from_grains(grid, labels, crystal, turns, density, **options)


def in_a_sphere(cells):
    """The voxels of FANS's test, whose centres lie within 0.4 of the unit cube's middle."""
    x = (np.arange(cells) + 0.5) / cells - 0.5
    return x[:, None, None] ** 2 + x[:, None] ** 2 + x**2 < 0.16


def sphere(cells, elastic=False):
    inside = in_a_sphere(cells)
    grid = hl.Grid(inside.shape)
    if not elastic:
        return hl.Medium(grid, np.where(inside, 10.0, 1.0))
    bulk, shear = np.where(inside, 222.222, 62.5), np.where(inside, 166.6667, 28.8462)
    return hl.ElasticMedium.from_velocities(grid, (bulk + 4 * shear / 3) ** 0.5, shear**0.5, 1)

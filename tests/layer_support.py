"""The media that the tests of matched layers share."""

import numpy as np
from scipy.spatial.transform import Rotation

import holod_jl as hl

SIDES = ["x-", "x+", "y+"]
SIGNAL = hl.ricker(1.0)
GRAINS = np.random.default_rng(0).uniform(0.6, 1, (8, 8))


def half_space(values, cells, margin=0, elastic=False, quadrature="lumped", **options):
    """Under a free surface at y = 0, with `values` on a unit square and continued for a margin."""
    values = np.kron(values, np.ones((cells // len(values),) * 2))
    values = np.pad(values, [(margin * cells,) * 2, (0, margin * cells)], "edge")
    grid = hl.Grid(values.shape, np.divide(values.shape, cells), (-margin, 0), quadrature)
    if elastic:
        return hl.ElasticMedium.from_velocities(grid, values, values / 1.8, 1, **options)
    return hl.Medium.from_velocity(grid, values, boundary="neumann", **options)


def becache(c11, c12):
    return lambda grid: hl.ElasticMedium(grid, [[c11, c12, 0], [c12, 20, 0], [0, 0, 2]], 20)


def polycrystal(grid):
    nickel = np.diag([1, 1, 1, 1.2, 1.2, 1.2]) + np.pad(np.full((3, 3), 1.5), (0, 3))
    turns = Rotation.random(64, rng=0)
    return hl.ElasticMedium.from_grains(grid, np.arange(64).reshape(8, 8), nickel, turns, 4)


PORES = np.pad(np.random.default_rng(3).random((8, 6)) < 0.2, [(0, 0), (2, 0)])
MEDIA = {
    "grains": lambda grid: hl.Medium(grid, GRAINS**5, boundary="neumann"),
    "solid grains": lambda grid: hl.ElasticMedium.from_moduli(grid, GRAINS**5, 0.3, 1),
    "polycrystal": polycrystal,
    "pores": lambda grid: hl.ElasticMedium.from_velocities(grid, 1, 0.5, 1, void=PORES),
    "slanted waves": becache(4, 7.5),
    "slow along x": becache(4, 3.8),
}

"""Load vectors ∫ f φ_i on all nodes of a grid. A point load is also a receiver."""

import itertools
import math
from typing import Any

import numpy as np
from scipy import sparse

from holod_jl.fem.assembly import GAUSS_POINTS
from holod_jl.fem.operators import Assembler
from holod_jl.problem.boundary import Face
from holod_jl.problem.grid import Grid, locate, sample
from holod_jl.support import checks
from holod_jl.support.types import Array, Sparse

_POINTS_AT_ONCE = 2**22


def _gauss_axes(grid: Grid) -> list[Array]:
    pairs = zip(grid.node_axes(), grid.spacing, strict=True)
    return [(x[:-1, None] + h * GAUSS_POINTS).ravel() for x, h in pairs]


def volume_load(assembler: Assembler, grid: Grid, name: str, f: Any, *time: float) -> Array:
    """The load of a function, a number, or an array of cell or nodal values."""
    if not callable(f):
        f = checks.real_array(name, f)
        if f.shape == grid.nodes:
            return assembler.mass(grid.spacing, np.ones(grid.cells)) @ f.ravel()
        if f.shape not in ((), grid.cells):
            hint = "; try .T" if f.shape[::-1] in (grid.cells, grid.nodes) else ""
            raise ValueError(
                f"{name} has shape {f.shape}, expected {grid.cells} for cells "
                f"or {grid.nodes} for nodes{hint}"
            )
    first, *others = _gauss_axes(grid)
    load = np.zeros(grid.nodes)
    step = max(1, _POINTS_AT_ONCE // (3 * math.prod(map(len, others))))
    for low in range(0, grid.cells[0], step):
        if callable(f) or not f.ndim:
            values = sample(name, f, [first[3 * low : 3 * (low + step)], *others], *time)
        else:
            values = np.kron(f[low : low + step], np.ones((3,) * grid.ndim))
        load[low : low + step + 1] += assembler.load(grid.spacing, values)
    return load.ravel()


def face_load(assembler: Assembler, grid: Grid, name: str, flux: Any, face: Face) -> Array:
    """∫ flux φ_i over one face, for a function of position or a number."""
    axes = _gauss_axes(grid)
    axes[face.axis] = np.array([grid.bounds[face.axis][face.side]])
    values = sample(name, flux, axes)[face.layer]
    along = [h for axis, h in enumerate(grid.spacing) if axis != face.axis]
    load = np.zeros(grid.nodes)
    load[face.layer] = assembler.load(along, values) if along else values
    return load.ravel()


def point_loads(grid: Grid, name: str, positions: object) -> Sparse:
    """φ_i(position) with a row per node and a column per position."""
    index = locate(grid, name, positions)
    cell = np.minimum(index.astype(int), np.array(grid.cells) - 1)
    corners = np.array(list(itertools.product((0, 1), repeat=grid.ndim)))[:, None]
    weights = np.where(corners, index - cell, 1 - (index - cell)).prod(axis=-1)
    rows = np.ravel_multi_index(tuple(np.moveaxis(cell + corners, -1, 0)), grid.nodes)
    columns = np.broadcast_to(np.arange(len(index)), rows.shape)
    entries = weights.ravel(), (rows.ravel(), columns.ravel())
    loads = sparse.csc_array(entries, shape=(grid.node_count, len(index)))
    loads.eliminate_zeros()
    return loads

"""Values and derivatives of the shape functions at points. A point load is also a receiver."""

import itertools

import numpy as np
from scipy import sparse

from holod_jl.problem.grid import Grid, locate
from holod_jl.problem.medium import Medium
from holod_jl.support.types import Array, Indices, Mask, Sparse

_ALIKE = 0.1  # a relative change of the stiffness, from which the strain counts as jumping


def point_loads(grid: Grid, name: str, positions: object) -> Sparse:
    """φ_i(position) with a row per node and a column per position."""
    index = locate(grid, name, positions)
    return _in_cells(grid, index, np.minimum(index.astype(int), np.array(grid.cells) - 1))


def by_component(medium: Medium, loads: Sparse) -> Sparse:
    """From columns with a row per node to the columns (component, column) of nodal values."""
    units = np.eye(medium.physics.components)
    if len(units) == 1:
        return loads
    return sparse.hstack([sparse.kron(loads, unit[:, None], "csc") for unit in units], format="csc")


def gradient_loads(medium: Medium, name: str, positions: object) -> Sparse:
    """∇φ_i(position), as columns (axis, component, position).

    Between cells it is the solid ones' mean.
    """
    index = locate(medium.grid, name, positions)
    cells, solid = _touching(medium, index)
    pairs = list(zip(cells, solid / solid.sum(axis=0), strict=True))
    axes = (
        sum(_scaled(_slopes(medium, index, cell, axis), share) for cell, share in pairs)
        for axis in range(index.shape[1])
    )
    return sparse.hstack([by_component(medium, own) for own in axes], format="csc")


def combined(loads: Sparse, weights: Array) -> Sparse:
    """loads · weights, as one column."""
    entries = _scaled(loads, weights)
    places = entries.indices, np.zeros_like(entries.indices)
    total = sparse.csc_array((entries.data, places), (loads.shape[0], 1))
    total.eliminate_zeros()
    return total


def _scaled(loads: Sparse, weights: Array) -> Sparse:
    """Each column times its weight. A sparse product would take time for each node of the grid."""
    data = loads.data * weights.repeat(np.diff(loads.indptr))
    return sparse.csc_array((data, loads.indices, loads.indptr), loads.shape)


def _slopes(medium: Medium, index: Array, cell: Indices, axis: int) -> Sparse:
    """The derivative along an axis in each point's cell.

    It is of second order only in the middle of the cell. So in a solid, where it gives a moment
    tensor's load, it follows the line through that of a neighbour of like material.
    """
    grid = medium.grid
    own = _in_cells(grid, index, cell, axis)
    if not medium.physics.value_shape:
        return own
    unit = np.eye(grid.ndim, dtype=int)[axis]
    offsets = (index - cell)[:, axis] - 0.5
    nearer = np.where(offsets < 0, -1, 1)
    steps = np.zeros(len(index), int)
    for side in -nearer, nearer:
        steps = np.where(_alike(medium, cell, cell + side[:, None] * unit), side, steps)
    neighbours = _in_cells(grid, index, cell + steps[:, None] * unit, axis)
    return own + _scaled(neighbours - own, steps * offsets)


def _alike(medium: Medium, cells: Indices, others: Indices) -> Mask:
    """Whether each of the `others` is a solid cell that is about as stiff as its own of `cells`."""
    inside = (_clipped(medium, others) == others).all(axis=1)
    here, there = (tuple((own % medium.grid.cells).T) for own in (cells, others))
    a, b = (np.asarray(medium.coefficient[own]) for own in (here, there))
    alike = inside & (abs(a - b).max(axis=1) <= _ALIKE * a.max(axis=1))
    return alike if medium.void is None else alike & ~medium.void[there]


def in_voids(medium: Medium, name: str, positions: object) -> Mask:
    """Whether each position lies in a void, and not on its wall."""
    return _touching(medium, locate(medium.grid, name, positions))[1].sum(axis=0) == 0


def refuse_voids(medium: Medium, name: str, positions: Array) -> None:
    if medium.void is not None and (lost := np.flatnonzero(in_voids(medium, name, positions))).size:
        others = f", like {lost.size - 1} more," * (lost.size > 1)
        raise ValueError(
            f"the {name} at {tuple(positions[lost[0]].tolist())}{others} lies in a void; move it "
            "into the material. medium.plot() shows the voids"
        )


def _touching(medium: Medium, index: Array) -> tuple[Indices, Mask]:
    """The 2ᵈ cells around each point, which coincide inside a cell; and whether they are solid."""
    below = np.array(list(itertools.product((False, True), repeat=medium.grid.ndim)))[:, None]
    cells = np.where(below, np.ceil(index) - 1, index).astype(int)
    cells = _clipped(medium, cells)
    if medium.void is None:
        return cells, np.ones(cells.shape[:2], bool)
    return cells, ~medium.void[*(cells % medium.grid.cells).T].T


def _clipped(medium: Medium, cells: Indices) -> Indices:
    """At the faces. A cell beyond a periodic one stays, and stands for that at the other end."""
    periodic = np.isin(range(medium.grid.ndim), medium.periodic)
    return np.where(periodic, cells, cells.clip(0, np.array(medium.grid.cells) - 1))


def _in_cells(grid: Grid, index: Array, cell: Indices, derivative: int | None = None) -> Sparse:
    corners = np.array(list(itertools.product((0, 1), repeat=grid.ndim)))[:, None]
    factors = np.where(corners, index - cell, 1 - (index - cell))
    if derivative is not None:
        factors[..., derivative] = (2 * corners[..., derivative] - 1) / grid.spacing[derivative]
    rows = np.ravel_multi_index(tuple(np.moveaxis(cell % grid.cells + corners, -1, 0)), grid.nodes)
    columns = np.broadcast_to(np.arange(len(index)), rows.shape)
    entries = factors.prod(axis=-1).ravel(), (rows.ravel(), columns.ravel())
    loads = sparse.csc_array(entries, shape=(grid.node_count, len(index)))
    loads.eliminate_zeros()
    return loads

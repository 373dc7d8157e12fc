"""Cells that are not there: which they are, and which nodes remain."""

from collections.abc import Sequence

import numpy as np

from holod_jl.problem.cell_data import given_values, repeated
from holod_jl.problem.contacts import sealing_cells
from holod_jl.problem.grid import Grid
from holod_jl.support import checks
from holod_jl.support.accuracy import warn
from holod_jl.support.periodic import sum_ends
from holod_jl.support.types import Mask

_HARMLESS_LOSS = 0.01  # of the solid cells


def cell_mask(name: str, given: object, grid: Grid) -> Mask:
    values = given_values(name, given, grid)
    checks.require_all(name, values, (values == 0) | (values == 1), "True or False")
    return repeated(name, values, grid) == 1


def void_cells(
    given: object, grid: Grid, insulating: bool, periodic: Sequence[int] = ()
) -> Mask | None:
    """A checked mask per cell, or None if no cell is void.

    Two solid cells that share only a corner or an edge would conduct through their common nodes.
    So between `insulating` walls, one cell of each such pair becomes void too.
    """
    if given is None:
        return None
    void = cell_mask("void", given, grid)
    if void.all():
        raise ValueError("every cell is void; True marks the cells that are not there")
    if not void.any():
        return None
    if insulating:
        solid = np.count_nonzero(~void)
        void = void.ravel()[sealing_cells(np.where(void, np.float32(1e-3), 1), periodic)]
        if (lost := 1 - np.count_nonzero(~void) / solid) > _HARMLESS_LOSS:
            warn(
                f"{lost:.0%} of the solid cells were made void, because they touched others only "
                "at a corner or an edge. Refine the grid, so that such a cell is a smaller loss"
            )
    void.flags.writeable = False
    return void


def corners_of(cells: Mask, periodic: Sequence[int] = ()) -> Mask:
    """Which nodes are a corner of one of these cells."""
    nodes = np.zeros(np.add(cells.shape, 1), bool)
    for corner in np.ndindex((2,) * cells.ndim):
        nodes[tuple(slice(c, c + n) for c, n in zip(corner, cells.shape, strict=True))] |= cells
    return sum_ends(nodes, periodic)

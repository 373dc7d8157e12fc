"""Some boxes of the fine grid side by side, so that one run of leapfrog serves them all."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from functools import cached_property

import numpy as np
from scipy import sparse

from holod_jl.fem.dofs import Dofs
from holod_jl.fem.fine_operator import FineOperator, Form, MatrixFree
from holod_jl.fem.layers import Integral
from holod_jl.support import boxes
from holod_jl.support.periodic import copy_ends
from holod_jl.support.types import Array, Box, Indices


class Mosaic(MatrixFree):
    """The `tiles`, which are boxes of nodes, lie in a row along the first axis.

    The nodes around each are held at zero. Absorbing faces may be `lumped`, which saves time.
    Along a periodic axis, a tile must keep off the faces, or be the only one and take the period.
    """

    def __init__(self, fine: FineOperator, tiles: Sequence[Box], lumped: bool) -> None:
        self.fine = fine
        self.tiles = tiles
        self._lumped = lumped
        self._periodic = tuple(axis for axis in fine.dofs.periodic if tiles[0][axis][0] == 0)
        margins = ~np.isin(range(len(tiles[0])), self._periodic)
        self._origins = np.array(tiles)[:, :, 0] - margins
        widths = (np.max([boxes.extent(tile) for tile in tiles], axis=0) + margins).tolist()
        self._pitch = widths[0] + (0 in self._periodic)
        self._cells = len(tiles) * widths[0], *widths[1:]
        self.stretch = fine.stretch
        self.relaxations = {pole: self._moved(own) for pole, own in fine.relaxations.items()}
        self.in_layers = [moved for own in fine.in_layers for moved in self._in_tiles(own)]

    def place(self, number: int, box: Box | None = None) -> tuple[slice, ...]:
        """Where a tile lies, or where some of its nodes or cells do."""
        first, *others = self._origins[number].tolist()
        origin = first - number * self._pitch, *others
        return boxes.slices(box or self.tiles[number], origin)

    def rows(self, tiles: Indices, rows: Indices) -> Indices:
        """The numbers here of some nodal values of the fine grid, each in one of the tiles."""
        *nodes, components = np.unravel_index(rows, self.fine.dofs.held.shape)
        places = np.transpose(nodes) - self._origins[tiles]
        places[:, 0] += self._pitch * tiles
        return np.ravel_multi_index((*places.T, components), self.dofs.held.shape)

    def on_nodes(self, values: Array) -> Array:
        """From nodal values of the fine grid to [*node, component], with zeros around the tiles."""
        values = values.reshape(*self.fine.dofs.nodes, -1)
        found = np.zeros((*np.add(self._cells, 1), values.shape[-1]), values.dtype)
        for number, tile in enumerate(self.tiles):
            found[self.place(number)] = values[boxes.slices(tile)]
        return copy_ends(found, self._periodic)

    @cached_property
    def dofs(self) -> Dofs:
        return Dofs(held=~self.on_nodes(self.fine.is_free), periodic=self._periodic)

    @cached_property
    def forms(self) -> tuple[Form, Form, Form]:
        mass, damping, stiffness = self.fine.forms
        if self._lumped and damping.on_faces is not None and not self.in_layers:
            sums = sparse.diags_array(damping.on_faces.sum(axis=1), format="csr")
            damping = damping._replace(on_faces=sums)
        return self._moved(mass), self._moved(damping), self._moved(stiffness)

    def _in_tiles(self, integral: Integral) -> Iterator[Integral]:
        for number, tile in enumerate(self.tiles):
            if own := integral.within(boxes.grown(tile, 1, 0)):
                cells = tuple((side.start, side.stop) for side in self.place(number, own.cells))
                yield own._replace(cells=cells)

    def _moved(self, form: Form) -> Form:
        cells, faces = form
        if cells is not None:
            values = np.zeros((len(cells.values), *self._cells))
            for number, tile in enumerate(self.tiles):
                around = boxes.common(boxes.grown(tile, 1, 0), boxes.whole(cells.cells))
                assert around is not None
                values[:, *self.place(number, around)] = cells.values[:, *boxes.slices(around)]
            cells = replace(cells, values=values)
        if faces is not None:
            rows = np.flatnonzero(self.on_nodes(np.diff(faces.indptr) > 0))
            *places, components = np.unravel_index(rows, self.dofs.held.shape)
            tiles, places[0] = np.divmod(places[0], self._pitch)
            nodes = self._origins[tiles].T + places
            fine_rows = np.ravel_multi_index((*nodes, components), self.fine.dofs.held.shape)
            own = faces[fine_rows].tocoo()
            entries = own.data, (rows[own.row], self.rows(tiles[own.row], own.col))
            faces = sparse.coo_array(entries, (self.dofs.held.size,) * 2)
        return Form(on_cells=cells, on_faces=faces)

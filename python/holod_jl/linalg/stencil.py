"""Stencils with varying coefficients on a box of nodes, which `linalg.sweeps` runs.

Fields are rows of one flat array, so a neighbour is an offset, whatever the dimension. A *stage*
computes one row from others.
"""

from collections.abc import Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from holod_jl.linalg.patches import Patch
from holod_jl.linalg.stencil_tables import CHUNK, GROUP, Cpml, Tiling
from holod_jl.support.parallel import thread_count
from holod_jl.support.types import Array, Box, Indices

_LINE = 16  # nodes in a cache line, in single precision
TILE = 8192  # nodes
_NODES_PER_THREAD = 2**16  # below which a thread gains nothing

Span = tuple[int, int]  # of places in a row


@dataclass(frozen=True)
class Layout:
    """Where the values on a box of `nodes` lie in a row. A cell's lie at its lowest corner.

    All other places hold zeros, so a stencil needs no special case at a face.
    """

    nodes: tuple[int, ...]

    @cached_property
    def strides(self) -> Indices:
        """Long lines start at cache lines, where loads are faster, and planes at groups."""
        line = rounded_up(self.nodes[-1], _LINE if self.nodes[-1] > 4 * _LINE else 1)
        plane = rounded_up(line * self.nodes[-2], GROUP) if len(self.nodes) == 3 else 0
        return np.array([plane, line, 1][-len(self.nodes) :])

    @cached_property
    def reach(self) -> int:
        """The distance to the farthest neighbour."""
        return rounded_up(int(self.strides.sum()), GROUP)

    @cached_property
    def tiling(self) -> Tiling:
        plane = int(self.strides[0])
        if len(self.nodes) < 3 or plane <= TILE:
            return Tiling(slab=TILE, lag=self.reach, skew=0)
        return Tiling(slab=plane, lag=plane, skew=self.reach - plane)

    @cached_property
    def size(self) -> int:
        return rounded_up(self.nodes[0] * int(self.strides[0]), GROUP)

    @cached_property
    def length(self) -> int:
        """Of a row. An odd count of groups keeps rows out of each other's way in the cache."""
        return (self.size + 2 * self.reach) | GROUP

    def threads(self) -> int:
        """Among which the work on a row is shared."""
        return max(1, min(thread_count(), self.size // max(_NODES_PER_THREAD, 4 * self.reach)))

    def reached(self, span: Span, turns: int) -> Span:
        """The places that so many turns may change from some others, up to whole lags."""
        lag = self.tiling.lag
        low = (span[0] - turns * self.reach) // lag * lag
        return max(low, 0), min(rounded_up(span[1] + turns * self.reach, lag), self.size)

    def address(self, row: int) -> int:
        """That of a row's first node."""
        return row * self.length + self.reach

    def places(self, nodes: Indices) -> Indices:
        """The offsets from there of nodes that are given by their numbers in C order."""
        return self.strides @ np.unravel_index(nodes, self.nodes)

    def chunks(self, nodes: Box) -> tuple[Indices, Indices, Indices]:
        """Those that cover a box: the place of each, its line there, and its offset in that."""
        *leading, last = (range(*ends) for ends in nodes)
        firsts = np.ravel(sum(map(np.multiply, self.strides, np.ix_(*leading))) + last.start)
        # A tile ends only between groups. Within one, a line's chunks may start anywhere.
        crosses = firsts % GROUP + rounded_up(len(last), CHUNK) > GROUP
        offsets = np.add.outer(-(firsts % CHUNK * crosses), range(0, len(last) + CHUNK, CHUNK))
        lines, used = np.nonzero(offsets < len(last))
        return firsts[lines] + offsets[lines, used], lines, offsets[lines, used]

    def zeros(self, rows: int, kind: Any) -> Array:
        memory = np.zeros(rows * self.length + _LINE, kind)
        start = -memory.ctypes.data % (4 * _LINE) // memory.itemsize
        return memory[start:][: rows * self.length].reshape(rows, -1)

    def on_nodes(self, rows: Array) -> Array:
        """A view of rows, indexed [row, *node]."""
        strides = rows.strides[0], *(rows.itemsize * self.strides)
        return as_strided(rows[:, self.reach :], (len(rows), *self.nodes), strides)

    def on_cells(self, rows: Array) -> Array:
        return self.on_nodes(rows)[:, *[slice(-1)] * len(self.nodes)]


class Term(NamedTuple):
    """coefficient · Σ weights · sources, by addresses.

    A `network` stands for the four or eight such terms of the cells around a node, if those are
    mirror images whose weights sum to zero. It is given by that of the node's own cell.
    """

    coefficient: int
    sources: Indices
    weights: Array
    network: bool = False


class CellSum(NamedTuple):
    """The stiffness of a solid's cells, for the components in the rows from `source` on.

    The sums and differences of a cell's corners along each axis are its Walsh-Hadamard *modes*, in
    which its matrices are sparse. In 3D there are `terms` for each (component, mode), whose sources
    are the numbers of those.

    In 2D one term has the weight of six rows of coefficients: the upper triangle of the matrix for
    the modes u_x, v_y and u_y. Two `ratios` give the rest: the share of v_x in the shear strain,
    and the energy of the twist over that of the two steps.
    """

    source: int
    terms: list[list[Term]]
    ratios: tuple[float, float] = 0.0, 0.0


class Entries(NamedTuple):
    """Of a sparse matrix, sorted by their `places` in a row.

    Loads may be *runs*, which cover a whole row. Each then repeats at `lengths` places.
    """

    places: Indices = np.zeros(0, int)
    columns: Indices = np.zeros(0, int)
    values: Array = np.zeros(0)
    lengths: Indices = np.zeros(0, int)

    @classmethod
    def of_labels(cls, labels: Indices) -> "Entries":
        """With ones in the column `labels[place]`, where that is not negative."""
        starts = np.diff(labels, prepend=-1) != 0
        starts[::GROUP] = True  # a tile may end there
        places = np.flatnonzero(starts)
        columns = labels[places]
        return cls(
            places=places,
            columns=np.maximum(columns, 0),
            values=(columns >= 0).astype(float),
            lengths=np.diff(places, append=len(labels)),
        )

    @classmethod
    def joined(cls, parts: Sequence["Entries"]) -> "Entries":
        places, columns, values = map(np.concatenate, zip(*(own[:3] for own in parts), strict=True))
        order = np.argsort(places, kind="stable")
        return cls(places=places[order], columns=columns[order], values=values[order])


@dataclass(frozen=True)
class Stage:
    """target ← scale · (Σ terms + cells) + Σ kept + couplings · fields + loads · signals.

    Attributes:
        target: a row of the fields.
        cells: the same for all stages of a turn, of which each takes its own component.
        scale: a row of the coefficients, or None for one.
        kept: the factors of some rows of the fields.
        couplings: whose columns are addresses of the fields.
        patches: which add to the target, times the scale. They must not read it.
        aside: a row that they clear before they add to it. If that is the target, the stage has
            nothing but patches.
        cpml: which adds to the target of at most one stage, times the scale.
    """

    target: int
    terms: Sequence[Term] = ()
    cells: CellSum | None = None
    scale: int | None = None
    kept: dict[int, float] = field(default_factory=dict)
    couplings: Entries = field(default_factory=Entries)
    loads: Entries = field(default_factory=Entries)
    patches: Sequence[Patch] = ()
    aside: int = -1
    cpml: Cpml | None = None


def rounded_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple

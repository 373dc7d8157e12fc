"""Stencils with varying coefficients on a box of nodes, applied many times in one pass over memory.

Fields are rows of one flat array, so a neighbour is an offset, whatever the dimension. A *stage*
computes one row from others. It reads only the nearest neighbours, so each stage can
follow the one before it at that distance, through data that are still in the cache.
"""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from itertools import pairwise
from typing import Any, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import as_strided

from holod_jl.linalg.fronts import joined, starts_of
from holod_jl.linalg.patches import Patch, tabulated
from holod_jl.linalg.stencil_tables import (
    GROUP,
    Couplings,
    Program,
    Taps,
    Tiling,
    Window,
)
from holod_jl.support.memory import aligned
from holod_jl.support.parallel import at_once, thread_count
from holod_jl.support.periodic import average_ends
from holod_jl.support.types import ROUNDING, Array, Indices

_LINE = 16  # nodes in a cache line, in single precision
_TILE = 8192  # nodes
_CACHE_BYTES = 2**21  # that the stages of one pass may spread over
_NODES_AT_ONCE = 2**26  # in all stages of one pass, after which Ctrl-C is heard
_NODES_PER_THREAD = 2**16  # below which a thread gains nothing


@dataclass(frozen=True)
class Layout:
    """Where the values on a box of `nodes` lie in a row. A cell's lie at its lowest corner.

    All other places hold zeros, so a stencil needs no special case at a face.
    """

    nodes: tuple[int, ...]

    @cached_property
    def strides(self) -> Indices:
        """Long lines start at cache lines, where loads are faster, and planes at groups."""
        line = _rounded_up(self.nodes[-1], _LINE if self.nodes[-1] > 4 * _LINE else 1)
        plane = _rounded_up(line * self.nodes[-2], GROUP) if len(self.nodes) == 3 else 0
        return np.array([plane, line, 1][-len(self.nodes) :])

    @cached_property
    def reach(self) -> int:
        """The distance to the farthest neighbour."""
        return _rounded_up(int(self.strides.sum()), GROUP)

    @cached_property
    def tiling(self) -> Tiling:
        plane = int(self.strides[0])
        if len(self.nodes) < 3 or plane <= _TILE:
            return Tiling(slab=_TILE, lag=self.reach, skew=0)
        return Tiling(slab=plane, lag=plane, skew=self.reach - plane)

    @cached_property
    def size(self) -> int:
        return _rounded_up(self.nodes[0] * int(self.strides[0]), GROUP)

    @cached_property
    def length(self) -> int:
        """Of a row. An odd count of groups keeps rows out of each other's way in the cache."""
        return (self.size + 2 * self.reach) | GROUP

    def threads(self) -> int:
        """Among which the work on a row is shared."""
        return max(1, min(thread_count(), self.size // max(_NODES_PER_THREAD, 4 * self.reach)))

    def address(self, row: int) -> int:
        """That of a row's first node."""
        return row * self.length + self.reach

    def places(self, nodes: Indices) -> Indices:
        """The offsets from there of nodes that are given by their numbers in C order."""
        return self.strides @ np.unravel_index(nodes, self.nodes)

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


class Sweeps:
    """Some stages, ready to run on the `fields` any number of times.

    As many stages as there are `components` have one turn, and must not read each other's targets.
    After each turn, the copies of its targets are averaged along the `periodic` axes.
    """

    def __init__(
        self,
        layout: Layout,
        stages: Sequence[Stage],
        coefficients: Array,
        fields: Array,
        components: int = 1,
        periodic: Sequence[int] = (),
    ) -> None:
        self._program = _program(layout, stages, components, fields.dtype)
        self._coefficients = coefficients.ravel()
        self._fields = fields.ravel()
        self._once = Taps.none(fields.dtype)
        self._periodic = [axis + 1 for axis in periodic]
        nodal = layout.on_nodes(fields)
        self._targets = [nodal[own.target :][:components] for own in stages[::components]]
        self._threads = threads = layout.threads()
        lag = layout.tiling.lag
        edges = [layout.size // lag * i // threads * lag for i in range(threads)] + [layout.size]
        rows = len(coefficients) + len({stage.target for stage in stages})
        self._depth = 1 if periodic else _depth(layout, rows, fields.itemsize)
        if threads > 1:
            self._depth = min(self._depth, edges[1] // (2 * lag))

        # Each thread takes a slab that shrinks from stage to stage, and then a gap that has opened.
        # The gaps at the two ends are half as wide, and make up one thread's share.
        shrinks = int(threads > 1)
        self._slabs = [self._window(low, high, shrinks, -shrinks) for low, high in pairwise(edges)]
        gaps = [(edge, edge, -1, 1) for edge in edges[1:-1]]
        gaps += [(0, 0, 0, 1), (layout.size, layout.size, -1, 0)] * shrinks
        self._gaps = [self._window(*gap) for gap in gaps if self._depth > 1]

    def _window(self, low: int, high: int, low_moves: int, high_moves: int) -> Window:
        kind = self._fields.dtype
        work = aligned((_TILE + GROUP,), 0.0, kind)
        flows = aligned((self._program.components, _TILE + 2 * self._program.margin), 0.0, kind)
        return Window(
            low=low, high=high, low_moves=low_moves, high_moves=high_moves, work=work, flows=flows
        )

    def run(
        self, taps: Taps | None = None, advance: Callable[[float], Any] = float, passes: int = 1
    ) -> None:
        """The stages in turn, for each step of `taps` or else once.

        `advance` hears of the steps in each pass, of which there are at least about so many.
        """
        from holod_jl.linalg.kernels.stencil import sweep

        taps = taps or self._once

        def take(waiting: Iterator[Window], first: int, last: int) -> None:
            for window in waiting:
                sweep(self._program, taps, self._coefficients, self._fields, window, first, last)

        turns = len(self._targets)
        total = len(taps.signals) * turns
        depth = min(self._depth, -(-total // passes))
        for first in range(0, total, depth):
            last = min(first + depth, total)
            for windows in filter(None, (self._slabs, self._gaps * (last - first > 1))):
                at_once(take, [(iter(windows), first, last)] * self._threads)
            average_ends(self._targets[first % turns], self._periodic)
            advance((last - first) / turns)


def _depth(layout: Layout, rows: int, itemsize: int) -> int:
    """How many turns one pass takes."""
    span = _TILE if layout.tiling.skew else layout.reach
    cached = _CACHE_BYTES // (span * rows * itemsize)
    return max(1, min(cached, _NODES_AT_ONCE // layout.size))


def _program(layout: Layout, stages: Sequence[Stage], components: int, kind: Any) -> Program:
    def couplings(parts: Sequence[Entries]) -> Couplings:
        groups = np.arange(0, layout.size + 1, GROUP)
        rows = [np.unique_counts(part.places) for part in parts]
        before = starts_of([len(own.values) for own in rows])[:-1, None]
        return Couplings(
            starts=before + [own.values.searchsorted(groups) for own in rows],
            places=joined([own.values for own in rows]),
            lengths=joined([part.lengths for part in parts]),
            row_starts=starts_of(joined([own.counts for own in rows])),
            columns=joined([part.columns for part in parts]),
            values=joined([part.values for part in parts], kind),
        )

    lists = [sorted(stage.terms, key=lambda term: not term.network) for stage in stages]
    cell_terms = np.full(len(stages), -1)
    ratios = np.zeros(2, kind)
    for first in range(0, len(stages), components):
        if cells := stages[first].cells:
            ratios[:] = cells.ratios
            cell_terms[first : first + components] = len(lists)
            lists += [[t._replace(sources=GROUP * t.sources) for t in own] for own in cells.terms]
    terms = [term for own in lists for term in own]
    plane, line, _ = [0, 0, *layout.strides.tolist()][-3:]
    kept = [pair for stage in stages for pair in stage.kept.items() if pair[1]]
    return Program(
        tiling=layout.tiling,
        targets=np.array([layout.address(stage.target) for stage in stages]),
        asides=np.array([layout.address(stage.aside) for stage in stages]),
        scales=np.array([-1 if s.scale is None else layout.address(s.scale) for s in stages]),
        term_starts=starts_of(list(map(len, lists))),
        networks=np.array([sum(term.network for term in stage.terms) for stage in stages]),
        coefficients=np.array([term.coefficient for term in terms], np.int64),
        source_starts=starts_of([len(term.sources) for term in terms]),
        sources=joined([term.sources for term in terms]),
        weights=joined([_rounded(term.weights, kind) for term in terms], kind),
        kept_starts=starts_of([sum(map(bool, stage.kept.values())) for stage in stages]),
        kept=np.array([layout.address(row) for row, _ in kept], np.int64),
        kept_weights=np.array([weight for _, weight in kept], kind),
        couplings=couplings([stage.couplings for stage in stages]),
        loads=couplings([stage.loads for stage in stages]),
        components=components,
        strides=(layout.length, plane, line),
        margin=_rounded_up(line + 1, GROUP),
        cell_terms=cell_terms,
        cell_sources=np.array([stage.cells.source if stage.cells else 0 for stage in stages]),
        cell_ratios=tuple(ratios),
        patches=tabulated([stage.patches for stage in stages], kind),
    )


def _rounded(weights: Array, kind: Any) -> Array:
    """Weights that sum to zero still do so in this precision, or a constant would feel a force."""
    size = abs(weights).sum()
    if abs(weights.sum()) > ROUNDING * size:
        return weights
    spacing = float(np.spacing(np.dtype(kind).type(size)))
    rounded = np.round(weights / spacing) * spacing
    rounded[abs(weights).argmax()] -= rounded.sum()
    return rounded


def _rounded_up(count: int, multiple: int) -> int:
    return -(-count // multiple) * multiple

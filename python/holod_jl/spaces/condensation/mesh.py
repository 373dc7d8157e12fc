"""Coarse elements, patches, and the fine nodes on their skeleton.

An element is a tuple of indices and a patch is a box of them. A fine node is known everywhere by
its C-order number in the whole grid. In a solid, each component of a node counts as a node.

Along a periodic axis, a box may reach beyond the mesh, and its indices count modulo the elements.
"""

import itertools
import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache, reduce
from typing import Any, NamedTuple, Self

import numpy as np
from scipy import sparse

from holod_jl.linalg.dissection import Dissection
from holod_jl.problem.boundary import faces_holding
from holod_jl.problem.medium import Medium
from holod_jl.support import boxes
from holod_jl.support.types import Array, Box, Indices, Sparse

Element = tuple[int, ...]
Widths = tuple[tuple[int, ...], ...]  # the cell counts of a box's elements, axis by axis
Walls = tuple[tuple[bool, bool], ...]  # which faces of a patch hold its functions to zero


class Skeleton(NamedTuple):
    """The nodes on the faces of a box's elements, as sorted C-order numbers among all its nodes.

    Arrays of skeleton values have one more row, which stays zero. `gather[element]` are the rows
    of an element's boundary nodes, padded with that row, and `scatter` is its transpose.
    """

    offsets: Indices
    gather: Indices
    scatter: Sparse


def scatter_matrix(gather: Indices, zero: int) -> Sparse:
    """The transpose of taking the rows `gather`, except that the last row, `zero`, gets nothing."""
    used = np.flatnonzero(gather.ravel() < zero)
    entries = np.ones(len(used)), (gather.ravel()[used], used)
    return sparse.csr_array(entries, shape=(zero + 1, gather.size))


@dataclass(frozen=True)
class CoarseMesh:
    """`edges[axis]` are the fine node indices between elements; `clamped[component][axis][side]`
    is whether that face of the domain holds a component."""

    edges: tuple[tuple[int, ...], ...]
    clamped: tuple[Walls, ...]
    periodic: tuple[int, ...] = ()

    @classmethod
    def of(cls, medium: Medium, counts: Sequence[int]) -> Self:
        """With this many elements per axis, whose widths differ by at most one cell."""
        axes = range(len(counts))
        holding = (faces_holding(medium.boundary, i) for i in range(medium.physics.components))
        clamped = tuple(tuple(((a, 0) in own, (a, 1) in own) for a in axes) for own in holding)
        edges = tuple(map(boxes.even_edges, medium.grid.cells, counts))
        return cls(edges=edges, clamped=clamped, periodic=medium.periodic)

    @property
    def components(self) -> int:
        return len(self.clamped)

    @cached_property
    def counts(self) -> tuple[int, ...]:
        return tuple(len(edges) - 1 for edges in self.edges)

    @cached_property
    def nodes(self) -> tuple[int, ...]:
        return tuple(edges[-1] + 1 for edges in self.edges)

    @cached_property
    def strides(self) -> tuple[int, ...]:
        return tuple(math.prod(self.nodes[axis + 1 :]) for axis in range(len(self.edges)))

    @cached_property
    def order(self) -> tuple[int, ...]:
        """The axes, longest first: sweeping along it keeps cross-sections small."""
        return tuple(sorted(range(len(self.edges)), key=lambda axis: -self.nodes[axis]))

    @cached_property
    def largest(self) -> tuple[int, ...]:
        """The cells of the largest element."""
        return tuple(max(widths) for widths in self.widths(self.everything))

    @cached_property
    def boundary_size(self) -> int:
        """The boundary nodes of the largest element; smaller ones are padded to this."""
        return len(on_boundary(self.largest, self.components))

    @property
    def everything(self) -> Box:
        return boxes.whole(self.counts)

    def ranges(self, box: Box) -> list[list[int]]:
        """The indices of a box's elements along each axis."""
        return [[i % n for i in range(*ends)] for ends, n in zip(box, self.counts, strict=True)]

    def members(self, box: Box) -> list[Element]:
        """The box's elements, in C order."""
        return list(itertools.product(*self.ranges(box)))

    def elements(self, box: Box) -> list[Element]:
        """Likewise with the longest axis slowest."""
        position = [self.order.index(axis) for axis in range(len(box))]
        ranges = self.ranges(box)
        permuted = itertools.product(*(ranges[axis] for axis in self.order))
        return [tuple(index[k] for k in position) for index in permuted]

    def place(self, element: Element, box: Box) -> tuple[int, ...]:
        """An element's index in an array that covers a box."""
        return tuple(
            (i - low) % n for i, (low, _), n in zip(element, box, self.counts, strict=True)
        )

    def index(self, box: Box, within: Box | None = None) -> tuple[Any, ...]:
        """That of a box. It gives a view unless some axis is periodic."""
        start = boxes.corner(within or self.everything)
        if not self.periodic:
            return boxes.slices(box, start)
        axes = zip(box, start, self.counts, strict=True)
        return np.ix_(*((np.arange(*ends) - first) % n for ends, first, n in axes))

    def grow(self, box: Box, layers: int) -> Box:
        """A box that would close a period becomes the whole of it."""
        grown = []
        for axis, (low, high) in enumerate(boxes.grown(box, layers, layers)):
            count = self.counts[axis]
            if axis not in self.periodic:
                grown.append((max(low, 0), min(high, count)))
            else:
                grown.append((low, high) if high - low < count else (0, count))
        return tuple(grown)

    def hull(self, box: Box) -> Box:
        """The least box within the mesh that has all its elements."""
        return tuple((min(own), max(own) + 1) for own in self.ranges(box))

    def closed(self, box: Box) -> tuple[int, ...]:
        """The periodic axes along which a box is the whole period."""
        return tuple(axis for axis in self.periodic if box[axis] == (0, self.counts[axis]))

    def patch(self, element: Element, layers: int) -> Box:
        return self.grow(boxes.single(element), layers)

    def cells(self, box: Box) -> Box:
        return tuple((e[low], e[high]) for e, (low, high) in zip(self.edges, box, strict=True))

    def shape(self, element: Element) -> tuple[int, ...]:
        return tuple(e[i + 1] - e[i] for e, i in zip(self.edges, element, strict=True))

    def widths(self, box: Box) -> Widths:
        axes = zip(self.edges, self.ranges(box), strict=True)
        return tuple(tuple(e[i + 1] - e[i] for i in indices) for e, indices in axes)

    def walls(self, box: Box) -> tuple[Walls, ...]:
        """For each component."""
        inner = [(low > 0, high < n) for (low, high), n in zip(box, self.counts, strict=True)]
        for axis in set(self.periodic) - set(self.closed(box)):
            inner[axis] = True, True
        return tuple(
            tuple((a or c, b or d) for (a, b), (c, d) in zip(inner, own, strict=True))
            for own in self.clamped
        )

    def element_nodes(self, element: Element) -> Indices:
        """All nodes of an element, in C order."""
        first = sum(e[i] * s for e, i, s in zip(self.edges, element, self.strides, strict=True))
        return with_components(
            first + node_offsets(self.shape(element), self.strides), self.components
        )

    def containing(self, nodes: Indices) -> Indices:
        """The last element that holds each node, a row each."""
        axes = zip(self.edges, np.unravel_index(nodes // self.components, self.nodes), strict=True)
        return np.column_stack([np.searchsorted(edges[1:-1], i, "right") for edges, i in axes])

    def around(self, nodes: Indices, layers: Array | float) -> Box:
        """The box of the elements that come within this many widths of some nodes, axis by axis."""
        axes = zip(self.edges, np.unravel_index(nodes // self.components, self.nodes), strict=True)
        a, b = np.transpose([np.interp([i.min(), i.max()], e, range(len(e))) for e, i in axes])
        ends = (np.floor(x).astype(int).tolist() for x in (layers - a, b + layers))
        return self.grow(tuple((-low, high) for low, high in zip(*ends, strict=True)), 1)


def with_components(nodes: Indices, count: int) -> Indices:
    """The numbers of all components at these nodes."""
    return nodes if count == 1 else np.add.outer(count * nodes, np.arange(count)).ravel()


@lru_cache(256)
def node_offsets(shape: tuple[int, ...], strides: tuple[int, ...]) -> Indices:
    ranges = (stride * np.arange(n + 1) for n, stride in zip(shape, strides, strict=True))
    return np.ravel(reduce(np.add.outer, ranges))


@lru_cache(256)
def on_boundary(shape: tuple[int, ...], components: int = 1) -> Indices:
    """Which of an element's nodes, in C order, are on its boundary.

    An axis that is one cell thick has no neighbours, so its two faces count as inside.
    """
    outer = np.ones([n + 1 for n in shape], bool)
    outer[*(slice(1, -1) if n > 1 else slice(None) for n in shape)] = False
    return with_components(np.flatnonzero(outer), components)


def skeleton_of(
    widths: Widths, padded: int, components: int = 1, closed: tuple[int, ...] = ()
) -> Skeleton:
    """Along the `closed` axes, the last nodes are the first."""
    counts = tuple(map(len, widths))
    sides = [sum(cells) + 1 for cells in widths]
    strides = tuple(math.prod(sides[axis + 1 :]) for axis in range(len(sides)))
    starts = [np.cumsum([0, *w]) * stride for w, stride in zip(widths, strides, strict=True)]
    padding = np.iinfo(np.int64).max
    nodes = np.full((*counts, padded), padding)
    for index in np.ndindex(counts):
        shape = tuple(w[i] for w, i in zip(widths, index, strict=True))
        own = node_offsets(shape, strides)[on_boundary(shape)]
        own = own + sum(s[i] for s, i in zip(starts, index, strict=True))
        for axis in closed:
            last = sides[axis] - 1
            own -= last * strides[axis] * (own // strides[axis] % sides[axis] == last)
        nodes[index][: components * len(own)] = with_components(own, components)
    offsets, gather = np.unique(nodes, return_inverse=True)
    offsets = offsets[offsets != padding]
    return Skeleton(offsets, gather.reshape(nodes.shape), scatter_matrix(gather, len(offsets)))


@lru_cache(1024)
def skeleton_plan(
    widths: Widths,
    walls: tuple[Walls, ...],
    q: int,
    padded: int,
    free_moments: bool = False,
    closed: tuple[int, ...] = (),
) -> tuple[Dissection, Indices, Sparse]:
    """For q moments: the dissection, each dof's unknown (or one more), and its transpose."""
    skeleton = skeleton_of(widths, padded, len(walls), closed)
    shape = *(sum(cells) + 1 for cells in widths), len(walls)
    *positions, components = np.unravel_index(skeleton.offsets, shape)
    free = np.ones(len(skeleton.offsets), bool)
    for axis, position in enumerate(positions):
        low, high = np.array(walls)[components, axis].T
        free &= ~((position == 0) & low | (position == shape[axis] - 1) & high)
    size = int(free.sum())
    numbers = np.append(np.where(free, np.cumsum(free) - 1, -1), -1)
    unknowns = np.insert(numbers[skeleton.gather], [0] * q, -1, axis=-1)
    if free_moments:
        moments = unknowns[..., :q]
        moments[:] = size + np.arange(moments.size).reshape(moments.shape)
        size += moments.size
    gather = unknowns % (size + 1)
    return Dissection(unknowns, size), gather, scatter_matrix(gather, size)

"""The fine nodes, cut into boxes that do not overlap."""

import itertools
import math
from bisect import bisect_left, bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import NamedTuple, Self

import numpy as np

from holod_jl.problem.medium import Medium
from holod_jl.support import boxes
from holod_jl.support.types import Box, Indices

_PLAIN_SHARE = 0.5  # of an inner block's width: the part of a layer's block that is not stretched


class Overlap(NamedTuple):
    """The nodes that a `block` shares with a box, as an index into each of the two."""

    block: int
    in_block: tuple[slice, ...]
    in_box: tuple[slice, ...]


def distinct_nodes(medium: Medium) -> tuple[int, ...]:
    return tuple(n - (axis in medium.periodic) for axis, n in enumerate(medium.grid.nodes))


@dataclass(frozen=True)
class Blocks:
    """`edges` are the first nodes along each axis, and then their count. Numbers are in C order.

    Along a `periodic` axis, the last layer of the grid is a copy, and lies in no block.
    """

    edges: tuple[tuple[int, ...], ...]
    periodic: tuple[int, ...] = ()

    @classmethod
    def even(cls, medium: Medium, counts: tuple[int, ...]) -> Self:
        """A matched layer's blocks begin before its stretch, so no steep wave is cut in two."""
        layers = medium.stretch.stretched if medium.stretch else [(0, 0)] * len(counts)
        edges = tuple(map(_edges, distinct_nodes(medium), counts, layers))
        return cls(edges=edges, periodic=medium.periodic)

    @cached_property
    def periods(self) -> tuple[int, ...]:
        return tuple(n * (axis in self.periodic) for axis, n in enumerate(self.nodes))

    @cached_property
    def with_copies(self) -> tuple[int, ...]:
        """The grid's nodes."""
        return tuple(n + (axis in self.periodic) for axis, n in enumerate(self.nodes))

    @cached_property
    def counts(self) -> tuple[int, ...]:
        return tuple(len(own) - 1 for own in self.edges)

    @cached_property
    def nodes(self) -> tuple[int, ...]:
        return tuple(own[-1] for own in self.edges)

    @cached_property
    def boxes(self) -> list[Box]:
        return list(itertools.product(*map(itertools.pairwise, self.edges)))

    def __len__(self) -> int:
        return math.prod(self.counts)

    def nodes_of(self, blocks: Box) -> Box:
        """Those of a box of blocks."""
        pairs = zip(self.edges, blocks, strict=True)
        return tuple((own[low], own[high]) for own, (low, high) in pairs)

    def touching(self, nodes: Box) -> Box:
        """The box of the blocks that hold some of these nodes."""
        return tuple(_touching(own, *ends) for own, ends in zip(self.edges, nodes, strict=True))

    @cached_property
    def _strides(self) -> tuple[int, ...]:
        return tuple(math.prod(self.counts[axis + 1 :]) for axis in range(len(self.counts)))

    def overlaps(self, nodes: Box, first: int = 0) -> Iterator[Overlap]:
        """Of a box of nodes with the blocks from the `first` on.

        It may reach beyond the grid, and so meet a block twice.
        """
        by_axis = map(_overlaps_along, self.edges, nodes, self.periods, self._strides)
        for parts in itertools.product(*by_axis):
            offsets, in_block, in_box = zip(*parts, strict=True)
            if (block := sum(offsets)) >= first:
                yield Overlap(block=block, in_block=in_block, in_box=in_box)

    def locate(self, nodes: Indices) -> tuple[Indices, Indices]:
        """The block of each node, and the node's number within it."""
        blocks = np.zeros_like(nodes)
        places = np.zeros_like(nodes)
        for own, index in zip(self.edges, np.unravel_index(nodes, self.with_copies), strict=True):
            index %= own[-1]
            along = np.searchsorted(own, index, "right") - 1
            blocks = blocks * (len(own) - 1) + along
            places = places * np.diff(own)[along] + index - np.take(own, along)
        return blocks, places


def counts_with_layers(medium: Medium, counts: list[int]) -> list[int]:
    """From those of even blocks. The layers' are wider, and the others stay as wide."""
    if medium.stretch is None:
        return counts
    found = []
    for count, nodes, layers in zip(
        counts, distinct_nodes(medium), medium.stretch.stretched, strict=True
    ):
        lined = sum(map(bool, layers))
        inner = round(count * (1 - sum(layers) / nodes) - _PLAIN_SHARE * lined)
        found.append(max(inner, 1) + lined)
    return found


def _edges(nodes: int, count: int, layers: tuple[int, int]) -> tuple[int, ...]:
    """For so many stretched cells at the two ends, which lie within one block at each.

    Leapfrog lumps the cells between blocks, which a stretch along their normal would not bear.
    """
    lined = sum(map(bool, layers))
    within = count - lined
    width = (nodes - sum(layers)) / max(within + _PLAIN_SHARE * lined, 1)
    low, high = (own and own + max(round(_PLAIN_SHARE * width), 1) for own in layers)
    if 0 < 2 * within <= nodes - low - high:
        inner = (low + edge for edge in boxes.even_edges(nodes - low - high, within))
        return tuple(sorted({0, *inner, nodes}))
    edges = boxes.even_edges(nodes, count)
    if not all(layers[0] < edge < nodes - layers[1] for edge in edges[1:-1]):
        raise ValueError(
            f"{count} blocks along an axis of {nodes} nodes would cut a matched layer; "
            "give a smaller coarse, or use FineSpace"
        )
    return edges


def _touching(edges: tuple[int, ...], low: int, high: int) -> tuple[int, int]:
    return max(bisect_right(edges, low) - 1, 0), min(bisect_left(edges, high), len(edges) - 1)


@lru_cache(2**12)
def _overlaps_along(
    edges: tuple[int, ...], nodes: tuple[int, int], period: int, stride: int
) -> tuple[tuple[int, slice, slice], ...]:
    """The parts of each `Overlap` that belong to one axis."""
    found = []
    for low, high in sorted({(nodes[0] + s, nodes[1] + s) for s in (-period, 0, period)}):
        for i in range(*_touching(edges, low, high)):
            a = max(edges[i], low)
            b = min(edges[i + 1], high)
            found.append((stride * i, slice(a - edges[i], b - edges[i]), slice(a - low, b - low)))
    return tuple(found)

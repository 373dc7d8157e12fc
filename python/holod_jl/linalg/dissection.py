"""Nested dissection of a box of elements: the order in which their unknowns are eliminated.

The box is halved again and again. Neighbouring boxes then merge in pairs, and each merge eliminates
the unknowns that no other box has. Its dense matrix is a *front*.
"""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from holod_jl.support.types import Indices


class Fronts(NamedTuple):
    """The index arrays of a dissection. Children come before their parents; the root is last."""

    ranks: Indices  # when each unknown is eliminated
    owners: Indices  # and by which front
    parents: Indices
    eliminated: Indices  # how many of its first rows each front eliminates
    starts: Indices  # of each front in `rows` and `above`
    rows: Indices  # the front's unknowns, by rank
    above: Indices  # and their rows in its parent
    part_starts: Indices  # of each front in `parts`
    parts: Indices  # what it is the sum of: elements, and children as ~child
    used: Indices  # how many slots of each element have an unknown
    slots: Indices  # those slots, by rank
    places: Indices  # and their rows in the element's front
    panels: Indices  # where each front's columns of the factor start
    updates: Indices  # where its Schur complement waits for the parent
    counting: Indices  # 0, 1, 2, … up to the largest front


class Dissection:
    """The plan for eliminating any matrix that is a sum of element matrices with these unknowns.

    Args:
        unknowns: indexed [*element, slot], for a box of elements in any dimension. Slot i is row
            and column i of the element's matrix, and −1 leaves it out.
        size: the number of unknowns.
        widths: the elements' lengths along each axis, so that long sides are halved first.
        leaf: up to about this many elements merge at once.
        kept: the last this many unknowns are never eliminated.
        delayed: the root also eliminates what this many levels below it would.
    """

    def __init__(
        self,
        unknowns: Indices,
        size: int,
        *,
        widths: Sequence[float] | None = None,
        leaf: int = 1,
        kept: int = 0,
        delayed: int = 0,
    ) -> None:
        from holod_jl.linalg.kernels.fronts import list_rows, stack_updates

        if unknowns.ndim < 2 or unknowns.max(initial=-1) >= size:
            raise ValueError(f"unknowns must be indexed [*element, slot] and lie below {size}")
        self.size, self.shape = size, unknowns.shape
        paths, depth = _paths(unknowns.shape[:-1], widths, leaf)
        flat = unknowns.reshape(len(paths), -1)
        holders = np.flatnonzero(flat >= 0)
        entries = np.ones(len(holders), bool), (flat.ravel()[holders], holders)
        incidence = sparse.csr_array(entries, shape=(size, flat.size))
        holders, holder_starts = (x.astype(np.int64) for x in (incidence.indices, incidence.indptr))

        # An unknown belongs to the smallest box around its elements, where their paths part.
        held, low, heights = np.diff(holder_starts) > 0, np.zeros(size, int), np.full(size, depth)
        own = paths[holders // flat.shape[1]]
        low[held], high = (
            f.reduceat(own, holder_starts[:-1][held]) for f in (np.minimum, np.maximum)
        )
        heights[held] = np.frexp(low[held] ^ high)[1]
        heights[(heights >= depth - delayed) | (np.arange(size) >= size - kept)] = depth
        # Boxes that eliminate nothing need no front.
        boxes = np.unique(np.append(_postorder(low, heights), 2 ** (depth + 1) - 2))
        owners = np.searchsorted(boxes, _postorder(low, heights))
        box_paths, box_heights = np.zeros(len(boxes), int), np.full(len(boxes), depth)
        box_paths[owners], box_heights[owners] = low, heights
        parents = _enclosing(boxes, box_paths, box_heights + 1, depth)
        leaves = _enclosing(boxes, paths, np.zeros(len(paths), int), depth)

        order = np.argsort(owners, kind="stable")
        ranks = np.empty(size, np.int32)
        ranks[order] = np.arange(size)
        wholes = np.concatenate([leaves, parents[:-1]])
        parts = np.concatenate([np.arange(len(leaves)), ~np.arange(len(boxes) - 1)])
        none, zeros = np.zeros(0, np.int32), np.zeros(len(boxes) + 1, np.int64)
        fronts = Fronts(
            ranks, owners, parents, np.bincount(owners[: size - kept], minlength=len(boxes)),
            zeros, none, none, _starts(np.bincount(wholes, minlength=len(boxes))),
            parts[np.argsort(wholes, kind="stable")], np.count_nonzero(flat >= 0, axis=1),
            np.zeros(flat.shape, np.int32), np.zeros(flat.shape, np.int32),
            zeros, zeros[1:].copy(), none,
        )  # fmt: skip
        sizes = list_rows(fronts, order, holders, holder_starts, leaves, False)
        self.fronts = fronts._replace(
            starts=_starts(sizes),
            rows=np.empty(sizes.sum(), np.int32),
            above=np.zeros(sizes.sum(), np.int32),
            panels=_starts(sizes * fronts.eliminated),
            counting=np.arange(sizes.max(), dtype=np.int32),
        )
        list_rows(self.fronts, order, holders, holder_starts, leaves, True)
        self.stack_size = stack_updates(parents, (sizes - fronts.eliminated) ** 2, fronts.updates)

    @property
    def entries(self) -> int:
        """How many numbers a factor holds."""
        return int(self.fronts.panels[-1])


def _paths(counts: Sequence[int], widths: Sequence[float] | None, leaf: int) -> tuple[Indices, int]:
    """For each element, a bit per halving that says on which side it falls; and their number."""
    paths, depth, extents = np.zeros(counts, int), 0, list(counts)
    spans = [np.array([np.zeros(n, int), np.full(n, n)]) for n in counts]
    while math.prod(extents) > leaf:
        axis = int(np.argmax(np.multiply(extents, widths or 1) * np.greater(extents, 1)))
        middles = spans[axis].sum(axis=0) // 2
        upper = np.arange(counts[axis]) >= middles
        spans[axis] = np.where([upper, ~upper], middles, spans[axis])
        paths = 2 * paths + upper.reshape(-1, *[1] * (len(counts) - axis - 1))
        depth, extents[axis] = depth + 1, math.ceil(extents[axis] / 2)
    return paths.ravel(), depth


def _postorder(paths: Indices, heights: Indices | int) -> Indices:
    """The number, children first, of the box that lies this many merges above an element."""
    last = paths | ((1 << heights) - 1)
    return 2 * last - np.bitwise_count(last) + heights


def _enclosing(boxes: Indices, paths: Indices, lowest: Indices, depth: int) -> Indices:
    """For each path, the smallest of `boxes` on it from the height `lowest` on."""
    found, pending = np.full(len(paths), len(boxes) - 1), np.arange(len(paths))
    for height in range(depth):
        numbers = _postorder(paths[pending], height)
        places = np.searchsorted(boxes, numbers)
        there = (boxes[places] == numbers) & (lowest[pending] <= height)
        found[pending[there]], pending = places[there], pending[~there]
    return found


def _starts(counts: Indices) -> Indices:
    return np.concatenate([[0], np.cumsum(counts)])


def cell_nodes(nodes: Indices) -> Indices:
    """From a number per node of a box of cells to those of each cell's corners, in C order."""
    corners = np.lib.stride_tricks.sliding_window_view(nodes, (2,) * nodes.ndim)
    return corners.reshape(*corners.shape[: nodes.ndim], -1)

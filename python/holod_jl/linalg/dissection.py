"""Nested dissection of a box of elements: the order in which their unknowns are eliminated.

The box is halved again and again. Neighbouring boxes then merge in pairs, and each merge eliminates
the unknowns that no other box has. Its dense matrix is a *front*.

An element's *path* has a bit for each halving, which says on which side it falls. A box is then a
path without its last bits, and its *height* is how many those are.
"""

import math

import numpy as np
from scipy import sparse

from holod_jl.linalg.fronts import Fronts, stack_offsets, starts_of
from holod_jl.support.types import Indices

LEAF_CELLS = 16  # the fastest `leaf` where the elements are fine cells


class Dissection:
    """The plan for eliminating any matrix that is a sum of element matrices with these unknowns.

    Args:
        unknowns: indexed [*element, slot], for a box of elements in any dimension. Slot i is row
            and column i of the element's matrix, and −1 leaves it out.
        size: the number of unknowns.
        leaf: up to about this many elements merge at once.
        kept: the last this many unknowns are never eliminated.
        delayed: the root also eliminates what this many levels below it would.
    """

    def __init__(
        self, unknowns: Indices, size: int, leaf: int = 1, kept: int = 0, delayed: int = 0
    ) -> None:
        if unknowns.ndim < 2 or unknowns.max(initial=-1) >= size:
            raise ValueError(f"unknowns must be indexed [*element, slot] and lie below {size}")
        paths, depth = _paths(unknowns.shape[:-1], leaf)
        flat = unknowns.reshape(len(paths), -1)
        holders, starts = _holders(flat, size)
        elements = holders // flat.shape[1]
        own_paths, heights = _smallest_boxes(paths[elements], starts, depth)
        heights[heights >= depth - delayed] = depth
        heights[size - kept :] = depth

        # Boxes that eliminate nothing need no front, except for the root, which comes last.
        own_paths = np.append(own_paths, 0)
        heights = np.append(heights, depth)
        numbers = _postorder(own_paths, heights)
        boxes, examples, owners = np.unique(numbers, return_index=True, return_inverse=True)
        owners = owners[:-1]
        parents = _enclosing(boxes, own_paths[examples], heights[examples] + 1, depth)
        leaves = _enclosing(boxes, paths, np.zeros_like(paths), depth)

        order = np.argsort(owners, kind="stable")
        parts = np.append(np.arange(len(leaves)), ~np.arange(len(boxes) - 1))
        front_of_part = np.append(leaves, parents[:-1])
        eliminated = np.bincount(owners[: size - kept], minlength=len(boxes))
        unlisted = Fronts(
            order=order,
            ranks=order.argsort().astype(np.int32),
            owners=owners,
            parents=parents,
            heights=heights[examples],
            eliminated=eliminated,
            part_starts=starts_of(np.bincount(front_of_part, minlength=len(boxes))),
            parts=parts[front_of_part.argsort(stable=True)],
            used=(flat >= 0).sum(axis=1),
            slots=np.zeros(flat.shape, np.int32),
            places=np.zeros(flat.shape, np.int32),
            starts=np.zeros(len(boxes) + 1, np.int64),
            rows=np.zeros(0, np.int32),
            above=np.zeros(0, np.int32),
            panels=np.zeros(0, np.int64),
            updates=np.zeros(0, np.int64),
        )

        # The first pass counts each front's rows, and the second lists them.
        sizes = _list_rows(unlisted, holders, starts, leaves)
        updates, self.stack_size = stack_offsets(unlisted, (sizes - eliminated) ** 2)
        self.fronts = unlisted._replace(
            starts=starts_of(sizes),
            rows=np.zeros(sizes.sum(), np.int32),
            above=np.zeros(sizes.sum(), np.int32),
            panels=starts_of(sizes * eliminated),
            updates=updates,
        )
        _list_rows(self.fronts, holders, starts, leaves)
        self.size = size
        self.entries = int(self.fronts.panels[-1])
        self.widest = int(sizes.max())


def _list_rows(fronts: Fronts, holders: Indices, starts: Indices, leaves: Indices) -> Indices:
    """Gives the size of each front."""
    from holod_jl.linalg.kernels.fronts import list_rows

    sizes = np.zeros(len(fronts.parents), np.int64)
    counts = sizes, np.full_like(sizes, -1), np.zeros(len(leaves), np.int64)
    list_rows(fronts, holders, starts, leaves, counts)
    return sizes


def _holders(flat: Indices, size: int) -> tuple[Indices, Indices]:
    """The flat slots that have each unknown, and where each unknown's start."""
    used = np.flatnonzero(flat >= 0)
    entries = np.ones(len(used), bool), (flat.ravel()[used], used)
    incidence = sparse.csr_array(entries, shape=(size, flat.size))
    holders = incidence.indices.astype(np.int64)
    pairs = flat.ravel()[holders] * np.int64(len(flat)) + holders // flat.shape[1]
    if (np.diff(pairs) == 0).any():
        raise ValueError("an element lists an unknown twice; add those rows and columns up first")
    return holders, incidence.indptr.astype(np.int64)


def _smallest_boxes(paths: Indices, starts: Indices, depth: int) -> tuple[Indices, Indices]:
    """A path and the height of the box around each list of `paths`: there they part."""
    listed = np.diff(starts) > 0
    lowest = np.zeros(len(listed), int)
    lowest[listed] = np.minimum.reduceat(paths, starts[:-1][listed])
    differing = lowest[listed] ^ np.maximum.reduceat(paths, starts[:-1][listed])
    heights = np.full(len(listed), depth)
    heights[listed] = np.frexp(differing)[1]  # the length in bits
    return lowest, heights


def _paths(counts: tuple[int, ...], leaf: int) -> tuple[Indices, int]:
    """Each element's, and the number of halvings."""
    paths = np.zeros(counts, int)
    depth = 0
    extents = list(counts)
    # Along each axis, the two ends of the box that each layer of elements is in.
    spans = [np.array([np.zeros(n, int), np.full(n, n)]) for n in counts]
    while math.prod(extents) > leaf:
        axis = int(np.argmax(extents))
        middles = spans[axis].sum(axis=0) // 2
        upper = np.arange(counts[axis]) >= middles
        spans[axis] = np.where([upper, ~upper], middles, spans[axis])
        paths = 2 * paths + upper.reshape(-1, *[1] * (len(counts) - axis - 1))
        extents[axis] = math.ceil(extents[axis] / 2)
        depth += 1
    return paths.ravel(), depth


def _postorder(paths: Indices, heights: Indices | int) -> Indices:
    """The number, children first, of the box that lies this many merges above an element."""
    last = paths | ((1 << heights) - 1)
    return 2 * last - np.bitwise_count(last) + heights


def _enclosing(boxes: Indices, paths: Indices, lowest: Indices, depth: int) -> Indices:
    """For each path, the smallest of `boxes` on it from the height `lowest` on."""
    found = np.full(len(paths), len(boxes) - 1)
    pending = np.arange(len(paths))
    for height in range(depth):
        numbers = _postorder(paths[pending], height)
        places = np.searchsorted(boxes, numbers)
        there = (boxes[places] == numbers) & (lowest[pending] <= height)
        found[pending[there]] = places[there]
        pending = pending[~there]
    return found


def cell_nodes(nodes: Indices) -> Indices:
    """From a number per node of a box of cells to those of each cell's corners, in C order."""
    corners = np.lib.stride_tricks.sliding_window_view(nodes, (2,) * nodes.ndim)
    return corners.reshape(*corners.shape[: nodes.ndim], -1)


def cell_slots(numbers: Indices) -> Indices:
    """Likewise from [*node, component] to [*cell, (corner, component)]."""
    by_component = [cell_nodes(own) for own in np.moveaxis(numbers, -1, 0)]
    return np.stack(by_component, axis=-1).reshape(*by_component[0].shape[:-1], -1)

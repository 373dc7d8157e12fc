"""The index arrays of a nested dissection, which `dissection` makes and the kernels read."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from holod_jl.support.types import Indices


class Fronts(NamedTuple):
    """The index arrays of a dissection. Children come before their parents; the root is last."""

    order: Indices  # of the unknowns' elimination
    ranks: Indices  # each unknown's place in it
    owners: Indices  # and the front that eliminates it
    parents: Indices
    heights: Indices  # how many merges lie below each front
    eliminated: Indices  # how many of its first rows it eliminates
    part_starts: Indices  # of each front in `parts`
    parts: Indices  # what it is the sum of: elements, and children as ~child
    used: Indices  # how many slots of each element have an unknown
    slots: Indices  # those slots, by rank
    places: Indices  # and their rows in the element's front
    starts: Indices  # of each front in `rows` and `above`
    rows: Indices  # the front's unknowns, by rank
    above: Indices  # and their rows in its parent
    panels: Indices  # where each front's columns of the factor start
    updates: Indices  # where its Schur complement waits for the parent


def stack_offsets(fronts: Fronts, areas: Indices) -> tuple[Indices, int]:
    """Where updates of these sizes wait for their parents, and the room in all.

    Each height has its own room, which the children of one parent share side by side.
    """
    is_root = fronts.parents == np.arange(len(areas))
    heights = fronts.heights[fronts.parents] + is_root
    order = np.lexsort((fronts.parents, heights))
    before = np.cumsum(areas[order]) - areas[order]
    family = (2 * fronts.parents + is_root)[order]
    is_first_child = np.diff(family, prepend=-1) != 0
    offsets = np.empty(len(areas), np.int64)
    offsets[order] = before - np.maximum.accumulate(before * is_first_child)
    rooms = np.zeros(heights.max() + 1, np.int64)
    np.maximum.at(rooms, heights, offsets + areas)
    return offsets + starts_of(rooms)[heights], int(rooms.sum())


def starts_of(counts: Indices | list[int]) -> Indices:
    """Where lists of these lengths start, one after the other, and where the last ends."""
    return np.concatenate([[0], np.cumsum(counts, dtype=int)])


def joined(parts: Sequence[Any], kind: Any = np.int64) -> Any:
    """Some lists, or none, one after the other."""
    return np.concatenate([np.zeros(0, kind), *parts], dtype=kind, casting="unsafe")

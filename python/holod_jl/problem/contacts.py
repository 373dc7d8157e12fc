"""Conducting cells that touch only at a corner or, in 3D, along an edge.

Q1 functions are continuous there, so such cells conduct into each other as if they shared half a
face. A slanted wall one cell thick therefore leaks.
"""

import itertools
import math
from collections.abc import Iterator, Sequence
from functools import reduce

import numpy as np
from scipy import sparse

from holod_jl.support.accuracy import warn
from holod_jl.support.types import Array, Indices

_CONTRAST = 50  # between both touching cells and every cell beside them
_MATTERS = 0.05  # of the domain's conductance, as `_reach` and the count of contacts estimate it


def corner_contacts(a: Array, periodic: Sequence[int] = ()) -> Iterator[tuple[Indices, Indices]]:
    """For each direction, the numbers of the two touching cells, and of those between them.

    Both have a row per cell and a column per contact. `a` is the conductivity per cell.
    """
    if a.max() < _CONTRAST * a.min():
        return
    shape = a.shape
    a = np.pad(a, [(0, int(axis in periodic)) for axis in range(a.ndim)], "wrap")
    a = np.divide(a, a.max(), dtype=float).astype(np.float32)  # which halves the time
    for direction in itertools.product((0, 1, -1), repeat=a.ndim):
        if np.count_nonzero(direction) < 2 or direction < (0,) * a.ndim:
            continue
        ends = {0: [slice(0, n) for n in shape], 1: [slice(0, -1)], -1: [slice(1, None)]}
        sides = (
            ends[step] + ends[-step] if step else [ends[0][axis]]
            for axis, step in enumerate(direction)
        )
        first, *between, last = itertools.product(*sides)
        highest = reduce(np.maximum, (a[cell] for cell in between))
        sharp = np.minimum(a[first], a[last]) >= _CONTRAST * highest
        if len(found := np.flatnonzero(sharp)):
            places = np.unravel_index(found, sharp.shape)
            starts = ([[own.start] for own in cell] for cell in (first, last, *between))
            numbers = [np.ravel_multi_index(np.add(places, own), shape, "wrap") for own in starts]
            yield np.array(numbers[:2]), np.array(numbers[2:])


def sealing_cells(a: Array, periodic: Sequence[int] = ()) -> Indices:
    """For each cell, the cell whose material it takes so that no contact is left.

    Of two touching cells the poorer conductor takes that of the best cell between them. Values only
    fall, so this ends.
    """
    source = np.arange(a.size)
    flat = a.ravel()
    while found := next(corner_contacts(flat[source].reshape(a.shape), periodic), None):
        touching, between = found
        values = flat[source]
        each = np.arange(touching.shape[1])
        poorer = touching[values[touching].argmin(axis=0), each]
        source[poorer] = source[between[values[between].argmax(axis=0), each]]
    return source.reshape(a.shape)


def contacts_that_matter(a: Array) -> int:
    """The number of contacts if they change the medium as a whole, and else zero.

    They do if they are a fair share of the conductors' links, if they join conductors into longer
    ones, or if they cut insulators into shorter ones.
    """
    from scipy import ndimage

    if not (found := list(corner_contacts(a))):
        return 0
    flat = a.ravel()
    touching = np.hstack([pair for pair, _ in found])
    cut = np.hstack([between[:2] for _, between in found])
    conducts = a > np.exp(np.median(np.log(flat[touching].min(axis=0) * flat[cut].max(axis=0))) / 2)
    change = touching.shape[1] / (a.ndim * np.count_nonzero(conducts))
    for phase, links, insulates in (conducts, touching, False), (~conducts, cut, True):
        labels, count = ndimage.label(phase)
        spans = ndimage.find_objects(labels)
        boxes = np.array([[(s.start, s.stop) for s in box] for box in spans]) / np.c_[[*a.shape]]
        pairs = labels.ravel()[links[:, phase.ravel()[links].all(axis=0)]] - 1
        graph = sparse.coo_array((np.ones(pairs.shape[1]), tuple(pairs)), shape=(count, count))
        joined = sparse.csgraph.connected_components(graph, directed=False)[1]
        change = max(
            change, _reach(boxes, joined, insulates) - _reach(boxes, np.arange(count), insulates)
        )
    return touching.shape[1] if change > _MATTERS else 0


def warn_of_contacts(count: int) -> None:
    """Unless there is none."""
    if count:
        warn(
            f"at {count} place(s), well-conducting cells touch only at a corner or an edge. They "
            "conduct there as if they shared part of a face, so a thin slanted wall leaks. "
            "medium.sealed(), or sealed = true in a case file, closes these contacts; where they "
            "are meant to conduct, let the cells share a face"
        )


def _reach(boxes: Array, groups: Indices, insulates: bool) -> float:
    """The share of the flow that the largest of these groups of bodies deflects, roughly.

    A conductor of length L draws on a volume Lᵈ, and an insulator must also be wide.
    """
    low = np.ones((groups.max() + 1, boxes.shape[1]))
    high = np.zeros((groups.max() + 1, boxes.shape[1]))
    np.minimum.at(low, groups, boxes[..., 0])
    np.maximum.at(high, groups, boxes[..., 1])
    sides = np.sort(high - low, axis=1)
    d = boxes.shape[1]
    volumes = sides[:, -1] * sides[:, 1] ** (d - 1) if insulates else sides[:, -1] ** d
    return math.hypot(*volumes)

"""Arithmetic on boxes of indices."""

import itertools
from collections.abc import Iterable, Iterator, Sequence
from functools import lru_cache

import numpy as np

from holod_jl.support.types import Box, Mask


def whole(shape: Sequence[int]) -> Box:
    return tuple((0, n) for n in shape)


def single(index: Sequence[int]) -> Box:
    return tuple((i, i + 1) for i in index)


def extent(box: Box) -> tuple[int, ...]:
    return tuple(high - low for low, high in box)


def members(box: Box) -> list[tuple[int, ...]]:
    """All indices in the box, in C order."""
    return list(itertools.product(*(range(low, high) for low, high in box)))


def slices(box: Box, start: Sequence[int] | None = None) -> tuple[slice, ...]:
    """The box as an index into an array whose first entry is at `start`."""
    start = start or (0,) * len(box)
    return tuple(slice(low - s, high - s) for (low, high), s in zip(box, start, strict=True))


def corner(box: Box) -> tuple[int, ...]:
    return tuple(low for low, _ in box)


def contains(box: Box, index: Sequence[int]) -> bool:
    return all(low <= i < high for i, (low, high) in zip(index, box, strict=True))


def bounding(indices: Iterable[Sequence[int]]) -> Box:
    return tuple((min(axis), max(axis) + 1) for axis in zip(*indices, strict=True))


def even_edges(count: int, parts: int) -> tuple[int, ...]:
    """Edges that cut `count` items into `parts` runs whose lengths differ by at most one."""
    return tuple(i * count // parts for i in range(parts + 1))


def tiles(shape: Sequence[int], parts: Sequence[int]) -> list[Box]:
    """Cut each axis into its number of even parts."""
    ranges = (itertools.pairwise(even_edges(n, k)) for n, k in zip(shape, parts, strict=True))
    return list(itertools.product(*ranges))


def place(member: Sequence[int], box: Box) -> tuple[int, ...]:
    """A member's index in an array that covers the box."""
    return tuple(i - low for i, (low, _) in zip(member, box, strict=True))


def dilated(mask: Mask, layers: int, periodic: Sequence[int] = ()) -> Mask:
    """With all entries within so many steps along each axis of one that is set."""
    from scipy import ndimage

    modes = ["wrap" if axis in periodic else "nearest" for axis in range(mask.ndim)]
    return ndimage.maximum_filter(mask, 2 * layers + 1, mode=modes)


def covering(mask: Mask) -> list[Box]:
    """Boxes that hold all entries that are set, and do not touch, even at a corner."""
    from scipy import ndimage

    while True:
        found = ndimage.find_objects(ndimage.label(mask, np.ones((3,) * mask.ndim))[0])
        if all(mask[own].all() for own in found):
            return [tuple((side.start, side.stop) for side in own) for own in found]
        mask = mask.copy()
        for own in found:
            mask[own] = True


def grown(box: Box, below: int, above: int) -> Box:
    return tuple((low - below, high + above) for low, high in box)


def common(first: Box, second: Box) -> Box | None:
    """The box that two have in common, if there is one."""
    both = tuple((max(a, c), min(b, d)) for (a, b), (c, d) in zip(first, second, strict=True))
    return both if all(low < high for low, high in both) else None


def overlaps(
    first: Box, second: Box, periods: Sequence[int]
) -> Iterator[tuple[tuple[slice, ...], tuple[slice, ...]]]:
    """What two boxes have in common, as an index into each.

    Along an axis whose period is not zero, the first also counts a period before and after.
    """
    for parts in itertools.product(*map(_overlaps_along, first, second, periods)):
        in_first, in_second = zip(*parts, strict=True)
        yield in_first, in_second


@lru_cache(2**12)
def _overlaps_along(
    first: tuple[int, int], second: tuple[int, int], period: int
) -> tuple[tuple[slice, slice], ...]:
    (a, b), (c, d) = first, second
    shared = ((max(a + s, c), min(b + s, d), a + s) for s in sorted({-period, 0, period}))
    return tuple((slice(i - s, j - s), slice(i - c, j - c)) for i, j, s in shared if i < j)

"""The vertices, edges, faces and interiors of a coarse mesh, which are its *entities*.

An entity has an index per axis. 2i is the plane of nodes below element i, and 2i + 1 stands for the
nodes strictly inside that element. So every fine node lies in exactly one entity, and the odd
indices are the axes along which that entity extends.
"""

import itertools
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from holod_jl.spaces.condensation.mesh import CoarseMesh, Element, on_boundary
from holod_jl.support import boxes
from holod_jl.support.types import Array, Box, Indices

Entity = tuple[int, ...]


class Side(NamedTuple):
    """An entity on an element's boundary. Nodes are counted among the element's boundary nodes."""

    nodes: Indices
    rim: Indices  # the nodes of the entities that bound it


def dimension(entity: Entity) -> int:
    return sum(index % 2 for index in entity)


def interior(element: Element) -> Entity:
    return tuple(2 * i + 1 for i in element)


def on_skeleton(box: Box) -> list[Entity]:
    """The entities on the boundaries of a box's elements: vertices, then edges, then faces."""
    entities = itertools.product(*(range(2 * low, 2 * high + 1) for low, high in box))
    return sorted((e for e in entities if dimension(e) < len(box)), key=dimension)


def owner(mesh: CoarseMesh, entity: Entity) -> Element:
    """The last element that has the entity."""
    return tuple(min(index // 2, n - 1) for index, n in zip(entity, mesh.counts, strict=True))


def is_clamped(mesh: CoarseMesh, entity: Entity) -> bool:
    """Whether it lies in a Dirichlet face."""
    axes = zip(entity, mesh.counts, mesh.clamped[0], strict=True)
    return any((index == 0 and low) or (index == 2 * n and high) for index, n, (low, high) in axes)


def sides(mesh: CoarseMesh, element: Element) -> dict[Entity, Side]:
    """Those of an element, in the order of `on_skeleton`."""
    return {
        tuple(2 * i + step for i, step in zip(element, offset, strict=True)): side
        for offset, side in _sides(mesh.shape(element)).items()
    }


def star(mesh: CoarseMesh, entity: Entity) -> dict[Element, Side]:
    """The elements that have an entity, and where they have it."""
    axes = zip(entity, mesh.counts, strict=True)
    around = boxes.members(tuple((max((i - 1) // 2, 0), min(i // 2 + 1, n)) for i, n in axes))
    return {
        e: _sides(mesh.shape(e))[tuple(index - 2 * i for index, i in zip(entity, e, strict=True))]
        for e in around
    }


@lru_cache(64)
def _sides(shape: tuple[int, ...]) -> dict[Entity, Side]:
    numbers = np.full([n + 1 for n in shape], -1)
    found = {}
    numbers.flat[on_boundary(shape)] = np.arange(len(on_boundary(shape)))
    for offset in on_skeleton(boxes.whole([1] * len(shape))):
        steps = list(zip(offset, shape, strict=True))
        if any(step != 1 == n for step, n in steps):  # across one cell, both faces count as inside
            found[offset] = Side(np.zeros(0, int), np.zeros(0, int))
            continue
        closure = numbers[tuple(slice(None) if step == 1 else n * step // 2 for step, n in steps)]
        spans = [n - 1 for n in np.shape(closure)]
        rim = on_boundary(tuple(spans))
        nodes = np.ravel(closure)
        found[offset] = Side(np.delete(nodes, rim), nodes[rim])
    return found


def unknowns(counts: Indices) -> list[Indices]:
    """From the number of unknowns of each entity to the numbers of each element's, in C order.

    They are numbered entity by entity. An element lists those of its sides, then its own.
    """
    d = counts.ndim
    stops = np.cumsum(counts).reshape(counts.shape)
    offsets = [*on_skeleton(boxes.whole([1] * d)), (1,) * d]
    axes = [
        [slice(step, n - 2 + step, 2) for step, n in zip(offset, counts.shape, strict=True)]
        for offset in offsets
    ]
    own, lasts = (np.stack([x[*index] for index in axes], axis=-1).ravel() for x in (counts, stops))
    ends = np.cumsum(own)
    numbers = np.repeat(lasts - ends, own) + np.arange(ends[-1])
    return np.split(numbers, ends[len(offsets) - 1 : -1 : len(offsets)])


def per_element(counts: Indices) -> Array:
    """From a number per entity to one per element, which shares those of its sides evenly."""
    shares = counts.astype(float)
    for _ in range(counts.ndim):
        shares[2:-1:2] /= 2
        shares = np.moveaxis(shares[:-1:2] + shares[1::2] + shares[2::2], 0, -1)
    return shares

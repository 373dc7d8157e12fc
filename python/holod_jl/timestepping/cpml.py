"""A fluid's matched layers in leapfrog, with memories for one axis at a time.

Along its normal, a layer only replaces the second difference of u by that of Chern (2019),

    u₊ − 2 u + u₋ + σ (ψ₊ − φ₋),    (s + α) φ = −σ (φ₋ + φ) / 2 − (u₊ − u₋) / 2,
                                    (s + α) ψ = −σ (ψ + ψ₊) / 2 − (u₊ − u₋) / 2,

where each σ is that of the cell between two nodes. As in a convolutional PML, M is not stretched,
and an edge is just the sum of its two faces. Forward Euler steps the memories.

On a lumped grid, these are the equations of `fem.layers` divided by the stretch of the mass. On
others they differ within the layer, whose surface still returns nothing.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import sparse

from holod_jl.fem.stages import Stages
from holod_jl.linalg.fronts import joined, starts_of
from holod_jl.linalg.stencil import Layout, Term, rounded_up
from holod_jl.linalg.stencil_tables import CHUNK, COPIES, Cpml
from holod_jl.problem.boundary import Face
from holod_jl.problem.grid import QUADRATURES
from holod_jl.problem.medium import Medium
from holod_jl.problem.stretch import Stretch
from holod_jl.support import boxes
from holod_jl.support.types import ROUNDING, Array, Indices, Sparse

_STRAY = 1e-6  # the share of a load that may lie in the layers


class _Face(NamedTuple):
    """Its part of a `Cpml`, whose `stretched` are the masks for the cells behind and ahead."""

    size: int
    stretched: Array
    places: Indices
    nodes: Indices
    masks: Indices
    strides: list[int]


def takes(medium: Medium, data: Iterable[Array | Sparse]) -> bool:
    """Whether it serves the medium's layers, for some loads and values as columns of nodal values.

    Those must keep off the layers, where they would count as if they were stretched too.
    """
    physics = medium.physics
    if medium.stretch is None or physics.value_shape or len(physics.entry) > 1:
        return False
    inside = medium.stretch.mask(nodal=True).ravel()
    entries = (sparse.coo_array(own.reshape(len(inside), -1)) for own in data)
    sums = ((np.bincount(own.col, abs(own.data) * (inside[own.row] - _STRAY))) for own in entries)
    return all(np.all(own <= 0) for own in sums)


def cpml(
    writer: Stages, stretch: Stretch, dt: float, terms: Sequence[Term], source: int, first: int
) -> tuple[Cpml, int]:
    """For the `terms` of K in a stage, with the rows of the fields that it takes from the `first`.

    They act on the row `source`.
    """
    layout = writer.layout
    faces = [_face(layout, stretch, face) for face in stretch.faces]
    theta = (1 - QUADRATURES[stretch.grid.quadrature]) / 6
    conductances = [_conductances(layout, terms, face, theta) for face in stretch.faces]
    starts = starts_of([own.size for own in faces]).tolist()
    size = starts.pop()
    stretched = np.hstack([own.stretched for own in faces])
    masks = writer.store(stretched.ravel()) + starts_of([own.stretched.shape[1] for own in faces])
    table = Cpml(
        stage=0,
        source=layout.address(source),
        states=first * layout.length,
        size=size,
        rates=(writer.kind(1 - stretch.alpha * dt), writer.kind(stretch.sigma * dt / 2)),
        starts=starts_of([len(own.places) for own in faces]),
        places=joined([own.places for own in faces]),
        nodes=joined([own.nodes + start for own, start in zip(faces, starts, strict=True)]),
        masks=joined([own.masks + start for own, start in zip(faces, masks, strict=False)]),
        ahead=stretched.shape[1],
        strides=np.array([own.strides for own in faces]),
        cells=np.array([cells for cells, _ in conductances]),
        weights=np.array([weights for _, weights in conductances], writer.kind),
    )
    return table, COPIES * size // layout.length + 1


def _along_face(strides: Sequence[int], face: Face) -> list[int]:
    """Those of its two axes, or zeros where it has fewer."""
    return [0, 0, *strides[: face.axis], *strides[face.axis + 1 :]][-2:]


def _face(layout: Layout, stretch: Stretch, face: Face) -> _Face:
    """Its box holds the stretched cells' nodes, with a margin for their neighbours and chunks."""
    axis, side = face
    count = stretch.stretched[axis][side]
    margin = (layout.nodes[axis] - stretch.grid.nodes[axis]) // 2  # that of a `Mosaic`
    low = margin + side * (stretch.grid.cells[axis] - count)
    whole = boxes.whole(layout.nodes)
    nodes = (*whole[:axis], (low, low + count + 1), *whole[axis + 1 :])
    places, lines, offsets = layout.chunks(nodes)
    first = nodes[-1][0] + int(offsets.min())
    length = rounded_up(int(np.ptp(offsets)) + CHUNK, CHUNK)
    box = (*boxes.grown(nodes[:-1], 1, 1), (first, first + length))
    shape = boxes.extent(box)

    def of_chunks(table: tuple[int, ...]) -> Indices:
        """Their places in a table of this shape, which is broadcast to the box."""
        starts = length * np.arange(math.prod(table[:-1])).reshape(table[:-1])
        starts = np.broadcast_to(starts, shape[:-1])[*[slice(1, -1)] * (len(shape) - 1)]
        return starts.ravel()[lines] + offsets - offsets.min()

    index = np.ix_(*(range(*ends) for ends in box))
    # A chunk may reach into the next line, whose nodes it must leave alone.
    depth = np.where((index[-1] >= 0) & (index[-1] < layout.nodes[-1]), index[axis] - low, -1)
    below, above = ((cell >= 0) & (cell < count) for cell in (depth - 1, depth))
    strides = [math.prod(shape[n + 1 :]) for n in range(len(shape))]
    outwards = 2 * side - 1
    return _Face(
        size=math.prod(shape),
        stretched=np.reshape([below, above][::outwards], (2, -1)),
        places=places,
        nodes=of_chunks(shape),
        masks=of_chunks(depth.shape),
        strides=[
            outwards * layout.strides[axis],
            outwards * strides[axis],
            *_along_face(strides, face),
        ],
    )


def _conductances(
    layout: Layout, terms: Sequence[Term], face: Face, theta: float
) -> tuple[list[int], Array]:
    """The address and the strides of the cells ahead of a node, and their `Cpml.weights`.

    Along each axis of the face, a cell's mass matrix has ½ − θ on its diagonal, and θ beside it.
    A term that is no network holds the sum of those cells.
    """
    strides = layout.strides.tolist()
    outwards = (2 * face.side - 1) * strides[face.axis]
    for term in terms:
        if term.network:
            ahead = np.reshape(term.weights, [2] * len(strides)).take(1, face.axis)
            if abs(ahead.sum()) > ROUNDING * abs(ahead).max():
                steps = _along_face(strides, face)
                masses = ([0.5 - theta, theta] if step else [0.5, 0] for step in steps)
                weights = ahead.size * ahead.sum() * np.kron(*masses)
                return [term.coefficient + min(outwards, 0), *steps], weights
        elif np.diff(term.sources) == outwards:
            return [term.coefficient, 0, 0], term.weights[1] * np.array([0.25, 0, 0, 0])
    raise AssertionError("K joins the nodes along each axis")

"""A *slab*, one plane of a patch's elements, reduced to the two planes of nodes that bound it.

Its elements merge by nested dissection, and each merge eliminates the nodes that no other element
has. Nodes on the patch's walls are left out from the start.
"""

import math
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from holod_jl.linalg import inplace
from holod_jl.linalg.dense import eliminate, sum_of_submatrices
from holod_jl.multiscale.condensation import Condensation
from holod_jl.multiscale.mesh import Walls, Widths, scatter_matrix, skeleton_of
from holod_jl.support import boxes
from holod_jl.support.types import Array, Box, Indices, Sparse

_ELIMINATED_AT_ONCE = 200  # nodes; halving a smaller merge costs more in copies than it saves


@dataclass(frozen=True)
class _Merge:
    """Of the slab's `elements`, or without them, of the last two merges that are not yet used.

    `places[i]` are the positions of part i's rows in [eliminated, kept]; -1 leaves a row out.
    """

    eliminated: slice
    kept: slice | Indices
    size: int
    elements: tuple[slice, ...] | None
    places: tuple[Indices, ...]


@dataclass(frozen=True)
class Layout:
    """The rows of a slab's vectors: its nodes as they are eliminated, its two planes, and a zero.

    `gather[element]` are the rows of an element's coordinates, and `scatter` is its transpose.
    """

    merges: tuple[_Merge, ...]
    planes: tuple[slice, slice]
    gather: Indices
    scatter: Sparse


def _dissect(gather: Indices, pending: Array) -> list[tuple[Box, bool, Indices]]:
    """Boxes of elements, children first, with whether each is halved and what it eliminates."""
    pending, merges = pending.copy(), []
    holders = np.bincount(gather.ravel(), minlength=len(pending))

    def visit(box: Box) -> None:
        own = np.bincount(gather[boxes.slices(box)].ravel(), minlength=len(pending)) == holders
        extent = boxes.extent(box)
        halved = math.prod(extent) > 3 and bool(np.sum(own & pending) > _ELIMINATED_AT_ONCE)
        if halved:
            axis = int(np.argmax(extent))
            low, high = box[axis]
            visit(boxes.with_axis(box, axis, low, (low + high) // 2))
            visit(boxes.with_axis(box, axis, (low + high) // 2, high))
        merges.append((box, halved, np.flatnonzero(own & pending)))
        pending[own] = False

    visit(boxes.whole(gather.shape[:-1]))
    return merges


@lru_cache(256)
def _layout(widths: Widths, walls: Walls, axis: int, moments: int, padded: int) -> Layout:
    skeleton = skeleton_of(widths, padded)
    positions = np.unravel_index(skeleton.offsets, [sum(cells) + 1 for cells in widths])
    free = np.ones(len(skeleton.offsets), bool)
    for position, cells, (low, high) in zip(positions, map(sum, widths), walls, strict=True):
        free &= ~((position == 0) & low | (position == cells) & high)
    along, width = positions[axis], widths[axis][0]
    planes = [np.flatnonzero(free & (along == end)) for end in (0, width)]
    dissection = _dissect(skeleton.gather, np.append(free & (along % width > 0), False))
    ordered = np.concatenate([*(gone for _, _, gone in dissection), *planes])
    zero, size = len(ordered), len(planes[0])
    rows = np.full(len(free) + 1, zero)
    rows[ordered] = np.arange(zero)
    gather = np.insert(rows[skeleton.gather], [0] * moments, zero, axis=-1)

    merges, unused, start = [], list[Indices](), 0
    for box, halved, gone in dissection:
        elements, stop = boxes.slices(box), start + len(gone)
        if halved:
            parts, unused = unused[-2:], unused[:-2]
        else:
            parts = [rows[skeleton.gather[elements]]]
        # Rows stay in increasing order, so lower triangles add up to a lower triangle.
        front = np.setdiff1d(np.concatenate(parts, axis=None), zero)
        places = tuple(np.where(part < zero, np.searchsorted(front, part), -1) for part in parts)
        kept = front[len(gone) :]
        index = slice(stop, zero) if len(kept) == zero - stop else kept
        merges.append(
            _Merge(slice(start, stop), index, len(front), None if halved else elements, places)
        )
        unused.append(kept)
        start = stop
    ends = slice(start, start + size), slice(start + size, zero)
    return Layout(tuple(merges), ends, gather, scatter_matrix(gather, zero))


@dataclass(frozen=True)
class Slab:
    """For each merge, with F its matrix and F_ee = L Lᵀ, the `factors` L⁻¹ and F_ke L⁻ᵀ."""

    layout: Layout
    factors: list[list[Array]]

    def condense(self, rows: Array) -> None:
        """Move a load onto the planes, in place."""
        for merge, (inverse, coupling) in zip(self.layout.merges, self.factors, strict=True):
            rows[merge.eliminated] = solved = inverse @ rows[merge.eliminated]
            rows[merge.kept] -= coupling @ solved

    def extend(self, rows: Array) -> Array:
        """Each element's coordinates, from a condensed load with the solution on its planes."""
        for merge, (inverse, coupling) in zip(
            self.layout.merges[::-1], self.factors[::-1], strict=True
        ):
            rest = rows[merge.eliminated] - coupling.T @ rows[merge.kept]
            np.matmul(inverse.T, rest, out=rows[merge.eliminated])
        return rows.take(self.layout.gather, axis=0)


def factorise_slab(condensation: Condensation, box: Box) -> tuple[Slab, Array]:
    """The slab, and the lower triangle of its Schur complement on the two planes."""
    mesh, moments = condensation.design.mesh, condensation.design.moments
    axis, walls = mesh.order[0], list(mesh.walls(box))
    walls[axis] = False, False
    layout = _layout(mesh.widths(box), tuple(walls), axis, moments, mesh.boundary_size)
    energies = condensation.series(box)[..., 0, moments:, moments:]
    factors, unused = [], list[Array]()
    for merge in layout.merges:
        if merge.elements is None:
            parts, unused = unused[-2:], unused[:-2]
        else:
            parts = [energies[merge.elements]]
        matrix = sum_of_submatrices(merge.size, merge.places, parts)
        split = merge.eliminated.stop - merge.eliminated.start
        panel = matrix[:, :split].copy()
        factors.append([panel[:split], panel[split:]])
        eliminate(*factors[-1])
        unused.append(matrix[split:, split:].copy())
        inplace.subtract_square(unused[-1], panel[split:])
    return Slab(layout, factors), unused[0]

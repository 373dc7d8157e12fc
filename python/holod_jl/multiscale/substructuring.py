"""Solve the condensed problem on the skeleton of a patch.

Elements merge axis by axis, into pencils and then slabs, each time eliminating the nodes between
them. The slabs leave a block tridiagonal system. Overlapping patches share their slabs,
and all the work is dense matrix products.
"""

from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from holod_jl.linalg.dense import TridiagonalCholesky, eliminate
from holod_jl.multiscale.condensation import Condensation
from holod_jl.multiscale.mesh import Widths, node_offsets, on_boundary
from holod_jl.support import boxes
from holod_jl.support.types import Array, Box, Indices

Walls = tuple[tuple[bool, bool], ...]


@dataclass(frozen=True)
class _Plan:
    """The index work of a merge, which depends only on the shape of the box.

    Nodes are offsets from the box's first; `kept` is sorted along the sweep axis. Each child has
    the positions of its nodes in [eliminated, kept], with nodes on walls sent to one spare place.
    """

    eliminated: Indices
    kept: Indices
    children: tuple[Indices, ...]


@lru_cache(512)
def _plan(
    widths: Widths, walls: Walls, strides: tuple[int, ...], order: tuple[int, ...], depth: int
) -> _Plan:
    """For a box that is one element thick along the first `depth` axes of `order`."""

    def along(axis: int, nodes: Indices) -> Indices:
        return (nodes % strides[axis - 1] if axis else nodes) // strides[axis]

    if depth == len(order):
        shape = tuple(w[0] for w in widths)
        return _Plan(np.zeros(0, int), node_offsets(shape, strides)[on_boundary(shape)], ())
    axis, children, start = order[depth], [], 0
    for width in widths[axis]:
        thin = (*widths[:axis], (width,), *widths[axis + 1 :])
        children.append(start * strides[axis] + _plan(thin, walls, strides, order, depth + 1).kept)
        start += width
    nodes = np.unique(np.concatenate(children))
    position = along(axis, nodes)
    fixed = (walls[axis][0] & (position == 0)) | (walls[axis][1] & (position == start))
    outer = np.zeros(len(nodes), bool)
    for other in order[:depth]:
        outer |= along(other, nodes) % widths[other][0] == 0
    inner, kept = np.flatnonzero(~outer & ~fixed), np.flatnonzero(outer & ~fixed)
    kept = kept[np.argsort(along(order[0], nodes[kept]), kind="stable")]
    place = np.full(len(nodes), len(inner) + len(kept))
    place[np.concatenate([inner, kept])] = np.arange(len(inner) + len(kept))
    places = tuple(place[np.searchsorted(nodes, child)] for child in children)
    return _Plan(nodes[inner], nodes[kept], places)


@dataclass(frozen=True)
class _Front:
    """One merge: with F its matrix, F_ee = L Lᵀ, `inverse` = L⁻¹ and `coupling` = F_ke L⁻ᵀ."""

    eliminated: Indices
    kept: Indices
    inverse: Array
    coupling: Array


Slabs = dict[Box, tuple[Array, list[_Front]]]


class PatchSolver:
    """Solves S_0 c = r at the free nodes of a patch's skeleton, and sets c = 0 on its walls."""

    def __init__(
        self, nodes: Indices, fronts: list[_Front], planes: Indices, factor: TridiagonalCholesky
    ) -> None:
        self._fronts = [
            (np.searchsorted(nodes, f.eliminated), np.searchsorted(nodes, f.kept), f)
            for f in fronts
        ]
        self._planes, self._factor = np.searchsorted(nodes, planes), factor

    def __call__(self, rhs: Array) -> Array:
        """The right-hand sides are columns, and are overwritten."""
        partial = []
        for eliminated, kept, front in self._fronts:
            partial.append(front.inverse @ rhs[eliminated])
            rhs[kept] -= front.coupling @ partial[-1]
        on_planes = rhs[self._planes]
        self._factor.forward(on_planes)
        self._factor.backward(on_planes)
        solution = np.zeros(rhs.shape)
        solution[self._planes] = on_planes
        for eliminated, kept, front in reversed(self._fronts):
            # BLAS is faster with the few vectors on the left than with a transposed matrix.
            rest = partial.pop().T - solution[kept].T @ front.coupling
            solution[eliminated] = (rest @ front.inverse).T
        return solution


class Sweep:
    """Factorises patches in turn; each reuses the slabs that it shares with the one before.

    Slabs are also looked up in, and added to, a `store` that outlives the sweep.
    """

    def __init__(self, condensation: Condensation, store: Slabs | None = None) -> None:
        self._store = store
        self._condensation, self._mesh = condensation, condensation.design.mesh
        self._merged: dict[tuple[int, Box], tuple[Array, list[_Front]]] = {}
        self._scratch: dict[int, Array] = {}

    def slab(self, box: Box) -> tuple[Array, list[_Front]]:
        if self._store is None:
            return self._merge(box, 1)
        if box not in self._store:
            self._store[box] = self._merge(box, 1)
        return self._store[box]

    def _workspace(self, depth: int, size: int) -> Array:
        """A zero matrix in memory that is already mapped."""
        if len(self._scratch.get(depth, ())) < size**2:
            self._scratch[depth] = np.empty(size**2)
        matrix = self._scratch[depth][: size**2].reshape(size, size)
        matrix.fill(0)
        return matrix

    def _plan(self, box: Box, depth: int) -> _Plan:
        mesh = self._mesh
        return _plan(mesh.widths(box), mesh.walls(box), mesh.strides, mesh.order, depth)

    def _merge(self, box: Box, depth: int) -> tuple[Array, list[_Front]]:
        """The Schur complement on the kept nodes, and the merges that led to it, in order."""
        if depth == len(box):
            moments = self._condensation.design.moments
            rim = slice(moments, moments + len(on_boundary(self._mesh.shape(boxes.corner(box)))))
            return self._condensation[boxes.corner(box)][0, rim, rim], []
        if (depth, box) in self._merged:
            return self._merged[depth, box]
        plan, axis = self._plan(box, depth), self._mesh.order[depth]
        split, size = len(plan.eliminated), len(plan.eliminated) + len(plan.kept)
        matrix, fronts = self._workspace(depth, size + 1), []
        for i, places in zip(range(*box[axis]), plan.children, strict=True):
            complement, earlier = self._merge(boxes.with_axis(box, axis, i, i + 1), depth + 1)
            np.add.at(
                matrix.ravel(), ((size + 1) * places[:, None] + places).ravel(), complement.ravel()
            )
            fronts += earlier
        inverse, coupling = np.split(matrix[:size, :split].copy(), [split])
        eliminate(inverse, coupling)
        first = self._mesh.first_node(boxes.corner(box))
        fronts.append(_Front(first + plan.eliminated, first + plan.kept, inverse, coupling))
        complement = coupling @ coupling.T
        np.subtract(matrix[split:size, split:size], complement, out=complement)
        self._merged[depth, box] = complement, fronts
        return complement, fronts

    def solver(self, patch: Box) -> PatchSolver:
        mesh, axis = self._mesh, self._mesh.order[0]
        slabs = [boxes.with_axis(patch, axis, i, i + 1) for i in range(*patch[axis])]
        self._merged = {
            (1, slab): self._merged[1, slab] for slab in slabs if (1, slab) in self._merged
        }
        kept = self._plan(slabs[0], 1).kept
        size, fronts = len(kept) // 2, []
        diagonal, below = np.split(np.empty((2 * len(slabs) + 1, size, size)), [len(slabs) + 1])
        low, high = mesh.walls(patch)[axis]
        free, previous = slice(int(low), len(diagonal) - high), np.zeros(())
        for k, slab in enumerate(slabs):
            complement, earlier = self.slab(slab)
            if k >= free.start:
                np.add(previous, complement[:size, :size], out=diagonal[k])
            if free.start <= k < free.stop - 1:
                below[k] = complement[size:, :size]
            previous = complement[size:, size:]
            fronts += earlier
        if not high:
            diagonal[-1] = previous
        edges = np.array(mesh.edges[axis][patch[axis][0] : patch[axis][1] + 1])
        starts = mesh.first_node(boxes.corner(patch)) + (edges - edges[0]) * mesh.strides[axis]
        factor = TridiagonalCholesky(diagonal[free], below[free])
        return PatchSolver(
            mesh.skeleton_nodes(patch), fronts, starts[free, None] + kept[:size], factor
        )

"""Which blocks of the Galerkin matrices can be non-zero."""

import numpy as np

from holod_jl.linalg.blocks import BlockSparse
from holod_jl.multiscale.design import Design
from holod_jl.multiscale.mesh import Element
from holod_jl.support import boxes

_SMALLEST_BLOCK = 128  # functions


def _block_starts(design: Design) -> list[int]:
    """In elements, counted in the mesh's order: pieces of lines, or several whole lines."""
    mesh = design.mesh
    line, per_element = mesh.counts[mesh.order[-1]], design.moments * design.levels
    length = max(2 * design.reach + 2, _SMALLEST_BLOCK // per_element)
    pieces = boxes.even_edges(line, max(1, line // length))[:-1]
    starts = [0]
    for start in np.add.outer(np.arange(0, np.prod(mesh.counts), line), pieces).ravel().tolist():
        if (start - starts[-1]) * per_element >= _SMALLEST_BLOCK // 2:
            starts.append(start)
    return starts


def galerkin_matrix(design: Design, within: list[Element] | None = None) -> BlockSparse:
    """A zero matrix with room for products over all elements, or over those `within`."""
    mesh, reach = design.mesh, design.reach + design.stabilised
    elements = np.array(mesh.elements(mesh.everything))
    sizes = design.family_counts[tuple(elements.T)] * design.levels
    starts, support = np.array(_block_starts(design)), None
    if within is not None:
        near = np.zeros(mesh.counts, bool)
        for element in within:
            near[boxes.slices(mesh.patch(element, reach))] = True
        used = near[tuple(elements.T)]
        support = np.flatnonzero(np.repeat(used, sizes))
        starts = np.unique((np.cumsum(used) - used)[starts])
        elements, sizes, starts = elements[used], sizes[used], starts[starts < used.sum()]
    edges = (*(np.cumsum(sizes) - sizes)[starts].tolist(), int(sizes.sum()))
    low, high = np.minimum.reduceat(elements, starts), np.maximum.reduceat(elements, starts)
    runs = []
    for i in range(len(starts)):
        gap = np.maximum(low[i] - high[: i + 1], low[: i + 1] - high[i]).max(axis=1)
        changes = np.flatnonzero(np.diff(gap <= 2 * reach, prepend=False, append=False))
        runs += [(i, first, stop - 1) for first, stop in changes.reshape(-1, 2).tolist()]
    data = np.zeros(sum(BlockSparse.entries(edges, tuple(runs))))
    return BlockSparse(design.dimension, edges, tuple(runs), data, support)

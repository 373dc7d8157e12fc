"""Which blocks of the Galerkin matrices can be non-zero, and how they are factorised."""

import numpy as np

from holod_jl.linalg.blocks import BlockSparse
from holod_jl.linalg.dissection import Dissection
from holod_jl.spaces.condensation.local_basis import LocalBases
from holod_jl.spaces.condensation.mesh import Element
from holod_jl.spaces.lod.parameters import Parameters
from holod_jl.support import boxes

_SMALLEST_BLOCK = 128  # functions


def _block_starts(parameters: Parameters) -> list[int]:
    """In elements, counted in the mesh's order: pieces of lines, or several whole lines."""
    mesh = parameters.mesh
    line = mesh.counts[mesh.order[-1]]
    per_element = parameters.moment_count * parameters.levels
    length = max(2 * parameters.reach + 2, _SMALLEST_BLOCK // per_element)
    pieces = boxes.even_edges(line, max(1, line // length))[:-1]
    starts = [0]
    for start in np.add.outer(np.arange(0, np.prod(mesh.counts), line), pieces).ravel().tolist():
        if (start - starts[-1]) * per_element >= _SMALLEST_BLOCK // 2:
            starts.append(start)
    return starts


def zero_matrix(parameters: Parameters, within: list[Element] | None = None) -> BlockSparse:
    """A zero matrix with room for products over all elements, or over those `within`."""
    mesh = parameters.mesh
    reach = parameters.reach + parameters.stabilised
    elements = np.array(mesh.elements(mesh.everything))
    sizes = parameters.chain_counts[tuple(elements.T)] * parameters.levels
    starts = np.array(_block_starts(parameters))
    support = None
    if within is not None:
        near = np.zeros(mesh.counts, bool)
        for element in within:
            near[mesh.index(mesh.patch(element, reach))] = True
        used = near[tuple(elements.T)]
        support = np.flatnonzero(np.repeat(used, sizes))
        starts = np.unique((np.cumsum(used) - used)[starts])
        elements = elements[used]
        sizes = sizes[used]
        starts = starts[starts < used.sum()]
    edges = (*(np.cumsum(sizes) - sizes)[starts].tolist(), int(sizes.sum()))
    low = np.minimum.reduceat(elements, starts)
    high = np.maximum.reduceat(elements, starts)
    spans = []
    for i in range(len(starts)):
        ahead = np.array([low[i] - high[: i + 1], low[: i + 1] - high[i]])
        gaps = ahead.max(axis=0)
        for axis in mesh.periodic:  # the other way round
            gaps[:, axis] = np.minimum(
                gaps[:, axis], mesh.counts[axis] + ahead[..., axis].min(axis=0)
            )
        gap = gaps.max(axis=1)
        changes = np.flatnonzero(np.diff(gap <= 2 * reach, prepend=False, append=False))
        spans += [(i, first, stop - 1) for first, stop in changes.reshape(-1, 2).tolist()]
    data = np.zeros(sum(BlockSparse.entries(edges, tuple(spans))))
    return BlockSparse(parameters.dimension, edges, tuple(spans), data, support)


def galerkin_dissection(parameters: Parameters, bases: LocalBases, step: int = 1) -> Dissection:
    """For all functions, or with `step` = j + 1, for those of level 0."""
    size = parameters.dimension // step
    if parameters.ideal:
        return Dissection(np.arange(size)[None], size)
    living = {e: local.functions[local.functions % step == 0] // step for e, local in bases.items()}
    unknowns = np.full((*parameters.mesh.counts, max(map(len, living.values()))), -1)
    for element, functions in living.items():
        unknowns[element][: len(functions)] = functions
    return Dissection(unknowns, size)

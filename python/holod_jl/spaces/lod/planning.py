"""How the construction is cut into tiles, and how much memory it will take."""

import math

from holod_jl.spaces.lod.basis import ELEMENTS_AT_ONCE
from holod_jl.spaces.lod.parameters import Parameters
from holod_jl.support import boxes
from holod_jl.support.types import Box

_TILE_BYTES = 2**31  # for the patches that wait for their neighbours
_REMOTE_ELEMENTS = 256  # in a tile that goes to a worker


def patch_bytes(parameters: Parameters) -> int:
    """Of one patch's factor, roughly."""
    mesh = parameters.mesh
    extent = [min(2 * parameters.reach + 1, n) for n in mesh.counts]
    cut = math.prod(extent[axis] * mesh.largest[axis] for axis in mesh.order[1:])
    return int(8 * (3 * cut**2 * extent[mesh.order[0]] ** 0.7 + 3 * math.prod(extent)))


def _waiting_bytes(parameters: Parameters, parts: list[int]) -> int:
    across = math.prod(parameters.mesh.counts[a] / parts[a] for a in parameters.mesh.order[1:])
    return int(1.2 * across * parameters.stabilised * patch_bytes(parameters))


def _parts(parameters: Parameters) -> list[int]:
    counts, parts = parameters.mesh.counts, [1] * len(parameters.mesh.counts)
    while len(counts) > 1 and _waiting_bytes(parameters, parts) > _TILE_BYTES:
        axis = max(parameters.mesh.order[1:], key=lambda axis: counts[axis] / parts[axis])
        if counts[axis] < 4 * parts[axis] + 2:
            break
        parts[axis] += 1
    return parts


def local_tiles(parameters: Parameters) -> list[Box]:
    """As few as keep the memory bounded, because the patches around a tile are factorised twice."""
    return boxes.tiles(parameters.mesh.counts, _parts(parameters))


def remote_tiles(parameters: Parameters, workers: int) -> list[Box]:
    """Compact tiles, at least one per worker, and none so large that losing it would hurt."""
    counts, parts = parameters.mesh.counts, _parts(parameters)
    side = max(round(_REMOTE_ELEMENTS ** (1 / len(counts))), 4 * parameters.reach)
    while True:
        axis = max(parameters.mesh.order, key=lambda axis: counts[axis] / parts[axis])
        width = counts[axis] / parts[axis]
        if width < 2 or (width <= side and math.prod(parts) >= workers):
            return boxes.tiles(counts, parts)
        parts[axis] += 1


def memory_estimate(parameters: Parameters, workers: int) -> int:
    """The peak bytes of building the space and factorising its matrices once."""
    mesh, levels, size, reach = (
        parameters.mesh,
        parameters.levels,
        parameters.dofs,
        parameters.reach,
    )
    elements, dimension = math.prod(mesh.counts), parameters.dimension

    def mean_overlap(layers: int) -> float:
        """How many elements lie within `layers` of one, on average."""
        reaches = ((min(layers, n - 1), n) for n in mesh.counts)
        return math.prod(2 * k + 1 - k * (k + 1) / n for k, n in reaches)

    series, condensing = 16 * levels * size**2 * elements, 16 * levels * size**2 * 30 * workers
    bases = 8 * size * dimension * mean_overlap(reach)
    factor = 8 * dimension**2 * min(1, (2 * reach + 3) / mesh.counts[mesh.order[0]])
    matrices = min(factor, 24 * dimension**2 * mean_overlap(2 * reach + 2) / elements)
    if parameters.ideal:
        solving = patch_bytes(parameters) + 16 * dimension**2 / levels
    else:
        solving = _waiting_bytes(parameters, _parts(parameters))
        solving += min(elements, ELEMENTS_AT_ONCE * workers) * patch_bytes(parameters)
    return int(series + max(min(condensing, 4 * series), bases + matrices + max(factor, solving)))

"""How much memory the construction will take."""

import math

from holod_jl.spaces.lod.parameters import Parameters

_FILL_POWER = 0.7  # of a patch's length, with which its factor grows
_SERIES_IN_FLIGHT = 30  # elements for each worker
_PATCHES_IN_FLIGHT = 12


def patch_bytes(parameters: Parameters) -> int:
    """Of one patch's factor, roughly."""
    mesh = parameters.mesh
    extent = [min(2 * parameters.reach + 1, n) for n in mesh.counts]
    cut = math.prod(extent[axis] * mesh.largest[axis] for axis in mesh.order[1:])
    cut *= mesh.components
    return int(24 * (cut**2 * extent[mesh.order[0]] ** _FILL_POWER + math.prod(extent)))


def memory_estimate(parameters: Parameters, workers: int) -> int:
    """The peak bytes of building the space and factorising its matrices once."""
    counts = parameters.mesh.counts
    levels = parameters.levels
    reach = parameters.reach
    elements = math.prod(counts)
    n = parameters.dimension
    planes = counts[parameters.mesh.order[0]]

    def mean_overlap(layers: int) -> float:
        """How many elements lie within `layers` of one, on average."""
        return math.prod(2 * (k := min(layers, c - 1)) + 1 - k * (k + 1) / c for c in counts)

    series = (
        16
        * levels
        * parameters.dofs**2
        * (elements + min(4 * elements, _SERIES_IN_FLIGHT * workers))
    )
    bases = 8 * parameters.dofs * n * mean_overlap(reach)
    factor = 8 * n**2 * min(1, (2 * reach + 3) / planes)
    matrices = min(factor, 24 * n**2 * mean_overlap(2 * reach + 2) / elements)
    patches = min(elements, elements / planes + _PATCHES_IN_FLIGHT * workers)
    factors = (1 if parameters.ideal else patches) * patch_bytes(parameters)
    solving = factors + parameters.ideal * 16 * n**2 / levels
    return int(series + bases + matrices + max(factor, solving))

"""How the construction is cut into tiles, and how much memory it will take."""

import math

from holod_jl.multiscale.design import Design
from holod_jl.multiscale.mesh import Element
from holod_jl.support import boxes
from holod_jl.support.types import Box

_SWEEP_BYTES = 2**30  # for the factors that one tile's sweep holds at a time
_PENCIL_LENGTH = 32
_REMOTE_ELEMENTS = 256  # in a tile that goes to a worker


def _patch_extent(design: Design, layers: int) -> list[int]:
    return [min(2 * layers + 1, n) for n in design.mesh.counts]


def _factor_bytes(design: Design) -> tuple[int, int, int]:
    """Of a slab's Schur complement, of its merges, and of a patch's block tridiagonal factor."""
    mesh, extent = design.mesh, _patch_extent(design, design.reach)
    sweep, *across = mesh.order
    plane = math.prod(extent[axis] * mesh.largest[axis] - 1 for axis in across)
    # A merge eliminates the faces between its parts, and keeps those normal to earlier axes.
    cells, entries = list(mesh.largest), 0
    for depth in range(len(across), 0, -1):
        axis = mesh.order[depth]
        gone = (extent[axis] - 1) * math.prod(cells) // cells[axis]
        cells[axis] *= extent[axis]
        entries += gone * (gone + sum(2 * math.prod(cells) // cells[a] for a in mesh.order[:depth]))
    return 32 * plane**2, 8 * entries, 8 * (2 * extent[sweep] - 1) * plane**2


def slab_bytes(design: Design) -> int:
    """Of the slabs of all patches together."""
    slabs = (
        design.mesh.counts[design.mesh.order[0]] if design.ideal else math.prod(design.mesh.counts)
    )
    return slabs * sum(_factor_bytes(design)[:2])


def _sweep_bytes(design: Design, parts: list[int]) -> int:
    """One patch's slabs, and the factors of the rows that wait for their neighbours."""
    (complement, fronts, chain), mesh = _factor_bytes(design), design.mesh
    length = _patch_extent(design, design.reach)[mesh.order[0]]
    along, *across = (math.ceil(mesh.counts[axis] / parts[axis]) for axis in mesh.order)
    rows = min(math.prod(across), 3 * math.prod(across[1:]))
    waiting = rows * along if across and design.stabilised else 2
    return length * (complement + fronts) + waiting * (fronts + chain)


def _patch_parts(design: Design, workers: int) -> list[int]:
    mesh = design.mesh
    parts = [1] * len(mesh.counts)
    while _sweep_bytes(design, parts) > _SWEEP_BYTES:
        axes = [axis for axis in mesh.order if mesh.counts[axis] >= 4 * parts[axis] + 2]
        if not axes:
            break
        parts[max(axes, key=lambda axis: mesh.counts[axis] / parts[axis])] += 1
    return parts


def patch_tiles(design: Design, workers: int) -> list[Box]:
    """As few tiles as keep the workers busy and their memory bounded: halos are solved twice."""
    return boxes.tiles(design.mesh.counts, _patch_parts(design, workers))


def remote_tiles(design: Design, workers: int) -> list[Box]:
    """Compact tiles, at least one per worker, and none so large that losing it would hurt."""
    counts, parts = design.mesh.counts, _patch_parts(design, 1)
    side = max(round(_REMOTE_ELEMENTS ** (1 / len(counts))), 4 * design.reach)
    while True:
        axis = max(design.mesh.order, key=lambda axis: counts[axis] / parts[axis])
        width = counts[axis] / parts[axis]
        if width < 2 or (width <= side and math.prod(parts) >= workers):
            return boxes.tiles(counts, parts)
        parts[axis] += 1


def pencils(design: Design, box: Box) -> list[list[Element]]:
    """A box's rows of elements along the sweep axis, the costliest first."""
    mesh, extent = design.mesh, boxes.extent(box)
    axis, parts = mesh.order[0], list(extent)
    parts[axis] = math.ceil(extent[axis] / max(_PENCIL_LENGTH, 8 * design.reach))
    rows = [
        tuple(
            (low + start, high + start) for (low, high), (start, _) in zip(tile, box, strict=True)
        )
        for tile in boxes.tiles(extent, parts)
    ]
    rows.sort(key=lambda row: -math.prod(boxes.extent(mesh.grow(row, design.reach))))
    return [mesh.elements(row) for row in rows]


def memory_estimate(design: Design, workers: int) -> int:
    """The peak bytes of building the space and factorising its matrices once."""
    mesh, levels, size = design.mesh, design.levels, design.coordinates
    elements, dimension = math.prod(mesh.counts), design.dimension

    def mean_overlap(layers: int) -> float:
        """How many elements lie within `layers` of one, on average."""
        reaches = ((min(layers, n - 1), n) for n in mesh.counts)
        return math.prod(2 * k + 1 - k * (k + 1) / n for k, n in reaches)

    series = 8 * elements * 2 * levels * size**2
    fields = 8 * math.prod(n + 1 for n in mesh.largest) * ((levels + 3) * size)
    tables = 8 * size * dimension * mean_overlap(design.reach)
    sweep_count = mesh.counts[mesh.order[0]]
    band = 8 * dimension**2 * min(0.5, (2 * design.reach + 3) / sweep_count)
    matrices = 2 * min(band, 12 * dimension**2 * mean_overlap(2 * design.reach + 2) / elements)
    if design.ideal:
        factor = slab_bytes(design) + _factor_bytes(design)[2]
        stages = [factor + 16 * dimension**2 / levels + matrices + 1.5 * tables]
    else:
        length = _patch_extent(design, design.reach)[mesh.order[0]]
        alive = math.prod(_patch_extent(design, design.reach)) * dimension / elements
        products = 8 * (2 * levels + 1) * length * size * alive
        sweep = _sweep_bytes(design, _patch_parts(design, workers))
        stages = [tables / 2 + workers * sweep, 1.5 * tables + matrices + workers * products]
    return int(series + max(workers * fields, tables + matrices + band, *stages))

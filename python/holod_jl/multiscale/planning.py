"""How the construction is cut into tiles, and how much memory it will take."""

import itertools
import math

from holod_jl.multiscale.design import Design
from holod_jl.multiscale.mesh import Element
from holod_jl.support import boxes
from holod_jl.support.types import Box

_TILE_BYTES = 2**31  # for the factors that are held at a time
_ROW_LENGTH = 32  # elements in one task
_REMOTE_ELEMENTS = 256  # in a tile that goes to a worker


def _patch_extent(design: Design, layers: int) -> list[int]:
    return [min(2 * layers + 1, n) for n in design.mesh.counts]


def _factor_bytes(design: Design) -> tuple[int, int, int]:
    """Of a slab's Schur complement, of its merges, and of the planes' factors per patch."""
    mesh, extent = design.mesh, _patch_extent(design, design.reach)
    sweep, *across = mesh.order
    plane = math.prod(extent[axis] * mesh.largest[axis] - 1 for axis in across)
    # A line of nodes along the sweep is eliminated if it lies in a face between elements.
    inside = math.prod(extent[axis] * (mesh.largest[axis] - 1) for axis in across)
    gone, length = (plane - inside) * (mesh.largest[sweep] - 1), extent[sweep]
    merges = gone * min(gone + 2 * plane, 2 * plane + mesh.boundary_size)
    blocks = 2 * length if design.ideal else 2 * math.log2(length) + 1
    return 32 * plane**2, 8 * merges, int(8 * blocks * plane**2)


def slab_bytes(design: Design) -> int:
    """Of the slabs of all patches together."""
    slabs = (
        design.mesh.counts[design.mesh.order[0]] if design.ideal else math.prod(design.mesh.counts)
    )
    return slabs * sum(_factor_bytes(design)[:2])


def run_bytes(design: Design) -> int:
    """Of the runs that patches share: fewer than slabs, with seven blocks for a slab's four."""
    return math.prod(design.mesh.counts) * _factor_bytes(design)[0] * 7 // 4


def _waiting_bytes(design: Design, parts: list[int], workers: int) -> int:
    """The factors and values of a tile's rows that are in work, or wait for their neighbours."""
    mesh, extent = design.mesh, _patch_extent(design, design.reach)
    along, *across = (math.ceil(mesh.counts[axis] / parts[axis]) for axis in mesh.order)
    ahead = sum(math.prod(across[i + 1 :]) for i in range(len(across))) * design.stabilised
    columns = design.levels * design.moments + 2 ** (len(extent) + 1)
    values = 8 * math.prod(extent) * design.coordinates * columns
    rows = min(math.prod(across), workers + ahead)
    return rows * along * (sum(_factor_bytes(design)[1:]) + values)


def _row_parts(design: Design, length: int) -> int:
    """Into how many tasks a row of this many elements is cut."""
    return math.ceil(length / max(_ROW_LENGTH, 8 * design.reach))


def _patch_parts(design: Design, workers: int) -> list[int]:
    mesh, sweep = design.mesh, design.mesh.order[0]
    parts, across = [1] * len(mesh.counts), [mesh.counts[axis] for axis in mesh.order[1:]]
    # Rows whose clipped patches coincide are one task.
    tasks = math.prod(max(1, min(n, 2 * (n - design.reach) - 1)) for n in across)
    parts[sweep] = max(
        _row_parts(design, mesh.counts[sweep]),
        min(math.ceil(workers / tasks), mesh.counts[sweep] // (2 * design.reach + 1)),
    )
    while _waiting_bytes(design, parts, workers) > max(_TILE_BYTES, workers * _TILE_BYTES // 8):
        axes = [a for a in (sweep, *mesh.order[2:]) if mesh.counts[a] >= 4 * parts[a] + 2]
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
    mesh, axis = design.mesh, design.mesh.order[0]
    low, high = box[axis]
    edges = boxes.even_edges(high - low, _row_parts(design, high - low))
    rows = [
        boxes.with_axis(row, axis, low + start, low + stop)
        for row in mesh.rows(box)
        for start, stop in itertools.pairwise(edges)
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
    fields = 8 * math.prod(n + 1 for n in mesh.largest) * (3 * size)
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
        waiting = _waiting_bytes(design, _patch_parts(design, workers), workers)
        runs = 2 * length * _factor_bytes(design)[0]
        # What the patches free stays with the process, for the products to reuse.
        stages = [tables + matrices + max(waiting + workers * runs, workers * products)]
    return int(series + max(workers * fields, tables + matrices + band, *stages))

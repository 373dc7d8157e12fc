"""The functions of a rough load: snapshots of the start of its own wave, on a few blocks.

Close to a load with the signal g, the field is ψ₀ g + ψ₁ g′ + ψ₂ g″ + … plus waves that the space
holds. So a few snapshots during any smooth pulse span the first of these ψ. They are cut off
between blocks, where the space's own functions may jump and bend too.
"""

import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial
from typing import NamedTuple

import numpy as np
from scipy import sparse

from holod_jl.fem.mosaic import Mosaic
from holod_jl.spaces.snapshot.basis import BlockBasis, as_columns
from holod_jl.spaces.snapshot.fine_scale import FineScale
from holod_jl.spaces.snapshot.projection import products
from holod_jl.spaces.snapshot.shaking import snapshots
from holod_jl.support import boxes
from holod_jl.support.parallel import ordered_map
from holod_jl.support.types import Array, Box, Sparse

# The t of the snapshots during the pulse exp(−t²), in radians of the peak frequency.
_FIRST = -1.0
_INTERVAL = 1.1
_JUMP = 0.1  # of the tolerance: where the pulse is cut off at its start
_NEGLIGIBLE = 1e-3  # of the tolerance: the share of a snapshot below which its rest is left out
_NODES_AT_ONCE = 2**21


class OnNodes(NamedTuple):
    """`functions[*node, component, function]` on a box of `nodes`, and zero elsewhere."""

    nodes: Box
    functions: Array


class Response(NamedTuple):
    """A load's functions, and their `products` with the blocks and with themselves.

    The `sides` end with the last matrix that acts there.
    """

    own: OnNodes
    sides: dict[int, Array]
    corner: Array


@dataclass(frozen=True)
class SourceFunctions:
    """Equally many for each load, in the loads' order."""

    by_load: list[OnNodes]

    @property
    def count(self) -> int:
        return self.by_load[0].functions.shape[-1]

    @property
    def size(self) -> int:
        return self.count * len(self.by_load)

    def add(self, coefficients: Array, nodal: Array) -> None:
        """Add their combinations to `nodal[*node, component, column]`."""
        shares = np.split(coefficients, len(self.by_load))
        for (nodes, functions), own in zip(self.by_load, shares, strict=True):
            if own.any():
                nodal[boxes.slices(nodes)] += functions @ own

    def probes(self, basis: BlockBasis, loads: Sparse) -> Sparse:
        """loadsᵀ times them."""
        entries = sparse.coo_array(loads)
        shape = *basis.blocks.with_copies, basis.components
        *nodes, components = np.unravel_index(entries.row, shape)
        places = np.transpose(nodes) % basis.blocks.nodes
        parts = []
        for number, (box, functions) in enumerate(self.by_load):
            low, high = np.transpose(box)
            inside = np.flatnonzero(((places >= low) & (places < high)).all(axis=1))
            values = functions[*(places[inside] - low).T, components[inside]]
            rows = entries.col[inside].repeat(self.count)
            columns = np.tile(self.count * number + np.arange(self.count), len(inside))
            parts.append((rows, columns, np.ravel(entries.data[inside, None] * values)))
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        return sparse.csr_array((values, (rows, columns)), (loads.shape[1], self.size))


def responses(scale: FineScale, basis: BlockBasis, loads: Sparse) -> list[Response]:
    """For each column of `loads`."""
    loads = sparse.csc_array(loads)
    patches = [_patch(scale, rows) for rows in np.split(loads.indices, loads.indptr[1:-1])]
    found: dict[int, Response] = {}
    for numbers in _mosaics(patches, basis.blocks.periodic):
        mosaic = scale.mosaic([patches[n] for n in numbers])
        fields = _snapshots(scale, mosaic, loads[:, numbers])
        parts = [
            OnNodes(tile, np.moveaxis(fields[:, *mosaic.place(n)], 0, -1))
            for n, tile in enumerate(mosaic.tiles)
        ]
        done = ordered_map(partial(_response, scale, basis), parts, scale.threads)
        found.update(zip(numbers, done, strict=True))
    return [found[number] for number in range(len(patches))]


def _patch(scale: FineScale, rows: Array) -> Box:
    """The nodes of the blocks within the margin of some nodal values.

    If they touch a periodic face, they are taken along the whole period.
    """
    blocks = scale.parameters.blocks
    *index, _ = np.unravel_index(rows if len(rows) else [0], scale.masses.shape)
    widths = np.divide(blocks.nodes, blocks.counts)
    margins = np.round(scale.parameters.source_margin * widths).astype(int)
    lows = np.min(index, axis=1) - margins + 1
    highs = np.max(index, axis=1) + margins
    near = tuple(zip(lows.tolist(), highs.tolist(), strict=True))
    patch = list(blocks.touching(near))
    for axis in blocks.periodic:
        if patch[axis][0] == 0 or patch[axis][1] == blocks.counts[axis]:
            patch[axis] = 0, blocks.counts[axis]
    return blocks.nodes_of(tuple(patch))


def _mosaics(patches: list[Box], periodic: tuple[int, ...]) -> Iterator[list[int]]:
    """The numbers of patches that are about equally large, and fit into memory together.

    A mosaic gives each tile the room of the largest, so a face's patch must not join a point's.
    """
    alike = defaultdict(list)
    for number, patch in enumerate(patches):
        if any(patch[axis][0] == 0 for axis in periodic):
            yield [number]
            continue
        alike[tuple(round(math.log(n, 4)) for n in boxes.extent(patch))].append(number)
    for numbers in alike.values():
        largest = max(math.prod(boxes.extent(patches[n])) for n in numbers)
        step = max(1, _NODES_AT_ONCE // largest)
        yield from (numbers[low : low + step] for low in range(0, len(numbers), step))


def _snapshots(scale: FineScale, mosaic: Mosaic, loads: Sparse) -> Array:
    """Of each tile's load, which is scaled to a peak of one."""
    parameters = scale.parameters
    entries = loads.tocoo()
    peaks = abs(loads).max(axis=0).toarray().ravel()
    rows = mosaic.rows(entries.col, entries.row)
    data = entries.data / np.where(peaks, peaks, 1)[entries.col]
    joined = sparse.coo_array((data, (rows, 0 * rows)), (mosaic.dofs.held.size, 1))
    lead = math.sqrt(-math.log(_JUMP * parameters.tolerance))

    def pulse(times: Array) -> Array:
        t = times[:, None] * parameters.omega - lead
        return np.exp(-(t**2)) - math.exp(-(lead**2))

    times = (lead + _FIRST + _INTERVAL * np.arange(parameters.source_snapshots)) / parameters.omega
    return snapshots(mosaic, scale.relaxation(mosaic), joined, pulse, times, scale.kind)


def _response(scale: FineScale, basis: BlockBasis, shaken: OnNodes) -> Response:
    """What the blocks' functions lack of the snapshots, made orthonormal in the lumped mass."""
    nodes = shaken.nodes
    rest = np.array(shaken.functions, float, order="C")
    masses = scale.masses[boxes.slices(nodes)][..., None]
    weighted = masses * rest
    whole = np.vdot(weighted, rest)
    for overlap, functions in basis.overlaps(nodes):
        shares = functions.T @ as_columns(weighted[overlap.in_box])
        part = rest[overlap.in_box]
        part -= (functions @ shares).reshape(part.shape)
    columns = as_columns(rest)
    sizes, vectors = np.linalg.eigh(columns.T @ as_columns(masses * rest))
    useful = sizes > (_NEGLIGIBLE * scale.parameters.tolerance) ** 2 * whole
    functions = columns @ (vectors * useful / np.sqrt(np.where(useful, sizes, 1)))
    own = OnNodes(nodes, functions.astype(scale.kind).reshape(rest.shape))
    images = scale.local.images(nodes, own.functions)
    sides = products(basis, nodes, images)
    return Response(own=own, sides=sides, corner=mutual(scale, nodes, images, own))


def mutual(scale: FineScale, nodes: Box, images: Array, other: OnNodes) -> Array:
    """The products of the `images` of one load's functions with another's: [matrix, one, other]."""
    count = other.functions.shape[-1]
    found = np.zeros((scale.local.count, count, count))
    around = boxes.grown(nodes, 1, 1)
    for in_other, in_image in boxes.overlaps(other.nodes, around, scale.local.periods):
        functions = as_columns(other.functions[in_other])
        for number, image in enumerate(images):
            found[number] += as_columns(image[in_image]).T @ functions
    return found

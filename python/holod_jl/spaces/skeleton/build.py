"""The stages of the construction, tile by tile, on this machine's threads or on workers.

A tile is sampled with one more layer of elements around it. It fits the entities that it owns, and
projects its elements. The sides on its upper faces belong to other tiles, so those elements keep
all nodes there, and the caller completes them.
"""

import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from holod_jl.backends import get_backend
from holod_jl.problem.grid import THICK_CELLS
from holod_jl.problem.medium_part import MediumPart
from holod_jl.spaces.condensation.elements import Condensation
from holod_jl.spaces.condensation.mesh import Element
from holod_jl.spaces.skeleton import entities
from holod_jl.spaces.skeleton.compression import Compression, Trace
from holod_jl.spaces.skeleton.entities import Entity
from holod_jl.spaces.skeleton.estimate import Losses, element_losses
from holod_jl.spaces.skeleton.inner import InnerFunctions
from holod_jl.spaces.skeleton.parameters import Parameters
from holod_jl.spaces.skeleton.projection import (
    Projected,
    boundary_values,
    completed,
    project,
    traces_of,
)
from holod_jl.spaces.skeleton.sampling import sample
from holod_jl.support import boxes
from holod_jl.support.memory import machine_memory, recycle_temporaries
from holod_jl.support.parallel import Cluster, ordered_map
from holod_jl.support.progress import progress_of
from holod_jl.support.types import Array, Box, Indices, Mask

_FIRST_SAMPLES = {1: 16, 2: 32, 3: 64}
_MOST_SAMPLES = 200
_CROWDED = 0.7  # components per sample, above which more samples are drawn
_SIDE_FUNCTIONS = {2: 3.2, 3: 14.4}  # of an element, for each digit of the tolerance
_UNTRUNCATED_DIGITS = 9
_TILE_SIDES = {1: 512, 2: 24, 3: 6}  # elements
_FEWEST_IN_A_TILE = 64
_TILE_BYTES = 1.3e9  # of a tile's series
_KEPT_SHARE = 1 / 16  # of the machine's memory, for the series of all elements


class Built(NamedTuple):
    """Elements are in C order."""

    counts: Indices  # the unknowns of each entity
    elements: list[Projected]
    losses: Array  # indexed [element, field of `Losses`]


class _Tile(NamedTuple):
    traces: dict[Entity, Trace]
    elements: dict[Element, tuple[Projected, Losses]]


def series_bytes(parameters: Parameters, elements: int) -> int:
    return 16 * parameters.levels * parameters.dofs**2 * elements


def keeps_series(parameters: Parameters) -> bool:
    """Whether all elements stay condensed. If not, each tile and each source condenses its own."""
    needed = series_bytes(parameters, math.prod(parameters.mesh.counts))
    return needed <= _KEPT_SHARE * machine_memory()


def expected_dimension(parameters: Parameters) -> int:
    """In a medium without cracks or pores, to within a factor of two."""
    mesh = parameters.mesh
    axes = sum(n >= THICK_CELLS for n in mesh.largest)
    digits = -math.log10(parameters.tolerance) if parameters.tolerance else _UNTRUNCATED_DIGITS
    on_sides = min(mesh.boundary_size / 2, 2 + digits * _SIDE_FUNCTIONS.get(axes, 0))
    return math.prod(mesh.counts) * int(parameters.moment_count + digits * axes + on_sides)


def memory_estimate(parameters: Parameters) -> int:
    """Roughly the bytes that building and solving take, beside the medium's."""
    elements = math.prod(parameters.mesh.counts)
    each = 2 * expected_dimension(parameters) // elements  # with the neighbours' shares
    halo = max(
        math.prod(boxes.extent(parameters.mesh.grow(t, 1)))
        for t in tiles(parameters, parameters.mesh.everything)
    )
    held = series_bytes(parameters, elements) * keeps_series(parameters)
    return (
        held
        + 2 * series_bytes(parameters, halo)
        + 8 * elements * each * (parameters.dofs + 8 * each)
    )


def tiles(parameters: Parameters, box: Box) -> list[Box]:
    """They depend on nothing but the arguments, and so does the space. The last comes first."""
    counts = np.array(boxes.extent(box))
    parts = np.ones(len(box), int)
    # Even a small mesh has a few, so that one tile's Python runs beside another's kernels.
    most = max(_FEWEST_IN_A_TILE, min(_TILE_SIDES[len(counts)] ** len(counts), counts.prod() / 3))
    while (sides := -(-counts // parts)).max() > 2 and (
        sides.prod() > most
        or series_bytes(parameters, np.minimum(sides + 2, parameters.mesh.counts).prod())
        > _TILE_BYTES
    ):
        parts[sides.argmax()] += 1
    found = np.add(boxes.tiles(counts.tolist(), parts.tolist()), np.c_[list(boxes.corner(box))])
    return [tuple(map(tuple, tile)) for tile in found[::-1].tolist()]


def build(parameters: Parameters, condensed: Condensation, cluster: Cluster | None) -> Built:
    """`condensed` is for all elements, and is filled if they are kept."""
    mesh = parameters.mesh
    counts = np.zeros([2 * n + 1 for n in mesh.counts], int)
    elements = boxes.members(mesh.everything)
    done = _fit_boxes(parameters, condensed, [mesh.everything], {}, counts, cluster)
    return Built(counts, [done[e][0] for e in elements], np.array([done[e][1] for e in elements]))


def update(parameters: Parameters, condensed: Condensation, changed: Mask, earlier: Built) -> Built:
    """Fit the `changed` elements and one layer around them again.

    The sides that they share with the rest keep their functions, since the samples forget a change
    within an element or so. New samples check those too.
    """
    mesh = parameters.mesh
    regions = boxes.covering(boxes.dilated(changed, 1))
    counts = earlier.counts.copy()
    elements = list(earlier.elements)
    losses = earlier.losses.copy()
    numbers = np.arange(len(elements)).reshape(mesh.counts)
    kept = dict[Entity, Trace]()
    for box in regions:
        for element in boxes.members(box):
            own = entities.sides(mesh, element)
            if shared := [
                e for e in own if not all(boxes.contains(box, x) for x in entities.star(mesh, e))
            ]:
                traces = traces_of(mesh, element, elements[numbers[element]].traces, counts)
                kept |= {entity: traces[entity] for entity in shared}
    for element, done in _fit_boxes(parameters, condensed, regions, kept, counts, None).items():
        elements[numbers[element]], losses[numbers[element]] = done
    return Built(counts, elements, losses)


def _fit_boxes(
    parameters: Parameters,
    condensed: Condensation,
    regions: list[Box],
    kept: dict[Entity, Trace],
    counts: Indices,
    cluster: Cluster | None,
) -> dict[Element, tuple[Projected, Losses]]:
    """With the traces `kept` as they are. The unknowns of each entity go into `counts`."""
    recycle_temporaries()
    mesh = parameters.mesh
    traces = dict(kept)
    done = {}
    layout = [tile for box in regions for tile in tiles(parameters, box)]
    found = _fitted_tiles(parameters, condensed, layout, kept, cluster)
    total = sum(math.prod(boxes.extent(box)) for box in regions)
    for tile in progress_of("Tiles", total, found, lambda tile: len(tile.elements)):
        traces |= tile.traces
        for element, (own, losses) in tile.elements.items():
            done[element] = completed(mesh, element, own, tile.traces, traces), losses
    for entity, trace in traces.items():
        counts[entity] = trace.functions.shape[1]
    for element, (own, _) in done.items():
        counts[entities.interior(element)] = own.matrices.shape[1] - own.traces.shape[1]
    return done


def _fitted_tiles(
    parameters: Parameters,
    condensed: Condensation,
    layout: list[Box],
    kept: dict[Entity, Trace],
    cluster: Cluster | None,
) -> Iterator[_Tile]:
    mesh = parameters.mesh
    threads = condensed.threads
    if cluster is None and keeps_series(parameters):
        elements = sorted({e for tile in layout for e in boxes.members(mesh.grow(tile, 1))})
        list(progress_of("Elements", len(elements), condensed.require(elements), int))
        fit = partial(_fit, parameters, condensed, max(1, threads // (len(layout) or 1)), kept)
        return ordered_map(fit, layout, threads)
    parts = (condensed.part.crop(mesh.cells(mesh.grow(tile, 1))) for tile in layout)
    jobs = [
        (parameters, *job, kept, condensed.backend.name) for job in zip(parts, layout, strict=True)
    ]
    affordable = max(1, int(machine_memory() / (4 * _TILE_BYTES)))
    return ordered_map(_condense_and_fit, jobs, cluster or min(threads, affordable))


def _condense_and_fit(job: tuple[Parameters, MediumPart, Box, dict[Entity, Trace], str]) -> _Tile:
    parameters, part, tile, kept, backend = job
    recycle_temporaries()
    box = parameters.mesh.grow(tile, 1)
    condensed = Condensation(parameters, part, box, get_backend(backend, part.grid.quadrature))
    sum(condensed.require(boxes.members(box)))
    return _fit(parameters, condensed, condensed.threads, kept, tile)


def _fit(
    parameters: Parameters,
    condensed: Condensation,
    threads: int,
    kept: dict[Entity, Trace],
    tile: Box,
) -> _Tile:
    """With more and more samples, until they outnumber the components that they give."""
    mesh = parameters.mesh
    box = parameters.mesh.grow(tile, 1)
    elements = boxes.members(tile)
    for samples in sample(parameters, condensed, box, _FIRST_SAMPLES[len(tile)], threads):
        compression = Compression(parameters, condensed, box, samples)
        final = samples.enrichments.shape[-1] >= _MOST_SAMPLES or not parameters.truncated
        fitted = {e: compression.trace(e, kept.get(e)) for e in entities.on_skeleton(tile)}
        if final or compression.crowding <= _CROWDED:
            inner = list(ordered_map(compression.inner, elements, threads))
            if final or compression.crowding <= _CROWDED:
                break
    traces = {e: x for e, x in fitted.items() if boxes.contains(tile, entities.owner(mesh, e))}
    traces |= {e: kept[e] for e in fitted if e in kept}

    def finish(job: tuple[Element, InnerFunctions]) -> tuple[Projected, Losses]:
        element, own = job
        projected = project(condensed, element, boundary_values(mesh, element, traces), own)
        return projected, element_losses(compression, element, own)

    done = ordered_map(finish, zip(elements, inner, strict=True), threads)
    return _Tile(traces, dict(zip(elements, done, strict=True)))

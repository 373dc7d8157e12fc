"""Shake the medium, and compress each block's snapshots, until there are enough of those."""

import math
from functools import partial
from itertools import chain

import numpy as np

from holod_jl.fem.local_operator import summed
from holod_jl.fem.mosaic import Mosaic
from holod_jl.linalg.systems import Weights, at_shift
from holod_jl.problem.voids import corners_of
from holod_jl.spaces.snapshot.blocks import Blocks
from holod_jl.spaces.snapshot.compression import Components, Shaken, compressed
from holod_jl.spaces.snapshot.fine_scale import FineScale
from holod_jl.spaces.snapshot.parameters import SNAPSHOTS_PER_FUNCTION
from holod_jl.spaces.snapshot.shaking import PULSE_WIDTH, random_signals, shaken_by_axes, snapshots
from holod_jl.support import boxes
from holod_jl.support.memory import machine_memory, recycle_temporaries
from holod_jl.support.parallel import Cluster, ordered_map, thread_count
from holod_jl.support.periodic import copy_ends
from holod_jl.support.progress import progress_of
from holod_jl.support.types import Array, Indices, Mask

_INTERVAL = 0.17  # in periods of the peak frequency; closer snapshots show little that is new
_SETTLING = 1.0  # radians from the first pulse to the first snapshot
_WANTING_SHARE = 0.05  # of the blocks, that may have too few snapshots
_FURTHER = 0.7  # snapshots in a further round, over those so far
_JUMP = 0.1  # with which the signals start, over the threshold
_MOST_ROUNDS = 5
_FEWEST_LOADS = 5  # along an axis
_SAMPLED_VALUES = 2**12
# Of u² inside, by the axes: the least with which a matched layer counts. More spoils grazing waves.
_DECAYED = {1: 0.25, 2: 0.4, 3: 1.0}
_MARGIN = 2  # layers of blocks that are shaken around those that get new functions


def build(scale: FineScale, wanted: Mask, cluster: Cluster | None) -> dict[int, Components]:
    """The functions of the `wanted` blocks, by their numbers. The mask has an entry per block."""
    parameters = scale.parameters
    blocks = parameters.blocks
    regions = boxes.covering(boxes.dilated(wanted, _MARGIN) | bool(blocks.periodic))
    mosaic = scale.mosaic([blocks.nodes_of(region) for region in regions])
    places = {
        block: mosaic.place(tile, blocks.boxes[block])
        for tile, nodes in enumerate(mosaic.tiles)
        for block, *_ in blocks.overlaps(nodes)
    }
    labels = _labels(mosaic, blocks)

    recycle_temporaries()
    compress = partial(compressed, parameters.omega, parameters.threshold)
    found: dict[int, Components] = {}
    waiting = np.flatnonzero(wanted).tolist()
    parts: list[Array] = []
    count = math.ceil(SNAPSHOTS_PER_FUNCTION * parameters.expected_functions(scale.medium))
    for seed in range(_MOST_ROUNDS):
        parts.append(_shake(scale, mosaic, labels, count, seed))
        square = _typical_square(labels, parts) if mosaic.stretch else 0.0
        stacks = scale.stacks(waiting)
        jobs = (_shaken(scale, stack, places, parts, square) for stack in stacks)
        done = chain.from_iterable(ordered_map(compress, jobs, cluster or thread_count()))
        numbers = chain.from_iterable(stacks)
        found.update(zip(numbers, progress_of("Compressing", len(waiting), done), strict=True))

        waiting = [block for block in waiting if not found[block].enough]
        count = math.ceil(_FURTHER * sum(map(len, parts)))
        needed = parameters.memory(scale.medium) * (1 + _FURTHER) ** (seed + 1)
        if len(waiting) <= _WANTING_SHARE * len(found) or needed > machine_memory():
            break
    return found


def changed_blocks(new: FineScale, old: FineScale) -> Mask:
    """Those that touch a cell that differs, and their neighbours, into which it scatters."""
    cells = new.part.differs_from(old.part)
    blocks = new.parameters.blocks
    if new.medium.stretch != old.medium.stretch:
        return np.ones(blocks.counts, bool)
    nodes = corners_of(cells, blocks.periodic)
    touched = [nodes[boxes.slices(box)].any() for box in blocks.boxes]
    return boxes.dilated(np.reshape(touched, blocks.counts), 1, blocks.periodic)


def _labels(mosaic: Mosaic, blocks: Blocks) -> Indices:
    """For each [*node, component], the number of the signal that accelerates it, or −1.

    There is one for each block. Across a duct only a few blocks wide that would miss whole modes.
    """
    counts = np.minimum(np.maximum(blocks.counts, _FEWEST_LOADS), blocks.nodes)
    by_axis = [
        np.searchsorted(boxes.even_edges(nodes, count), np.arange(every) % nodes, "right") - 1
        for nodes, every, count in zip(blocks.nodes, blocks.with_copies, counts, strict=True)
    ]
    loads = np.ravel_multi_index(np.ix_(*by_axis), counts).astype(np.int32)
    components = np.arange(mosaic.dofs.held.shape[-1], dtype=np.int32)
    labels = mosaic.on_nodes(len(components) * loads[..., None] + components)
    labels[mosaic.dofs.held] = -1
    if mosaic.stretch:  # a layer needs only the waves that enter it
        labels[mosaic.on_nodes(mosaic.stretch.mask(nodal=True))[..., 0]] = -1
    return copy_ends(labels, mosaic.dofs.periodic)


def _shake(scale: FineScale, mosaic: Mosaic, labels: Indices, count: int, seed: int) -> Array:
    parameters = scale.parameters
    first = PULSE_WIDTH * math.sqrt(-math.log(_JUMP * parameters.threshold)) / parameters.omega
    signals = random_signals(parameters.omega, first, labels.max() + 1, seed)
    times = first + (_SETTLING + 2 * np.pi * _INTERVAL * np.arange(count)) / parameters.omega
    whole = mosaic.tiles == [boxes.whole(parameters.blocks.nodes)]
    by_axes = whole and shaken_by_axes(scale.medium)
    relaxation = scale.relaxation(mosaic, by_axes)
    return snapshots(mosaic, relaxation, labels, signals, times, scale.kind, by_axes)


def _typical_square(labels: Indices, parts: list[Array]) -> float:
    """Σ u² over the snapshots, at the nodes that are shaken."""
    shaken = np.flatnonzero(labels >= 0)
    some = np.unravel_index(shaken[:: 1 + len(shaken) // _SAMPLED_VALUES], labels.shape)
    squares = sum((np.moveaxis(part, 0, -1)[some].astype(float) ** 2).sum(axis=1) for part in parts)
    return float(np.median(squares)) if len(shaken) else 0.0


def _shaken(
    scale: FineScale,
    stack: list[int],
    places: dict[int, tuple[slice, ...]],
    parts: list[Array],
    square: float,
) -> Shaken:
    omega = scale.parameters.omega
    tiles = [scale.parameters.blocks.boxes[block] for block in stack]
    extent = boxes.extent(tiles[0])
    sides = np.multiply(extent, scale.medium.grid.spacing)
    # About the middle and in units of a block, so that rotations are as large as translations.
    offsets = [
        (np.arange(n) - (n - 1) / 2) * side / (n * sides.max())
        for n, side in zip(extent, sides, strict=True)
    ]
    null_modes = scale.medium.physics.null_modes(np.ix_(*offsets))
    masses = np.array([scale.masses[boxes.slices(tile)] for tile in tiles])
    fixed = len(null_modes)
    fields = np.empty((len(stack), fixed + sum(map(len, parts)), *masses.shape[1:]), scale.kind)
    fields[:, :fixed] = null_modes * (masses > 0)[:, None]
    for block, own in zip(stack, fields, strict=True):
        np.concatenate([part[:, *places[block]] for part in parts], out=own[fixed:])
    weights = at_shift(scale.fine.poles, omega) if scale.fine.stretch else Weights(omega**2, 0, 1)
    in_layers = np.array([scale.meets_a_layer(tile) for tile in tiles])
    return Shaken(
        norm=summed(scale.around(tiles), weights),
        fields=fields,
        fixed=fixed,
        masses=masses.reshape(len(stack), -1),
        squares=_DECAYED[len(extent)] * square * in_layers,
    )

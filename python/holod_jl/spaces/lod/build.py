"""The stages of the construction in turn, on this machine's threads or on an executor's workers."""

import math
from collections.abc import Callable, Iterable, Iterator
from itertools import chain
from typing import Any, TypeAlias

from holod_jl.backends import get_backend
from holod_jl.linalg.blocks import BlockSparse
from holod_jl.problem.medium_part import MediumPart
from holod_jl.spaces.condensation.elements import Condensation
from holod_jl.spaces.condensation.local_basis import LocalBases
from holod_jl.spaces.lod.assembly import add_products, products
from holod_jl.spaces.lod.basis import distribute, empty_local_bases, tile_functions
from holod_jl.spaces.lod.ideal import IdealConstruction
from holod_jl.spaces.lod.parameters import Parameters
from holod_jl.spaces.lod.pattern import zero_matrix
from holod_jl.support import boxes
from holod_jl.support.memory import recycle_temporaries
from holod_jl.support.parallel import Cluster, ordered_map
from holod_jl.support.progress import progress_of
from holod_jl.support.types import Box

Matrices: TypeAlias = tuple[BlockSparse, BlockSparse | None, BlockSparse]
_Stage = Callable[[Parameters, Condensation, Any], Iterator[Any]]

_REMOTE_ELEMENTS = 256  # in a tile that goes to a worker


def build(
    parameters: Parameters, condensed: Condensation, cluster: Cluster | None
) -> tuple[LocalBases, Matrices]:
    """Every element's local basis, and the Galerkin matrices (mass, damping, stiffness)."""
    recycle_temporaries()
    mesh = parameters.mesh
    bases = empty_local_bases(parameters)
    if cluster is None or parameters.ideal:  # which has one patch, so nothing to distribute
        cluster = None
        _ = list(progress_of("Elements", len(bases), condensed.require(bases), int))

    def run(stage: _Stage, halo: int, argument: Callable[[Box], Any]) -> Iterable[Any]:
        """Here on everything, or on workers, each with the medium around its tile."""
        if cluster is None:
            return stage(parameters, condensed, argument(mesh.everything))
        tiles = ((mesh.grow(t, halo), argument(t)) for t in _tiles(parameters, cluster.workers))
        part = condensed.part
        name = condensed.backend.name
        jobs = (
            (stage, parameters, part.crop(mesh.cells(mesh.hull(box))), box, name, x)
            for box, x in tiles
        )
        return chain.from_iterable(ordered_map(_on_a_worker, jobs, cluster))

    if parameters.ideal:
        ideal = IdealConstruction(parameters, condensed, bases)
        list(progress_of("Basis functions", 1, ideal.solve(), float))
        mass, stiffness = ideal.matrices()
    else:
        found = run(tile_functions, parameters.reach + parameters.stabilised, lambda tile: tile)
        for functions in progress_of("Patches", len(bases), found):
            distribute(parameters, functions, bases)
        mass = zero_matrix(parameters)
        stiffness = zero_matrix(parameters)

    damped = condensed.damped_elements()
    damping = zero_matrix(parameters, damped) if damped else None
    total = len(bases) * (not parameters.ideal) + len(damped)
    found = run(products, 0, lambda tile: {e: bases[e] for e in mesh.elements(tile)})
    for done in progress_of("Galerkin matrices", total, found, lambda done: done.elements):
        add_products(done, mass, damping, stiffness)
    return bases, (mass, damping, stiffness)


def _on_a_worker(job: tuple[_Stage, Parameters, MediumPart, Box, str, Any]) -> list[Any]:
    stage, parameters, part, box, backend, argument = job
    recycle_temporaries()
    engine = get_backend(backend, part.grid.quadrature)
    condensed = Condensation(parameters, part, parameters.mesh.hull(box), engine)
    sum(condensed.require(parameters.mesh.members(box)))
    return list(stage(parameters, condensed, argument))


def _tiles(parameters: Parameters, workers: int) -> list[Box]:
    """Compact tiles, at least one per worker, and none so large that losing it would hurt."""
    counts = parameters.mesh.counts
    parts = [1] * len(parameters.mesh.counts)
    side = max(round(_REMOTE_ELEMENTS ** (1 / len(counts))), 4 * parameters.reach)
    while True:
        axis = max(parameters.mesh.order, key=lambda axis: counts[axis] / parts[axis])
        width = counts[axis] / parts[axis]
        if width < 2 or (width <= side and math.prod(parts) >= workers):
            return boxes.tiles(counts, parts)
        parts[axis] += 1

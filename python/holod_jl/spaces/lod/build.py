"""The stages of the construction in turn, on this machine's threads or on an executor's workers."""

from collections.abc import Iterable, Iterator, Mapping
from itertools import chain
from typing import NamedTuple, TypeAlias

from holod_jl.backends import get_backend
from holod_jl.linalg.blocks import BlockSparse
from holod_jl.problem.medium import MediumPart
from holod_jl.spaces.condensation.elements import Condensation
from holod_jl.spaces.condensation.local_basis import LocalBasis
from holod_jl.spaces.condensation.mesh import Element
from holod_jl.spaces.lod import assembly
from holod_jl.spaces.lod.basis import (
    ElementFunctions,
    distribute,
    empty_local_bases,
    tile_functions,
)
from holod_jl.spaces.lod.ideal import IdealConstruction
from holod_jl.spaces.lod.parameters import Parameters
from holod_jl.spaces.lod.pattern import galerkin_matrix
from holod_jl.spaces.lod.planning import local_tiles, remote_tiles
from holod_jl.support import boxes
from holod_jl.support.memory import recycle_temporaries
from holod_jl.support.parallel import Cluster, ordered_map
from holod_jl.support.progress import progress_bar
from holod_jl.support.types import Box

LocalBases: TypeAlias = Mapping[Element, LocalBasis]
Matrices: TypeAlias = tuple[BlockSparse, BlockSparse | None, BlockSparse]


class _Job(NamedTuple):
    """A tile for a worker, with the part of the medium in `box` that it needs."""

    parameters: Parameters
    part: MediumPart
    box: Box
    backend: str
    tile: Box
    bases: LocalBases

    def condensed(self) -> Condensation:
        recycle_temporaries()
        condensation = Condensation(self.parameters, self.part, self.box, get_backend(self.backend))
        sum(condensation.require(boxes.members(self.box)))
        return condensation


def build(
    parameters: Parameters, condensation: Condensation, cluster: Cluster | None
) -> tuple[LocalBases, Matrices]:
    """Every element's local basis, and the Galerkin matrices M, C and K."""
    recycle_temporaries()
    mesh, bases = parameters.mesh, empty_local_bases(parameters)
    cluster = None if parameters.ideal else cluster  # one patch, so nothing to distribute
    if cluster is None:
        _show("Elements", len(bases), condensation.require(bases))

    def jobs(workers: int, halo: int, with_bases: bool) -> Iterator[_Job]:
        for tile in remote_tiles(parameters, workers):
            box, own = (
                mesh.grow(tile, halo),
                {e: bases[e] for e in mesh.elements(tile) if with_bases},
            )
            yield _Job(
                parameters,
                condensation.part.crop(mesh.cells(box)),
                box,
                condensation.backend.name,
                tile,
                own,
            )

    if parameters.ideal:
        ideal = IdealConstruction(parameters, condensation, bases)
        _show("Basis functions", 1, ideal.solve())
        mass, stiffness = ideal.matrices()
        del ideal
    else:
        tiles: Iterable[Iterable[ElementFunctions]]
        if cluster is None:
            tiles = (
                tile_functions(parameters, condensation, tile) for tile in local_tiles(parameters)
            )
        else:
            halo = parameters.reach + parameters.stabilised
            tiles = ordered_map(_remote_functions, jobs(cluster.workers, halo, False), cluster)
        with progress_bar("Patches", len(bases)) as bar:
            for functions in chain.from_iterable(tiles):
                distribute(parameters, functions, bases)
                bar.update()
        mass, stiffness = galerkin_matrix(parameters), galerkin_matrix(parameters)

    damped = condensation.damped_elements()
    matrices = mass, galerkin_matrix(parameters, damped) if damped else None, stiffness
    if cluster is None:
        products = assembly.products(parameters, condensation, bases)
    else:
        products = ordered_map(_remote_products, jobs(cluster.workers, 0, True), cluster)
    total = len(bases) * (not parameters.ideal) + len(damped)
    _show("Galerkin matrices", total, (assembly.add(matrices, done) for done in products))
    return bases, matrices


def _show(label: str, total: float, steps: Iterable[float]) -> None:
    with progress_bar(label, total) as bar:
        for step in steps:
            bar.update(min(step, total - bar.n))


def _remote_functions(job: _Job) -> list[ElementFunctions]:
    return list(tile_functions(job.parameters, job.condensed(), job.tile))


def _remote_products(job: _Job) -> assembly.Products:
    products = assembly.products(job.parameters, job.condensed(), job.bases)
    return assembly.summed(job.parameters, job.bases, products)

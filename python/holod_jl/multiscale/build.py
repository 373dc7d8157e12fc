"""The stages of the construction, on this machine's threads or on an executor's workers."""

from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import groupby
from typing import TypeAlias

from holod_jl.backends import get_backend
from holod_jl.linalg.blocks import BlockSparse
from holod_jl.multiscale import galerkin
from holod_jl.multiscale.condensation import Condensation
from holod_jl.multiscale.design import Design
from holod_jl.multiscale.ideal import IdealConstruction
from holod_jl.multiscale.mesh import Element
from holod_jl.multiscale.patches import PatchFunctions, solve_tile
from holod_jl.multiscale.pattern import galerkin_matrix
from holod_jl.multiscale.planning import patch_tiles, pencils, remote_tiles
from holod_jl.multiscale.tables import ElementTable, table_builder
from holod_jl.problem.medium import MediumPart
from holod_jl.support import boxes
from holod_jl.support.executors import Cluster
from holod_jl.support.memory import recycle_temporaries
from holod_jl.support.parallel import map_tasks, run_tasks
from holod_jl.support.progress import progress_bar
from holod_jl.support.types import Array, Box

Tables: TypeAlias = Mapping[Element, ElementTable]
Matrices: TypeAlias = tuple[BlockSparse, BlockSparse | None, BlockSparse]
_Crop: TypeAlias = tuple[Design, MediumPart, Box, str]
_Run: TypeAlias = tuple[list[Element], Sequence[int]]  # consecutive elements, and which matrices


def build(condensation: Condensation, cluster: Cluster | None) -> tuple[Tables, Matrices]:
    """Every element's table, and the Galerkin matrices M, C and K."""
    recycle_temporaries()
    design, threads = condensation.design, condensation.threads
    elements = design.mesh.elements(design.mesh.everything)
    if design.ideal:  # one patch, so nothing to distribute
        cluster = None
    if cluster is None:
        _wait("Elements", len(elements), condensation.require(elements))

    make_table: Callable[[Element], ElementTable]
    if design.ideal:
        ideal = IdealConstruction(condensation)
        _wait("Basis functions", 1, ideal.solve())
        (mass, stiffness), make_table = ideal.matrices(), ideal.table
    else:
        patches = {}
        with progress_bar("Patches", len(elements)) as bar:
            for functions in _solve_patches(condensation, cluster):
                patches[functions.element] = functions
                bar.update()
        mass, stiffness = galerkin_matrix(design), galerkin_matrix(design)
        make_table = table_builder(design, patches)
        del patches
    tables = dict(map_tasks(partial(_keyed, make_table), elements, threads))
    del make_table  # and the values on patches that it holds

    damped = condensation.damped_elements()
    matrices = mass, galerkin_matrix(design, damped) if damped else None, stiffness
    runs = _runs(design, design.mesh.everything, set(damped))
    with progress_bar("Galerkin matrices", sum(len(run) for run, _ in runs)) as bar:
        for count, contributions in _products(condensation, tables, set(damped), cluster):
            for kind, rows, columns, values in contributions:
                matrix = matrices[kind]
                assert matrix is not None
                matrix.add_with_transpose(rows, columns, values)
            bar.update(count)
    return tables, matrices


def _keyed(
    make: Callable[[Element], ElementTable], element: Element
) -> tuple[Element, ElementTable]:
    return element, make(element)


def _wait(label: str, total: float, steps: Iterable[float]) -> None:
    with progress_bar(label, total) as bar:
        for step in steps:
            bar.update(min(step, total - bar.n))


def _solve_patches(condensation: Condensation, cluster: Cluster | None) -> Iterator[PatchFunctions]:
    design, threads = condensation.design, condensation.threads
    if cluster is None:
        corners: dict[Element, Array] = {}
        tiles = patch_tiles(design, threads)
        yield from run_tasks(
            [partial(solve_tile, condensation, corners, t) for t in tiles], threads
        )
        return
    halo, tiles = design.reach + design.stabilised, remote_tiles(design, cluster.workers)
    jobs = ((condensation.crop(design.mesh.grow(tile, halo)), tile) for tile in tiles)
    for done in cluster.run(_remote_patches, jobs):
        yield from done


def _runs(design: Design, box: Box, damped: set[Element]) -> list[_Run]:
    runs: list[_Run] = []
    for pencil in pencils(design, box):
        if not design.ideal:
            runs.append((pencil, (galerkin.MASS, galerkin.STIFFNESS)))
        groups = groupby(pencil, key=damped.__contains__)
        runs += [(list(run), (galerkin.DAMPING,)) for inside, run in groups if inside]
    return runs


def _products(
    condensation: Condensation, tables: Tables, damped: set[Element], cluster: Cluster | None
) -> Iterator[tuple[int, list[galerkin.Contribution]]]:
    """Contributions to the matrices, each list with the count of elements that it finishes."""
    design, mesh = condensation.design, condensation.design.mesh
    if cluster is not None:
        tiles = remote_tiles(design, cluster.workers)
        jobs = ((condensation.crop(t), {e: tables[e] for e in mesh.elements(t)}) for t in tiles)
        return cluster.run(_remote_products, jobs)
    tasks = [
        partial(galerkin.pencil_contributions, condensation, {e: tables[e] for e in run}, kinds)
        for run, kinds in _runs(design, condensation.box, damped)
    ]
    return ((1, contributions) for contributions in run_tasks(tasks, condensation.threads))


def _condensed(design: Design, part: MediumPart, box: Box, backend: str) -> Condensation:
    recycle_temporaries()
    condensation = Condensation(design, part, box, get_backend(backend))
    sum(condensation.require(boxes.members(box)))
    return condensation


def _remote_patches(crop: _Crop, tile: Box) -> list[PatchFunctions]:
    return list(solve_tile(_condensed(*crop), {}, tile))


def _remote_products(crop: _Crop, tables: Tables) -> tuple[int, list[galerkin.Contribution]]:
    """A tile's contributions, summed plane by plane so that little has to travel."""
    condensation = _condensed(*crop)
    steps = _products(condensation, tables, set(condensation.damped_elements()), None)
    return galerkin.summed(condensation.design, tables, steps)

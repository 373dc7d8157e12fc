"""The stages of the construction, on this machine's threads or on an executor's workers."""

import threading
from collections.abc import Iterable, Iterator, Mapping, Sequence
from functools import partial
from itertools import chain, groupby
from typing import TypeAlias

from holod_jl.backends import get_backend
from holod_jl.linalg.blocks import BlockSparse
from holod_jl.multiscale import galerkin
from holod_jl.multiscale.condensation import Condensation
from holod_jl.multiscale.design import Design
from holod_jl.multiscale.ideal import IdealConstruction
from holod_jl.multiscale.mesh import Element
from holod_jl.multiscale.patches import Solved, Tile
from holod_jl.multiscale.pattern import galerkin_matrix
from holod_jl.multiscale.planning import patch_tiles, pencils, remote_tiles
from holod_jl.multiscale.tables import ElementTable, TableCollector
from holod_jl.problem.medium import MediumPart
from holod_jl.support import boxes
from holod_jl.support.executors import Cluster
from holod_jl.support.memory import recycle_temporaries
from holod_jl.support.parallel import Task, map_tasks, run_tasks
from holod_jl.support.progress import progress_bar
from holod_jl.support.types import Box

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

    tables: Tables
    if design.ideal:
        ideal = IdealConstruction(condensation)
        _wait("Basis functions", 1, ideal.solve())
        mass, stiffness = ideal.matrices()
        tables = dict(zip(elements, map_tasks(ideal.table, elements, threads), strict=True))
        del ideal
    else:
        collector = TableCollector(design)
        _wait("Patches", len(elements), _solve_patches(condensation, collector, cluster))
        tables, mass, stiffness = collector.tables, galerkin_matrix(design), galerkin_matrix(design)

    damped = condensation.damped_elements()
    matrices = mass, galerkin_matrix(design, damped) if damped else None, stiffness
    runs = _runs(design, design.mesh.everything, damped)
    total = sum(len(run) for run, _ in runs)
    _wait("Galerkin matrices", total, _add_products(condensation, tables, runs, matrices, cluster))
    return tables, matrices


def _wait(label: str, total: float, steps: Iterable[float]) -> None:
    with progress_bar(label, total) as bar:
        for step in steps:
            bar.update(min(step, total - bar.n))


def _solve_patches(
    condensation: Condensation, collector: TableCollector, cluster: Cluster | None
) -> Iterator[int]:
    """Yields counts of finished elements."""
    design, threads = condensation.design, condensation.threads

    def collect(solve: Task[Solved]) -> Iterator[int]:
        for count, pieces in solve():
            while pieces:
                collector.add(pieces.pop())
            yield count

    if cluster is None:
        tiles = [Tile(condensation, box) for box in patch_tiles(design, threads)]
        tasks = [task for tile in tiles for task in tile.tasks()]
        tasks += [tiles[-1].assist] * (threads - 1)
        return run_tasks([partial(collect, task) for task in tasks], threads)
    halo, remote = design.reach + design.stabilised, remote_tiles(design, cluster.workers)
    jobs = ((condensation.crop(design.mesh.grow(box, halo)), box) for box in remote)
    return collect(lambda: chain.from_iterable(cluster.run(_remote_patches, jobs)))


def _runs(design: Design, box: Box, damped: list[Element]) -> list[_Run]:
    runs, is_damped = list[_Run](), set(damped).__contains__
    for pencil in pencils(design, box):
        if not design.ideal:
            runs.append((pencil, (galerkin.STIFFNESS, galerkin.MASS)))
        groups = groupby(pencil, key=is_damped)
        runs += [(list(run), (galerkin.DAMPING,)) for inside, run in groups if inside]
    return runs


def _pencil_tasks(
    condensation: Condensation, tables: Tables, runs: list[_Run]
) -> list[Task[galerkin.Step]]:
    return [
        partial(galerkin.pencil_contributions, condensation, {e: tables[e] for e in run}, kinds)
        for run, kinds in runs
    ]


def _add_products(
    condensation: Condensation,
    tables: Tables,
    runs: list[_Run],
    matrices: Matrices,
    cluster: Cluster | None,
) -> Iterator[int]:
    """Yields counts of finished elements."""
    mesh, lock = condensation.design.mesh, threading.Lock()

    def add(task: Task[galerkin.Step]) -> Iterator[int]:
        for count, contributions in task():
            with lock:
                for kind, rows, columns, values in contributions:
                    matrix = matrices[kind]
                    assert matrix is not None
                    matrix.add_with_transpose(rows, columns, values)
            yield count

    if cluster is None:
        tasks = _pencil_tasks(condensation, tables, runs)
        return run_tasks([partial(add, task) for task in tasks], condensation.threads)
    tiles = remote_tiles(condensation.design, cluster.workers)
    jobs = ((condensation.crop(t), {e: tables[e] for e in mesh.elements(t)}) for t in tiles)
    return add(lambda: cluster.run(_remote_products, jobs))


def _condensed(design: Design, part: MediumPart, box: Box, backend: str) -> Condensation:
    recycle_temporaries()
    condensation = Condensation(design, part, box, get_backend(backend))
    sum(condensation.require(boxes.members(box)))
    return condensation


def _remote_patches(crop: _Crop, tile: Box) -> list[Solved]:
    return list(run_tasks(Tile(_condensed(*crop), tile).tasks(), 1))


def _remote_products(crop: _Crop, tables: Tables) -> galerkin.Step:
    """A tile's contributions, summed plane by plane so that little has to travel."""
    condensation = _condensed(*crop)
    runs = _runs(condensation.design, condensation.box, condensation.damped_elements())
    steps = run_tasks(_pencil_tasks(condensation, tables, runs), 1)
    return galerkin.summed(condensation.design, tables, steps)

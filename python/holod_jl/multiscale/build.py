"""The stages of the construction, cut into tasks."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from itertools import groupby
from typing import Any

from holod_jl.linalg.blocks import BlockSparse
from holod_jl.multiscale import galerkin
from holod_jl.multiscale.condensation import Condensation
from holod_jl.multiscale.ideal import IdealConstruction
from holod_jl.multiscale.mesh import Element
from holod_jl.multiscale.patches import solve_tile
from holod_jl.multiscale.planning import patch_tiles, pencils
from holod_jl.multiscale.tables import ElementTable, table_builder
from holod_jl.support.memory import recycle_temporaries
from holod_jl.support.parallel import map_tasks, run_tasks
from holod_jl.support.progress import progress_bar
from holod_jl.support.types import Array

Tables = Mapping[Element, ElementTable]
Matrices = tuple[BlockSparse, BlockSparse | None, BlockSparse]


def build(condensation: Condensation, executor: Any) -> tuple[Tables, Matrices]:
    """Every element's table, and the Galerkin matrices M, C and K."""
    recycle_temporaries()
    design, threads = condensation.design, condensation.threads
    elements = design.mesh.elements(design.mesh.everything)
    _wait("Elements", len(elements), condensation.require(elements))
    matrices = [BlockSparse(design.block_edges) for _ in range(3)]
    make_table: Callable[[Element], ElementTable]
    if design.ideal:
        ideal = IdealConstruction(condensation)
        _wait("Basis functions", 1, ideal.solve())
        matrices[galerkin.MASS], matrices[galerkin.STIFFNESS] = ideal.matrices()
        make_table = ideal.table
    else:
        corners: dict[Element, Array] = {}
        tasks = [
            partial(solve_tile, condensation, corners, tile)
            for tile in patch_tiles(design, threads)
        ]
        patches = {}
        with progress_bar("Patches", len(elements)) as bar:
            for functions in run_tasks(tasks, threads):
                patches[functions.element] = functions
                bar.update()
        make_table = table_builder(design, patches)
    tables = dict(map_tasks(lambda element: (element, make_table(element)), elements, threads))
    _add_products(condensation, tables, matrices)
    mass, damping, stiffness = matrices
    return tables, (mass, damping if damping.blocks else None, stiffness)


def _wait(label: str, total: float, steps: Iterable[float]) -> None:
    with progress_bar(label, total) as bar:
        for step in steps:
            bar.update(min(step, total - bar.n))


def _add_products(condensation: Condensation, tables: Tables, matrices: list[BlockSparse]) -> None:
    design = condensation.design
    work: list[tuple[list[Element], Sequence[int]]] = []
    for pencil in pencils(design):
        if not design.ideal:
            work.append((pencil, (galerkin.MASS, galerkin.STIFFNESS)))
        runs = groupby(pencil, key=condensation.damped)
        work += [(list(run), (galerkin.DAMPING,)) for damped, run in runs if damped]
    tasks = [
        partial(galerkin.pencil_contributions, condensation, {e: tables[e] for e in run}, kinds)
        for run, kinds in work
    ]
    with progress_bar("Galerkin matrices", sum(len(run) for run, _ in work)) as bar:
        for contributions in run_tasks(tasks, condensation.threads):
            for kind, rows, columns, values in contributions:
                matrices[kind].add_with_transpose(rows, columns, values)
            bar.update()

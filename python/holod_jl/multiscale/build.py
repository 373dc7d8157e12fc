"""The stages of the construction, cut into tasks."""

from collections.abc import Callable, Iterable, Mapping, Sequence
from functools import partial
from typing import Any

from holod_jl.linalg.blocks import BlockSparse
from holod_jl.multiscale import galerkin
from holod_jl.multiscale.condensation import Condensation
from holod_jl.multiscale.ideal import IdealConstruction
from holod_jl.multiscale.mesh import Element
from holod_jl.multiscale.patches import solve_tile
from holod_jl.multiscale.planning import galerkin_tiles, patch_tiles
from holod_jl.multiscale.tables import ElementTable, table_builder
from holod_jl.support.parallel import map_tasks, run_tasks
from holod_jl.support.progress import progress_bar

Tables = Mapping[Element, ElementTable]
Matrices = tuple[BlockSparse, BlockSparse | None, BlockSparse]


def build(condensation: Condensation, executor: Any) -> tuple[Tables, Matrices]:
    """Every element's table, and the Galerkin matrices M, C and K."""
    design, threads = condensation.design, condensation.threads
    elements = design.mesh.elements(design.mesh.everything)
    _wait("Elements", len(elements), condensation.require(elements))
    matrices = [BlockSparse(design.block_edges) for _ in range(3)]
    kinds = [galerkin.DAMPING] if design.absorbing or condensation.part.sponge else []
    make_table: Callable[[Element], ElementTable]
    if design.ideal:
        ideal = IdealConstruction(condensation)
        _wait("Basis functions", 1, ideal.solve())
        matrices[galerkin.MASS], matrices[galerkin.STIFFNESS] = ideal.matrices()
        make_table = ideal.table
    else:
        tasks = [partial(solve_tile, condensation, tile) for tile in patch_tiles(design, threads)]
        patches = {}
        with progress_bar("Patches", len(elements)) as bar:
            for functions in run_tasks(tasks, threads):
                patches[functions.element] = functions
                bar.update()
        make_table = table_builder(design, patches)
        kinds += [galerkin.MASS, galerkin.STIFFNESS]
    tables = dict(map_tasks(lambda element: (element, make_table(element)), elements, threads))
    if kinds:
        _add_products(condensation, tables, matrices, kinds)
    mass, damping, stiffness = matrices
    return tables, (mass, damping if galerkin.DAMPING in kinds else None, stiffness)


def _wait(label: str, total: float, steps: Iterable[float]) -> None:
    with progress_bar(label, total) as bar:
        for step in steps:
            bar.update(min(step, total - bar.n))


def _add_products(
    condensation: Condensation, tables: Tables, matrices: list[BlockSparse], kinds: Sequence[int]
) -> None:
    design, threads = condensation.design, condensation.threads
    tasks = [
        partial(
            galerkin.tile_contributions,
            condensation,
            {element: tables[element] for element in design.mesh.elements(tile)},
            kinds,
        )
        for tile in galerkin_tiles(design, threads)
    ]
    with progress_bar("Galerkin matrices", len(tables)) as bar:
        for contributions in run_tasks(tasks, threads):
            bar.update(contributions is None)
            for contribution in contributions or ():
                galerkin.add_contribution(matrices[contribution[0]], contribution)

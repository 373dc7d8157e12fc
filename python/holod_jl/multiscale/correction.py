"""The fine-scale response to a rough load f, as one more family of functions.

z lies in the kernel of Π_H on the patch around f and has a(z, w) = f(w) there; its family is
z, D z, …, Dʲ z. On a loaded element, level n is Σ_k E_k c_{n−k} + (−G M)ⁿ G f.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass
from functools import partial

import numpy as np

from holod_jl.multiscale.condensation import Batch
from holod_jl.multiscale.interiors import Interiors, apply
from holod_jl.multiscale.mesh import Element
from holod_jl.multiscale.patches import solve_levels
from holod_jl.multiscale.substructuring import Sweep
from holod_jl.multiscale.tables import ElementTable
from holod_jl.multiscale.transfer import ElementLoad, FunctionSet, Transfer, split_loads
from holod_jl.support import boxes
from holod_jl.support.memory import recycle_temporaries
from holod_jl.support.parallel import map_tasks, run_tasks
from holod_jl.support.types import Array, Box, Sparse


@dataclass(frozen=True)
class Corrections:
    """A family per load. `borders` are their columns in M, C and K: a row per function of the
    space, then a row per correction."""

    functions: FunctionSet
    borders: tuple[Array, Array | None, Array]


def prepare_corrections(transfer: Transfer) -> None:
    """Do now the part of every point source's correction that does not depend on its position."""
    condensation = transfer.condensation
    mesh, reach = condensation.design.mesh, condensation.design.reach
    axis = mesh.order[0]
    sum(condensation.require(mesh.elements(mesh.everything)))

    def merge_plane(x: int) -> None:
        sweep = Sweep(condensation, transfer.slabs)
        for element in mesh.elements(boxes.with_axis(mesh.everything, axis, x, x + 1)):
            sweep.slab(boxes.with_axis(mesh.patch(element, reach), axis, x, x + 1))

    if transfer.slabs is not None:
        list(map_tasks(merge_plane, range(mesh.counts[axis]), condensation.threads))


def correct(transfer: Transfer, basis: FunctionSet, loads: Sparse, damped: bool) -> Corrections:
    """For the columns of a sparse matrix of loads."""
    condensation = transfer.condensation
    design, mesh = condensation.design, condensation.design.mesh
    recycle_temporaries()
    loads = loads.tocsc()
    patches = defaultdict(list)
    for column, (low, high) in enumerate(itertools.pairwise(loads.indptr)):
        if low < high:
            nodes = loads.indices[low:high]
            ends = mesh.containing(nodes, "left").min(axis=0), mesh.containing(nodes).max(axis=0)
            patches[mesh.grow(boxes.bounding(np.array(ends).tolist()), design.reach)].append(column)
    sum(condensation.require(sorted({e for patch in patches for e in boxes.members(patch)})))

    shares = split_loads(mesh, loads)
    duals: dict[int, list[tuple[Element, Array]]] = defaultdict(list)
    bulges, kept = {}, []

    def condense(
        batch: Batch, interiors: Interiors, fields: Array
    ) -> tuple[Batch, Interiors, Array, Array]:
        return batch, interiors, *interiors.restrict(fields, design.levels)

    for batch, interiors, batch_duals, responses in sorted(
        transfer.map_loads(shares, condense), key=lambda done: done[0]
    ):
        kept.append((batch, interiors))
        for element, dual, response in zip(
            batch, transfer.padded(batch_duals), responses, strict=True
        ):
            columns = shares[element].columns
            for i, column in enumerate(columns):
                duals[column].append((element, dual[:, design.moments :, i]))
            fields = response[:, interiors.rows, : len(columns)].transpose(1, 2, 0)
            numbers = design.levels * columns[:, None] + np.arange(design.levels)
            bulges[element] = ElementLoad(numbers.ravel(), fields.reshape(len(fields), -1))

    tables = _solve_patches(transfer, patches, duals)
    functions = FunctionSet(loads.shape[1] * design.levels, tables, bulges)
    return Corrections(functions, _borders(transfer, basis, functions, kept, damped))


def _solve_patches(
    transfer: Transfer,
    patches: dict[Box, list[int]],
    duals: dict[int, list[tuple[Element, Array]]],
) -> dict[Element, ElementTable]:
    condensation = transfer.condensation
    design, mesh = condensation.design, condensation.design.mesh
    axis = mesh.order[0]

    def sweep_through(group: list[Box]) -> Iterator[tuple[Box, Array]]:
        sweep = Sweep(condensation, transfer.slabs)
        for patch in sorted(group, key=lambda patch: patch[axis]):
            skeleton, columns = mesh.skeleton(patch), patches[patch]
            values = np.zeros((design.levels, len(skeleton.offsets) + 1, len(columns)))
            for i, column in enumerate(columns):
                for element, dual in duals[column]:
                    values[:, mesh.boundary_rows(patch, element), i] += dual
            solve_levels(condensation, patch, sweep.solver(patch), values, 0)
            yield patch, values[:, skeleton.gather]

    # Patches share slabs only if they agree across the sweep.
    groups = defaultdict(list)
    for patch in patches:
        groups[boxes.with_axis(patch, axis, 0, 0)].append(patch)
    tasks = [partial(sweep_through, group) for group in sorted(groups.values(), key=len)[::-1]]
    pieces: dict[Element, list[tuple[list[int], Array]]] = defaultdict(list)
    for patch, local in sorted(run_tasks(tasks, condensation.threads), key=lambda done: done[0]):
        by_element = local.reshape(design.levels, -1, *local.shape[-2:]).swapaxes(0, 1)
        for element, values in zip(boxes.members(patch), by_element, strict=True):
            pieces[element].append((patches[patch], values))
    tables = {}
    for element, own in pieces.items():
        families = np.concatenate([columns for columns, _ in own])
        values = np.zeros((design.levels, design.coordinates, len(families)))
        np.concatenate([piece for _, piece in own], axis=2, out=values[:, design.moments :])
        tables[element] = ElementTable.without_fringe(families, values)
    return tables


def _borders(
    transfer: Transfer,
    basis: FunctionSet,
    new: FunctionSet,
    loaded: list[tuple[Batch, Interiors]],
    damped: bool,
) -> tuple[Array, Array | None, Array]:
    """Products come from the Gram matrices, except with a function that bulges on the element."""
    condensation = transfer.condensation
    design = condensation.design
    explicit = {}
    for done in map_tasks(
        lambda item: _bulge_products(transfer, new, *item), loaded, condensation.threads
    ):
        explicit.update(done)

    def products(element: Element) -> tuple[Element, list[Array | None]]:
        table, results = new.tables[element], list[Array | None]()
        x = table.matrix()
        for kind, gram in enumerate(condensation.grams(element, design.levels)):
            if gram is None:
                results.append(None)
                continue
            duals = gram @ x
            if element in explicit:
                bulging = _places(table, new.bulges[element])
                duals[:, bulging], among = explicit[element][kind]
            own = x.T @ duals
            if element in explicit:
                own[bulging] = own[:, bulging].T
                own[np.ix_(bulging, bulging)] = among
            by_level = duals.reshape(design.levels, design.coordinates, -1)
            results.append(np.concatenate([basis.tables[element].pair(by_level), own]))
        return element, results

    borders = np.zeros((3, new.size, basis.size + new.size))
    done_products = map_tasks(products, new.tables, condensation.threads)
    for element, results in sorted(done_products, key=lambda done: done[0]):
        columns = new.tables[element].functions
        rows = np.concatenate([basis.tables[element].functions, basis.size + columns])
        where = borders.shape[2] * columns + rows[:, None]
        for border, result in zip(borders, results, strict=True):
            if result is not None:
                border.ravel()[where] += result
    corner = borders[:, :, basis.size :]
    corner[...] = (corner + corner.mT) / 2
    return borders[0].T, borders[1].T if damped else None, borders[2].T


def _places(table: ElementTable, bulge: ElementLoad) -> Array:
    order = np.argsort(table.functions)
    return order[np.searchsorted(table.functions, bulge.columns, sorter=order)]


def _bulge_products(
    transfer: Transfer, new: FunctionSet, batch: Batch, interiors: Interiors
) -> dict[Element, dict[int, tuple[Array, Array]]]:
    """For the fields Z that bulge on each element, and each matrix A: [E_0 … E_j]ᵀ A Z, Zᵀ A Z."""
    design = transfer.condensation.design
    counts = [len(new.bulges[element].columns) for element in batch]
    coordinates = np.zeros((len(batch), design.levels * design.coordinates, max(counts)))
    for own, element, count in zip(coordinates, batch, counts, strict=True):
        table = new.tables[element]
        own[:, :count] = table.matrix()[:, _places(table, new.bulges[element])]
    by_level = coordinates.reshape(len(batch), design.levels, design.coordinates, -1)
    fields = interiors.expand(by_level[:, :, : interiors.coordinates])
    for field, element, count in zip(fields, batch, counts, strict=True):
        field[interiors.rows, :count] += new.bulges[element].values

    results: dict[Element, dict[int, tuple[Array, Array]]] = {element: {} for element in batch}
    matrices = interiors.mass / design.rate, interiors.damping(), interiors.stiffness
    for kind, matrix in enumerate(matrices):
        if matrix is not None:
            images = apply(matrix, fields)
            duals = transfer.padded(interiors.restrict(images, design.levels)[0])
            duals, among = duals.reshape(coordinates.shape), fields.mT @ images
            for i, (element, count) in enumerate(zip(batch, counts, strict=True)):
                results[element][kind] = duals[i, :, :count], among[i, :count, :count]
    return results

"""The fine-scale response to a rough load f, as one more family of functions.

z lies in the kernel of Π_H on the patch around f and has a(z, w) = f(w) there; its family is
z, D z, …, Dʲ z. On a loaded element, level n is Σ_k E_k c_{n−k} + (−G M)ⁿ G f.
"""

import itertools
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from holod_jl.multiscale.condensation import Batch, Condensation
from holod_jl.multiscale.galerkin import DAMPING, MASS, STIFFNESS, series_images
from holod_jl.multiscale.interiors import Interiors, apply
from holod_jl.multiscale.mesh import Element
from holod_jl.multiscale.strips import Strip, strips_of
from holod_jl.multiscale.tables import ElementTable
from holod_jl.multiscale.transfer import ElementLoad, FunctionSet, Transfer, split_loads
from holod_jl.support import boxes
from holod_jl.support.memory import recycle_temporaries
from holod_jl.support.parallel import map_tasks
from holod_jl.support.types import Array, Box, Indices, Sparse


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
    sum(condensation.require(mesh.elements(mesh.everything)))

    def factorise(patches: list[Box]) -> None:
        Strip(condensation, patches, transfer.store)

    if transfer.store is not None:
        transfer.store_runs()
        patches = {mesh.patch(element, reach) for element in mesh.elements(mesh.everything)}
        list(map_tasks(factorise, strips_of(patches, mesh.order[0]), condensation.threads))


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

    for batch, interiors, batch_duals, responses in transfer.map_loads(shares, condense):
        kept.append((batch, interiors))
        for element, dual, response in zip(
            batch, transfer.padded(batch_duals), responses, strict=True
        ):
            columns = shares[element].columns
            for i, column in enumerate(columns):
                duals[column].append((element, dual[:, :, i]))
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

    def solve(group: list[Box]) -> list[tuple[Element, list[int], Array]]:
        strip = Strip(condensation, group, transfer.store)
        counts = [len(patches[patch]) for patch in group]
        loads = [column for patch in group for column in patches[patch]]
        values, pieces = {}, []
        for number, span in strip.columns(counts).items():
            slab, own = strip.box(number), loads[span]
            values[number] = np.zeros(
                (design.levels, *boxes.extent(slab), design.coordinates, len(own))
            )
            by_element = values[number].reshape(design.levels, -1, design.coordinates, len(own))
            local = dict(zip(boxes.members(slab), by_element.swapaxes(0, 1), strict=True))
            for i, column in enumerate(own):
                for element, dual in duals[column]:
                    if element in local:
                        local[element][:, :, i] = dual
            pieces += [(element, own, solved) for element, solved in local.items()]
        strip.solve_levels(counts, values, 0)
        return pieces

    pieces: dict[Element, list[tuple[list[int], Array]]] = defaultdict(list)
    for done in map_tasks(solve, strips_of(patches, axis), condensation.threads):
        for element, columns, values in done:
            pieces[element].append((columns, values))
    tables = {}
    for element, own in pieces.items():
        families = np.concatenate([columns for columns, _ in own])
        values = np.concatenate([piece for _, piece in own], axis=2)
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

    def products(element: Element) -> tuple[Indices, Array]:
        """The matrices that the element has, and its share of them: [row, matrix, column]."""
        table = new.tables[element]
        x, (kinds, duals) = table.matrix(), _duals(condensation, element, table)
        if element in explicit:
            bulging = _places(table, new.bulges[element])
            for i, kind in enumerate(kinds):
                duals[:, i, bulging] = explicit[element][kind][0]
        own = np.tensordot(x, duals, (0, 0))
        if element in explicit:
            for i, kind in enumerate(kinds):
                own[bulging, i] = own[:, i, bulging].T
                own[bulging[:, None], i, bulging] = explicit[element][kind][1]
        paired = basis.tables[element].pair(duals.reshape(design.levels, design.coordinates, -1))
        return kinds, np.concatenate([paired.reshape(-1, *own.shape[1:]), own])

    borders = np.zeros((3, new.size, basis.size + new.size))
    done_products = map_tasks(products, new.tables, condensation.threads)
    for element, (kinds, results) in zip(new.tables, done_products, strict=True):
        columns = new.tables[element].functions
        rows = np.concatenate([basis.tables[element].functions, basis.size + columns])
        starts = borders.shape[2] * (new.size * kinds[:, None] + columns)
        borders.ravel()[(starts + rows[:, None, None]).ravel()] += results.ravel()
    corner = borders[:, :, basis.size :]
    corner[...] = (corner + corner.mT) / 2
    return borders[0].T, borders[1].T if damped else None, borders[2].T


def _duals(
    condensation: Condensation, element: Element, table: ElementTable
) -> tuple[Indices, Array]:
    """The matrices A that an element has, and [E_0 … E_j]ᵀ A times the table's functions.

    The result is indexed [(k, coordinate), matrix, function].
    """
    levels, size, count = table.values.shape
    kinds = [MASS, STIFFNESS, DAMPING][: 2 + (element in condensation.damping)]
    images = series_images(condensation[element], table.values).transpose(1, 2, 3, 0)
    duals = np.zeros((levels * size, len(kinds), count * levels))
    mass, stiffness = np.moveaxis(duals.reshape(levels, size, -1, count, levels), 2, 0)[:2]
    mass[...] = images[1 : levels + 1] / condensation.design.rate
    stiffness[0], stiffness[1:, ..., 1:] = images[0], -images[2 : levels + 1, ..., :-1]
    if DAMPING in kinds:
        duals[:, 2] = condensation.damping[element] @ table.matrix()
    return np.array(kinds), duals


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

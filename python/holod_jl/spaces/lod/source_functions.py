"""The fine-scale response to a rough load f, as one more chain of functions.

z lies in the kernel of Π_H on the patch around f and has a(z, w) = f(w) there; its chain is
z, D z, …, Dʲ z. On a loaded element, level n is Σ_k E_k c_{n−k} + (−G M)ⁿ G f.
"""

import itertools
from collections import defaultdict
from dataclasses import dataclass

import numpy as np

from holod_jl.fem.operators import damping_matrix
from holod_jl.spaces.condensation.elements import Batch, Condensation
from holod_jl.spaces.condensation.interiors import Interiors
from holod_jl.spaces.condensation.local_basis import LocalBasis
from holod_jl.spaces.condensation.mesh import Element
from holod_jl.spaces.condensation.transfer import ElementColumns, FunctionSet, Transfer, split_loads
from holod_jl.spaces.lod.assembly import C, K, M, series_images
from holod_jl.spaces.lod.enrichment import enrich
from holod_jl.spaces.lod.patches import Patch
from holod_jl.support import boxes
from holod_jl.support.cache import Cache
from holod_jl.support.memory import recycle_temporaries
from holod_jl.support.parallel import ordered_map
from holod_jl.support.types import Array, Box, Indices, Sparse


@dataclass(frozen=True)
class SourceFunctions:
    """A chain per load. `borders` are their rows in M, C and K: a column per function of the
    space, then a column per function of theirs."""

    functions: FunctionSet
    borders: Array


def source_functions(
    transfer: Transfer, factors: Cache[Patch], basis: FunctionSet, loads: Sparse, layers: int
) -> SourceFunctions:
    """For the columns of a sparse matrix of loads, on patches of this many layers."""
    condensation = transfer.condensation
    coarse, mesh = condensation.coarse, condensation.coarse.mesh
    recycle_temporaries()
    loads = loads.tocsc()
    patches = defaultdict(list)
    for column, (low, high) in enumerate(itertools.pairwise(loads.indptr)):
        if low < high:
            nodes = loads.indices[low:high]
            ends = mesh.containing(nodes, "left").min(axis=0), mesh.containing(nodes).max(axis=0)
            patches[mesh.grow(boxes.bounding(np.array(ends).tolist()), layers)].append(column)
    sum(condensation.require(sorted({e for patch in patches for e in boxes.members(patch)})))

    shares = split_loads(mesh, loads)
    duals: dict[int, list[tuple[Element, Array]]] = defaultdict(list)
    bubbles, kept = {}, []

    def condense(
        batch: Batch, interiors: Interiors, fields: Array
    ) -> tuple[Batch, Interiors, Array, Array]:
        return batch, interiors, *interiors.restrict(fields, coarse.levels)

    for batch, interiors, batch_duals, responses in transfer.map_loads(shares, condense):
        kept.append((batch, interiors))
        for element, dual, response in zip(
            batch, transfer.padded(batch_duals), responses, strict=True
        ):
            columns = shares[element].columns
            for i, column in enumerate(columns):
                duals[column].append((element, dual[:, :, i]))
            fields = response[:, :, : len(columns)].transpose(1, 2, 0)
            numbers = coarse.levels * columns[:, None] + np.arange(coarse.levels)
            bubbles[element] = ElementColumns(numbers.ravel(), fields.reshape(len(fields), -1))

    functions = FunctionSet(
        loads.shape[1] * coarse.levels,
        _solve_patches(condensation, factors, patches, duals),
        bubbles,
    )
    return SourceFunctions(functions, _borders(transfer, basis, functions, kept))


def _solve_patches(
    condensation: Condensation,
    factors: Cache[Patch],
    patches: dict[Box, list[int]],
    duals: dict[int, list[tuple[Element, Array]]],
) -> dict[Element, LocalBasis]:
    def solve(box: Box) -> list[tuple[Element, list[int], Array]]:
        patch, columns = factors[box], patches[box]
        values = np.array([patch.zeros(len(columns))] * condensation.coarse.levels)
        for i, column in enumerate(columns):
            for element, dual in duals[column]:
                np.moveaxis(values, 0, -3)[patch.position(element)][..., i] = dual
        enrich(patch, values, first=0)
        by_element = values.reshape(len(values), -1, *values.shape[-2:]).swapaxes(0, 1)
        return [(e, columns, own) for e, own in zip(boxes.members(box), by_element, strict=True)]

    pieces: dict[Element, list[tuple[list[int], Array]]] = defaultdict(list)
    for done in ordered_map(solve, patches, condensation.threads):
        for element, columns, values in done:
            pieces[element].append((columns, values))
    bases = {}
    for element, own in pieces.items():
        chains = np.concatenate([columns for columns, _ in own])
        values = np.concatenate([piece for _, piece in own], axis=2)
        bases[element] = LocalBasis.of_chains(chains, values)
    return bases


def _borders(
    transfer: Transfer,
    basis: FunctionSet,
    new: FunctionSet,
    loaded: list[tuple[Batch, Interiors]],
) -> Array:
    """Products come from the S_k, except with a function that has a bubble on the element."""
    condensation = transfer.condensation
    coarse = condensation.coarse
    explicit = {}
    for done in ordered_map(
        lambda item: _bubble_products(transfer, new, *item), loaded, condensation.threads
    ):
        explicit.update(done)

    def products(element: Element) -> tuple[Indices, Array]:
        """The matrices that the element has, and its share of them: [row, matrix, column]."""
        local = new.local[element]
        x, (kinds, duals) = local.matrix(), _duals(condensation, element, local)
        if element in explicit:
            places = _places(local, new.bubbles[element])
            for i, kind in enumerate(kinds):
                duals[:, i, places] = explicit[element][kind][0]
        own = np.tensordot(x, duals, (0, 0))
        if element in explicit:
            for i, kind in enumerate(kinds):
                own[places, i] = own[:, i, places].T
                own[places[:, None], i, places] = explicit[element][kind][1]
        paired = basis.local[element].pair(duals.reshape(coarse.levels, coarse.dofs, -1))
        return kinds, np.concatenate([paired.reshape(-1, *own.shape[1:]), own])

    borders = np.zeros((3, new.size, basis.size + new.size))
    done_products = ordered_map(products, new.local, condensation.threads)
    for element, (kinds, results) in zip(new.local, done_products, strict=True):
        columns = new.local[element].functions
        rows = np.concatenate([basis.local[element].functions, basis.size + columns])
        starts = borders.shape[2] * (new.size * kinds[:, None] + columns)
        borders.ravel()[(starts + rows[:, None, None]).ravel()] += results.ravel()
    corner = borders[:, :, basis.size :]
    corner[...] = (corner + corner.mT) / 2
    return borders


def _duals(
    condensation: Condensation, element: Element, local: LocalBasis
) -> tuple[Indices, Array]:
    """The matrices A that an element has, and [E_0 … E_j]ᵀ A times the local's functions.

    The result is indexed [(k, dof), matrix, function].
    """
    levels, size, count = local.values.shape
    kinds = [M, K, C][: 2 + (element in condensation.damping)]
    images = series_images(condensation[element], local.values).transpose(1, 2, 3, 0)
    duals = np.zeros((levels * size, len(kinds), count * levels))
    mass, stiffness = np.moveaxis(duals.reshape(levels, size, -1, count, levels), 2, 0)[:2]
    mass[...] = images[1 : levels + 1] / condensation.coarse.mass_scale
    stiffness[0], stiffness[1:, ..., 1:] = images[0], -images[2 : levels + 1, ..., :-1]
    if C in kinds:
        duals[:, 2] = condensation.damping[element] @ local.matrix()
    return np.array(kinds), duals


def _places(local: LocalBasis, bubble: ElementColumns) -> Array:
    order = np.argsort(local.functions)
    return order[np.searchsorted(local.functions, bubble.columns, sorter=order)]


def _bubble_products(
    transfer: Transfer, new: FunctionSet, batch: Batch, interiors: Interiors
) -> dict[Element, dict[int, tuple[Array, Array]]]:
    """For the fields Z with a bubble on each element, and each A: [E_0 … E_j]ᵀ A Z, Zᵀ A Z."""
    condensation, coarse = transfer.condensation, transfer.condensation.coarse
    counts = [len(new.bubbles[element].columns) for element in batch]
    dofs = np.zeros((len(batch), coarse.levels * coarse.dofs, max(counts)))
    for own, element, count in zip(dofs, batch, counts, strict=True):
        local = new.local[element]
        own[:, :count] = local.matrix()[:, _places(local, new.bubbles[element])]
    by_level = dofs.reshape(len(batch), coarse.levels, coarse.dofs, -1)
    fields = interiors.expand(by_level[:, :, : interiors.dofs])
    for field, element, count in zip(fields, batch, counts, strict=True):
        field[:, :count] += new.bubbles[element].values

    results: dict[Element, dict[int, tuple[Array, Array]]] = {element: {} for element in batch}
    products = {
        M: interiors.apply(interiors.mass, fields) / coarse.mass_scale,
        K: interiors.apply(interiors.stiffness, fields),
    }
    for i, element in enumerate(batch):
        if element in condensation.damping:
            damping = damping_matrix(condensation.backend, condensation.element_part(element))
            products.setdefault(C, np.zeros(fields.shape))[i] = damping @ fields[i]
    for kind, images in products.items():
        duals = transfer.padded(interiors.restrict(images, coarse.levels)[0])
        duals, among = duals.reshape(dofs.shape), fields.mT @ images
        for i, (element, count) in enumerate(zip(batch, counts, strict=True)):
            results[element][kind] = duals[i, :, :count], among[i, :count, :count]
    return results

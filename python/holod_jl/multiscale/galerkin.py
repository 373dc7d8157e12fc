"""The Galerkin matrices: sums over elements of Xᵀ (Gram matrix) X."""

import itertools
from collections.abc import Iterator, Mapping, Sequence

import numpy as np

from holod_jl.linalg.blocks import BlockSparse
from holod_jl.multiscale.condensation import Condensation
from holod_jl.multiscale.mesh import Element
from holod_jl.multiscale.tables import ElementTable
from holod_jl.support.types import Array, Indices

MASS, DAMPING, STIFFNESS = range(3)
# Which matrix, which of its blocks, where in that block, and what to add there.
Contribution = tuple[int, tuple[int, int], tuple[Indices, Indices], Array]

_ROWS_AT_ONCE = 256


def tile_contributions(
    condensation: Condensation, tables: Mapping[Element, ElementTable], kinds: Sequence[int]
) -> Iterator[list[Contribution] | None]:
    """Yields None after each element, then what all of them add to the matrices of `kinds`."""
    functions = np.unique(np.concatenate([table.functions for table in tables.values()]))
    halves: dict[int, Array] = {}  # each matrix is its half plus that half's transpose
    for element, table in tables.items():
        grams = condensation.grams(element)
        places, x = np.searchsorted(functions, table.functions), table.matrix()
        for kind in kinds:
            if (gram := grams[kind]) is not None:
                if kind not in halves:
                    halves[kind] = np.zeros((len(functions), len(functions)))
                _add_half(halves[kind], places, len(table.fringe), x, gram @ x)
        yield None
    edges = condensation.design.block_edges
    cuts = np.searchsorted(functions, edges)
    spans = {i: slice(a, b) for i, (a, b) in enumerate(itertools.pairwise(cuts)) if a < b}
    contributions = []
    for kind, half in halves.items():
        for j, i in itertools.combinations_with_replacement(spans, 2):
            block = half[spans[i], spans[j]] + half[spans[j], spans[i]].T
            if block.any():
                where = functions[spans[i]] - edges[i], functions[spans[j]] - edges[j]
                contributions.append((kind, (i, j), where, block))
    yield contributions


def _add_half(half: Array, places: Indices, fringe: int, x: Array, y: Array) -> None:
    """Add the block lower triangle of xᵀy, its diagonal blocks halved, run by run of `places`."""
    main = len(places) - fringe
    breaks = [0, *(np.flatnonzero(np.diff(places[:main]) != 1) + 1).tolist(), main]
    runs = [(a, b, int(places[a])) for a, b in itertools.pairwise(breaks)]
    for number, (first, last, _) in enumerate(runs):
        for low in range(first, last, _ROWS_AT_ONCE):
            high = min(low + _ROWS_AT_ONCE, last)
            products = x[:, low:high].T @ y[:, :high]
            products[:, low:] /= 2
            rows = half[places[low] : places[low] + high - low]
            for a, b, place in runs[: number + 1]:
                rows[:, place : place + min(b, high) - a] += products[:, a:b]
    if fringe:
        products = x[:, main:].T @ y
        products[:, main:] /= 2
        half.ravel()[len(half) * places[main:, None] + places] += products


def add_contribution(matrix: BlockSparse, contribution: Contribution) -> None:
    _, key, (rows, columns), values = contribution
    if key not in matrix.blocks:
        matrix.blocks[key] = np.zeros([matrix.edges[i + 1] - matrix.edges[i] for i in key])
    block = matrix.blocks[key]
    if all(where[-1] - where[0] + 1 == len(where) for where in (rows, columns)):
        block[rows[0] : rows[-1] + 1, columns[0] : columns[-1] + 1] += values
    else:
        block.ravel()[block.shape[1] * rows[:, None] + columns] += values

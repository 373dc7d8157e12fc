"""Parts of a stencil that act on some nodes only, and that may have states."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from holod_jl.linalg.fronts import joined, starts_of
from holod_jl.linalg.stencil_tables import CHUNK, Patches
from holod_jl.support.types import Array, Indices

_AXES = 3
_CORNERS = 2**_AXES


class Products(NamedTuple):
    """Several cell matrices times one `coefficient` and one `source`, which are addresses.

    Corners are numbered by their bits, and a node is the corner p of one cell. The matrices have
    the entries  `signs[p]` · `weights[input, p xor q]`,  so they share all sums over the
    neighbours. Those are of differences, so a row's sum stands in the place of its diagonal.
    """

    coefficient: int
    source: int
    signs: Array
    weights: Array


class Filter(NamedTuple):
    """A state ψ ← decay ψ + link ψ′ + input, where ψ′ is that of the filter before.

    Its old value goes to the target times `heard`, and to the row aside times `aside`.
    """

    decay: float
    link: float
    heard: float
    aside: float


class Patch(NamedTuple):
    """It acts on some chunks of nodes, which start at rising `places`.

    The inputs from the `products` go to the stage's target, to its row aside, and to each of the
    `filters`. Their coefficients have their own `strides`, and are offset by each chunk's entry of
    `cells`. The states lie chunk by chunk in the fields, from the address `states` on.
    """

    places: Indices
    cells: Indices
    strides: Indices
    products: list[Products]
    filters: list[Filter]
    states: int


def tabulated(by_stage: Sequence[Sequence[Patch]], kind: Any) -> Patches:
    """For the kernel, in the precision `kind`."""

    def by_corner(rows: Sequence[Array]) -> Array:
        table = np.zeros((len(rows), _CORNERS), kind)
        for row, given in zip(table, rows, strict=True):
            row[: len(given)] = given
        return table

    patches = [patch for own in by_stage for patch in own]
    products = [own for patch in patches for own in patch.products]
    inputs = [np.flatnonzero(own.weights.any(axis=1)) for own in products]
    strides = [[0, 0, *patch.strides][-_AXES:] for patch in patches]
    counts = [len(patch.places) for patch in patches]
    owners = np.arange(len(patches)).repeat(counts)
    stages = np.arange(len(by_stage)).repeat(list(map(len, by_stage)))[owners]
    places = joined([patch.places for patch in patches])
    states = [p.states + CHUNK * len(p.filters) * np.arange(len(p.places)) for p in patches]
    order = np.lexsort((places, stages))
    return Patches(
        starts=stages.searchsorted(range(len(by_stage) + 1)),
        places=places[order],
        cells=joined([patch.cells for patch in patches])[order],
        states=joined(states)[order],
        owners=owners[order],
        strides=joined(strides).reshape(-1, _AXES),
        filter_starts=starts_of([len(patch.filters) for patch in patches]),
        filters=np.array([own for patch in patches for own in patch.filters], kind).reshape(-1, 4),
        most_filters=max((len(patch.filters) for patch in patches), default=0),
        product_starts=starts_of([len(patch.products) for patch in patches]),
        coefficients=np.array([own.coefficient for own in products], np.int64),
        sources=np.array([own.source for own in products], np.int64),
        signs=by_corner([own.signs for own in products]),
        weight_starts=starts_of(list(map(len, inputs))),
        inputs=joined(inputs),
        weights=by_corner([row for own in products for row in own.weights if row.any()]),
    )

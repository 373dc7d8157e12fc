"""Parts of a stencil that act on some nodes only, and that may have states."""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np

from holod_jl.linalg.fronts import joined, starts_of
from holod_jl.linalg.stencil_tables import Patches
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

    Its old value, times `heard`, goes to the target.
    """

    decay: float
    link: float
    heard: float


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
    return Patches(
        starts=starts_of(list(map(len, by_stage))),
        strides=joined(strides).reshape(-1, _AXES),
        states=np.array([patch.states for patch in patches], np.int64),
        chunk_starts=starts_of([len(patch.places) for patch in patches]),
        places=joined([patch.places for patch in patches]),
        cells=joined([patch.cells for patch in patches]),
        filter_starts=starts_of([len(patch.filters) for patch in patches]),
        filters=np.array([own for patch in patches for own in patch.filters], kind).reshape(-1, 3),
        product_starts=starts_of([len(patch.products) for patch in patches]),
        coefficients=np.array([own.coefficient for own in products], np.int64),
        sources=np.array([own.source for own in products], np.int64),
        signs=by_corner([own.signs for own in products]),
        weight_starts=starts_of(list(map(len, inputs))),
        inputs=joined(inputs),
        weights=by_corner([row for own in products for row in own.weights if row.any()]),
    )

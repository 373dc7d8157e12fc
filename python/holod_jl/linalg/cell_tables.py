"""The cells around some equally large tiles of nodes, as the plain arrays that the kernels take."""

from typing import NamedTuple

from holod_jl.support.types import Array, Indices


class Rows(NamedTuple):
    """The nodal values of a tile and of one more layer of nodes, numbered in C order.

    Those of the tile itself are `inside`. A row has a stencil with an entry for each of the
    `offsets`, which count from the first of its node's `components`. The entries of a cell's matrix
    go to the `places` after the stencil of its row among the `firsts`.
    """

    inside: Indices
    components: int
    offsets: Indices
    firsts: Indices
    places: Indices


class Cells(NamedTuple):
    """The matrix `numbers[t]` has the part  `values[t, tile, cell]` `matrices[t]`."""

    numbers: Indices
    values: Array
    matrices: Array
    rows: Rows

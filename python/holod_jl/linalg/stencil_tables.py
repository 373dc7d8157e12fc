"""The stages of `linalg.stencil` as the plain arrays that its kernel takes."""

from typing import Any, NamedTuple, Self

import numpy as np

from holod_jl.support.types import Array, Indices

GROUP = 128  # nodes that the kernel takes at once, or a multiple of them
CHUNK = 16  # likewise in a `Patch` or a `Cpml`
COPIES = 4  # of the states of a `Cpml`: φ and ψ, before and after a step


class Tiling(NamedTuple):
    """A stage takes a tile of a `slab` of nodes at a time, and then the next stage has its turn.

    That one's slab is `lag` nodes behind, and its tile a further `skew`. In 3D a slab is a plane.
    """

    slab: int
    lag: int
    skew: int


class Couplings(NamedTuple):
    """The `Entries` of all stages, by rows: one for each of the `places`.

    `starts[stage, group]` is the first row in or after a group. Only runs have `lengths`.
    """

    starts: Indices
    places: Indices
    lengths: Indices
    row_starts: Indices
    columns: Indices
    values: Array


class Patches(NamedTuple):
    """The fields of each `Patch` and its `Products`, for three axes. `starts` delimit lists.

    The chunks of all patches of a stage are sorted together by their `places`.
    """

    starts: Indices  # of each stage's chunks
    places: Indices
    cells: Indices
    states: Indices
    owners: Indices  # the patch of each chunk
    strides: Indices
    filter_starts: Indices
    filters: Array
    most_filters: int  # of one patch
    product_starts: Indices
    coefficients: Indices
    sources: Indices
    signs: Array
    weight_starts: Indices
    inputs: Indices  # for each row of the weights that is not zero, its number among its own
    weights: Array


class Cpml(NamedTuple):
    """The states φ and ψ of `timestepping.cpml`, whose forces join one `stage`.

    Each face has its own box of nodes, and those lie in a row of some `size`. Two copies of φ and
    ψ take such a row each, from the address `states` on.
    """

    stage: int
    source: int
    states: int
    size: int
    rates: tuple[Any, Any]  # 1 − α dt, and σ dt / 2
    starts: Indices  # of each face's chunks
    places: Indices
    nodes: Indices  # the places of those in the boxes
    masks: Indices  # addresses of ones where the cell behind is stretched, and of zeros elsewhere
    ahead: int  # from there to those for the cell ahead
    strides: Indices  # outwards in the fields and in the box, and along the face's two axes there
    cells: Indices  # the address of a face's coefficients, and their strides along its axes
    weights: Array  # of a node itself, of its neighbours along the last, the first and both axes

    @classmethod
    def none(cls, kind: Any) -> Self:
        nowhere = np.zeros(0, np.int64)
        table = np.zeros((0, 0), np.int64)
        return cls(
            stage=-1,
            source=0,
            states=0,
            size=0,
            rates=(np.dtype(kind).type(0),) * 2,
            starts=nowhere,
            places=nowhere,
            nodes=nowhere,
            masks=nowhere,
            ahead=0,
            strides=table,
            cells=table,
            weights=table.astype(kind),
        )


class Program(NamedTuple):
    """The fields of each `Stage` and `Term`, with addresses for rows. `starts` delimit lists."""

    tiling: Tiling
    targets: Indices
    asides: Indices
    scales: Indices
    term_starts: Indices
    networks: Indices  # how many of each stage's terms are; they come first
    coefficients: Indices
    source_starts: Indices
    sources: Indices
    weights: Array
    kept_starts: Indices
    kept: Indices
    kept_weights: Array
    couplings: Couplings
    loads: Couplings
    components: int  # so many stages have one turn
    strides: tuple[int, int, int]  # from row to row, from plane to plane (0 in 2D), and of lines
    margin: int  # whole groups that hold a line and a node
    cell_terms: Indices  # where the lists of each stage's `CellSum` are in `term_starts`, or −1
    cell_sources: Indices
    cell_ratios: tuple[Any, Any]
    patches: Patches
    cpml: Cpml


class Taps(NamedTuple):
    """What goes in and comes out at each step, which is one round of the stages."""

    signals: Array  # indexed [step, column of the loads]
    places: Indices  # in a row, sorted, of the values that are read after each step
    addresses: Indices  # of those values
    readings: Array  # indexed [step, value]
    summed: Indices  # the addresses of rows that are summed over the steps
    sums: Indices  # and of their sums
    weights: Array  # indexed [step, sum]
    floor: Any  # far below this a value counts as zero, since denormal numbers are slow

    @classmethod
    def none(cls, kind: Any) -> Self:
        """For one step."""
        nothing = np.zeros((1, 0), kind)
        nowhere = np.zeros(0, np.int64)
        return cls(
            signals=nothing,
            places=nowhere,
            addresses=nowhere,
            readings=nothing,
            summed=nowhere,
            sums=nowhere,
            weights=nothing,
            floor=nothing.dtype.type(0),
        )


class Window(NamedTuple):
    """A range of places, whose ends move by so many lags from stage to stage."""

    low: int
    high: int
    low_moves: int
    high_moves: int
    work: Array  # a value for each node of a tile, and a group to spare
    flows: Array  # likewise with a margin at each end, for each component; all zero

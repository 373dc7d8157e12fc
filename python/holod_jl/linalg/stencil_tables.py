"""The stages of `linalg.stencil` as the plain arrays that its kernel takes."""

from typing import Any, NamedTuple, Self

import numpy as np

from holod_jl.support.types import Array, Indices


class Couplings(NamedTuple):
    """The `Entries` of all stages, of which stage s has those from `starts[s]` on."""

    starts: Indices
    places: Indices
    columns: Indices
    values: Array


class Program(NamedTuple):
    """The fields of each `Stage` and `Term`, with addresses for rows. `starts` delimit lists."""

    reach: int
    targets: Indices
    scales: Indices
    term_starts: Indices
    coefficients: Indices
    source_starts: Indices
    sources: Indices
    weights: Array
    kept_starts: Indices
    kept: Indices
    kept_weights: Array
    couplings: Couplings
    loads: Couplings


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
    """A range of places, whose ends move by so many reaches from stage to stage."""

    low: int
    high: int
    low_moves: int
    high_moves: int
    work: Array  # zeros, one for each node that a stage takes before the next has its turn

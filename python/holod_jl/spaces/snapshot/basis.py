"""Functions that each live on one block, and the products with them."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from holod_jl.linalg.fronts import starts_of
from holod_jl.spaces.snapshot.blocks import Blocks, Overlap
from holod_jl.support import boxes
from holod_jl.support.types import Array, Box, Indices, Sparse

_ROWS_AT_ONCE = 2**17


@dataclass(frozen=True, eq=False)
class BlockBasis:
    """`functions[block]` is indexed [*node, component, function], in single or double precision.

    They are orthonormal in the lumped mass.
    """

    blocks: Blocks
    functions: list[Array]

    @cached_property
    def sizes(self) -> Indices:
        return np.array([own.shape[-1] for own in self.functions])

    @cached_property
    def starts(self) -> Indices:
        """Each block's first unknown, and then their count."""
        return starts_of(self.sizes)

    @property
    def size(self) -> int:
        return int(self.starts[-1])

    @property
    def components(self) -> int:
        return self.functions[0].shape[-2]

    def span(self, block: int) -> slice:
        return slice(self.starts[block], self.starts[block + 1])

    def blocks_near(self, nodes: Box) -> list[int]:
        """Those that hold or touch some nodes, in their order."""
        return sorted({own.block for own in self.blocks.overlaps(boxes.grown(nodes, 1, 1))})

    def unknowns_near(self, nodes: Box) -> Indices:
        """Their unknowns."""
        spans = map(self.span, self.blocks_near(nodes))
        return np.concatenate([np.arange(span.start, span.stop) for span in spans])

    @cached_property
    def spans_near_block(self) -> list[list[slice]]:
        """Those of each block's nodes, in runs."""
        found = []
        for box in self.blocks.boxes:
            spans: list[slice] = []
            for span in map(self.span, self.blocks_near(box)):
                joined = spans and spans[-1].stop == span.start
                spans.append(slice(spans.pop().start, span.stop) if joined else span)
            found.append(spans)
        return found

    def overlaps(self, nodes: Box, first: int = 0) -> Iterator[tuple[Overlap, Array]]:
        """With the blocks from the `first` on that have functions, and those as columns there."""
        for overlap in self.blocks.overlaps(nodes, first):
            if (functions := self.functions[overlap.block]).size:
                yield overlap, as_columns(functions[overlap.in_block])

    def rows(self, numbers: Indices) -> Sparse:
        """Those of Φ."""
        nodes, components = np.divmod(numbers, self.components)
        owners, places = self.blocks.locate(nodes)
        lengths = self.sizes[owners]
        starts = starts_of(lengths)
        values = np.empty(starts[-1])
        order = np.argsort(owners, kind="stable")
        blocks, firsts = np.unique(owners[order], return_index=True)
        for block, own in zip(blocks, np.split(order, firsts)[1:], strict=True):
            functions = self.functions[block]
            at = *np.unravel_index(places[own], functions.shape[:-2]), components[own]
            values[starts[own, None] + np.arange(self.sizes[block])] = functions[at]
        columns = np.arange(len(values)) + (self.starts[owners] - starts[:-1]).repeat(lengths)
        return sparse.csr_array((values, columns, starts), shape=(len(numbers), self.size))

    def probes(self, loads: Sparse) -> Sparse:
        """loadsᵀ Φ."""
        entries = sparse.coo_array(loads)
        numbers, places = np.unique(entries.row, return_inverse=True)
        used = sparse.csc_array(
            (entries.data, (entries.col, places)), (loads.shape[1], len(numbers))
        )
        total = sparse.csr_array((loads.shape[1], self.size))
        for low in range(0, len(numbers), _ROWS_AT_ONCE):
            some = slice(low, low + _ROWS_AT_ONCE)
            total += used[:, some].tocsr() @ self.rows(numbers[some])
        return total

    def restrict(self, loads: Array) -> Array:
        """Φᵀ loads, for `loads[*node, component]` whose periodic copies have been summed."""
        pairs = zip(self.functions, self.blocks.boxes, strict=True)
        return np.concatenate(
            [loads[boxes.slices(box)].ravel() @ as_columns(f) for f, box in pairs]
        )

    def expand(self, coefficients: Array) -> Array:
        """Φ coefficients, indexed [*node, component, column], with the periodic copies unset."""
        nodal = np.empty((*self.blocks.with_copies, self.components, coefficients.shape[1]))
        for block, box in enumerate(self.blocks.boxes):
            values = as_columns(self.functions[block]) @ coefficients[self.span(block)]
            target = nodal[boxes.slices(box)]
            target[:] = values.reshape(target.shape)
        return nodal


def as_columns(functions: Array) -> Array:
    """From [*node, component, function] to a matrix of doubles."""
    rows = math.prod(functions.shape[:-1])
    return np.ascontiguousarray(functions, float).reshape(rows, functions.shape[-1])

"""Symmetric matrices stored as a few dense rectangles per block row."""

import bisect
import itertools
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from holod_jl.linalg.cholesky import Block
from holod_jl.support.types import Array, Indices, Sparse


def submatrix(rows: Indices, columns: Indices) -> tuple[Any, Any]:
    """An index for these increasing rows and columns, with slices where they are evenly spaced."""
    down, along = _compact(rows), _compact(columns)
    return down if isinstance(down, slice) or isinstance(along, slice) else down[:, None], along


def _compact(indices: Indices) -> slice | Indices:
    first, last = indices.item(0), indices.item(-1)
    step = indices.item(1) - first if len(indices) > 1 else 1
    even = last - first == step * (len(indices) - 1) and (
        step == 1 or indices.tolist() == list(range(first, last + 1, step))
    )
    return slice(first, last + 1, step) if even else indices


@dataclass(frozen=True)
class BlockSparse:
    """The lower block triangle, cut at `edges`.

    Each of `spans` is (i, first, last): block row i has one dense rectangle from block column
    `first` to `last`, and the rectangles lie one after the other in `data`. If there is a
    `support`, only those rows and columns of the full matrix are stored, and `edges` count them.
    """

    size: int
    edges: tuple[int, ...]
    spans: tuple[tuple[int, int, int], ...]
    data: Array
    support: Indices | None = None

    @staticmethod
    def entries(edges: tuple[int, ...], spans: tuple[tuple[int, int, int], ...]) -> list[int]:
        return [(edges[i + 1] - edges[i]) * (edges[b + 1] - edges[a]) for i, a, b in spans]

    @cached_property
    def _rows(self) -> list[list[tuple[slice, slice, Array]]]:
        """For each block row, the rows, columns and values of its rectangles."""
        edges, ends = self.edges, np.cumsum(self.entries(self.edges, self.spans))
        rows: list[list[tuple[slice, slice, Array]]] = [[] for _ in edges[1:]]
        for (i, a, b), part in zip(self.spans, np.split(self.data, ends[:-1]), strict=True):
            values = part.reshape(edges[i + 1] - edges[i], -1)
            rows[i].append((slice(edges[i], edges[i + 1]), slice(edges[a], edges[b + 1]), values))
        return rows

    def __reduce__(self) -> tuple[Any, ...]:  # without the views, which would become copies
        return BlockSparse, (self.size, self.edges, self.spans, self.data, self.support)

    def __matmul__(self, full: Array) -> Array:
        if len(full) != self.size:
            raise ValueError(f"the matrix has {self.size} columns, but got shape {full.shape}")
        stored = slice(None) if self.support is None else self.support
        x = np.ascontiguousarray(full[stored], float)
        y, product = np.zeros(x.shape), np.zeros(full.shape)
        for rows, columns, values in itertools.chain.from_iterable(self._rows):
            width = min(columns.stop, rows.start) - columns.start
            y[rows] += values @ x[columns]
            y[columns.start : columns.start + width] += values[:, :width].T @ x[rows]
        product[stored] = y
        return product

    def add_with_transpose(self, rows: Indices, columns: Indices, values: Array) -> None:
        """Add `values` at these increasing rows and columns, and their transpose opposite.

        Those that fall outside the stored blocks must be zero.
        """
        if self.support is not None:
            rows, columns = (np.searchsorted(self.support, i) for i in (rows, columns))
        self._add(rows, columns, values)
        self._add(columns, rows, values.T)

    def _add(self, rows: Indices, columns: Indices, values: Array) -> None:
        listed = columns.tolist()
        first, last = (bisect.bisect_right(self.edges, rows.item(k)) for k in (0, -1))
        cuts = np.searchsorted(rows, self.edges[first - 1 : last + 1]).tolist()
        for i, (low, high) in enumerate(itertools.pairwise(cuts), first - 1):
            for own, span, target in self._rows[i] if low < high else ():
                start, stop = (bisect.bisect_left(listed, end) for end in (span.start, span.stop))
                if start < stop:
                    where = submatrix(rows[low:high] - own.start, columns[start:stop] - span.start)
                    target[where] += values[low:high, start:stop]

    def blocks(self) -> Iterator[Block]:
        """Rows, columns and a view of the values of each rectangle."""
        numbers = np.arange(self.size) if self.support is None else self.support
        for rows, columns, values in itertools.chain.from_iterable(self._rows):
            yield numbers[rows], numbers[columns], values

    def diagonal(self) -> Array:
        diagonal = np.zeros(self.size)
        for rows, columns, values in self.blocks():
            if columns[-1] == rows[-1]:
                diagonal[rows] = values[:, -len(rows) :].diagonal()
        return diagonal

    def thinned(self, step: int) -> "BlockSparse":
        """Every `step`-th row and column, where `step` divides all edges."""
        data = np.concatenate([values[::step, ::step] for _, _, values in self.blocks()], axis=None)
        return BlockSparse(
            self.size // step, tuple(e // step for e in self.edges), self.spans, data
        )

    def toarray(self) -> Array:
        dense = np.zeros((self.size, self.size))
        for rows, columns, values in self.blocks():
            dense[submatrix(columns, rows)], dense[submatrix(rows, columns)] = values.T, values
        return dense

    def tocsr(self) -> Sparse:
        triplets = []
        for rows, columns, values in self.blocks():
            i, j = np.nonzero((values != 0) & (rows[:, None] >= columns))
            triplets.append((rows[i], columns[j], values[i, j]))
        i, j, values = map(np.concatenate, zip(*triplets, strict=True))
        lower = sparse.csr_array((values, (i, j)), shape=(self.size, self.size))
        return lower + sparse.triu(lower.T, k=1, format="csr")

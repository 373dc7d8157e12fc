"""Symmetric matrices stored as dense strips of blocks."""

import bisect
import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from holod_jl.linalg import inplace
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


def accumulate(target: Array, vectors: Array, matrix: Array, sign: int = 1) -> None:
    """target ± vectors · matrix, in place, for one vector or for rows of them."""
    if vectors.ndim == 1 or len(vectors) == 1:
        target += sign * (vectors @ matrix)
    elif target.size:
        inplace.add_product(target, vectors, matrix, sign)


@dataclass(frozen=True)
class BlockSparse:
    """The lower block triangle, cut at `edges`.

    Each of `runs` is (i, first, last): block row i has one dense strip from block column `first`
    to `last`, and the strips lie one after the other in `data`. If there is a `support`, only those
    rows and columns of the full matrix are stored, and `edges` count them.
    """

    size: int
    edges: tuple[int, ...]
    runs: tuple[tuple[int, int, int], ...]
    data: Array
    support: Indices | None = None
    shift: Array | None = None  # added to the diagonal

    @staticmethod
    def entries(edges: tuple[int, ...], runs: tuple[tuple[int, int, int], ...]) -> list[int]:
        return [(edges[i + 1] - edges[i]) * (edges[b + 1] - edges[a]) for i, a, b in runs]

    @cached_property
    def _strips(self) -> list[tuple[slice, slice, Array]]:
        edges, ends = self.edges, np.cumsum(self.entries(self.edges, self.runs))
        return [
            (
                slice(edges[i], edges[i + 1]),
                slice(edges[a], edges[b + 1]),
                part.reshape(edges[i + 1] - edges[i], -1),
            )
            for (i, a, b), part in zip(self.runs, np.split(self.data, ends[:-1]), strict=True)
        ]

    @cached_property
    def _strips_by_row(self) -> list[list[tuple[slice, slice, Array]]]:
        groups = itertools.groupby(self._strips, key=lambda strip: strip[0])
        return [list(group) for _, group in groups]

    @cached_property
    def _blocks(self) -> dict[tuple[int, int], Array]:
        return {
            (i, j): strip[:, self.edges[j] - columns.start : self.edges[j + 1] - columns.start]
            for (i, a, b), (_, columns, strip) in zip(self.runs, self._strips, strict=True)
            for j in range(a, b + 1)
        }

    def __reduce__(self) -> tuple[Any, ...]:  # without the views, which would become copies
        return BlockSparse, (self.size, self.edges, self.runs, self.data, self.support, self.shift)

    def __matmul__(self, full: Array) -> Array:
        # Products with few vectors run fastest with those vectors as rows.
        x = np.ascontiguousarray((full if self.support is None else full[self.support]).T, float)
        y = np.zeros(x.shape) if self.shift is None else self.shift * x
        for rows, columns, strip in self._strips:
            width = min(columns.stop, rows.start) - columns.start
            accumulate(y[..., rows], x[..., columns], strip.T)
            accumulate(
                y[..., columns.start : columns.start + width], x[..., rows], strip[:, :width]
            )
        y = y.T
        if self.support is None:
            return y
        product = np.zeros(full.shape)
        product[self.support] = y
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
            for _, span, strip in self._strips_by_row[i] if low < high else ():
                start, stop = (bisect.bisect_left(listed, end) for end in (span.start, span.stop))
                if start < stop:
                    where = submatrix(
                        rows[low:high] - self.edges[i], columns[start:stop] - span.start
                    )
                    strip[where] += values[low:high, start:stop]

    def block(self, i: int, j: int) -> Array:
        return self._blocks[i, j]

    def diagonal(self) -> Array:
        stored = np.concatenate([self.block(i, i).diagonal() for i in range(len(self.edges) - 1)])
        full = np.zeros(self.size)
        full[slice(None) if self.support is None else self.support] = (
            stored if self.shift is None else stored + self.shift
        )
        return full

    def thinned(self, step: int) -> "BlockSparse":
        """Every `step`-th row and column, where `step` divides all edges."""
        data = np.concatenate([strip[::step, ::step] for _, _, strip in self._strips], axis=None)
        return BlockSparse(self.size // step, tuple(e // step for e in self.edges), self.runs, data)

    def plus_diagonal(self, diagonal: Array) -> "BlockSparse":
        """A matrix that shares this one's data."""
        return replace(self, shift=diagonal)

    def pieces(self) -> Iterator[tuple[Indices, Indices, Array]]:
        """Rows, columns and values that sum to the lower block triangle of the full matrix."""
        numbers = np.arange(self.size) if self.support is None else self.support
        for rows, columns, strip in self._strips:
            yield numbers[rows], numbers[columns], strip
            if self.shift is not None and columns.stop == rows.stop:
                yield numbers[rows], numbers[rows], np.diag(self.shift[rows])

    def toarray(self) -> Array:
        dense = np.zeros((self.size, self.size))
        for rows, columns, values in self.pieces():
            dense[submatrix(rows, columns)] += values
            if width := int(np.searchsorted(columns, rows[0])):
                dense[submatrix(columns[:width], rows)] = values[:, :width].T
        return dense

    def tocsr(self) -> Sparse:
        triplets = []
        for rows, columns, values in self.pieces():
            i, j = np.nonzero((values != 0) & (rows[:, None] >= columns))
            triplets.append((rows[i], columns[j], values[i, j]))
        i, j, values = map(np.concatenate, zip(*triplets, strict=True))
        lower = sparse.csr_array((values, (i, j)), shape=(self.size, self.size))
        return lower + sparse.triu(lower.T, k=1, format="csr")

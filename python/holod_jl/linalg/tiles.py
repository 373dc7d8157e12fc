"""A sparse matrix in tiles of eight rows and one column, for products with many columns."""

from collections.abc import Iterable
from typing import Any, NamedTuple, Self

import numpy as np

from holod_jl.support.types import Array, Indices, Mask

HEIGHT = 8


class Tiles(NamedTuple):
    """SciPy's BSR format: the tiles of the rows from 8 i on are those from `starts[i]` on.

    Where `halves[i]` is set, the last four of these rows are zero.
    """

    starts: Indices
    columns: Indices
    values: Array
    halves: Mask

    @classmethod
    def of(cls, rows: Iterable[tuple[Indices, Array]]) -> Self:
        """From dense groups of rows, each with its columns. Zeros fill their last tiles."""
        counts = [0]
        halves: list[bool] = []
        columns = [np.zeros(0, np.uint32)]
        values = [np.zeros(0)]
        for own, matrix in rows:
            height = filled(len(matrix)) // HEIGHT
            full = np.zeros((height * HEIGHT, len(own)))
            full[: len(matrix)] = matrix
            counts += [len(own)] * height
            halves += [left <= HEIGHT // 2 for left in range(len(matrix), 0, -HEIGHT)]
            columns += [own.astype(np.uint32)] * height
            values.append(full.reshape(height, HEIGHT, len(own)).mT.ravel())
        return cls(
            starts=np.cumsum(counts),
            columns=np.concatenate(columns),
            values=np.concatenate(values),
            halves=np.array(halves, bool),
        )

    def astype(self, kind: Any) -> Self:
        return self._replace(values=self.values.astype(kind, copy=False))

    @property
    def rows(self) -> int:
        return HEIGHT * (len(self.starts) - 1)


class Product(NamedTuple):
    """A matrix K = `rest` · [`right`; I], and the factors by row with which its product is added.

    `zeros` and `ones` are those for `right`. Far below the `floor`, a value counts as zero.
    """

    right: Tiles
    rest: Tiles
    zeros: Array
    ones: Array
    kept: Array
    scales: Array
    floor: Any


class Scattered(NamedTuple):
    """The entries of a sparse matrix, in SciPy's COO format."""

    rows: Indices
    columns: Indices
    values: Array

    @classmethod
    def joined(cls, parts: Iterable[Self], kind: Any) -> Self:
        """Their sum, in the types that the kernel takes.

        Each entry has one index in a long range and one in a short one after it. They are sorted
        by the former, so that the kernel reads and writes in order.
        """
        rows, columns, values = map(np.concatenate, zip(*parts, strict=True))
        order = np.argsort(np.minimum(rows, columns), kind="stable")
        return cls(
            rows=rows[order].astype(np.uint32),
            columns=columns[order].astype(np.uint32),
            values=values[order].astype(kind),
        )


class Memories(NamedTuple):
    """Filters by the trapezoidal rule, each for a row of u: q ← decay q + gain (2 u − w).

    One has `depths` rows of q from its entry in `targets` on, of which each filters the one before.
    """

    sources: Indices
    targets: Indices
    depths: Indices
    decays: Array
    gains: Array


def filled(count: Any) -> Any:
    """Rounded up to whole tiles."""
    return count + -count % HEIGHT

"""Values per cell that are stored as a label for each cell and one table."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, TypeAlias

import numpy as np

from holod_jl.support.types import Array, Indices, Mask


@dataclass(frozen=True, eq=False)
class Labelled:
    """It stands for the array `table[labels]`, and is indexed by cells."""

    labels: Indices
    table: Array

    @property
    def shape(self) -> tuple[int, ...]:
        return self.labels.shape + self.table.shape[1:]

    def __getitem__(self, cells: Any) -> "Labelled":
        return Labelled(self.labels[cells], self.table)

    def __array__(self, dtype: Any = None, copy: Any = None) -> Array:
        return np.asarray(self.table[self.labels], dtype)

    def max(self) -> float:
        return float(self.table.max())


Cellwise: TypeAlias = Array | Labelled


def per_cell(function: Callable[[Array], Array], values: Cellwise) -> Array:
    """A function of each cell's value, which is taken only once for a row of a table."""
    if not isinstance(values, Labelled):
        return function(values)
    if len(values.table) > values.labels.size:
        return function(np.asarray(values))
    return function(values.table)[values.labels]


def scaled_in(cells: Mask, factor: float, values: Cellwise) -> Cellwise:
    """With the values of some cells multiplied."""
    if not isinstance(values, Labelled):
        return (values.T * np.where(cells.T, factor, 1)).T
    labels = np.where(cells, np.int32(len(values.table)), np.int32(0)) + values.labels
    return Labelled(labels, np.concatenate([values.table, factor * values.table]))

"""The functions that live on one element, in its coordinates."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from holod_jl.multiscale.design import Design
from holod_jl.multiscale.mesh import Element
from holod_jl.support import boxes
from holod_jl.support.types import Array, Indices


@dataclass(frozen=True)
class ElementTable:
    """Level n of `families[f]` is Σ_k E_k values[n − k, :, f] here.

    The functions numbered `fringe` are E_0 `fringe_values`: stabilised zero-order functions in
    their extra layer, where their enrichments vanish.
    """

    families: Indices
    values: Array
    fringe: Indices
    fringe_values: Array

    @classmethod
    def without_fringe(cls, families: Indices, values: Array) -> "ElementTable":
        return cls(families, values, np.zeros(0, int), np.zeros((values.shape[1], 0)))

    @cached_property
    def functions(self) -> Indices:
        levels = len(self.values)
        main = levels * self.families[:, None] + np.arange(levels)
        return np.concatenate([main.ravel(), self.fringe])

    def matrix(self) -> Array:
        """X with the rows (k, coordinate) and a column per function: they are [E_0 … E_j] X."""
        levels, size, count = self.values.shape
        x = np.zeros((levels, size, count * levels + len(self.fringe)))
        for n in range(levels):
            x[: n + 1, :, n : count * levels : levels] = self.values[n::-1]
        x[0, :, count * levels :] = self.fringe_values
        return x.reshape(levels * size, -1)

    def combine(self, coefficients: Array) -> Array:
        """X times the rows of a global matrix of coefficients, indexed [k, coordinate, column]."""
        levels, size, _ = self.values.shape
        own = coefficients.reshape(-1, levels, coefficients.shape[1])[self.families]
        result = np.zeros((levels, size, coefficients.shape[1]))
        for n in range(levels):
            result[: levels - n] += self.values[n] @ own[:, n:].swapaxes(0, 1)
        result[0] += self.fringe_values @ coefficients[self.fringe]
        return result

    def pair(self, duals: Array) -> Array:
        """Xᵀ duals, for duals indexed [k, coordinate, column]; a row per entry of `functions`."""
        levels, _, count = self.values.shape
        result = np.zeros((levels, count, duals.shape[2]))
        for n in range(levels):
            result[n:] += self.values[n].T @ duals[: levels - n]
        main = result.swapaxes(0, 1).reshape(count * levels, -1)
        return np.concatenate([main, self.fringe_values.T @ duals[0]])


@dataclass(frozen=True)
class FamilyPiece:
    """`values[n, i, :, f]` is c_n of `families[f]` on the element numbered `elements[i]`."""

    elements: Indices
    families: Indices
    values: Array


@dataclass(frozen=True)
class FringePiece:
    """`values[i]` are the coordinates of `functions[i]` on the element numbered `elements[i]`."""

    elements: Indices
    functions: Indices
    values: Array


def numbering(design: Design, element: Element) -> tuple[Indices, Indices]:
    """A table's `families` and `fringe`."""
    mesh = design.mesh
    main, wide = (mesh.patch(element, design.reach + n) for n in (0, design.stabilised))
    outer = np.ones(boxes.extent(wide), bool)
    outer[boxes.slices(main, boxes.corner(wide))] = False
    fringe = np.sort(design.first_family[boxes.slices(wide)][outer])
    return design.families(main), design.levels * fringe


class _Matrices:
    """A matrix per element, with `rows` rows and the given increasing labels on its columns."""

    def __init__(self, labels: Sequence[Indices], rows: int, labels_in_all: int) -> None:
        self._widths, self._rows, self._span = np.array(list(map(len, labels))), rows, labels_in_all
        self._starts = np.cumsum(self._widths) - self._widths
        self._keys = np.concatenate([i * labels_in_all + own for i, own in enumerate(labels)])
        self._data = np.empty(rows * len(self._keys))

    def __getitem__(self, element: int) -> Array:
        start, width = self._rows * self._starts[element], self._widths[element]
        return self._data[start : start + self._rows * width].reshape(self._rows, width)

    def put(self, elements: Indices, rows: Indices, labels: Indices, values: Array) -> None:
        """Set some entries; the arguments broadcast."""
        columns = np.searchsorted(self._keys, elements * self._span + labels)
        firsts = (self._rows - 1) * self._starts[elements] + rows * self._widths[elements]
        self._data[(firsts + columns).ravel()] = values.ravel()


class TableCollector:
    """All `tables`, to be filled piece by piece, from any thread."""

    def __init__(self, design: Design) -> None:
        elements, levels, size = (
            boxes.members(design.mesh.everything),
            design.levels,
            design.coordinates,
        )
        families, fringes = zip(*(numbering(design, element) for element in elements), strict=True)
        self._values = _Matrices(families, levels * size, design.dimension)
        self._fringes = _Matrices(fringes, size, design.dimension)
        self._rows = np.arange(levels * size).reshape(levels, 1, size, 1)
        self.tables = {
            element: ElementTable(
                families[i], self._values[i].reshape(levels, size, -1), fringes[i], self._fringes[i]
            )
            for i, element in enumerate(elements)
        }

    def add(self, piece: FamilyPiece | FringePiece) -> None:
        if isinstance(piece, FamilyPiece):
            elements = piece.elements[:, None, None]
            self._values.put(elements, self._rows, piece.families, piece.values)
        else:
            self._fringes.put(piece.elements, self._rows[0, 0], piece.functions, piece.values.T)

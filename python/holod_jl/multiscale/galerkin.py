"""The Galerkin matrices: sums over elements of Xᵀ (Gram matrix) X.

The elements of a *pencil*, a row along the sweep axis, hold the same functions across it. So the
block for two planes of functions is a single matrix product, whose inner dimension runs over all
the elements that they share.
"""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cache, reduce

import numpy as np

from holod_jl.linalg.blocks import submatrix
from holod_jl.multiscale.condensation import Condensation
from holod_jl.multiscale.design import Design
from holod_jl.multiscale.mesh import Element
from holod_jl.multiscale.tables import ElementTable
from holod_jl.support.types import Array, Indices

MASS, DAMPING, STIFFNESS = range(3)
# Which matrix, and the arguments of its `add_with_transpose`.
Contribution = tuple[int, Indices, Indices, Array]


@dataclass
class _Plane:
    """The families of one plane of elements, on the pencil's elements from number `start` on.

    `values[element, coordinate, n, family]` are their c_n, and `images[k, element, coordinate,
    matrix, n, family]` is row k of the Gram matrices times their level n.
    """

    start: int
    functions: Indices
    values: Array
    images: Array

    @property
    def stop(self) -> int:
        return self.start + len(self.values)


def pencil_contributions(
    condensation: Condensation, tables: Mapping[Element, ElementTable], kinds: Sequence[int]
) -> Iterator[list[Contribution]]:
    """What the consecutive elements of `tables` add to (MASS, STIFFNESS) or to (DAMPING,).

    Yields one list per element.
    """
    design = condensation.design
    axis, levels, size = design.mesh.order[0], design.levels, design.coordinates
    end = list(tables)[-1][axis] + 1
    planes: dict[int, _Plane] = {}
    fringes = _Fringes(tables, kinds)
    for element, table in tables.items():
        x, grams = element[axis], condensation.grams(element, 1 if MASS in kinds else levels)
        images = np.empty((levels, size, len(kinds), levels, len(table.families)))
        if DAMPING in kinds:
            images[:, :, 0] = _damping_images(grams[DAMPING], table)
        else:
            _series_images(condensation[element], design.rate, table.values, images)
        fringes.add(table, [grams[kind] for kind in kinds])
        cuts = [*np.searchsorted(table.families, design.plane_starts).tolist(), len(table.families)]
        for number in range(*design.mesh.patch(element, design.reach)[axis]):
            own = slice(cuts[number], cuts[number + 1])
            if number not in planes:
                count, width = min(number + design.reach + 1, end) - x, own.stop - own.start
                planes[number] = _Plane(
                    x,
                    (levels * table.families[own, None] + np.arange(levels)).ravel(),
                    np.empty((count, size, levels, width)),
                    np.empty((levels, count, size, len(kinds), levels, width)),
                )
            plane = planes[number]
            plane.values[x - plane.start] = table.values[:, :, own].swapaxes(0, 1)
            plane.images[:, x - plane.start] = images[..., own]
        contributions = []
        for number in [number for number, plane in planes.items() if plane.stop == x + 1]:
            for other in planes.values():
                contributions += _products(other, planes[number], kinds)
            del planes[number]
        yield contributions + (fringes.contributions() if x + 1 == end else [])


def _series_images(series: Array, rate: float, values: Array, images: Array) -> None:
    """The images under M and K, which share the products S_i c_m; see `condensation`."""
    levels = len(values)
    product = cache(lambda i, m: series[i] @ values[m])

    def total(k: int, n: int, first: int) -> Array:
        return reduce(np.add, [product(k + s, n - s) for s in range(first, n + 1)])

    for k, n in np.ndindex(levels, levels):
        np.divide(total(k + 1, n, 0), rate, out=images[k, :, 0, n])
        images[k, :, 1, n] = product(0, n) if k == 0 else -total(k, n, 1) if n else 0


def _damping_images(gram: Array | None, table: ElementTable) -> Array:
    levels, size, count = table.values.shape
    images = gram @ table.matrix()[:, : levels * count]
    return images.reshape(levels, size, count, levels).swapaxes(2, 3)


def _products(test: _Plane, trial: _Plane, kinds: Sequence[int]) -> list[Contribution]:
    """For a `test` plane that starts no earlier, and ends no earlier, than `trial`."""
    shared = trial.stop - test.start
    _, size, levels, width = test.values.shape
    values = test.values[:shared].reshape(shared * size, -1)
    images = trial.images[:, -shared:].reshape(levels, shared * size, -1)
    products = values.T @ images[0]
    for k in range(1, levels):
        products[k * width :] += values[:, : -k * width].T @ images[k]
    if test is trial:
        products /= 2
    by_function = products.reshape(levels, width, len(kinds), levels, -1).transpose(2, 1, 0, 4, 3)
    blocks = by_function.reshape(len(kinds), levels * width, -1)
    return [
        (kind, test.functions, trial.functions, b) for kind, b in zip(kinds, blocks, strict=True)
    ]


class _Fringes:
    """The products with stabilised functions in their extra layer, summed over a pencil."""

    def __init__(self, tables: Mapping[Element, ElementTable], kinds: Sequence[int]) -> None:
        self._kinds = kinds
        self._rows = np.unique(np.concatenate([table.fringe for table in tables.values()]))
        self._columns = np.unique(np.concatenate([table.functions for table in tables.values()]))
        self._sums = np.zeros((len(kinds), len(self._rows), len(self._columns)))

    def add(self, table: ElementTable, grams: list[Array | None]) -> None:
        levels, size, _ = table.values.shape
        rows = np.searchsorted(self._rows, table.fringe)
        where = len(self._columns) * rows + np.searchsorted(self._columns, table.functions)[:, None]
        for sums, gram in zip(self._sums, grams, strict=True):
            if len(rows) and gram is not None:
                products = table.pair(
                    (gram[:, :size] @ table.fringe_values).reshape(levels, size, -1)
                )
                products[-len(rows) :] /= 2
                np.add.at(sums.ravel(), where.ravel(), products.ravel())

    def contributions(self) -> list[Contribution]:
        pairs = zip(self._kinds, self._sums, strict=True)
        return [(kind, self._rows, self._columns, sums) for kind, sums in pairs if sums.size]


def summed(
    design: Design,
    tables: Mapping[Element, ElementTable],
    steps: Iterable[tuple[int, list[Contribution]]],
) -> tuple[int, list[Contribution]]:
    """The counts of `steps` added up, and their contributions merged by pairs of planes."""
    functions = np.unique(np.concatenate([table.functions for table in tables.values()]))
    cuts = np.searchsorted(functions, design.levels * design.plane_starts)
    planes = np.split(functions, cuts[1:])

    def by_plane(indices: Indices) -> Iterator[tuple[int, slice, Indices]]:
        places = np.searchsorted(functions, indices)
        ends = [*np.searchsorted(places, cuts).tolist(), len(places)]
        for plane in np.flatnonzero(np.diff(ends)).tolist():
            own = slice(ends[plane], ends[plane + 1])
            yield plane, own, places[own] - cuts[plane]

    total, sums = 0, dict[tuple[int, int, int], Array]()
    for count, contributions in steps:
        total += count
        for kind, rows, columns, values in contributions:
            for (i, taken, down), (j, given, along) in itertools.product(
                by_plane(rows), by_plane(columns)
            ):
                piece = values[taken, given]
                if piece.any():
                    key = kind, max(i, j), min(i, j)
                    if key not in sums:
                        sums[key] = np.zeros((len(planes[key[1]]), len(planes[key[2]])))
                    (sums[key] if i >= j else sums[key].T)[submatrix(down, along)] += piece
    return total, [(kind, planes[i], planes[j], block) for (kind, i, j), block in sums.items()]

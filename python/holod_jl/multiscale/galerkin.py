"""The Galerkin matrices: sums over elements of Xᵀ (Gram matrix) X.

The elements of a *pencil*, a row along the sweep axis, hold the same functions across it. So the
block for two planes of functions is a single matrix product, whose inner dimension runs over all
the elements that they share.
"""

import itertools
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass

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
Step = tuple[int, list[Contribution]]  # with the count of elements that they finish
_Blocks = tuple[Indices, Indices, Array]  # rows, columns, and values for each kind of matrix


@dataclass
class _Plane:
    """The families of one plane of elements, on the pencil's elements from number `start` on.

    `values[n, element, coordinate, family]` are their c_n, and `images[element, coordinate, i, n,
    family]` are as in `series_images`.
    """

    start: int
    functions: Indices
    values: Array
    images: Array

    @property
    def stop(self) -> int:
        return self.start + len(self.images)


def pencil_contributions(
    condensation: Condensation, tables: Mapping[Element, ElementTable], kinds: Sequence[int]
) -> Iterator[Step]:
    """What the consecutive elements of `tables` add to (STIFFNESS, MASS) or to (DAMPING,)."""
    design = condensation.design
    axis, levels, size = design.mesh.order[0], design.levels, design.coordinates
    end, depth = list(tables)[-1][axis] + 1, len(kinds) + levels - 1
    scales = np.array([1 / design.rate if kind == MASS else 1 for kind in kinds])
    planes: dict[int, _Plane] = {}
    fringes = _Fringes(tables, len(kinds))
    for element, table in tables.items():
        if DAMPING in kinds:
            gram = condensation.damping[element]
            images, leading = _damping_images(gram, table), gram[None, :size, :size]
        else:
            series = condensation[element]
            images, leading = series_images(series, table.values), series[:2]
        fringes.add(table, images[:, : len(kinds)], leading)
        x, by_row = element[axis], images[:, :depth].transpose(2, 1, 0, 3)
        cuts = [*np.searchsorted(table.families, design.plane_starts).tolist(), len(table.families)]
        for number in range(*design.mesh.patch(element, design.reach)[axis]):
            own = slice(cuts[number], cuts[number + 1])
            if number not in planes:
                count, width = min(number + design.reach + 1, end) - x, own.stop - own.start
                planes[number] = _Plane(
                    x,
                    table.functions[levels * own.start : levels * own.stop],
                    np.empty((levels, count, size, width)),
                    np.empty((count, size, depth, levels, width)),
                )
            plane = planes[number]
            plane.values[:, x - plane.start] = table.values[..., own]
            plane.images[x - plane.start] = by_row[..., own]
        blocks = []
        while planes and planes[min(planes)].stop == x + 1:
            blocks.append(_products(list(planes.values()), scales))
            del planes[min(planes)]
        if x + 1 == end:
            blocks += fringes.blocks(scales)
        yield (
            1,
            [
                (kind, rows, columns, values)
                for rows, columns, stack in blocks
                for kind, values in zip(kinds, stack, strict=True)
            ],
        )


def series_images(series: Array, values: Array) -> Array:
    """Indexed [n, i, coordinate, family]: S_0 c_n for i = 0, and else Σ_s S_{i+s} c_{n−s}.

    They are E_0ᵀ K and E_{i−1}ᵀ M times level n. E_kᵀ K times it is −image[n − 1, k + 1] if k > 0.
    """
    levels, size, count = values.shape
    images = np.empty((levels, 2 * levels, size, count))
    for n, own in enumerate(images):
        used = 2 * levels - n
        np.matmul(series[:used].reshape(-1, size), values[n], out=own[:used].reshape(-1, count))
        if n:
            own[1:used] += images[n - 1, 2 : used + 1]
    return images


def _damping_images(gram: Array, table: ElementTable) -> Array:
    """Indexed [n, k, coordinate, family]: E_kᵀ C times level n."""
    levels, size, count = table.values.shape
    images = gram @ table.matrix()[:, : levels * count]
    return np.ascontiguousarray(np.moveaxis(images.reshape(levels, size, count, levels), 3, 0))


def _products(planes: list[_Plane], scales: Array) -> _Blocks:
    """Of all planes with the first, which starts and ends no later than they do."""
    trial, kinds = planes[0], len(scales)
    _, size, depth, levels, width = trial.images.shape
    edges = [0, *itertools.accumulate(plane.values.shape[-1] for plane in planes)]
    # Level a of a test function is Σ_k E_k c_{a−k}; `heads` is the term k = 0 of its products.
    heads = np.empty((levels, edges[-1], kinds * levels * width))
    tails = [np.empty((levels - k, edges[-1], levels * width)) for k in range(1, levels)]
    for test, (low, high) in zip(planes, itertools.pairwise(edges), strict=True):
        shared = trial.stop - test.start
        values = test.values[:, :shared].reshape(levels, shared * size, -1).mT
        images = trial.images[-shared:].reshape(shared * size, depth, -1)
        np.matmul(values, images[:, :kinds].reshape(shared * size, -1), out=heads[:, low:high])
        for k, tail in enumerate(tails, 1):
            np.matmul(values[:-k], images[:, kinds - 1 + k], out=tail[:, low:high])
    for k, tail in enumerate(tails, 1):
        heads[k:, :, -levels * width :] += tail
        if kinds == 2:
            heads[k:, :, width : levels * width] -= tail[..., :-width]
    heads[:, :width] /= 2
    products = heads.reshape(levels, -1, kinds, levels, width).transpose(3, 2, 1, 0, 4)
    rows = np.concatenate([plane.functions for plane in planes])
    return rows, trial.functions, _interleaved(products, scales).reshape(kinds, len(rows), -1)


def _interleaved(products: Array, scales: Array) -> Array:
    """From [n, kind, …, family] to [kind, …, family, n], and scaled by kind."""
    result = np.empty((*products.shape[1:], len(products)))
    for n, level in enumerate(products):  # one copy would loop over n innermost, which is slow
        np.multiply(level, scales.reshape(-1, *[1] * (level.ndim - 1)), out=result[..., n])
    return result


class _Fringes:
    """The products with stabilised functions in their extra layer, summed over a pencil."""

    def __init__(self, tables: Mapping[Element, ElementTable], kinds: int) -> None:
        self._rows = np.unique(np.concatenate([table.fringe for table in tables.values()]))
        self._families = np.unique(np.concatenate([table.families for table in tables.values()]))
        levels = len(next(iter(tables.values())).values)
        self._with_families = np.zeros((levels, kinds, len(self._rows), len(self._families)))
        self._among = np.zeros((1, kinds, len(self._rows), len(self._rows)))

    def add(self, table: ElementTable, images: Array, grams: Array) -> None:
        """With E_0ᵀ A times the table's families, and E_0ᵀ A E_0, for each matrix A."""
        if table.fringe.size:
            rows, values = np.searchsorted(self._rows, table.fringe), table.fringe_values
            first = np.searchsorted(self._families, table.families[0])
            self._with_families[:, :, rows, first : first + len(table.families)] += (
                values.T @ images
            )
            self._among[0][:, rows[:, None], rows] += values.T @ (grams @ values) / 2

    def blocks(self, scales: Array) -> list[_Blocks]:
        levels = len(self._with_families)
        functions = (levels * self._families[:, None] + np.arange(levels)).ravel()
        return [
            (self._rows, columns, _interleaved(sums, scales).reshape(len(scales), -1, len(columns)))
            for columns, sums in ((functions, self._with_families), (self._rows, self._among))
            if sums.size
        ]


def summed(design: Design, tables: Mapping[Element, ElementTable], steps: Iterable[Step]) -> Step:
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

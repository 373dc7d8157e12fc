"""The Galerkin matrices M, C and K of the functions Dⁿ R Λ, as sums over the elements.

On an element those functions are [E_0 … E_j] X, with X its local basis, so it adds Xᵀ G X, where G
holds the products of the E_k that `condensation.elements` lists.

The elements of a row along the longest axis hold the same functions across that axis. So the block
for two planes of elements is one matrix product, whose inner dimension covers all elements of the
row that the functions of both planes reach.
"""

import itertools
import math
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from holod_jl.linalg.blocks import BlockSparse, submatrix
from holod_jl.spaces.condensation.elements import Condensation
from holod_jl.spaces.condensation.local_basis import LocalBasis
from holod_jl.spaces.condensation.mesh import Element
from holod_jl.spaces.lod.parameters import Parameters
from holod_jl.support.parallel import ordered_map
from holod_jl.support.types import Array, Indices

M, C, K = range(3)  # the *kinds* of matrix
_ROW_LENGTH = 32  # elements in one task
_Blocks = tuple[Indices, Indices, Array]  # rows, columns, and values for each kind of matrix


class Products(NamedTuple):
    """What some elements add: blocks (kind, rows, columns, values), each with its transpose."""

    elements: int
    blocks: list[tuple[int, Indices, Indices, Array]]


def products(
    parameters: Parameters, condensation: Condensation, bases: Mapping[Element, LocalBasis]
) -> Iterator[Products]:
    """Of all elements in the condensation's box. The ideal method has M and K already."""
    mesh, damped = parameters.mesh, set(condensation.damped_elements())
    tasks: list[tuple[Sequence[Element], Sequence[int]]] = []
    for row in map(mesh.elements, mesh.rows(condensation.box)):
        length = math.ceil(len(row) / math.ceil(len(row) / max(_ROW_LENGTH, 8 * parameters.reach)))
        for part in (row[i : i + length] for i in range(0, len(row), length)):
            tasks += [] if parameters.ideal else [(part, (K, M))]
            tasks += [
                (list(own), (C,))
                for inside, own in itertools.groupby(part, damped.__contains__)
                if inside
            ]

    def work(task: tuple[Sequence[Element], Sequence[int]]) -> Products:
        return _row_products(parameters, condensation, {e: bases[e] for e in task[0]}, task[1])

    return ordered_map(work, tasks, condensation.threads)


def add(matrices: Sequence[BlockSparse | None], done: Products) -> int:
    """Add products to (M, C, K); gives the count of their elements."""
    for kind, rows, columns, values in done.blocks:
        matrix = matrices[kind]
        assert matrix is not None
        matrix.add_with_transpose(rows, columns, values)
    return done.elements


@dataclass
class _Plane:
    """The chains of one plane of elements, on the row's elements from number `start` on.

    `values[n, element, dof, chain]` are their c_n, and `images[element, dof, i, n,
    chain]` are as in `series_images`.
    """

    start: int
    functions: Indices
    values: Array
    images: Array

    @property
    def stop(self) -> int:
        return self.start + len(self.images)


def _row_products(
    parameters: Parameters,
    condensation: Condensation,
    bases: Mapping[Element, LocalBasis],
    kinds: Sequence[int],
) -> Products:
    """What the consecutive elements of `bases` add to (K, M) or to (C,)."""
    axis, levels, size = parameters.mesh.order[0], parameters.levels, parameters.dofs
    end, depth = list(bases)[-1][axis] + 1, len(kinds) + levels - 1
    scales = np.array([1 / parameters.mass_scale if kind == M else 1 for kind in kinds])
    planes: dict[int, _Plane] = {}
    outer, blocks = _OuterProducts(bases, len(kinds)), []
    for element, local in bases.items():
        if C in kinds:
            gram = condensation.damping[element]
            images, leading = _damping_images(gram, local), gram[None, :size, :size]
        else:
            series = condensation[element]
            images, leading = series_images(series, local.values), series[:2]
        outer.add(local, images[:, : len(kinds)], leading)
        x, by_row = element[axis], images[:, :depth].transpose(2, 1, 0, 3)
        cuts = [*np.searchsorted(local.chains, parameters.plane_starts).tolist(), len(local.chains)]
        for number in range(*parameters.mesh.patch(element, parameters.reach)[axis]):
            own = slice(cuts[number], cuts[number + 1])
            if number not in planes:
                count, width = min(number + parameters.reach + 1, end) - x, own.stop - own.start
                planes[number] = _Plane(
                    x,
                    local.functions[levels * own.start : levels * own.stop],
                    np.empty((levels, count, size, width)),
                    np.empty((count, size, depth, levels, width)),
                )
            plane = planes[number]
            plane.values[:, x - plane.start] = local.values[..., own]
            plane.images[x - plane.start] = by_row[..., own]
        while planes and planes[min(planes)].stop == x + 1:
            blocks.append(_plane_products(list(planes.values()), scales))
            del planes[min(planes)]
    blocks += outer.blocks(scales)
    return Products(
        len(bases), [(kind, i, j, x[n]) for i, j, x in blocks for n, kind in enumerate(kinds)]
    )


def series_images(series: Array, values: Array) -> Array:
    """Indexed [n, i, dof, chain]: S_0 c_n for i = 0, and else Σ_s S_{i+s} c_{n−s}.

    They are E_0ᵀ K and E_{i−1}ᵀ M times level n. E_kᵀ K times it is −image[n − 1, k + 1] if k > 0.
    """
    levels, size, count = values.shape
    images = np.empty((levels, 2 * levels, size, count))
    for n, own in enumerate(images):
        used = 2 * levels - n
        np.matmul(series[:used], values[n], out=own[:used])
        if n:
            own[1:used] += images[n - 1, 2 : used + 1]
    return images


def _damping_images(gram: Array, local: LocalBasis) -> Array:
    """Indexed [n, k, dof, chain]: E_kᵀ C times level n."""
    levels, size, count = local.values.shape
    images = gram @ local.matrix()[:, : levels * count]
    return np.ascontiguousarray(np.moveaxis(images.reshape(levels, size, count, levels), 3, 0))


def _plane_products(planes: list[_Plane], scales: Array) -> _Blocks:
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
    """From [n, kind, …, chain] to [kind, …, chain, n], and scaled by kind."""
    result = np.empty((*products.shape[1:], len(products)))
    for n, level in enumerate(products):  # one copy would loop over n innermost, which is slow
        np.multiply(level, scales.reshape(-1, *[1] * (level.ndim - 1)), out=result[..., n])
    return result


class _OuterProducts:
    """The products with stabilised functions in their extra layer, summed over a row."""

    def __init__(self, bases: Mapping[Element, LocalBasis], kinds: int) -> None:
        self._rows = np.unique(np.concatenate([local.outer for local in bases.values()]))
        self._chains = np.unique(np.concatenate([local.chains for local in bases.values()]))
        levels = len(next(iter(bases.values())).values)
        self._with_chains = np.zeros((levels, kinds, len(self._rows), len(self._chains)))
        self._among = np.zeros((1, kinds, len(self._rows), len(self._rows)))

    def add(self, local: LocalBasis, images: Array, grams: Array) -> None:
        """With E_0ᵀ A times the local's chains, and E_0ᵀ A E_0, for each matrix A."""
        if local.outer.size:
            rows, values = np.searchsorted(self._rows, local.outer), local.outer_values
            first = np.searchsorted(self._chains, local.chains[0])
            self._with_chains[:, :, rows, first : first + len(local.chains)] += values.T @ images
            self._among[0][:, rows[:, None], rows] += values.T @ (grams @ values) / 2

    def blocks(self, scales: Array) -> list[_Blocks]:
        levels = len(self._with_chains)
        functions = (levels * self._chains[:, None] + np.arange(levels)).ravel()
        return [
            (self._rows, columns, _interleaved(sums, scales).reshape(len(scales), -1, len(columns)))
            for columns, sums in ((functions, self._with_chains), (self._rows, self._among))
            if sums.size
        ]


def summed(
    parameters: Parameters, bases: Mapping[Element, LocalBasis], parts: Iterable[Products]
) -> Products:
    """Products merged by pairs of planes, so that little has to travel from a worker."""
    functions = np.unique(np.concatenate([local.functions for local in bases.values()]))
    cuts = np.searchsorted(functions, parameters.levels * parameters.plane_starts)
    planes = np.split(functions, cuts[1:])

    def by_plane(indices: Indices) -> Iterator[tuple[int, slice, Indices]]:
        places = np.searchsorted(functions, indices)
        ends = [*np.searchsorted(places, cuts).tolist(), len(places)]
        for plane in np.flatnonzero(np.diff(ends)).tolist():
            own = slice(ends[plane], ends[plane + 1])
            yield plane, own, places[own] - cuts[plane]

    total, sums = 0, dict[tuple[int, int, int], Array]()
    for count, blocks in parts:
        total += count
        for kind, rows, columns, values in blocks:
            for (i, taken, down), (j, given, along) in itertools.product(
                by_plane(rows), by_plane(columns)
            ):
                piece = values[taken, given]
                if piece.any():
                    key = kind, max(i, j), min(i, j)
                    if key not in sums:
                        sums[key] = np.zeros((len(planes[key[1]]), len(planes[key[2]])))
                    (sums[key] if i >= j else sums[key].T)[submatrix(down, along)] += piece
    return Products(total, [(kind, planes[i], planes[j], x) for (kind, i, j), x in sums.items()])

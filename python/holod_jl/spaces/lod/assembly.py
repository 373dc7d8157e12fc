"""The Galerkin matrices of the functions Dⁿ R Λ: mass, stiffness and, beyond the paper, damping.

On an element those functions are [E_0 … E_j] X, with X its local basis, so it adds Xᵀ G X, where G
holds the products of the E_k that `condensation.elements` lists.

The elements of a row along the longest axis hold the same functions across that axis. So the block
for two planes of elements is one matrix product, whose inner dimension covers all elements of the
row that the functions of both planes reach.
"""

import itertools
import math
from collections.abc import Iterator
from functools import partial
from typing import NamedTuple

import numpy as np

from holod_jl.linalg.blocks import BlockSparse
from holod_jl.spaces.condensation.elements import Condensation
from holod_jl.spaces.condensation.local_basis import LocalBases
from holod_jl.spaces.condensation.mesh import Element
from holod_jl.spaces.lod.parameters import Parameters
from holod_jl.support import boxes
from holod_jl.support.parallel import ordered_map
from holod_jl.support.types import Array, Indices

_ROW_LENGTH = 32  # elements in one task
_Row = tuple[list[Element], bool]  # those elements, and whether their damping is wanted


class Products(NamedTuple):
    """What some elements add to the matrices (stiffness, mass), or if `damped`, to (damping,).

    Each block has rows, columns and values for each matrix, and is added with its transpose.
    """

    elements: int
    damped: bool
    blocks: list[tuple[Indices, Indices, Array]]


class _Plane(NamedTuple):
    """The chains of one plane of elements, on the row's elements from `start` to `stop`."""

    start: int
    stop: int
    functions: Indices
    values: Array  # their c_n, indexed [n, element, dof, chain]
    images: Array  # those of `_images`, indexed [element, dof, i, n, chain]


def products(
    parameters: Parameters, condensed: Condensation, bases: LocalBases
) -> Iterator[Products]:
    """Of the elements of `bases`, which fill a box. The ideal method needs only the damping."""
    mesh = parameters.mesh
    is_damped = set(condensed.damped_elements()).__contains__
    tasks = []
    box = boxes.bounding(bases)
    elements = mesh.elements(box)
    planes = boxes.extent(box)[mesh.order[0]]
    for row in (elements[i :: len(elements) // planes] for i in range(len(elements) // planes)):
        length = math.ceil(len(row) / math.ceil(len(row) / max(_ROW_LENGTH, 8 * parameters.reach)))
        for part in (row[i : i + length] for i in range(0, len(row), length)):
            tasks += [(part, False)] * (not parameters.ideal)
            tasks += [(list(own), True) for yes, own in itertools.groupby(part, is_damped) if yes]
    return ordered_map(partial(_row, parameters, condensed, bases), tasks, condensed.threads)


def add_products(
    done: Products, mass: BlockSparse, damping: BlockSparse | None, stiffness: BlockSparse
) -> None:
    targets = [damping] if done.damped and damping is not None else [stiffness, mass]
    for rows, columns, values in done.blocks:
        for matrix, own in zip(targets, values, strict=True):
            matrix.add_with_transpose(rows, columns, own)


def _row(parameters: Parameters, condensed: Condensation, bases: LocalBases, row: _Row) -> Products:
    elements, damped = row
    levels = parameters.levels
    size = parameters.dofs
    scales = np.array([1] if damped else [1, 1 / parameters.mass_scale])
    axis = parameters.mesh.order[0]
    planes = dict[int, _Plane]()
    blocks = []
    end = elements[-1][axis] + 1
    depth = len(scales) + levels - 1
    first_chains = parameters.first_chain.min(axis=parameters.mesh.order[1:])  # of each plane
    for element in elements:
        local = bases[element]
        x = element[axis]
        if damped:
            images = condensed.damping[element] @ local.matrix()[:, : local.values[:, 0].size]
            images = np.moveaxis(images.reshape(levels, size, -1, levels), 3, 0)
            leading = condensed.damping[element][None, :size, :size]
        else:
            images = _images(condensed[element], local.values)
            leading = condensed[element][:2]
        if (extra := local.extra_layer).size:
            with_chains = _interleaved(local.extra_values.T @ images[:, : len(scales)], scales)
            among = local.extra_values.T @ leading @ local.extra_values * scales[:, None, None] / 2
            blocks += [(extra, local.functions[: -extra.size], with_chains), (extra, extra, among)]
        cuts = [*np.searchsorted(local.chains, first_chains).tolist(), len(local.chains)]
        for number in range(*parameters.mesh.patch(element, parameters.reach)[axis]):
            low, high = cuts[number % len(first_chains) :][:2]
            if number not in planes:
                reached = parameters.mesh.patch((number,) * len(element), parameters.reach)[axis]
                count = min(reached[1], end) - x
                width = high - low
                shapes = (levels, count, size, width), (count, size, depth, levels, width)
                functions = local.functions[levels * low : levels * high]
                planes[number] = _Plane(x, x + count, functions, *map(np.empty, shapes))
            plane = planes[number]
            plane.values[:, x - plane.start] = local.values[..., low:high]
            plane.images[x - plane.start] = images[:, :depth, :, low:high].transpose(2, 1, 0, 3)
        while planes and planes[min(planes)].stop == x + 1:
            blocks.append(_plane_products(list(planes.values()), scales))
            del planes[min(planes)]
    return Products(len(elements), damped, blocks)


def _images(series: Array, values: Array) -> Array:
    """Indexed [n, i, dof, chain]: S_0 c_n for i = 0, and else Σ_s S_{i+s} c_{n−s}.

    They are E_0ᵀ K and E_{i−1}ᵀ M times level n. E_kᵀ K times it is −image[n − 1, k + 1] if k > 0.
    """
    levels, size, count = values.shape
    images = np.empty((levels, 2 * levels, size, count))
    for n, own in enumerate(images):
        np.matmul(series[: 2 * levels - n], values[n], out=own[: 2 * levels - n])
        if n:
            own[1:-n] += images[n - 1, 2 : 2 * levels - n + 1]
    return images


def _plane_products(planes: list[_Plane], scales: Array) -> tuple[Indices, Indices, Array]:
    """Of all planes with the first, which starts and ends no later than they do."""
    trial = planes[0]
    matrices = len(scales)
    _, size, depth, levels, width = trial.images.shape
    edges = [0, *itertools.accumulate(plane.values.shape[-1] for plane in planes)]
    # Level a of a test function is Σ_k E_k c_{a−k}: `heads` are the terms k = 0, `tails` the rest.
    heads = np.empty((levels, edges[-1], matrices * levels * width))
    tails = [np.empty((levels - k, edges[-1], levels * width)) for k in range(1, levels)]
    for test, (low, high) in zip(planes, itertools.pairwise(edges), strict=True):
        shared = trial.stop - test.start
        values = test.values[:, :shared].reshape(levels, shared * size, -1).mT
        images = trial.images[-shared:].reshape(shared * size, depth, -1)
        np.matmul(values, images[:, :matrices].reshape(shared * size, -1), out=heads[:, low:high])
        for k, tail in enumerate(tails, 1):
            np.matmul(values[:-k], images[:, matrices - 1 + k], out=tail[:, low:high])
    for k, tail in enumerate(tails, 1):
        heads[k:, :, -levels * width :] += tail
        if matrices == 2:  # the stiffness has the mass's tail of the level before
            heads[k:, :, width : levels * width] -= tail[..., :-width]
    heads[:, :width] /= 2  # the first plane with itself, to which its transpose is added
    values = heads.reshape(levels, -1, matrices, levels, width).transpose(3, 2, 1, 0, 4)
    rows = np.concatenate([plane.functions for plane in planes])
    return rows, trial.functions, _interleaved(values, scales)


def _interleaved(products: Array, scales: Array) -> Array:
    """From [n, matrix, *row, chain] to [matrix, row, (chain, n)], each matrix times its scale."""
    result = np.empty((*products.shape[1:], len(products)))
    for n, level in enumerate(products):  # one copy would loop over n innermost, which is slow
        np.multiply(level, scales.reshape(-1, *[1] * (level.ndim - 1)), out=result[..., n])
    return result.reshape(len(scales), -1, products.shape[-1] * len(products))

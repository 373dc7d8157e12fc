"""Tensor-product grids, quadrature and polynomials on the unit cube, all numbered in C order."""

import itertools
from collections.abc import Iterable, Sequence

import numpy as np
from numpy.polynomial.legendre import leggauss, legvander
from numpy.typing import NDArray

Array = NDArray[np.float64]
Indices = NDArray[np.intp]
Box = tuple[range, ...]  # consecutive indices along each axis


def flat_indices(box: Box, shape: Sequence[int]) -> Indices:
    """The positions of a box's entries in a flattened array of the given shape."""
    return np.ravel(np.ravel_multi_index(np.meshgrid(*box, indexing="ij"), shape))


def kron(factors: Iterable[Array]) -> Array:
    """The Kronecker product of one matrix per axis; that of no matrices is [[1]]."""
    product: Array = np.ones((1, 1))
    for factor in factors:
        product = np.asarray(np.kron(product, factor))
    return product


def gauss_rule(count: int, dimension: int) -> tuple[Array, Array]:
    """Points [point, axis] and weights on [0, 1]^d, with `count` points per axis."""
    points, weights = leggauss(count)
    return (
        np.array(list(itertools.product((points + 1) / 2, repeat=dimension))),
        kron([weights / 2] * dimension).ravel(),
    )


def corners(dimension: int) -> Indices:
    """The vertices [corner, axis] of the unit cube."""
    return np.array(list(itertools.product((0, 1), repeat=dimension)))


def shape_values(points: Array) -> Array:
    """φ_c(x) = ∏_a (x_a if c_a = 1, else 1 - x_a), as [point, corner]."""
    x = points[:, None, :]
    return np.asarray(np.where(corners(points.shape[1]), x, 1 - x).prod(axis=-1))


def shape_derivatives(points: Array, axis: int) -> Array:
    """∂φ_c/∂x_axis as [point, corner]: φ_c is affine along the axis, so this is a difference."""
    on_axis = np.arange(points.shape[1]) == axis
    return shape_values(np.where(on_axis, 1.0, points)) - shape_values(
        np.where(on_axis, 0.0, points)
    )


def legendre(x: Array, degree: int) -> Array:
    """√(2k + 1) P_k(2x - 1) as [point, k]; each has mean square 1 on [0, 1]."""
    return np.asarray(legvander(2 * x - 1, degree) * np.sqrt(2 * np.arange(degree + 1) + 1))


def nodal_legendre(cells: Box, degree: int) -> Array:
    """The tensor Legendre polynomials of a box of cells at its nodes, as [node, polynomial]."""
    return kron(legendre(np.linspace(0, 1, len(along) + 1), degree) for along in cells)

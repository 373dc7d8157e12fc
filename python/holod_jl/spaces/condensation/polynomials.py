"""Polynomials on one coarse element, seen from its fine nodes (in C order)."""

from functools import lru_cache, reduce

import numpy as np
from numpy.polynomial import legendre

from holod_jl.problem.boundary import Face
from holod_jl.spaces.condensation.mesh import on_boundary
from holod_jl.support.types import Array


def _legendre(x: Array, degree: int) -> Array:
    """Λ_0 … Λ_p on [0, 1] along a new last axis, each with mean square one."""
    return legendre.legvander(2 * x - 1, degree) * np.sqrt(2 * np.arange(degree + 1) + 1)


def polynomial_count(cells: int, degree: int) -> int:
    """Along an axis: no more than it has inner nodes, and one if it is one cell thick."""
    return min(degree + 1, max(cells - 1, 1))


@lru_cache(64)
def moment_matrix(shape: tuple[int, ...], counts: tuple[int, ...], components: int = 1) -> Array:
    """B[i, node] = mean of Λ_i φ_node over the element, so that Π_H u = Σ_i (B u)_i Λ_i.

    `counts` are the polynomials along each axis. Each component has its own moments, and is the
    fastest index of both the rows and the columns.
    """
    degree = max(counts) - 1
    points, weights = legendre.leggauss(degree // 2 + 2)
    points = (points + 1) / 2
    weights = weights / 2
    factors: list[Array] = []
    for n, count in zip(shape, counts, strict=True):
        values = _legendre((np.arange(n)[:, None] + points) / n, degree)
        factor = np.zeros((n + 1, degree + 1))
        factor[:-1] += (weights * (1 - points)) @ values
        factor[1:] += (weights * points) @ values
        factors.append(factor.T[:count] / n)
    return reduce(np.kron, [*factors, np.eye(components)])


@lru_cache(64)
def corner_functions(shape: tuple[int, ...]) -> Array:
    """The 2ᵈ multilinear shape functions at the boundary nodes, a column each."""
    ramps: list[Array] = [np.linspace([1.0, 0.0], [0.0, 1.0], n + 1) for n in shape]
    return reduce(np.kron, ramps)[on_boundary(shape)]


def face_polynomials(shape: tuple[int, ...], degree: int, face: Face) -> Array:
    """The (p + 1)ᵈ⁻¹ polynomials of a face at all nodes, constant across it."""
    degrees = (0 if axis == face.axis or n == 1 else degree for axis, n in enumerate(shape))
    return reduce(np.kron, map(_legendre, (np.linspace(0, 1, n + 1) for n in shape), degrees))

"""Q1 matrices and loads on a box of equal cells, in NumPy. Nodes are numbered in C order."""

import itertools
import math
from collections.abc import Sequence
from functools import lru_cache, reduce

import numpy as np
from scipy import sparse

from holod_jl.support.types import Array, Sparse

# The three-point Gauss rule on [0, 1].
GAUSS_POINTS = 0.5 + np.array([-0.5, 0.0, 0.5]) * math.sqrt(0.6)
GAUSS_WEIGHTS = np.array([5.0, 8.0, 5.0]) / 18


def stiffness_matrix(spacing: Sequence[float], coefficient: Array) -> Sparse:
    """∫ A ∇φ_j · ∇φ_i for a scalar, diagonal or full A per cell."""
    return _assemble(_stiffness_terms(tuple(spacing), coefficient))


def mass_matrix(spacing: Sequence[float], weight: Array) -> Sparse:
    """∫ w φ_j φ_i for a weight per cell."""
    return _assemble([(weight, _cell_matrix(tuple(spacing), None, None))])


def cell_stiffness(spacing: Sequence[float], coefficient: Array) -> Array:
    """Each cell's share of the stiffness matrix, indexed [*cell, corner, corner]."""
    terms = (np.multiply.outer(*term) for term in _stiffness_terms(tuple(spacing), coefficient))
    return reduce(np.add, terms)


def cell_mass(spacing: Sequence[float], weight: Array) -> Array:
    """Each cell's share of the mass matrix, likewise."""
    return np.multiply.outer(weight, _cell_matrix(tuple(spacing), None, None))


def _stiffness_terms(spacing: tuple[float, ...], coefficient: Array) -> list[tuple[Array, Array]]:
    axes, rank = range(len(spacing)), coefficient.ndim - len(spacing)
    if rank == 0:
        return [(coefficient, np.sum([_cell_matrix(spacing, a, a) for a in axes], 0))]
    if rank == 1:
        return [(coefficient[..., a], _cell_matrix(spacing, a, a)) for a in axes]
    return [(coefficient[..., a, b], _cell_matrix(spacing, a, b)) for a in axes for b in axes]


def load_vector(spacing: Sequence[float], values: Array) -> Array:
    """∫ f φ_i as a nodal array, from f at three Gauss points per cell and axis."""
    for h in spacing:
        # Integrate along the first axis and move it to the back.
        by_cell = values.reshape(-1, 3, math.prod(values.shape[1:]))
        nodal = np.zeros((len(by_cell) + 1, by_cell.shape[2]))
        for q, (x, weight) in enumerate(zip(GAUSS_POINTS, GAUSS_WEIGHTS, strict=True)):
            nodal[:-1] += h * weight * (1 - x) * by_cell[:, q]
            nodal[1:] += h * weight * x * by_cell[:, q]
        values = nodal.T.reshape(*values.shape[1:], len(nodal))
    return values


@lru_cache(256)
def _cell_matrix(
    spacing: tuple[float, ...], test_axis: int | None, trial_axis: int | None
) -> Array:
    """∫ ∂φ_i ∂φ_j on one cell, with each derivative along the given axis, or none."""
    factors: list[Array] = []
    for axis, h in enumerate(spacing):
        slope = np.array([-1.0, 1.0]) / h
        if axis in (test_axis, trial_axis):
            test, trial = (slope if a == axis else [0.5, 0.5] for a in (test_axis, trial_axis))
            factors.append(h * np.outer(test, trial))
        else:
            factors.append(h / 6 * np.array([[2.0, 1.0], [1.0, 2.0]]))
    return reduce(np.kron, factors)


def _assemble(terms: Sequence[tuple[Array, Array]]) -> Sparse:
    """Σ over cells and terms of (value on the cell) · (cell matrix), diagonal by diagonal."""
    cells = terms[0][0].shape
    nodes = tuple(n + 1 for n in cells)
    corners = list(itertools.product((0, 1), repeat=len(cells)))
    number = [int(np.ravel_multi_index(corner, nodes)) for corner in corners]
    offsets = sorted({j - i for i in number for j in number})
    diagonals = np.zeros((len(offsets), *nodes))
    for j, corner in enumerate(corners):
        columns = tuple(slice(c, c + n) for c, n in zip(corner, cells, strict=True))
        for i in range(len(corners)):
            target = diagonals[offsets.index(number[j] - number[i])][columns]
            for values, local in terms:
                target += local[i, j] * values
    size = math.prod(nodes)
    return sparse.dia_array((diagonals.reshape(-1, size), offsets), shape=(size, size)).tocsr()

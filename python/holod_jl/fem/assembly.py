"""Q1 matrices and loads on a box of equal cells. Nodes are numbered in C order."""

import math
from abc import ABC, abstractmethod
from collections.abc import Sequence
from functools import lru_cache, reduce
from typing import NamedTuple

import numpy as np

from holod_jl.linalg.cell_operator import CellOperator
from holod_jl.physics import Physics, ScalarPhysics
from holod_jl.problem.grid import QUADRATURES
from holod_jl.support.labelled import Cellwise
from holod_jl.support.types import Array, Sparse

# The three-point Gauss rule on [0, 1].
GAUSS_POINTS = 0.5 + np.array([-0.5, 0.0, 0.5]) * math.sqrt(0.6)
GAUSS_WEIGHTS = np.array([5.0, 8.0, 5.0]) / 18


class CellMatrices(NamedTuple):
    """Those of one cell, with its corners p and q in C order."""

    mass: Array  # ∫ φ_p φ_q
    gradients: Array  # ∫ ∂_a φ_p ∂_b φ_q, indexed [a, b, p, q]


class Assembler(ABC):
    """Q1 assembly with one of the `QUADRATURES`, on a box of cells with the sides `spacing`."""

    def __init__(self, quadrature: str = "exact") -> None:
        self.quadrature = quadrature

    @abstractmethod
    def cell_matrices(self, spacing: Sequence[float]) -> CellMatrices: ...

    @abstractmethod
    def stiffness(
        self, spacing: Sequence[float], coefficient: Cellwise, physics: Physics | None = None
    ) -> Sparse:
        """∫ A ∇φ_j · ∇φ_i, or the energy of another `physics`."""

    @abstractmethod
    def mass(self, spacing: Sequence[float], weight: Array) -> Sparse:
        """∫ w φ_j φ_i for a weight per cell."""

    @abstractmethod
    def load(self, spacing: Sequence[float], values: Array) -> Array:
        """∫ f φ_i as a nodal array, from f at three Gauss points per cell and axis."""

    def stiffness_operator(
        self, spacing: Sequence[float], coefficient: Cellwise, physics: Physics | None = None
    ) -> CellOperator:
        """`stiffness`, without assembling it."""
        physics = physics or ScalarPhysics.of(coefficient, len(spacing))
        matrices = physics.cell_matrices(self.cell_matrices(spacing).gradients)
        return CellOperator(values=physics.entries(coefficient), matrices=matrices)

    def mass_operator(
        self, spacing: Sequence[float], weight: Array, components: int = 1
    ) -> CellOperator:
        """`mass`, likewise, for each of so many components."""
        matrix = np.kron(self.cell_matrices(spacing).mass, np.eye(components))
        return CellOperator(values=weight[None], matrices=matrix[None])


def load_vector(spacing: Sequence[float], values: Array) -> Array:
    """See `Assembler.load`."""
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
def cell_matrices(spacing: tuple[float, ...], quadrature: str) -> CellMatrices:
    """Each is a product of 1D integrals."""
    share = QUADRATURES[quadrature]
    masses = np.array([[2 + share, 1 - share], [1 - share, 2 + share]])

    def integrals(test_axis: int | None, trial_axis: int | None) -> Array:
        factors: list[Array] = []
        for axis, h in enumerate(spacing):
            slope = np.array([-1.0, 1.0]) / h
            test = slope if axis == test_axis else [0.5, 0.5]
            trial = slope if axis == trial_axis else [0.5, 0.5]
            derived = axis in (test_axis, trial_axis)
            factors.append(h * np.outer(test, trial) if derived else h / 6 * masses)
        return reduce(np.kron, factors)

    axes = range(len(spacing))
    gradients = np.array([[integrals(a, b) for b in axes] for a in axes])
    return CellMatrices(mass=integrals(None, None), gradients=gradients)

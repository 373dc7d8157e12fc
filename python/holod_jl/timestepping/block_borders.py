"""Each shot's own functions beside some `BlockModes`, and their change to orthonormal ones."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np
from scipy import sparse

from holod_jl.support.types import Array, Indices, Sparse
from holod_jl.timestepping.block_modes import BlockModes

_DEPENDENT = 1e-9  # the mass of a combination of normalised functions
_LEAST_MASS = 1e-2  # that an own function keeps of its mass, if the others all but hold it
_STEEPEST = 0.5  # the eigenvalue that own functions may have, over the modes' largest


@dataclass(frozen=True)
class Borders:
    """The products of each shot's own functions in each matrix, as the modes' `in_units`.

    Attributes:
        sides: with the modes, a row per (shot, function).
        corners: with each other, indexed [matrix, shot, function, function].
    """

    sides: list[Sparse]
    corners: Array

    @classmethod
    def of(cls, modes: BlockModes, sides: list[Sparse], corners: Array) -> Self:
        """From those with the blocks' unknowns, in the user's units."""
        return cls(
            sides=[side @ modes.change for side in modes.in_units(sides)],
            corners=np.array(modes.in_units(corners)),
        )

    def only(self, shots: Indices) -> Self:
        count = self.corners.shape[2]
        rows = np.add.outer(count * shots, np.arange(count)).ravel()
        return replace(
            self, sides=[side[rows] for side in self.sides], corners=self.corners[:, shots]
        )

    def orthonormal(self, modes: BlockModes, dt: float) -> "Orthonormal":
        """In M + dt C / 2, where the steepest are given more mass, lest they bound the step.

        They follow the load without delay, which that mass changes by less than is negligible.
        """
        half = dt * modes.rate / 2
        rates = modes.damping / modes.rate
        diagonal = 1 + half * rates
        # Functions of sources that lie close together are nearly dependent.
        masses, vectors = np.linalg.eigh(self.corners[0])
        factors = (masses > _DEPENDENT) / np.sqrt(np.maximum(masses, _DEPENDENT))
        whitening = vectors.mT * factors[..., None]
        among = whitening @ self.corners @ whitening.mT
        mass, damping, *others = (_mixed(whitening, side) for side in self.sides)

        shares = _pruned((mass + half * damping).multiply(1 / diagonal), modes.negligible)
        grams = among[0] + half * among[1] - self._by_shot(shares.multiply(diagonal), shares)
        masses, vectors = np.linalg.eigh(grams)
        mixing = vectors.mT / np.sqrt(np.maximum(masses, _LEAST_MASS))[..., None]

        poles = None, *range(len(modes.poles))
        images = shares.multiply(rates), *(modes.times(shares, pole) for pole in poles)
        sides = []
        corners = []
        for side, corner, image in zip((damping, *others), among[1:], images, strict=True):
            sides.append(side - image)
            corners.append(corner - self._by_shot(sides[-1], shares) - self._by_shot(shares, side))
        most = max(_STEEPEST * modes.eigenvalue, 1 / modes.negligible)
        stiffness, vectors = np.linalg.eigh(mixing @ corners[1] @ mixing.mT)
        mixing = vectors.mT @ mixing * np.sqrt(most / np.maximum(stiffness, most))[..., None]
        return Orthonormal(
            mixing=mixing @ whitening,
            shares=_mixed(mixing, shares),
            sides=[_pruned(_mixed(mixing, side), modes.negligible) for side in sides],
            corners=[mixing @ corner @ mixing.mT for corner in corners],
        )

    def _by_shot(self, left: Sparse, right: Sparse) -> Array:
        """left · rightᵀ, where both rows belong to one shot."""
        _, shots, count, _ = self.corners.shape
        products = (left @ right.T).toarray().reshape(shots, count, shots, count)
        return np.einsum("sisj->sij", products)

    def stable_step(self, modes: BlockModes) -> float:
        """From a bound on the eigenvalues of [[K, Bᵀ], [B, D]], by the norms of its parts."""
        largest = modes.eigenvalue
        if self.corners.size:
            own = self.orthonormal(modes, 0.0)
            across = np.linalg.eigvalsh(self._by_shot(own.sides[1], own.sides[1]))[:, -1]
            among = np.linalg.eigvalsh(own.corners[1])[:, -1]
            largest = np.max((largest + among) / 2 + np.sqrt((largest - among) ** 2 / 4 + across))
        return modes.stable_step(largest)


@dataclass(frozen=True)
class Orthonormal:
    """New own functions: `mixing` times the old ones, minus `shares` times the modes.

    `sides` and `corners` are their `Borders` in C, in K and in the memory terms.
    """

    mixing: Array
    shares: Sparse
    sides: list[Sparse]
    corners: list[Array]


def _mixed(mixing: Array, rows: Sparse) -> Sparse:
    """Each shot's rows times its matrix in `mixing[shot]`."""
    return block_diagonal(mixing) @ rows


def block_diagonal(matrices: Array) -> Sparse:
    """Of square `matrices[shot]`."""
    shots, count, _ = matrices.shape
    columns = np.arange(shots * count).reshape(shots, 1, count).repeat(count, axis=1)
    starts = count * np.arange(shots * count + 1)
    return sparse.csr_array((matrices.ravel(), columns.ravel(), starts), (shots * count,) * 2)


def _pruned(matrix: Sparse, negligible: float) -> Sparse:
    matrix = sparse.csr_array(matrix)
    matrix.data[abs(matrix.data) < negligible] = 0
    matrix.eliminate_zeros()
    return matrix

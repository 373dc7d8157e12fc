"""Principal components in an energy."""

import numpy as np

from holod_jl.support.types import Array

_ROUNDING = 1e-12  # of the largest eigenvalue of a Gram matrix
_WIDE = 1.4  # columns per row, from which a QR pays


def principal_components(columns: Array, images: Array) -> Array:
    """The fewest orthonormal combinations of `columns` that leave an energy of at most one.

    `images` are the columns times the energy's matrix.
    """
    energies, mixes = np.linalg.eigh(columns.T @ images)
    needed = (np.cumsum(energies) > 1) & (energies > _ROUNDING * energies.max(initial=0))
    return columns @ (mixes[:, needed] / np.sqrt(energies[needed]))[:, ::-1]


def narrowed(columns: Array) -> Array:
    """No more columns than rows, with the same principal components."""
    wide = columns.shape[1] > _WIDE * len(columns)
    return np.transpose(np.linalg.qr(columns.T, "r")) if wide else columns

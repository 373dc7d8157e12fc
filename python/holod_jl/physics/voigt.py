"""Voigt's notation: σ = C ε for vectors in the order 11 22 33 23 13 12, or in 2D, 11 22 12.

The shear entries of ε are the engineering ones, which are twice those of the tensor.
"""

from functools import cache

import numpy as np

from holod_jl.support.types import Array

PAIRS = {2: ((0, 0), (1, 1), (0, 1)), 3: ((0, 0), (1, 1), (2, 2), (1, 2), (0, 2), (0, 1))}
_IN_PLANE = np.array([0, 1, 5])


@cache
def strains(ndim: int) -> Array:
    """B with ε_I = Σ B[I, i, a] ∂_a u_i."""
    b = np.zeros((len(PAIRS[ndim]), ndim, ndim))
    for row, (i, a) in zip(b, PAIRS[ndim], strict=True):
        row[i, a] = row[a, i] = 1
    return b


@cache
def isotropic(ndim: int) -> Array:
    """The two matrices that Lamé's λ and μ multiply."""
    normal = np.arange(len(PAIRS[ndim])) < ndim
    return np.array([np.outer(normal, normal), np.diag(1.0 + normal)])


def principal_moduli(stiffness: Array) -> Array:
    """The rising eigenvalues of each C as a map of tensors. No rotation changes them."""
    ndim = {3: 2, 6: 3}[stiffness.shape[-1]]
    roots = np.linalg.norm(strains(ndim), axis=(1, 2))
    return np.linalg.eigvalsh(stiffness * np.outer(roots, roots))


def nearest_isotropic(stiffness: Array) -> tuple[Array, Array]:
    """λ and μ of each C's mean over all rotations, and the spread of its moduli over those."""
    ndim = {3: 2, 6: 3}[stiffness.shape[-1]]
    bulk = stiffness[..., :ndim, :ndim].mean(axis=(-2, -1))
    mu = (principal_moduli(stiffness).sum(axis=-1) - ndim * bulk) / (2 * stiffness.shape[-1] - 2)
    lame = np.stack([bulk - 2 * mu / ndim, mu], axis=-1)
    ratios = np.linalg.eigvals(np.linalg.solve(np.tensordot(lame, isotropic(ndim), 1), stiffness))
    return lame, ratios.real.max(axis=-1) / ratios.real.min(axis=-1)


def rotated(stiffness: Array, rotations: Array) -> Array:
    """The C of a body after it is turned by each 3 × 3 rotation, by Bond's matrices."""
    i, j = np.transpose(PAIRS[3])
    bond = np.einsum("nIa,Jab,nIb->nIJ", rotations[:, i], strains(3), rotations[:, j])
    return bond @ stiffness @ bond.mT


def in_plane(stiffness: Array, plane: str) -> Array:
    """From 3D to the xy plane, where either the other "strain"s or "stress"es vanish."""
    if plane == "strain":
        return stiffness[..., _IN_PLANE[:, None], _IN_PLANE]
    return np.linalg.inv(in_plane(np.linalg.inv(stiffness), "strain"))

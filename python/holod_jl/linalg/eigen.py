"""The eigenpairs of  K v = ω² M v  whose ω are nearest to a given one.

Lanczos's method can skip a copy of a repeated eigenvalue. So it is started again, away from all
that it has found, until it finds nothing nearer.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg
from scipy.sparse.linalg import LinearOperator, eigsh

from holod_jl.linalg.cholesky import IndefiniteError
from holod_jl.support.memory import require_memory
from holod_jl.support.types import EPSILON, Array, Solve

_DENSE_UNKNOWNS = 300  # and four more for each pair that is wanted
_RESIDUAL = 1e-8  # whose square is the error of an eigenvalue
_BESIDE = 1e-6  # of ω², so that the shift is no eigenvalue even if ω is


class Pencil(NamedTuple):
    """Products with M and K, and a solver for K − σ M from σ. `lowest` is a typical low ω²."""

    size: int
    kind: Any
    mass: Solve
    stiffness: Solve
    factor: Callable[[float], Solve]
    lowest: float


def nearest_eigenpairs(pencil: Pencil, count: int, omega: float) -> tuple[Array, Array]:
    """So many rising ω², and their vectors as columns that are orthonormal in M."""
    dense = pencil.size <= _DENSE_UNKNOWNS + 4 * count
    columns = pencil.size if dense else 2 * count
    what = f"finding {count} modes of {pencil.size:,} unknowns"
    require_memory(
        8 * np.dtype(pencil.kind).itemsize * pencil.size * columns, what, "ask for fewer"
    )
    if dense:
        squares, vectors = _rayleigh_ritz(pencil, np.eye(pencil.size))
    else:
        squares, vectors = _by_lanczos(pencil, count, omega)
    nearest = np.sort(np.argsort(abs(np.sqrt(squares) - omega), kind="stable")[:count])
    return squares[nearest], vectors[:, nearest]


def _by_lanczos(pencil: Pencil, count: int, omega: float) -> tuple[Array, Array]:
    shift = (1 + _BESIDE) * omega**2 if omega else -pencil.lowest
    solve = pencil.factor(shift)
    rng = np.random.default_rng(0)
    squares = np.zeros(0)
    vectors = images = np.zeros((pencil.size, 0), pencil.kind)

    def operator(product: Solve) -> Any:
        return LinearOperator((pencil.size,) * 2, product, dtype=pencil.kind)

    def deflated(load: Array) -> Array:
        x = solve(load - images @ (load.conj() @ vectors).conj())
        return x - vectors @ (x.conj() @ images).conj()

    while True:
        found, more = eigsh(
            operator(pencil.stiffness),
            1 + count // 8 if len(squares) else count,
            operator(pencil.mass),
            sigma=shift,
            OPinv=operator(deflated),
            v0=rng.normal(size=pencil.size).astype(pencil.kind),
            tol=_RESIDUAL,
        )
        if len(squares):
            distance = np.sort(abs(np.sqrt(squares) - omega))[count - 1]
            if abs(found - shift).min() >= (1 - _RESIDUAL) * ((omega + distance) ** 2 - shift):
                return squares, vectors
        squares, vectors = _rayleigh_ritz(pencil, np.hstack([vectors, more]))
        images = pencil.mass(vectors)


def _rayleigh_ritz(pencil: Pencil, basis: Array) -> tuple[Array, Array]:
    """With M over K + σ M, for which rounding spoils only the highest modes."""
    mass = basis.conj().T @ pencil.mass(basis)
    shifted = basis.conj().T @ pencil.stiffness(basis) + pencil.lowest * mass
    try:
        masses, mixing = linalg.eigh(mass, shifted)
    except np.linalg.LinAlgError as error:
        raise IndefiniteError(f"the modes were not found: {error}") from error
    masses = np.maximum(masses, EPSILON * masses.max())[::-1]
    return np.maximum(1 / masses - pencil.lowest, 0), basis @ (mixing[:, ::-1] / np.sqrt(masses))

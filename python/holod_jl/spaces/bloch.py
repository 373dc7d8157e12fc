"""A space's functions as Bloch waves, for which  u(x + L) = exp(i k · L) u(x)  over each period L.

Each function is cut across a periodic axis where it vanishes, or else is weakest. What lies beyond
the cut belongs to its next copy, and takes the phase. So M and K are short Fourier series in k.
"""

from collections import defaultdict
from typing import Any

import numpy as np
from scipy import sparse

from holod_jl.spaces.base import Space
from holod_jl.support.types import Array, Indices

_DENSE_SHARE = 0.1  # of the entries; above it, dense products are faster


class BlochMatrices:
    """Those of one space, for any wavevector."""

    def __init__(self, space: Space) -> None:
        self._sides = space.medium.grid.size
        basis = sparse.coo_array(space.nodal_matrix())
        beyond = np.zeros((basis.nnz, len(self._sides)), np.uint8)
        places = np.unravel_index(basis.row, space.fine.dofs.held.shape)
        for axis in space.medium.periodic:
            last = space.medium.grid.cells[axis]
            cuts = last - 1 if space.complete else _cuts(basis, places[axis], last)[basis.col]
            beyond[:, axis] = places[axis] > cuts
        codes = np.ravel_multi_index(tuple(beyond.T), (2,) * len(self._sides))
        dense = basis.nnz > _DENSE_SHARE * np.prod(basis.shape, dtype=float)
        self._parts = {}
        for code in np.flatnonzero(np.bincount(codes)):
            own = np.flatnonzero(codes == code)
            part = sparse.csr_array(
                (basis.data[own], (basis.row[own], basis.col[own])), basis.shape
            )
            self._parts[tuple(beyond[own[0]].tolist())] = part.toarray() if dense else part
        self._series = [self._projected(own) for own in (space.fine.mass, space.fine.stiffness)]

    def _projected(self, matrix: Any) -> dict[tuple[int, ...], Any]:
        terms: dict[tuple[int, ...], Any] = defaultdict(int)
        for trial, right in self._parts.items():
            image = matrix @ right
            for test, left in self._parts.items():
                terms[tuple(np.subtract(trial, test).tolist())] += left.T @ image
        return terms

    def _phase(self, wavevector: Array, periods: tuple[int, ...]) -> complex:
        return complex(np.exp(1j * wavevector @ np.multiply(periods, self._sides)))

    def at(self, wavevector: Array) -> list[Any]:
        """M and K."""
        return [
            sum(self._phase(wavevector, periods) * term for periods, term in series.items())
            for series in self._series
        ]

    def expand(self, wavevector: Array, coefficients: Array) -> Any:
        """Nodal values."""
        parts = self._parts.items()
        return sum(self._phase(wavevector, own) * (part @ coefficients) for own, part in parts)


def _cuts(basis: Any, layers: Indices, last: int) -> Indices:
    """For each function, the layer of nodes after which it is cut."""
    entries = basis.data**2, (basis.col, layers)
    weights = sparse.coo_array(entries, (basis.shape[1], last + 1)).toarray()
    return np.argmin(weights[:, :-1] + weights[:, 1:], axis=1)

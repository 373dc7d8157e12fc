"""The Cholesky factorisation by nested dissection, which serves every matrix in the package."""

from collections.abc import Iterable
from typing import Self

import numpy as np
from scipy import sparse

from holod_jl.linalg.dissection import Dissection
from holod_jl.linalg.errors import IndefiniteError
from holod_jl.support.memory import scratch
from holod_jl.support.types import Array, Indices, Sparse

# Rows, columns and values of a dense block. Entries above the diagonal are ignored.
Block = tuple[Indices, Indices, Array]


class Cholesky:
    """L Lᵀ for one symmetric positive definite matrix, or for a batch with one dissection.

    Args:
        matrices: element matrices, indexed [number, slot, slot].
        numbers: which of them each element of the dissection has, indexed [element] or
            [batch, element]. The default takes them in turn.
        stable: keep L's diagonal blocks, and not their inverses. Solves are then slower, but
            backward stable however ill-conditioned the matrix is.
    """

    def __init__(
        self,
        dissection: Dissection,
        matrices: Array,
        numbers: Indices | None = None,
        *,
        stable: bool = False,
    ) -> None:
        elements, slots = dissection.fronts.slots.shape
        numbers = np.arange(len(matrices)) if numbers is None else numbers
        if matrices.shape[1:] != (slots, slots) or numbers.shape[-1] != elements:
            raise ValueError(
                f"the dissection has {elements} elements with {slots} slots, but got "
                f"{numbers.shape[-1]} matrices of shape {matrices.shape[1:]}"
            )
        if not 0 <= numbers.min() <= numbers.max() < len(matrices):
            raise ValueError(f"numbers must lie between 0 and {len(matrices) - 1}")
        self.dissection, self._stable, numbers = dissection, stable, np.atleast_2d(numbers)
        self.panels = np.zeros((len(numbers), dissection.entries))
        self._factorise(matrices, numbers)

    @classmethod
    def assembled(
        cls,
        dissection: Dissection,
        terms: Iterable[tuple[float, Sparse | Block]],
        *,
        stable: bool = False,
    ) -> Self:
        """For a weighted sum of sparse matrices and blocks, with each entry in some element."""
        from holod_jl.linalg.kernels.fronts import add_entries

        self, size = cls.__new__(cls), dissection.size
        self.dissection, self._stable = dissection, stable
        self.panels = np.zeros((1, dissection.entries))
        for weight, term in terms:
            if isinstance(term, tuple):
                rows, columns, values = term
                fits = (
                    values.shape == (len(rows), len(columns))
                    and max(rows.max(), columns.max()) < size
                )
                starts, values = len(columns) * np.arange(len(rows) + 1), values.ravel()
            else:
                term = sparse.csr_array(term)
                rows, fits = np.arange(size), term.shape == (size, size)
                starts, columns, values = term.indptr, term.indices, term.data
            indices = (np.ascontiguousarray(x, np.int64) for x in (rows, starts, columns))
            values = np.require(values, float, ["C", "W"])
            if not (
                fits
                and add_entries(dissection.fronts, self.panels[0], *indices, values, float(weight))
            ):
                raise ValueError(
                    f"a matrix has entries outside the elements of its {size} unknowns"
                )
        self._factorise(np.zeros((0, 1, 1)), np.zeros((1, 1), int))
        return self

    def _factorise(self, matrices: Array, numbers: Indices) -> None:
        from holod_jl.linalg.kernels.fronts import factorise

        arrays = np.require(matrices, float, ["C", "W"]), np.require(numbers, np.int64, ["C", "W"])
        stack = scratch(self.dissection.stack_size)
        if not factorise(self.dissection.fronts, *arrays, self.panels, stack, not self._stable):
            raise IndefiniteError

    def substitute(self, x: Array, *, back: bool) -> None:
        """x ← L⁻¹ x, or going `back`, L⁻ᵀ x; for contiguous doubles [batch, unknown, column]."""
        from holod_jl.linalg.kernels.fronts import substitute

        expected, fronts = (len(self.panels), self.dissection.size), self.dissection.fronts
        if x.shape[:-1] != expected or x.dtype != float or not x.flags.c_contiguous:
            raise ValueError(
                f"x must be contiguous doubles of shape {expected} + (columns,), got {x.shape}"
            )
        if x.size:
            work = np.empty((2, len(fronts.counting), x.shape[2]))
            substitute(fronts, self.panels, x, work, not self._stable, back)

    def __call__(self, rhs: Array) -> Array:
        """(L Lᵀ)⁻¹ rhs, for a vector or for columns."""
        if rhs.ndim not in (1, 2) or len(rhs) != self.dissection.size:
            raise ValueError(
                f"the matrix has {self.dissection.size} rows, but got shape {rhs.shape}"
            )
        x = np.array(rhs if rhs.ndim == 2 else rhs[:, None], float, order="C")[None]
        self.substitute(x, back=False)
        self.substitute(x, back=True)
        return x.reshape(rhs.shape)

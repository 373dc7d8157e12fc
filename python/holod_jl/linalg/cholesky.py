"""The Cholesky factorisation by nested dissection, which serves every matrix in the package."""

from collections.abc import Iterable

import numpy as np
from scipy import sparse

from holod_jl.linalg.dissection import Dissection
from holod_jl.support.memory import aligned, scratch
from holod_jl.support.types import Array, Indices, Sparse

Block = tuple[Indices, Indices, Array]  # the rows, columns and values of a dense block


class IndefiniteError(np.linalg.LinAlgError):
    """A matrix that should be positive definite is not. More regularisation may cure that."""


class Cholesky:
    """L Lᵀ for one symmetric positive definite matrix, or for a batch with one `plan`.

    Args:
        matrices: element matrices, indexed [number, slot, slot].
        numbers: which of them each element of the plan has, indexed [element] or [batch, element].
        assembled: sparse matrices and blocks to add to one matrix; only lower triangles count, and
            each entry must lie in some element.
        stable: keep L's diagonal blocks, and not their inverses. Solves are then slower, but
            backward stable however ill-conditioned the matrix is.
    """

    def __init__(
        self,
        plan: Dissection,
        matrices: Array | None = None,
        numbers: Indices | None = None,
        assembled: Iterable[Sparse | Block] = (),
        stable: bool = False,
    ) -> None:
        from holod_jl.linalg.kernels.fronts import factorise

        count, slots = plan.fronts.slots.shape
        own = np.array(np.arange(count) if numbers is None else numbers, np.int64, ndmin=2)
        terms = np.zeros((0, 1, 1)) if matrices is None else np.require(matrices, float, ["C", "W"])
        known = own.shape[1] == count and 0 <= own.min() <= own.max() < len(terms)
        if matrices is not None and not (known and terms.shape[1:] == (slots, slots)):
            raise ValueError(f"{count} elements with {slots} slots do not fit {terms.shape}")
        allocate = np.zeros if assembled else np.empty  # or the kernel clears them, in the cache
        self.plan, self._stable, self.panels = plan, stable, allocate((len(own), plan.entries))
        for term in assembled:
            self._add(term)
        ends = np.empty(plan.widest + 1, np.int64)
        memory = self.panels, scratch(plan.stack_size), ends, bool(assembled)
        if not factorise(plan.fronts, terms, own, memory, not stable):
            raise IndefiniteError("a Cholesky factorisation met a pivot below zero")

    def _add(self, term: Sparse | Block) -> None:
        from holod_jl.linalg.kernels.fronts import add_entries

        if isinstance(term, tuple):
            rows, columns, values = term
            starts = len(columns) * np.arange(len(rows) + 1)
        else:
            a = sparse.csr_array(term)
            rows, starts, columns, values = np.arange(a.shape[0]), a.indptr, a.indices, a.data
        i, starts, j = (np.ascontiguousarray(x, np.int64) for x in (rows, starts, columns))
        values, size = np.require(values.ravel(), float, ["C", "W"]), self.plan.size
        fits = len(values) == starts[-1] and max(i.max(), j.max(initial=0)) < size
        if not (fits and add_entries(self.plan.fronts, self.panels[0], i, starts, j, values)):
            raise ValueError(f"a matrix has entries outside the elements of its {size} unknowns")

    def substitute(self, x: Array, *, back: bool) -> None:
        """x ← L⁻¹ x, or going `back`, L⁻ᵀ x; for contiguous doubles [batch, unknown, column]."""
        from holod_jl.linalg.kernels.columns import in_lanes, substitute_in_lanes
        from holod_jl.linalg.kernels.fronts import substitute

        expected, fronts = (len(self.panels), self.plan.size), self.plan.fronts
        if x.shape[:-1] != expected or x.dtype != float or not x.flags.c_contiguous:
            raise ValueError(f"{expected[1]} rows of contiguous doubles do not fit shape {x.shape}")
        if x.size and not self._stable and in_lanes(x.shape[2], self.plan.widest):
            for panels, columns in zip(self.panels, x, strict=True):
                substitute_in_lanes(fronts, panels, columns, back)
            return
        work = np.empty((2, self.plan.widest, x.shape[2]))
        substitute(fronts, self.panels[: x.size], x, work, not self._stable, back)

    def __call__(self, rhs: Array) -> Array:
        """(L Lᵀ)⁻¹ rhs, for a vector or for columns."""
        columns = rhs[:, None] if rhs.ndim == 1 else rhs
        x = aligned((1, *columns.shape), columns)
        self.substitute(x, back=False)
        self.substitute(x, back=True)
        return x.reshape(rhs.shape)

"""The span of a user's own functions."""

import math
from functools import cached_property, partial
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from holod_jl.fem.dofs import Dofs
from holod_jl.linalg.blocks import to_dense
from holod_jl.linalg.dissection import Dissection
from holod_jl.linalg.systems import (
    DAMPING,
    FIRST_MEMORY,
    MASS,
    STIFFNESS,
    GalerkinSystem,
    System,
    Weights,
    only,
)
from holod_jl.problem.medium import Medium
from holod_jl.spaces.base import Space
from holod_jl.support import checks
from holod_jl.support.memory import require_memory
from holod_jl.support.types import Array, Sparse

_ON_A_DIRICHLET_FACE = 1e-10  # of a column's largest value; less is rounding
_DENSE_SHARE = 0.1  # of the entries; above it, dense products are faster
_TILE_FUNCTIONS = 16


class GalerkinSpace(Space):
    """The span of some nodal functions, in which every solver finds the Galerkin solution.

    Args:
        medium: the material.
        basis: a dense or SciPy sparse matrix with a row per fine node, in C order, and a column per
            function; further axes of a dense one count as columns. In a solid, each node has a row
            per component. The functions must vanish on the Dirichlet faces, and agree on
            periodic ones. They may have any sizes, and may depend on each other.
        backend: what assembles and steps in time.

    The space knows nothing of how it was made, so its `error_estimate` is NaN, and a source gets no
    functions of its own.

    >>> x = np.linspace(0, 1, 11)
    >>> parabola = hl.GalerkinSpace(hl.Medium(hl.Grid(10), 1.0), x * (1 - x))
    >>> hl.solve_elliptic(parabola, 8.0).sample(0.5).round(9)
    array([1.])
    """

    takes_memory = True

    def __init__(
        self, medium: Medium, basis: ArrayLike | Sparse, *, backend: str = "numpy"
    ) -> None:
        super().__init__(medium, backend)
        columns = _checked_columns(medium, basis)
        peaks = abs(columns).max(axis=0).toarray().ravel()
        if not peaks.any():
            raise ValueError("basis has no function that is not zero; check its columns")
        fixed = (
            abs(sparse.diags_array(1.0 * ~self.fine.is_free) @ columns)
            .max(axis=0)
            .toarray()
            .ravel()
        )
        if (wrong := np.flatnonzero(fixed > _ON_A_DIRICHLET_FACE * peaks)).size:
            raise ValueError(
                f"column {wrong[0]} of basis is up to {fixed[wrong[0]]:.3g} on a Dirichlet face; "
                "make it zero there, or make that face 'neumann'"
            )
        if medium.periodic:
            columns = _periodic(self.fine.dofs, columns, peaks)
        self.scaling = 2.0 ** np.frexp(np.where(peaks, peaks, 0.5))[1]
        scaled = (
            sparse.diags_array(1.0 * self.fine.is_free)
            @ columns
            @ sparse.diags_array(1 / self.scaling)
        )
        dense = scaled.nnz > _DENSE_SHARE * math.prod(scaled.shape)
        self._columns = scaled.toarray() if dense else sparse.csr_array(scaled)
        self._systems: dict[float, System] = {}

    @property
    def dimension(self) -> int:
        return self._columns.shape[1]

    @property
    def error_estimate(self) -> float:
        return math.nan

    def __repr__(self) -> str:
        return (
            f"GalerkinSpace(cells={self.medium.grid.cells}, dimension={self.dimension}, "
            f"backend={self.backend!r})"
        )

    def __reduce__(self) -> tuple[Any, ...]:
        return partial(GalerkinSpace, backend=self.backend), (self.medium, self.basis.tocsc())

    def _for_medium(self, medium: Medium) -> "GalerkinSpace":
        return GalerkinSpace(medium, self.basis, backend=self.backend)

    def system(self, regularisation: float) -> System:
        if regularisation not in self._systems:
            self._systems[regularisation] = GalerkinSystem(
                self._matrices, self._dissection, regularisation, self.fine.poles
            )
        return self._systems[regularisation]

    def restrict(self, loads: Sparse) -> Array:
        return to_dense((loads.T @ self._columns).T)

    def expand(self, coefficients: Array, source_functions: Any = None) -> Array:
        return self._columns @ coefficients

    def nodal_matrix(self) -> Sparse:
        return sparse.csc_array(self._columns)

    @cached_property
    def _matrices(self) -> tuple[Any, ...]:
        if isinstance(self._columns, np.ndarray):
            what = f"a space of {self.dimension} dense functions"
            require_memory(48 * self.dimension**2, what, "use fewer, or sparse ones")

        def projected(weights: Weights) -> Any:
            product = self._columns.T @ self.fine.apply(weights, self._columns)
            return (product + product.T) / 2

        damping = projected(DAMPING) if self.medium.damped else None
        memory = (projected(only(FIRST_MEMORY + k)) for k in range(len(self.fine.poles)))
        return projected(MASS), damping, projected(STIFFNESS), *memory

    @cached_property
    def _dissection(self) -> Dissection:
        """The elements are tiles of cells, each with the functions that are not zero on it."""
        grid = self.medium.grid
        count = self.dimension
        if isinstance(self._columns, np.ndarray):
            return Dissection(np.arange(count)[None], count)
        width = max(2, round((_TILE_FUNCTIONS * grid.node_count / count) ** (1 / grid.ndim)))
        tiles = sparse.eye_array(1)
        counts = [math.ceil(n / width) for n in grid.cells]
        for nodes, parts in zip(grid.nodes, counts, strict=True):
            offsets = np.arange(nodes) - width * np.arange(parts)[:, None]
            tiles = sparse.kron(
                tiles, sparse.csr_array(1.0 * ((offsets >= 0) & (offsets <= width))), "csr"
            )
        tiles = sparse.kron(tiles, np.ones((1, self.medium.physics.components)), "csr")
        living = sparse.csr_array(tiles @ abs(self._columns))
        used = np.diff(living.indptr)[:, None] > np.arange(np.diff(living.indptr).max())
        unknowns = np.full(used.shape, -1)
        unknowns[used] = living.indices
        return Dissection(unknowns.reshape(*counts, -1), count)


def _periodic(dofs: Dofs, columns: Sparse, peaks: Array) -> Sparse:
    """Exactly so, if they are to rounding."""
    repeated = sparse.csc_array(dofs.prolongation() @ columns.tocsr()[dofs.free])
    jumps = abs(repeated - columns).max(axis=0).toarray().ravel()
    if (wrong := np.flatnonzero(jumps > _ON_A_DIRICHLET_FACE * peaks)).size:
        raise ValueError(
            f"column {wrong[0]} of basis differs by {jumps[wrong[0]]:.3g} between two periodic "
            "faces; give it equal values on both"
        )
    return repeated


def _checked_columns(medium: Medium, basis: Any) -> Sparse:
    shape = medium.grid.nodes + medium.physics.value_shape
    rows = math.prod(shape)
    if hasattr(basis, "tocsc"):
        columns = sparse.csc_array(basis.tocsc())
        checks.real_array("basis", columns.data)
    else:
        columns = checks.real_array("basis", basis)
        if columns.shape[: len(shape)] == shape or columns.shape[:1] == (rows,):
            columns = sparse.csc_array(columns.reshape(rows, columns.size // rows))
    if columns.ndim != 2 or columns.shape[0] != rows or not columns.shape[1]:
        hint = "; try .T" if columns.shape[1:] == (rows,) else ""
        each = "each component of " * bool(medium.physics.value_shape)
        raise ValueError(
            f"basis has shape {columns.shape}, expected ({rows}, functions) with a row "
            f"for {each}every node, those on Dirichlet faces too{hint}"
        )
    return columns.astype(float)

"""A Galerkin space: the span of the columns of a nodal matrix Φ."""

from abc import abstractmethod
from collections.abc import Hashable, Iterator
from functools import cached_property
from typing import Any

import numpy as np
from scipy import sparse

from holod_jl.fem.derivatives import ChainRule
from holod_jl.linalg.systems import DAMPING, FIRST_MEMORY, MASS, STIFFNESS, System, Weights
from holod_jl.problem.medium import Medium
from holod_jl.reduction.modal import Modes
from holod_jl.spaces.basis_operator import BasisOperator
from holod_jl.spaces.correlation import Correlations, nodal_correlations
from holod_jl.spaces.outline import Outline
from holod_jl.support import checks
from holod_jl.support.types import Array, Box, Indices, Sparse
from holod_jl.timestepping.block_modes import BlockModes

_COLUMNS_AT_ONCE = 64


class Space(Outline):
    """All that the solvers know of a space.

    `basis` has a row for every fine node, in C order, or in a solid for each component of each.
    It has a column for every basis function, and `mass`, `damping` and `stiffness` are its Galerkin
    matrices. With matched layers or a constant Q, the `system` has memory terms beside these.

    The solvers work with Φ = basis / scaling, whose columns have comparable sizes in any units. A
    subclass supplies `dimension`, and Φ through `system`, `restrict` and `expand`.

    Args:
        medium: the material, with its grid and boundary conditions.
        backend: "numpy" or "julia", which assembles and steps in time.

    Attributes:
        engine: the backend that assembles and steps.
        takes_memory: whether a subclass supplies those terms. If not, such a medium is refused.
        fine: the medium's operator on all nodes, with `apply(weights, x)` and `diagonal(weights)`.
            It assembles `mass`, `damping` and `stiffness` on request, and lists the `free` nodes.
        modes: all vibration modes, if `prepare_shots` has found them.
        corrects_sources: whether `with_sources` adds anything.
        source_functions: what it added to this space, as data that can travel without it.

    >>> space = hl.FineSpace(hl.Medium(hl.Grid(3), 1.0))
    >>> space.basis.shape, space.stiffness.toarray().round(9).tolist()
    ((4, 2), [[6.0, -3.0], [-3.0, 6.0]])
    """

    modes: Modes | None = None
    source_functions: Any = None

    @property
    def error_estimate(self) -> float:
        """The relative error that the space itself expects to add to a solution."""
        return 0.0

    @cached_property
    def scaling(self) -> Array:
        """A power of two for each function, so that basis = Φ · diag(scaling) without rounding."""
        return np.ones(self.dimension)

    @property
    def basis(self) -> BasisOperator:
        """The basis functions as the columns of a SciPy LinearOperator; `.tocsc()` forms it."""
        rows = self.fine.size
        return BasisOperator(rows, self.scaling, self.expand, self.restrict, self.nodal_matrix)

    @property
    def mass(self) -> Sparse:
        """basisᵀ M basis, as a new SciPy sparse array."""
        return self._galerkin_matrix(MASS)

    @property
    def damping(self) -> Sparse | None:
        """basisᵀ C basis, or None if the medium is not damped."""
        return self._galerkin_matrix(DAMPING) if self.medium.damped else None

    @property
    def stiffness(self) -> Sparse:
        """basisᵀ K basis."""
        return self._galerkin_matrix(STIFFNESS)

    def _require_free_nodes(self) -> None:
        if not self.fine.dofs.size:
            raise ValueError(
                f"every node of a grid of {self.medium.grid.cells} cells is on a Dirichlet face or "
                "wall; use at least 2 cells per axis"
            )

    def _galerkin_matrix(self, weights: Weights) -> Sparse:
        scaling = sparse.diags_array(self.scaling)
        return sparse.csr_array(
            scaling @ sparse.csr_array(self.system(0.0).matrix(weights)) @ scaling
        )

    def nodal_matrix(self) -> Sparse:
        """Φ itself."""
        columns = sparse.eye_array(self.dimension, format="csc")
        parts = (
            columns[:, i : i + _COLUMNS_AT_ONCE].toarray()
            for i in range(0, self.dimension, _COLUMNS_AT_ONCE)
        )
        return sparse.hstack([sparse.csc_array(self.expand(part)) for part in parts], format="csc")

    @abstractmethod
    def system(self, regularisation: float) -> System:
        """ΦᵀMΦ, ΦᵀCΦ and ΦᵀKΦ, ready for products and solves.

        For functions that may depend on the others, the diagonal entries of the first and the
        last are multiplied by 1 + `regularisation`.
        """

    @cached_property
    def operations(self) -> int:
        """Those of the `system`."""
        return self.system(0.0).operations

    @cached_property
    def block_modes(self) -> BlockModes | None:
        """The coordinates in which leapfrog steps, for a reduced space that `leaps`."""
        return None

    def borders(self, count: int) -> tuple[list[Sparse], Array]:
        """The `sides` and `corners` of `linalg.bordered`, if so many columns share the
        `source_functions`."""
        matrices = FIRST_MEMORY + len(self.fine.poles)
        return [sparse.csr_array((0, self.dimension))] * matrices, np.zeros((matrices, count, 0, 0))

    def separate_system(self, regularisation: float, count: int) -> System:
        """The `system` for so many columns, of which each has its own share of the
        `source_functions` and does not see the others."""
        return self.system(regularisation)

    @abstractmethod
    def restrict(self, loads: Sparse) -> Array:
        """Φᵀ loads, for a sparse matrix with a row per node."""

    @abstractmethod
    def expand(self, coefficients: Array, source_functions: Any = None) -> Array:
        """Φ coefficients, for a matrix of columns. Φ may be followed by `source_functions`."""

    def restrict_vector(self, load: Array) -> Array:
        """Φᵀ load, for one dense nodal vector."""
        return self.restrict(sparse.csc_array(load.reshape(-1, 1)))[:, 0]

    def probes(self, loads: Sparse) -> Array | Sparse:
        """loadsᵀ Φ: for point loads, the map from coefficients to the values at those points."""
        return self.restrict(loads).T

    def with_sources(self, loads: Sparse) -> "Space":
        """This space with the fine-scale responses to these rough loads added, if it has any."""
        return self

    def updated(self, medium: Medium) -> "Space":
        """A space of this kind for another medium, which reuses what the change does not reach.

        This space stays valid. A `MultiscaleSpace` then equals a fresh build to rounding, a
        `SkeletonSpace` or `SnapshotSpace` keeps its tolerance, and a `GalerkinSpace` its functions.

        Args:
            medium: on the same grid; see `Medium.replace`.

        >>> space = hl.SkeletonSpace(hl.Medium(hl.Grid(400), 1.0), max_frequency=10)
        >>> flawed = space.medium.replace(coefficient=lambda x: np.where(abs(x - 0.5) < 0.01, 2, 1))
        >>> space.updated(flawed).medium is flawed
        True
        """
        if checks.instance("medium", medium, Medium).grid != self.medium.grid:
            raise ValueError(
                f"the space is on {self.medium.grid}, and the medium on {medium.grid}; "
                "build a new space for another grid"
            )
        space = self._for_medium(medium)
        space.lineage = self.lineage
        return space

    @cached_property
    def lineage(self) -> set[Hashable]:
        """The checks that need no repeating, shared with all spaces `updated` from this one."""
        return set()

    @cached_property
    def with_spares(self) -> "Space | None":
        """This space with the further functions that its build found, if it has kept any."""
        return None

    @cached_property
    def richer(self) -> "Space | None":
        """A space with more functions, in which a miss of the tolerance may be mended."""
        return None

    def _for_medium(self, medium: Medium) -> "Space":
        raise TypeError(f"{type(self).__name__} does not implement updated; build a new one")

    def correlate(self, adjoint: Array, forward: Array, unknowns: Indices) -> Correlations:
        """The products of two series of fields that `cell_derivatives` needs.

        Args:
            adjoint, forward: coefficients, indexed [unknown, term, shot].
            unknowns: for each shot, the functions of this space that those unknowns stand for.
        """

        def fields(terms: Array, numbers: Indices) -> Array:
            coefficients = np.zeros((self.dimension, terms.shape[1]))
            coefficients[numbers] = terms
            return self.expand(coefficients)

        shape = self.fine.dofs.held.shape
        return {(): nodal_correlations(shape, fields, adjoint, forward, unknowns)}

    def products(self, adjoint: Array, forward: Array, unknowns: Indices) -> Correlations:
        """Likewise without lags, for adjoint[unknown, series, term, shot]. Leapfrog needs it."""
        raise NotImplementedError

    def cell_derivatives(self, sums: Correlations, rule: ChainRule) -> Iterator[tuple[Box, Array]]:
        """Take sums of what `correlate` gave out of `sums`, and give what they add on boxes of
        cells. A space `with_sources` may leave those to which its own functions add nothing."""
        part = self.fine.part
        yield part.box, rule.derivatives(part, sums.pop(()))

    def check_accuracy(self) -> bool:
        """Warn of what limits every solution in this space; gives whether the space is sound.

        A solve that measures its error passes this on only if that error is too large.
        """
        self.medium.check_contacts()
        return True


def checked_space(space: object) -> Space:
    if not isinstance(space, Space):
        raise TypeError(
            f"space must be a FineSpace or another space of a medium, got {checks.quote(space)}"
        )
    return space

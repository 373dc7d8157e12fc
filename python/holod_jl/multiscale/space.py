"""The enriched higher-order LOD space."""

import math
from collections.abc import Sequence
from functools import cached_property, partial
from typing import Any, Self

import numpy as np

from holod_jl.backends import get_backend
from holod_jl.fem.field import Field
from holod_jl.linalg.bordered import BorderedSystem
from holod_jl.linalg.systems import BlockSystem, System
from holod_jl.multiscale.build import Matrices, Tables, build
from holod_jl.multiscale.condensation import Condensation
from holod_jl.multiscale.correction import Corrections, correct, prepare_corrections
from holod_jl.multiscale.design import Design
from holod_jl.multiscale.estimate import localization_error
from holod_jl.multiscale.planning import memory_estimate
from holod_jl.multiscale.storage import read_space, write_space
from holod_jl.multiscale.transfer import FunctionSet, Transfer
from holod_jl.problem.medium import Medium, MediumPart
from holod_jl.reduction.modal import all_modes
from holod_jl.spaces.base import Space
from holod_jl.spaces.regularisation import SHOT_REGULARISATION, regularised
from holod_jl.spaces.resolution import Resolution
from holod_jl.support import checks
from holod_jl.support.accuracy import TOLERATED, warn
from holod_jl.support.atomic import PathLike
from holod_jl.support.executors import Cluster
from holod_jl.support.memory import require_memory
from holod_jl.support.parallel import thread_count
from holod_jl.support.types import Array, Sparse

_MODAL_BYTES = 48  # per entry of a dense matrix
_TOLERATED_ESTIMATE = 0.8 * TOLERATED  # it can be a little low


class MultiscaleSpace(Space):
    """span{ Dⁿ R Λ : n ≤ j } for the polynomials Λ of degree p on each coarse element.

    R Λ is the function of least energy whose L² projection is Λ, and D v is the function with zero
    projection and a(D v, w) = −(m v, w) for all such w. Both are solved on patches.

    Args:
        coarse: elements per axis, as one number or one per axis. They need not divide the cells.
        degree: p. Each element needs p + 2 cells per axis.
        layers: ℓ, the layers of elements around each one; `math.inf` is the ideal method.
            The default grows like (p + 2) log(1/H).
        enrichment: j. The default, ⌈p/2⌉, gives waves and heat the rate p + 2.
        localization: "generalized", "bubble" (which gives the same functions) or "naive".
        backend: what assembles and steps in time.
        executor: a `concurrent.futures` executor or a Dask client to build on, in place of this
            machine's threads. A space with one patch, as with infinite layers, is built here.
    """

    _error: float | None = None

    def __init__(
        self,
        medium: Medium,
        coarse: int | Sequence[int],
        degree: int = 1,
        layers: float | None = None,
        enrichment: int | None = None,
        localization: str = "generalized",
        *,
        backend: str = "numpy",
        executor: Any = None,
    ) -> None:
        checks.instance("medium", medium, Medium)
        design = Design.checked(medium, coarse, degree, layers, enrichment, localization)
        require_memory(
            memory_estimate(design, thread_count()),
            f"a space of {design.dimension} functions with layers={design.layers} "
            f"and elements of {design.mesh.largest} cells",
            "use fewer layers, a lower degree or enrichment, or elements of 8 to 32 cells a side",
        )
        condensation = self._prepare(medium, design, backend)
        self._adopt(*build(condensation, None if executor is None else Cluster(executor)))
        self.check_accuracy()

    def _prepare(self, medium: Medium, design: Design, backend: str) -> Condensation:
        super().__init__(medium, get_backend(backend))
        self._design, part = design, MediumPart.of(medium)
        self._transfer = Transfer(Condensation(design, part, design.mesh.everything, self.engine))
        return self._transfer.condensation

    def _adopt(self, tables: Tables, matrices: Matrices) -> None:
        self._functions, self._matrices = FunctionSet(self.dimension, tables, {}), matrices
        self._systems: dict[float, System] = {}

    @classmethod
    def _assembled(
        cls, medium: Medium, design: Design, backend: str, tables: Tables, matrices: Matrices
    ) -> Self:
        space = cls.__new__(cls)
        space._prepare(medium, design, backend)
        space._adopt(tables, matrices)
        return space

    def __reduce__(self) -> tuple[Any, ...]:
        """For an executor's workers: without the caches."""
        return self._assembled, self._parts(), {"_error": self._error}

    def _parts(self) -> tuple[Medium, Design, str, Tables, Matrices]:
        return self.medium, self._design, self.backend, self._functions.tables, self._matrices

    def save(self, path: PathLike) -> None:
        """Write the space and its medium to one file, whole or not at all; see `load_space`."""
        write_space(path, *self._parts(), self.error_estimate)

    @property
    def coarse(self) -> tuple[int, ...]:
        return self._design.mesh.counts

    @property
    def degree(self) -> int:
        return self._design.degree

    @property
    def layers(self) -> float:
        return self._design.layers

    @property
    def enrichment(self) -> int:
        return self._design.enrichment

    @property
    def localization(self) -> str:
        return self._design.localization

    @property
    def dimension(self) -> int:
        return self._design.dimension

    def basis_function(
        self, element: int | Sequence[int], polynomial: int | Sequence[int] = 0, level: int = 0
    ) -> Field:
        """Dⁿ R Λ for n = `level`, and Λ an element's Legendre polynomial with these degrees."""
        design, ndim = self._design, len(self.coarse)

        def indices(name: str, given: Any, counts: Sequence[int]) -> tuple[int, ...]:
            index = checks.per_axis(name, given, len(counts), lambda n, i: checks.integer(n, i, 0))
            if any(i >= count for i, count in zip(index, counts, strict=True)):
                raise ValueError(f"{name} must be below {tuple(counts)}, got {given}")
            return index

        shape = (self.degree + 1,) * ndim
        family = design.first_family[indices("element", element, self.coarse)]
        family += np.ravel_multi_index(indices("polynomial", polynomial, shape), shape)
        coefficients = np.zeros((self.dimension, 1))
        (level,) = indices("level", level, [design.levels])
        coefficients[family * design.levels + level] = design.rate**-level
        return Field(self.medium, self.expand(coefficients).reshape(self.medium.grid.nodes))

    def prepare_shots(self) -> None:
        """Pay once for what makes `solve_shots` several times faster.

        That is the shared part of all source corrections, and all vibration modes, which take
        O(dimension³) operations. Without damping, a call of `solve_shots` with enough shots to pay
        for the modes finds them by itself, but does not keep them.
        """
        if self.modes is None:
            require_memory(
                _MODAL_BYTES * self.dimension**2,
                f"diagonalising {self.dimension} functions",
                "call solve_shots without it",
            )
            find = partial(all_modes, shift=self._design.rate / 16)
            self.modes = regularised(self, find, SHOT_REGULARISATION)
        prepare_corrections(self._transfer)

    def __repr__(self) -> str:
        return (
            f"MultiscaleSpace(cells={self.medium.grid.cells}, coarse={self.coarse}, "
            f"degree={self.degree}, layers={self.layers}, enrichment={self.enrichment}, "
            f"localization={self.localization!r}, dimension={self.dimension}, "
            f"backend={self.backend!r})"
        )

    def system(self, regularisation: float) -> System:
        if regularisation not in self._systems:
            mass, damping, stiffness = self._matrices
            mass, stiffness = (
                matrix.plus_diagonal(regularisation * self._design.in_kernel * matrix.diagonal())
                for matrix in (mass, stiffness)
            )
            self._systems[regularisation] = BlockSystem(mass, damping, stiffness)
        return self._systems[regularisation]

    def restrict(self, loads: Sparse) -> Array:
        return self._transfer.restrict([self._functions], loads)

    def expand(self, coefficients: Array, source_functions: Any = None) -> Array:
        sets = [self._functions, source_functions] if source_functions else [self._functions]
        return self._transfer.expand(sets, coefficients)

    def with_sources(self, loads: Sparse) -> Space:
        if not loads.shape[1]:
            return self
        corrections = correct(self._transfer, self._functions, loads, self.medium.damped)
        return _SpaceWithSources(self, corrections)

    @cached_property
    def resolution(self) -> Resolution:
        grid = self.medium.grid
        per_axis = (self.degree + 1) * math.pow(self._design.levels, 1 / grid.ndim)
        spacing = tuple((np.multiply(self._design.mesh.largest, grid.spacing) / per_axis).tolist())
        remedy = "coarse elements per axis, or a higher degree"
        return Resolution(self.medium, spacing, 2.5, 8 if self.enrichment else 4, remedy)

    @property
    def error_estimate(self) -> float:
        """The relative energy error that cutting the basis off at its patches adds."""
        if self._error is None:  # loaded from a file without it
            mass, _, stiffness = self._matrices
            parts = self._transfer.condensation, self._functions.tables, mass, stiffness
            self._error = localization_error(*parts, self.fine.is_free)
        return self._error

    def check_accuracy(self) -> bool:
        super().check_accuracy()
        if poor := self.error_estimate > _TOLERATED_ESTIMATE:
            warn(
                f"localization with layers={self.layers} adds an error of about "
                f"{self.error_estimate:.0%}; the basis decays slowly along channels and fibres of "
                "high contrast. Use layers=math.inf, or more layers or larger elements until "
                "space.error_estimate is small"
            )
        return not poor


def load_space(path: PathLike, *, backend: str | None = None) -> MultiscaleSpace:
    """The space that `MultiscaleSpace.save` wrote, on its own backend or on the one given."""
    medium, design, saved, tables, matrices, error = read_space(path)
    space = MultiscaleSpace._assembled(medium, design, backend or saved, tables, matrices)
    space._error = error
    return space


class _SpaceWithSources(Space):
    """A multiscale space together with the responses to some rough loads."""

    def __init__(self, base: MultiscaleSpace, corrections: Corrections) -> None:
        super().__init__(base.medium, base.engine)
        self._base, self._corrections = base, corrections
        self.fine, self.resolution = base.fine, base.resolution

    @property
    def dimension(self) -> int:
        return self._base.dimension + self.source_functions.size

    @property
    def source_functions(self) -> FunctionSet:
        return self._corrections.functions

    def system(self, regularisation: float) -> BorderedSystem:
        mass, damping, stiffness = self._corrections.borders
        mass, stiffness = mass.T[None].copy(), stiffness.T[None].copy()
        new = np.arange(self.source_functions.size)
        diagonal, factor = (0, new, self._base.dimension + new), 1 + regularisation
        # A load that the walls swallow has a zero response; any positive entry decouples it.
        vanishing = mass[diagonal] <= 0
        mass[diagonal] = np.where(vanishing, 1, factor * mass[diagonal])
        stiffness[diagonal] = np.where(
            vanishing, self._base._design.rate, factor * stiffness[diagonal]
        )
        borders = mass, None if damping is None else damping.T[None], stiffness
        return BorderedSystem(self._base.system(regularisation), borders)

    def restrict(self, loads: Sparse) -> Array:
        return self._base._transfer.restrict([self._base._functions, self.source_functions], loads)

    def expand(self, coefficients: Array, source_functions: Any = None) -> Array:
        return self._base.expand(coefficients, self.source_functions)

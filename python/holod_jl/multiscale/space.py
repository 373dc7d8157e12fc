"""The enriched higher-order LOD space."""

import math
from collections.abc import Sequence
from typing import Any, Self

import numpy as np

from holod_jl.backends import get_backend
from holod_jl.fem.field import Field
from holod_jl.multiscale.build import Matrices, Tables, build
from holod_jl.multiscale.condensation import Condensation
from holod_jl.multiscale.correction import Corrections, correct, prepare_corrections
from holod_jl.multiscale.design import Design
from holod_jl.multiscale.planning import memory_estimate
from holod_jl.multiscale.storage import read_space, write_space
from holod_jl.multiscale.transfer import FunctionSet, Transfer
from holod_jl.problem.medium import Medium, MediumPart
from holod_jl.spaces.base import Space
from holod_jl.spaces.ridge import SHOT_RIDGE, with_ridge
from holod_jl.stepping.modes import modal_seconds, survey_modes
from holod_jl.stepping.system import BlockSystem, BorderedSystem, System
from holod_jl.support import checks
from holod_jl.support.atomic import PathLike
from holod_jl.support.executors import Cluster
from holod_jl.support.memory import machine_memory, require_memory
from holod_jl.support.parallel import thread_count
from holod_jl.support.types import Array, Sparse

_MODAL_BYTES = 48  # per entry of a dense matrix
_SECONDS_PER_ENTRY = 1.5e-10  # of M, in one solve among many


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

    def _prepare(self, medium: Medium, design: Design, backend: str) -> Condensation:
        super().__init__(medium, get_backend(backend))
        self._design, part = design, MediumPart.of(medium)
        self._transfer = Transfer(Condensation(design, part, design.mesh.everything, self._backend))
        return self._transfer.condensation

    def _adopt(self, tables: Tables, matrices: Matrices) -> None:
        self._functions, self._matrices = FunctionSet(self.dimension, tables, {}), matrices
        self._systems: dict[float, System] = {}
        self._seconds_without_modes = 0.0

    @classmethod
    def _assembled(
        cls, medium: Medium, design: Design, backend: str, tables: Tables, matrices: Matrices
    ) -> Self:
        space = cls.__new__(cls)
        space._prepare(medium, design, backend)
        space._adopt(tables, matrices)
        return space

    def __reduce__(self) -> tuple[Any, ...]:
        """For an executor's workers: without the caches, except the modes."""
        return self._assembled, self._parts(), {"_modes": self._modes}

    def _parts(self) -> tuple[Medium, Design, str, Tables, Matrices]:
        return self.medium, self._design, self.backend, self._functions.tables, self._matrices

    def save(self, path: PathLike) -> None:
        """Write the space and its medium to one file, whole or not at all; see `load_space`."""
        write_space(path, *self._parts())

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
        return Field(self.medium, self._expand(coefficients).reshape(self.medium.grid.nodes))

    def prepare_shots(self) -> None:
        """Pay once for what makes `solve_shots` several times faster.

        That is the shared part of all source corrections, and all vibration modes, which take
        O(dimension³) operations. Without damping, `solve_shots` finds the modes by itself as soon
        as the shots so far would have paid for them.
        """
        self._diagonalise()
        prepare_corrections(self._transfer)

    def _diagonalise(self) -> None:
        if self._modes is None:
            require_memory(
                _MODAL_BYTES * self.dimension**2,
                f"diagonalising {self.dimension} functions",
                "call solve_shots without it",
            )
            shift = self._design.rate / 16
            self._modes = with_ridge(
                lambda ridge: survey_modes(self._system(ridge), shift), SHOT_RIDGE
            )

    def _expect_solves(self, count: int) -> None:
        """Rent or buy: diagonalise once plain solves have cost as much."""
        entries = self._matrices[0].data.size
        self._seconds_without_modes += count * entries * _SECONDS_PER_ENTRY
        fits = 4 * _MODAL_BYTES * self.dimension**2 < machine_memory()
        if (
            fits
            and not self.medium.damped
            and self._seconds_without_modes > modal_seconds(self.dimension)
        ):
            self._diagonalise()

    def __repr__(self) -> str:
        return (
            f"MultiscaleSpace(cells={self.medium.grid.cells}, coarse={self.coarse}, "
            f"degree={self.degree}, layers={self.layers}, enrichment={self.enrichment}, "
            f"localization={self.localization!r}, dimension={self.dimension}, "
            f"backend={self.backend!r})"
        )

    def _system(self, ridge: float) -> System:
        if ridge not in self._systems:
            mass, damping, stiffness = self._matrices
            mass, stiffness = (
                matrix.plus_diagonal(ridge * self._design.in_kernel * matrix.diagonal())
                for matrix in (mass, stiffness)
            )
            self._systems[ridge] = BlockSystem(mass, damping, stiffness)
        return self._systems[ridge]

    def _restrict(self, loads: Sparse) -> Array:
        return self._transfer.restrict([self._functions], loads)

    def _expand(self, coefficients: Array, extra: Any = None) -> Array:
        return self._transfer.expand([self._functions, *([extra] if extra else [])], coefficients)

    def _corrected(self, loads: Sparse) -> Space:
        if not loads.shape[1]:
            return self
        corrections = correct(self._transfer, self._functions, loads, self.medium.damped)
        return CorrectedSpace(self, corrections)

    def _unknown_spacing(self) -> tuple[float, ...]:
        grid = self.medium.grid
        per_axis = (self.degree + 1) * math.pow(self._design.levels, 1 / grid.ndim)
        widths = np.multiply(self._design.mesh.largest, grid.spacing)
        return tuple((widths / per_axis).tolist())


def load_space(path: PathLike, *, backend: str | None = None) -> MultiscaleSpace:
    """The space that `MultiscaleSpace.save` wrote, on its own backend or on the one given."""
    medium, design, saved, tables, matrices = read_space(path)
    return MultiscaleSpace._assembled(medium, design, backend or saved, tables, matrices)


class CorrectedSpace(Space):
    """A multiscale space together with the corrections for some rough loads."""

    def __init__(self, base: MultiscaleSpace, corrections: Corrections) -> None:
        super().__init__(base.medium, base._backend)
        self.base, self.corrections, self._fine = base, corrections, base._fine
        self._sets = [base._functions, corrections.functions]

    @property
    def dimension(self) -> int:
        return self.base.dimension + self.corrections.functions.size

    def _system(self, ridge: float) -> BorderedSystem:
        mass, damping, stiffness = self.corrections.borders
        mass, stiffness = mass.copy(), stiffness.copy()
        new = np.arange(self.corrections.functions.size)
        diagonal = self.base.dimension + new, new
        # A load that the walls swallow has a zero correction; any positive entry decouples it.
        vanishing = mass[diagonal] <= 0
        mass[diagonal] = np.where(vanishing, 1, (1 + ridge) * mass[diagonal])
        stiffness[diagonal] = np.where(
            vanishing, self.base._design.rate, (1 + ridge) * stiffness[diagonal]
        )
        return BorderedSystem(self.base._system(ridge), (mass, damping, stiffness))

    def _restrict(self, loads: Sparse) -> Array:
        return self.base._transfer.restrict(self._sets, loads)

    def _expand(self, coefficients: Array, extra: Any = None) -> Array:
        return self.base._expand(coefficients, self.corrections.functions)

    def _extra_functions(self) -> FunctionSet:
        return self.corrections.functions

    def _unknown_spacing(self) -> tuple[float, ...]:
        return self.base._unknown_spacing()

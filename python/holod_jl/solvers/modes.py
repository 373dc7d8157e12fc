"""Free vibrations:  −div(A ∇u) = ω² m u."""

import math
from collections.abc import Hashable, Sequence
from copy import copy
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from holod_jl.accuracy.assess import Check, assess, checked_check
from holod_jl.accuracy.frequencies import check_band, check_modes
from holod_jl.accuracy.task import Task
from holod_jl.fem.complex_field import ComplexField
from holod_jl.fem.field import Field
from holod_jl.linalg.cholesky import IndefiniteError
from holod_jl.linalg.eigen import Pencil, nearest_eigenpairs
from holod_jl.linalg.lu import lu, require_lu_memory
from holod_jl.linalg.systems import MASS, STIFFNESS, System, Weights
from holod_jl.problem.grid import AXES
from holod_jl.problem.medium import Medium, refuse_memory
from holod_jl.results.spectra import Eigenmodes
from holod_jl.solvers.choice import solved
from holod_jl.spaces.base import Space
from holod_jl.spaces.bloch import BlochMatrices
from holod_jl.spaces.fine import FineSpace
from holod_jl.spaces.floating import lowest_eigenvalue
from holod_jl.spaces.outline import Outline
from holod_jl.spaces.regularisation import regularised
from holod_jl.support import checks
from holod_jl.support.parallel import one_blas_thread
from holod_jl.support.progress import progress_of
from holod_jl.support.report import Report
from holod_jl.support.types import ROUNDING, Array, Solve

_DEPENDENT = 1e-12  # of the diagonals, which keeps the Bloch matrices of a reduced space positive
_SPARE_MODES = 2  # on the fine grid, where others may be the nearest


def solve_modes(
    space: Space | Medium,
    count: int,
    near: float = 0,
    wavevector: ArrayLike | None = None,
    *,
    check: Check = "auto",
    tolerance: float | None = None,
) -> Eigenmodes:
    """The modes of  −div(A ∇u) = ω² m u  whose frequencies ω / 2π are lowest, or nearest to one.

    Each copy of a repeated frequency counts, and so does each rigid motion, with the frequency 0.

    Args:
        space: where to solve, or a medium. It must not be damped.
        count: how many modes.
        near: that frequency, in cycles per unit of time.
        wavevector: Bloch's k in radians per length, for  u(x + L) = exp(i k · L) u(x)  over each
            period L. It is zero along the axes that are not periodic.
        check, tolerance: as for `solve_wave`. The check solves on the fine grid too.

    Returns:
        The frequencies and the fields.

    >>> hl.solve_modes(hl.FineSpace(hl.Medium(hl.Grid(400), 1.0)), 3).frequencies.round(4)
    array([0.5, 1. , 1.5])
    """
    wavevectors = None if wavevector is None else [wavevector]
    prepare = partial(Vibration, count=count, near=near, wavevectors=wavevectors, check=check)
    modes: Eigenmodes = solved(space, tolerance, prepare)
    return modes


class Vibration(Task[Eigenmodes]):
    """The checked arguments of `solve_modes`, for each of some wavevectors or for none."""

    waves = True
    subject = "a frequency is"

    def __init__(
        self, space: Outline, count: Any, near: Any, wavevectors: Any, *, check: Any = "auto"
    ) -> None:
        medium = space.medium
        refuse_memory(medium, "a search for modes", "use solve_harmonic")
        if medium.damped:
            raise ValueError(
                "modes need a medium without absorbing faces, sponges and attenuation; take those "
                "out with medium.replace, or find its damped resonances with solve_harmonic"
            )
        self.check = checked_check(check)
        self._lowest = lowest_eigenvalue(medium)
        self.task = self
        self.count = checks.integer("count", count, 1)
        if self.count > space.dimension:
            raise ValueError(
                f"count={count} is more than the space's {space.dimension} unknowns; ask for fewer"
            )
        self._near = checks.finite("near", near)
        if self._near < 0:
            raise ValueError(f"near is a frequency, and must not be negative; got {near}")
        self.wavevectors: list[Any] = [None]
        if wavevectors is not None:
            self.wavevectors = list(checked_wavevectors(medium, wavevectors))
        self.keeps_fields = True
        self._matrices: dict[Space, BlochMatrices] = {}
        self._reference: list[Eigenmodes] = []

    def run(self, space: Space) -> Eigenmodes:
        return assess(space, self, self.check)[0]

    def at(self, wavevectors: Sequence[Any]) -> Self:
        """For other wavevectors."""
        other = copy(self)
        other.wavevectors = list(wavevectors)
        other._reference = []
        return other

    def only(self, numbers: Sequence[int]) -> Self:
        return self.at([self.wavevectors[n] for n in numbers])

    def pilots(self, results: Sequence[Eigenmodes], count: int) -> list[int]:
        """That with the highest frequency, the middle one, and the first."""
        highest = int(np.argmax([own.frequencies[-1] for own in results]))
        return sorted(list(dict.fromkeys([highest, len(results) // 2, 0]))[:count])

    @property
    def likeness(self) -> Hashable:
        return "modes", self.count, self._near, str(self.wavevectors)

    def check_grid(self, space: Outline, results: Sequence[Eigenmodes]) -> None:
        highest = max(float(own.frequencies[-1]) for own in results)
        if not self.check:
            check_band(space, highest)
        check_modes(space.medium, highest)

    def errors(self, space: Space, results: Sequence[Eigenmodes], rtol: float) -> list[float]:
        if not self._reference:
            fine = FineSpace(space.medium)
            twin = self.at(self.wavevectors)
            twin.count = min(self.count + _SPARE_MODES * bool(self._near), fine.dimension)
            self._reference = twin.solve(fine)
        least = math.sqrt(self._lowest) / (2 * math.pi)
        errors = []
        for own, reference in zip(results, self._reference, strict=True):
            exact = reference.frequencies
            sizes = np.where(exact > 0, exact, exact[exact > 0][:1].sum() or least)
            spans = (slice(n, n + self.count) for n in range(len(exact) - self.count + 1))
            errors.append(min(np.max(abs(own.frequencies - exact[n]) / sizes[n]) for n in spans))
        return list(map(float, errors))

    def solve(self, space: Space, tightening: float = 1.0) -> list[Eigenmodes]:
        if self.wavevectors[0] is None:
            return [regularised(space, partial(self._standing, space))]
        require_lu_memory(space.operations, space.dimension)
        if space not in self._matrices:
            self._matrices[space] = BlochMatrices(space)
        found = map(partial(self._travelling, space), self.wavevectors)
        with one_blas_thread():
            return list(progress_of("Wavevectors", len(self.wavevectors), found))

    def _standing(self, space: Space, system: System) -> Eigenmodes:
        def factor(shift: float) -> Solve:
            if shift < 0:
                return system.factor(Weights(-shift, 0, 1))
            require_lu_memory(system.operations, system.size)
            return lu(system.matrix(Weights(-shift, 0, 1)))

        def field(coefficients: Array) -> Field:
            return Field._deferred(space.medium, partial(space.expand, coefficients[:, None]))

        pencil = Pencil(
            size=system.size,
            kind=float,
            mass=partial(system.apply, MASS),
            stiffness=partial(system.apply, STIFFNESS),
            factor=factor,
            lowest=self._lowest,
        )
        with system.vector_threads():
            return self._modes(pencil, ROUNDING * system.diagonal(STIFFNESS), field)

    def _travelling(self, space: Space, wavevector: Array) -> Eigenmodes:
        matrices = self._matrices[space]
        added = 0.0 if space.complete else _DEPENDENT
        mass, stiffness = (
            own + sparse.diags_array(added * own.diagonal()) for own in matrices.at(wavevector)
        )

        def field(coefficients: Array) -> ComplexField:
            return ComplexField(space.medium, partial(matrices.expand, wavevector, coefficients))

        pencil = Pencil(
            size=space.dimension,
            kind=complex,
            mass=mass.__matmul__,
            stiffness=stiffness.__matmul__,
            factor=lambda shift: lu(stiffness - shift * mass),
            lowest=self._lowest,
        )
        try:
            return self._modes(pencil, (ROUNDING + 2 * added) * stiffness.diagonal().real, field)
        except IndefiniteError as error:
            raise ArithmeticError(f"{error}. Lower the medium's contrast") from error

    def _modes(self, pencil: Pencil, rounding: Array, field: Any) -> Eigenmodes:
        """`rounding` is a diagonal matrix, below which a mode's energy counts as none."""
        squares, vectors = nearest_eigenpairs(pencil, self.count, 2 * math.pi * self._near)
        squares[squares <= abs(rounding) @ abs(vectors) ** 2 + ROUNDING * pencil.lowest] = 0
        peaks = vectors[abs(vectors).argmax(axis=0), range(self.count)]
        vectors *= abs(peaks) / peaks
        return Eigenmodes(
            frequencies=np.sort(np.sqrt(squares)) / (2 * math.pi),
            fields=tuple(map(field, vectors.T)) if self.keeps_fields else (),
            report=Report(
                method="modes", reduction="none", unknowns=pencil.size, steps=0, solves=0
            ),
        )


def checked_wavevectors(medium: Medium, given: Any) -> Array:
    """A row for each."""
    ndim = medium.grid.ndim
    if not medium.periodic:
        raise ValueError(
            "a wavevector needs periodic faces; build the medium with boundary='periodic'"
        )
    wavevectors = checks.real_array("a wavevector", given)
    if ndim == 1 and wavevectors.ndim == 1:
        wavevectors = wavevectors[:, None]
    if wavevectors.ndim != 2 or wavevectors.shape[1] != ndim or not len(wavevectors):
        raise ValueError(
            f"each wavevector needs {ndim} component(s) on this grid, got {checks.quote(given)}"
        )
    for axis in set(np.flatnonzero(wavevectors.any(axis=0))) - set(medium.periodic):
        raise ValueError(
            f"a wavevector has a component along {AXES[axis]}, whose faces are not periodic; make "
            "it zero, or make them periodic"
        )
    return wavevectors

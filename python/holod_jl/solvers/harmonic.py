"""Steady oscillations:  (K + iωC − ω²M) U = f."""

import math
from collections.abc import Hashable, Sequence
from copy import copy
from functools import partial
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from holod_jl.accuracy.assess import Check, assess, checked_check
from holod_jl.accuracy.defect import fine_oscillation, in_parts, quadratic
from holod_jl.accuracy.distance import relative
from holod_jl.accuracy.echoes import check_placement
from holod_jl.accuracy.frequencies import check_band, check_oscillation, check_resonances
from holod_jl.accuracy.task import Task, correcting
from holod_jl.fem.complex_field import ComplexField
from holod_jl.linalg.frequency_sweep import swept
from holod_jl.linalg.systems import MASS
from holod_jl.loads.oscillating import Oscillation
from holod_jl.loads.terms import side_by_side
from holod_jl.problem.medium import Medium
from holod_jl.problem.sources import FaceData, Sources
from holod_jl.problem.time_scales import require_wave_on_the_grid
from holod_jl.results.receivers import probes_of
from holod_jl.results.spectra import FrequencyResponse
from holod_jl.solvers.choice import solved
from holod_jl.spaces.base import Space
from holod_jl.spaces.outline import Outline
from holod_jl.spaces.regularisation import SHOT_REGULARISATION
from holod_jl.support import checks
from holod_jl.support.digests import digest
from holod_jl.support.memory import require_memory
from holod_jl.support.progress import progress_bar
from holod_jl.support.report import Report
from holod_jl.support.types import Array

_ROUGH_AT_ONCE = 64  # loads whose own functions join the space together


def solve_harmonic(
    space: Space | Medium,
    source: Sources,
    frequencies: ArrayLike,
    *,
    receivers: ArrayLike | None = None,
    dirichlet: FaceData = None,
    neumann: FaceData = None,
    fields: bool | None = None,
    separately: bool = False,
    check: Check = "auto",
    tolerance: float | None = None,
) -> Any:
    """The amplitude U of  u = Re(U exp(iωt)),  under a source that oscillates like exp(iωt).

    It solves  m (iωη − ω²) U − div(A ∇U) = f,  and is the Fourier transform of a shot over that of
    its signal.

    Args:
        space: where to solve, or a medium, for which the solver chooses a space.
        source: as for `solve_elliptic`, without signals. A transducer's delay becomes a phase.
        frequencies: the ω / 2π, in cycles per unit of time and in any order.
        receivers: as for `solve_wave`.
        dirichlet, neumann: amplitudes on the faces, as for `solve_elliptic`.
        fields: whether to keep the whole fields; by default only if there are no receivers.
        separately: take `source` as a list of sources that each act alone, and share the work.
        check, tolerance: as for `solve_wave`. The highest frequency and the strongest are measured.

    Returns:
        A `FrequencyResponse`, or with `separately`, a list of them.

    >>> string = hl.FineSpace(hl.Medium(hl.Grid(400), 1.0, boundary="absorbing"))
    >>> response = hl.solve_harmonic(string, hl.PointSource(0.25), [1.0], receivers=0.5)
    >>> (4 * np.pi * response.traces.real).round(3)  # exp(−iωx) / 2iω
    array([[-1.]])
    """
    prepare = partial(
        Harmonic,
        source=source,
        frequencies=frequencies,
        receivers=receivers,
        dirichlet=dirichlet,
        neumann=neumann,
        fields=fields,
        separately=separately,
        check=check,
    )
    results = solved(space, tolerance, prepare)
    return results if separately else results[0]


class Harmonic(Task[FrequencyResponse]):
    """The checked arguments of `solve_harmonic`."""

    waves = True
    subject = "the response is"

    def __init__(
        self,
        space: Outline,
        source: Any,
        frequencies: Any,
        *,
        receivers: Any = None,
        dirichlet: Any = None,
        neumann: Any = None,
        fields: Any = None,
        separately: Any = False,
        check: Any = "auto",
    ) -> None:
        self.check = checked_check(check)
        self.task = self
        given = np.atleast_1d(checks.real_array("frequencies", frequencies))
        if given.ndim > 1 or not given.size:
            raise ValueError(f"frequencies must be a list of numbers, got the shape {given.shape}")
        checks.require_all("frequencies", given, given > 0, "positive (for 0, use solve_elliptic)")
        require_wave_on_the_grid(space.medium, "max(frequencies)", float(given.max()))
        self._frequencies = given.copy()
        if checks.instance("separately", separately, bool) and not isinstance(source, list | tuple):
            raise TypeError(f"separately=True needs a list of sources, got {checks.quote(source)}")
        sources = source if separately else [source]
        self._drives = [Oscillation.of(space, own, dirichlet, neumann) for own in sources]
        self._probes = probes_of(space, receivers, gradient=False)
        heard = len(self._probes.positions) > 0
        self._keeps = not heard if fields is None else checks.instance("fields", fields, bool)
        if not (heard or self._keeps):
            raise ValueError("nothing would be kept; give receivers, or leave out fields=False")
        rows = self._probes.columns.shape[1] + self._keeps * space.dimension
        columns = sum(drive.columns(space.fine) + 1 for drive in self._drives)
        what = f"keeping the results at {len(given)} frequencies"
        require_memory(16 * len(given) * rows * columns, what, "give receivers, and keep no fields")
        self._reference: dict[int, dict[int, Array]] = {}

    @property
    def sweep(self) -> tuple[Array, int]:
        """The frequencies, and the number of sources."""
        return self._frequencies, len(self._drives)

    def run(self, space: Space) -> list[FrequencyResponse]:
        return assess(space, self, self.check) if self._drives else []

    def only(self, numbers: Sequence[int]) -> Self:
        other = copy(self)
        other._drives = [self._drives[n] for n in numbers]
        other._reference = {}
        return other

    def foresee(self, space: Outline, rehearsal: bool = False) -> bool:
        check_band(space, float(self._frequencies.max()))
        terms = [term for drive in self._drives for term in drive.terms]
        check_placement(space.medium, terms, self._probes.positions)
        positions = [drive.positions for drive in self._drives if drive.positions is not None]
        sources = np.vstack(positions) if len(positions) == len(self._drives) else None
        check_oscillation(space.medium, self._frequencies, sources, self._probes.positions)
        return True

    @property
    def likeness(self) -> Hashable:
        shapes = frozenset(
            digest(own.loads.data) if own.positions is None else len(own.positions)
            for own in self._drives
        )
        return "harmonic", digest(self._frequencies), shapes, self._keeps

    def strengths(self, results: Sequence[FrequencyResponse]) -> list[float]:
        pairs = zip(results, self._drives, strict=True)
        return [
            float(abs(own.traces).max(initial=0) / (abs(drive.loads.data).sum() or 1))
            for own, drive in pairs
        ]

    def pilots(self, results: Sequence[FrequencyResponse], count: int) -> list[int]:
        """The weakest, and the strongest."""
        ranked = np.argsort(self.strengths(results), kind="stable").tolist()
        return sorted({ranked[0], ranked[-1 if count > 1 else 0]})

    def remedy(self, space: Space) -> str:
        smooth = not any(drive.rough.nnz for drive in self._drives)
        return correcting(space) * smooth + super().remedy(space)

    def errors(
        self, space: Space, results: Sequence[FrequencyResponse], rtol: float
    ) -> list[float]:
        errors = []
        for number, own in enumerate(results):
            if number not in self._reference:
                self._reference[number] = self._on_the_fine_grid(space, number, own)
            pairs = self._reference[number].items()
            errors.append(max(self._distance(space, own, *pair) for pair in pairs))
        return errors

    def _on_the_fine_grid(
        self, space: Space, number: int, result: FrequencyResponse
    ) -> dict[int, Array]:
        """Nodal values, by the numbers of the highest frequency and of the strongest."""
        drive = self._drives[number]
        highest = int(self._frequencies.argmax())
        sizes = np.linalg.norm(result.traces.reshape(len(result.traces), -1), axis=1)
        measured = {highest, int(sizes.argmax()) if sizes.any() else highest}
        lifting = drive.lifting.toarray().ravel()
        found = {}
        for n in measured:
            found[n] = lifting + fine_oscillation(space, 2 * math.pi * self._frequencies[n], drive)
        return found

    def _distance(self, space: Space, result: FrequencyResponse, n: int, exact: Array) -> float:
        """Of the traces or of the field at one frequency, whichever is further off, in L²."""
        traces = self._shaped(exact[None] @ self._probes.columns)[0]
        pairs = [(np.linalg.norm(result.traces[n] - traces), np.linalg.norm(traces))]
        if result.fields:
            weights = np.sqrt(space.fine.diagonal(MASS))
            if stretch := space.medium.stretch:
                weights.reshape(*stretch.grid.nodes, -1)[stretch.mask(nodal=True)] = 0
            error = result.fields[n].values.ravel() - exact
            pairs.append((np.linalg.norm(weights * error), np.linalg.norm(weights * exact)))
        return max(relative(float(error), float(size)) for error, size in pairs)

    def _shaped(self, values: Array) -> Array:
        """From rows of the probes' columns to [row, receiver, *component]."""
        count = len(self._probes.positions)
        return np.moveaxis(values.reshape(len(values), *self._probes.shape, count), -1, 1)

    def solve(self, space: Space, tightening: float = 1.0) -> list[FrequencyResponse]:
        rough = max(drive.rough.shape[1] for drive in self._drives) * space.corrects_sources
        step = max(1, _ROUGH_AT_ONCE // rough) if rough else len(self._drives)
        groups = [self._drives[low : low + step] for low in range(0, len(self._drives), step)]
        with progress_bar("Frequencies", len(groups) * len(self._frequencies)) as bar:
            found = [self._together(space, group, bar.update) for group in groups]
        distances = np.min([own for _, own in found], axis=0)
        check_resonances(space.medium, self._frequencies, distances)
        return [response for responses, _ in found for response in responses]

    def _together(
        self, space: Space, drives: list[Oscillation], advance: Any
    ) -> tuple[list[FrequencyResponse], Array]:
        """Their responses, and each frequency's relative distance to a resonance."""
        size = space.fine.size
        drives = [drive.lifted(space.fine) for drive in drives]
        enlarged = space.with_sources(side_by_side(size, [drive.rough for drive in drives]))
        loads = enlarged.restrict(side_by_side(size, [drive.loads for drive in drives]))
        rows = sparse.csr_array(enlarged.probes(self._probes.columns))
        heard = rows.shape[0]
        if self._keeps:
            rows = sparse.vstack([rows, sparse.eye_array(enlarged.dimension)], format="csr")
        omegas, order = np.unique(2 * math.pi * self._frequencies, return_inverse=True)
        matrices = quadratic(enlarged.system(SHOT_REGULARISATION))
        found = swept(matrices, loads, omegas, rows, advance)
        report = Report(
            method="harmonic",
            reduction="krylov" if found.factorisations < len(omegas) else "none",
            unknowns=enlarged.dimension,
            steps=found.factorisations,
            solves=found.solves,
        )

        def nodal(drive: Oscillation, coefficients: Array) -> Array:
            return in_parts(enlarged.expand, coefficients) + drive.lifting.toarray().ravel()

        responses = []
        ends = np.cumsum([drive.loads.shape[1] for drive in drives])
        for drive, columns in zip(drives, np.split(found.values, ends[:-1], axis=1), strict=True):
            values = np.einsum("fc,fcr->fr", drive.weights(omegas), columns)[order]
            traces = values[:, :heard] + (drive.lifting.T @ self._probes.columns).toarray()
            kept = values[:, heard:] if self._keeps else ()
            response = FrequencyResponse(
                frequencies=self._frequencies,
                receivers=self._probes.positions,
                traces=self._shaped(traces),
                fields=tuple(ComplexField(space.medium, partial(nodal, drive, c)) for c in kept),
                report=report,
            )
            responses.append(response)
        return responses, (found.distances / omegas)[order]

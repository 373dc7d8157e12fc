"""Leapfrog on the fine operator, which assembles and factorises nothing.

With w the last step's increment of u, and D the lumped M + dt C / 2, a step is

    (D − S) a = dt² (f − K u) − dt C w,    w ← w + a,    u ← u + w.

S is D minus M + dt C / 2. Where that is not zero, a `Relaxation` solves for a.
"""

import math
from collections.abc import Callable, Iterable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from holod_jl.fem.fine_operator import Form, MatrixFree
from holod_jl.linalg.stencil import CellSum, Entries, Stage, Term, run_stages
from holod_jl.linalg.stencil_tables import Taps
from holod_jl.support.types import Array, Indices, Sparse
from holod_jl.timestepping.relaxation import Relaxation
from holod_jl.timestepping.stepper import TimeStepper

FLOORS = {np.float32: 1e-18, np.float64: 1e-200}  # of one step's answer to the peak load


class Leapfrog(TimeStepper):
    """What `method="leapfrog"` names. `solvers.explicit` runs it."""

    name = "leapfrog"
    order = math.inf
    solves_per_step = 0

    def check(self, order: int, damped: bool) -> None:
        if order == 1:
            raise ValueError("method='leapfrog' cannot take heat; use 'rodas5p' or 'exponential'")


class _Part(NamedTuple):
    """`factor` times a form, of which the cells' coefficients lie from a `row` on."""

    terms: list[list[Term]]
    cells: CellSum | None
    size: float
    on_faces: Sparse | None
    factor: float
    row: int


class Steps(NamedTuple):
    """What a run gives in one `unit`: `readings[step, value]` and `sums[sum, *node, component]`."""

    readings: Array
    sums: Array
    unit: float


class LeapfrogScheme:
    """The stages of a step, for fields of the precision `kind`. It serves any number of runs."""

    def __init__(self, fine: MatrixFree, dt: float, relaxation: Relaxation, kind: Any) -> None:
        mass, damping, stiffness = fine.forms
        assert stiffness.on_cells is not None
        self._layout = stiffness.on_cells.layout
        self._components = stiffness.on_cells.components
        self._dt = dt
        self._kind = kind
        self._rows = [self._layout.zeros(self._components, kind)]
        self._unit = self._store_inverse_diagonal(fine)

        # The first rows of the fields, of which each has one for each component.
        u, w, residual, *iterates = range(0, 5 * self._components, self._components)
        roots = relaxation.roots
        self._fields = self._components * (5 if roots else 2)
        forces = [self._part(stiffness, -(dt**2)), self._part(damping, -dt)]
        self._stages = self._stage(
            residual if roots else w,
            zip(forces, (u, w), strict=True),
            1.0,
            {} if roots else {w: 1.0},
        )
        excesses = [self._part(mass.excess(), 1.0)] if roots else []
        if relaxation.degree:  # without one, the lumped C is as good as the relaxed M
            excesses.append(self._part(damping.excess(), dt / 2))
        source = residual
        for k, root in enumerate(roots):
            target = w if k == len(roots) - 1 else iterates[k % 2]
            weight = 1 / (1 - root)
            kept = {source: 1 - weight, w: float(target == w)}
            kept[residual] = kept.get(residual, 0.0) + weight
            self._stages += self._stage(target, ((part, source) for part in excesses), weight, kept)
            source = target
        self._stages += self._stage(u, (), 1.0, {u: 1.0, w: 1.0})
        self._coefficients = self._layout.zeros(sum(map(len, self._rows)), kind)
        np.concatenate(self._rows, out=self._coefficients)
        self._rows = [self._coefficients]

    def _store_inverse_diagonal(self, fine: MatrixFree) -> float:
        """The first rows get D⁻¹ times the largest D, which it gives; or zero where u is held."""
        mass, damping, _ = fine.forms
        diagonal = mass.row_sums()
        if damping.parts:
            diagonal += self._dt / 2 * damping.row_sums()
        unit = float(diagonal.max())
        np.divide(unit, diagonal, out=diagonal, where=fine.is_free)
        diagonal *= fine.is_free
        inverse = diagonal.reshape(fine.dofs.held.shape)
        self._layout.on_nodes(self._rows[0])[:] = np.moveaxis(inverse, -1, 0)
        return unit

    def _part(self, form: Form, factor: float) -> _Part:
        """Store the coefficients of a form's cells."""
        row = sum(map(len, self._rows))
        terms: list[list[Term]] = [[]] * self._components
        cells = None
        size = 1.0
        if form.on_cells is not None:
            coefficients, size, terms, cells = form.on_cells.stencil(self._kind)
            self._rows.append(coefficients)
        return _Part(
            terms=terms, cells=cells, size=size, on_faces=form.on_faces, factor=factor, row=row
        )

    def _moved(self, part: _Part, terms: list[Term], weight: float, source: int) -> list[Term]:
        """Some of a part's, for the vector from the row `source` on, and times a weight."""
        return [
            term._replace(
                coefficient=term.coefficient + part.row * self._layout.length,
                sources=term.sources + source * self._layout.length,
                weights=term.weights * (weight * part.factor * part.size / self._unit),
            )
            for term in terms
        ]

    def _stage(
        self,
        target: int,
        products: Iterable[tuple[_Part, int]],
        weight: float,
        kept: dict[int, float],
    ) -> list[Stage]:
        """target ← weight D⁻¹ Σ part · source + Σ kept, for each component."""
        products = list(products)
        cells = None
        for part, source in products:
            if part.cells:  # which only K has
                by_mode = [self._moved(part, own, weight, 0) for own in part.cells.terms]
                cells = part.cells._replace(source=self._layout.address(source), terms=by_mode)
        stages = []
        for i in range(self._components):
            terms = []
            couplings = [Entries()]
            for part, source in products:
                terms += self._moved(part, part.terms[i], weight, source)
                if part.on_faces is not None:
                    own = self._entries(i, weight * part.factor * part.on_faces)
                    couplings.append(own._replace(columns=self._addresses(source, own.columns)))
            stage = Stage(
                target=target + i,
                terms=terms,
                cells=cells,
                scale=i if terms or cells else None,
                kept={row + i: share for row, share in kept.items()},
                couplings=Entries.joined(couplings),
            )
            stages.append(stage)
        return stages

    def _entries(self, component: int, matrix: Sparse) -> Entries:
        """Those of D⁻¹ matrix in the rows of one component."""
        entries = matrix.tocoo()
        own = np.flatnonzero(entries.row % self._components == component)
        own = own[np.argsort(entries.row[own], kind="stable")]
        places = self._layout.places(entries.row[own] // self._components)
        scales = self._rows[0][component, self._layout.reach + places].astype(float) / self._unit
        return Entries(places=places, columns=entries.col[own], values=scales * entries.data[own])

    def _accelerations(self, component: int, columns: Indices) -> Entries:
        layout = self._layout
        row = layout.zeros(1, np.int32)
        row[:] = -1
        layout.on_nodes(row)[0] = columns[..., component]
        return Entries.of_labels(row[0, layout.reach :][: layout.size])

    def _addresses(self, row: int, nodal: Indices) -> Indices:
        nodes, components = np.divmod(nodal, self._components)
        return (
            self._layout.address(row)
            + components * self._layout.length
            + self._layout.places(nodes)
        )

    def run(
        self,
        loads: Sparse | Indices,
        signals: Array,
        read: Indices,
        weights: Array,
        advance: Callable[..., Any],
    ) -> Steps:
        """From rest.

        Args:
            loads, signals: f = loads · signals[step]. In place of a matrix, the column that is the
                acceleration of each [*node, component], or −1.
            read: the sorted nodal values of u to read after each step.
            weights: of u after each step in each of some sums, indexed [step, sum].
            advance: hears how many steps were taken.
        """
        count = self._components
        layout = self._layout
        peaks = abs(signals).max(axis=0)
        entries_of = self._accelerations if isinstance(loads, np.ndarray) else self._entries
        entries = [entries_of(i, loads) for i in range(count)]
        sizes = [self._dt**2 * own.values * peaks[own.columns] for own in entries]
        unit = float(max(abs(own).max(initial=0) for own in sizes)) or 1.0
        stages = list(self._stages)
        for i, (own, size) in enumerate(zip(entries, sizes, strict=True)):
            stages[i] = replace(stages[i], loads=own._replace(values=size / unit))
        sums = range(self._fields, self._fields + count * weights.shape[1])
        fields = layout.zeros(sums.stop, self._kind)
        taps = Taps(
            signals=np.ascontiguousarray(signals / np.where(peaks, peaks, 1), self._kind),
            places=layout.places(read // count),
            addresses=self._addresses(0, read.astype(np.int64)),
            readings=np.zeros((len(signals), len(read)), self._kind),
            summed=np.array([layout.address(k % count) for k in range(len(sums))], np.int64),
            sums=np.array([layout.address(row) for row in sums], np.int64),
            weights=np.ascontiguousarray(weights.repeat(count, axis=1), self._kind),
            floor=self._kind(FLOORS[self._kind]),
        )
        run_stages(layout, stages, self._coefficients, fields, taps, advance, count)
        by_sum = layout.on_nodes(fields[sums.start :]).reshape(-1, count, *layout.nodes)
        return Steps(readings=taps.readings, sums=np.moveaxis(by_sum, 1, -1), unit=unit)

"""Leapfrog on the fine operator, which assembles and factorises nothing.

With w the last step's increment of u, and D the lumped M + dt C / 2, a step is

    (D − S) a = dt² (f − K u) − dt C w,    w ← w + a,    u ← u + w.

S is D minus M + dt C / 2. Where that is not zero, a `Relaxation` solves for a.

A constant Q adds the forces of the memories ω u / (s + ω), which the trapezoidal rule steps.
"""

import itertools
import math
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from holod_jl.fem.fine_operator import MatrixFree
from holod_jl.fem.stages import Stages
from holod_jl.linalg.stencil import Entries, Stage
from holod_jl.linalg.stencil_tables import Taps
from holod_jl.support.types import Array, Indices, Sparse
from holod_jl.timestepping.cpml import cpml
from holod_jl.timestepping.growth import SAMPLES, Growth
from holod_jl.timestepping.layer_patches import LayerPatches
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


class Steps(NamedTuple):
    """What a run gives in one `unit`: `readings[step, value]` and `sums[sum, *node, component]`."""

    readings: Array
    sums: Array
    unit: float


class LeapfrogScheme:
    """The stages of a step, for fields of the precision `kind`. It serves any number of runs.

    Matched layers are `LayerPatches`, unless the far cheaper `cpml` takes them `by_axes`.
    """

    def __init__(
        self, fine: MatrixFree, dt: float, relaxation: Relaxation, kind: Any, by_axes: bool = False
    ) -> None:
        mass, damping, stiffness = fine.forms
        diagonal = mass.row_sums()
        if damping.parts:
            diagonal += dt / 2 * damping.row_sums()
        self._writer = writer = Stages(fine.dofs, diagonal, kind)
        self._dt = dt
        self._may_grow = bool(fine.stretch)

        # The first rows of the fields, of which each has one for each component.
        roots = relaxation.roots
        rows = itertools.count(0, writer.components)
        u, w = itertools.islice(rows, 2)
        residual, *iterates = itertools.islice(rows, 3) if roots else [w]
        memories = {pole: next(rows) if pole.power else u for pole in fine.relaxations}
        partial_sum = next(rows) if memories and not roots else residual  # w is yet to be read
        patched = bool(fine.in_layers) and not by_axes
        aside = next(rows) if patched else u
        self._fields = next(rows)

        self._stages: list[Stage] = []
        kept = {} if roots else {w: 1.0}
        layers = None
        if patched:
            sources = [w, w, u, *memories.values()]
            layers = LayerPatches(writer, fine, dt, sources, relaxation, aside, self._fields)
            self._fields += layers.rows
        if layers and not roots:  # they read w, which the residual then replaces
            self._stages += layers.added_to([Stage(aside + i) for i in range(writer.components)])
            kept[aside] = 1.0
        forces = [(writer.product(stiffness, -(dt**2)), u), (writer.product(damping, -dt), w)]
        for pole, row in memories.items():
            product = writer.product(fine.relaxations[pole], -(dt**2) / (pole.rate or 1))
            if product.cells:  # of which a stage takes only one
                self._stages += writer.stage(partial_sum, [(product, row)], 1.0, kept)
                kept = {partial_sum: 1.0}
            else:
                forces.append((product, row))
        self._loaded = len(self._stages)
        stages = writer.stage(residual, forces, 1.0, kept)
        if fine.stretch and by_axes:
            table, taken = cpml(writer, fine.stretch, dt, stages[0].terms, u, self._fields)
            stages = [replace(stages[0], cpml=table)]
            self._fields += taken
        self._stages += layers.added_to(stages) if layers and roots else stages

        excesses = [writer.product(mass.excess(), 1.0)] if roots else []
        if relaxation.degree:  # without one, the lumped C is as good as the relaxed M
            excesses.append(writer.product(damping.excess(), dt / 2))
        source = residual
        for k, root in enumerate(roots):
            target = w if k == len(roots) - 1 else iterates[k % 2]
            weight = 1 / (1 - root)
            kept = {source: 1 - weight, w: float(target == w)}
            kept[residual] = kept.get(residual, 0.0) + weight
            if patched:
                kept[aside] = -weight  # the start is no part of the residual
            self._stages += writer.stage(target, ((own, source) for own in excesses), weight, kept)
            source = target
        self._stages += writer.stage(u, (), 1.0, {u: 1.0, w: 1.0})
        for pole, row in memories.items():
            if pole.power:
                decay = float(kind((2 - pole.rate * dt) / (2 + pole.rate * dt)))
                kept = {row: decay, u: 1 - decay, w: (decay - 1) / 2}
                self._stages += writer.stage(row, (), 1.0, kept)

    def _accelerations(self, component: int, columns: Indices) -> Entries:
        layout = self._writer.layout
        row = layout.zeros(1, np.int32)
        row[:] = -1
        layout.on_nodes(row)[0] = columns[..., component]
        return Entries.of_labels(row[0, layout.reach :][: layout.size])

    def _guarded(
        self, advance: Callable[..., Any], signals: Array, u: Array
    ) -> Callable[[float], None]:
        growth = Growth(signals)
        taken = 0.0

        def guarded(steps: float) -> None:
            nonlocal taken
            taken += steps
            growth.see(taken / len(signals), partial(self._writer.norm, u))
            advance(steps)

        return guarded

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
        count = self._writer.components
        kind = self._writer.kind
        layout = self._writer.layout
        peaks = abs(signals).max(axis=0)
        entries_of = self._accelerations if isinstance(loads, np.ndarray) else self._writer.entries
        entries = [entries_of(i, loads) for i in range(count)]
        sizes = [self._dt**2 * own.values * peaks[own.columns] for own in entries]
        unit = float(max(abs(own).max(initial=0) for own in sizes)) or 1.0
        stages = list(self._stages)
        for i, (own, size) in enumerate(zip(entries, sizes, strict=True), self._loaded):
            stages[i] = replace(stages[i], loads=own._replace(values=size / unit))
        sums = range(self._fields, self._fields + count * weights.shape[1])
        fields = layout.zeros(sums.stop, kind)
        taps = Taps(
            signals=np.ascontiguousarray(signals / np.where(peaks, peaks, 1), kind),
            places=layout.places(read // count),
            addresses=self._writer.addresses(0, read.astype(np.int64)),
            readings=np.zeros((len(signals), len(read)), kind),
            summed=np.array([layout.address(k % count) for k in range(len(sums))], np.int64),
            sums=np.array([layout.address(row) for row in sums], np.int64),
            weights=np.ascontiguousarray(weights.repeat(count, axis=1), kind),
            floor=kind(FLOORS[kind]),
        )
        if self._may_grow:
            advance = self._guarded(advance, signals, fields[:count])
        passes = SAMPLES if self._may_grow else 1
        self._writer.sweeps(stages, fields).run(taps, advance, passes, from_rest=True)
        by_sum = layout.on_nodes(fields[sums.start :]).reshape(-1, count, *layout.nodes)
        return Steps(readings=taps.readings, sums=np.moveaxis(by_sum, 1, -1), unit=unit)

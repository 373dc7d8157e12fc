"""What matched layers add to a step of leapfrog on the fine grid, as patches of its stencil.

Let ζ be the forward difference over a step. The stretch is taken at s = ζ / dt, so that it adds
nothing to the matrix of the new step. It is then another stretch, but still one without an echo.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from scipy import linalg

from holod_jl.fem.fine_operator import MatrixFree
from holod_jl.fem.layers import Integral
from holod_jl.fem.stages import Stages
from holod_jl.linalg.patches import Filter, Patch, Products
from holod_jl.linalg.stencil import Layout, Stage
from holod_jl.linalg.stencil_tables import CHUNK
from holod_jl.support import boxes
from holod_jl.support.poles import DERIVATIVE, ONE, Fractions, Pole
from holod_jl.support.types import ROUNDING, Array, Indices


class _Part(NamedTuple):
    """An integral's values with other matrices, which act on the vector from a `row` on.

    The products pass through the poles in ζ under which the `matrices` stand. The `excess` gives a
    start for the relaxations, with which the mass that they leave in excess is stretched too.
    """

    integral: Integral
    row: int
    matrices: dict[Pole, Array]
    excess: Array | float = 0.0


def _parts(fine: MatrixFree, dt: float, rows: Sequence[int], relaxed: bool) -> Iterator[_Part]:
    """Of dt² times the force. A memory of a constant Q is held times its rate."""
    stretch = fine.stretch
    assert stretch is not None
    factors: list[Fractions] = [{DERIVATIVE: -1.0}, {DERIVATIVE: -dt / 2, ONE: -dt}]
    factors += [{ONE: -(dt**2) / (pole.rate or 1)} for pole in (ONE, *fine.relaxations)]
    w, _, u, *_ = rows
    for own in fine.in_layers:
        matrices = own.by_pole(stretch, factors[own.number], dt)
        if own.number:
            yield _Part(own, rows[own.number], matrices)
            continue
        matrices[ONE] = matrices.get(ONE, 0) - dt * own.damping(stretch)
        if not relaxed:
            yield _Part(own, w, matrices)
            continue
        axes = range(len(own.cells))
        first, second = (
            -((stretch.sigma * dt) ** power) * sum(own.excess(axis, power) for axis in axes)
            for power in (1, 2)
        )
        yield _Part(own, w, matrices, excess=first)
        if np.any(second):
            yield _Part(own, u, {}, excess=second)


class LayerPatches:
    """For a step of `dt` whose mass may be `relaxed`.

    Each matrix of `fine` has its vector's row in `sources`: that of w for M and C. The start is
    put in the rows from `aside` on, and the states lie in those from the `first` on.

    Attributes:
        rows: of the fields, that their states take.
    """

    def __init__(
        self,
        writer: Stages,
        fine: MatrixFree,
        dt: float,
        sources: Sequence[int],
        relaxed: bool,
        aside: int,
        first: int,
    ) -> None:
        self._writer = writer
        self._aside = aside
        by_box = defaultdict(list)
        for part in _parts(fine, dt, sources, relaxed):
            by_box[part.integral.cells].append(part)
        self._patches: list[list[Patch]] = [[] for _ in range(writer.components)]
        tables = [_table(writer.layout, [p.integral for p in own]) for own in by_box.values()]
        address = writer.store(np.concatenate([own.values.ravel() for own in tables]))
        states = 0
        for table, alike in zip(tables, by_box.values(), strict=True):
            poles = sorted({pole for part in alike for pole in part.matrices} - {ONE}, reverse=True)
            matrices = _by_input(alike, poles)
            for component, patches in enumerate(self._patches):
                patch = Patch(
                    places=table.places,
                    cells=table.cells,
                    strides=table.strides[1:],
                    products=list(self._products(table, address, matrices, component)),
                    filters=_filters(poles),
                    states=first * writer.layout.length + states,
                )
                patches.append(patch)
                states += CHUNK * len(poles) * len(table.places)
            address += table.values.size
        self.rows = -(-states // writer.layout.length)

    def added_to(self, stages: Sequence[Stage]) -> list[Stage]:
        """Those of one turn, with D⁻¹ times the force and the start."""
        return [
            replace(stage, scale=i, patches=self._patches[i], aside=self._aside + i)
            for i, stage in enumerate(stages)
        ]

    def _products(
        self, table: "_Table", address: int, matrices: list[tuple[int, Array]], component: int
    ) -> Iterator[Products]:
        """Any cell matrix is a sum of some whose signs are the rows of Hadamard's matrix."""
        writer = self._writer
        count = writer.components
        corners = np.arange(2 ** len(writer.layout.nodes))[:, None]
        signs = linalg.hadamard(len(corners))
        for (t, (row, own)), source in itertools.product(enumerate(matrices), range(count)):
            entries = own[:, component::count, source::count][:, corners, corners ^ corners.T]
            entries[..., 0] = entries.sum(axis=2)
            weights = signs @ entries / len(corners)
            weights *= abs(weights) > ROUNDING * abs(own).max(axis=(1, 2), keepdims=True)
            for n in np.flatnonzero(weights.any(axis=(0, 2))):
                yield Products(
                    coefficient=address + t * table.strides[0],
                    source=writer.layout.address(row + source),
                    signs=signs[n],
                    weights=weights[:, n] * table.sizes[t] / writer.unit,
                )


class _Table(NamedTuple):
    """The coefficients of a box over their `sizes`, with zeros around them, and its chunks."""

    values: Array
    strides: Indices
    sizes: Array
    places: Indices
    cells: Indices


def _table(layout: Layout, parts: Sequence[Integral]) -> _Table:
    """Along a stretched axis all lines are alike, so that two of them serve."""
    box = parts[0].cells
    *leading, last = boxes.extent(box)
    kept = [min(n, 2) if axis in parts[0].axes else n for axis, n in enumerate(leading)]
    values = np.concatenate([own.values[:, *map(slice, kept)] for own in parts])
    sizes = abs(values).reshape(len(values), -1).max(axis=1)
    sizes[sizes == 0] = 1
    values = np.pad((values.T / sizes).T, [(0, 0), *[(1, 1)] * len(kept), (CHUNK + 1, CHUNK)])
    values = np.ascontiguousarray(values)
    strides = np.array(values.strides) // values.itemsize
    firsts = np.array(layout.strides @ boxes.corner(box))
    cells = np.array(CHUNK + 1)
    for axis, (n, stored) in enumerate(zip(leading, kept, strict=True)):
        lines = np.append(np.minimum(np.arange(n), stored - 1), stored)
        firsts = np.add.outer(firsts, layout.strides[axis] * np.arange(n + 1))
        cells = np.add.outer(cells, strides[1 + axis] * (1 + lines))
    offsets = np.add.outer(-(firsts.ravel() % CHUNK), np.arange(0, last + CHUNK, CHUNK))
    used = offsets <= last
    return _Table(
        values=values,
        strides=strides,
        sizes=sizes,
        places=(firsts.reshape(-1, 1) + offsets)[used],
        cells=(cells.reshape(-1, 1) + offsets)[used],
    )


def _by_input(parts: Sequence[_Part], poles: Sequence[Pole]) -> list[tuple[int, Array]]:
    """For each row of the coefficients, its row of the fields and its matrix for each input."""
    found = []
    for integral, row, by_pole, excess in parts:
        inputs = [by_pole.get(ONE, 0) + excess, excess, *(by_pole.get(pole, 0) for pole in poles)]
        matrices = [np.broadcast_to(own, integral.matrices.shape) for own in inputs]
        found += [(row, own) for own in np.stack(matrices, axis=1)]
    return found


def _filters(poles: Sequence[Pole]) -> list[Filter]:
    """A multiple pole's is heard through those of its lower powers, which follow it."""
    return [
        Filter(
            decay=1 - pole.rate,
            link=float(pole._replace(power=pole.power + 1) in poles),
            heard=float(pole.power == 1),
        )
        for pole in poles
    ]

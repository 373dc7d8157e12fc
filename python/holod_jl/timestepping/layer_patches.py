"""What matched layers add to a step of leapfrog on the fine grid, as patches of its stencil.

Let ζ be the forward difference over a step. The stretch is taken at s = ζ / dt, so that it adds
nothing to the matrix of the new step. It is then another stretch, but still one without an echo.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from holod_jl.fem.fine_operator import MatrixFree
from holod_jl.fem.layers import Integral
from holod_jl.fem.stages import Stages
from holod_jl.linalg.stencil import Filter, Layout, Patch, Stage, Term
from holod_jl.linalg.stencil_tables import CHUNK
from holod_jl.support import boxes
from holod_jl.support.poles import DERIVATIVE, ONE, Fractions, Pole
from holod_jl.support.types import Array, Indices


class Part(NamedTuple):
    """An integral's values with other matrices, which act on the vector from a `row` on.

    The products pass through the poles in ζ under which the `matrices` stand.
    """

    integral: Integral
    row: int
    matrices: dict[Pole, Array]


def stretched_parts(fine: MatrixFree, dt: float, rows: Sequence[int]) -> Iterator[Part]:
    """Of dt² times the force. Each matrix has its vector's row: that of w for M and C.

    A memory of a constant Q is held times its rate.
    """
    assert fine.stretch is not None
    factors: list[Fractions] = [{DERIVATIVE: -1.0}, {DERIVATIVE: -dt / 2, ONE: -dt}]
    factors += [{ONE: -(dt**2) / (pole.rate or 1)} for pole in (ONE, *fine.relaxations)]
    for own in fine.in_layers:
        matrices = own.by_pole(fine.stretch, factors[own.number], dt)
        if not own.number:
            matrices[ONE] = matrices.get(ONE, 0) - dt * own.damping(fine.stretch)
        yield Part(own, rows[own.number], matrices)


def excess_parts(fine: MatrixFree, dt: float, w: int, u: int) -> Iterator[Part]:
    """A start for the relaxations, with which the mass that they leave in excess is stretched."""
    assert fine.stretch is not None
    for own, (power, row) in itertools.product(fine.in_layers, enumerate((w, u), 1)):
        if not own.number:
            excess = np.sum([own.excess(axis, power) for axis in range(len(own.cells))], axis=0)
            if power == 1 or excess.any():
                yield Part(own, row, {ONE: -((fine.stretch.sigma * dt) ** power) * excess})


class LayerPatches:
    """The sum of some parts.

    Attributes:
        rows: of the fields, that their states take.
    """

    def __init__(self, writer: Stages, parts: Iterable[Part]) -> None:
        self._writer = writer
        by_box = defaultdict(list)
        for part in parts:
            by_box[part.integral.cells].append(part)
        self._patches: list[list[Patch]] = [[] for _ in range(writer.components)]
        tables = [_table(writer.layout, [p.integral for p in own]) for own in by_box.values()]
        address = writer.store(np.concatenate([own.values.ravel() for own in tables]))
        states = 0
        for table, alike in zip(tables, by_box.values(), strict=True):
            by_pole = _by_pole(alike)
            weights = table.sizes / writer.unit
            for component, patches in enumerate(self._patches):
                terms = {
                    pole: list(self._terms(table, address, weights, own, component))
                    for pole, own in by_pole.items()
                }
                plain = terms.pop(ONE, [])
                filters = _filters(terms)
                patches.append(Patch(table.places, table.cells, plain, filters, states=states))
                states += CHUNK * len(filters) * len(table.places)
            address += table.values.size
        self.rows = -(-states // writer.layout.length)

    def stages(self, target: int, first: int) -> list[Stage]:
        """target ← D⁻¹ times their sum, with the states in the rows from the `first` on."""
        start = first * self._writer.layout.length
        return [
            Stage(target + i, scale=i, patches=[p._replace(states=start + p.states) for p in own])
            for i, own in enumerate(self._patches)
        ]

    def _terms(
        self,
        table: "_Table",
        address: int,
        weights: Array,
        matrices: Mapping[tuple[int, int], Array],
        component: int,
    ) -> Iterator[Term]:
        """A node is each corner of one cell."""
        layout = self._writer.layout
        count = self._writer.components
        corners = np.array(list(np.ndindex(*[2] * len(layout.nodes))))
        slots = np.add.outer(corners @ layout.strides, layout.length * np.arange(count)).ravel()
        strides = np.array(table.values.strides) // table.values.itemsize
        for ((t, row), matrix), p in itertools.product(matrices.items(), range(len(corners))):
            entries = weights[t] * matrix[p * count + component]
            if (used := np.flatnonzero(entries)).size:
                coefficient = address + strides @ [t, *-corners[p]]
                sources = layout.address(row) + slots[used] - slots[p * count]
                yield Term(coefficient, sources=sources, weights=entries[used])


class _Table(NamedTuple):
    """The coefficients of a box over their `sizes`, with zeros around them, and its chunks."""

    values: Array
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
    strides = np.array(values.strides[1:]) // values.itemsize
    firsts = np.array(layout.strides @ boxes.corner(box))
    cells = np.array(CHUNK + 1)
    for axis, (n, stored) in enumerate(zip(leading, kept, strict=True)):
        lines = np.append(np.minimum(np.arange(n), stored - 1), stored)
        firsts = np.add.outer(firsts, layout.strides[axis] * np.arange(n + 1))
        cells = np.add.outer(cells, strides[axis] * (1 + lines))
    offsets = np.add.outer(-(firsts.ravel() % CHUNK), np.arange(0, last + CHUNK, CHUNK))
    used = offsets <= last
    return _Table(
        values=values,
        sizes=sizes,
        places=(firsts.reshape(-1, 1) + offsets)[used],
        cells=(cells.reshape(-1, 1) + offsets)[used],
    )


def _by_pole(parts: Sequence[Part]) -> dict[Pole, dict[tuple[int, int], Array]]:
    """For each pole, a cell matrix by its row of the coefficients and its row of the fields."""
    found: dict[Pole, dict[tuple[int, int], Array]] = defaultdict(dict)
    first = 0
    for integral, row, by_pole in parts:
        for pole, matrices in by_pole.items():
            found[pole] |= {(t, row): matrix for t, matrix in enumerate(matrices, first)}
        first += len(integral.values)
    return found


def _filters(terms: Mapping[Pole, list[Term]]) -> list[Filter]:
    """A multiple pole's is heard through those of its lower powers, which follow it."""
    return [
        Filter(
            terms=terms[pole],
            decay=1 - pole.rate,
            link=float(pole._replace(power=pole.power + 1) in terms),
            heard=float(pole.power == 1),
        )
        for pole in sorted(terms, reverse=True)
    ]

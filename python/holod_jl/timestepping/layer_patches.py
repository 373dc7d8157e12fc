"""What matched layers add to a step of leapfrog on the fine grid, as patches of its stencil.

Let ζ be the forward difference over a step. The stretch is taken at s = ζ / dt, so that it adds
nothing to the matrix of the new step. It is then another stretch, but still one without an echo.

The relaxations leave a share of the mass that lumping adds, and the same share of their start. That
mass must be stretched too, and must not make short waves run backwards. The start sees to both.
"""

import itertools
from collections import ChainMap, defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg

from holod_jl.fem.fine_operator import MatrixFree
from holod_jl.fem.layers import Integral
from holod_jl.fem.stages import Stages
from holod_jl.linalg.patches import Filter, Patch, Products
from holod_jl.linalg.stencil import Stage
from holod_jl.linalg.stencil_tables import CHUNK
from holod_jl.support import boxes
from holod_jl.support.poles import DERIVATIVE, ONE, Fractions, Pole
from holod_jl.support.types import ROUNDING, Array, Indices
from holod_jl.timestepping.relaxation import Relaxation

ByPole = dict[Pole, Any]  # of matrices


class _Part(NamedTuple):
    """An integral's values with other matrices, which act on the vector from a `row` on.

    The products pass through the poles in ζ under which the matrices stand. Those of the `start`
    give one for the relaxations.
    """

    integral: Integral
    row: int
    force: ByPole
    start: ByPole


def _parts(
    fine: MatrixFree, dt: float, rows: Sequence[int], relaxation: Relaxation
) -> Iterator[_Part]:
    """Of dt² times the force. A memory of a constant Q is held times its rate."""
    stretch = fine.stretch
    assert stretch is not None
    factors: list[Fractions] = [{DERIVATIVE: -1.0}, {DERIVATIVE: -dt / 2, ONE: -dt}]
    factors += [{ONE: -(dt**2) / (pole.rate or 1)} for pole in (ONE, *fine.relaxations)]
    for own in fine.in_layers:
        factor = factors[own.number]
        force = [own.by_pole(stretch, factor, dt)]
        start: list[ByPole] = []
        if DERIVATIVE in factor:  # M and C are lumped in the matrix of the new step
            excess = own.excess().by_pole(stretch, {DERIVATIVE: factor[DERIVATIVE]}, dt)
            relaxed = relaxation.degree if own.number else relaxation.roots
            (start if relaxed else force).append(excess)
        if own.number == 0:
            force.append({ONE: -dt * own.damping(stretch)})
        if own.number == 2 and (gain := relaxation.stiffening(stretch) * factor[ONE]):
            stiffening = own.stiffening()
            start += stiffening.by_pole(stretch, {ONE: gain}, dt), {ONE: gain * stiffening.matrices}
        yield _Part(own, rows[own.number], force=_summed(force), start=_summed(start))


def _summed(terms: Sequence[ByPole]) -> ByPole:
    return {pole: sum(own.get(pole, 0) for own in terms) for pole in ChainMap(*terms)}


class LayerPatches:
    """For a step of `dt` whose mass has a `relaxation`.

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
        relaxation: Relaxation,
        aside: int,
        first: int,
    ) -> None:
        self._writer = writer
        self._aside = aside
        by_box = defaultdict(list)
        for part in _parts(fine, dt, sources, relaxation):
            by_box[part.integral.cells].append(part)
        self._patches: list[list[Patch]] = [[] for _ in range(writer.components)]
        tables = [_table(writer, [p.integral for p in own]) for own in by_box.values()]
        address = writer.store(np.concatenate([own.values.ravel() for own in tables]))
        states = 0
        for table, alike in zip(tables, by_box.values(), strict=True):
            of_force = _poles(part.force for part in alike)
            of_start = _poles(part.start for part in alike)
            matrices = _by_input(alike, of_force, of_start)
            filters = _filters(of_force, aside=False) + _filters(of_start, aside=True)
            for component, patches in enumerate(self._patches):
                patch = Patch(
                    places=table.places,
                    cells=table.cells,
                    strides=table.strides[1:],
                    products=list(self._products(table, address, matrices, component)),
                    filters=filters,
                    states=first * writer.layout.length + states,
                )
                patches.append(patch)
                states += CHUNK * len(filters) * len(table.places)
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


def _table(writer: Stages, parts: Sequence[Integral]) -> _Table:
    """Along a stretched axis all lines are alike, so that two of them serve."""
    box = parts[0].cells
    leading = boxes.extent(box)[:-1]
    kept = [min(n, 2) if axis in parts[0].axes else n for axis, n in enumerate(leading)]
    values = np.concatenate([own.values[:, *map(slice, kept)] for own in parts])
    sizes = abs(values).reshape(len(values), -1).max(axis=1)
    sizes[sizes == 0] = 1
    # The zeros after a line also serve the next one.
    values = np.pad((values.T / sizes).T, [(0, 0), *[(1, 1)] * len(kept), (0, CHUNK)])
    values = np.ascontiguousarray(values)
    strides = np.array(values.strides) // values.itemsize
    cells = np.array(0)
    for axis, (n, stored) in enumerate(zip(leading, kept, strict=True)):
        along = np.append(np.minimum(np.arange(n), stored - 1), stored)
        cells = np.add.outer(cells, strides[1 + axis] * (1 + along))
    places, lines, offsets = writer.layout.chunks(boxes.grown(box, 0, 1))
    used = writer.moves(places, CHUNK)
    return _Table(
        values=values,
        strides=strides,
        sizes=sizes,
        places=places[used],
        cells=(cells.ravel()[lines] + offsets)[used],
    )


def _poles(by_part: Iterable[ByPole]) -> list[Pole]:
    return sorted({pole for own in by_part for pole in own} - {ONE}, reverse=True)


def _by_input(
    parts: Sequence[_Part], of_force: Sequence[Pole], of_start: Sequence[Pole]
) -> list[tuple[int, Array]]:
    """For each row of the coefficients, its row of the fields and its matrix for each input."""
    found = []
    for integral, row, force, start in parts:
        inputs = [force.get(ONE, 0) + start.get(ONE, 0), start.get(ONE, 0)]
        inputs += [force.get(pole, 0) for pole in of_force]
        inputs += [start.get(pole, 0) for pole in of_start]
        matrices = [np.broadcast_to(own, integral.matrices.shape) for own in inputs]
        found += [(row, own) for own in np.stack(matrices, axis=1)]
    return found


def _filters(poles: Sequence[Pole], aside: bool) -> list[Filter]:
    """A multiple pole's is heard through those of its lower powers, which follow it."""
    return [
        Filter(
            decay=1 - pole.rate,
            link=float(pole._replace(power=pole.power + 1) in poles),
            heard=float(pole.power == 1),
            aside=float(pole.power == 1 and aside),
        )
        for pole in poles
    ]

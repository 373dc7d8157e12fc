"""The terms that matched layers add to the fine operator.

Along a stretched axis, a cell's matrix is split by the mean and the difference of its corners. The
part between means is multiplied by the stretch, and the part between differences is divided by it.
That leaves the impedance of the grid as it is, so a layer returns no echo, however strong it is and
however coarse the grid (Guddati and Lim, 2006; Chern, 2019). One σ therefore serves all its cells.
"""

import math
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from holod_jl.linalg.cell_operator import CellOperator
from holod_jl.problem.stretch import Stretch
from holod_jl.support import boxes
from holod_jl.support.poles import DERIVATIVE, ONE, POLYNOMIAL, Fractions, Pole
from holod_jl.support.types import ROUNDING, Array, Box, Sparse


class Integral(NamedTuple):
    """A part of M, C, K or a memory term, by its `number`: a `CellOperator` on a box of cells.

    It is yet to be stretched along the `axes`.
    """

    number: int
    cells: Box
    values: Array
    matrices: Array
    axes: tuple[int, ...] = ()

    def within(self, cells: Box) -> "Integral | None":
        if (common := boxes.common(self.cells, cells)) is None:
            return None
        values = self.values[:, *boxes.slices(common, boxes.corner(self.cells))]
        return self._replace(cells=common, values=values)

    def by_pole(self, stretch: Stretch, factor: Fractions, unit: float = 1.0) -> dict[Pole, Array]:
        """What the stretch adds to its matrices times a `factor`, a function of s · `unit`."""
        sums: dict[Pole, Array] = {}
        for power, matrices in self._by_power().items():
            for pole, residue in stretch.change(factor, power, unit).items():
                sums[pole] = sums.get(pole, 0) + residue * matrices
        return sums

    def _by_power(self) -> dict[int, Array]:
        """The parts of its matrices, by the power of the stretch that each takes, but for zero."""
        modes, differences = self._modes()
        halves = len(self.axes) / 2 - differences[:, self.axes].sum(axis=1)
        powers = np.add.outer(halves, halves).astype(int)
        in_modes = modes @ self.matrices @ modes
        rounding = ROUNDING * abs(self.matrices).max(axis=(1, 2), keepdims=True)
        parts = {n: modes @ (in_modes * (powers == n)) @ modes for n in set(powers.flat) - {0}}
        parts = {int(n): part * (abs(part) > rounding) for n, part in parts.items()}
        return {n: part for n, part in parts.items() if part.any()}

    def damping(self, stretch: Stretch) -> Array:
        """What a layer adds to C for this mass, beside the stretch.

        A solid's grid has waves of a few cells that run backwards, so its twisted modes are damped.
        """
        modes, differences = self._modes()
        twisted = modes[differences.sum(axis=1) > 1]
        return stretch.sigma * stretch.twist * self.matrices @ twisted.T @ twisted

    def _modes(self) -> tuple[Array, Array]:
        """The orthogonal change to them, and for each, the axes along which it is a difference."""
        ndim = len(self.cells)
        components = self.matrices.shape[1] >> ndim
        modes = np.kron(linalg.hadamard(2**ndim) / 2 ** (ndim / 2), np.eye(components))
        return modes, np.repeat(list(np.ndindex(*[2] * ndim)), components, axis=0)

    def excess(self, axis: int, power: int) -> Array:
        """What lumping along an axis adds to a mass, as the factor of (σ / s)^`power`.

        The stretches of the other axes give that, without α. Where such an excess is not stretched
        too, waves that run along a layer or along an edge of two grow.
        """
        count = self.matrices.shape[1]
        across = np.flip(np.arange(count).reshape(*[2] * len(self.cells), -1), axis).ravel()
        apart = np.not_equal.outer(*[across > np.arange(count)] * 2)
        weights = (self.matrices * apart).sum(axis=2, keepdims=True)
        factor = math.comb(len({*self.axes} - {axis}), power)
        return factor * weights * (np.eye(count) - np.eye(count)[across])

    def matrix(self, nodes: Sequence[int]) -> Sparse:
        """Assembled, on a box of so many nodes."""
        operator = CellOperator(values=self.values, matrices=self.matrices)
        shape = *nodes, operator.components
        ranges = (range(low, high + 1) for low, high in self.cells)
        numbers = np.ravel_multi_index(np.ix_(*ranges, range(shape[-1])), shape).ravel()
        own = operator.matrix().tocoo()
        entries = own.data, (numbers[own.row], numbers[own.col])
        return sparse.csr_array(entries, (np.prod(shape),) * 2)


def in_layers(stretch: Stretch, integrals: Iterable[Integral]) -> list[Integral]:
    """The parts of some integrals in each region of the layers, with as few terms as they need."""
    found = []
    for integral in integrals:
        for box, axes in stretch.regions():
            if (own := integral.within(box)) is None:
                continue
            sheet = own.values[:, *(slice(1 if a in axes else None) for a in range(len(box)))]
            if sheet.any():
                left, sizes, _ = np.linalg.svd(sheet.reshape(len(sheet), -1), full_matrices=False)
                mixing = left[:, sizes > ROUNDING * sizes[0]].T
                values = np.tensordot(mixing, sheet, 1)
                values = np.broadcast_to(values, (len(values), *boxes.extent(own.cells)))
                matrices = np.tensordot(mixing, own.matrices, 1)
                found.append(own._replace(values=values, matrices=matrices, axes=axes))
    return found


def expanded(
    stretch: Stretch, integrals: Sequence[Integral], given: Sequence[Pole]
) -> tuple[list[Pole], list[Integral]]:
    """All poles, which start with the `given` ones, and what the stretch adds to each matrix."""
    factors = [*POLYNOMIAL, *given]
    terms = [
        (pole, own._replace(matrices=matrices, axes=()))
        for own in integrals
        for pole, matrices in own.by_pole(stretch, {factors[own.number]: 1.0}).items()
    ]
    terms += [
        (DERIVATIVE, own._replace(matrices=matrices, axes=()))
        for own in integrals
        if not own.number and (matrices := own.damping(stretch)).any()
    ]
    new = {pole for pole, _ in terms if pole.power > 0} - {*given}
    poles = [*(given or [ONE]), *sorted(new)]
    numbers = {pole: number for number, pole in enumerate([*POLYNOMIAL, *poles])}
    return poles, [own._replace(number=numbers[pole]) for pole, own in terms]

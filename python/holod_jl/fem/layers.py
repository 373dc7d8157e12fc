"""The terms that matched layers add to the fine operator.

Along a stretched axis, a cell's matrix is split by the mean and the difference of its corners. The
part between means is multiplied by the stretch, and the part between differences is divided by it.
That leaves the impedance of the grid as it is, so a layer returns no echo, however strong it is and
however coarse the grid (Guddati and Lim, 2006; Chern, 2019). One σ therefore serves all its cells.
"""

from collections.abc import Iterable, Sequence
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import linalg, sparse

from holod_jl.linalg.cell_operator import CellOperator, lumping_excess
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
        modes, differences = _modes(*self._shape)
        halves = len(self.axes) / 2 - differences[:, self.axes].sum(axis=1)
        powers = np.add.outer(halves, halves).astype(int)
        in_modes = modes @ self.matrices @ modes
        rounding = ROUNDING * abs(self.matrices).max(axis=(1, 2), keepdims=True)
        parts = {n: modes @ (in_modes * (powers == n)) @ modes for n in set(powers.flat) - {0}}
        parts = {int(n): part * (abs(part) > rounding) for n, part in parts.items()}
        return {n: part for n, part in parts.items() if part.any()}

    def lumping(self, axis: int) -> Array:
        """What the matrices of a mass gain if they couple no corners along an axis."""
        modes, differences = _modes(*self._shape)
        in_modes = modes @ self.matrices @ modes
        apart = differences[:, axis]
        means = np.arange(len(modes)) - apart * (len(modes) >> axis + 1)
        lumped = in_modes[:, means][:, :, means] * np.equal.outer(apart, apart)
        return modes @ (lumped - in_modes) @ modes

    def damping(self, stretch: Stretch) -> Array:
        """What a layer adds to C for this mass, beside the stretch.

        A solid's grid has waves of a few cells that run backwards, so its twisted modes are damped.
        """
        return stretch.sigma * stretch.twist * self.matrices @ twisted(*self._shape)

    @property
    def _shape(self) -> tuple[int, int]:
        """The axes and the components."""
        return len(self.cells), self.matrices.shape[1] >> len(self.cells)

    def excess(self) -> "Integral":
        """The lumped integral minus this one."""
        return self._replace(matrices=lumping_excess(self.matrices))

    def stiffening(self) -> "Integral":
        """What makes each twisted mode as stiff as the stiffest of the differences that it joins.

        It is exact if the same axis is the stiffest in all cells, and otherwise their best fit.
        """
        ndim, components = self._shape
        modes, differences = _modes(ndim, components)
        sheet = _sheet(self.values, self.axes).reshape(len(self.values), -1).T
        energies = sheet @ (modes @ self.matrices @ modes).diagonal(axis1=1, axis2=2)
        lacking = np.zeros_like(energies)
        for axis, apart in enumerate(differences.T):
            along = np.arange(len(modes)) % components + (len(modes) >> axis + 1)
            lacking = np.maximum(lacking, apart * (energies[:, along] - energies))
        lacking *= lacking > ROUNDING * energies.max(initial=0)
        fitted = np.linalg.lstsq(sheet, lacking)[0]
        return self._replace(matrices=modes * fitted[:, None] @ modes)

    def matrix(self, nodes: Sequence[int]) -> Sparse:
        """Assembled, on a box of so many nodes."""
        operator = CellOperator(values=self.values, matrices=self.matrices)
        shape = *nodes, operator.components
        ranges = (range(low, high + 1) for low, high in self.cells)
        numbers = np.ravel_multi_index(np.ix_(*ranges, range(shape[-1])), shape).ravel()
        own = operator.matrix().tocoo()
        entries = own.data, (numbers[own.row], numbers[own.col])
        return sparse.csr_array(entries, (np.prod(shape),) * 2)


@cache
def _modes(ndim: int, components: int) -> tuple[Array, Array]:
    """The orthogonal change to a cell's modes, and the axes along which each is a difference."""
    modes = np.kron(linalg.hadamard(2**ndim) / 2 ** (ndim / 2), np.eye(components))
    return modes, np.repeat(list(np.ndindex(*[2] * ndim)), components, axis=0)


def twisted(ndim: int, components: int) -> Array:
    """The projector onto a cell's modes that are differences along several axes."""
    modes, differences = _modes(ndim, components)
    own = modes[differences.sum(axis=1) > 1]
    return own.T @ own


def _sheet(values: Array, axes: Sequence[int]) -> Array:
    """The first of the cells along some axes, which are all alike."""
    return values[:, *(slice(1 if axis in axes else None) for axis in range(values.ndim - 1))]


def in_layers(stretch: Stretch, integrals: Iterable[Integral]) -> list[Integral]:
    """The parts of some integrals in each region of the layers, with as few terms as they need."""
    found = []
    for integral in integrals:
        for box, axes in stretch.regions():
            if (own := integral.within(box)) is None:
                continue
            sheet = _sheet(own.values, axes)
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

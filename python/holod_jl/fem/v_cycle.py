"""One V-cycle of geometric multigrid, which smooths by Jacobi's method with Chebyshev's weights.

Its diagonal dominates the operator, so the cycle is positive definite in any medium.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np
from scipy import sparse
from scipy.sparse import csgraph

from holod_jl.fem.coarsening import Level, levels
from holod_jl.fem.dofs import Dofs
from holod_jl.fem.fine_operator import FineOperator, Form
from holod_jl.fem.stages import Stages
from holod_jl.linalg.cholesky import Cholesky
from holod_jl.linalg.dissection import LEAF_CELLS, Dissection
from holod_jl.linalg.resampling import resampling
from holod_jl.linalg.systems import Weights
from holod_jl.support.types import ROUNDING, Array, Indices, Sparse

_COARSEST = 2500  # nodal values, which are factorised
# The relaxations before and after a coarse correction, and the share of the spectrum's end from
# which they damp. Both are tuned on benchmarks/tensor.py, for a scalar and for a solid.
_SMOOTHING = {False: (1, 0.25), True: (2, 0.07)}
_LIFTS = {np.float32: 1e-6, np.float64: 1e-13}  # of the coarsest diagonal, which may be singular


class OnGrid:
    """The operator A of one level, over a common unit, and its vectors as rows of some `fields`.

    If the level's K is only near the true `stiffness`, the `multiplication` takes that.

    Attributes:
        load, answer: what a cycle takes and gives.
        image: which a cycle overwrites.
        further: so many `more` vectors.
    """

    def __init__(
        self,
        level: Level,
        diagonal: Array,
        kind: Any,
        unit: float | None,
        more: int = 0,
        stiffness: Form | None = None,
    ) -> None:
        self.writer = writer = Stages(level.dofs, diagonal, kind, unit)
        self._products = [
            writer.product(form, weight)
            for form, weight in zip(level.forms, level.weights, strict=True)
            if weight
        ]
        self._exact = list(self._products)
        if stiffness is not None:
            self._exact[-1] = writer.product(stiffness, level.weights[-1])
        count = writer.components
        self._fields = writer.layout.zeros((4 + more) * count, kind)
        load, first, *iterates = range(0, 4 * count, count)
        degree, low = _SMOOTHING[count > 1]
        angles = np.pi * (np.arange(degree) + 0.5) / degree
        weights = (2 / (1 + low + (1 - low) * np.cos(angles))).tolist()

        def relaxations(source: int, weights_left: list[float]) -> tuple[list[Any], int]:
            """x ← x + ω D⁻¹ (load − A x), where `first` holds that from zero."""
            stages = []
            for weight in weights_left:
                target = iterates[source == iterates[0]]
                kept = {source: 1.0}
                kept[first] = kept.get(first, 0.0) + weight / weights[0]
                stages += writer.stage(target, self._on(source), -weight, kept)
                source = target
            return stages, source

        before, smoothed = relaxations(first, weights[1:])
        corrected = iterates[smoothed == iterates[0]]
        residual = writer.stage(corrected, self._on(smoothed), -1.0, {load: 1.0}, divided=False)
        after, answer = relaxations(corrected, weights)
        down = writer.division(first, load, weights[0]) + before + residual
        self.down = writer.sweeps(down, self._fields).run
        self.up = writer.sweeps(after, self._fields).run
        self.load = self._vector(load)
        self.image = self._vector(first)
        self.smoothed = self._vector(smoothed)
        self.residual = self._vector(corrected)
        self.answer = self._vector(answer)
        self.further = [self._vector((4 + n) * count) for n in range(more)]

    def _vector(self, row: int) -> Array:
        return self._fields[row : row + self.writer.components]

    def _on(self, source: int) -> list[Any]:
        return [(product, source) for product in self._products]

    def multiplication(self) -> Callable[[], None]:
        """What sets the `image` to A times the first `further` vector, and averages no copies."""
        count = self.writer.components
        products = [(own, 4 * count) for own in self._exact]
        stages = self.writer.stage(count, products, 1.0, {}, divided=False)
        return self.writer.sweeps(stages, self._fields, averaged=False).run

    def nodal(self, vector: Array) -> Array:
        """A view, indexed [component, *node]."""
        return self.writer.layout.on_nodes(vector)


class VCycle:
    """A call takes the `finest` grid's load to its answer. If `direct`, no other grid is used."""

    def __init__(
        self, fine: FineOperator, weights: Weights, kind: Any, more: int, direct: bool
    ) -> None:
        near = fine.for_a_cycle() if weights.stiffness and not direct else fine
        stiffness = None if near is fine else fine.forms[2]
        found = levels(near, weights, np.inf if direct else _COARSEST)
        level, diagonal = next(found)
        self.finest = grid = OnGrid(level, diagonal, kind, None, more, stiffness)
        unit = grid.writer.unit
        down: list[Callable[[], Any]] = []
        up: list[Callable[[], Any]] = []
        for coarse_level, diagonal in found:
            coarse = OnGrid(coarse_level, diagonal, kind, unit)
            matrices = level.interpolations(coarse_level.cells)
            residual = grid.nodal(grid.residual)
            transposes = [own.T for own in matrices]
            down += [grid.down, resampling(transposes, residual, coarse.nodal(coarse.load))]
            correction = coarse.nodal(coarse.answer)
            up += [grid.up, resampling(matrices, correction, residual, grid.nodal(grid.smoothed))]
            level = coarse_level
            grid = coarse
        solve = _factorised(level, unit, _LIFTS[kind])
        down.append(partial(_solve_directly, level.dofs, solve, grid))
        self._steps = down + up[::-1]

    def __call__(self) -> None:
        for step in self._steps:
            step()


def _factorised(level: Level, unit: float, lift: float) -> Callable[[Array], Array]:
    dofs = level.dofs
    if not dofs.size:
        return np.asarray
    matrix = level.matrix() / unit
    # A body that meets itself in one cell has no diagonal either.
    lifts = lift * np.maximum(matrix.diagonal(), lift)
    lifts[_pins(dofs, matrix)] /= lift
    plan = Dissection(dofs.cell_unknowns, dofs.size, leaf=LEAF_CELLS)
    return Cholesky(plan, assembled=[matrix, sparse.diags_array(lifts)])


def _pins(dofs: Dofs, matrix: Sparse) -> Indices:
    """An unknown for each constant without energy, which would magnify a residual's rounding."""
    count = dofs.held.shape[-1]
    components = dofs.free % count
    groups = count * csgraph.connected_components(matrix, directed=False)[1] + components
    forces = (matrix @ np.eye(count)[components])[np.arange(dofs.size), components]
    floating = np.bincount(groups, forces) <= ROUNDING * np.bincount(groups, matrix.diagonal())
    order = np.argsort(-matrix.diagonal(), kind="stable")
    used, stiffest = np.unique(groups[order], return_index=True)
    return order[stiffest[floating[used]]]


def _solve_directly(dofs: Dofs, solve: Callable[[Array], Array], grid: OnGrid) -> None:
    load = dofs.summed(grid.writer.on_nodes(grid.load).ravel())
    grid.writer.on_nodes(grid.answer)[:] = dofs.expand(solve(load)).reshape(dofs.held.shape)

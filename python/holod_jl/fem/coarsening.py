"""A weighted sum of M, C and K on ever coarser grids, whose cells have the mean coefficients."""

import math
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from holod_jl.fem.dofs import Dofs
from holod_jl.fem.fine_operator import FineOperator, Form
from holod_jl.linalg.cell_operator import CellOperator
from holod_jl.linalg.resampling import averaging, interpolation, resampled
from holod_jl.linalg.systems import Weights
from holod_jl.support.periodic import sum_ends
from holod_jl.support.types import Array, Sparse

_WEAK = 2.5  # an axis keeps its cells while another couples the nodes so many times more strongly
_SAMPLED_CELLS = 2**12


@dataclass(frozen=True)
class Level:
    """One grid, with the `forms` that have a weight. The last of them is K."""

    dofs: Dofs
    weights: list[float]
    forms: list[Form]

    @property
    def cells(self) -> tuple[int, ...]:
        return tuple(n - 1 for n in self.dofs.nodes)

    def matrix(self) -> Sparse:
        """At the unknowns."""
        pairs = zip(self.weights, self.forms, strict=True)
        terms = [weight * form.matrix(self.dofs.held.size) for weight, form in pairs]
        return self.dofs.galerkin(sum(terms[1:], terms[0]))

    def interpolations(self, cells: tuple[int, ...]) -> list[Sparse]:
        """From a grid of these cells, along each axis."""
        return list(map(interpolation, self.cells, cells))


def levels(fine: FineOperator, weights: Weights, fewest: float) -> Iterator[tuple[Level, Array]]:
    """Down to one of at most the `fewest` nodal values, each with its dominant diagonal.

    A coarse node is held if it would move a clamped one, so each grid's space lies in the last's.
    """
    used = [n for n, form in enumerate(fine.forms) if n == 2 or (weights[n] and form.parts)]
    factors = [weights[n] for n in used]
    level = Level(dofs=fine.dofs, weights=factors, forms=[fine.forms[n] for n in used])
    sides = np.multiply(fine.spacing, level.cells)
    strengths = _strengths(fine)
    diagonal = _dominant_diagonal(factors, level.forms)
    while True:
        held = level.dofs.held
        clamped = held & (diagonal.reshape(held.shape) > 0)
        yield level, diagonal
        couplings = strengths * (level.cells / sides) ** 2 * np.greater(level.cells, 1)
        if held.size <= fewest or not couplings.any():
            return
        halved = _WEAK * couplings >= couplings.max()
        cells = tuple(np.where(halved, np.add(level.cells, 1) // 2, level.cells).tolist())
        forms = [_coarser(level, form, cells) for form in level.forms]
        assert forms[-1].on_cells is not None
        stiffness = fine.on_grid((sides / cells).tolist(), forms[-1].on_cells.values)
        forms[-1] = forms[-1]._replace(on_cells=stiffness)
        diagonal = _dominant_diagonal(factors, forms)
        periodic = level.dofs.periodic
        held = ~sum_ends(diagonal.reshape(*np.add(cells, 1), -1) > 0, periodic)
        if clamped.any():
            held |= sum_ends(_restricted(level, clamped, cells) > 0, periodic)
        level = Level(dofs=Dofs(held=held, periodic=periodic), weights=factors, forms=forms)


def _dominant_diagonal(weights: list[float], forms: list[Form]) -> Array:
    terms = []
    for weight, (on_cells, on_faces) in zip(weights, forms, strict=True):
        if on_cells is not None:
            terms.append(on_cells.dominant_diagonal())
            terms[-1] *= weight
        if on_faces is not None:
            terms.append(weight * on_faces.sum(axis=1))
    return sum(terms[1:], terms[0])


def _strengths(fine: FineOperator) -> Array:
    """The typical modulus along each axis."""
    part = fine.part
    rng = np.random.default_rng(0)
    drawn = part.coefficient[tuple(rng.integers(n, size=_SAMPLED_CELLS) for n in part.grid.cells)]
    means = np.array([part.physics.modulus(drawn, a).mean() for a in range(part.grid.ndim)])
    return means if means.all() else np.ones(len(means))


def _coarser(level: Level, form: Form, cells: tuple[int, ...]) -> Form:
    """As for a mass. The faces are lumped."""
    on_cells, on_faces = form
    if on_cells is not None:
        values = resampled(list(map(averaging, level.cells, cells)), on_cells.values)
        growth = math.prod(level.cells) / math.prod(cells)
        on_cells = CellOperator(values=values, matrices=growth * on_cells.matrices)
    if on_faces is not None:
        sums = on_faces.sum(axis=1).reshape(level.dofs.held.shape)
        on_faces = sparse.diags_array(_restricted(level, sums, cells).ravel(), format="csr")
    return Form(on_cells=on_cells, on_faces=on_faces)


def _restricted(level: Level, loads: Array, cells: tuple[int, ...]) -> Array:
    """Both are indexed [*node, component]."""
    transposes = [own.T for own in level.interpolations(cells)]
    return np.moveaxis(resampled(transposes, np.moveaxis(loads, -1, 0)), 0, -1)

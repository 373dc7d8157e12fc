"""The ideal method, in which all functions share one patch and D is self-adjoint.

For families f and g let T_0 = a(f_0, g_0) and T_{n+1} = (m f_0, g_n). Then

    (m f_a, g_b) = T_{a+b+1},    a(f_a, g_b) = −T_{a+b}  if a + b > 0 and Π_H f_a = Π_H g_b = 0,

and a(f_a, g_b) = 0 if just one of the two is in the kernel. So the Galerkin matrices need 2j + 2
products the size of one level, in place of a full-size product per element.
"""

import itertools
from collections.abc import Iterator

import numpy as np

from holod_jl.linalg.blocks import BlockSparse
from holod_jl.multiscale.condensation import Condensation
from holod_jl.multiscale.patches import level_zero, solve_levels
from holod_jl.multiscale.pattern import galerkin_matrix
from holod_jl.multiscale.substructuring import Sweep
from holod_jl.multiscale.tables import ElementTable
from holod_jl.support.types import Array

_COLUMNS_AT_ONCE = 256


class IdealConstruction:
    """Run `solve` to its end, then take the tables and the matrices."""

    def __init__(self, condensation: Condensation) -> None:
        self._condensation, self._design = condensation, condensation.design
        mesh = self._design.mesh
        self._skeleton = mesh.skeleton(mesh.everything)
        families = self._design.dimension // self._design.levels
        self._values = np.empty((self._design.levels, len(self._skeleton.offsets) + 1, families))
        self._products = np.empty((2 * self._design.levels, families, families))
        # The family that has each moment of each element.
        self._owners = self._design.first_family[..., None] + np.arange(self._design.moments)

    def solve(self) -> Iterator[float]:
        """Yields the share of the work that each step has done."""
        condensation, design, mesh = self._condensation, self._design, self._design.mesh
        patch, levels = mesh.everything, design.levels
        elements, solver = mesh.elements(patch), Sweep(condensation).solver(patch)
        step = max(1, _COLUMNS_AT_ONCE // design.moments)
        groups = [elements[i : i + step] for i in range(0, len(elements), step)]
        for group in groups:
            own, _ = level_zero(condensation, patch, solver, group, set(group))
            self._values[:, :, design.families(group)] = np.concatenate(list(own.values()), axis=2)
            yield 0.2 / len(groups)
        for group in groups:
            families = design.families(group)
            columns = slice(families[0], families[-1] + 1)
            values = np.zeros((2 * levels - 1, *self._values[0, :, columns].shape))
            values[:levels] = self._values[:, :, columns]
            moments = (self._owners[..., None] == families).astype(float)
            for level in range(levels, len(values)):
                coupling = condensation.series(patch)[
                    ..., level, design.moments :, : design.moments
                ]
                values[level] = -self._scatter(coupling @ moments)
            solve_levels(condensation, patch, solver, values, 1)
            self._values[:, :, columns] = values[:levels]
            self._multiply(values, moments, columns)
            yield 0.8 / len(groups)

    def _scatter(self, local: Array) -> Array:
        return self._skeleton.scatter @ local.reshape(-1, local.shape[-1])

    def _multiply(self, values: Array, moments: Array, columns: slice) -> None:
        """T_n = c_0ᵀ Σ_{k≥1} S_k c_{n−k} for these columns, from their diagonal down."""
        count = self._design.moments
        series = self._condensation.series(self._design.mesh.everything)
        local = [
            np.concatenate([moments * (n == 0), level[self._skeleton.gather]], axis=-2)
            for n, level in enumerate(values)
        ]
        for n, products in enumerate(self._products):
            terms = [series[..., k, :, :] @ local[n - k] for k in range(min(n, 1), n + 1)]
            duals = sum(terms[1:], terms[0])
            result = np.zeros((len(products), duals.shape[-1]))
            result[self._owners.ravel()] = duals[..., :count, :].reshape(-1, duals.shape[-1])
            below = slice(columns.start, None)
            result[below] += self._values[0, :, below].T @ self._scatter(duals[..., count:, :])
            products[columns, below] = result[below].T
            products[below, columns] = result[below]
            products[columns, columns] = (result[columns] + result[columns].T) / 2

    def table(self, element: tuple[int, ...]) -> ElementTable:
        design, families = self._design, self._values.shape[2]
        values = np.zeros((design.levels, design.coordinates, families))
        values[0, np.arange(design.moments), self._owners[element]] = 1
        values[:, design.moments :] = self._values[:, self._skeleton.gather[element]]
        return ElementTable.without_fringe(np.arange(families), values)

    def matrices(self) -> tuple[BlockSparse, BlockSparse]:
        """M and K."""
        design, levels = self._design, self._design.levels
        mass, stiffness = galerkin_matrix(design), galerkin_matrix(design)
        spans = [slice(a // levels, b // levels) for a, b in itertools.pairwise(mass.edges)]
        in_kernel = design.in_kernel.reshape(-1, levels)
        for j, i in itertools.combinations_with_replacement(range(len(spans)), 2):
            products = self._products[:, spans[i], spans[j]]
            _, rows, columns = products.shape
            m, k = (x.block(i, j).reshape(rows, levels, columns, levels) for x in (mass, stiffness))
            for a, b in np.ndindex(levels, levels):
                m[:, a, :, b] = products[a + b + 1] / design.rate
                both = np.outer(in_kernel[spans[i], a], in_kernel[spans[j], b])
                k[:, a, :, b] = np.where(both, -products[a + b], 0) if a + b else products[0]
        return mass, stiffness

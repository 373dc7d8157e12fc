"""The ideal method, in which all functions share one patch and D is self-adjoint.

For families f and g let T_0 = a(f_0, g_0) and T_{n+1} = (m f_0, g_n). Then

    (m f_a, g_b) = T_{a+b+1},    a(f_a, g_b) = −T_{a+b}  if a + b > 0 and Π_H f_a = Π_H g_b = 0,

and a(f_a, g_b) = 0 if just one of the two is in the kernel. So the Galerkin matrices need 2j + 2
products the size of one level, in place of a full-size product per element.
"""

import itertools
import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from holod_jl.linalg.blocks import BlockSparse
from holod_jl.multiscale.condensation import Condensation
from holod_jl.multiscale.mesh import Element, skeleton_of
from holod_jl.multiscale.patches import level_zero
from holod_jl.multiscale.pattern import galerkin_matrix
from holod_jl.multiscale.strips import Strip
from holod_jl.multiscale.tables import ElementTable
from holod_jl.support import boxes
from holod_jl.support.parallel import map_tasks, one_blas_thread
from holod_jl.support.types import Array

_COLUMNS_AT_ONCE, _VALUES_AT_ONCE = 128, 2**19  # at least, so that the interpreter matters little


class IdealConstruction:
    """Run `solve` to its end, then take the tables and the matrices."""

    def __init__(self, condensation: Condensation) -> None:
        self._condensation, self._design = condensation, condensation.design
        mesh = self._design.mesh
        self._skeleton = skeleton_of(mesh.widths(mesh.everything), mesh.boundary_size)
        families = self._design.dimension // self._design.levels
        self._values = np.zeros((self._design.levels, len(self._skeleton.offsets) + 1, families))
        self._products = np.empty((2 * self._design.levels, families, families))
        # The family that has each moment of each element.
        self._owners = self._design.first_family[..., None] + np.arange(self._design.moments)

    def solve(self) -> Iterator[float]:
        """Yields the share of the work that each step has done."""
        condensation, design, mesh = self._condensation, self._design, self._design.mesh
        elements, threads = mesh.elements(mesh.everything), condensation.threads
        with one_blas_thread():
            strip = Strip(condensation, [mesh.everything])
        columns = max(_COLUMNS_AT_ONCE, _VALUES_AT_ONCE / (len(elements) * design.coordinates))
        rounds = math.ceil(len(elements) * design.moments / (columns * threads))
        edges = boxes.even_edges(len(elements), min(len(elements), rounds * threads))
        groups = [elements[low:high] for low, high in itertools.pairwise(edges)]
        for share, stage in ((0.2, self._level_zero), (0.8, self._higher_levels)):
            for _ in map_tasks(partial(stage, strip), groups, threads):
                yield share / len(groups)

    def _columns(self, group: list[Element]) -> slice:
        firsts, counts = self._design.first_family, self._design.family_counts
        return slice(firsts[group[0]], firsts[group[-1]] + counts[group[-1]])

    def _level_zero(self, strip: Strip, group: list[Element]) -> None:
        design, columns = self._design, self._columns(group)
        for number, values, _ in level_zero(strip, [group], design.mesh.everything, corners=False):
            rows = self._skeleton.gather[boxes.slices(strip.box(number))]
            self._values[0, rows, columns] = values[..., design.moments :, :]

    def _higher_levels(self, strip: Strip, group: list[Element]) -> None:
        design, columns, gather = self._design, self._columns(group), self._skeleton.gather
        families, levels = np.arange(columns.start, columns.stop), design.levels
        local = np.zeros((2 * levels - 1, *design.mesh.counts, design.coordinates, len(families)))
        moments, values = np.split(local, [design.moments], axis=-2)
        moments[0], values[0] = (
            self._owners[..., None] == families,
            self._values[0, gather, columns],
        )
        counts = [len(families)]
        by_slab = {x: local[:, *boxes.slices(strip.box(x))] for x in strip.columns(counts)}
        strip.solve_levels(counts, by_slab, 1)
        self._values[1:, gather, columns] = values[1:levels]
        self._multiply(local, columns)

    def _scatter(self, local: Array) -> Array:
        return self._skeleton.scatter @ local.reshape(-1, local.shape[-1])

    def _multiply(self, local: Array, columns: slice) -> None:
        """T_n = c_0ᵀ Σ_{k≥1} S_k c_{n−k} for these columns, from their diagonal down."""
        count = self._design.moments
        series = self._condensation.series(self._design.mesh.everything)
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

    def table(self, element: Element) -> ElementTable:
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

"""A sum of cell matrices over a box of equal cells, which need not be assembled."""

import itertools
import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from functools import cache, cached_property, reduce
from typing import Any, NamedTuple

import numpy as np
from scipy import linalg, sparse

from holod_jl.linalg.stencil import CellSum, Layout, Stage, Term
from holod_jl.linalg.sweeps import Sweeps
from holod_jl.linalg.vectors import Vectors
from holod_jl.support.types import ROUNDING, Array, Indices, Sparse

_ENTRIES_AT_ONCE = 2**22  # of the cell matrices in a sparse product
_CACHED_CELLS = 2**15
_NEGLIGIBLE = 1e-14  # of a cell matrix, in a sum of its entries


class Stencil(NamedTuple):
    """An operator as the `terms` of each component, for a vector in the first rows of the fields.

    They take the first rows of the coefficients, which hold its values over `size`. A solid's
    stiffness has `cells` in their place.
    """

    coefficients: Array
    size: float
    terms: list[list[Term]]
    cells: CellSum | None = None


@dataclass(frozen=True, eq=False)
class CellOperator:
    """Σ over the cells, and over t, of `values[t, *cell]` · `matrices[t]`.

    A matrix has a row per (corner, component), and a vector an entry per (node, component), both in
    C order. Matrices that couple the components must be a solid's stiffness.
    """

    values: Array
    matrices: Array

    @property
    def cells(self) -> tuple[int, ...]:
        return self.values.shape[1:]

    @property
    def nodes(self) -> tuple[int, ...]:
        return tuple(n + 1 for n in self.cells)

    @property
    def components(self) -> int:
        return self.matrices.shape[1] >> len(self.cells)

    @cached_property
    def layout(self) -> Layout:
        return Layout(self.nodes)

    @cached_property
    def _corners(self) -> list[tuple[int, ...]]:
        return list(itertools.product((0, 1), repeat=len(self.cells)))

    def _slots(self) -> Iterator[tuple[int, tuple[Any, ...]]]:
        """Each row of a cell's matrix, and its index in a nodal array for all cells."""
        slots = itertools.product(self._corners, range(self.components))
        for row, (corner, component) in enumerate(slots):
            nodes = (slice(1, None) if c else slice(-1) for c in corner)
            yield row, (*nodes, component)

    def by_cell(self) -> Array:
        """Each cell's own matrix, indexed [*cell, row, column]."""
        return reduce(np.add, map(np.multiply.outer, self.values, self.matrices))

    def nodal_sums(self, shares: Array, absolute: bool = False) -> Array:
        """The vector that sums `values[t]` · `shares[t, row]`, or that with |values|."""
        sums = np.zeros((*self.nodes, self.components))
        thickness = max(1, _CACHED_CELLS // math.prod(self.cells[1:]))
        for low, t in itertools.product(range(0, self.cells[0], thickness), range(len(shares))):
            values = self.values[t, low : low + thickness]
            sizes = abs(values) if absolute else values
            added = {share: share * sizes for share in set(shares[t].tolist()) - {0}}
            for row, where in self._slots():
                if shares[t, row]:
                    sums[low : low + thickness + 1][where] += added[shares[t, row]]
        return sums.ravel()

    def diagonal(self) -> Array:
        return self.nodal_sums(self.matrices.diagonal(axis1=1, axis2=2))

    def dominant_diagonal(self) -> Array:
        """A diagonal matrix that is at least the operator, by Gershgorin in each cell's modes."""
        sums = len(self._corners) * abs(self._in_modes()).sum(axis=2)
        by_mode = sums.T.reshape(self.components, len(self._corners), -1)
        diagonal = np.zeros((*self.nodes, self.components))
        thickness = max(1, _CACHED_CELLS // math.prod(self.cells[1:]))
        largest = list(map(_maximal_rows, by_mode))
        for low in range(0, self.cells[0], thickness):
            sizes = abs(self.values[:, low : low + thickness])
            bounds = np.array([np.tensordot(own, sizes, 1).max(axis=0) for own in largest])
            bounds = np.pad(bounds, [(0, 0)] + [(1, 1)] * len(self.cells))
            for axis in range(1, bounds.ndim):
                layers = bounds.swapaxes(0, axis)
                bounds = (layers[1:] + layers[:-1]).swapaxes(0, axis)
            diagonal[low : low + thickness + 1] += np.moveaxis(bounds, 0, -1)
        return diagonal.ravel()

    def matrix(self) -> Sparse:
        """The assembled matrix, which is summed diagonal by diagonal."""
        shape = *self.nodes, self.components
        slots = itertools.product(self._corners, range(self.components))
        number = [int(np.ravel_multi_index((*corner, i), shape)) for corner, i in slots]
        offsets = sorted({j - i for i in number for j in number})
        diagonals = np.zeros((len(offsets), *shape))
        for j, columns in self._slots():
            for i in range(len(number)):
                target = diagonals[offsets.index(number[j] - number[i])][columns]
                for values, local in zip(self.values, self.matrices, strict=True):
                    target += local[i, j] * values
        size = math.prod(shape)
        return sparse.dia_array((diagonals.reshape(-1, size), offsets), shape=(size, size)).tocsr()

    def stencil(self, kind: Any) -> Stencil:
        """With coefficients of this precision, and of a size near one."""
        count = self.components
        alone = self.matrices[:, ::count, ::count]
        coupling = abs(self.matrices - np.kron(alone, np.eye(count))).max()
        if count > 1 and coupling <= ROUNDING * abs(alone).max():
            rows, size, (terms,), _ = replace(self, matrices=alone).stencil(kind)
            starts = self.layout.length * np.arange(count)
            moved = [[t._replace(sources=t.sources + start) for t in terms] for start in starts]
            return Stencil(coefficients=rows, size=size, terms=moved)
        size = float(max(self.values.max(), -self.values.min())) or 1.0
        if self._joins_edges_only:
            return self._edge_stencil(kind, size)
        if count == 2:
            return self._plane_stencil(kind, size)
        rows = self.layout.zeros(len(self.values), kind)
        np.divide(self.values, size, out=self.layout.on_cells(rows))
        if count == 3:
            return Stencil(coefficients=rows, size=size, terms=[[]] * count, cells=self._cell_sum())
        shifts = np.array(self._corners) @ self.layout.strides
        sources = self.layout.address(0) + shifts
        if self._is_mirrored_network:
            networks = [
                Term(self.layout.address(t), sources=sources, weights=matrix[0], network=True)
                for t, matrix in enumerate(self.matrices)
            ]
            return Stencil(coefficients=rows, size=size, terms=[networks])
        terms = []
        # The node is corner p of its cell, which is stored at its lowest corner.
        for t, p in np.ndindex(self.matrices.shape[:2]):
            weights = self.matrices[t, p]
            used = abs(weights) > ROUNDING * abs(weights).max()
            if used.any():
                coefficient = self.layout.address(t) - shifts[p]
                terms.append(Term(coefficient, sources[used] - shifts[p], weights=weights[used]))
        return Stencil(coefficients=rows, size=size, terms=[terms])

    def _in_modes(self) -> Array:
        """The matrices with a row for each (component, mode) of a `CellSum`."""
        corners = len(self._corners)
        by_component = np.kron(np.eye(self.components), linalg.hadamard(corners) / corners)
        change = by_component[:, np.arange(len(by_component)).reshape(-1, corners).T.ravel()]
        return change @ self.matrices @ change.T

    def _plane_stencil(self, kind: Any, size: float) -> Stencil:
        u_y, u_x, u_xy, _, v_y, v_x = range(1, 7)
        in_modes = self._in_modes()
        pairs = itertools.combinations_with_replacement((u_x, v_y, u_y), 2)
        largest = abs(in_modes).max()
        rows = self.layout.zeros(6, kind)
        for row, (i, j) in zip(self.layout.on_cells(rows), pairs, strict=True):
            row[:] = np.tensordot(in_modes[:, i, j] / (largest * size), self.values, 1)
        total = in_modes.sum(axis=0)
        aspect = total[u_y, v_x] / total[u_y, u_y]
        hourglass = total[u_xy, u_xy] / (total[u_x, u_x] + total[u_y, u_y])
        first = self.layout.address(0)
        term = Term(first, sources=np.zeros(1, int), weights=np.array([largest]))
        cells = CellSum(source=first, terms=[[term]], ratios=(aspect, hourglass))
        return Stencil(coefficients=rows, size=size, terms=[[], []], cells=cells)

    def _cell_sum(self) -> CellSum:
        in_modes = self._in_modes()
        used = abs(in_modes) > _NEGLIGIBLE * abs(in_modes).max(axis=(1, 2), keepdims=True)
        terms: list[list[Term]] = [[] for _ in in_modes[0]]
        for t, mode in np.argwhere(used.any(axis=2)).tolist():
            sources = np.flatnonzero(used[t, mode])
            weights = in_modes[t, mode, sources]
            terms[mode].append(Term(self.layout.address(t), sources=sources, weights=weights))
        return CellSum(source=self.layout.address(0), terms=terms)

    @property
    def _apart(self) -> Indices:
        """For two corners, a bit for each axis along which they differ."""
        return np.bitwise_xor(*np.indices(self.matrices.shape[1:]))

    def _is_network(self, defect: Array) -> bool:
        """Whether it joins nodes by conductances, and the `defect` in its matrices is rounding."""
        defects = defect, self.matrices.sum(axis=2), self.matrices - self.matrices.mT
        rounding = ROUNDING * abs(self.matrices).max()
        return self.components == 1 and all(abs(d).max(initial=0) <= rounding for d in defects)

    @cached_property
    def _joins_edges_only(self) -> bool:
        """As a lumped stiffness does."""
        return self._is_network(self.matrices[:, np.bitwise_count(self._apart) > 1])

    @cached_property
    def _is_mirrored_network(self) -> bool:
        """Whether it is one in 2D or 3D that looks alike from all corners of a cell."""
        scalar = len(self.cells) > 1 and self.components == 1
        return scalar and self._is_network(self.matrices - self.matrices[:, 0, self._apart])

    @property
    def takes_differences(self) -> bool:
        """Whether a stiffness's stencil subtracts first, so that a large constant adds no noise."""
        return self.components > 1 or (self._is_mirrored_network and not self._joins_edges_only)

    def _edge_stencil(self, kind: Any, size: float) -> Stencil:
        """With each edge's conductance at its lower node, which halves the work in 3D."""
        ndim = len(self.cells)
        largest = abs(self.matrices).max()
        rows = self.layout.zeros(ndim, kind)
        corners = np.arange(2**ndim)
        centre = self.layout.address(0)
        terms = []
        for axis, stride in enumerate(self.layout.strides):
            above = corners | 1 << (ndim - 1 - axis)
            shares = -self.matrices[:, corners, above] * (corners != above) / (largest * size)
            self.layout.on_nodes(rows)[axis] = self.nodal_sums(shares).reshape(self.nodes)
            for step in stride, -stride:
                coefficient = self.layout.address(axis) + min(step, 0)
                sources = np.array([centre, centre + step])
                terms.append(
                    Term(coefficient, sources=sources, weights=largest * np.array([1, -1]))
                )
        return Stencil(coefficients=rows, size=size, terms=[terms])

    def __matmul__(self, x: Any) -> Any:
        """The product with a vector, or with dense or sparse columns, in the precision of `x`."""
        if sparse.issparse(x):
            return self._sparse_product(sparse.csr_array(x))
        kind = np.float32 if x.dtype == np.float32 else np.float64
        count = self.components
        fields = self.layout.zeros(2 * count, kind)
        sweeps, size = self._sweeps(fields)
        given, found = np.split(self.layout.on_nodes(fields), 2)
        columns = x.reshape(*self.nodes, count, x.size // len(x))
        product = np.empty(columns.shape, kind)
        for n in range(columns.shape[-1]):
            given[:] = np.moveaxis(columns[..., n], -1, 0)
            sweeps.run()
            np.multiply(np.moveaxis(found, 0, -1), size, out=product[..., n])
        return product.reshape(x.shape)

    def energies(self, x: Array) -> Array:
        """Its Galerkin matrix in double precision, for `x[function, component, *node]`."""
        count = self.components
        fields = self.layout.zeros(2 * count, np.float64)
        sweeps, size = self._sweeps(fields)
        vectors = Vectors(self.layout.threads())
        functions = [self.layout.zeros(count, np.float64) for _ in x]
        products = np.empty((len(x), len(x)))
        for i, own in enumerate(functions):
            self.layout.on_nodes(own)[:] = x[i]
            vectors.combine(1.0, own, 0.0, fields[:count])
            sweeps.run()
            for j in range(i + 1):
                products[i, j] = products[j, i] = vectors.dot(functions[j], fields[count:])
        return size * products

    def _sweeps(self, fields: Array) -> tuple[Sweeps, float]:
        """From the first half of the fields to the second, and the factor that they leave out."""
        count = self.components
        stencil = self._stencil(fields.dtype.type)
        stages = [
            Stage(target=count + i, terms=terms, cells=stencil.cells)
            for i, terms in enumerate(stencil.terms)
        ]
        return Sweeps(self.layout, stages, stencil.coefficients, fields, count), stencil.size

    @cached_property
    def _stencil(self) -> Callable[[Any], Stencil]:
        return cache(replace(self).stencil)  # of a copy, so that no cycle delays freeing them

    def _sparse_product(self, x: Sparse) -> Sparse:
        """From the cells that x touches, a few at a time."""
        loaded = (np.diff(x.indptr) > 0).reshape(*self.nodes, self.components)
        touched = np.flatnonzero(reduce(np.logical_or, (loaded[at] for _, at in self._slots())))
        shifts = np.ravel_multi_index(np.transpose(self._corners), self.nodes)
        slots = np.add.outer(self.components * shifts, range(self.components)).ravel()
        product = sparse.csr_array(x.shape)
        step = _ENTRIES_AT_ONCE // len(slots) ** 2
        for low in range(0, len(touched), step):
            cells = np.unravel_index(touched[low : low + step], self.cells)
            entries = np.tensordot(
                np.array([own[cells] for own in self.values]), self.matrices, (0, 0)
            )
            own = self.components * np.ravel_multi_index(cells, self.nodes)[:, None] + slots
            rows, columns = np.broadcast_arrays(own[:, :, None], own[:, None])
            places = rows.ravel(), columns.ravel()
            product += sparse.csr_array((entries.ravel(), places), shape=(x.shape[0],) * 2) @ x
        return product.tocsc()


def _maximal_rows(rows: Array) -> Array:
    """Without those that are nowhere above another."""
    below = (rows[:, None] <= rows + ROUNDING * rows.max()).all(axis=2)
    return rows[~(below & ~np.triu(below.T)).any(axis=1)]


def lumping_excess(matrices: Array) -> Array:
    """Each of some cell matrices lumped by its row sums, minus itself."""
    return matrices.sum(axis=2, keepdims=True) * np.eye(matrices.shape[1]) - matrices

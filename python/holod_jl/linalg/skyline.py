"""The Cholesky factor of block sparse matrices."""

import bisect
import itertools
from collections.abc import Sequence

import numpy as np
from scipy.linalg import blas, lapack

from holod_jl.linalg import inplace
from holod_jl.linalg.blocks import BlockSparse, accumulate, submatrix
from holod_jl.linalg.errors import IndefiniteError
from holod_jl.support.types import Array

_PANEL_ROWS = 256  # enough for BLAS to reach its rate


class SkylineCholesky:
    """L Lᵀ = Σ weight · matrix, with L stored in row panels from their first non-zero block on.

    Unlike an explicit inverse it is backward stable however ill-conditioned the matrix is, which
    a nearly dependent basis needs.
    """

    def __init__(self, terms: Sequence[tuple[float, BlockSparse]]) -> None:
        self._edges, self._starts, self._panels = _row_panels(terms)
        for i, (panel, start) in enumerate(zip(self._panels, self._starts, strict=True)):
            for j in range(self._edges.index(start), i + 1):
                low, high = self._edges[j : j + 2]
                block = panel[:, low - start : high - start]
                shared = max(start, self._starts[j])
                left = panel[:, shared - start : low - start]
                if j == i:
                    if left.size:
                        blas.dsyrk(-1.0, left, 1.0, block, lower=True, overwrite_c=True)
                    if lapack.dpotrf(block, lower=True, overwrite_a=True)[1]:
                        raise IndefiniteError
                    continue
                above, pivot = self._parts(j)
                if left.size:
                    above = above[:, shared - self._starts[j] :]
                    blas.dgemm(-1.0, left, above, 1.0, block, trans_b=True, overwrite_c=True)
                blas.dtrsm(1.0, pivot, block, side=1, lower=True, trans_a=1, overwrite_b=True)

    def _parts(self, i: int) -> tuple[Array, Array]:
        split = self._edges[i] - self._starts[i]
        return self._panels[i][:, :split], self._panels[i][:, split:]

    def __call__(self, rhs: Array) -> Array:
        x = np.array(np.atleast_2d(rhs.T), dtype=float, order="C")
        rows = list(enumerate(itertools.pairwise(self._edges))) if x.size else []
        for i, (low, high) in rows:
            left, pivot = self._parts(i)
            accumulate(x[:, low:high], x[:, self._starts[i] : low], left.T, -1)
            _solve_triangular(pivot, x[:, low:high], transposed=False)
        for i, (low, high) in reversed(rows):
            left, pivot = self._parts(i)
            _solve_triangular(pivot, x[:, low:high], transposed=True)
            accumulate(x[:, self._starts[i] : low], x[:, low:high], left, -1)
        return x.T.reshape(rhs.shape)


def _solve_triangular(lower: Array, rows: Array, transposed: bool) -> None:
    if len(rows) == 1:
        blas.dtrsv(lower, rows[0], lower=True, trans=transposed, overwrite_x=True)
    else:
        inplace.solve_upper(lower.T, rows, transposed)


def _row_panels(
    terms: Sequence[tuple[float, BlockSparse]],
) -> tuple[list[int], list[int], list[Array]]:
    """Panel edges, each panel's first column, and the panels in Fortran order."""
    cuts = next(matrix.edges for _, matrix in terms if matrix.support is None)
    edges = [0]
    for cut in cuts[1:]:
        if cut - edges[-1] >= _PANEL_ROWS or cut == cuts[-1]:
            edges.append(cut)

    def panel_of(index: int) -> int:
        return bisect.bisect_right(edges, index) - 1

    pieces = [(weight, *piece) for weight, matrix in terms for piece in matrix.pieces()]
    starts = edges[:-1]
    for _, rows, columns, _ in pieces:
        p = panel_of(rows[0])
        starts[p] = min(starts[p], edges[panel_of(columns[0])])
    shapes = [
        (b - a, b - start) for (a, b), start in zip(itertools.pairwise(edges), starts, strict=True)
    ]
    ends = np.cumsum([rows * columns for rows, columns in shapes])
    memory = np.split(np.zeros(ends[-1]), ends[:-1])
    panels = [part.reshape(shape, order="F") for part, shape in zip(memory, shapes, strict=True)]
    for weight, rows, columns, values in pieces:
        p = panel_of(rows[0])
        panels[p][submatrix(rows - edges[p], columns - starts[p])] += weight * values
    return edges, starts, panels

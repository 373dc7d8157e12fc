"""Symmetric matrices stored as dense blocks, and their Cholesky factor."""

import bisect
import itertools
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
from scipy import sparse
from scipy.linalg import blas, lapack

from holod_jl.linalg import inplace
from holod_jl.support.types import Array, Indices, Sparse

_PANEL_ROWS = 256  # enough for BLAS to reach its rate


@dataclass
class BlockSparse:
    """Rows and columns are cut at `edges`; `blocks[i, j]` holds each non-zero block with i ≥ j."""

    edges: tuple[int, ...]
    blocks: dict[tuple[int, int], Array] = field(default_factory=dict)

    @property
    def size(self) -> int:
        return self.edges[-1]

    def span(self, i: int) -> slice:
        return slice(self.edges[i], self.edges[i + 1])

    def __matmul__(self, x: Array) -> Array:
        y = np.zeros(x.shape)
        for (i, j), block in self.blocks.items():
            rows, columns = self.span(i), self.span(j)
            y[rows] += block @ x[columns]
            if i != j:
                y[columns] += block.T @ x[rows]
        return y

    def add_with_transpose(self, rows: Indices, columns: Indices, values: Array) -> None:
        """Add `values` at these increasing rows and columns, and their transpose opposite."""
        across = self._pieces(columns)
        for i, taken, down in self._pieces(rows):
            for j, given, along in across:
                piece = values[taken, given]
                if i >= j:
                    self._add((i, j), down, along, piece)
                if i <= j:
                    self._add((j, i), along, down, piece.T)

    def _pieces(self, indices: Indices) -> list[tuple[int, slice, slice | Indices]]:
        """For each block that they meet: its number, which of them, and where in the block."""
        first, last = (bisect.bisect_right(self.edges, i) for i in indices[[0, -1]].tolist())
        cuts = np.searchsorted(indices, self.edges[first - 1 : last + 1]).tolist()
        pieces: list[tuple[int, slice, slice | Indices]] = []
        for i, (low, high) in enumerate(itertools.pairwise(cuts), first - 1):
            if low < high:
                local = indices[low:high] - self.edges[i]
                run = slice(local[0], local[-1] + 1)
                pieces.append(
                    (i, slice(low, high), run if run.stop - run.start == len(local) else local)
                )
        return pieces

    def _add(self, key: tuple[int, int], rows: Any, columns: Any, values: Array) -> None:
        runs = isinstance(rows, slice) + isinstance(columns, slice)
        if runs < 2 and not values.any():
            return
        if key not in self.blocks:
            self.blocks[key] = np.zeros([self.edges[i + 1] - self.edges[i] for i in key])
        self.blocks[key][rows if runs else rows[:, None], columns] += values

    def diagonal(self) -> Array:
        return np.concatenate([self.blocks[i, i].diagonal() for i in range(len(self.edges) - 1)])

    def plus_diagonal(self, diagonal: Array) -> "BlockSparse":
        """A matrix that shares the off-diagonal blocks."""
        changed = {
            (i, i): self.blocks[i, i] + np.diag(diagonal[self.span(i)])
            for i in range(len(self.edges) - 1)
        }
        return BlockSparse(self.edges, self.blocks | changed)

    def toarray(self) -> Array:
        dense = np.zeros((self.size, self.size))
        for (i, j), block in self.blocks.items():
            dense[self.span(i), self.span(j)] = block
            dense[self.span(j), self.span(i)] = block.T
        return dense

    def tocsr(self) -> Sparse:
        sizes = np.diff(self.edges)
        layout = [[None] * len(sizes) for _ in sizes]
        for i, n in enumerate(sizes):
            layout[i][i] = sparse.coo_array((n, n))
        for (i, j), block in self.blocks.items():
            layout[i][j], layout[j][i] = sparse.coo_array(block), sparse.coo_array(block.T)
        return sparse.block_array(layout, format="csr")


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
                        raise np.linalg.LinAlgError("the matrix is not positive definite")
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
        x = np.array(rhs, dtype=float, order="C").reshape(len(rhs), -1)
        rows = list(enumerate(itertools.pairwise(self._edges))) if x.size else []
        for i, (low, high) in rows:
            left, pivot = self._parts(i)
            x[low:high] -= left @ x[self._starts[i] : low]
            _solve_triangular(pivot, x[low:high], transposed=False)
        for i, (low, high) in reversed(rows):
            left, pivot = self._parts(i)
            _solve_triangular(pivot, x[low:high], transposed=True)
            x[self._starts[i] : low] -= left.T @ x[low:high]
        return x.reshape(rhs.shape)


def _solve_triangular(lower: Array, x: Array, transposed: bool) -> None:
    if x.shape[1] == 1:
        blas.dtrsv(lower, x[:, 0], lower=True, trans=transposed, overwrite_x=True)
    else:
        inplace.solve_upper(lower.T, x, transposed=not transposed)


def _row_panels(
    terms: Sequence[tuple[float, BlockSparse]],
) -> tuple[list[int], list[int], list[Array]]:
    """Panel edges, each panel's first column, and the panels in Fortran order."""
    cuts = terms[0][1].edges
    edges, panel_of = [0], []
    for cut in cuts[1:]:
        panel_of.append(len(edges) - 1)
        if cut - edges[-1] >= _PANEL_ROWS or cut == cuts[-1]:
            edges.append(cut)
    starts = edges[:-1]
    for _, matrix in terms:
        for i, j in matrix.blocks:
            starts[panel_of[i]] = min(starts[panel_of[i]], edges[panel_of[j]])
    panels: list[Array] = [
        np.zeros((high - low, high - start), order="F")
        for (low, high), start in zip(itertools.pairwise(edges), starts, strict=True)
    ]
    for weight, matrix in terms:
        for (i, j), block in matrix.blocks.items():
            p = panel_of[i]
            rows = slice(cuts[i] - edges[p], cuts[i + 1] - edges[p])
            panels[p][rows, cuts[j] - starts[p] : cuts[j + 1] - starts[p]] += weight * block
    return edges, starts, panels

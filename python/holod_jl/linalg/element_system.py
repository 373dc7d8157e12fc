"""Matrices that are sums of small dense ones, over a box of elements."""

from collections.abc import Iterator, Sequence
from functools import cached_property

import numpy as np

from holod_jl.linalg.blocks import summed
from holod_jl.linalg.cholesky import Block, Cholesky
from holod_jl.linalg.dissection import Dissection
from holod_jl.linalg.systems import FIRST_MEMORY, System, Weights, mixed
from holod_jl.support.memory import aligned
from holod_jl.support.poles import Pole
from holod_jl.support.types import Array, Indices, Solve, Sparse

_PLACES = 0, 2, 1  # of M, C and K among an element's matrices


class ElementSystem(System):
    """(M, C, K) of independent functions.

    Args:
        counts: of the elements along each axis.
        unknowns: the numbers of each element's functions, with the elements in C order.
        matrices: M and K of each element, then C, and then the G of the `poles`. Those at the end
            that are zero may be missing.
    """

    local_factor = True
    prefers_blas_threads = False

    def __init__(
        self,
        counts: Sequence[int],
        unknowns: Sequence[Indices],
        matrices: Sequence[Array],
        poles: Sequence[Pole] = (),
    ) -> None:
        self.poles = poles
        places = *_PLACES, *range(FIRST_MEMORY, FIRST_MEMORY + len(poles))
        self._sizes = np.array([len(own) for own in unknowns])
        used = np.arange(self._sizes.max()) < self._sizes[:, None]
        self._unknowns = np.full(used.shape, -1)
        self._unknowns[used] = np.concatenate(unknowns)
        self.size, self.damped = int(self._unknowns.max()) + 1, any(len(a) > 2 for a in matrices)
        self._dissection = Dissection(self._unknowns.reshape(*counts, -1), self.size)
        self.operations = 2 * (self._dissection.entries + int(self._sizes @ self._sizes))
        self.data = np.concatenate(
            [a[i] for i in places for a in matrices if i < len(a)], axis=None
        )
        areas = np.less.outer(places, [len(a) for a in matrices]) * self._sizes**2
        # Where each element's matrices start in `data`, or −1.
        self._starts = np.where(areas, np.cumsum(areas).reshape(areas.shape) - areas, -1)

    def apply(self, weights: Weights, x: Array) -> Array:
        product = aligned(x.shape, 0.0)
        self.add_product(weights, x, product)
        return product

    def add_product(self, weights: Weights, x: Array, out: Array) -> None:
        from holod_jl.linalg.kernels.columns import apply_in_lanes, in_lanes
        from holod_jl.linalg.kernels.products import apply_blocks

        if len(x) != self.size or out.shape != x.shape or not out.flags.c_contiguous:
            raise ValueError(f"{self.size} rows in C order do not fit {x.shape} and {out.shape}")
        columns, out = (a.reshape(self.size, -1) for a in (np.require(x, float, ["C", "W"]), out))
        suited = in_lanes(out.shape[1], 0)
        for weight, starts in zip(weights, self._starts, strict=False):
            if weight and out.size:
                elements = self._unknowns, self._sizes, starts, self.data
                (apply_in_lanes if suited else apply_blocks)(float(weight), *elements, columns, out)

    def chunks(self, count: int, threads: int, values: int) -> list[Indices]:
        return self._chunks_in_lanes(count, threads, values)

    def _blocks(self, weights: Weights) -> Iterator[Block]:
        """Each element's share of the weighted sum."""
        for own, n, *starts in zip(self._unknowns, self._sizes, *self._starts, strict=True):
            terms = zip(weights, starts, strict=False)
            total = sum(
                (w * self.data[i : i + n * n] for w, i in terms if w and i >= 0), np.zeros(n * n)
            )
            if n:
                yield own[:n], own[:n], total

    def matrix(self, weights: Weights) -> Sparse:
        return summed(self._blocks(weights), (self.size, self.size))

    @cached_property
    def _diagonals(self) -> Array:
        diagonals = np.zeros((len(self._starts), self.size))
        slots = np.arange(self._sizes.max())
        for diagonal, starts in zip(diagonals, self._starts, strict=True):
            used = (self._unknowns >= 0) & (starts[:, None] >= 0)
            places = starts[:, None] + slots * (self._sizes[:, None] + 1)
            np.add.at(diagonal, self._unknowns[used], self.data[places[used]])
        return diagonals

    def diagonal(self, weights: Weights) -> Array:
        return mixed(weights, self._diagonals)

    def _factor(self, weights: Weights) -> Solve:
        return Cholesky(self._dissection, assembled=self._blocks(weights))

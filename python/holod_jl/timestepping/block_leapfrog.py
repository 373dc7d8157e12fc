"""Leapfrog in `BlockModes` for many shots at once, each of which may have unknowns of its own.

With w the last step's increment of u, and G = M + dt C / 2, a step is

    G a = dt² (f − K u) − dt C w,    w ← w + a,    u ← u + w.

A shot's own functions are made orthonormal in G, and orthogonal to the others. G is then diagonal.
Arrays are indexed [unknown, shot], and matrices act on them as flat vectors.
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from holod_jl.linalg.tiles import Scattered
from holod_jl.support.memory import aligned
from holod_jl.support.types import Array, Sparse
from holod_jl.timestepping.block_borders import Borders, block_diagonal
from holod_jl.timestepping.block_modes import BlockModes


class State(NamedTuple):
    """After a step, in each shot's `unit`. The next step overwrites it."""

    u: Array
    w: Array
    unit: Array


class BlockLeapfrog:
    """For a number of shots that fills `whole_lanes`, in the precision `kind`.

    Attributes:
        unknowns, lanes: the shape of a state.
    """

    def __init__(self, modes: BlockModes, borders: Borders, dt: float, kind: Any) -> None:
        self._modes = modes
        self._dt = dt
        self._kind = kind
        _, self.lanes, self._own, _ = borders.corners.shape
        self.unknowns = modes.size + self._own
        own = borders.orthonormal(modes, dt)
        step = dt * modes.rate
        inverse = 1 / (1 + dt * modes.damping / 2)
        kept = 1 - dt * modes.damping * inverse
        self._product = modes.product(kept.astype(kind), (-(step**2) * inverse).astype(kind))
        self._inverse = np.append(inverse, np.ones(self._own)).repeat(self.lanes)

        # The further terms of a step, which act on u and on w, side by side.
        size = len(self._inverse)
        self._terms = []
        for number, factor, first in (1, step**2, 0), (0, step, size):
            rows, columns, values = self._own_rows(own.sides[number], own.corners[number] / 2)
            for i, j in (rows, columns), (columns, rows):
                self._terms.append(Scattered(i, first + j, -factor * self._inverse[i] * values))
        rows, columns, values = self._own_rows(-own.shares, own.mixing - np.eye(self._own))
        self._turn = sparse.csr_array((values, (columns, rows)), (size, size))

    def _own_rows(self, sides: Sparse, corners: Array) -> Scattered:
        """These `Borders` in the rows of the own unknowns."""
        size = self._modes.size
        entries = sparse.hstack([sides, block_diagonal(corners)], "csr").tocoo()
        shots, rows = np.divmod(entries.row, self._own or 1)
        columns = np.where(entries.col < size, entries.col, entries.col - shots * self._own)
        return Scattered(
            rows=(size + rows) * self.lanes + shots,
            columns=columns * self.lanes + shots,
            values=entries.data,
        )

    def on_states(self, rows: Sparse) -> Sparse:
        """From rows for the modes and the given own functions to rows for a state."""
        return rows + rows @ self._turn

    def run(self, loads: Sparse, signals: Array, steps: Iterable[int]) -> Iterator[State]:
        """From rest, the states after some rising `steps`, which count from zero.

        Args:
            loads, signals: f = signals[step] · loads, on the modes and the own functions.
        """
        from holod_jl.linalg.kernels.tiles import leapfrog

        peaks = abs(signals).max(axis=0, initial=0)
        entries = sparse.coo_array(self.on_states(sparse.csr_array(loads)))
        pushes = self._dt**2 * peaks[entries.row] * self._inverse[entries.col] * entries.data
        shots = entries.col % self.lanes
        unit = np.zeros(self.lanes)
        np.maximum.at(unit, shots, abs(pushes))
        unit[unit == 0] = unit.max() or 1
        signals = np.ascontiguousarray(signals / np.where(peaks, peaks, 1), self._kind)

        size = len(self._inverse)
        driving = Scattered(entries.col, 2 * size + entries.row, pushes / unit[shots])
        extra = Scattered.joined([*self._terms, driving], self._kind)
        before = self._product.right.rows * self.lanes
        x = aligned((before + 2 * size + signals.shape[1],), 0.0, self._kind)
        u, w = x[before:][: 2 * size].reshape(2, -1, self.lanes)
        work = np.empty(len(extra.rows), self._kind)
        taken = 0
        for step in steps:
            leapfrog(self._product, extra, x, self.lanes, signals[taken : step + 1], work)
            taken = step + 1
            yield State(u=u, w=w, unit=unit)

    def coefficients(self, states: Array) -> Array:
        """Of the space's functions, for states [unknown, term, shot], which are overwritten."""
        size = self._modes.size
        own = states[size:].swapaxes(1, 2).reshape(-1, states.shape[1])
        rows = np.flatnonzero(np.diff(self._turn.indptr))
        added = self._turn[rows][:, size * self.lanes :] @ own
        states[rows // self.lanes, :, rows % self.lanes] += added
        return self._modes.to_unknowns(states)

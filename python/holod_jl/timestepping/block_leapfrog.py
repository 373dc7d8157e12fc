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
        change: from a state to the coefficients of the modes and of the own functions.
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
        self._inverse = sparse.diags_array(
            np.append(inverse, np.ones(self._own)).repeat(self.lanes)
        )

        def border(number: int, factor: float) -> Sparse:
            rows = self._own_rows(factor * own.sides[number], factor * own.corners[number] / 2)
            return -self._inverse @ (rows + rows.T)

        self._borders = border(1, step**2), border(0, step)  # on u and on w
        turned = self._own_rows(-own.shares, own.mixing - np.eye(self._own))
        self._turn = turned[modes.size * self.lanes :].T.tocsr()
        self.change = sparse.csr_array(sparse.eye_array(turned.shape[0]) + turned.T)

    def _own_rows(self, sides: Sparse, corners: Array) -> Sparse:
        """The matrix with these `Borders` in the rows of the own unknowns."""
        size = self._modes.size
        entries = sparse.hstack([sides, block_diagonal(corners)], "csr").tocoo()
        shots, rows = np.divmod(entries.row, self._own or 1)
        columns = np.where(entries.col < size, entries.col, entries.col - shots * self._own)
        flat = (size + rows) * self.lanes + shots, columns * self.lanes + shots
        return sparse.csr_array((entries.data, flat), (self.unknowns * self.lanes,) * 2)

    def run(self, loads: Sparse, signals: Array, steps: Iterable[int]) -> Iterator[State]:
        """From rest, the states after some rising `steps`, which count from zero.

        Args:
            loads, signals: f = loads · signals[step], on the modes and the own functions.
        """
        from holod_jl.linalg.kernels.tiles import leapfrog

        peaks = abs(signals).max(axis=0, initial=0)
        pushes = self._inverse @ (self.change.T @ loads) @ sparse.diags_array(self._dt**2 * peaks)
        pushes = sparse.coo_array(pushes)
        shots = pushes.row % self.lanes
        unit = np.zeros(self.lanes)
        np.maximum.at(unit, shots, abs(pushes.data))
        unit[unit == 0] = unit.max() or 1
        pushes.data /= unit[shots]
        signals = np.ascontiguousarray(signals / np.where(peaks, peaks, 1), self._kind)

        extra = Scattered.of(sparse.hstack([*self._borders, pushes.tocsr()], "csr"), self._kind)
        before = self._product.right.rows * self.lanes
        size = pushes.shape[0]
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
        turn = self._turn
        own = states[size:].swapaxes(1, 2).reshape(turn.shape[1], states.shape[1])
        rows = np.flatnonzero(np.diff(turn.indptr))
        states[rows // self.lanes, :, rows % self.lanes] += turn[rows] @ own
        return self._modes.to_unknowns(states)

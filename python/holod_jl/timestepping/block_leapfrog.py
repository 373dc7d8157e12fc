"""Leapfrog in `BlockModes` for many shots at once, each of which may have unknowns of its own.

With w the last step's increment of u, and G = M + dt C / 2, a step is

    G a = dt² (f − K u) − dt C w,    w ← w + a,    u ← u + w.

A shot's own functions are made orthonormal in G, and orthogonal to the others. G is then diagonal.
Memory terms add their forces as K does, and the trapezoidal rule steps their memories. Arrays are
indexed [unknown, shot], and matrices act on them as flat vectors.
"""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse

from holod_jl.linalg.tiles import Memories, Scattered
from holod_jl.support.memory import aligned
from holod_jl.support.types import Array, Indices, Sparse
from holod_jl.timestepping.block_borders import Borders, block_diagonal
from holod_jl.timestepping.block_modes import BlockModes
from holod_jl.timestepping.growth import Growth


class State(NamedTuple):
    """After a step, in each shot's `unit`. The next step overwrites it.

    `rows` holds the memories at the scheme's `memory_rows`.
    """

    u: Array
    w: Array
    unit: Array
    rows: Array


class BlockLeapfrog:
    """For a number of shots that fills `whole_lanes`, in the precision `kind`.

    Attributes:
        unknowns, lanes: the shape of a state.
        memory_rows: indexed [pole, unknown]. A memory that is not needed has a row of zeros.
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

        # A state has the modes' memories, u, w, the own unknowns' memories, and a row of zeros.
        size = len(self._inverse)
        u_rows = modes.remembered + np.arange(self.unknowns)
        first = u_rows[-1] + self.unknowns + 1
        further = first + np.arange(self._own * len(modes.poles))
        self._rows = first + len(further) + 1
        needed = np.hstack([modes.memory_rows, further.reshape(self._own, len(modes.poles)).T])
        self.memory_rows = np.where(needed < 0, self._rows - 1, needed)
        self._memories = _memories(modes, u_rows, needed, step, kind)
        self._terms = []
        for number, places in enumerate([u_rows + self.unknowns, u_rows, *self.memory_rows]):
            rows, columns, values = self._own_rows(own.sides[number], own.corners[number] / 2)
            values = -values * (step**2 if number else step)
            for i, j in (rows, columns), (columns, rows):
                sources = places[j // self.lanes] * self.lanes + j % self.lanes
                self._terms.append(Scattered(i, sources, self._inverse[i] * values))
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

        size = self._rows * self.lanes
        driving = Scattered(entries.col, size + entries.row, pushes / unit[shots])
        extra = Scattered.joined([*self._terms, driving], self._kind)
        before = self._product.right.rows * self.lanes
        x = aligned((before + size + signals.shape[1],), 0.0, self._kind)
        rows = x[before:][:size].reshape(-1, self.lanes)
        shape = self._modes.remembered, self.unknowns, self.lanes
        u, w = np.split(rows[shape[0] :][: 2 * self.unknowns], 2)
        growth = Growth(signals) if self._modes.poles else None
        work = np.empty(len(extra.rows), self._kind)
        taken = 0
        for step in steps:
            given = signals[taken : step + 1]
            leapfrog(self._product, extra, self._memories, x, shape, given, work)
            taken = step + 1
            if growth:
                growth.see(taken / len(signals), lambda: float(np.linalg.norm(u)))
            yield State(u=u, w=w, unit=unit, rows=rows)

    def coefficients(self, states: Array) -> Array:
        """Of the space's functions, for states [unknown, term, shot], which are overwritten."""
        size = self._modes.size
        own = states[size:].swapaxes(1, 2).reshape(-1, states.shape[1])
        rows = np.flatnonzero(np.diff(self._turn.indptr))
        added = self._turn[rows][:, size * self.lanes :] @ own
        states[rows // self.lanes, :, rows % self.lanes] += added
        return self._modes.to_unknowns(states)


def _memories(
    modes: BlockModes, u_rows: Indices, memory_rows: Indices, step: float, kind: Any
) -> Memories:
    """For a `step` in units of the modes. A multiple pole's rows follow those of the simple one."""
    rates = np.array([pole.rate for pole in modes.poles])
    powers = np.array([pole.power for pole in modes.poles])
    depths = np.equal.outer(rates, rates).astype(int) @ (memory_rows >= 0)
    unknowns, poles = np.nonzero(depths.T * (powers == 1))
    gains = 1 / (2 / step + rates)
    return Memories(
        sources=u_rows[unknowns],
        targets=memory_rows[poles, unknowns],
        depths=depths[poles, unknowns],
        decays=(1 - 2 * rates * gains)[poles].astype(kind),
        gains=gains[poles].astype(kind),
    )

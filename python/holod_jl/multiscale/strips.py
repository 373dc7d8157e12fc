"""Solve S_0 c = r on the skeletons of a *strip*: patches that differ only along the sweep axis.

Slabs leave each patch a block tridiagonal system on its planes of nodes. Aligned runs of 2, 4, …
slabs that several patches contain are reduced to their end planes once, and every elimination
acts on the right-hand sides of all the patches that share it. Of a patch of 7 slabs, 2 planes
are its own.
"""

import bisect
import itertools
from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

from holod_jl.linalg import inplace
from holod_jl.linalg.dense import eliminate
from holod_jl.multiscale.condensation import Condensation
from holod_jl.multiscale.slabs import Slab, factorise_slab
from holod_jl.support import boxes
from holod_jl.support.parallel import checkpoint
from holod_jl.support.types import Array, Box

_LEFT, _RIGHT = 0, 1
_SHARED_BY = 3  # patches; keeping both ends of a run costs as much as two plain eliminations

_Side = tuple[int, int]  # a slab's number, and one of its planes
# A slab's number, the first of the strip's columns that is loaded, and [*element, coordinate, i].
Load = tuple[int, int, Array]


@dataclass(frozen=True)
class _Step:
    """Eliminates one plane, which the slabs have as `copies`, for some consecutive patches.

    With the plane's matrix L Lᵀ, `panel` is L⁻¹ on top of its couplings to `neighbours` times L⁻ᵀ.
    """

    patches: range
    copies: list[_Side]
    neighbours: list[_Side]
    panel: Array


@dataclass
class Store:
    """Factors and Schur complements that outlive their strips: of slabs, and maybe of runs."""

    slabs: dict[Box, tuple[Slab, Array]] = field(default_factory=dict)
    runs: dict[Box, tuple[Array, Array]] | None = None


class Strip:
    """Both ends of the `patches` must not decrease.

    The columns of all patches are numbered together: patch i has `counts[i]` of them.
    """

    def __init__(
        self, condensation: Condensation, patches: Sequence[Box], store: Store | None = None
    ) -> None:
        self.condensation, self._store = condensation, store
        mesh = condensation.design.mesh
        self._axis, self._section = mesh.order[0], patches[0]
        self._lows, self._highs = zip(*(patch[self._axis] for patch in patches), strict=True)
        # A copy, because all patches must see the same runs while other threads add more.
        self._stored_runs = dict(store.runs or {}) if store else {}
        self._slabs: dict[int, Slab] = {}
        self._steps: list[_Step] = []
        self._walls: list[tuple[_Side, range]] = []
        runs: dict[tuple[int, int], Array] = {}
        first = 0
        for patch, equal in itertools.groupby(patches):
            own = range(first, first + len(list(equal)))
            runs = {run: matrix for run, matrix in runs.items() if run[0] >= self._lows[first]}
            self._chain(own, mesh.walls(patch)[self._axis], runs)
            first = own.stop

    def box(self, number: int, length: int = 1) -> Box:
        """The elements of a slab, or of a run from there."""
        return boxes.with_axis(self._section, self._axis, number, number + length)

    def columns(self, counts: Sequence[int]) -> dict[int, slice]:
        """For each slab that has any, the columns of the patches that contain it."""
        edges = [0, *itertools.accumulate(counts)]
        users = ((number, self._containing(number, number + 1)) for number in self._slabs)
        spans = ((number, slice(edges[own.start], edges[own.stop])) for number, own in users)
        return {number: span for number, span in spans if span.start < span.stop}

    def solve(self, counts: Sequence[int], loads: Iterable[Load]) -> Iterator[tuple[int, Array]]:
        """For each slab, c[*element, coordinate, column], which is zero in moments and on walls."""
        edges, columns = [0, *itertools.accumulate(counts)], self.columns(counts)
        rows = {
            number: np.zeros((self._slabs[number].layout.scatter.shape[0], span.stop - span.start))
            for number, span in columns.items()
        }
        for number, first, load in loads:
            slab, start = self._slabs[number], first - columns[number].start
            assembled = slab.layout.scatter @ load.reshape(-1, load.shape[-1])
            slab.condense(assembled)
            rows[number][:, start : start + load.shape[-1]] = assembled

        def plane(side: _Side, patches: range) -> Array:
            number, which = side
            start, nodes = columns[number].start, self._slabs[number].layout.planes[which]
            return rows[number][nodes, edges[patches.start] - start : edges[patches.stop] - start]

        def needed(patches: range) -> bool:
            return edges[patches.start] < edges[patches.stop]

        done = []
        for step in self._steps:
            if needed(step.patches):
                copies = [plane(side, step.patches) for side in step.copies]
                neighbours = [plane(side, step.patches) for side in step.neighbours]
                inverse, *couplings = step.panel.reshape(-1, *step.panel.shape[-1:] * 2)
                partial = inverse @ sum(copies[1:], copies[0])
                for neighbour, coupling in zip(neighbours, couplings, strict=True):
                    neighbour -= coupling @ partial
                done.append((copies, neighbours, inverse, couplings, partial))
        for side, patches in self._walls:
            if needed(patches):
                plane(side, patches).fill(0)
        while done:
            copies, neighbours, inverse, couplings, partial = done.pop()
            for neighbour, coupling in zip(neighbours, couplings, strict=True):
                partial -= coupling.T @ neighbour
            np.matmul(inverse.T, partial, out=copies[0])
            copies[-1][...] = copies[0]
        for number in columns:
            yield number, self._slabs[number].extend(rows.pop(number))

    def solve_levels(self, counts: Sequence[int], values: Mapping[int, Array], first: int) -> None:
        """Solve Σ_k S_k c_{n−k} = `values[slab][n]` in place, for n from `first` on."""
        columns = self.columns(counts)

        def loads(level: int) -> Iterator[Load]:
            for number, own in values.items():
                series = self.condensation.series(self.box(number))
                for k in range(1, level + 1):
                    own[level] -= series[..., k, :, :] @ own[level - k]
                yield number, columns[number].start, own[level]

        for level in range(first, len(next(iter(values.values())))):
            for number, solved in self.solve(counts, loads(level)):
                values[number][level] = solved

    def _containing(self, low: int, high: int) -> range:
        return range(bisect.bisect_left(self._highs, high), bisect.bisect_right(self._lows, low))

    def _longest_run(self, low: int, limit: int) -> int:
        """The end of the longest shared run from slab `low`."""
        length = 1
        while low % (2 * length) == 0 and low + 2 * length <= limit:
            users = self._containing(low, low + 2 * length)
            shared = len({(self._lows[i], self._highs[i]) for i in users}) >= _SHARED_BY
            if not shared and self.box(low, 2 * length) not in self._stored_runs:
                break
            length *= 2
        return low + length

    def _run(self, low: int, high: int, runs: dict[tuple[int, int], Array]) -> Array:
        """The lower triangle of the Schur complement of some slabs on their end planes."""
        if (low, high) in runs:
            return runs[low, high]
        checkpoint()
        box, store = self.box(low, high - low), self._store or Store()
        if high == low + 1:
            if box not in store.slabs:
                store.slabs[box] = factorise_slab(self.condensation, box)
            self._slabs[low], matrix = store.slabs[box]
        else:
            middle = (low + high) // 2
            halves = self._run(low, middle, runs), self._run(middle, high, runs)
            panel, matrix = self._stored_runs.get(box) or _join(*halves)
            if store.runs is not None:
                store.runs[box] = panel, matrix
            copies, ends = (
                [(middle - 1, _RIGHT), (middle, _LEFT)],
                [(low, _LEFT), (high - 1, _RIGHT)],
            )
            self._steps.append(_Step(self._containing(low, high), copies, ends, panel))
        runs[low, high] = matrix
        return matrix

    def _chain(
        self, patches: range, walls: tuple[bool, bool], runs: dict[tuple[int, int], Array]
    ) -> None:
        """Eliminate, from left to right, the planes that one patch does not share."""
        start, stop = self._lows[patches.start], self._highs[patches.start]
        ends = (start, _LEFT), (stop - 1, _RIGHT)
        self._walls += [(side, patches) for side, wall in zip(ends, walls, strict=True) if wall]
        low, carried = start, np.zeros(())
        while low < stop:
            high = self._longest_run(low, stop)
            matrix = self._run(low, high, runs)
            n = len(matrix) // 2
            if low == start and walls[_LEFT]:
                carried = matrix[n:, n:]
            else:
                onward = [] if high == stop and walls[_RIGHT] else [(high - 1, _RIGHT)]
                panel = matrix[: n + n * len(onward), :n].copy()
                panel[:n] += carried
                eliminate(panel[:n], panel[n:])
                if onward:
                    carried = matrix[n:, n:].copy()
                    inplace.subtract_square(carried, panel[n:])
                copies = [(low - 1, _RIGHT), (low, _LEFT)][low == start :]
                self._steps.append(_Step(patches, copies, onward, panel))
            low = high
        if not walls[_RIGHT]:
            panel = carried.copy()
            eliminate(panel, panel[:0])
            self._steps.append(_Step(patches, [ends[_RIGHT]], [], panel))


def _join(left: Array, right: Array) -> tuple[Array, Array]:
    """The panel that eliminates the plane between two runs, and their joint Schur complement."""
    n = len(left) // 2
    panel, matrix = np.empty((3 * n, n)), np.zeros(left.shape)
    np.add(left[n:, n:], right[:n, :n], out=panel[:n])
    panel[n : 2 * n], panel[2 * n :] = left[n:, :n].T, right[n:, :n]
    matrix[:n, :n], matrix[n:, n:] = left[:n, :n], right[n:, n:]
    eliminate(panel[:n], panel[n:])
    inplace.subtract_square(matrix, panel[n:])
    return panel, matrix


def strips_of(patches: Iterable[Box], axis: int) -> list[list[Box]]:
    """Any patches, sorted into strips along an axis, the longest first."""
    strips: dict[Box, list[list[Box]]] = defaultdict(list)
    for patch in sorted(patches, key=lambda patch: patch[axis]):
        alike = strips[boxes.with_axis(patch, axis, 0, 0)]
        if fitting := [strip for strip in alike if strip[-1][axis][1] <= patch[axis][1]]:
            fitting[0].append(patch)
        else:
            alike.append([patch])
    return sorted(itertools.chain.from_iterable(strips.values()), key=len, reverse=True)

"""The stages of `linalg.stencil`, applied many times in one pass over memory.

A stage reads only the nearest neighbours, so it can follow the one before it at that distance,
through data that are still in the cache.
"""

from collections.abc import Callable, Iterator, Sequence
from itertools import pairwise
from typing import Any

import numpy as np

from holod_jl.linalg.fronts import joined, starts_of
from holod_jl.linalg.patches import tabulated
from holod_jl.linalg.stencil import TILE, Entries, Layout, Span, Stage, rounded_up
from holod_jl.linalg.stencil_tables import (
    GROUP,
    Couplings,
    Cpml,
    Program,
    Taps,
    Window,
)
from holod_jl.support.memory import aligned
from holod_jl.support.parallel import at_once
from holod_jl.support.periodic import average_ends
from holod_jl.support.types import ROUNDING, Array

_CACHE_BYTES = 2**21  # that the stages of one pass may spread over
_NODES_AT_ONCE = 2**26  # in all stages of one pass, after which Ctrl-C is heard
_SPREADING_TURNS = 24  # in a pass while the fields spread, since it must allow for their fastest


class Sweeps:
    """Some stages, ready to run on the `fields` any number of times.

    As many stages as there are `components` have one turn, and must not read each other's targets.
    After each turn, the copies of its targets are averaged along the `periodic` axes.
    """

    def __init__(
        self,
        layout: Layout,
        stages: Sequence[Stage],
        coefficients: Array,
        fields: Array,
        components: int = 1,
        periodic: Sequence[int] = (),
    ) -> None:
        self._program = _program(layout, stages, components, fields.dtype)
        self._coefficients = coefficients.ravel()
        self._fields = fields.ravel()
        self._once = Taps.none(fields.dtype)
        self._periodic = [axis + 1 for axis in periodic]
        nodal = layout.on_nodes(fields)
        self._targets = [nodal[own.target :][:components] for own in stages[::components]]
        self._layout = layout
        self._rows = fields[:, layout.reach :]
        self._changed = sorted({stage.target for stage in stages})
        rows = len(coefficients) + len(self._changed)
        self._depth = 1 if periodic else _depth(layout, rows, fields.itemsize)
        self._threads = layout.threads()
        self._windows = [self._window() for _ in range(self._threads)]

    def _window(self) -> Window:
        kind = self._fields.dtype
        work = aligned((TILE + GROUP,), 0.0, kind)
        flows = aligned((self._program.components, TILE + 2 * self._program.margin), 0.0, kind)
        return Window(low=0, high=0, low_moves=0, high_moves=0, work=work, flows=flows)

    def run(
        self,
        taps: Taps | None = None,
        advance: Callable[[float], Any] = float,
        passes: int = 1,
        from_rest: bool = False,
    ) -> None:
        """The stages in turn, for each step of `taps` or else once.

        `advance` hears of the steps in each pass, of which there are at least about so many. If all
        fields start `from_rest`, the places that the loads have not yet reached are left out.
        """
        taps = taps or self._once
        whole = 0, self._layout.size
        loaded = self._program.loads.places
        spreads = from_rest and len(loaded) and not self._periodic
        busy = (int(loaded.min()), int(loaded.max()) + 1) if spreads else whole
        turns = len(self._targets)
        total = len(taps.signals) * turns
        first = 0
        while first < total:
            most = min(self._depth, -(-total // passes), total - first)
            if self._layout.reached(busy, _SPREADING_TURNS) != whole:
                most = min(most, _SPREADING_TURNS)
            span = self._layout.reached(busy, most)
            taken = self._pass(taps, span, first, most)
            average_ends(self._targets[first % turns], self._periodic)
            advance(taken / turns)
            first += taken
            busy = busy if busy == whole else self._widened(busy, span)

    def _pass(self, taps: Taps, span: Span, first: int, most: int) -> int:
        """Take some turns from the `first` on, and give their number.

        Each thread takes a slab that shrinks from turn to turn, and then a gap that has opened. The
        gaps at the two ends are half as wide, and make up one thread's share.
        """
        from holod_jl.linalg.kernels.stencil import sweep

        low, high = span
        lag = self._layout.tiling.lag
        lags = (high - low) // lag
        threads = max(1, min(self._threads, lags // 2))
        edges = [low + lags * i // threads * lag for i in range(threads)] + [high]
        shrinks = int(threads > 1)
        count = min(most, lags // (2 * threads)) if shrinks else most
        slabs = [(a, b, shrinks, -shrinks) for a, b in pairwise(edges)]
        gaps = [(edge, edge, -1, 1) for edge in edges[1:-1]]
        gaps += [(low, low, 0, 1), (high, high, -1, 0)]

        def take(own: Window, waiting: Iterator[tuple[int, int, int, int]]) -> None:
            for ends in waiting:
                window = Window(*ends, work=own.work, flows=own.flows)
                sweep(
                    self._program,
                    taps,
                    self._coefficients,
                    self._fields,
                    window,
                    first,
                    first + count,
                )

        for parts in (slabs, gaps) if shrinks and count > 1 else (slabs,):
            waiting = iter(parts)
            at_once(take, [(own, waiting) for own in self._windows[:threads]])
        return count

    def _widened(self, busy: Span, span: Span) -> Span:
        """With the places of a wider `span` at which a field is not zero."""
        before, after = (
            np.flatnonzero(self._rows[self._changed, low:high].any(axis=0))
            for low, high in ((span[0], busy[0]), (busy[1], span[1]))
        )
        low = span[0] + before[0] if len(before) else busy[0]
        return int(low), busy[1] + int(after[-1] + 1 if len(after) else 0)


def _depth(layout: Layout, rows: int, itemsize: int) -> int:
    """How many turns one pass takes."""
    span = TILE if layout.tiling.skew else layout.reach
    cached = _CACHE_BYTES // (span * rows * itemsize)
    return max(1, min(cached, _NODES_AT_ONCE // layout.size))


def _program(layout: Layout, stages: Sequence[Stage], components: int, kind: Any) -> Program:
    def couplings(parts: Sequence[Entries]) -> Couplings:
        groups = np.arange(0, layout.size + 1, GROUP)
        rows = [np.unique_counts(part.places) for part in parts]
        before = starts_of([len(own.values) for own in rows])[:-1, None]
        return Couplings(
            starts=before + [own.values.searchsorted(groups) for own in rows],
            places=joined([own.values for own in rows]),
            lengths=joined([part.lengths for part in parts]),
            row_starts=starts_of(joined([own.counts for own in rows])),
            columns=joined([part.columns for part in parts]),
            values=joined([part.values for part in parts], kind),
        )

    lists = [sorted(stage.terms, key=lambda term: not term.network) for stage in stages]
    cell_terms = np.full(len(stages), -1)
    ratios = np.zeros(2, kind)
    for first in range(0, len(stages), components):
        if cells := stages[first].cells:
            ratios[:] = cells.ratios
            cell_terms[first : first + components] = len(lists)
            lists += [[t._replace(sources=GROUP * t.sources) for t in own] for own in cells.terms]
    terms = [term for own in lists for term in own]
    plane, line, _ = [0, 0, *layout.strides.tolist()][-3:]
    kept = [pair for stage in stages for pair in stage.kept.items() if pair[1]]
    cpmls = (stage.cpml._replace(stage=n) for n, stage in enumerate(stages) if stage.cpml)
    return Program(
        tiling=layout.tiling,
        targets=np.array([layout.address(stage.target) for stage in stages]),
        asides=np.array([layout.address(stage.aside) for stage in stages]),
        scales=np.array([-1 if s.scale is None else layout.address(s.scale) for s in stages]),
        term_starts=starts_of(list(map(len, lists))),
        networks=np.array([sum(term.network for term in stage.terms) for stage in stages]),
        coefficients=np.array([term.coefficient for term in terms], np.int64),
        source_starts=starts_of([len(term.sources) for term in terms]),
        sources=joined([term.sources for term in terms]),
        weights=joined([_rounded(term.weights, kind) for term in terms], kind),
        kept_starts=starts_of([sum(map(bool, stage.kept.values())) for stage in stages]),
        kept=np.array([layout.address(row) for row, _ in kept], np.int64),
        kept_weights=np.array([weight for _, weight in kept], kind),
        couplings=couplings([stage.couplings for stage in stages]),
        loads=couplings([stage.loads for stage in stages]),
        components=components,
        strides=(layout.length, plane, line),
        margin=rounded_up(line + 1, GROUP),
        cell_terms=cell_terms,
        cell_sources=np.array([stage.cells.source if stage.cells else 0 for stage in stages]),
        cell_ratios=tuple(ratios),
        patches=tabulated([stage.patches for stage in stages], kind),
        cpml=next(cpmls, Cpml.none(kind)),
    )


def _rounded(weights: Array, kind: Any) -> Array:
    """Weights that sum to zero still do so in this precision, or a constant would feel a force."""
    size = abs(weights).sum()
    if abs(weights.sum()) > ROUNDING * size:
        return weights
    spacing = float(np.spacing(np.dtype(kind).type(size)))
    rounded = np.round(weights / spacing) * spacing
    rounded[abs(weights).argmax()] -= rounded.sum()
    return rounded

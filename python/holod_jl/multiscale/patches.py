"""The basis functions in the coordinates of the elements of their patches.

On an element, level n of a family is Σ_k E_k c_{n−k}. The moments of c_0 are given, those of the
other c_n are zero, and Σ_k S_k c_{n−k} = 0 at the free nodes of the patch's skeleton.
"""

import itertools
import operator
import threading
from collections import Counter, defaultdict
from collections.abc import Iterator, Sequence
from functools import partial

import numpy as np

from holod_jl.multiscale.condensation import Condensation
from holod_jl.multiscale.design import Design
from holod_jl.multiscale.mesh import Element
from holod_jl.multiscale.polynomials import corner_functions
from holod_jl.multiscale.stabilisation import Corners, stabilise
from holod_jl.multiscale.strips import Load, Strip
from holod_jl.multiscale.tables import FamilyPiece, FringePiece
from holod_jl.support import boxes
from holod_jl.support.parallel import POLL_SECONDS, Task, checkpoint
from holod_jl.support.types import Array, Box

# The count of elements whose functions are finished, and their values.
Solved = tuple[int, list[FamilyPiece | FringePiece]]


def _family_count(design: Design, element: Element, owned: Box) -> int:
    """Elements of a halo contribute corner terms only."""
    return int(design.family_counts[element]) if boxes.contains(owned, element) else 0


def level_zero(
    strip: Strip, members: Sequence[Sequence[Element]], owned: Box, corners: bool
) -> Iterator[tuple[int, Array, Array]]:
    """For each slab, c_0 of the naive families of the `owned` elements, and all corner terms.

    `members[i]` are the elements that have the strip's patch i, in the mesh's order.
    """
    condensation, design = strip.condensation, strip.condensation.design
    moments, axis = design.moments, design.mesh.order[0]
    elements = list(itertools.chain.from_iterable(members))
    families = {e: _family_count(design, e, owned) for e in elements}
    terms = corners * 2 ** len(owned)
    counts = [sum(families[e] + terms for e in group) for group in members]
    is_family = np.concatenate([np.arange(n + terms) < n for n in families.values()])
    starts = itertools.accumulate((n + terms for n in families.values()), initial=0)

    # The known part of each column on its own element: unit moments, or φ_z.
    known: dict[int, list[tuple[Element, slice, Array]]] = defaultdict(list)
    for (element, count), start in zip(families.items(), starts, strict=False):
        given = np.zeros((design.coordinates, count + terms))
        if count:
            given[:moments, :moments] = np.eye(moments)
        shapes = corner_functions(design.mesh.shape(element))[:, :terms]
        given[moments : moments + len(shapes), count:] = shapes
        known[element[axis]].append((element, slice(start, start + count + terms), given))

    def position(element: Element) -> Element:
        return tuple(map(operator.sub, element, boxes.corner(strip.box(element[axis]))))

    def loads() -> Iterator[Load]:
        for number, entries in known.items():
            first, stop = entries[0][1].start, entries[-1][1].stop
            load = np.zeros((*boxes.extent(strip.box(number)), design.coordinates, stop - first))
            for element, span, given in entries:
                own = load[position(element)][:, span.start - first : span.stop - first]
                own[...] = -(condensation[element][0] @ given)
                if families[element] > moments:
                    faces = condensation.face_loads(element)
                    own[moments : moments + len(faces), moments : families[element]] = faces
            yield number, first, load

    columns = strip.columns(counts)
    for number, solved in strip.solve(counts, loads()):
        first, chosen = columns[number].start, is_family[columns[number]]
        for element, span, given in known.get(number, ()):
            solved[position(element)][:, span.start - first : span.stop - first] += given
        yield number, solved.compress(chosen, axis=-1), solved.compress(~chosen, axis=-1)


class Tile:
    """The families of a box of elements; it needs those within reach + 1 condensed.

    Work goes by rows along the sweep axis. Stabilising a row takes the corner terms of the rows
    around it, so it keeps its factors until they are there, and whichever task provides the last
    of them enriches it.
    """

    def __init__(self, condensation: Condensation, box: Box) -> None:
        self._condensation, self._design, self._box = condensation, condensation.design, box
        self._lock = threading.Condition()
        self._corners: dict[Box, Corners] = {}
        self._waiting: dict[Box, tuple[Strip, dict[int, Array]]] = {}
        mesh, halo = self._design.mesh, int(self._design.stabilised)
        self._rows = mesh.rows(mesh.grow(box, halo))
        self._own = {boxes.meet(row, box): row for row in self._rows if boxes.meet(row, box)}
        self._needs = {own: mesh.rows(mesh.grow(own, 1)) * halo for own in self._own}
        self._unsolved = len(self._rows)
        self._users = Counter(itertools.chain.from_iterable(self._needs.values()))

    def tasks(self) -> list[Task[Solved]]:
        """To be started in this order, on any threads."""
        sharing = defaultdict(list)  # clipped patches may coincide
        for row in self._rows:
            sharing[self._design.mesh.grow(row, self._design.reach)].append(row)
        return [partial(self._solve, rows) for rows in sharing.values()]

    def assist(self) -> Iterator[Solved]:
        """A task to start after `tasks`, which shares the enrichment of the last rows."""
        with self._lock:
            while self._unsolved:
                self._lock.wait(POLL_SECONDS)
                checkpoint()
        yield from iter(self._enrich_one, None)

    def _solve(self, rows: list[Box]) -> Iterator[Solved]:
        design, mesh = self._design, self._design.mesh
        patches = [mesh.patch(element, design.reach) for element in mesh.elements(rows[0])]
        strip = Strip(self._condensation, patches)
        for row in rows:
            members, values, corners = [[element] for element in mesh.elements(row)], {}, {}
            for number, naive, terms in level_zero(strip, members, self._box, design.stabilised):
                corners[number] = terms
                if naive.size:
                    values[number] = np.zeros((design.levels, *naive.shape))
                    values[number][0] = naive
            with self._lock:
                if self._users[row]:
                    self._corners[row] = corners
                if values:
                    self._waiting[boxes.meet(row, self._box)] = strip, values
                self._unsolved -= 1
                self._lock.notify_all()
            yield from iter(self._enrich_one, None)

    def _enrich_one(self) -> Solved | None:
        design, mesh = self._design, self._design.mesh
        with self._lock:
            ready = (o for o in self._waiting if all(r in self._corners for r in self._needs[o]))
            if (own := next(ready, None)) is None:
                return None
            strip, values = self._waiting.pop(own)
            around = {row: self._corners[row] for row in self._needs[own]}
            self._users.subtract(around.keys())
            self._corners = {row: kept for row, kept in self._corners.items() if self._users[row]}
        pieces = list[FamilyPiece | FringePiece]()
        if around:
            pieces += stabilise(design, own, around, values)
        counts = [_family_count(design, e, own) for e in mesh.elements(self._own[own])]
        strip.solve_levels(counts, values, 1)
        families = design.families(own)
        for number, columns in strip.columns(counts).items():
            where = mesh.numbers[boxes.slices(strip.box(number))].ravel()
            by_element = values[number].reshape(design.levels, len(where), design.coordinates, -1)
            pieces.append(FamilyPiece(where, families[columns], by_element))
        return max(boxes.extent(own)), pieces

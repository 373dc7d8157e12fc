"""The connected parts of a solid, which may continue through periodic faces."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Self

import numpy as np

from holod_jl.support.types import Indices, Mask


@dataclass(frozen=True)
class Bodies:
    """A *piece* is connected within the box. Both are numbered from 1, and 0 stands for a void.

    Attributes:
        pieces: that of each cell.
        owners: the body of each piece.
        shifts: indexed [piece, axis]: the periods by which it must move to join its body.
        windings: indexed [body, axis, axis]: Σ t tᵀ over the periods t by which a path in the
            body leads to another copy of its start. It is zero for an island.
    """

    pieces: Indices
    owners: Indices
    shifts: Indices
    windings: Indices

    @classmethod
    def of(cls, cells: Sequence[int], void: Mask | None, periodic: Sequence[int] = ()) -> Self:
        from scipy import ndimage

        pieces, count = (np.broadcast_to(1, cells), 1) if void is None else ndimage.label(~void)
        links = defaultdict(list)
        for axis in periodic:
            step = np.eye(len(cells), dtype=int)[axis]
            pairs = np.unique(pieces.take([-1, 0], axis).swapaxes(0, axis).reshape(2, -1), axis=1)
            for last, first in pairs[:, pairs.all(axis=0)].T.tolist():
                links[last].append((first, step))
                links[first].append((last, -step))

        roots = np.arange(count + 1)
        shifts = np.zeros((count + 1, len(cells)), int)
        windings = np.zeros((count + 1, len(cells), len(cells)), int)
        unseen = set(links)
        while unseen:
            root = unseen.pop()
            waiting = [root]
            while waiting:
                piece = waiting.pop()
                for other, step in links[piece]:
                    if other in unseen:
                        unseen.remove(other)
                        waiting.append(other)
                        roots[other] = root
                        shifts[other] = shifts[piece] + step
                    loop = shifts[piece] + step - shifts[other]
                    windings[root] += np.outer(loop, loop)
        used, owners = np.unique(roots, return_inverse=True)
        return cls(pieces=pieces, owners=owners, shifts=shifts, windings=windings[used])

    def __len__(self) -> int:
        """With the void."""
        return len(self.windings)

    def at(self, where: tuple[slice | int, ...]) -> Mask:
        """Which bodies have a cell at this index."""
        found = np.zeros(len(self), bool)
        found[self.owners[self.pieces[where]]] = True
        found[0] = False
        return found

    def cells_of(self, bodies: Mask) -> Mask:
        return bodies[self.owners][self.pieces]

"""Perfectly matched layers: where they lie, and how they stretch their normals."""

import itertools
import math
import sys
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple, Self

import numpy as np

from holod_jl.problem.boundary import Face, faces
from holod_jl.problem.grid import Grid
from holod_jl.support import boxes
from holod_jl.support.labelled import Cellwise
from holod_jl.support.poles import Fractions, combined, divided
from holod_jl.support.types import Box, Mask

_DECAY = 9.0  # ∫ σ / c across a layer for the fastest speed c, at least
# A wave that runs along a layer for a length L returns by exp(−4 decay width / L).
_GRAZING = 1.5  # that decay width / L, for the longest face
_STRETCHED = 0.5, 0.75  # the share of a layer's cells, as far as that gives the following
_STRETCHED_CELLS = 12
_APART = 1.2  # the least ratio of two poles, whose residues would otherwise cancel


class _Tuning(NamedTuple):
    """`steepest` bounds σ h / c, and `shift` is α width / c over the root of the decay."""

    steepest: float
    shift: float
    twist: float


# Slow waves that a solid traps grow unless α lets their tails die within the layer.
_SOLID = _Tuning(steepest=0.62, shift=0.21, twist=1.0)
_SCALAR = _Tuning(steepest=1.3, shift=0.05, twist=0.0)


@dataclass(frozen=True)
class Stretch:
    """A coordinate is stretched by  κ + σ / (s + α)  in the outermost cells of a grid.

    Attributes:
        cells: those of the layers at the low and at the high end of each axis.
        twist: the rate at which the cells' twisted modes are damped, over σ.
        most: the cells of a layer that may be stretched.
        kappa: is one in a medium, so that its layers leave M and K as they are.
    """

    grid: Grid
    cells: tuple[tuple[int, int], ...]
    sigma: float = 0.0
    alpha: float = 0.0
    twist: float = 0.0
    most: int = sys.maxsize
    kappa: float = 1.0

    @classmethod
    def around(cls, inner: Grid, width: float, lined: Sequence[Face]) -> Self:
        """On a larger grid, with layers of whole cells at some faces, but as yet without a σ."""
        counts = np.zeros((inner.ndim, 2), int)
        for face in lined:
            counts[face] = math.ceil(width / inner.spacing[face.axis] * (1 - 1e-9))
        added = counts.sum(axis=1)
        grid = replace(
            inner,
            cells=tuple((inner.cells + added).tolist()),
            size=tuple((inner.size + added * inner.spacing).tolist()),
            origin=tuple((inner.origin - counts[:, 0] * inner.spacing).tolist()),
        )
        return cls(grid=grid, cells=tuple((low, high) for low, high in counts.tolist()))

    def tuned(self, speed: float, solid: bool, others: Sequence[float]) -> Self:
        """For the fastest speed in the layers, with poles that keep away from some `others`."""
        tuning = _SOLID if solid else _SCALAR
        width = min(self.widths.values())
        spacing = max(self.grid.spacing[face.axis] for face in self.faces)
        sides = np.ptp(self.inner_bounds, axis=1)
        length = max(np.linalg.norm(np.delete(sides, face.axis)) for face in self.faces)
        decay = max(_DECAY, _GRAZING * length / width)
        finest = min(self.grid.spacing[face.axis] for face in self.faces)
        needed = math.ceil(decay * spacing / (tuning.steepest * finest))
        bounded = replace(self, most=max(needed, _STRETCHED_CELLS))
        depth = min(
            bounded.stretched[axis][side] * self.grid.spacing[axis] for axis, side in self.faces
        )
        sigma = speed * min(decay / depth, tuning.steepest / spacing)
        alpha = _apart(tuning.shift * math.sqrt(sigma * depth / speed) * speed / width, others)
        sigma = _apart(alpha + sigma, others) - alpha
        return replace(bounded, sigma=float(sigma), alpha=float(alpha), twist=tuning.twist)

    def slowed(self, rate: float, others: Sequence[float]) -> Self:
        """With the same decay, but a κ for which σ / κ is at most some `rate`."""
        pole = _apart(self.alpha + min(max(rate, self.alpha), self.sigma), others)
        return replace(self, kappa=self.sigma / (pole - self.alpha))

    @property
    def faces(self) -> list[Face]:
        """Those with a layer."""
        return [face for face in faces(self.grid.ndim).values() if self.cells[face.axis][face.side]]

    @property
    def widths(self) -> dict[str, float]:
        spacing = self.grid.spacing
        return {f.name: self.cells[f.axis][f.side] * spacing[f.axis] for f in self.faces}

    @property
    def inner(self) -> Box:
        """The cells that lie in no layer."""
        pairs = zip(self.cells, self.grid.cells, strict=True)
        return tuple((low, count - high) for (low, high), count in pairs)

    @property
    def inner_bounds(self) -> list[tuple[float, float]]:
        pairs = zip(self.grid.node_axes(), self.inner, strict=True)
        return [(float(x[low]), float(x[high])) for x, (low, high) in pairs]

    @property
    def stretched(self) -> list[tuple[int, int]]:
        """Like `cells`, without the first of each layer, in which fine detail dies out."""
        least, most = np.ceil(np.multiply.outer(_STRETCHED, self.cells)).astype(int)
        counts = np.minimum(np.clip(_STRETCHED_CELLS, least, most), self.most)
        return [(low, high) for low, high in counts.tolist()]

    @property
    def plain(self) -> Box:
        """The cells that are not stretched."""
        pairs = zip(self.stretched, self.grid.cells, strict=True)
        return tuple((low, count - high) for (low, high), count in pairs)

    def mask(self, nodal: bool = False) -> Mask:
        """The cells in the layers, or the nodes that only those have."""
        mask = np.ones(self.grid.nodes if nodal else self.grid.cells, bool)
        mask[boxes.slices(boxes.grown(self.inner, 0, nodal))] = False
        return mask

    def regions(self) -> Iterator[tuple[Box, tuple[int, ...]]]:
        """The layers' faces, edges and corners as boxes of cells, each with its stretched axes."""
        pairs = zip(self.plain, self.grid.cells, strict=True)
        by_axis = [list(itertools.pairwise((0, *ends, count))) for ends, count in pairs]
        for box in itertools.product(*by_axis):
            axes = tuple(axis for axis, ends in enumerate(box) if ends != self.plain[axis])
            if axes and all(boxes.extent(box)):
                yield box, axes

    def is_continued(self, values: Cellwise) -> bool:
        """Whether values per cell are constant along the normal of each layer."""
        for axis, side in self.faces:
            ends = self.inner[axis][side]
            layer = np.asarray(
                values[*[slice(None)] * axis, slice(ends, None) if side else slice(ends)]
            )
            if np.any(layer != layer.take([0], axis)):
                return False
        return True

    def at(self, s: Any) -> Any:
        return self.kappa + self.sigma / (s + self.alpha)

    def change(self, function: Fractions, power: int, unit: float = 1.0) -> Fractions:
        """What a function of s · `unit` gains if it is multiplied by a power of the stretch."""
        # The stretch and its inverse are both  kept + gain / (s + rate).
        kept = self.kappa if power > 0 else 1 / self.kappa
        gain = self.sigma if power > 0 else -self.sigma / self.kappa**2
        rate = self.alpha if power > 0 else self.alpha + self.sigma / self.kappa
        product = function
        for _ in range(abs(power)):
            product = combined((kept, product), (gain * unit, divided(product, rate * unit)))
        return combined((1, product), (-1, function))


def _apart(rate: float, others: Sequence[float]) -> float:
    while any(1 / _APART < rate / other < _APART for other in others):
        rate /= _APART
    return rate

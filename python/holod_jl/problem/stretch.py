"""Perfectly matched layers: where they lie, and how they stretch their normals."""

import itertools
import math
import os
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Self

import numpy as np

from holod_jl.problem.boundary import Face, faces
from holod_jl.problem.grid import Grid
from holod_jl.support import boxes
from holod_jl.support.poles import Fractions, combined, divided
from holod_jl.support.types import Array, Box, Mask

_DECAY = float(os.environ.get("DECAY", 12.0))  # σ times the width, over the fastest speed
# A wave that runs along a layer for a length L returns by exp(−4 σ width² / c L).
_GRAZING = float(os.environ.get("GRAZING", 1.5))  # σ width² / c L, for the longest face
_STEEPEST = 1.0  # σ times a cell, likewise
_SHIFT = float(os.environ.get("SHIFT", 0.05))  # α times the width, likewise
_APART = 1.2  # the least ratio of two poles, whose residues would otherwise cancel


@dataclass(frozen=True)
class Stretch:
    """A coordinate is stretched by  1 + σ / (s + α)  in the outermost cells of a grid.

    Attributes:
        cells: those of the layers at the low and at the high end of each axis.
    """

    grid: Grid
    cells: tuple[tuple[int, int], ...]
    sigma: float = 0.0
    alpha: float = 0.0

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

    def tuned(self, speed: float, others: Sequence[float]) -> Self:
        """For the fastest speed in the layers, with poles that keep away from some `others`."""

        def apart(rate: float) -> float:
            while any(1 / _APART < rate / other < _APART for other in others):
                rate /= _APART
            return rate

        width = min(self.widths.values())
        spacing = max(self.grid.spacing[face.axis] for face in self.faces)
        sides = np.ptp(self.inner_bounds, axis=1)
        length = max(np.linalg.norm(np.delete(sides, face.axis)) for face in self.faces)
        alpha = apart(_SHIFT * speed / width)
        sigma = speed * min(max(_DECAY, _GRAZING * length / width) / width, _STEEPEST / spacing)
        return replace(self, sigma=float(apart(alpha + sigma) - alpha), alpha=float(alpha))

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

    def mask(self, nodal: bool = False) -> Mask:
        """The cells in the layers, or the nodes that only those have."""
        mask = np.ones(self.grid.nodes if nodal else self.grid.cells, bool)
        mask[boxes.slices(boxes.grown(self.inner, 0, nodal))] = False
        return mask

    def regions(self) -> Iterator[tuple[Box, tuple[int, ...]]]:
        """The layers' faces, edges and corners as boxes of cells, each with its stretched axes."""
        pairs = zip(self.inner, self.grid.cells, strict=True)
        by_axis = [list(itertools.pairwise((0, *ends, count))) for ends, count in pairs]
        for box in itertools.product(*by_axis):
            axes = tuple(axis for axis, ends in enumerate(box) if ends != self.inner[axis])
            if axes and all(boxes.extent(box)):
                yield box, axes

    def is_continued(self, values: Array) -> bool:
        """Whether values per cell are constant along the normal of each layer."""
        for axis, side in self.faces:
            layer = np.moveaxis(values, axis, 0)[:: 1 - 2 * side][: self.cells[axis][side]]
            if np.any(layer != layer[0]):
                return False
        return True

    def at(self, s: Any) -> Any:
        return 1 + self.sigma / (s + self.alpha)

    def change(self, function: Fractions, power: int, unit: float = 1.0) -> Fractions:
        """What a function of s · `unit` gains if it is multiplied by a power of the stretch."""
        rate = self.alpha if power > 0 else self.alpha + self.sigma
        product = function
        for _ in range(abs(power)):
            gain = math.copysign(self.sigma * unit, power)
            product = combined((1, product), (gain, divided(product, rate * unit)))
        return combined((1, product), (-1, function))

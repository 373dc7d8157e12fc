"""The fine Cartesian grid."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial

import numpy as np

from holod_jl.support import checks
from holod_jl.support.types import EPSILON, Array

AXES = "xyz"
THICK_CELLS = 4  # an axis with fewer counts as thin
# Each is a rule of two points per axis. This is the share of the lumped mass in its 1D mass.
QUADRATURES = {"exact": 0.0, "blended": 0.5, "lumped": 1.0}


@dataclass(frozen=True, init=False, repr=False)
class Grid:
    """Equal cells on the box from `origin` to `origin + size`, in one to three dimensions.

    Args:
        cells: the number of cells along each axis, in the order x, y, z. One number makes a 1D
            grid.
        size: the box's side lengths, as one number or one per axis; by default 1.
        origin: its lowest corner, likewise; by default 0.
        quadrature: how the matrices of a cell are integrated. "exact" gives the consistent mass,
            and "lumped" a diagonal one. Both shift a wave's phase by up to (kh)² / 24 per radian.
            "blended" averages their 1D masses in every factor of M and K, which leaves (kh)⁴ / 480.

    >>> grid = hl.Grid((100, 40), size=(2000, 400))
    >>> grid.spacing, grid.nodes
    ((20.0, 10.0), (101, 41))
    """

    cells: tuple[int, ...]
    size: tuple[float, ...]
    origin: tuple[float, ...]
    quadrature: str = "exact"

    def __init__(
        self,
        cells: int | Sequence[int],
        size: float | Sequence[float] | None = None,
        origin: float | Sequence[float] | None = None,
        quadrature: str = "exact",
    ) -> None:
        ndim = len(list(cells)) if np.iterable(cells) and not isinstance(cells, str) else 1
        if not 1 <= ndim <= len(AXES):
            raise ValueError(f"cells needs one to three counts, got {checks.quote(cells)}")
        checked = {
            "cells": checks.per_axis("cells", cells, ndim, partial(checks.integer, minimum=1)),
            "size": checks.per_axis("size", 1 if size is None else size, ndim, checks.positive),
            "origin": checks.per_axis(
                "origin", 0 if origin is None else origin, ndim, checks.finite
            ),
            "quadrature": checks.choice("quadrature", quadrature, QUADRATURES),
        }
        for name, value in checked.items():
            object.__setattr__(self, name, value)

    def __repr__(self) -> str:
        rule = "" if self.quadrature == "exact" else f", quadrature={self.quadrature!r}"
        return f"Grid(cells={self.cells}, size={self.size}, origin={self.origin}{rule})"

    @property
    def ndim(self) -> int:
        """The number of axes."""
        return len(self.cells)

    @property
    def spacing(self) -> tuple[float, ...]:
        """The side lengths of a cell."""
        return tuple(length / n for length, n in zip(self.size, self.cells, strict=True))

    @property
    def nodes(self) -> tuple[int, ...]:
        """The shape of an array of nodal values."""
        return tuple(n + 1 for n in self.cells)

    @property
    def node_count(self) -> int:
        """The number of nodes, those on the faces included."""
        return math.prod(self.nodes)

    @property
    def bounds(self) -> tuple[tuple[float, float], ...]:
        """The lowest and the highest coordinate along each axis."""
        return tuple((x, x + length) for x, length in zip(self.origin, self.size, strict=True))

    def node_axes(self) -> list[Array]:
        """The nodes' coordinates along each axis."""
        return [np.linspace(*ends, n) for ends, n in zip(self.bounds, self.nodes, strict=True)]

    def cell_axes(self) -> list[Array]:
        """The cell centres' coordinates along each axis."""
        return [(x[1:] + x[:-1]) / 2 for x in self.node_axes()]


def locate(grid: Grid, name: str, positions: object) -> Array:
    """Positions as an (n, ndim) array, measured in cells from the origin."""
    points = checks.real_array(name, positions)
    if points.ndim <= 1 and (grid.ndim == 1 or points.size in (0, grid.ndim)):
        points = points.reshape(-1, grid.ndim)
    if points.ndim != 2 or points.shape[1] != grid.ndim:
        hint = "; try .T" if points.ndim == 2 and len(points) == grid.ndim else ""
        raise ValueError(
            f"{name} must have shape ({grid.ndim},) or (n, {grid.ndim}), got {points.shape}{hint}"
        )
    low, high = np.array(grid.bounds).T
    reach = np.maximum(abs(low), abs(high))
    # A face's coordinate may have been rounded outwards, to single precision at worst.
    with np.errstate(over="ignore"):
        single = points.astype(np.float32) == points
    slack = reach * np.where(single, np.finfo(np.float32).eps, 8 * EPSILON)
    outside = np.flatnonzero(((points < low - slack) | (points > high + slack)).any(axis=1))
    if outside.size:
        which = f"{name}[{checks.counted(outside[0])}]" if len(points) > 1 else name
        domain = " x ".join(f"[{a:.12g}, {b:.12g}]" for a, b in grid.bounds)
        raise ValueError(
            f"{which} = {tuple(points[outside[0]].tolist())} is outside the domain {domain}; "
            "check its units and axis order, and the grid's origin"
        )
    index = np.clip((points - low) / grid.spacing, 0, grid.cells)
    # A point on a node must not touch the next cell through rounding.
    on_node = abs(index - index.round()) <= 8 * EPSILON * reach / grid.spacing
    return np.where(on_node, index.round(), index)


def thick_axes(grid: Grid) -> list[int]:
    """Those with enough cells for a wave to travel along, or else the longest."""
    least = min(THICK_CELLS, max(grid.cells))
    return [axis for axis, cells in enumerate(grid.cells) if cells >= least]

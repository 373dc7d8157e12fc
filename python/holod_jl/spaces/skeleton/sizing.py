"""The coarse elements of a skeleton space: how many there are, and of which degree."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from holod_jl.problem.grid import AXES, THICK_CELLS, Grid
from holod_jl.problem.medium import Medium
from holod_jl.spaces.speeds import counts_for, slow_speed, wave_speed
from holod_jl.support import checks

_FEWEST_CELLS = THICK_CELLS  # along an element's axis
# Cells per side of an element, by the number of axes. Wider ones are dear to condense, and
# narrower ones to keep track of.
_WIDEST = {1: 1024, 2: 64, 3: 7}
_NARROWEST = {1: 4, 2: 12, 3: 4}
_WIDEST_STATIC = {1: 64, 2: 32, 3: 7}
_STATIC_ELEMENTS = 8  # along the longest axis, so that their polynomials follow a smooth source
_HIGHEST_DEGREE = {1: 4, 2: 4, 3: 2}
_PREFERRED_DEGREE = 3  # the cheapest at a given error, where the cells allow it
_LINEAR_IN_3D = 1e-2  # the tolerance from which a static space in 3D has degree one
_ROUNDING = 1e-9


class Sizing(NamedTuple):
    counts: tuple[int, ...]
    degree: int
    speed: float  # the low end of the speeds on the scale of an element


def static_sizing(medium: Medium, tolerance: float, given: tuple[int, ...] | None) -> Sizing:
    """Elements as near to cubes as the cells allow, unless their counts are `given`."""
    grid = medium.grid
    axes = _thick_count(grid)
    width = min(max(grid.size) / _STATIC_ELEMENTS, _WIDEST_STATIC[axes] * min(grid.spacing))
    counts = given or counts_for(
        grid, np.minimum(width, np.divide(grid.size, _STATIC_ELEMENTS / 2))
    )
    degree = 1 if axes == 3 and tolerance >= _LINEAR_IN_3D else 2
    return Sizing(counts=counts, degree=degree, speed=slow_speed(medium, medium.velocity, counts))


def wave_sizing(
    medium: Medium, max_frequency: float, reach: float, given: tuple[int, ...] | None
) -> Sizing:
    """With the lowest degree p for which elements are at most (p + 1) `reach` wavelengths wide."""
    grid = medium.grid
    axes = _thick_count(grid)
    speed = wave_speed(medium, max_frequency)
    per_degree = reach * speed / max_frequency
    degree = math.ceil(_NARROWEST[axes] * max(grid.spacing) / per_degree) - 1
    degree = min(max(degree, _PREFERRED_DEGREE), _HIGHEST_DEGREE[axes])
    widths = np.minimum((degree + 1) * per_degree, _WIDEST[axes] * np.array(grid.spacing))
    counts = given or counts_for(grid, widths)
    degree = math.ceil(widest(grid, counts) / per_degree - _ROUNDING) - 1
    return Sizing(counts=counts, degree=min(max(degree, 1), _HIGHEST_DEGREE[axes]), speed=speed)


def widest(grid: Grid, counts: tuple[int, ...]) -> float:
    """The longest side of an element."""
    return max(size / count for size, count in zip(grid.size, counts, strict=True))


def halved(grid: Grid, counts: tuple[int, ...]) -> tuple[int, ...]:
    """The counts of elements half as wide, as far as the cells allow."""
    return tuple(map(max, counts, counts_for(grid, np.divide(grid.size, counts) / 2)))


def checked_counts(grid: Grid, coarse: Any) -> tuple[int, ...]:
    counts = checks.per_axis("coarse", coarse, grid.ndim, partial(checks.integer, minimum=1))
    if np.isscalar(coarse):
        counts = tuple(
            k if n >= _FEWEST_CELLS else 1 for n, k in zip(grid.cells, counts, strict=True)
        )
    for axis, cells, count in zip(AXES, grid.cells, counts, strict=False):
        if count > max(1, cells // 2):
            raise ValueError(
                f"coarse={count} leaves fewer than 2 of the {cells} cells along {axis} to each "
                f"element; use coarse <= {max(1, cells // 2)} there, or leave it out"
            )
    return counts


def _thick_count(grid: Grid) -> int:
    return max(1, sum(n >= _FEWEST_CELLS for n in grid.cells))

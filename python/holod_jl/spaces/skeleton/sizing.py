"""The coarse elements of a skeleton space: how many there are, and of which degree."""

import math
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from holod_jl.problem.grid import AXES, THICK_CELLS, Grid, thick_axes
from holod_jl.problem.medium import Medium
from holod_jl.support import checks
from holod_jl.support.types import Array

SAMPLED_CELLS = 2**18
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
_SLOW_PERCENTILE = 10
_SOFTEST = 30  # a block's median coefficient over the least that slows a wave down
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
    counts = given or _counts(grid, np.minimum(width, np.divide(grid.size, _STATIC_ELEMENTS / 2)))
    degree = 1 if axes == 3 and tolerance >= _LINEAR_IN_3D else 2
    return Sizing(counts=counts, degree=degree, speed=_slow_speed(medium, medium.velocity, counts))


def wave_sizing(
    medium: Medium, max_frequency: float, reach: float, given: tuple[int, ...] | None
) -> Sizing:
    """With the lowest degree p for which elements are at most (p + 1) `reach` wavelengths wide."""
    grid = medium.grid
    axes = _thick_count(grid)
    velocity = medium.velocity
    median = float(np.median(velocity.flat[:: max(1, velocity.size // SAMPLED_CELLS)]))
    speed = _slow_speed(medium, velocity, _counts(grid, [median / max_frequency] * grid.ndim))
    _check_grid(medium, max_frequency)
    per_degree = reach * speed / max_frequency
    degree = math.ceil(_NARROWEST[axes] * max(grid.spacing) / per_degree) - 1
    degree = min(max(degree, _PREFERRED_DEGREE), _HIGHEST_DEGREE[axes])
    widths = np.minimum((degree + 1) * per_degree, _WIDEST[axes] * np.array(grid.spacing))
    counts = given or _counts(grid, widths)
    degree = math.ceil(widest(grid, counts) / per_degree - _ROUNDING) - 1
    return Sizing(counts=counts, degree=min(max(degree, 1), _HIGHEST_DEGREE[axes]), speed=speed)


def widest(grid: Grid, counts: tuple[int, ...]) -> float:
    """The longest side of an element."""
    return max(size / count for size, count in zip(grid.size, counts, strict=True))


def halved(grid: Grid, counts: tuple[int, ...]) -> tuple[int, ...]:
    """The counts of elements half as wide, as far as the cells allow."""
    return tuple(map(max, counts, _counts(grid, np.divide(grid.size, counts) / 2)))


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


def _check_grid(medium: Medium, max_frequency: float) -> None:
    """Refuse a wave that nine tenths of the grid cannot carry along any axis."""
    grid = medium.grid
    every = max(1, medium.density.size // SAMPLED_CELLS)
    thick = thick_axes(grid)
    moduli = (medium.physics.modulus(medium.coefficient, a).flat[::every] for a in thick)
    densities = medium.density.flat[::every]
    speeds = np.sqrt([np.percentile(own / densities, 100 - _SLOW_PERCENTILE) for own in moduli])
    steps = np.take(grid.spacing, thick)
    best = np.argmax(speeds / steps)
    speed = speeds[best]
    step = steps[best]
    if speed / max_frequency < step:
        raise ValueError(
            f"at max_frequency={max_frequency:g} a wavelength is {speed / max_frequency:.3g}, less "
            f"than a cell of {step:.3g}. Check the units; it counts cycles per unit of time"
        )


def _counts(grid: Grid, widths: Any) -> tuple[int, ...]:
    """Of elements that are no wider than this, but have the fewest cells if the axis has them."""
    return tuple(
        max(1, min(math.ceil(size / width - _ROUNDING), cells // _FEWEST_CELLS))
        for size, cells, width in zip(grid.size, grid.cells, widths, strict=True)
    )


def _slow_speed(medium: Medium, velocity: Array, counts: tuple[int, ...]) -> float:
    """Of the slowest tenth of so many blocks, from cells drawn at random in each.

    A block counts with its median speed, which a few fibres do not change, or with that of its mean
    properties, since a mixture can be slower than its materials.
    """
    blocks = math.prod(counts)
    draws = max(16, SAMPLED_CELLS // blocks)
    corners = np.indices(counts).reshape(len(counts), blocks, 1)
    inside = corners + np.random.default_rng(0).random((len(counts), blocks, draws))
    drawn = tuple((inside.T * np.divide(medium.grid.cells, counts)).T.astype(int))
    speeds = velocity[drawn]
    density = medium.density[drawn]
    coefficient = density * speeds**2
    # A wave goes round a crack, however soft that is.
    coefficient = np.maximum(coefficient, np.median(coefficient, axis=1, keepdims=True) / _SOFTEST)
    mixed = np.sqrt(np.exp(np.log(coefficient).mean(axis=1)) / density.mean(axis=1))
    return float(np.percentile(np.minimum(np.median(speeds, axis=1), mixed), _SLOW_PERCENTILE))

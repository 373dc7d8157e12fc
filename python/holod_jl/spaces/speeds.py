"""The speeds for which the elements or blocks of a reduced space are sized."""

import math

import numpy as np

from holod_jl.problem.grid import THICK_CELLS, Grid, thick_axes
from holod_jl.problem.medium import Medium
from holod_jl.problem.time_scales import require_wave_in_the_domain
from holod_jl.support.types import Array

_SAMPLED_CELLS = 2**18
_SLOW_PERCENTILE = 10
_SOFTEST = 30  # a block's median coefficient over the least that slows a wave down
_ROUNDING = 1e-9


def wave_speed(medium: Medium, max_frequency: float) -> float:
    """The `slow_speed` on the scale of the shortest wave, which the grid must be able to carry."""
    require_wave_in_the_domain(medium, "max_frequency", max_frequency)
    velocity = medium.velocity
    median = float(np.median(velocity.flat[:: max(1, velocity.size // _SAMPLED_CELLS)]))
    if median / max_frequency < max(medium.grid.spacing):
        _check_grid(medium, max_frequency)
    widths = np.full(medium.grid.ndim, median / max_frequency)
    return slow_speed(medium, velocity, counts_for(medium.grid, widths))


def axis_ratios(medium: Medium) -> Array:
    """The typical speed along each axis, over the least of these."""
    if not medium.physics.entry:
        return np.ones(medium.grid.ndim)
    step = max(1, medium.density.size // _SAMPLED_CELLS)
    normals = (medium.physics.modulus(medium.coefficient, a) for a in range(medium.grid.ndim))
    roots = np.exp([np.log(normal.flat[::step]).mean() / 2 for normal in normals])
    return roots / roots.min()


def counts_for(grid: Grid, widths: Array) -> tuple[int, ...]:
    """Of elements that are no wider than this, but have a few cells if the axis has them."""
    return tuple(
        max(1, min(math.ceil(size / width - _ROUNDING), cells // THICK_CELLS))
        for size, cells, width in zip(grid.size, grid.cells, widths, strict=True)
    )


def slow_speed(medium: Medium, velocity: Array, counts: tuple[int, ...]) -> float:
    """Of the slowest tenth of so many blocks, from cells drawn at random in each.

    A block counts with its median speed, which a few fibres do not change, or with that of its mean
    properties, since a mixture can be slower than its materials.
    """
    blocks = math.prod(counts)
    draws = max(16, _SAMPLED_CELLS // blocks)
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


def _check_grid(medium: Medium, max_frequency: float) -> None:
    """Refuse a wave that nine tenths of the grid cannot carry along any axis."""
    grid = medium.grid
    every = max(1, medium.density.size // _SAMPLED_CELLS)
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

"""A function's values for the three-point Gauss rule, made good where that rule is not."""

import itertools
import math
from collections.abc import Callable, Sequence
from functools import cache, reduce

import numpy as np

from holod_jl.fem.assembly import GAUSS_POINTS, GAUSS_WEIGHTS
from holod_jl.problem.functions import tensor_points
from holod_jl.support.types import Array

Sampler = Callable[[Sequence[Array]], Array]  # from coordinate arrays to values

# Simpson's rule sees what lies near a cell's rim. Its ends stay inside, off a jump on the rim.
_SIMPSON_POINTS, _SIMPSON_WEIGHTS = np.array([1e-7, 0.5, 1 - 1e-7]), np.array([1, 4, 1]) / 6
_MOST_POINTS, _MOST_LEVELS = 2**22, 30


def cell_points(edges: Sequence[Array], unit: Array) -> list[Array]:
    """The tensor grid with the points `unit` of [0, 1] between all `edges` along each axis."""
    return tensor_points([(x[:-1, None] + np.diff(x)[:, None] * unit).ravel() for x in edges])


def by_cell(values: Array, count: int) -> Array:
    """From a tensor grid with `count` points per cell and axis to [cell, point]."""
    d, split = values.ndim, [k for n in values.shape for k in (n // count, count)]
    order = [*range(0, 2 * d, 2), *range(1, 2 * d, 2)]
    return values.reshape(split).transpose(order).reshape(-1, count**d)


def composite_values(f: Sampler, edges: Sequence[Array], parts: int) -> Array:
    """Values at the Gauss points whose loads are those of a Gauss rule on parts of each cell."""
    points = ((np.arange(parts)[:, None] + GAUSS_POINTS) / parts).ravel()
    values = f(cell_points(edges, points))
    for axis in range(values.ndim) if parts > 1 else ():
        rule = np.tile(GAUSS_WEIGHTS, parts)[:, None] / parts * _linear_kernel(points)
        last = np.moveaxis(values, axis, -1)
        values = np.moveaxis(
            (last.reshape(-1, 3 * parts) @ rule).reshape(*last.shape[:-1], -1), -1, axis
        )
    return values


def adaptive_values(
    f: Sampler, edges: Sequence[Array], tolerance: float
) -> tuple[Array, float, float]:
    """Values at the Gauss points with accurate loads, the error that is left, and the sum ∫ |f|.

    Both sums count in cells. Cells on which Gauss's and Simpson's rule differ are halved until the
    differences add up to `tolerance` of ∫ |f|. The values on such a cell are those of the L²
    projection of f onto multilinear functions.
    """
    d, values = len(edges), f(cell_points(edges, GAUSS_POINTS))
    gauss, simpson = (_tensor(d, tuple(w)) for w in (GAUSS_WEIGHTS, _SIMPSON_WEIGHTS))
    samples, rim = by_cell(values, 3), by_cell(f(cell_points(edges, _SIMPSON_POINTS)), 3)
    errors, sizes = abs(samples @ gauss - rim @ simpson), abs(samples) @ gauss
    if errors.sum() <= tolerance * sizes.sum():
        return values, float(errors.sum()), float(sizes.sum())

    cells = tuple(len(x) - 1 for x in edges)
    rough = _largest(errors, tolerance * sizes.sum() / 4)
    left, total = errors[~rough].sum(), sizes[~rough].sum()
    index = np.column_stack(np.unravel_index(np.flatnonzero(rough), cells))
    halves, projected = (
        np.array(list(itertools.product((0, 1), repeat=d))),
        np.zeros(samples[rough].shape),
    )
    owners, lows, spent = np.arange(len(index)), np.zeros(index.shape), 0
    for level in range(1, _MOST_LEVELS + 1):
        width = 0.5**level
        owners, lows = np.repeat(owners, 2**d), (lows[:, None] + width * halves).reshape(-1, d)
        parts, rim = (
            _on_parts(f, edges, index[owners] + lows, width * unit)
            for unit in (GAUSS_POINTS, _SIMPSON_POINTS)
        )
        errors, sizes = (
            width**d * x for x in (abs(parts @ gauss - rim @ simpson), abs(parts) @ gauss)
        )
        spent, allowed = spent + 2 * parts.size, tolerance * (total + sizes.sum())
        again = (
            _largest(errors, allowed / 8) & (errors.sum() > allowed / 2) & (level < _MOST_LEVELS)
        )
        again &= spent + 2 * 6**d * np.count_nonzero(again) <= _MOST_POINTS
        moments = (width**d * gauss * parts[~again]).reshape(-1, *[3] * d)
        for low in lows[~again].T:  # each pass contracts the first axis and appends one
            kernel = _linear_kernel(low[:, None] + width * GAUSS_POINTS)
            moments = np.einsum("pq...,pqg->p...g", moments, kernel)
        np.add.at(projected, owners[~again], moments.reshape(-1, 3**d))
        left, total = left + errors[~again].sum(), total + sizes[~again].sum()
        owners, lows = owners[again], lows[again]
        if not again.any():
            break
    values = values.copy()
    places = 3 * index[:, None] + np.array(list(np.ndindex((3,) * d)))
    values[tuple(np.moveaxis(places, -1, 0))] = projected
    return values, float(left), float(total)


def _on_parts(f: Sampler, edges: Sequence[Array], lows: Array, offsets: Array) -> Array:
    """f as [part, point] on boxes whose corners and points are measured in cells."""
    d = len(edges)
    points = lows[:, None] + np.array(list(itertools.product(offsets, repeat=d)))
    return f([x[0] + (x[-1] - x[0]) / (len(x) - 1) * points[..., a] for a, x in enumerate(edges)])


def _largest(errors: Array, allowed: float) -> Array:
    """A mask of all errors but the smallest, which add up to at most `allowed`."""
    ordered = np.sort(errors)
    passed = ordered[np.cumsum(ordered) > allowed]
    return errors >= (passed[0] if passed.size else math.inf)


def _linear_kernel(x: Array) -> Array:
    """k(x, g) for each Gauss point g: ∫₀¹ k(x, g) f(x) dx is the best line's value at g."""
    return 1 + 3 * (2 * x[..., None] - 1) * (2 * GAUSS_POINTS - 1)


@cache
def _tensor(d: int, weights: tuple[float, ...]) -> Array:
    return reduce(np.kron, [np.array(weights)] * d)

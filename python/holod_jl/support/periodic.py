"""Nodal arrays whose last layer along some periodic `axes` is the first again.

The two copies of a value are equal, and those of a load add up. Each function works in place.
"""

from collections.abc import Sequence

from holod_jl.support.types import Array


def copy_ends(values: Array, axes: Sequence[int]) -> Array:
    """The last layers become the first."""
    for axis in axes:
        layers = values.swapaxes(0, axis)
        layers[-1] = layers[0]
    return values


def sum_ends(values: Array, axes: Sequence[int]) -> Array:
    """Each copy becomes the sum of all, which in a mask is whether any is set."""
    for axis in axes:
        layers = values.swapaxes(0, axis)
        layers[0] = layers[-1] = layers[0] + layers[-1]
    return values


def average_ends(values: Array, axes: Sequence[int]) -> Array:
    """Each copy becomes the mean of all. This is the orthogonal projection onto periodic arrays."""
    for axis in axes:
        layers = values.swapaxes(0, axis)
        layers[0] = layers[-1] = (layers[0] + layers[-1]) / 2
    return values

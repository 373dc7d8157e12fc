"""A user's data for a vector, as data for each of its components."""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from holod_jl.problem.grid import AXES
from holod_jl.problem.medium import Medium
from holod_jl.support import checks
from holod_jl.support.types import Array


def split(medium: Medium, name: str, data: Any) -> list[tuple[str, Any]]:
    """A name and a function, a number or an array for each component.

    A solid's data are a function that gives a tuple, a tuple, or an array with one more axis.
    """
    if not medium.physics.value_shape:
        return [(name, data)]
    count = medium.physics.components
    names = [f"the {axis} component of {name}" for axis in AXES[:count]]
    if callable(data):
        return [(own, partial(_component, data, count, i)) for i, own in enumerate(names)]
    if not (isinstance(data, tuple) and len(data) == count):
        values = checks.real_array(name, data)
        if values.shape[-1:] != (count,) and (values.ndim or values):
            raise ValueError(
                f"in an elastic medium, {name} needs {count} components, got {checks.quote(data)}; "
                f"give a tuple such as {(0,) * (count - 1) + (1,)}, a function that returns one, "
                f"or an array whose last axis has the length {count}"
            )
        data = np.moveaxis(values, -1, 0) if values.ndim else np.zeros(count)
    return list(zip(names, data, strict=True))


def stacked(medium: Medium, name: str, data: Any, nodal: Callable[[str, Any], Array]) -> Array:
    """`nodal(name, data)` for each component, as a flat array of nodal values."""
    parts = [nodal(*own) for own in split(medium, name, data)]
    return np.ravel(parts[0] if len(parts) == 1 else np.stack(parts, axis=-1))


def is_vector(medium: Medium, data: Any) -> bool:
    """Whether a list or a tuple is one vector of numbers, and not a sum of terms."""
    return (len(data),) == medium.physics.value_shape and all(map(np.isscalar, data))


def _component(function: Callable[..., Any], count: int, i: int, *arguments: Any) -> Any:
    given = function(*arguments)
    points = np.shape(arguments[0])
    if isinstance(given, np.ndarray):
        if given.shape in ((count,), (count, *points)) and given.shape != points:
            return given[i]
        if given.shape == (*points, count):
            return given[..., i]
    elif isinstance(given, tuple | list) and len(given) == count:
        return given[i]
    raise ValueError(
        f"in an elastic medium, a function must return a tuple of {count} components, such as "
        f"(0, x); this one gave {checks.quote(given)}"
    )

"""Users' functions on arrays of points, whether they were written for arrays or for one point."""

from collections.abc import Callable, Sequence
from typing import Any, NoReturn

import numpy as np

from holod_jl.problem.grid import AXES
from holod_jl.support import checks
from holod_jl.support.accuracy import warn
from holod_jl.support.types import Array

_AGREE = 1e-6  # of the largest value; passes a function that computes in single precision
_GOLDEN = (5**0.5 - 1) / 2


class _Untouchable:
    """An argument that makes any function fail that looks at it."""

    def _refuse(self, *_: Any, **__: Any) -> NoReturn:
        raise TypeError

    __bool__ = __eq__ = __ne__ = __array__ = _refuse


def pointwise(
    name: str, function: Callable[..., Any], points: Sequence[Array], *rest: float
) -> Any:
    """f(*point, *rest) at each point of some arrays of one shape, or f's one value everywhere.

    The function is tried on the whole arrays. If it fails there, or collapses them as
    `np.linalg.norm([x, y])` does, it is called point by point.
    """
    shape = points[0].shape
    try:
        values = checks.real_array(f"the result of {name}", _on_arrays(function, points, rest))
    except _NotForArrays as failure:
        try:
            return _one_by_one(name, function, points, rest)
        except (TypeError, ValueError, AttributeError, IndexError):
            raise failure from failure.__cause__
    if values.shape[: len(shape)] == shape:
        if _agrees(name, function, points, rest, values):
            return values
    elif _ignores_position(function, len(points), rest):
        return values
    try:
        return _one_by_one(name, function, points, rest)
    except (TypeError, AttributeError, IndexError):  # it is meant for arrays after all
        return values


class _NotForArrays(TypeError, ValueError):
    """The function raised one of these for arrays."""


def _on_arrays(function: Callable[..., Any], points: Sequence[Array], rest: Sequence[float]) -> Any:
    try:
        return np.asanyarray(function(*points, *rest))
    except (TypeError, ValueError) as error:
        raise _NotForArrays(str(error)) from error


def _one_by_one(
    name: str, function: Callable[..., Any], points: Sequence[Array], rest: Sequence[float]
) -> Array:
    results = [function(*point, *rest) for point in zip(*(x.flat for x in points), strict=True)]
    values = checks.real_array(f"the result of {name}", results)
    extra = values.shape[1:] if values[0].size > 1 else ()
    return values.reshape(points[0].shape + extra)


def _ignores_position(function: Callable[..., Any], count: int, rest: Sequence[float]) -> bool:
    try:
        function(*[_Untouchable()] * count, *rest)
    except Exception:  # whatever it raises, it has looked
        return False
    return True


def _agrees(
    name: str,
    function: Callable[..., Any],
    points: Sequence[Array],
    rest: Sequence[float],
    values: Array,
) -> bool:
    """Whether a few calls for single points give what the call for the arrays gave."""
    rows = values.reshape(points[0].size, -1)
    low = int(rows.argmin())
    high = int(rows.argmax())
    # A collapsed function may be right wherever it takes its most common value.
    spread = np.arange(1, 2 if low != high else 64) * _GOLDEN % 1 * len(rows)
    spots = sorted({low // rows.shape[1], high // rows.shape[1], *spread.astype(int).tolist()})

    def at_spots() -> Array:
        singles = [function(*(x.item(i) for x in points), *rest) for i in spots]
        return np.array(singles, float).reshape(rows[spots].shape)

    try:
        singles = at_spots()
    except Exception:  # it is meant for arrays only
        return True
    allowed = _AGREE * max(-rows.flat[low], rows.flat[high])
    if not (abs(singles - rows[spots]) > allowed).any() or (singles != at_spots()).any():
        return True  # or it is random
    if (singles == singles[0]).all() and (rows[spots] != rows[spots[0]]).any():
        warn(
            f"{name} seems to depend on all the points that it is given at once, as "
            "x / np.max(x) does, and those points change. Write it for one point, or give an array"
        )
        return True
    return False


def evaluate(
    name: str, function: Callable[..., Any], points: Sequence[Array], *time: float
) -> Array:
    """A function of position, and maybe of time, at some points; its result may have more axes."""
    try:
        return pointwise(name, function, points, *time)
    except _NotForArrays as error:
        arguments = ", ".join([*AXES[: len(points)], *("t" for _ in time)])
        kind = TypeError if isinstance(error.__cause__, TypeError) else ValueError
        raise kind(
            f"{name} failed when called as f({arguments}), with arrays and with numbers: {error}. "
            "It must take one coordinate per axis"
        ) from error.__cause__


def tensor_points(axes: Sequence[Array]) -> list[Array]:
    """Read-only coordinates of all combinations of the points along each axis."""
    points = list(np.meshgrid(*axes, indexing="ij", copy=False))
    for coordinate in points:
        coordinate.flags.writeable = False
    return points


def sample(name: str, function: Any, points: Sequence[Array], *time: float) -> Array:
    """One value per point, from a function or a number."""
    shape = points[0].shape
    if callable(function):
        values = evaluate(name, function, points, *time)
    else:
        values = checks.real_array(name, function)
    if values.shape not in ((), shape):
        raise ValueError(
            f"{name} gave shape {values.shape} for points of shape {shape}; "
            "it must give one value per point, or a single number"
        )
    return np.broadcast_to(values, shape)


def signal_values(signal: Callable[..., Any], times: Array) -> Array:
    """The signal at each of `times`."""
    name = f"the signal on [{times.min():g}, {times.max():g}]"
    try:
        values = pointwise(name, signal, [times])
    except _NotForArrays as error:
        raise TypeError(f"the signal failed when called as g(t): {error}") from error.__cause__
    if values.shape not in ((), times.shape):
        raise ValueError(
            f"the signal gave shape {values.shape} for times of shape {times.shape}; "
            "it must give one value per time, or a single number"
        )
    return np.broadcast_to(values, times.shape)

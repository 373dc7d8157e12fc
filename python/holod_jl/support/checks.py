"""Argument checks whose errors quote what was given and say what to change."""

import difflib
import math
import numbers
import reprlib
from collections.abc import Callable, Collection, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, TypeVar

import numpy as np

from holod_jl.support.types import Array

T = TypeVar("T")
_first_index = ContextVar("first_index", default=0)


def counted(index: int | np.integer[Any]) -> int:
    """An index as messages give it."""
    return int(index) + _first_index.get()


@contextmanager
def counting_from_one() -> Iterator[None]:
    """For users outside Python, to whom points, tables and cells count like lines and columns."""
    token = _first_index.set(1)
    try:
        yield
    finally:
        _first_index.reset(token)


def quote(value: object) -> str:
    """A repr that stays short for large arguments."""
    if isinstance(value, np.ndarray) and value.size > 6:
        return f"an array of shape {value.shape}"
    return repr(value) if isinstance(value, str) else reprlib.repr(value)


def instance(name: str, value: object, kind: type[T]) -> T:
    if not isinstance(value, kind):
        raise TypeError(f"{name} must be a {kind.__name__}, got {quote(value)}")
    return value


def integer(name: str, value: object, minimum: int) -> int:
    if isinstance(value, bool) or not isinstance(value, numbers.Integral):
        raise TypeError(f"{name} must be an integer of at least {minimum}, got {quote(value)}")
    if int(value) < minimum:
        raise ValueError(f"{name} must be at least {minimum}, got {value}")
    return int(value)


def finite(name: str, value: object) -> float:
    if isinstance(value, np.ndarray) and value.ndim == 0:
        value = value.item()
    if isinstance(value, bool) or not isinstance(value, numbers.Real):
        raise TypeError(f"{name} must be a real number, got {quote(value)}")
    if not math.isfinite(value):
        raise ValueError(f"{name} must be finite, got {value}")
    return float(value)


def positive(name: str, value: object) -> float:
    number = finite(name, value)
    if number <= 0:
        raise ValueError(f"{name} must be positive, got {value}")
    return number


def choice(name: str, value: object, options: Collection[str]) -> str:
    if isinstance(value, str) and value in options:
        return value
    close = difflib.get_close_matches(str(value).lower(), list(options), n=1)
    hint = f"; did you mean {close[0]!r}?" if close else ""
    raise ValueError(
        f"{name} must be one of {', '.join(map(repr, options))}, got {quote(value)}{hint}"
    )


def per_axis(name: str, value: Any, ndim: int, check: Callable[[str, Any], T]) -> tuple[T, ...]:
    """One checked entry per axis, from one value for all or a sequence."""
    entries = list(value) if np.iterable(value) and not isinstance(value, str) else [value] * ndim
    if len(entries) != ndim:
        raise ValueError(f"{name} needs one value, or one per axis ({ndim}), got {quote(value)}")
    return tuple(check(name, entry) for entry in entries)


def real_array(name: str, value: object) -> Array:
    """`value` as finite doubles."""
    if np.ma.is_masked(value):
        raise ValueError(f"{name} has masked entries; fill them with .filled(value)")
    try:
        array = np.asarray(value)
    except ValueError as error:
        raise ValueError(f"{name} must be a rectangular array, got {quote(value)}") from error
    if array.dtype.kind == "c":
        raise TypeError(f"{name} must be real, got complex values; pass .real or abs(...)")
    if array.dtype.kind not in "biuf":
        raise TypeError(f"{name} must consist of real numbers, got {quote(value)}")
    array = array.astype(float, copy=False)
    require_all(name, array, np.isfinite(array), "finite (no NaN or inf)")
    return array


def require_all(name: str, values: Array, valid: Any, what: str) -> None:
    """Name the first entry of `values` that is not `valid`."""
    if np.all(valid):
        return
    index = np.unravel_index(np.argmin(valid), np.shape(valid))
    count = np.size(valid) - np.count_nonzero(valid)
    where = (
        f" at index {tuple(map(counted, index))}, the first of {count} such entries"
        if index
        else ""
    )
    raise ValueError(f"{name} must be {what}, got {values[index].tolist()}{where}")


def index(name: str, given: Any, counts: Sequence[int]) -> tuple[int, ...]:
    """Into an array of this shape."""
    numbers = per_axis(name, given, len(counts), lambda own, i: integer(own, i, 0))
    if any(i >= count for i, count in zip(numbers, counts, strict=True)):
        raise ValueError(f"{name} must be below {tuple(counts)}, counted from 0; got {given}")
    return numbers

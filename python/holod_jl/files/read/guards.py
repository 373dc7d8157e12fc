"""Size limits, and errors that name the file."""

import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import numpy as np

from holod_jl.support import checks
from holod_jl.support.memory import require_memory
from holod_jl.support.types import Array, Mask

MAX_VALUES = 2**30
_COPIES = 3  # the library's buffer, the array, and its transpose


class ReadError(ValueError):
    """A file cannot be read as asked; the message names it."""


class SeveralArraysError(ReadError):
    """A file holds more than one array, and no key chose among them."""

    def __init__(self, message: str, contents: Mapping[str, str] | None = None) -> None:
        super().__init__(message)
        self.contents = dict(contents or {})


def require_file(path: Path) -> int:
    """The size in bytes of a regular file; a pipe or device has none to check."""
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder; name a file in it")
    if not path.exists():
        raise FileNotFoundError(f"there is no file {path}; check its name and folder")
    if not path.is_file():
        raise OSError(f"{path} is not a regular file; save the data to one first")
    return path.stat().st_size


def require_size(path: Path, shape: Sequence[int], itemsize: int) -> None:
    """Refuse an array by its declared shape, before it is read or unpacked."""
    shape = tuple(map(int, shape))
    count = math.prod(shape)
    remedy = "save a part or a coarser copy of it"
    if count > MAX_VALUES:
        raise ReadError(
            f"{path}: shape {shape} has {count:,} values, over the limit of {MAX_VALUES:,}; "
            + remedy
        )
    require_memory(_COPIES * count * itemsize, f"{path}: reading shape {shape}", remedy)


@contextmanager
def reading(path: Path, kind: str) -> Iterator[None]:
    """Turn the many exceptions that libraries raise on damaged input into one."""
    try:
        yield
    except (ReadError, MemoryError, ImportError, PermissionError):
        raise
    except Exception as error:
        raise ReadError(
            f"{path} cannot be read as {kind} ({error}); it may be damaged or cut short, "
            "or of another format, which the option format can name"
        ) from error


def require_present(path: Path, name: str, cause: str, missing: Mask) -> None:
    if missing.any():
        first = tuple(map(checks.counted, np.unravel_index(missing.argmax(), missing.shape)))
        raise ReadError(
            f"{path}: {name} is missing in {np.count_nonzero(missing):,} cell(s), which "
            f"{cause}; the first is at index {first}. Give them values"
        )


def marked(values: Array, marks: Array) -> Mask:
    with np.errstate(over="ignore"):  # a mark may be stored more precisely than the values
        marks = marks.astype(values.dtype) if values.dtype.kind == "f" else marks
    return np.isin(values, marks) | (np.isnan(values) if np.isnan(marks).any() else False)


def choose(path: Path, key: str | None, contents: Mapping[str, str]) -> str:
    """`key`, or the only name in `contents`, which describes each array of a file."""
    if not contents:
        raise ReadError(f"{path} holds no array of numbers; save the values as a plain array")
    if key is None and len(contents) > 1:
        listing = ", ".join(f"{name} {about}" for name, about in list(contents.items())[:20])
        raise SeveralArraysError(
            f"{path} holds {len(contents)} arrays: {listing}; choose one with key", contents
        )
    try:
        return next(iter(contents)) if key is None else checks.choice("key", key, contents)
    except ValueError as error:
        raise ReadError(f"{path}: {error}") from None

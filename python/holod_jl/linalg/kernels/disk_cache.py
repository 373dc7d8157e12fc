"""Numba's cache on disk, changed so that a fault in it costs a compilation and nothing more."""

import os
import pickle
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import numba
from numba.core import caching, serialize

_COMPILING = "is compiling the kernels that this run needs, which may take half a minute"
_REMEDY = "set NUMBA_CACHE_DIR to a writable folder with free space"


class KernelCache(caching.NullCache):
    """That of one function. It also reads a folder that was filled and then made read-only."""

    def __init__(self, function: Callable[..., Any]) -> None:
        self._writable = _opened(caching.FunctionCache, function)
        self._read_only = _opened(_ReadOnlyCache, function)

    def load_overload(self, signature: Any, context: Any) -> Any:
        for own in filter(None, (self._writable, self._read_only)):
            try:
                if (found := own.load_overload(signature, context)) is not None:
                    return found
            except Exception:  # damaged bytes can make pickle raise anything
                _announce(f"cannot read some of the kernels that are cached in {own.cache_path}")
                with suppress(OSError):
                    own.flush()
        if self._writable:
            _announce(f"{_COMPILING}, to cache them for later runs")
        else:
            _announce(f"{_COMPILING}, and has no folder to cache them in; {_REMEDY}")
        return None

    def save_overload(self, signature: Any, result: Any) -> None:
        if not self._writable:
            return
        try:
            self._writable.save_overload(signature, result)
        except Exception as error:  # saving reads the index too, which may still be damaged
            cause = getattr(error, "strerror", None) or "its index is damaged"
            folder = self._writable.cache_path
            _announce(f"could not cache its kernels in {folder} ({cause}); {_REMEDY}")


class _CheckedFile:
    """Entries with a checksum, since damaged machine code would crash the process.

    Each also holds its key. Numba writes the index first, so after a failed write that may point
    to the file of another signature.
    """

    def __init__(self, file: Any) -> None:
        self._file = file
        self.flush = file.flush

    def save(self, key: Any, data: Any) -> None:
        content = serialize.dumps((numba.__version__, key, data))
        self._file.save(key, (zlib.crc32(content), content))

    def load(self, key: Any) -> Any:
        if (entry := self._file.load(key)) is None:
            return None
        checksum, content = entry
        if zlib.crc32(content) != checksum:
            raise ValueError("the checksum is wrong")
        version, saved_key, data = pickle.loads(content)
        return data if version == numba.__version__ and saved_key == key else None


def _read_only(locator: Any) -> type:
    """A variant of one of Numba's locators that takes its folder only if that is read-only."""

    def ensure_cache_path(self: Any) -> None:
        folder = self.get_cache_path()
        if not os.path.isdir(folder) or os.access(folder, os.W_OK):
            raise OSError(f"{folder} is no read-only folder")

    return type(locator.__name__, (locator,), {"ensure_cache_path": ensure_cache_path})


class _ReadOnlyResults(caching.CompileResultCacheImpl):
    _locator_classes = tuple(map(_read_only, caching.CompileResultCacheImpl._locator_classes))


class _ReadOnlyCache(caching.FunctionCache):
    _impl_class = _ReadOnlyResults


def _opened(kind: Any, function: Callable[..., Any]) -> Any:
    """A cache of this kind, or None if no folder suits it."""
    try:
        opened = kind(function)
    except (RuntimeError, ValueError):  # the latter from a folder with ".zip" inside its name
        return None
    opened._cache_file = _CheckedFile(opened._cache_file)
    return opened


@cache
def _announce(news: str) -> None:
    with suppress(OSError):  # a log may lie on the same full disk
        print(f"holod_jl {news}.", file=sys.stderr)

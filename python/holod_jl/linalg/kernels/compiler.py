"""Compilation by Numba: cached on disk, announced, and without the interpreter lock."""

import sys
import zlib
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any

import numba
from numba.core import event
from numba.extending import register_jitable

# Numba notices a change only in a function's own file, so the cache is named after all of them.
_SOURCES = [
    *sorted(Path(__file__).parent.glob("*.py")),
    Path(__file__).parents[1] / "dissection.py",
]
_VERSION = f"_{zlib.crc32(b''.join(path.read_bytes() for path in _SOURCES)):08x}"
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract", "reassoc"}}


def helper(function: Callable[..., Any]) -> Any:
    """A decorator for a function that only compiled code calls."""
    return register_jitable(**_OPTIONS)(function)


def inlined(function: Callable[..., Any]) -> Any:
    """The same for a few lines in an innermost loop."""
    return register_jitable(inline="always", **_OPTIONS)(function)


def compiled(signature: Any = None) -> Callable[[Callable[..., Any]], Any]:
    """A decorator. Without a `signature`, the function is compiled when it is first called."""

    def decorate(function: Callable[..., Any]) -> Any:
        function.__qualname__ += _VERSION
        try:
            return numba.njit(signature, cache=True, nogil=True, **_OPTIONS)(function)
        except RuntimeError:  # there is no folder that may be written to
            _announce(" at every start. Set NUMBA_CACHE_DIR to a folder that can keep them")
            return numba.njit(signature, nogil=True, **_OPTIONS)(function)

    return decorate


@cache
def _announce(when: str) -> None:
    print(f"holod_jl: compiling its kernels, which takes about 20 s{when}.", file=sys.stderr)


class _Announcer(event.Listener):
    def on_start(self, happening: Any) -> None:
        if happening.data["dispatcher"].py_func.__module__.startswith(__package__):
            _announce(" and is done only once")

    def on_end(self, happening: Any) -> None:
        """Nothing is left to say."""


event.register("numba:compile", _Announcer())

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
_FOLDER = Path(__file__).parent
_SOURCES = [
    *sorted(_FOLDER.glob("*.py")),
    _FOLDER.parent / "fronts.py",
    _FOLDER.parent / "stencil_tables.py",
    _FOLDER.parent / "tiles.py",
]
_VERSION = f"_{zlib.crc32(b''.join(path.read_bytes() for path in _SOURCES)):08x}"
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract", "reassoc"}}

# Decorators for functions that only compiled code calls.
helper, inlined = register_jitable(**_OPTIONS), register_jitable(inline="always", **_OPTIONS)


def compiled(signature: Any = None, allocates: bool = True) -> Callable[[Callable[..., Any]], Any]:
    """A decorator. Without a `signature`, the function is compiled when it is first called.

    One that `allocates` no array counts no references, for which threads would wait on each other.
    """
    options = _OPTIONS | {"nogil": True, "_nrt": allocates}

    def decorate(function: Callable[..., Any]) -> Any:
        function.__qualname__ += _VERSION
        try:
            return numba.njit(signature, cache=True, **options)(function)
        except RuntimeError:  # there is no folder that may be written to
            _announce("cannot cache its kernels; set NUMBA_CACHE_DIR to a writable folder")
            return numba.njit(signature, **options)(function)

    return decorate


@cache
def _announce(news: str) -> None:
    print(f"holod_jl {news}.", file=sys.stderr)


class _Announcer(event.Listener):
    def on_start(self, happening: Any) -> None:
        if happening.data["dispatcher"].py_func.__module__.startswith(__package__):
            _announce("is compiling its kernels, which takes half a minute and is done only once")

    on_end = on_start


event.register("numba:compile", _Announcer())

"""Compilation by Numba: cached on disk, announced, and without the interpreter lock."""

import zlib
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar

import numba
from numba.extending import register_jitable

from holod_jl.linalg.kernels.disk_cache import KernelCache

if numba.config.DISABLE_JIT:
    raise ImportError(
        "holod_jl's kernels call BLAS and use vector registers, so they cannot run as plain "
        "Python; unset NUMBA_DISABLE_JIT"
    )

# Numba notices a change only in a function's own file, so the cache is named after all of them.
_FOLDER = Path(__file__).parent
_SOURCES = [
    *sorted(_FOLDER.glob("*.py")),
    _FOLDER.parent / "cell_tables.py",
    _FOLDER.parent / "fronts.py",
    _FOLDER.parent / "stencil_tables.py",
    _FOLDER.parent / "tiles.py",
]
_VERSION = f"_{zlib.crc32(b''.join(path.read_bytes() for path in _SOURCES)):08x}"
_OPTIONS: dict[str, Any] = {"error_model": "numpy", "fastmath": {"contract", "reassoc"}}

_Function = TypeVar("_Function")

# Decorators for functions that only compiled code calls.
helper = register_jitable(forceinline=True, **_OPTIONS)
inlined: Callable[[_Function], _Function] = numba.njit(inline="always", **_OPTIONS)


def compiled(signature: Any = None, allocates: bool = True) -> Callable[[Callable[..., Any]], Any]:
    """A decorator. Without a `signature`, the function is compiled when it is first called.

    One that `allocates` no array counts no references, for which threads would wait on each other.
    """
    options = _OPTIONS | {"nogil": True, "_nrt": allocates, "no_cfunc_wrapper": True}

    def decorate(function: Callable[..., Any]) -> Any:
        function.__qualname__ += _VERSION
        kernel = numba.njit(**options)(function)
        kernel._cache = KernelCache(function)
        if signature is not None:
            kernel.compile(signature)
            kernel.disable_compile()
        return kernel

    return decorate

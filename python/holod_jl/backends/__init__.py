"""A backend assembles on the fine grid and steps in time. Nothing else knows which one runs."""

from collections.abc import Callable

from holod_jl.backends.interface import Backend
from holod_jl.backends.julia_backend import available_julia_backend
from holod_jl.backends.julia_runtime import JuliaBackendError
from holod_jl.backends.numpy_backend import NumpyBackend
from holod_jl.support import checks

__all__ = ["Backend", "JuliaBackendError", "get_backend"]

_BACKENDS: dict[str, Callable[[str], Backend]] = {
    "numpy": NumpyBackend,
    "julia": available_julia_backend,
}


def get_backend(name: str, quadrature: str = "exact") -> Backend:
    return _BACKENDS[checks.choice("backend", name, _BACKENDS)](quadrature)

"""LAPACK and BLAS routines that work in place on row-major views, or on a triangle of them.

SciPy's Python wrappers hold the interpreter lock and copy any view that is not contiguous, so these
call the same routines through the C pointers that `scipy.linalg.cython_lapack` exports. Fortran
sees every matrix transposed, which swaps "lower" with "upper" and "left" with "right".
"""

import ctypes
from collections.abc import Callable
from functools import lru_cache
from typing import Any

import numpy as np
from scipy.linalg import cython_blas, cython_lapack

from holod_jl.linalg.errors import IndefiniteError
from holod_jl.support.types import Array

_capsule_name = ctypes.PYFUNCTYPE(ctypes.c_char_p, ctypes.py_object)(
    ("PyCapsule_GetName", ctypes.pythonapi)
)
_capsule_pointer = ctypes.PYFUNCTYPE(ctypes.c_void_p, ctypes.py_object, ctypes.c_char_p)(
    ("PyCapsule_GetPointer", ctypes.pythonapi)
)
_ONE, _MINUS_ONE = (ctypes.byref(ctypes.c_double(x)) for x in (1.0, -1.0))
_INVERT_DIRECTLY = 128  # above this size, halving with dtrmm is worth its extra calls


def _routine(module: Any, name: str, arguments: int) -> Callable[..., None]:
    capsule = module.__pyx_capi__[name]
    address = _capsule_pointer(capsule, _capsule_name(capsule))
    return ctypes.CFUNCTYPE(None, *[ctypes.c_void_p] * arguments)(address)


_dpotrf, _dtrtri = _routine(cython_lapack, "dpotrf", 5), _routine(cython_lapack, "dtrtri", 6)
_dpbtrf = _routine(cython_lapack, "dpbtrf", 6)
_dtrmm, _dsyrk = _routine(cython_blas, "dtrmm", 11), _routine(cython_blas, "dsyrk", 10)
_dgemm, _dtrsm = _routine(cython_blas, "dgemm", 13), _routine(cython_blas, "dtrsm", 11)


@lru_cache(4096)
def _integer(n: int) -> Any:
    """For reading only."""
    return ctypes.byref(ctypes.c_int(n))


def _matrix(a: Array) -> tuple[int, Any]:
    assert a.dtype == np.float64 and (a.strides[1] == 8 or a.shape[1] == 1)
    return a.ctypes.data, _integer(max(a.strides[0] // 8, a.shape[1]))


def _factorise(routine: Callable[..., None], *arguments: Any) -> None:
    status = ctypes.c_int(0)
    routine(*arguments, ctypes.byref(status))
    if status.value:
        raise IndefiniteError


def cholesky(a: Array) -> None:
    """a ← L for a = L Lᵀ."""
    _factorise(_dpotrf, b"U", _integer(len(a)), *_matrix(a))


def band_cholesky(band: Array) -> None:
    """The same for a band matrix, with entry (j + k, j) at band[j, k]."""
    _factorise(_dpbtrf, b"L", _integer(len(band)), _integer(band.shape[1] - 1), *_matrix(band))


def invert(lower: Array) -> None:
    """L ← L⁻¹."""
    h = len(lower) // 2
    if len(lower) <= _INVERT_DIRECTLY:
        _dtrtri(b"U", b"N", _integer(len(lower)), *_matrix(lower), ctypes.byref(ctypes.c_int()))
        return
    first, below, second = lower[:h, :h], lower[h:, :h], lower[h:, h:]
    invert(first)
    invert(second)
    sizes = _integer(h), _integer(len(below))
    _dtrmm(b"L", b"U", b"N", b"N", *sizes, _ONE, *_matrix(first), *_matrix(below))
    _dtrmm(b"R", b"U", b"N", b"N", *sizes, _MINUS_ONE, *_matrix(second), *_matrix(below))


def times_transposed(b: Array, lower: Array) -> None:
    """b ← b Lᵀ."""
    sizes = _integer(b.shape[1]), _integer(len(b))
    _dtrmm(b"L", b"U", b"T", b"N", *sizes, _ONE, *_matrix(lower), *_matrix(b))


def solve_upper(upper: Array, b: Array, transposed: bool) -> None:
    """b ← b U⁻¹, or b U⁻ᵀ."""
    flags, sizes = (b"L", b"L", b"T" if transposed else b"N", b"N"), (b.shape[1], len(b))
    _dtrsm(*flags, *map(_integer, sizes), _ONE, *_matrix(upper), *_matrix(b))


def subtract_square(a: Array, b: Array) -> None:
    """a ← a − b bᵀ."""
    sizes = _integer(len(b)), _integer(b.shape[1])
    if b.size:
        _dsyrk(b"U", b"T", *sizes, _MINUS_ONE, *_matrix(b), _ONE, *_matrix(a))


def add_product(a: Array, b: Array, c: Array, sign: int = 1) -> None:
    """a ← a ± b c, where c may be the transpose of a row-major view."""
    flag, c = (b"N", c) if c.strides[1] == 8 or c.shape[1] == 1 else (b"T", c.T)
    sizes, factor = map(_integer, (a.shape[1], *b.shape)), _ONE if sign > 0 else _MINUS_ONE
    if b.size:
        _dgemm(flag, b"N", *sizes, factor, *_matrix(c), *_matrix(b), _ONE, *_matrix(a))

"""SciPy's BLAS and LAPACK for compiled code, in place on row-major views.

Fortran sees every matrix transposed, which swaps "lower" with "upper" and "left" with "right".
Integers are passed in 64 bits. On a little-endian machine a library with 32-bit integers reads the
same values there, so the library's integer width does not matter.
"""

import sys
from typing import Any

from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import get_cython_function_address, intrinsic

from holod_jl.linalg.kernels.compiler import compiled
from holod_jl.support.types import Array

if sys.byteorder != "little":
    raise ImportError("holod_jl's kernels need a little-endian machine")

_N, _T, _U, _L, _R = b"NTULR"
_INVERTED_DIRECTLY = 16


def _routine(library: str, name: str) -> Any:
    """A Fortran routine that takes a tuple of arrays and numbers, and gives the last integer back.

    It is linked by name, so cached code finds it again in another process.
    """
    symbol = f"holod_{name}"
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))

    def generate(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
        pointers, last = [], None
        for kind, value in zip(
            signature.args[0], cgutils.unpack_tuple(builder, packed[0]), strict=True
        ):
            if isinstance(kind, types.Array):
                pointer = context.make_array(kind)(context, builder, value).data
            else:
                pointer = cgutils.alloca_once_value(builder, value)
                last = pointer if isinstance(kind, types.Integer) else last
            pointers.append(builder.bitcast(pointer, cgutils.voidptr_t))
        prototype = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t] * len(pointers))
        builder.call(cgutils.get_or_insert_function(builder.module, prototype, symbol), pointers)
        return builder.load(last)

    return intrinsic(lambda _, arguments: (types.int64(arguments), generate))


_gemm, _gemv, _syrk = (_routine("blas", name) for name in ("dgemm", "dgemv", "dsyrk"))
_trsm, _trsv, _trmm = (_routine("blas", name) for name in ("dtrsm", "dtrsv", "dtrmm"))
_potrf, _trtri = (_routine("lapack", name) for name in ("dpotrf", "dtrtri"))


@compiled("i8(f8[:, :])")
def _lead(a: Array) -> int:
    return max(a.strides[0] // 8, a.shape[1], 1)


@compiled("void(f8, f8[:, :], b1, f8[:, :], b1, f8, f8[:, :])")
def product(
    alpha: float, a: Array, turn_a: bool, b: Array, turn_b: bool, beta: float, c: Array
) -> None:
    """c ← alpha a b + beta c, with a or b transposed if it is to be turned."""
    flag_a, flag_b, inner = _T if turn_a else _N, _T if turn_b else _N, a.shape[0 if turn_a else 1]
    if c.shape[1] == 1 and inner and not turn_b:
        flag = _N if turn_a else _T
        _gemv((flag, a.shape[1], a.shape[0], alpha, a, _lead(a), b, _lead(b), beta, c, _lead(c)))
    elif c.size:
        rows, columns = c.shape
        _gemm(
            (
                flag_b,
                flag_a,
                columns,
                rows,
                inner,
                alpha,
                b,
                _lead(b),
                a,
                _lead(a),
                beta,
                c,
                _lead(c),
            )
        )


@compiled("void(f8[:, :], f8[:, :], b1)")
def solve_lower(lower: Array, b: Array, turn: bool) -> None:
    """b ← L⁻¹ b, or L⁻ᵀ b."""
    if b.shape[1] == 1:
        _trsv((_U, _N if turn else _T, _N, len(b), lower, _lead(lower), b, _lead(b)))
    else:
        flag = _T if turn else _N
        _trsm((_R, _U, flag, _N, b.shape[1], len(b), 1.0, lower, _lead(lower), b, _lead(b)))


@compiled("void(f8[:, :])")
def _invert(lower: Array) -> None:
    """L ← L⁻¹, by blocks of doubling size, which is several times faster than LAPACK alone."""
    n, lead, size = len(lower), _lead(lower), _INVERTED_DIRECTLY
    for i in range(0, n, size):
        _trtri((_U, _N, min(size, n - i), lower[i:, i:], lead, 0))
    while size < n:
        for i in range(0, n - size, 2 * size):
            j, rows = i + size, min(size, n - i - size)
            _trmm((_L, _U, _N, _N, size, rows, 1.0, lower[i:, i:], lead, lower[j:, i:], lead))
            _trmm((_R, _U, _N, _N, size, rows, -1.0, lower[j:, j:], lead, lower[j:, i:], lead))
        size *= 2


@compiled("b1(f8[:, :], f8[:, :], f8[:, :], b1)")
def eliminate(pivot: Array, below: Array, rest: Array, invert: bool) -> bool:
    """One step of Cholesky's method on the lower triangle of [[pivot, ·], [below, rest]].

    With pivot = L Lᵀ and W = below L⁻ᵀ:  rest ← rest − W Wᵀ. The first two become L, or to
    `invert` L⁻¹, and W. Gives whether the pivot is positive definite.
    """
    e, k, lead = len(pivot), len(below), _lead(pivot)
    if _potrf((_U, e, pivot, lead, 0)):
        return False
    if invert:
        _invert(pivot)
        _trmm((_L, _U, _T, _N, e, k, 1.0, pivot, lead, below, lead))
    else:
        _trsm((_L, _U, _T, _N, e, k, 1.0, pivot, lead, below, lead))
    _syrk((_U, _T, k, e, -1.0, below, lead, 1.0, rest, _lead(rest)))
    return True

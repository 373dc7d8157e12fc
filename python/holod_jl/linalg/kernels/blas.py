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

from holod_jl.linalg.kernels.compiler import compiled, inlined
from holod_jl.support.types import Array

if sys.byteorder != "little":
    raise ImportError("holod_jl's kernels need a little-endian machine")

_N, _T, _U, _L, _R = b"NTULR"
_INVERTED_DIRECTLY, _READ = 16, "Array(f8, 2, 'A', readonly=True)"


def _routine(library: str, name: str) -> Any:
    """A Fortran routine that takes a tuple of arrays and numbers, and gives the last integer back.

    It is linked by name, so cached code finds it again in another process.
    """
    symbol = f"holod_{name}"
    binding.add_symbol(symbol, get_cython_function_address(f"scipy.linalg.cython_{library}", name))

    def generate(context: Any, builder: Any, signature: Any, packed: Any) -> Any:
        pointers, last, values = [], None, cgutils.unpack_tuple(builder, packed[0])
        for kind, value in zip(signature.args[0], values, strict=True):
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


@inlined
def _lead(a: Array) -> int:
    return max(a.strides[0] // 8, a.shape[1], 1)


@compiled(f"void(f8, {_READ}, b1, {_READ}, b1, f8, f8[:, :])", allocates=False)
def product(alpha: float, a: Array, a_t: bool, b: Array, b_t: bool, beta: float, c: Array) -> None:
    """c ← alpha a b + beta c, with a or b transposed if `a_t` or `b_t`."""
    (m, n), k, lda, ldb, ldc = c.shape, a.shape[0 if a_t else 1], _lead(a), _lead(b), _lead(c)
    if n == 1 and k and not b_t:
        _gemv((_N if a_t else _T, a.shape[1], len(a), alpha, a, lda, b, ldb, beta, c, ldc))
    elif c.size:
        _gemm((_T if b_t else _N, _T if a_t else _N, n, m, k, alpha, b, ldb, a, lda, beta, c, ldc))


@compiled("void(f8[:, :], f8[:, :], b1)", allocates=False)
def solve_lower(lower: Array, b: Array, transposed: bool) -> None:
    """b ← L⁻¹ b, or L⁻ᵀ b."""
    (m, n), lead = b.shape, _lead(lower)
    if n == 1:
        _trsv((_U, _N if transposed else _T, _N, m, lower, lead, b, _lead(b)))
    else:
        _trsm((_R, _U, _T if transposed else _N, _N, n, m, 1.0, lower, lead, b, _lead(b)))


@compiled("b1(f8[:, :], f8[:, :], f8[:, :], b1)", allocates=False)
def eliminate(pivot: Array, below: Array, rest: Array, invert: bool) -> bool:
    """One step of Cholesky's method on the lower triangle of [[pivot, ·], [below, rest]].

    With pivot = L Lᵀ and W = below L⁻ᵀ:  rest ← rest − W Wᵀ. The first two become L, or to
    `invert` L⁻¹, and W. Gives whether the pivot is positive definite.
    """
    e, k, lead, size = len(pivot), len(below), _lead(pivot), _INVERTED_DIRECTLY
    if _potrf((_U, e, pivot, lead, 0)):
        return False
    if invert:  # by blocks of doubling size, which is several times faster than LAPACK alone
        for i in range(0, e, size):
            _trtri((_U, _N, min(size, e - i), pivot[i:, i:], lead, 0))
        while size < e:
            for i in range(0, e - size, 2 * size):
                j, rows = i + size, min(size, e - i - size)
                _trmm((_L, _U, _N, _N, size, rows, 1.0, pivot[i:, i:], lead, pivot[j:, i:], lead))
                _trmm((_R, _U, _N, _N, size, rows, -1.0, pivot[j:, j:], lead, pivot[j:, i:], lead))
            size *= 2
        _trmm((_L, _U, _T, _N, e, k, 1.0, pivot, lead, below, lead))
    else:
        _trsm((_L, _U, _T, _N, e, k, 1.0, pivot, lead, below, lead))
    _syrk((_U, _T, k, e, -1.0, below, lead, 1.0, rest, _lead(rest)))
    return True


@inlined
def invert_factor(a: Array) -> int:
    """a ← R⁻¹ for a = Rᵀ R, in as many leading rows and columns as are positive definite.

    It gives their number.
    """
    failed = _potrf((_L, len(a), a, _lead(a), 0))
    count = failed - 1 if failed else len(a)
    _trtri((_L, _N, count, a, _lead(a), 0))
    for i in range(count):
        for j in range(i):
            a[i, j] = 0
    return count

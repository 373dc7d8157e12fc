"""A number type of several doubles in one vector register, for as many matrices at once.

Code that is written for doubles also compiles for arrays of it, and is then vectorised whatever the
lengths of its loops.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_cast, models, overload, register_model

from holod_jl.linalg.kernels import blas
from holod_jl.linalg.kernels.compiler import inlined
from holod_jl.support.types import Array

LANES = 8
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)


class _Lanes(types.Type):
    def can_convert_from(self, context: Any, other: Any) -> Any:
        return context.can_convert(other, types.float64)


_lanes = _Lanes("holod_lanes")


@register_model(_Lanes)
class _Model(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


@lower_cast(types.Number, _Lanes)
def _broadcast(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    vector, value = ir.Constant(_VECTOR, None), context.cast(builder, value, source, types.float64)
    for lane in range(LANES):
        vector = builder.insert_element(vector, value, cgutils.int32_t(lane))
    return vector


def _define(instruction: str, *operations: Any) -> None:
    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        return getattr(builder, instruction)(*operands, flags=["contract"])

    apply = intrinsic(lambda _, a, b: (_lanes(_lanes, _lanes), generate))
    for operation in operations:
        overload(operation)(lambda a, b: (lambda a, b: apply(a, b)) if _lanes in (a, b) else None)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv)


@intrinsic
def _zero(_: Any) -> Any:
    return _lanes(), lambda *_: ir.Constant(_VECTOR, None)


@intrinsic
def _root(_: Any, a: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        prototype, name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.sqrt.v{LANES}f64"
        return builder.call(
            cgutils.get_or_insert_function(builder.module, prototype, name), operands
        )

    return _lanes(_lanes), generate


overload(math.sqrt)(lambda a: (lambda a: _root(a)) if a == _lanes else None)


@intrinsic
def as_lanes(_: Any, doubles: Any) -> Any:
    """A view of a flat array of doubles, in groups of LANES. The array must outlive it."""
    kind = types.Array(_lanes, 1, "C", aligned=False)

    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        source = context.make_array(doubles)(context, builder, operands[0])
        view, size = context.make_array(kind)(context, builder), cgutils.intp_t(8 * LANES)
        count = builder.sdiv(source.nitems, cgutils.intp_t(LANES))
        data = builder.bitcast(source.data, view.data.type)
        context.populate_array(
            view, data=data, shape=[count], strides=[size], itemsize=size, meminfo=None
        )
        return view._getvalue()

    return kind(doubles), generate


def add_product(alpha: float, a: Array, b: Array, beta: float, c: Array) -> None:
    """c ← alpha a bᵀ + beta c, where beta is 0 or 1; in compiled code only."""
    raise NotImplementedError


@overload(add_product)
def _add_product(alpha: Any, a: Any, b: Any, beta: Any, c: Any) -> Any:
    def doubles(alpha: Any, a: Any, b: Any, beta: Any, c: Any) -> Any:
        if b.strides[1] == 8:
            blas.product(alpha, a, False, b, True, beta, c)
        else:
            blas.product(alpha, a, False, b.T, False, beta, c)

    def lanes(alpha: Any, a: Any, b: Any, beta: Any, c: Any) -> Any:
        """Blocks of 3 × 3 stay in registers. At an edge, the last row or column is repeated."""
        rows, columns = c.shape
        for i in range(0, rows, 3):
            i1, i2 = np.uint64(min(i + 1, rows - 1)), np.uint64(min(i + 2, rows - 1))
            for j in range(0, columns, 3):
                j1, j2 = np.uint64(min(j + 1, columns - 1)), np.uint64(min(j + 2, columns - 1))
                first = second = third = _zero(), _zero(), _zero()
                for n in range(a.shape[1]):
                    x = b[j, n], b[j1, n], b[j2, n]
                    first, second = _plus(first, a[i, n], x), _plus(second, a[i1, n], x)
                    third = _plus(third, a[i2, n], x)
                _store(c, i, j, alpha, first, beta)
                _store(c, i + 1, j, alpha, second, beta)
                _store(c, i + 2, j, alpha, third, beta)

    return lanes if c.dtype == _lanes else doubles


@inlined
def _plus(sums: Any, factor: Any, x: Any) -> Any:
    return sums[0] + factor * x[0], sums[1] + factor * x[1], sums[2] + factor * x[2]


@inlined
def _store(c: Array, i: int, j: int, alpha: float, sums: Any, beta: float) -> None:
    if i < len(c):
        row, column, more = np.uint64(i), np.uint64(j), c.shape[1] - j
        c[row, column] = c[row, column] + alpha * sums[0] if beta else alpha * sums[0]
        if more > 1:
            column += np.uint64(1)
            c[row, column] = c[row, column] + alpha * sums[1] if beta else alpha * sums[1]
        if more > 2:
            column += np.uint64(1)
            c[row, column] = c[row, column] + alpha * sums[2] if beta else alpha * sums[2]

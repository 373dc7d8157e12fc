"""A number type of several floats in vector registers, for as many matrices or nodes at once.

Code that is written for doubles also compiles for arrays of it, and is then vectorised whatever the
lengths of its loops.
"""

import math
import operator
from typing import Any

import numpy as np
from llvmlite import binding, ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, lower_cast, models, overload, register_model
from numpy import uint64 as u

from holod_jl.linalg.kernels import blas
from holod_jl.linalg.kernels.compiler import helper, inlined
from holod_jl.support.types import Array

LANES = 8
REGISTER_BYTES = 64 if binding.get_host_cpu_features().get("avx512f") else 32
GROUP_BYTES = REGISTER_BYTES**2 // 8  # two groups fill half of the vector registers
_LINE_BYTES = 64  # of the cache
STRIP_BYTES = 128 if REGISTER_BYTES == 64 else 32  # nine strips fit into them


class _Lanes(types.Type):
    def __init__(self, number: Any, count: int) -> None:
        self.number = number
        self.vector = ir.VectorType(
            ir.FloatType() if number.bitwidth == 32 else ir.DoubleType(), count
        )
        super().__init__(f"holod_lanes({number}, {count})")

    def can_convert_from(self, context: Any, other: Any) -> Any:
        return context.can_convert(other, self.number)


_lanes = _Lanes(types.float64, LANES)
_VECTOR = _lanes.vector
register_model(_Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.vector))


@lower_cast(types.Number, _Lanes)
def _broadcast(context: Any, builder: Any, source: Any, target: Any, value: Any) -> Any:
    vector = ir.Constant(target.vector, None)
    number = context.cast(builder, value, source, target.number)
    first = builder.insert_element(vector, number, cgutils.int32_t(0))
    everywhere = ir.Constant(ir.VectorType(cgutils.int32_t, target.vector.count), None)
    return builder.shuffle_vector(first, vector, everywhere)


def _define(instruction: str, *operations: Any) -> None:
    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        return getattr(builder, instruction)(*operands, flags=["contract"])

    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        kind = a if isinstance(a, _Lanes) else b
        return kind(kind, kind), generate

    def choose(a: Any, b: Any) -> Any:
        if isinstance(a, _Lanes) or isinstance(b, _Lanes):
            return lambda a, b: apply(a, b)
        return None

    for operation in operations:
        overload(operation, strict=False)(choose)


def _square_root(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
    prototype, name = ir.FunctionType(_VECTOR, [_VECTOR]), f"llvm.sqrt.v{LANES}f64"
    return builder.call(cgutils.get_or_insert_function(builder.module, prototype, name), operands)


_define("fadd", operator.add, operator.iadd)
_define("fsub", operator.sub, operator.isub)
_define("fmul", operator.mul, operator.imul)
_define("fdiv", operator.truediv)
zero_lanes = intrinsic(lambda _: (_lanes(), lambda *_: ir.Constant(_VECTOR, None)))
_negative = intrinsic(lambda _, a: (a(a), lambda _, builder, __, operands: builder.fneg(*operands)))
overload(operator.neg)(lambda a: (lambda a: _negative(a)) if isinstance(a, _Lanes) else None)
zero_like = intrinsic(lambda _, a: (a(a), lambda *_: ir.Constant(a.vector, None)))
_root = intrinsic(lambda _, a: (_lanes(_lanes), _square_root))
overload(math.sqrt)(lambda a: (lambda a: _root(a)) if a == _lanes else None)


@intrinsic
def as_lanes(_: Any, doubles: Any) -> Any:
    """A flat view of contiguous doubles, in groups of LANES. Their array must outlive it."""
    kind = types.Array(_lanes, 1, "C", aligned=False)

    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        source = context.make_array(doubles)(context, builder, operands[0])
        view, size = context.make_array(kind)(context, builder), cgutils.intp_t(8 * LANES)
        count = builder.sdiv(source.nitems, cgutils.intp_t(LANES))
        layout = {"shape": [count], "strides": [size], "itemsize": size, "meminfo": None}
        context.populate_array(view, data=builder.bitcast(source.data, view.data.type), **layout)
        return view._getvalue()

    return kind(doubles), generate


def _vector_access(size: int) -> tuple[Any, Any, Any]:
    """load(array, index) and store(array, index, value) for `size` bytes, which are not checked.

    The third function counts an array's values in those. Unlike its `itemsize`, that is a constant.
    """

    def vector_of(array: Any) -> _Lanes:
        return _Lanes(array.dtype, 8 * size // array.dtype.bitwidth)

    def pointer(context: Any, builder: Any, array: Any, operands: Any) -> Any:
        data = context.make_array(array)(context, builder, operands[0]).data
        address = builder.gep(data, [operands[1]])
        return builder.bitcast(address, vector_of(array).vector.as_pointer())

    @intrinsic
    def load(_: Any, array: Any, index: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
            return builder.load(pointer(context, builder, array, operands), align=4)

        return vector_of(array)(array, types.int64), generate

    @intrinsic
    def store(_: Any, array: Any, index: Any, value: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
            builder.store(operands[2], pointer(context, builder, array, operands), align=4)

        return types.void(array, types.int64, vector_of(array)), generate

    @intrinsic
    def count(_: Any, array: Any) -> Any:
        return types.int64(array), lambda *_: cgutils.intp_t(vector_of(array).vector.count)

    return load, store, count


load_group, store_group, per_group = _vector_access(GROUP_BYTES)
load_register, store_register, per_register = _vector_access(REGISTER_BYTES)
load_line, store_line, per_line = _vector_access(_LINE_BYTES)
load_strip, store_strip, per_strip = _vector_access(STRIP_BYTES)


@intrinsic
def zero_group(_: Any, array: Any) -> Any:
    """GROUP_BYTES of zeros, in the precision of an array."""
    group = _Lanes(array.dtype, 8 * GROUP_BYTES // array.dtype.bitwidth)
    return group(array), lambda *_: ir.Constant(group.vector, None)


def _window(first: int) -> Any:
    """A vector from two that lie in a row, which starts at this index into the lower one."""

    @intrinsic
    def window(_: Any, low: Any, high: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
            count = low.vector.count
            order = [first % count + lane for lane in range(count)]
            return builder.shuffle_vector(
                *operands, ir.Constant(ir.VectorType(cgutils.int32_t, count), order)
            )

        return low(low, high), generate

    return window


shifted = _window(-1)  # (before, values): in each lane, the value before
following = _window(1)  # (values, after): in each lane, the value after


@intrinsic
def prefetch(_: Any, address: Any) -> Any:
    """Ask for the cache line at an address, which need not be valid."""

    def generate(context: Any, builder: Any, signature: Any, operands: Any) -> Any:
        prototype = ir.FunctionType(ir.VoidType(), [cgutils.voidptr_t, *[cgutils.int32_t] * 3])
        function = cgutils.get_or_insert_function(builder.module, prototype, "llvm.prefetch.p0")
        pointer = builder.inttoptr(operands[0], cgutils.voidptr_t)
        builder.call(function, [pointer, *map(cgutils.int32_t, (0, 3, 1))])

    return types.void(types.int64), generate


@helper
def ask_for(x: Array, at: int) -> None:
    """Likewise for an index into an array."""
    prefetch(np.int64(x.ctypes.data) + at * x.itemsize)


def add_product(alpha: float, a: Array, b: Array, beta: float, c: Array) -> None:
    """c ← alpha a bᵀ + beta c, where beta is 0 or 1. Compiled code takes BLAS, or lanes."""
    if b.strides[1] == 8:
        blas.product(alpha, a, False, b, True, beta, c)
    else:
        blas.product(alpha, a, False, b.T, False, beta, c)


def _in_lanes(alpha: float, a: Array, b: Array, beta: float, c: Array) -> None:
    """Blocks of 3 × 3 stay in registers. At an edge, the last row or column is repeated."""
    rows, columns = c.shape
    for i in range(0, rows, 3):
        i1, i2 = u(min(i + 1, rows - 1)), u(min(i + 2, rows - 1))
        for j in range(0, columns, 3):
            j1, j2 = u(min(j + 1, columns - 1)), u(min(j + 2, columns - 1))
            first = second = third = zero_lanes(), zero_lanes(), zero_lanes()
            for n in range(a.shape[1]):
                x = b[u(j), n], b[j1, n], b[j2, n]
                first, second = _plus(first, a[u(i), n], x), _plus(second, a[i1, n], x)
                third = _plus(third, a[i2, n], x)
            for row, sums in ((i, first), (i + 1, second), (i + 2, third)):
                for column, value in ((j, sums[0]), (j + 1, sums[1]), (j + 2, sums[2])):
                    if row < rows and column < columns:
                        place = u(row), u(column)
                        c[place] = c[place] + alpha * value if beta else alpha * value


@inlined
def _plus(sums: Any, factor: Any, x: Any) -> Any:
    return sums[0] + factor * x[0], sums[1] + factor * x[1], sums[2] + factor * x[2]


@overload(add_product, strict=False)
def _choose(alpha: Any, a: Any, b: Any, beta: Any, c: Any) -> Any:
    return _in_lanes if c.dtype == _lanes else add_product

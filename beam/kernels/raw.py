"""Intrinsics that work on bits and on bare memory."""

from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

from beam.kernels.simd import LANES


@intrinsic
def is_single(_: Any, value: Any) -> Any:
    """Whether lanes, or an array, are in single precision, as a constant."""
    return types.boolean(value), lambda *_: ir.IntType(1)(int(value.dtype == types.float32))


@intrinsic
def add_to_exponent(_: Any, value: Any, source: Any) -> Any:
    """`value` times 2^n, where n is the whole number in the lowest bits of `source`'s mantissa."""
    width, mantissa = (32, 23) if value.dtype == types.float32 else (64, 52)
    whole = ir.VectorType(ir.IntType(width), LANES)

    def emit(__: Any, builder: Any, ___: Any, args: Any) -> Any:
        number, n = (builder.bitcast(arg, whole) for arg in args)
        shifted = builder.shl(n, whole([mantissa] * LANES))
        return builder.bitcast(builder.add(number, shifted), args[0].type)

    return value(value, value), emit


@intrinsic(prefer_literal=True)
def on_stack(_: Any, like: Any, size: Any) -> Any:
    """An array of `like`'s precision that lasts until the kernel returns. It is not cleared."""
    if not isinstance(size, types.IntegerLiteral):
        return None
    kind, count = types.Array(like.dtype, 1, "C"), size.literal_value

    def emit(context: Any, builder: Any, __: Any, ___: Any) -> Any:
        array, step = context.make_array(kind)(context, builder), like.dtype.bitwidth // 8
        with builder.goto_entry_block():
            data = builder.alloca(context.get_data_type(like.dtype), count)
        data.align, step = 64, cgutils.intp_t(step)
        sizes = {"shape": [cgutils.intp_t(count)], "strides": [step], "itemsize": step}
        context.populate_array(array, data=data, meminfo=None, **sizes)
        return array._getvalue()

    return kind(like, size), emit

"""A vector type for numba, and its intrinsics.

A `Lanes` value holds LANES numbers, and takes part in arithmetic and comparisons like one of them.
A scalar beside it is rounded to its precision. It is all target-neutral LLVM IR, which
the compiler lowers to AVX-512, AVX2 or NEON. Offsets count numbers from the start of a contiguous
array of any shape, and are not checked.
"""

import operator
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils, codegen
from numba.extending import intrinsic, lower_builtin, models, register_model, type_callable

_FEATURES = codegen.get_host_cpu_features() if config.CPU_FEATURES is None else config.CPU_FEATURES
LANES = 16 if "+avx512f" in _FEATURES else 8

Lanes = Any  # for annotations: these values exist only in compiled code

_INT, _INDEX = ir.IntType(32), cgutils.intp_t
_SCALARS = {
    types.float32: ir.FloatType(),
    types.float64: ir.DoubleType(),
    types.boolean: ir.IntType(1),
}


class _Lanes(types.Type):
    def __init__(self, dtype: Any, count: int = LANES) -> None:
        self.dtype, self.count = dtype, count
        super().__init__(f"Lanes({dtype}, {count})")


@register_model(_Lanes)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: _Lanes) -> None:
        super().__init__(manager, kind, ir.VectorType(_SCALARS[kind.dtype], kind.count))


_MASK = _Lanes(types.boolean)


def _shuffle(builder: Any, a: Any, b: Any, picks: Any) -> Any:
    picks = list(picks)
    return builder.shuffle_vector(a, b, ir.Constant(ir.VectorType(_INT, len(picks)), picks))


def _spread(context: Any, builder: Any, value: Any, kind: Any, like: _Lanes) -> Any:
    if isinstance(kind, _Lanes):
        return value
    empty = ir.Constant(ir.VectorType(_SCALARS[like.dtype], like.count), ir.Undefined)
    first = builder.insert_element(empty, context.cast(builder, value, kind, like.dtype), _INT(0))
    return _shuffle(builder, first, empty, [0] * like.count)


def _address(context: Any, builder: Any, kind: Any, array: Any, offset: Any, width: int) -> Any:
    data = context.make_array(kind)(context, builder, array).data
    pointee = ir.VectorType(context.get_data_type(kind.dtype), width)
    return builder.bitcast(builder.gep(data, [offset]), pointee.as_pointer())


def _call(builder: Any, name: str, result: Any, *args: Any) -> Any:
    signature = ir.FunctionType(result, [arg.type for arg in args])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), args)


def _common(*kinds: Any) -> Any:
    vectors = {kind for kind in kinds if isinstance(kind, _Lanes)}
    return vectors.pop() if len(vectors) == 1 else None


def _binary(function: Any, emit: Callable[..., Any], result: Any = None) -> Any:
    def lower(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        like = _common(*signature.args)
        pairs = zip(args, signature.args, strict=True)
        return emit(builder, *(_spread(context, builder, *pair, like) for pair in pairs))

    type_callable(function)(lambda _: lambda a, b: _common(a, b) and (result or _common(a, b)))
    for kinds in (_Lanes, _Lanes), (_Lanes, types.Number), (types.Number, _Lanes):
        lower_builtin(function, *kinds)(lower)
    return function


def _unary(function: Any, emit: Callable[..., Any]) -> Any:
    type_callable(function)(lambda _: lambda a: _common(a))
    lower_builtin(function, _Lanes)(lambda _, builder, __, args: emit(builder, *args))
    return function


def _arithmetic(name: str) -> Callable[..., Any]:
    return lambda builder, a, b: getattr(builder, name)(a, b, flags=["contract"])


def _comparison(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.fcmp_ordered(symbol, a, b)  # false for NaN


def _extreme(symbol: str) -> Callable[..., Any]:
    return lambda builder, a, b: builder.select(builder.fcmp_ordered(symbol, a, b), a, b)


def _library(name: str) -> Callable[..., Any]:
    return lambda builder, a: _call(
        builder, f"llvm.{name}.v{a.type.count}{a.type.element.intrinsic_name}", a.type, a
    )


for _name, _instruction in {"add": "fadd", "sub": "fsub", "mul": "fmul", "truediv": "fdiv"}.items():
    _binary(getattr(operator, _name), _arithmetic(_instruction))
    _binary(getattr(operator, "i" + _name), _arithmetic(_instruction))
for _name, _symbol in {"lt": "<", "le": "<=", "gt": ">", "ge": ">=", "eq": "=="}.items():
    _binary(getattr(operator, _name), _comparison(_symbol), _MASK)
_binary(operator.and_, lambda builder, a, b: builder.and_(a, b))
_binary(operator.or_, lambda builder, a, b: builder.or_(a, b))
# Where either is NaN, these give the second.
maximum = _binary(lambda a, b: None, _extreme(">"))
minimum = _binary(lambda a, b: None, _extreme("<"))
_unary(operator.invert, lambda builder, a: builder.not_(a))
_unary(operator.neg, lambda builder, a: builder.fneg(a))
_unary(abs, _library("fabs"))
sqrt = _unary(lambda a: None, _library("sqrt"))
floor = _unary(lambda a: None, _library("floor"))
reverse = _unary(lambda a: None, lambda builder, a: _shuffle(builder, a, a, range(LANES)[::-1]))


@intrinsic
def load(_: Any, array: Any, offset: Any) -> Any:
    def emit(context: Any, builder: Any, __: Any, args: Any) -> Any:
        return builder.load(_address(context, builder, array, args[0], args[1], LANES), align=4)

    return _Lanes(array.dtype)(array, types.intp), emit


@intrinsic
def element(_: Any, array: Any, offset: Any) -> Any:
    """One number, without numba's test for a negative index."""
    return array.dtype(array, types.intp), lambda context, builder, __, args: builder.load(
        builder.gep(context.make_array(array)(context, builder, args[0]).data, [args[1]])
    )


@intrinsic
def set_element(_: Any, array: Any, offset: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, __: Any, args: Any) -> None:
        data = context.make_array(array)(context, builder, args[0]).data
        builder.store(
            context.cast(builder, args[2], value, array.dtype), builder.gep(data, [args[1]])
        )

    return types.void(array, types.intp, value), emit


@intrinsic
def store(_: Any, array: Any, offset: Any, value: Any) -> Any:
    """Write lanes, rounded to the array's precision, or truncated if it holds int32."""

    def emit(context: Any, builder: Any, __: Any, args: Any) -> Any:
        address = _address(context, builder, array, args[0], args[1], LANES)
        builder.store(_convert(builder, args[2], value.dtype, array.dtype), address, align=4)

    return types.void(array, types.intp, value), emit


@intrinsic
def load_twin(_: Any, array: Any, offset: Any, other: Any) -> Any:
    """Two vectors as one value, for arithmetic alone: each step is taken for both before the next.

    A long chain of steps then waits less for its own results. In double precision, LANES numbers
    fill two vectors as it is, and `other` is not read.
    """
    places = 64 // array.dtype.bitwidth

    def emit(context: Any, builder: Any, __: Any, args: Any) -> Any:
        starts = (_address(context, builder, array, args[0], at, LANES) for at in args[1:])
        return _joined(builder, [builder.load(start, align=4) for start in starts][:places])

    return _Lanes(array.dtype, places * LANES)(array, types.intp, types.intp), emit


@intrinsic
def store_twin(_: Any, array: Any, offset: Any, other: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, __: Any, args: Any) -> None:
        for lane, at in zip(range(0, value.count, LANES), args[1:3], strict=False):
            part = _shuffle(builder, args[3], args[3], range(lane, lane + LANES))
            builder.store(part, _address(context, builder, array, args[0], at, LANES), align=4)

    return types.void(array, types.intp, types.intp, value), emit


def _convert(builder: Any, value: Any, source: Any, target: Any) -> Any:
    if target == types.int32:
        return builder.fptosi(value, ir.VectorType(_INT, LANES))
    if source == target:
        return value
    change = builder.fpext if target == types.float64 else builder.fptrunc
    return change(value, ir.VectorType(_SCALARS[target], LANES))


@intrinsic
def widen(_: Any, value: Any) -> Any:
    """To double precision."""
    return _Lanes(types.float64)(value), lambda __, builder, ___, args: _convert(
        builder, args[0], value.dtype, types.float64
    )


@intrinsic
def full(_: Any, like: Any, value: Any) -> Any:
    """A scalar in every lane, in the precision of an array or of other lanes."""
    return _Lanes(like.dtype)(like, value), lambda context, builder, __, args: _spread(
        context, builder, args[1], value, _Lanes(like.dtype)
    )


@intrinsic
def lane_numbers(_: Any, like: Any) -> Any:
    """0, 1, 2 and so on, in the precision of an array or of other lanes."""
    numbers = ir.VectorType(_SCALARS[like.dtype], LANES)(list(map(float, range(LANES))))
    return _Lanes(like.dtype)(like), lambda *_: numbers


@intrinsic
def where(_: Any, mask: Any, yes: Any, no: Any) -> Any:
    result = _common(yes, no)

    def emit(context: Any, builder: Any, __: Any, args: Any) -> Any:
        pairs = (args[1], yes), (args[2], no)
        return builder.select(
            args[0], *(_spread(context, builder, *pair, result) for pair in pairs)
        )

    return result(mask, yes, no), emit


@intrinsic
def bits(_: Any, mask: Any) -> Any:
    """A mask as an integer, lane 0 in the lowest bit."""
    return types.int64(mask), lambda __, builder, ___, args: builder.zext(
        builder.bitcast(args[0], ir.IntType(LANES)), ir.IntType(64)
    )


@intrinsic
def population(_: Any, mask: Any) -> Any:
    """How many lanes of a mask are set."""
    return types.int64(mask), lambda __, builder, ___, args: builder.zext(
        builder.ctpop(builder.bitcast(args[0], ir.IntType(LANES))), ir.IntType(64)
    )


@intrinsic
def shift_in(_: Any, before: Any, value: Any) -> Any:
    """`value` moved up by one lane, with the last lane of `before` as its first."""
    return value(before, value), lambda __, builder, ___, args: _shuffle(
        builder, args[0], args[1], range(LANES - 1, 2 * LANES - 1)
    )


@intrinsic
def pick(_: Any, value: Any, lanes: Any) -> Any:
    """value[lanes], with `lanes` truncated. LLVM makes one instruction of it where there is one."""

    def emit(__: Any, builder: Any, ___: Any, args: Any) -> Any:
        whole, picked = _convert(builder, args[1], lanes.dtype, types.int32), args[0]
        for lane in map(_INT, range(LANES)):
            number = builder.extract_element(args[0], builder.extract_element(whole, lane))
            picked = builder.insert_element(picked, number, lane)
        return picked

    return value(value, lanes), emit


def _group(table: Any) -> int:
    """The lanes among which a shuffle is cheapest: those of 128 bits."""
    return 128 // table.dtype.bitwidth


def _in_groups(builder: Any, a: Any, b: Any, picks: Sequence[int]) -> Any:
    """The same shuffle in every group. `picks` count through a group of `a`, then one of `b`."""
    size = len(picks)
    starts = range(0, LANES, size)
    return _shuffle(
        builder, a, b, (s + k % size + k // size * LANES for s in starts for k in picks)
    )


# It keeps LLVM from merging shuffles into dearer ones, and from shuffling a vector piece by piece.
_fence = _library("arithmetic.fence")


def _joined(builder: Any, parts: list[Any]) -> Any:
    while len(parts) > 1:
        pairs = zip(parts[::2], parts[1::2], strict=True)
        parts = [_shuffle(builder, a, b, range(2 * a.type.count)) for a, b in pairs]
    return parts[0]


@intrinsic(prefer_literal=True)
def gather(_: Any, table: Any, offsets: Any, first: Any, width: Any) -> Any:
    """The columns of the rows that start at table[offsets[first + lane]]: loads of the
    rows, then a transposition in registers, which beats a hardware gather for each column.

    Each piece of a row goes to the group of its own lane, and never leaves it.
    """
    count, group = width.literal_value, _group(table)
    size = count if LANES == 16 else group  # of a load
    result = types.UniTuple(_Lanes(table.dtype), count)

    def emit(context: Any, builder: Any, __: Any, args: Any) -> Any:
        listed = builder.gep(context.make_array(offsets)(context, builder, args[1]).data, [args[2]])
        loaded = (builder.load(builder.gep(listed, [_INT(lane)])) for lane in range(LANES))
        starts = [builder.zext(row, _INDEX) for row in loaded]
        rows = [_address(context, builder, table, args[0], start, size) for start in starts]
        columns = []
        for at in map(_INT, range(count // size)):
            pieces = [builder.load(builder.gep(row, [at]), align=4) for row in rows]
            joined = [_fence(builder, _joined(builder, pieces[k::group])) for k in range(group)]
            for column in range(0, size, group):
                picks = [column + lane // group * size + lane % group for lane in range(LANES)]
                parts = [_shuffle(builder, part, part, picks) for part in joined]
                for _ in range(group.bit_length() - 1):
                    parts = [_fence(builder, part) for part in parts]
                    parts = [
                        _in_groups(builder, a, b, range(parity, 2 * group, 2))
                        for parity in (0, 1)
                        for a, b in zip(parts[::2], parts[1::2], strict=True)
                    ]
                columns += parts
        return context.make_tuple(builder, result, columns)

    return result(table, offsets, types.intp, width), emit


def _rows(builder: Any, group: int, columns: Any) -> list[list[Any]]:
    """For each lane, its row in pieces of at most a group. It is the reverse of `gather`."""
    piece = min(len(columns), group)
    zipped = [k // 2 + k % 2 * group for k in range(2 * group)]
    rows: list[list[Any]] = [[] for _ in range(LANES)]
    for at in range(0, len(columns), piece):
        parts = columns[at : at + piece]
        for _ in range(piece.bit_length() - 1):
            parts = [
                _fence(builder, _in_groups(builder, a, b, half))
                for a, b in zip(parts[: piece // 2], parts[piece // 2 :], strict=True)
                for half in (zipped[:group], zipped[group:])
            ]
        for lane, row in enumerate(rows):
            k, within = divmod(lane % group * piece, group)
            start = lane - lane % group + within
            row.append(_shuffle(builder, parts[k], parts[k], range(start, start + piece)))
    return rows


@intrinsic
def store_rows(_: Any, table: Any, offset: Any, columns: Any) -> Any:
    """Write a row for each lane, one after another."""

    def emit(context: Any, builder: Any, __: Any, args: Any) -> None:
        group = LANES if LANES == 16 else _group(table)  # for the fewest stores
        rows = _rows(builder, group, cgutils.unpack_tuple(builder, args[2]))
        for k, piece in enumerate(piece for row in rows for piece in row):
            size = piece.type.count
            place = builder.add(args[1], _INDEX(k * size))
            builder.store(piece, _address(context, builder, table, args[0], place, size), 4)

    return types.void(table, types.intp, columns), emit


@intrinsic
def add_rows(_: Any, table: Any, offsets: Any, first: Any, columns: Any) -> Any:
    """Add each lane's row to the one that starts at table[offsets[first + lane]].

    The rows go straight from the registers, since stores are what limits a deposit.
    """

    def emit(context: Any, builder: Any, __: Any, args: Any) -> None:
        listed = builder.gep(context.make_array(offsets)(context, builder, args[1]).data, [args[2]])
        rows = _rows(builder, _group(table), cgutils.unpack_tuple(builder, args[3]))
        for lane, row in enumerate(rows):
            start = builder.zext(builder.load(builder.gep(listed, [_INT(lane)])), _INDEX)
            target = _address(context, builder, table, args[0], start, len(columns))
            added = builder.fadd(_joined(builder, row), builder.load(target, align=4))
            builder.store(added, target, align=4)

    return types.void(table, offsets, types.intp, columns), emit


def _over_lanes(builder: Any, value: Any, join: Callable[..., Any]) -> Any:
    while (half := value.type.count // 2) > 0:
        low, high = range(half), range(half, 2 * half)
        value = join(builder, *(_shuffle(builder, value, value, picks) for picks in (low, high)))
    return builder.extract_element(value, _INT(0))


@intrinsic
def total(_: Any, value: Any) -> Any:
    """The sum over the lanes, in double precision."""
    return types.float64(value), lambda __, builder, ___, args: _over_lanes(
        builder, _convert(builder, args[0], value.dtype, types.float64), ir.IRBuilder.fadd
    )


@intrinsic
def largest(_: Any, value: Any) -> Any:
    """Of lanes that hold no NaN."""
    return value.dtype(value), lambda __, builder, ___, args: _over_lanes(
        builder, args[0], _extreme(">")
    )


@intrinsic
def per_line(_: Any, array: Any) -> Any:
    """An array's numbers in a cache line, as a constant."""
    return types.intp(array), lambda *_: _INDEX(512 // array.dtype.bitwidth)


@intrinsic
def prefetch(_: Any, array: Any, offset: Any) -> Any:
    """Ask for a cache line. An offset past the end is harmless."""

    def emit(context: Any, builder: Any, __: Any, args: Any) -> None:
        line = builder.bitcast(
            _address(context, builder, array, args[0], args[1], 1), cgutils.voidptr_t
        )
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), line, _INT(0), _INT(2), _INT(1))

    return types.void(array, types.intp), emit

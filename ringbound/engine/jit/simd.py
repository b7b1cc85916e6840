"""Min-sum on `LANES` sites at once, in vector instructions. LLVM splits a vector that the processor lacks.

Each lane is computed exactly as the scalar primitives would compute it.
"""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, register_model

from ringbound.engine.jit.intrinsics import hint_read
from ringbound.engine.jit.primitives import LANES, MAX_AMOUNT

_DOUBLE, _INDEX = ir.DoubleType(), ir.IntType(32)
_VECTOR = ir.VectorType(_DOUBLE, LANES)
_INWARDS = 4, 2, 1  # short rows are joined in halves first, which the processor does as it loads them


class Lanes(types.Type):  # type: ignore[misc]
    """The Numba type of one number for each of `LANES` sites."""


_LANES = Lanes("Lanes")
register_model(Lanes)(lambda manager, kind: models.PrimitiveModel(manager, kind, _VECTOR))


def _shuffle(builder: Any, first: Any, second: Any, picks: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INDEX, len(picks)), picks))


def _all(number: float) -> Any:
    return ir.Constant(_VECTOR, [number] * LANES)


def _entrywise(name: str, compute: Callable[..., Any]) -> Any:
    """An operation on vectors, which spreads a plain number over all lanes."""

    def typed(typing_context: Any, *given: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            def spread(kind: Any, value: Any) -> Any:
                first = builder.insert_element(_all(0), context.cast(builder, value, kind, types.float64), _INDEX(0))
                return _shuffle(builder, first, first, [0] * LANES)

            values = zip(given, cgutils.unpack_tuple(builder, arguments[0]), strict=True)
            return compute(builder, *(value if kind == _LANES else spread(kind, value) for kind, value in values))

        return _LANES(types.StarArgTuple.from_types(given)), generate

    typed.__name__ = name
    return intrinsic(typed)


def _unless_forbidden(builder: Any, operand: Any, result: Any) -> Any:
    return builder.select(builder.fcmp_ordered("==", operand, _all(math.inf)), operand, result)


def _call(builder: Any, name: str, *arguments: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [argument.type for argument in arguments])
    return builder.call(cgutils.get_or_insert_function(builder.module, kind, name), arguments)


def _if_movable(builder: Any, amount: Any, then: Any, otherwise: Any) -> Any:
    size = _call(builder, f"llvm.fabs.v{LANES}f64", amount)
    return builder.select(builder.fcmp_ordered("<", size, _all(MAX_AMOUNT)), then, otherwise)


def _transposed(builder: Any, rows: list[Any], blocks: Sequence[int]) -> list[Any]:
    """Turn a square of vectors, by swapping blocks of each size across the diagonal. Any order gives the same."""
    for block in blocks:
        low = [k if not k & block else LANES + k - block for k in range(LANES)]
        for row in (row for row in range(LANES) if not row & block):
            pair = rows[row], rows[row + block]
            rows[row], rows[row + block] = (
                _shuffle(builder, *pair, low),
                _shuffle(builder, *pair, [k + block for k in low]),
            )
    return rows


def _starts(builder: Any, array: Any, column: Any, stride: int) -> list[Any]:
    """Where each lane's stretch of `array` starts, read from a column of a plan."""
    return [builder.gep(array, [builder.load(builder.gep(column, [_INDEX(lane * stride)]))]) for lane in range(LANES)]


def _stretch(builder: Any, start: Any, first: int, count: int) -> Any:
    return builder.bitcast(builder.gep(start, [_INDEX(first)]), ir.VectorType(_DOUBLE, count).as_pointer())


def _literal(*kinds: Any) -> bool:
    return all(isinstance(kind, types.IntegerLiteral) for kind in kinds)


def gather(typing_context: Any, array: Any, column: Any, stride: Any, length: Any) -> Any:
    """A buffer whose entry k has, in each lane, entry k of that lane's stretch of `array`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        buffer = cgutils.alloca_once(builder, _VECTOR, size=length.literal_value)
        starts = _starts(builder, arguments[0], arguments[1], stride.literal_value)
        for first in range(0, length.literal_value, LANES):
            count = min(LANES, length.literal_value - first)
            rows = [builder.load(_stretch(builder, start, first, count), align=8) for start in starts]
            widened = [_shuffle(builder, row, row, [k % count for k in range(LANES)]) for row in rows]
            for k, vector in enumerate(_transposed(builder, widened, _INWARDS)[:count]):
                builder.store(vector, builder.gep(buffer, [_INDEX(first + k)]))
        return buffer

    return (types.CPointer(_LANES)(array, column, stride, length), generate) if _literal(stride, length) else None


def scatter(typing_context: Any, buffer: Any, array: Any, column: Any, stride: Any, length: Any) -> Any:
    """The reverse of `gather`."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        starts = _starts(builder, arguments[1], arguments[2], stride.literal_value)
        for first in range(0, length.literal_value, LANES):
            count = min(LANES, length.literal_value - first)
            vectors = [builder.load(builder.gep(arguments[0], [_INDEX(first + k % count)])) for k in range(LANES)]
            for start, row in zip(starts, _transposed(builder, vectors, _INWARDS[::-1]), strict=True):
                builder.store(
                    _shuffle(builder, row, row, [*range(count)]), _stretch(builder, start, first, count), align=8
                )
        return context.get_dummy_value()

    return (types.none(buffer, array, column, stride, length), generate) if _literal(stride, length) else None


def add_rows(typing_context: Any, buffer: Any, array: Any, places: Any, members: Any, length: Any) -> Any:
    """Add each member's entries of a buffer to its row of `array`: lane after lane, and member after member.

    Rows are padded to a multiple of four entries, and the padding is spoilt.
    """

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        count, size = members.literal_value, length.literal_value
        columns = (builder.gep(arguments[2], [_INDEX(member)]) for member in range(count))
        starts = [_starts(builder, arguments[1], column, count) for column in columns]
        for first in range(0, size, 4):
            rows = []
            for member in range(count):
                entries = (member * size + min(first + k % 4, size - 1) for k in range(LANES))
                vectors = [builder.load(builder.gep(arguments[0], [_INDEX(entry)])) for entry in entries]
                rows.append(_transposed(builder, vectors, _INWARDS[::-1]))
            for lane, member in itertools.product(range(LANES), range(count)):
                row, place = rows[member][lane], _stretch(builder, starts[member][lane], first, 4)
                total = builder.fadd(builder.load(place, align=8), _shuffle(builder, row, row, [0, 1, 2, 3]))
                builder.store(total, place, align=8)
        return context.get_dummy_value()

    return (types.none(buffer, array, places, members, length), generate) if _literal(members, length) else None


def add_entries(typing_context: Any, total: Any, buffer: Any, entries: Any) -> Any:
    """In each lane, add that lane's entry of a buffer to the two parts of a precise sum, as `sums.add` does."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        addresses = ir.VectorType(ir.IntType(64), LANES)
        start = builder.ptrtoint(arguments[1], ir.IntType(64))
        first = builder.insert_element(ir.Constant(addresses, None), start, _INDEX(0))
        lanes = builder.add(
            _shuffle(builder, first, first, [0] * LANES), ir.Constant(addresses, [*range(0, 8 * LANES, 8)])
        )
        steps = builder.mul(builder.fptosi(arguments[2], addresses), ir.Constant(addresses, [8 * LANES] * LANES))
        pointers = builder.inttoptr(builder.add(lanes, steps), ir.VectorType(_DOUBLE.as_pointer(), LANES))
        given = [pointers, _INDEX(8), ir.Constant(ir.VectorType(ir.IntType(1), LANES), [1] * LANES), _all(0)]
        term = _call(builder, f"llvm.masked.gather.v{LANES}f64.v{LANES}p0", *given)
        places = arguments[0], builder.gep(arguments[0], [_INDEX(1)])
        high, low = map(builder.load, places)
        new = builder.fadd(high, term)
        part = builder.fsub(new, high)
        lost = builder.fadd(builder.fsub(high, builder.fsub(new, part)), builder.fsub(term, part))
        builder.store(new, places[0])
        builder.store(builder.fadd(low, lost), places[1])
        return context.get_dummy_value()

    return types.none(total, buffer, entries), generate


def widened(typing_context: Any, singles: Any, length: Any) -> Any:
    """A buffer with the first vectors of a raw array in single precision."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        buffer = cgutils.alloca_once(builder, _VECTOR, size=length.literal_value)
        source = builder.bitcast(arguments[0], ir.VectorType(ir.FloatType(), LANES).as_pointer())
        for k in map(_INDEX, range(length.literal_value)):
            vector = builder.fpext(builder.load(builder.gep(source, [k]), align=4), _VECTOR)
            builder.store(vector, builder.gep(buffer, [k]))
        return buffer

    return (types.CPointer(_LANES)(singles, length), generate) if _literal(length) else None


def in_lanes(typing_context: Any, array: Any) -> Any:
    """A raw array as a buffer. It must start at a multiple of a vector's size."""
    return types.CPointer(_LANES)(array), lambda _, builder, __, given: builder.bitcast(given[0], _VECTOR.as_pointer())


def prefetch(typing_context: Any, array: Any, column: Any, stride: Any, length: Any) -> Any:
    """Start loading what `gather` will read."""

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        for start in _starts(builder, arguments[0], arguments[1], stride.literal_value):
            for entry in sorted({*range(0, length.literal_value, 8), length.literal_value - 1}):
                hint_read(builder, builder.gep(start, [_INDEX(entry)]))
        return context.get_dummy_value()

    return (types.none(array, column, stride, length), generate) if _literal(stride, length) else None


def stack(typing_context: Any, length: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        return cgutils.alloca_once(builder, _VECTOR, size=length.literal_value)

    return (types.CPointer(_LANES)(length), generate) if _literal(length) else None


_OPERATIONS: dict[str, Callable[..., Any]] = {
    "element": lambda builder, a: a,
    "plus": lambda builder, a, b: builder.select(builder.fcmp_ordered("<", b, a), b, a),
    "times": lambda builder, a, b: builder.fadd(a, b),
    "divide": lambda builder, a, b: _unless_forbidden(builder, a, builder.fsub(a, b)),
    "power": lambda builder, a, k: _unless_forbidden(builder, a, builder.fmul(a, k)),
    "added": lambda builder, a, b: builder.fadd(a, b),
    "ratio": lambda builder, a, b: builder.fdiv(a, b),
    "minus": lambda builder, a, b: builder.fsub(a, b),
    "scaled": lambda builder, a, b: builder.fmul(a, b),
    "if_better": lambda builder, a, b, then, other: builder.select(builder.fcmp_ordered("<", a, b), then, other),
    "if_less": lambda builder, a, b, then, other: builder.select(builder.fcmp_ordered("<", a, b), then, other),
    "if_equal": lambda builder, a, b, then, other: builder.select(builder.fcmp_ordered("==", a, b), then, other),
    "if_movable": _if_movable,
}
PRIMITIVES = {name: _entrywise(name, compute) for name, compute in _OPERATIONS.items()} | {
    function.__name__: intrinsic(prefer_literal=True)(function)
    for function in (gather, scatter, add_rows, add_entries, in_lanes, widened, prefetch, stack)
}

"""The compiled meaning of the pointer primitives, and of `exp` and `log`."""

from collections.abc import Callable
from functools import partialmethod
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.imputils import impl_ret_borrowed
from numba.extending import intrinsic

from ringbound.engine.jit.elementary import ROUNDER, Arithmetic, exponential, logarithm


def _becomes_pointer(kind: Any) -> bool:
    """Numba cannot store a Boolean through a pointer, so such arrays stay as they are."""
    return isinstance(kind, types.Array) and kind.dtype != types.boolean


def _raw(typing_context: Any, given: Any) -> Any:
    def pointer_type(kind: Any) -> Any:
        return types.CPointer(kind.dtype) if _becomes_pointer(kind) else kind

    def pointer(context: Any, builder: Any, kind: Any, value: Any) -> Any:
        return context.make_array(kind)(context, builder, value).data if _becomes_pointer(kind) else value

    members = list(given) if isinstance(given, types.BaseNamedTuple) else []
    if any(isinstance(kind, types.Array) and kind.layout != "C" for kind in members or [given]):
        return None
    result = pointer_type(given)
    if members:
        result = types.BaseTuple.from_types([pointer_type(kind) for kind in members], given.instance_class)

    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if members:
            values = zip(members, cgutils.unpack_tuple(builder, arguments[0]), strict=True)
            made = context.make_tuple(builder, result, [pointer(context, builder, *value) for value in values])
        else:
            made = pointer(context, builder, given, arguments[0])
        return impl_ret_borrowed(context, builder, result, made)

    return result(given), generate


def _shifted(typing_context: Any, pointer: Any, start: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if isinstance(pointer, types.CPointer):
            return builder.gep(arguments[0], [arguments[1]])
        return context.compile_internal(builder, lambda array, first: array[first:], signature, arguments)

    return pointer(pointer, types.int64), generate


def hint_read(builder: Any, address: Any) -> None:
    index, pointer = ir.IntType(32), ir.IntType(8).as_pointer()
    kind = ir.FunctionType(ir.VoidType(), [pointer, index, index, index])
    hint = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
    builder.call(hint, [builder.bitcast(address, pointer), index(0), index(3), index(1)])  # data, into every cache


def _will_read(typing_context: Any, pointer: Any, position: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        if isinstance(pointer, types.CPointer):
            hint_read(builder, builder.gep(arguments[0], [arguments[1]]))
        return context.get_dummy_value()

    return types.none(pointer, types.int64), generate


def _stack_of(element: Any) -> Any:
    def allocate(typing_context: Any, length: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            return cgutils.alloca_once(builder, context.get_data_type(element), size=length.literal_value)

        return (types.CPointer(element)(length), generate) if isinstance(length, types.IntegerLiteral) else None

    return intrinsic(prefer_literal=True)(allocate)


class _Emitted:
    """A double or a vector of them, whose arithmetic emits instructions."""

    def __init__(self, builder: Any, value: Any) -> None:
        self.builder, self.value = builder, value
        self._lanes = getattr(value.type, "count", None)
        self._bits = ir.VectorType(ir.IntType(64), self._lanes) if self._lanes else ir.IntType(64)

    def _operand(self, given: Any) -> Any:
        if isinstance(given, _Emitted):
            return given.value
        kind = self._bits if isinstance(given, int) else self.value.type
        return ir.Constant(kind, [given] * self._lanes if self._lanes else given)

    def _emit(self, instruction: str, other: Any) -> "_Emitted":
        return _Emitted(self.builder, getattr(self.builder, instruction)(self.value, self._operand(other)))

    def _cast(self, kind: Any) -> "_Emitted":
        return _Emitted(self.builder, self.builder.bitcast(self.value, kind))

    __add__, __sub__ = partialmethod(_emit, "fadd"), partialmethod(_emit, "fsub")
    __mul__, __truediv__ = partialmethod(_emit, "fmul"), partialmethod(_emit, "fdiv")

    def if_less(self, *operands: Any) -> "_Emitted":
        a, b, then, otherwise = map(self._operand, operands)
        return _Emitted(self.builder, self.builder.select(self.builder.fcmp_ordered("<", a, b), then, otherwise))

    def two_to(self) -> "_Emitted":
        return self._emit("fadd", ROUNDER + 1023)._cast(self._bits)._emit("shl", 52)._cast(self.value.type)

    def frexp(self) -> tuple["_Emitted", "_Emitted"]:
        bits, kind = self._cast(self._bits), self.value.type
        fraction = bits._emit("and_", 2**52 - 1)._emit("or_", 1022 << 52)._cast(kind)
        return fraction, bits._emit("lshr", 52)._emit("or_", 1075 << 52)._cast(kind)._emit("fsub", 2.0**52 + 1022)


def _elementary(function: Callable[[Any, Arithmetic], Any]) -> Any:
    """A function of `elementary`, for a number or a vector."""

    def typed(typing_context: Any, x: Any) -> Any:
        def generate(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
            given = _Emitted(builder, arguments[0])
            return function(given, Arithmetic(given.if_less, _Emitted.two_to, _Emitted.frexp)).value

        kind = types.float64 if isinstance(x, types.Number | types.Boolean) else x
        return (kind(kind), generate) if kind == types.float64 or kind.name == "Lanes" else None

    typed.__name__ = function.__name__
    return intrinsic(typed)


INTRINSICS = {
    "exp": _elementary(exponential),
    "log": _elementary(logarithm),
    "raw": intrinsic(_raw),
    "shifted": intrinsic(_shifted),
    "will_read": intrinsic(_will_read),
    "stack": _stack_of(types.float64),
    "stack_ints": _stack_of(types.int64),
}

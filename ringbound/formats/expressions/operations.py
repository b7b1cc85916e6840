"""All that an expression can do. Whatever could take long or grow large is paid for, or refused, first."""

import ast
import builtins
import functools
import math
import operator
from collections.abc import Callable, Iterable, Iterator
from typing import Any

from ringbound.errors import UsageError
from ringbound.formats.limits import SizeLimits, require_scattered

Function = Callable[..., Any]

MAX_BITS = 4096  # far beyond any cost, and small enough that every integer operation is quick
NUMBERS = frozenset({int, float, bool})
_VIEWS = [type(getattr({}, view)()) for view in ("keys", "values", "items")]
_COLLECTIONS: frozenset[type] = frozenset({list, tuple, set, dict, *_VIEWS})
_HASHED = _COLLECTIONS - {list, tuple}
_SET_OPERATIONS = (operator.or_, operator.and_, operator.xor, operator.sub)


class Meter:
    """Counts the steps of one evaluation: rounds of loops, and members of the collections made or looked through."""

    def __init__(self, limits: SizeLimits) -> None:
        self.limits, self.steps = limits, 0

    def charge(self, steps: int) -> None:
        self.steps += steps
        if self.steps > self.limits.steps:
            self.limits.require("steps", self.steps, "one evaluation takes {} steps or more")

    def weighed(self, value: Any) -> Any:
        """The value, after paying for its members at every depth. A member that is in it twice counts twice."""
        pending = [value]
        while pending:
            member = pending.pop()
            kind = type(member)
            if kind is str:
                self.charge(len(member))
            elif kind is range:
                self.charge(max(0, (member.stop - member.start) // member.step))
            elif kind in _COLLECTIONS:
                self.charge(len(member))
                pending += [*member, *member.values()] if isinstance(member, dict) else member
        return value

    def combine(self, operation: Function, left: Any, right: Any) -> Any:
        """A binary operator."""
        if type(left) in NUMBERS and type(right) in NUMBERS:
            return bounded(operation(left, right))
        if operation is operator.mod and isinstance(left, str):
            raise UsageError("formatting text with % is not supported")
        before = self.steps
        self.weighed([left, right])
        if operation is operator.mul and (copies := [n for n in (left, right) if isinstance(n, int)]):
            self.charge((self.steps - before) * max(copies[0], 0))
        if operation in _SET_OPERATIONS and (type(left) in _HASHED or type(right) in _HASHED):
            require_scattered([*left, *right])
        return operation(left, right)

    def call(self, function: Function, /, *arguments: Any, **keywords: Any) -> Any:
        for argument in (*arguments, *keywords.values()):
            if type(argument) not in NUMBERS:
                self.weighed(argument)
        if function is str.strip and len(arguments) == 2 and isinstance(arguments[1], str):
            self.charge(len(arguments[0]) * len(arguments[1]) // 16)  # each character is sought among those to strip
        result = function(*arguments, **keywords)
        if type(result) in NUMBERS:
            return bounded(result)
        if isinstance(result, Iterator):  # a lazy one would do its work later, unpaid
            return iter(self.weighed(list(result)))
        return self.weighed(result)


def bounded(number: Any) -> Any:
    if type(number) is int:
        _require_bits(number.bit_length())
    return number


def _require_bits(bits: float) -> None:
    if bits > MAX_BITS:
        raise UsageError(f"a whole number grows beyond {MAX_BITS} bits")


def set_of(members: Iterable[Any] = (), /) -> set[Any]:
    if type(members) in (set, dict):  # already checked, and a list of them could give another order
        return set(members)
    require_scattered(listed := list(members))
    return set(listed)


def dict_of(pairs: Iterable[Any] = (), /, **named: Any) -> dict[Any, Any]:
    listed = list(pairs.items()) if isinstance(pairs, dict) else [(key, value) for key, value in pairs]
    require_scattered([key for key, _ in listed])
    return dict(listed, **named)


def _power(base: Any, exponent: Any, modulus: int | None = None) -> Any:
    if modulus is not None:
        _require_bits(int(exponent).bit_length() * int(modulus).bit_length())
    elif isinstance(base, int) and isinstance(exponent, int):
        _require_bits((base.bit_length() - 1) * exponent if base and exponent > 0 else 0)
    return pow(base, exponent, modulus)


def _shift(number: Any, places: Any) -> Any:
    _require_bits(places if number else 0)
    return number << places


def _round(number: Any, ndigits: int | None = None) -> Any:
    _require_bits(abs(ndigits or 0))
    return round(number, ndigits)


def _sum(terms: Iterable[Any], /, start: Any = 0) -> Any:
    if type(start) not in NUMBERS:
        raise UsageError("sum adds numbers only")
    return sum(terms, start)


def _product(factors: Iterable[Any], /, *, start: Any = 1) -> Any:
    return functools.reduce(lambda product, factor: bounded((+product) * (+factor)), factors, start)


def _choosing(count: Function) -> Function:
    """`factorial`, `comb` or `perm`, whose results have at most k * log2(n) bits."""

    def choose(n: int, *k: int) -> Any:
        _require_bits(min((n, *k)) * int(n).bit_length() / 16)
        return count(n, *k)

    return choose


BINARY: dict[type, Function] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.FloorDiv: operator.floordiv,
    ast.Mod: operator.mod,
    ast.Pow: _power,
    ast.LShift: _shift,
    ast.RShift: operator.rshift,
    ast.BitAnd: operator.and_,
    ast.BitOr: operator.or_,
    ast.BitXor: operator.xor,
}
UNARY: dict[type, Function] = {
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
    ast.Not: operator.not_,
    ast.Invert: operator.invert,
}
COMPARISONS: dict[type, Function] = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Is: operator.is_,
    ast.IsNot: operator.is_not,
    ast.In: lambda member, collection: member in collection,
    ast.NotIn: lambda member, collection: member not in collection,
}

_BUILTINS = """abs all any bool chr divmod enumerate filter float int len list map max min ord range reversed
    sorted str tuple zip"""
FUNCTIONS: dict[str, Function] = {
    **{name: getattr(builtins, name) for name in _BUILTINS.split()},
    "dict": dict_of,
    "set": set_of,
    "pow": _power,
    "round": _round,
    "sum": _sum,
}

_MATH_NAMES = """acos acosh asin asinh atan atan2 atanh cbrt ceil copysign cos cosh degrees dist e erf erfc exp exp2
    expm1 fabs floor fmod fsum gamma gcd hypot inf isclose isfinite isinf isnan isqrt lgamma log log10 log1p log2 pi
    pow radians remainder sin sinh sqrt tan tanh tau trunc"""
MATH: dict[str, Any] = {
    **{name: getattr(math, name) for name in _MATH_NAMES.split()},
    **{count.__name__: _choosing(count) for count in (math.comb, math.factorial, math.perm)},
    "lcm": lambda *numbers: functools.reduce(lambda a, b: bounded(math.lcm(a, b)), numbers, 1),
    "prod": _product,
}

METHODS: dict[type, frozenset[str]] = {
    str: frozenset({"count", "endswith", "find", "index", "isdigit", "lower", "split", "startswith", "strip", "upper"}),
    list: frozenset({"count", "index"}),
    tuple: frozenset({"count", "index"}),
    dict: frozenset({"get", "items", "keys", "values"}),
}

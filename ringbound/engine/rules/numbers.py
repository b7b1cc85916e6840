"""Traced expressions, and the plain numbers among them: parameters, counts and flags.

A variable may have any number of factors, and one kernel must serve them all. So the tracer hands the rule a few
*copies* of one generic neighbour. An expression belongs to one copy, or to none; joining all copies of an expression
is a reduction over the `EACH` axis.
"""

import math
import re
from collections import Counter
from collections.abc import Callable, Iterable
from contextvars import ContextVar
from dataclasses import dataclass, field
from numbers import Real
from typing import Any, NoReturn

from ringbound.semiring import Semiring

EACH = -1
_ON_NUMBERS = {
    "exp": "exp({0})",
    "log": "log({0})",
    "if_less": "({2} if {0} < {1} else {3})",
    "if_equal": "({2} if {0} == {1} else {3})",
}


class Untraceable(Exception):
    """The rule did something that has no compiled form."""

    def __init__(self, cause: str) -> None:
        super().__init__(cause)
        cast_doubt(cause)  # in case the rule catches this


class Unfaithful(Exception):
    """A trace went through, but may not be what the function does on real tables."""


@dataclass(frozen=True, eq=False)
class Node:
    """An expression with a value for each combination of its axes.

    `kind` says what `code` is: for `read` a template with `{i}` for the position; for `apply` (on tables) and
    `number` a template with a slot per operand; for `reduce` one that joins an entry `{1}` to the total `{0}`, which
    begins at `start`.
    """

    kind: str
    code: str
    operands: tuple["Node", ...]
    axes: tuple[int, ...]
    start: str = ""


Term = tuple[Node, int | None]  # an expression and the copy that it belongs to


@dataclass
class Tape:
    """The expressions of one trace. Equal ones are made once."""

    copies: int
    semiring: Semiring
    nodes: dict[Any, Node] = field(default_factory=dict)
    doubt: str | None = None

    def node(self, kind: str, code: str, operands: Iterable[Node], axes: Iterable[int], start: str = "") -> Node:
        key = (kind, code, tuple(operands), tuple(sorted(set(axes))), start)
        return self.nodes.setdefault(key, Node(*key))

    def read(self, code: str, axes: Iterable[int] = ()) -> Node:
        return self.node("read", code, (), axes)

    def apply(self, code: str, *terms: Term, kind: str = "apply") -> Term:
        copies = {copy for _, copy in terms} - {None}
        if len(copies) > 1:
            raise Untraceable("it singles out a neighbour; treat all alike, or join them all with combine or sum")
        axes = [axis for node, _ in terms for axis in node.axes]
        return self.node(kind, code, [node for node, _ in terms], axes), next(iter(copies), None)

    def join_copies(self, code: str, start: str, terms: Iterable[Term]) -> list[Term]:
        """The terms, with each full set of copies replaced by its reduction."""
        counts = Counter(terms)
        joined: list[Term] = []
        for node in dict.fromkeys(node for node, _ in counts):
            copies = [(node, copy) for copy in range(self.copies)]
            while copies and all(counts[term] for term in copies):
                counts.subtract(copies)
                joined.append((self.node("reduce", code, [node], set(node.axes) - {EACH}, start), None))
        return [*counts.elements(), *joined]

    def fold(self, code: str, terms: Iterable[Term], kind: str = "apply") -> Term:
        total, *rest = terms
        for term in rest:
            total = self.apply(code, total, term, kind=kind)
        return total


current_tape: ContextVar[Tape | None] = ContextVar("current_tape", default=None)


def tape() -> Tape:
    active = current_tape.get()
    if active is None:
        raise Untraceable("it uses a traced value outside its trace")
    return active


def cast_doubt(cause: str) -> None:
    if active := current_tape.get():
        active.doubt = active.doubt or cause


def refuse_attribute(placeholder: Any, name: str) -> NoReturn:
    if not name.startswith("__"):  # NumPy and Python look for many of those
        cast_doubt(f"it looks for the attribute {name!r}, which only a real table or number has")
    raise AttributeError(f"a traced value has no attribute {name!r}")


def number_term(value: Any) -> Term:
    if isinstance(value, Number):
        return value.term
    if not isinstance(value, Real) or math.isnan(value):
        raise Untraceable(f"it uses {type(value).__name__} where a number is needed")
    return tape().read(f"({float(value)!r})".replace("inf", "np.inf")), None


def refuse_branch(_: Any) -> NoReturn:
    raise Untraceable("it branches on a value that is only known when it runs; use where(test, a, b), min or max")


def _operator(code: str) -> Callable[..., Any]:
    def method(self: "Number", *others: Any) -> Any:
        if not all(isinstance(other, Number | Real) for other in others):
            return NotImplemented
        return Number(tape().apply(code, self.term, *map(number_term, others), kind="number"))

    return method


class Number:
    """A number that is only known when the kernel runs."""

    def __init__(self, term: Term) -> None:
        self.term = term

    def __array_ufunc__(self, function: Any, method: str, *inputs: Any, **keywords: Any) -> Any:
        if method != "__call__" or keywords or function.nout != 1:
            return NotImplemented
        if function.__name__ in _ON_NUMBERS:
            return self._map(function.__name__, *inputs)
        slots = ", ".join(f"{{{k}}}" for k in range(len(inputs)))
        return Number(
            tape().apply(f"(1.0 * np.{function.__name__}({slots}))", *map(number_term, inputs), kind="number")
        )

    def _map(self, primitive: str, *operands: Any) -> "Number":
        return Number(tape().apply(_ON_NUMBERS[primitive], *map(number_term, operands), kind="number"))

    def __add__(self, other: Any) -> Any:
        if isinstance(other, Number) and "np." in _flag(self) + _flag(other) and _flag(self) and _flag(other):
            cast_doubt("it adds truth values that may be NumPy's, whose sum is never 2")
        return _operator("({0} + {1})")(self, other)

    __radd__ = __add__
    __mul__ = _operator("({0} * {1})")
    __sub__, __rsub__ = _operator("({0} - {1})"), _operator("({1} - {0})")
    __truediv__, __rtruediv__ = _operator("np.divide({0}, {1})"), _operator("np.divide({1}, {0})")
    __floordiv__, __mod__ = _operator("np.floor_divide({0}, {1})"), _operator("np.mod({0}, {1})")
    __pow__, __rpow__ = _operator("np.power({0}, {1})"), _operator("np.power({1}, {0})")
    __neg__, __abs__ = _operator("(-{0})"), _operator("abs({0})")
    __lt__, __le__ = _operator("(1.0 * ({0} < {1}))"), _operator("(1.0 * ({0} <= {1}))")
    __gt__, __ge__ = _operator("(1.0 * ({0} > {1}))"), _operator("(1.0 * ({0} >= {1}))")
    __eq__, __ne__ = _operator("(1.0 * ({0} == {1}))"), _operator("(1.0 * ({0} != {1}))")
    __bool__ = __float__ = __int__ = __index__ = refuse_branch
    __getattr__ = refuse_attribute

    def __rmul__(self, other: Any) -> Any:
        if isinstance(other, list) and self.term == degree().term:
            return other * tape().copies
        return self.__mul__(other)


def _flag(number: Number) -> str:
    """All the code behind a truth value, or nothing for any other number."""

    def code(node: Node) -> str:
        return node.code + "".join(map(code, node.operands))

    is_flag = re.search(r"} [<>=!]|np\.(less|greater|equal|not_equal|logical|is|signbit)", number.term[0].code)
    return code(number.term[0]) if is_flag else ""


def degree() -> Number:
    return Number((tape().read("(1.0 * degree)"), None))

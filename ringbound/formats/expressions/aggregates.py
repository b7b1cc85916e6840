"""A function of one sum, count, minimum or maximum of one-variable terms, as a diagram with Python's very results."""

import ast
import contextlib
import functools
import itertools
import math
import operator
import sys
from collections.abc import Callable, Hashable
from dataclasses import dataclass
from typing import Any, NamedTuple

from ringbound.engine.algebra import building
from ringbound.engine.algebra.factor import Factor
from ringbound.errors import TooLargeError
from ringbound.formats.compact import Pieces
from ringbound.formats.expressions.environment import Environment, NeedsTableError
from ringbound.formats.expressions.inlining import rebuilt
from ringbound.formats.expressions.operations import NUMBERS, Function
from ringbound.formats.expressions.splitting import operands, summands
from ringbound.formats.expressions.syntax import signature
from ringbound.formats.expressions.tabulation import entry_of
from ringbound.formats.numbers import quoted

_TOTAL = "its total"  # no Python name can be this
_FOLDS: dict[str, Function] = {
    "sum": operator.add,
    "min": min,
    "max": max,
    "or": lambda left, right: left or right,
    "and": lambda left, right: left and right,
}
_ORDERINGS = (ast.Eq, ast.NotEq, ast.Lt, ast.LtE, ast.Gt, ast.GtE)


class _Term(NamedTuple):
    """Its value at each value of its variable, or its only one."""

    variable: str | None
    row: list[Any]


@dataclass
class _Fold:
    """Terms combined from left to right. Folds with one `key` have the same result."""

    kind: str
    terms: list[_Term]
    key: Hashable
    compensated: bool = False


def diagram_of(node: ast.expr, environment: Environment, pieces: Pieces, as_cost: Callable[[float], float]) -> Factor:
    """Over positions among the variables of the environment."""
    finder = _Finder(environment)
    outer = environment.function(finder.outer(node), _TOTAL)
    places = {name: place for place, name in enumerate(environment.domains)}

    def cost(total: Any) -> float:
        return as_cost(entry_of(outer(total)))

    if finder.whole is not None:
        return pieces.of_sum({places[name]: row for name, row in finder.whole.items()}, cost)
    assert finder.fold is not None
    with contextlib.suppress(NeedsTableError):
        return _without_rounding(finder.fold, places, pieces, cost)
    return _step_by_step(finder.fold, places, pieces, cost)


class _Finder:
    """Finds the one thing that an expression needs to know of its variables: a sum of `whole` numbers, or a `fold`."""

    def __init__(self, environment: Environment) -> None:
        self.environment = environment
        self.whole: dict[str, list[int]] | None = None
        self.fold: _Fold | None = None
        self._found: dict[ast.expr, ast.expr] = {}

    def outer(self, node: ast.expr) -> ast.expr:
        """The same in terms of the total."""
        if node not in self._found:
            self._found[node] = self._outer(node)
        return self._found[node]

    def _outer(self, node: ast.expr) -> ast.expr:
        reads = self.environment.variables
        if not reads(node):
            return node
        if len(reads(node)) == 1:
            raise NeedsTableError(
                f"it reads {quoted(reads(node)[0])} outside a sum, minimum or maximum of one-variable terms"
            )
        links = []
        while isinstance(node, ast.BinOp) and not reads(node.right):
            links.append(node)
            node = node.left
        result = self._whole(node) or self._folded(node) or self._opened(node)
        for link in reversed(links):
            result = ast.BinOp(result, link.op, link.right)
        return result

    def _opened(self, node: ast.expr) -> ast.expr:
        if isinstance(node, ast.ListComp | ast.GeneratorExp | ast.SetComp | ast.DictComp | ast.Lambda):
            raise NeedsTableError("it reads variables in a loop or lambda that cannot be unrolled")
        # The name of a function may also be that of a variable.
        callee = node.func if isinstance(node, ast.Call) and isinstance(node.func, ast.Name) else None
        result: ast.expr = rebuilt(node, lambda child: child if child is callee else self.outer(child))
        return result

    def _terms(self, nodes: list[ast.expr]) -> list[_Term] | None:
        """None unless each is a number that depends on one variable at most."""
        if any(len(self.environment.variables(node)) > 1 for node in nodes):
            return None
        terms = []
        for node in nodes:
            name = next(iter(self.environment.variables(node)), None)
            values = self.environment.domains[name] if name else [None]
            terms.append(_Term(name, list(map(self.environment.function(node, name or ""), values))))
        return terms if all(type(value) in NUMBERS for term in terms for value in term.row) else None

    def _whole(self, node: ast.expr) -> ast.expr | None:
        """Whole numbers may be added in any order, and taken to the other side of a comparison."""
        match node:
            case ast.Compare(left, [test], [right]) if isinstance(test, _ORDERINGS):
                both = self.environment.variables(left) and self.environment.variables(right)
                difference = self._whole(ast.BinOp(left, ast.Sub(), right)) if both else None
                return difference and ast.Compare(difference, [test], [ast.Constant(0)])
        if not operands(node):
            return None
        terms = self._terms(summands(node, self.environment, lambda names: len(names) > 1))
        if terms is None or any(type(value) is float for term in terms for value in term.row):
            return None
        rows, constant = _by_variable(terms)
        if self.fold is None and self.whole is None:
            self.whole = rows
        if self.whole is None or rows.keys() != self.whole.keys():
            raise _several()
        rises = [
            (a - rows[v][0], b - own[0]) for v, own in self.whole.items() for a, b in zip(rows[v], own, strict=True)
        ]
        slope = next((rise // base for rise, base in rises if base), 0)
        if any(rise != slope * base for rise, base in rises):
            raise _several()
        constant += sum(rows[name][0] - slope * own[0] for name, own in self.whole.items())
        scaled = ast.BinOp(ast.Constant(slope), ast.Mult(), ast.Name(_TOTAL, ast.Load()))
        return ast.BinOp(scaled, ast.Add(), ast.Constant(constant))

    def _folded(self, node: ast.expr) -> ast.expr | None:
        kind, members = _fold_of(node)
        if not members or (terms := self._terms(members)) is None:
            return None
        key = signature([ast.Return(node)], [])
        if self.whole is not None or (self.fold is not None and self.fold.key != key):
            raise _several()
        calls_sum = any(isinstance(part, ast.Name) and part.id == "sum" for part in ast.walk(node))
        self.fold = _Fold(kind, terms, key, calls_sum and kind == "sum" and sys.version_info >= (3, 12))
        return ast.Name(_TOTAL, ast.Load())


def _several() -> NeedsTableError:
    return NeedsTableError("it depends on more than one sum, minimum or maximum")


def _fold_of(node: ast.expr) -> tuple[str, list[ast.expr]]:
    match node:
        case ast.BoolOp(operation, members):
            return "or" if isinstance(operation, ast.Or) else "and", members
        case ast.Call(ast.Name("any" | "all" as name), [ast.List(members) | ast.Tuple(members)], []):
            truths: list[ast.expr] = [ast.UnaryOp(ast.Not(), ast.UnaryOp(ast.Not(), member)) for member in members]
            return "or" if name == "any" else "and", truths
        case ast.Call(ast.Name("min" | "max" as name), [ast.List(members) | ast.Tuple(members)], []):
            return name, members
        case ast.Call(ast.Name("min" | "max" as name), [first, *rest], []) if rest:
            kind, inner = _fold_of(first)
            return name, (inner if kind == name and inner else [first]) + rest
    return "sum", [ast.UnaryOp(ast.USub(), each) if subtracted else each for subtracted, each in operands(node)]


def _by_variable(terms: list[_Term]) -> tuple[dict[str, list[int]], int]:
    rows: dict[str, list[int]] = {}
    for name, row in terms:
        if name:
            rows[name] = list(map(operator.add, rows.get(name) or itertools.repeat(0), row))
    return rows, sum(row[0] for name, row in terms if not name)


def _without_rounding(fold: _Fold, places: dict[str, int], pieces: Pieces, cost: Callable[[Any], float]) -> Factor:
    """Halves, quarters and so on add up exactly, and so count as whole numbers of a smaller unit."""
    values = [value for term in fold.terms for value in term.row]
    if fold.kind != "sum" or not all(abs(value) < 2**52 for value in values):
        raise NeedsTableError
    scale = max(float(value).as_integer_ratio()[1] for value in values)
    if scale > 2**20 or sum(max(map(abs, term.row)) for term in fold.terms) * scale >= 2**51:
        raise NeedsTableError
    rows, constant = _by_variable([_Term(name, [int(value * scale) for value in row]) for name, row in fold.terms])
    maybe_int = all(any(type(value) is not float for value in term.row) for term in fold.terms)

    def agreed(units: int) -> float:
        total = (units + constant) / scale
        forms = [total, *[int(total)] * (maybe_int and total % 1 == 0), *[-0.0] * (total == 0)]
        if len(costs := set(map(cost, forms))) > 1:
            raise NeedsTableError
        return costs.pop()

    return pieces.of_sum({places[name]: row for name, row in rows.items()}, agreed)


def _step_by_step(fold: _Fold, places: dict[str, int], pieces: Pieces, cost: Callable[[Any], float]) -> Factor:
    """The state is the very number that Python has reached, with its type and the sign of a zero."""
    if fold.compensated:
        raise NeedsTableError(
            "from Python 3.12 on, sum() of decimals corrects its rounding; add with +, or whole numbers"
        )
    layers: dict[str, list[_Term]] = {}
    current, combine = next(name for name, _ in fold.terms if name), _FOLDS[fold.kind]
    in_any_order = _in_any_order(fold)
    for term in fold.terms:
        if term.variable in layers and term.variable != current and not in_any_order:
            cause = f"the terms of {quoted(term.variable)} stand apart, and their order can change the result"
            raise NeedsTableError(f"{cause}; put them side by side, or use whole numbers")
        current = term.variable or current
        layers.setdefault(current, []).append(term)
    sizes = {name: len(row) for name, row in fold.terms}
    steps = [
        [[row[value if variable else 0] for variable, row in terms] for value in range(sizes[name])]
        for name, terms in layers.items()
    ]

    def step(k: int, state: Any, value: int) -> tuple[Any, float]:
        total = functools.reduce(combine, steps[k][value], *state[:1])
        return (total, type(total), total == 0 and math.copysign(1, total)), 0.0

    try:
        diagram = building.unrolled([list(map(repr, own)) for own in steps], (), step, lambda state: cost(state[0]))
    except TooLargeError as error:
        if fold.kind == "sum":
            raise TooLargeError(f"decimal terms round differently along each path, so {error}") from None
        raise
    except OverflowError as error:
        raise NeedsTableError(str(error)) from None
    return pieces.counted(diagram).over(places[name] for name in layers)


def _in_any_order(fold: _Fold) -> bool:
    values = [value for term in fold.terms for value in term.row]
    if fold.kind in ("min", "max"):  # among equals the first wins, so they must be alike
        return all(value == value for value in values) and len(set(values)) == len(set(map(repr, values)))
    return fold.kind != "sum" and all(type(value) is bool for value in values)

"""A claim such as `bound(qr) >= lp - 1/100`, read into sympy without running any of it."""

import ast
import operator
import re
from collections.abc import Callable, Mapping
from typing import Any, NamedTuple

import sympy

from ringbound.engine.display import plain
from ringbound.engine.python_syntax import parse_expression
from ringbound.engine.rules.definition import Rule
from ringbound.errors import UsageError, unknown_name
from ringbound.studies.entrants import Entrant, entrant

OF_PROBLEM, OF_RUN = ("optimum", "lp", "cycle_lp"), ("bound", "value")
_RELATIONS: dict[type, str] = {ast.LtE: "<=", ast.GtE: ">=", ast.Lt: "<", ast.Gt: ">", ast.Eq: "=="}
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.UAdd: operator.pos,
    ast.USub: operator.neg,
}
_RUN = re.compile(r"\b(?:bound|value) *\(")
_NUMBER = re.compile(r"(\d+\.?\d*|\.\d+)([eE][-+]?\d{1,2})?")
_LONGEST = 500  # characters, which keeps the parser's recursion shallow


class Term(NamedTuple):
    """What a symbol stands for: a name in `OF_PROBLEM`, or one in `OF_RUN` with an algorithm's label."""

    kind: str
    algorithm: str = ""


class Inequality(NamedTuple):
    """`left` and `right` are sympy expressions in the symbols of `terms`."""

    left: Any
    relation: str
    right: Any
    terms: Mapping[Any, Term]
    entrants: Mapping[str, Entrant]

    def sides(self, figures: Mapping[Any, Any]) -> tuple[Any, Any]:
        return self.left.xreplace(figures), self.right.xreplace(figures)

    def violation(self, figures: Mapping[Any, Any]) -> Any:
        """By how much it fails, which is negative if it holds with room to spare. None where it is undefined."""
        left, right = self.sides(figures)
        if not (left.is_extended_real and right.is_extended_real):  # as after a division by zero
            return None
        excess = sympy.S.Zero if left == right else left - right
        return abs(excess) if self.relation == "==" else excess if "<" in self.relation else -excess

    def fails_by(self, violation: Any) -> bool:
        return violation is not None and bool(violation >= 0 if self.relation in ("<", ">") else violation > 0)


def parse(text: str, rules: Mapping[str, Rule]) -> Inequality:
    """`rules` may be named in the claim. A FILE.py:NAME is run only once all the rest has been read."""
    reader = _ClaimReader(" ".join(text.split()))
    comparison = reader.comparison()
    left, right = reader.expression(comparison.left), reader.expression(comparison.comparators[0])
    if not reader.terms:
        raise reader.error(0, "it speaks of no algorithm, optimum or LP")
    entrants = {}
    for label, place in reader.algorithms.items():
        try:
            entrants[label] = entrant(rules.get(label, label))
        except UsageError as error:
            raise reader.error(place, str(error)) from None
    return Inequality(left, _RELATIONS[type(comparison.ops[0])], right, reader.terms, entrants)


class _ClaimReader:
    def __init__(self, text: str) -> None:
        self.text = text
        self.terms: dict[Any, Term] = {}
        self.algorithms: dict[str, int] = {}  # where each is first named

    def error(self, place: int, cause: str) -> UsageError:
        pointer = " " * len(plain(self.text[:place])) + "^"
        return UsageError(f"the claim, at column {place + 1}: {cause}\n  {plain(self.text)}\n  {pointer}")

    def comparison(self) -> ast.Compare:
        if len(self.text) > _LONGEST:
            raise UsageError(f"a claim has at most {_LONGEST} characters")
        masked = self._with_algorithms_masked()
        if stray := re.search(r"[^A-Za-z0-9_ .+*/()<>=-]|(?<![<>=])=(?!=)", masked):
            raise self.error(stray.start(), f"{stray[0]!r} cannot stand here; comparisons are <=, >=, <, > and ==")
        try:
            tree = parse_expression(masked)
        except SyntaxError as error:
            if not error.offset or error.offset > len(masked):
                raise self.error(len(masked), "it ends too soon") from None
            cause = error.msg if "'('" in error.msg or "')'" in error.msg else "this is not understood"
            raise self.error(error.offset - 1, cause) from None
        if not isinstance(tree, ast.Compare) or type(tree.ops[0]) not in _RELATIONS:
            raise self.error(len(masked), "a claim compares two sides with <=, >=, <, > or ==")
        if len(tree.ops) > 1:
            raise self.error(tree.comparators[1].col_offset, "a claim has only two sides")
        return tree

    def _with_algorithms_masked(self) -> str:
        """The text with underscores for each algorithm, which leaves plain arithmetic, and every column in place."""
        masked, end = self.text, 0
        while opening := _RUN.search(masked, end):
            start, depth = opening.end(), 1
            for end in range(start, len(masked)):
                if not (depth := depth + (masked[end] == "(") - (masked[end] == ")")):
                    break
            if depth or not masked[start:end].strip():
                raise self.error(start - 1, "'(' was never closed" if depth else "an algorithm is missing")
            masked = masked[:start] + "_" * (end - start) + masked[end:]
        return masked

    def _source(self, node: ast.expr) -> str:
        return self.text[node.col_offset : node.end_col_offset].strip()

    def expression(self, node: ast.expr) -> Any:
        match node:
            case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
                operands = self.expression(left), self.expression(right)
                if isinstance(op, ast.Div) and operands[1] == 0:
                    raise self.error(right.col_offset, "this divides by zero")
                return _OPERATORS[type(op)](*operands)
            case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
                return _OPERATORS[type(op)](self.expression(operand))
            case ast.Constant() if _NUMBER.fullmatch(self._source(node)):
                return sympy.Rational(self._source(node))
            case ast.Name(name) if name in OF_PROBLEM:
                return self._symbol(name, Term(name))
            case ast.Call(ast.Name(kind), [ast.Name(mask) as inside]) if kind in OF_RUN and not mask.strip("_"):
                self.algorithms.setdefault(label := self._source(inside), inside.col_offset)
                return self._symbol(f"{kind}({label})", Term(kind, label))
            case ast.Call(ast.Name(name)) | ast.Name(name) if name not in OF_PROBLEM:
                known = [*OF_PROBLEM, *(f"{kind}(ALGORITHM)" for kind in OF_RUN)]
                raise self.error(node.col_offset, unknown_name("name", name, known))
        raise self.error(node.col_offset, "a side is made of names, numbers, brackets and + - * /")

    def _symbol(self, name: str, term: Term) -> Any:
        self.terms[symbol := sympy.Symbol(name)] = term
        return symbol

"""An expression as a sum of terms."""

import ast
from collections.abc import Callable

from ringbound.formats.expressions.environment import Environment

_Scaling = tuple[ast.operator, ast.expr]
_NEGATION: _Scaling = ast.Mult(), ast.Constant(-1)


def operands(node: ast.expr) -> list[tuple[bool, ast.expr]]:
    """What is added from left to right, each with whether it is subtracted instead. Empty if the node is no sum."""
    backwards = []
    while isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
        backwards.append((isinstance(node.op, ast.Sub), node.right))
        node = node.left
    match node:
        case ast.Call(ast.Name("sum"), [ast.List(members) | ast.Tuple(members), *start], []) if len(start) < 2:
            return [(False, member) for member in (*(start or [ast.Constant(0)]), *members)] + backwards[::-1]
    return [(False, node), *backwards[::-1]] if backwards else []


def summands(node: ast.expr, environment: Environment, too_wide: Callable[[list[str]], bool]) -> list[ast.expr]:
    """Terms with that sum, but for rounding. Sums are taken apart while they read too many variables."""
    terms, pending = list[ast.expr](), [(node, list[_Scaling]())]
    while pending:
        node, scalings = pending.pop()
        if parts := _opened(node, environment) if too_wide(environment.variables(node)) else []:
            pending += [(part, [*own, *scalings]) for part, own in reversed(parts)]
            continue
        for operation, constant in scalings:
            node = ast.BinOp(node, operation, constant)
        terms.append(node)
    return terms


def _opened(node: ast.expr, environment: Environment) -> list[tuple[ast.expr, list[_Scaling]]]:
    match node:
        case ast.UnaryOp(ast.USub(), inner):
            return [(inner, [_NEGATION])]
        case ast.BinOp(inner, ast.Mult() | ast.Div() as operation, factor) if _scales(inner, factor, environment):
            return [(inner, [(operation, factor)])]
        case ast.BinOp(factor, ast.Mult() as operation, inner) if _scales(inner, factor, environment):
            return [(inner, [(operation, factor)])]
    return [(operand, [_NEGATION] * subtracted) for subtracted, operand in operands(node)]


def _scales(inner: ast.expr, factor: ast.expr, environment: Environment) -> bool:
    """Only sums are opened, so that any other term keeps its own order of operations."""
    return environment.is_number(factor, finite=True) and bool(operands(inner) or _opened(inner, environment))


def guarded(node: ast.expr, environment: Environment) -> list[ast.expr]:
    """Terms for a conditional that forbids on one side: one for each thing that it requires, and the other side."""
    if not isinstance(node, ast.IfExp):
        return []
    for must_hold, rest, infinity in ((True, node.body, node.orelse), (False, node.orelse, node.body)):
        if environment.is_number(infinity, finite=False):
            tests = _requirements(node.test, must_hold)
            sides = (ast.Constant(0), infinity) if must_hold else (infinity, ast.Constant(0))
            if len(tests) > 1 or environment.variables(rest):
                return [*(ast.IfExp(test, *sides) for test in tests), rest]
    return []


def _requirements(test: ast.expr, must_hold: bool) -> list[ast.expr]:
    match test:
        case ast.BoolOp(operation, members) if isinstance(operation, ast.And) == must_hold:
            return members
        case ast.Call(ast.Name("all" | "any" as name), [ast.List(members)], []) if (name == "all") == must_hold:
            return members
    return [test]

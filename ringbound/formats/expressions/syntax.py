"""Parsing Python text, and what can be told from its tree alone."""

import ast
import re
import textwrap
from collections.abc import Hashable, Iterable, Iterator, Sequence

from ringbound.engine.python_syntax import parse_expression, parse_statements
from ringbound.errors import UsageError
from ringbound.formats.limits import SizeLimits

Body = list[ast.stmt]
_Visit = tuple[ast.AST, frozenset[str]]  # a node, and the local names that are surely bound when it is reached
_MOST_BOUND = 64


def parse(text: str, limits: SizeLimits) -> Body:
    """The text as a function body. Without `return`, it is one expression."""
    limits.require("steps", len(text), "an expression has {} characters")
    if not text.strip():
        raise UsageError("the function is empty")
    try:
        if re.search(r"\breturn\b", text):
            module = parse_statements(textwrap.dedent(text))
            if any(isinstance(node, ast.Return) for node in ast.walk(module)):
                return module.body
        return [ast.Return(parse_expression(f"({text}\n)"))]
    except SyntaxError as error:
        raise UsageError(f"this is neither an expression nor a function body with `return`: {error.msg}") from None
    except (ValueError, MemoryError) as error:
        raise UsageError(f"the expression cannot be parsed: {str(error) or 'it is nested too deeply'}") from None


def walk(nodes: Iterable[ast.AST]) -> Iterator[ast.AST]:
    return (inner for node in nodes for inner in ast.walk(node))


def local_names(nodes: Iterable[ast.AST]) -> set[str]:
    """The names that are given a value somewhere inside."""
    stored = (
        node for node in walk(nodes) if isinstance(node, ast.arg) or isinstance(getattr(node, "ctx", 0), ast.Store)
    )
    return {getattr(node, "id", None) or getattr(node, "arg", "") for node in stored}


def names_read(body: Body, limits: SizeLimits) -> list[str]:
    """The names whose value may come from outside, in reading order. Called names and modules are not among them."""
    found: dict[str, None] = {}
    stack = [(node, bound, 1) for node, bound in reversed(_block(body, frozenset()))]
    while stack:
        node, bound, depth = stack.pop()
        limits.require("nesting", depth, "an expression is nested {} levels deep")
        if isinstance(node, ast.Name):
            if node.id not in bound:
                found[node.id] = None
            continue
        for child, child_bound in reversed(_children(node, bound)):
            long_sum = isinstance(node, ast.BinOp) and child is node.left  # evaluated by a loop, not by recursion
            stack.append((child, child_bound, depth + (not long_sum)))
    return list(found)


def _binding(bound: frozenset[str], targets: Iterable[ast.AST]) -> frozenset[str]:
    """Copying an ever larger set would be quadratic. A name left out costs at worst a needless axis in the table."""
    return bound | local_names(targets) if len(bound) < _MOST_BOUND else bound


def _block(body: Body, bound: frozenset[str]) -> list[_Visit]:
    visits: list[_Visit] = []
    for statement in body:
        visits.append((statement, bound))
        if isinstance(statement, ast.Assign):
            bound = _binding(bound, statement.targets)
    return visits


def _children(node: ast.AST, bound: frozenset[str]) -> list[_Visit]:
    match node:
        case ast.Assign(value=value):
            return [(value, bound)]
        case ast.If(test, body, orelse):
            return [(test, bound), *_block(body, bound), *_block(orelse, bound)]
        case ast.For(target, items, body, orelse):
            return [(items, bound), *_block(body, _binding(bound, [target])), *_block(orelse, bound)]
        case ast.Lambda(arguments, result):
            return [(result, _binding(bound, [arguments]))]
        case ast.ListComp() | ast.SetComp() | ast.GeneratorExp() | ast.DictComp():
            visits: list[_Visit] = []
            for clause in node.generators:
                visits.append((clause.iter, bound))
                bound = _binding(bound, [clause.target])
                visits += [(condition, bound) for condition in clause.ifs]
            results = [node.key, node.value] if isinstance(node, ast.DictComp) else [node.elt]
            return [*((result, bound) for result in results), *visits]
        case ast.Call(ast.Name(), arguments, keywords):
            return [(child, bound) for child in (*arguments, *keywords)]
        case ast.Attribute(ast.Name("math" | "source")):
            return []
    return [(child, bound) for child in ast.iter_child_nodes(node) if child._fields]


def signature(body: Body, variables: Sequence[str]) -> Hashable:
    """Equal for two bodies only if they are the same function of their `variables`, whatever those are called."""
    position = {name: index for index, name in enumerate(variables)}
    parts: list[Hashable] = []
    for node in walk(body):
        parts.append(type(node).__name__)
        if isinstance(node, ast.Name):
            parts.append(position.get(node.id, node.id))
        elif isinstance(node, ast.arg):
            parts.append(position.get(node.arg, node.arg))
        elif isinstance(node, ast.Call | ast.Attribute):  # a variable may be called `max` or `math`
            parts.append(getattr(node.func if isinstance(node, ast.Call) else node.value, "id", None))
        if not isinstance(node, ast.Name | ast.arg):
            parts += [_outline(value) for _, value in ast.iter_fields(node)]
    return tuple(parts)


def _outline(field: object) -> Hashable:
    """What a field holds apart from its child nodes. The type tells 1 from 1.0 and True."""
    if isinstance(field, list):
        return tuple(map(_outline, field))
    return ast.AST if isinstance(field, ast.AST) else (type(field), field)

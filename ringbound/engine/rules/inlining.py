"""A rule's kernel as quicker plain Python, for hosts too small to load a compiler.

Most of its time goes into calling primitives and making NumPy's scalars. Here min-sum's primitives are written out,
and arrays are read as Python's own floats. Those give the same bits, except that division and powers can raise.
"""

import ast
import itertools
from typing import Any

from ringbound.engine.jit import primitives
from ringbound.engine.jit.kernel import Kernel
from ringbound.engine.python_syntax import parse_expression, parse_statements
from ringbound.semiring import MIN_SUM

_WRITTEN_OUT = {
    "element": "{0}",
    "raw": "memoryview({0})",
    "shifted": "{0}[{1}:]",
    "stack": "[0.0] * {0}",
    "times": "{0} + {1}",
    "plus": "{b} if ({b} := {1}) < ({a} := {0}) else {a}",
    "divide": "{a} if ({a} := {0}) == 1e999 else {a} - {1}",
    "power": "{a} if ({a} := {0}) == 1e999 else {a} * {1}",
}
_KEPT = {"range", "len", "if_movable", "if_better"}


class RuleKernel(Kernel):
    def interpreted(self, *arguments: Any) -> Any:
        if self._interpreted is None and self.variant.semiring is MIN_SUM and self.source:
            self._interpreted = _inlined(self.source)
        return super().interpreted(*arguments)


def _inlined(source: str) -> Any:
    """The function `traced` of the source, or None if it does anything else than add, multiply and compare."""
    nodes = list(ast.walk(tree := parse_statements(source)))
    called = {ast.unparse(node.func) for node in nodes if isinstance(node, ast.Call)}
    raising = any(isinstance(node, ast.Div | ast.FloorDiv | ast.Mod | ast.Pow) for node in nodes)
    if raising or called - _KEPT - _WRITTEN_OUT.keys():
        return None
    namespace = dict(vars(primitives))
    exec(compile(ast.unparse(_CallInliner().visit(tree)), "<rule>", "exec"), namespace)
    return namespace["traced"]


class _CallInliner(ast.NodeTransformer):
    def __init__(self) -> None:
        self._names = (f"_{number}" for number in itertools.count())

    def visit_Call(self, node: ast.Call) -> ast.expr:
        self.generic_visit(node)
        if (template := _WRITTEN_OUT.get(ast.unparse(node.func))) is None:
            return node
        arguments = (f"({ast.unparse(argument)})" for argument in node.args)
        return parse_expression(template.format(*arguments, a=next(self._names), b=next(self._names)))

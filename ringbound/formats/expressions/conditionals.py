"""Nested conditionals over many variables as one diagram, where each test and each result reads only a few."""

import ast
import functools
import itertools
from collections.abc import Callable, Hashable, Sequence
from typing import Any

from ringbound.engine.algebra import building
from ringbound.engine.algebra.factor import Factor
from ringbound.errors import TooLargeError, UsageError
from ringbound.formats.compact import Pieces, is_wide
from ringbound.formats.expressions.environment import Environment, NeedsTableError
from ringbound.formats.expressions.tabulation import entry_of

_NODE_STEPS = 200  # of the limit on work, which so bounds the graph's memory too


def diagram_of_conditional(
    node: ast.expr, environment: Environment, pieces: Pieces, as_cost: Callable[[float], float]
) -> Factor:
    """Over positions among the variables of the environment."""
    names = environment.variables(node)
    graph = _DecisionGraph(environment, names)
    root = graph.result(node)

    def step(level: int, state: int, value: int) -> tuple[int, float]:
        return graph.after(state, level, value), 0.0

    def finish(state: int) -> float:
        if isinstance(outcome := graph.outcomes[state], str):
            raise NeedsTableError(outcome)
        return as_cost(outcome)

    alike = [range(len(environment.domains[name])) for name in names]
    places = {name: place for place, name in enumerate(environment.domains)}
    return pieces.counted(building.unrolled(alike, root, step, finish)).over(places[name] for name in names)


class _DecisionGraph:
    """A reduced, ordered decision diagram whose nodes are numbers.

    A node has the level of its variable and a child for each value. A leaf has an outcome instead: a truth value, an
    entry, or the text of an error, which matters only if some assignment reaches it.
    """

    def __init__(self, environment: Environment, names: list[str]) -> None:
        self.environment, self.names = environment, names
        self.level_of = {name: level for level, name in enumerate(names)}
        self.levels: list[int] = []
        self.children: list[Sequence[int]] = []
        self.outcomes: dict[int, Any] = {}
        self._numbers: dict[Hashable, int] = {}
        self._choice = functools.cache(self._new_choice)

    def result(self, node: ast.expr) -> int:
        if len(self.environment.variables(node)) > 1 and (choice := self._outermost(node)):
            return self._choice(self._test(choice.test), self.result(choice.body), self.result(choice.orelse))
        return self._tabulated(node, entry_of)

    def after(self, node: int, level: int, value: int) -> int:
        return self.children[node][value] if self.levels[node] == level else node

    def _outermost(self, node: ast.expr) -> ast.IfExp | None:
        """The node as a conditional, with a sign or an operation with a constant moved into both branches."""
        match node:
            case ast.UnaryOp(sign, inner) if own := self._outermost(inner):
                return ast.IfExp(own.test, ast.UnaryOp(sign, own.body), ast.UnaryOp(sign, own.orelse))
            case ast.BinOp(left, op, right) if not self.environment.variables(right) and (own := self._outermost(left)):
                return ast.IfExp(own.test, ast.BinOp(own.body, op, right), ast.BinOp(own.orelse, op, right))
            case ast.BinOp(left, op, right) if not self.environment.variables(left) and (own := self._outermost(right)):
                return ast.IfExp(own.test, ast.BinOp(left, op, own.body), ast.BinOp(left, op, own.orelse))
        return node if isinstance(node, ast.IfExp) else None

    def _test(self, test: ast.expr) -> int:
        true, false = self._leaf(True), self._leaf(False)
        match test:
            case ast.UnaryOp(ast.Not(), inner):
                return self._choice(self._test(inner), false, true)
            case ast.BoolOp(ast.And(), members) | ast.Call(ast.Name("all"), [ast.List(members)], []):
                return functools.reduce(
                    lambda rest, own: self._choice(self._test(own), rest, false), members[::-1], true
                )
            case ast.BoolOp(ast.Or(), members) | ast.Call(ast.Name("any"), [ast.List(members)], []):
                return functools.reduce(
                    lambda rest, own: self._choice(self._test(own), true, rest), members[::-1], false
                )
        return self._tabulated(test, bool)

    def _tabulated(self, node: ast.expr, convert: Callable[[Any], Any]) -> int:
        names = sorted(self.environment.variables(node), key=self.level_of.__getitem__)
        domains = [self.environment.domains[name] for name in names]
        if is_wide([len(domain) for domain in domains]):
            raise NeedsTableError("a test or a result in its conditionals reads too many variables")
        function, nodes = self.environment.function(node, *names), []
        for values in itertools.product(*domains):
            try:
                nodes.append(self._leaf(convert(function(*values))))
            except TooLargeError:
                raise
            except UsageError as error:
                nodes.append(self._leaf(str(error)))
        for name, size in zip(names[::-1], map(len, domains[::-1]), strict=True):
            nodes = [self._node(self.level_of[name], nodes[k : k + size]) for k in range(0, len(nodes), size)]
        return nodes[0]

    def _new_choice(self, test: int, then: int, otherwise: int) -> int:
        if test in self.outcomes:
            return test if isinstance(self.outcomes[test], str) else then if self.outcomes[test] else otherwise
        level = min(self.levels[test], self.levels[then], self.levels[otherwise])
        values = range(len(self.environment.domains[self.names[level]]))
        self.environment.reading.spend(_NODE_STEPS * len(values))
        branches = ([self.after(node, level, value) for node in (test, then, otherwise)] for value in values)
        return self._node(level, [self._choice(*branch) for branch in branches])

    def _leaf(self, outcome: Any) -> int:
        leaf = self._numbered(repr(outcome), len(self.names), ())
        self.outcomes[leaf] = outcome
        return leaf

    def _node(self, level: int, children: list[int]) -> int:
        return children[0] if len(set(children)) == 1 else self._numbered((level, *children), level, children)

    def _numbered(self, key: Hashable, level: int, children: Sequence[int]) -> int:
        if key not in self._numbers:
            self._numbers[key] = len(self.levels)
            self.levels.append(level)
            self.children.append(children)
        return self._numbers[key]

"""The variables and constants of a wide expression, for taking it apart."""

import ast
import math
from collections.abc import Callable, Mapping, Sequence
from typing import Any

from ringbound.errors import TooLargeError, UsageError
from ringbound.formats.expressions.evaluator import Evaluator
from ringbound.formats.expressions.operations import FUNCTIONS, NUMBERS, Meter
from ringbound.formats.expressions.syntax import names_read
from ringbound.formats.reading import Reading


class NeedsTableError(UsageError):
    """The expression has no form but its table."""


class Environment:
    """`domains` has the values of each variable, and `fixed` the value of each other name."""

    def __init__(
        self,
        domains: Mapping[str, Sequence[Any]],
        fixed: Mapping[str, Any],
        reading: Reading,
        source: Mapping[str, Any] | None,
        spellings: Mapping[str, Any],
    ) -> None:
        self.domains, self.fixed, self.reading, self.source, self.spellings = domains, fixed, reading, source, spellings
        self._read: dict[ast.expr, list[str]] = {}
        self._sizes: dict[ast.AST, int] = {}

    def variables(self, node: ast.expr) -> list[str]:
        if node not in self._read:
            self.reading.spend(10 * self.size(node))
            names = names_read([ast.Return(node)], self.reading.limits)
            self._read[node] = [name for name in names if name in self.domains]
        return self._read[node]

    def size(self, node: ast.AST) -> int:
        """The number of nodes. One that is shared counts at each place."""
        pending = [node]
        while pending:
            children = list(ast.iter_child_nodes(pending[-1])) if pending[-1] not in self._sizes else None
            if children and (unknown := [child for child in children if child not in self._sizes]):
                pending += unknown
            else:
                self._sizes.setdefault(pending.pop(), 1 + sum(self._sizes[child] for child in children or ()))
        return self._sizes[node]

    def function(self, node: ast.expr, *names: str) -> Callable[..., Any]:
        """The node as a function of some names."""
        meter = Meter(self.reading.limits)
        try:
            evaluate = Evaluator(
                [ast.Return(node)], {*names, *self.fixed}, meter, FUNCTIONS, self.source, self.spellings
            )
        except TypeError as error:
            raise UsageError(f"the expression fails: {error}") from None

        def call(*values: Any) -> Any:
            meter.steps, given = 0, dict(zip(names, values, strict=True))
            try:
                return evaluate({**self.fixed, **given})
            except TooLargeError:
                raise
            except Exception as error:  # whatever Python would raise, or a trusted file does
                cause = str(error) if isinstance(error, UsageError) else f"{type(error).__name__}: {str(error)[:200]}"
                place = ", ".join(f"{name} = {value!r}" for name, value in given.items() if name)
                raise NeedsTableError(f"at {place}: {cause}" if place else cause) from None
            finally:
                self.reading.spend(evaluate.size + meter.steps)

        return call

    def constant(self, node: ast.expr) -> Any:
        return node.value if type(node) is ast.Constant and type(node.value) is int else self.function(node)()

    def is_number(self, node: ast.expr, *, finite: bool) -> bool:
        """Whether it is a finite constant, or else an infinite one."""
        if self.variables(node) or type(value := self.constant(node)) not in NUMBERS:
            return False
        return bool(abs(value) < math.inf if finite else abs(value) == math.inf)

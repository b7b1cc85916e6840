"""A rule run on whole tables as sympy functions, which spells out its update."""

import math
from collections.abc import Hashable, Iterable, Sequence
from dataclasses import dataclass, field
from typing import Any, NoReturn, Self

import sympy

from ringbound.engine.algebra.table import Table
from ringbound.engine.rules.definition import Rule
from ringbound.verify.rules.cases import Case
from ringbound.verify.rules.shapes import LETTERS, axes
from ringbound.verify.rules.symbols import Expression, exact, extreme_sign


@dataclass(frozen=True)
class Equation:
    """`left` is, or with `assigns` becomes, the minimum of `right` over the variables `over`.

    At a `temperature`, that is the soft minimum.
    """

    left: Expression
    right: Expression
    over: str = ""
    assigns: bool = False
    temperature: float = 0

    @property
    def text(self) -> str:
        kind = f"soft min at {self.temperature:g}" if self.temperature else "min"
        right = f"{kind} over {', '.join(self.over)} of [{self.right}]" if self.over else self.right
        return f"{self.left} {'<-' if self.assigns else '='} {right}"

    @property
    def latex(self) -> str:
        right, sign = sympy.latex(self.right), r"\leftarrow" if self.assigns else "="
        if self.over:
            kind = rf"\operatorname*{{softmin}}^{{{self.temperature:g}}}" if self.temperature else r"\min"
            right = rf"{kind}_{{{', '.join(self.over)}}} \left[{right}\right]"
        return f"{sympy.latex(self.left)} &{sign} {right}"


@dataclass
class Spelling:
    """A rule's update as equations, and what it uses that is not piecewise linear."""

    equations: list[Equation] = field(default_factory=list)
    nonlinear: set[str] = field(default_factory=set)
    marginals: dict[tuple[Expression, str, float], Expression] = field(default_factory=dict)


def formulas(rule: Rule, case: Case) -> Spelling:
    """The update of a lone site. This succeeds only for a rule that uses nothing of a table but its operators."""
    spelling = Spelling()
    tables = {name: _Formula(axes(scope), _named(name, axes(scope)), spelling) for name, scope in case.scopes.items()}
    centre, neighbours, context = case.arguments(rule, tables)
    holdings, *memory = rule.results(centre, neighbours, context)
    changes = [(old.expression, new.expression) for old, new in zip(neighbours, holdings, strict=True)]
    changes.append((centre.expression, centre.expression + sum(old - new for old, new in changes)))
    for olds, news in zip(context.memory, memory, strict=True):
        changes += [(old.expression, new.expression) for old, new in zip(olds, news, strict=True)]
    spelling.equations = [
        *(Equation(name, right, over, temperature=t) for (right, over, t), name in spelling.marginals.items()),
        *(Equation(old, new, assigns=True) for old, new in changes),
    ]
    return spelling


def _named(name: str, scope: Iterable[int]) -> Expression:
    variables = [sympy.Symbol(LETTERS[axis]) for axis in scope]
    return sympy.Function(name)(*variables) if variables else sympy.Symbol(name)


class _Formula(Table):
    def __init__(self, scope: Iterable[int], expression: Expression, spelling: Spelling) -> None:
        self.scope = tuple(sorted(set(scope)))
        self.expression, self.spelling = expression, spelling

    def _like(self, scope: Iterable[int], expression: Expression) -> Self:
        return type(self)(scope, expression, self.spelling)

    def _combine(self, others: Sequence[Self]) -> Self:
        parts = [self, *others]
        return self._like([v for part in parts for v in part.scope], sympy.Add(*(part.expression for part in parts)))

    def _divide(self, other: Self) -> Self:
        return self._like(self.scope + other.scope, self.expression - other.expression)

    def _power(self, exponent: Any) -> Self:
        return self._like(self.scope, self.expression * exact(exponent))

    def __bool__(self) -> NoReturn:
        raise TypeError("a table of symbols is neither true nor false")

    def _marginalize(self, onto: frozenset[Hashable]) -> Self:
        return self._soft_marginalize(onto, 0)

    def _soft_marginalize(self, onto: frozenset[Hashable], temperature: Any) -> Self:
        kept, over = [v for v in self.scope if v in onto], "".join(LETTERS[v] for v in self.scope if v not in onto)
        if not over:
            return self
        if temperature:
            self.spelling.nonlinear.add("soft minima")
        marginals = self.spelling.marginals
        name = _named(f"m{len(marginals) + 1}", kept)
        return self._like(kept, marginals.setdefault((self.expression, over, float(temperature)), name))

    def _map(self, primitive: str, *operands: Any) -> Any:
        if primitive == "if_equal" and isinstance(operands[1], float) and math.isinf(operands[1]):
            return operands[3]  # the tables here are finite
        tables = [self._as_table(operand) for operand in operands]
        name, shown = primitive, [table.expression for table in tables]
        if sign := extreme_sign(primitive, operands):
            name, shown = "min" if sign > 0 else "max", shown[:2]
        elif primitive == "if_equal" and not isinstance(operands[0], Table):
            return tables[3 if operands[0] else 2]
        elif primitive == "if_equal":
            name, shown = "where", [shown[0], shown[3], shown[2]]
        elif primitive == "if_less":
            name, shown = "less" if operands[2] else "at_least", shown[:2]
        if not sign:
            self.spelling.nonlinear.add(name if name in ("exp", "log") else "tests of entries")
        return self._like([v for table in tables for v in table.scope], sympy.Function(name)(*shown))

    def _filter(self, total: Any, bound: Any) -> Self:
        raise TypeError("filter is not linear")

    def _constant(self, value: Any) -> Self:
        return self._like((), exact(value))

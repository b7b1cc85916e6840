"""A rule run on tables of sympy symbols, in a min-sum semiring that gives each minimum a symbol of its own."""

import math
from collections.abc import Hashable, Sequence
from fractions import Fraction
from typing import Any

import numpy as np
import sympy

from ringbound.engine.algebra.factor import Factor
from ringbound.engine.algebra.operators import combine, marginalize
from ringbound.engine.clock import Clock
from ringbound.engine.rules.definition import Rule
from ringbound.semiring import Semiring
from ringbound.verify.rules.cases import Case

Expression = Any


def exact(number: Any) -> Expression:
    """A number as the fraction that it stands for: the double nearest to 1/3 is read as 1/3."""
    if isinstance(number, sympy.Expr):
        return number
    stored = Fraction(float(number))
    simple = stored.limit_denominator(10**6)
    meant = simple if math.isclose(simple, stored, rel_tol=1e-12) else stored
    return sympy.Rational(meant.numerator, meant.denominator)


class _Symbols(Factor):
    """Each run has a subclass of its own, which remembers whether entries of different tables were compared."""

    compared = False

    def _map(self, primitive: str, *operands: Any) -> Any:
        """Only what is piecewise linear comes here: `minimum`, `maximum`, and `where` on a number."""
        if primitive == "if_equal":
            return self._as_table(operands[3 if operands[0] else 2])
        sign, type(self).compared = extreme_sign(primitive, operands), True
        one, other = (self._as_table(operand) * sign for operand in operands[:2])
        return one._entrywise("plus", other) * sign

    def _soft_marginalize(self, onto: frozenset[Hashable], temperature: Any) -> Any:
        """At a temperature of 0, or over no variables."""
        return self._marginalize(onto)


def extreme_sign(primitive: str, operands: Sequence[Any]) -> int:
    """1 if a function of entries is `minimum`, -1 if it is `maximum`, and else 0."""
    pair, chosen = [*map(id, operands[:2])], [*map(id, operands[2:])]
    return 0 if primitive != "if_less" else 1 if chosen == pair else -1 if chosen == pair[::-1] else 0


class SymbolicRun:
    """The tables of a case before and after the rule, as sums of entries and minima.

    `minima` has the alternatives of each minimum, inner ones first.
    """

    def __init__(self, rule: Rule, case: Case, clock: Clock) -> None:
        self.minima: dict[Expression, frozenset[Expression]] = {}
        self._known: dict[frozenset[Expression], Expression] = {}
        self._clock = clock
        self.entries = {name: sympy.symarray(name, sizes) for name, sizes in case.inputs.items()}
        semiring = Semiring(
            "symbolic min-sum",
            plus=self._least,
            times=lambda a, b: exact(a) + exact(b),
            zero=sympy.oo,
            one=sympy.S.Zero,
            divide=lambda a, b: exact(a) - exact(b),
            power=lambda a, k: exact(a) * exact(k),
            dtype=object,
        )

        class Symbols(_Symbols):
            pass

        self.before, self.after = case.run(rule, self.entries, semiring, Symbols)
        self.has_thresholds = Symbols.compared

    def preserves(self) -> bool:
        """Whether the sum of the tables is the same expression as before, at every assignment."""
        return all(change == 0 for change in (combine(*self.after) - combine(*self.before)).table.flat)

    def loosening(self) -> Expression:
        """An expression whose maximum over all tables is that of the bound before less the bound after.

        The operators treat all values of a variable alike, so values can be renamed until any one table has its minimum
        at its first entry. Doing so for the largest leaves the solver the fewest choices.
        """
        largest, *others = sorted(self.after, key=lambda table: -table.table.size)
        after = sympy.Add(np.ravel(largest.table)[0], *(marginalize(table).item() for table in others))
        return sympy.Add(*(marginalize(table).item() for table in self.before)) - after

    def _least(self, *operands: Any) -> Expression:
        """Nested minima are flattened and common factors taken out, so that equal minima get one symbol and cancel."""
        self._clock.check()
        choices = set()
        for operand in map(exact, operands):
            share, core = operand.as_coeff_Mul()
            choices |= {share * c for c in self.minima[core]} if share > 0 and core in self.minima else {operand}
        if len(choices) == 1:
            return choices.pop()
        terms = (term for choice in choices for term in choice.as_coefficients_dict().items())
        scale = max((abs(weight) for symbol, weight in terms if symbol != 1), default=1)
        key = frozenset(choice / scale for choice in choices)
        if key not in self._known:
            self._known[key] = sympy.Symbol(f"least{len(self._known)}")
            self.minima[self._known[key]] = key
        return scale * self._known[key]

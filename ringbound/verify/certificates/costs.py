"""A problem's entries as exact fractions. The solver has its own way to do this, and the checker must not share it."""

import math
from decimal import Decimal
from fractions import Fraction
from functools import cached_property

import numpy as np

from ringbound.engine.problem import Problem
from ringbound.verify.diagrams import best_path, path, read_diagrams, reweighted, term_count


class ExactCosts:
    """The cost of `problem.values[i]` is `numerators[kind[i]] / denominator`, unless `forbidden[kind[i]]`.

    A cost is an entry, negated if the problem maximises. If all entries are short decimals they are taken as such, and
    otherwise as the doubles that they are. Every total is a multiple of `unit`. One agent's entries may be
    decimals where its team's are not.
    In `diagrams`, each weight is replaced by its kind.
    """

    def __init__(self, problem: Problem, may_be_decimal: bool = True) -> None:
        problem.require_sums("exact checking")
        self.problem, self.sign = problem, 1 if problem.sense == "min" else -1
        distinct, self.kind = np.unique(problem.values, return_inverse=True)
        if problem.diagrams:
            distinct = np.unique(np.concatenate([distinct, *(np.unique(each.weights) for each in problem.layers)]))
            self.kind = distinct.searchsorted(problem.values)
        compact = np.min_scalar_type(len(distinct))
        self.diagrams = read_diagrams(problem, lambda weights: distinct.searchsorted(weights).astype(compact))
        self.forbidden = np.isinf(distinct)
        entries = np.where(self.forbidden, 0.0, distinct).tolist()
        self.decimal = may_be_decimal and _are_short_decimals(entries)
        ratios = [self._ratio(entry) for entry in entries]
        self.denominator = math.lcm(*{denominator for _, denominator in ratios})
        self.numerators = [self.sign * top * (self.denominator // bottom) for top, bottom in ratios]
        self.unit = Fraction(math.gcd(*self.numerators) or 1, self.denominator)
        self.largest = Fraction(max(map(abs, self.numerators), default=0), self.denominator)

    @property
    def floor(self) -> Fraction:
        """What no total is below. Unlike a bound from a wild proof, it fits in a double."""
        return -term_count(self.problem) * self.largest

    @cached_property
    def ceiling(self) -> Fraction:
        """What every solution costs less than: the cap, or else a little more than any total."""
        beyond = (self._worst_total() if self.diagrams else self.problem.factor_count * self.largest) + self.unit
        return beyond if self.problem.cap is None else min(beyond, self.cost(self.problem.cap))

    def beats_the_cap(self, total: Fraction) -> bool:
        return self.problem.cap is None or total < self.cost(self.problem.cap)

    def cost(self, number: float) -> Fraction:
        return self.sign * Fraction(*self._ratio(number))

    def total(self, assignment: list[int]) -> Fraction | None:
        """The cost of an assignment, or None if it uses a forbidden tuple."""
        sizes, total = self.problem.sizes.tolist(), 0
        for factor, start in enumerate(self.problem.table_start.tolist()):
            offset = 0
            for variable in self.problem.scope(factor):
                offset = offset * sizes[variable] + assignment[variable]
            if self.forbidden[self.kind[start + offset]]:
                return None
            total += self.numerators[self.kind[start + offset]]
        for kind in (kind for layers in self.diagrams for kind in path(layers, assignment)):
            if self.forbidden[kind]:
                return None
            total += self.numerators[kind]
        return Fraction(total, self.denominator)

    def _worst_total(self) -> Fraction:
        """The sum of each factor's highest allowed cost. If one allows nothing, any figure will do."""
        # So low that it takes a path below every allowed one, and a total below `floor`.
        barred = -2 * term_count(self.problem) * max(map(abs, self.numerators))
        costs, problem = (
            np.where(self.forbidden, np.array(barred, object), np.array(self.numerators, object)),
            self.problem,
        )
        tables = zip(problem.table_start.tolist(), problem.table_sizes.tolist(), strict=True)
        total = sum(costs[self.kind[start : start + size]].max() for start, size in tables)
        total += sum(best_path(reweighted(layers, costs.take), np.maximum) for layers in self.diagrams)
        return max(Fraction(total, self.denominator), self.floor)

    def _ratio(self, number: float) -> tuple[int, int]:
        if not number % 1:
            return int(number), 1
        return (Decimal(str(number)) if self.decimal else number).as_integer_ratio()


def _are_short_decimals(entries: list[float]) -> bool:
    """Whether all are whole, or fit in 15 digits with the point at the same place, at most 9 from the right."""
    places = 0
    for entry in entries:
        if entry % 1:
            places = max(places, -int(Decimal(str(entry)).as_tuple().exponent))
            if places > 9:
                return False
    return not places or max(map(abs, entries)) < 10 ** (15 - places)

"""From a bound computed in floating point to one that is certainly true."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ringbound.engine.arrays import Ints, finite_ranges
from ringbound.engine.problem import Problem
from ringbound.engine.problem.proof import Proof
from ringbound.engine.problem.units import EXACT_INTEGERS
from ringbound.semiring import MIN_MAX

RELATIVE_TOLERANCE = 1e-9
_WIDEST_TOLERANCE = 1e-6  # however much rounding may have lost
_EPSILON = 2.0**-52
TINY_COSTS = 1e-270  # below this, shares of costs and their rounding errors can leave the normal doubles

# Why a bound has no proof, and what to do about it.
NOT_ASKED = "the run kept no proof; it needs certify=True"
NO_PROOF = "the method that found it keeps no proof; gdl, dimctef and qr+ keep one for every bound that fits"
TOO_LONG = "the whole proof would pass the size limit, which is fixed; certify a smaller problem, or accept this bound"


@dataclass(frozen=True)
class Bound:
    """A lower bound as computed: a minimum over sums of table entries and of amounts moved, each added once and taken
    out once.

    `moved` is the sum of each amount's largest magnitude. A `chained` bound adds up along trees, so a sum can be as
    long as the problem; otherwise sums stay within a site. `extra_terms` is how much longer clusters can make one.
    A search that has set aside whatever cannot beat some cost gives that as `cutoff`, and claims no more.
    Where a run certifies and there is no `proof`, `unproved` says why, and what the user can do.
    """

    cost: float
    moved: float = 0.0
    chained: bool = True
    extra_terms: int = 0
    proof: Proof | None = None
    cutoff: float = math.inf
    unproved: str | None = None


class RoundingFigures(NamedTuple):
    """All that `Rounding` needs of a problem's tables, for when they are spread over hosts. See `ProblemFigures`."""

    negative: float
    all_terms: float
    terms_at_a_site: float
    smallest_scale: float
    worst_total: float = math.inf


class Rounding:
    """What rounding can do to the bounds of one problem.

    Rounding is monotone, so a computed minimum is at most the computed sum at an optimal assignment. That sum of n
    terms is off by at most n * epsilon * the terms' magnitudes. The entries' magnitudes add up to no more than the
    optimum's plus twice the negative minima, so huge penalties that the optimum avoids cost no precision.
    """

    def __init__(self, problem: Problem, figures: RoundingFigures | None = None) -> None:
        self.problem, self.units, self.figures = problem, problem.units, figures or ProblemFigures(problem)

    def safe(self, bound: Bound) -> float:
        """The bound less its possible error, then raised to the next possible total."""
        safe = self.units.round_up(bound.cost - self.error(bound)) if math.isfinite(bound.cost) else bound.cost
        return min(math.inf if safe > self.figures.worst_total else safe, bound.cutoff)

    def closed(self, cost: float, safe_bound: float) -> bool:
        """Whether no better assignment is left: exactly for decimal costs, else within the tolerance."""
        if self.units.step or not math.isfinite(cost):
            return safe_bound >= cost
        scale = max(abs(cost), self.figures.smallest_scale)
        return cost - safe_bound <= min(
            RELATIVE_TOLERANCE * scale + 2 * self.error(Bound(cost)), _WIDEST_TOLERANCE * scale
        )

    def hopeless(self, bound: Bound, cutoff: float) -> float:
        """How high a sum like `bound`'s must come out to prove that its assignments cost at least `cutoff`."""
        if math.isinf(cutoff):
            return cutoff
        error = self.error(Bound(abs(cutoff) + abs(bound.cost), bound.moved, True, bound.extra_terms))
        return self.units.round_up(cutoff) - 0.999 * self.units.step * (abs(cutoff) < 1e12) + 2 * error

    def cap_cutoff(self) -> float:
        """The cap as a cost, rounded so far up that a search which finds nothing cheaper proves infeasibility."""
        cap = float(self.problem.cost_cap)
        if math.isinf(cap):
            return cap
        if self.units.step and not self.error(Bound(cap)):
            return self.units.round_up(float(math.ceil(self.problem.cost_cap)))  # the float may be under the exact cap
        return cap + RELATIVE_TOLERANCE * max(abs(cap), self.figures.smallest_scale) + 2 * self.error(Bound(cap))

    def error(self, bound: Bound) -> float:
        """The most by which rounding can have moved a computed sum."""
        if self.units.semiring is MIN_MAX:
            return 0.0
        figures = self.figures
        magnitude = abs(bound.cost) + 2 * figures.negative + 2 * bound.moved + self.units.logarithmic
        if self.units.step and not bound.moved and magnitude < EXACT_INTEGERS:
            return 0.0
        terms = figures.all_terms if bound.chained or not self.units.semiring.additive else figures.terms_at_a_site
        underflow = math.ulp(0) * (not self.units.step and 0 < self.figures.smallest_scale < TINY_COSTS)
        return 2 * (terms + bound.extra_terms) * (_EPSILON * magnitude + underflow)


class ProblemFigures:
    """The `RoundingFigures` of a problem that is at hand, each worked out when it is first needed.

    If the problem is a part of a larger one, `mixed_signs` says whether any cost of that one is above 0.
    """

    def __init__(self, problem: Problem, mixed_signs: bool = False) -> None:
        self.problem, self.units, self._mixed_signs = problem, problem.units, mixed_signs

    @cached_property
    def negative(self) -> float:
        """The size of the sum of the factors' negative minima, where those can cancel against other costs."""
        return self._negative_entries + self._negative_weights

    @property
    def _negative_entries(self) -> float:
        problem = self.problem
        costs = self.units.costs(problem.values)
        if not problem.factor_count or costs.min() >= 0:
            return 0.0
        if not self.units.semiring.additive and self.one_sign:
            return 0.0
        order = np.argsort(problem.table_start)  # so that the stretches between tables are each read once
        limits = np.column_stack([problem.table_start, problem.table_start + problem.table_sizes])[order]
        return float(-np.minimum(np.minimum.reduceat(np.append(costs, 0), limits.ravel())[::2], 0).sum())

    @property
    def _negative_weights(self) -> float:
        costs = (np.minimum(*map(self.units.costs, layers.ranges)) for layers in self.problem.layers)
        return (
            0.0
            if self.problem.semiring and not self.units.logarithmic and self.one_sign
            else -sum(np.minimum(each, 0).sum() for each in costs)
        )

    @cached_property
    def one_sign(self) -> bool:
        """Whether no cost is above 0, so that nothing cancels."""
        costs = self.units.costs(self.problem.entries)
        return not (self._mixed_signs or (costs[costs < math.inf] > 0).any())

    @cached_property
    def worst_total(self) -> float:
        """No solution costs more. Under tight caps a bound that passes this is how infeasibility shows."""
        if not self.problem.diagrams or self.problem.semiring:
            return math.inf
        worst = math.fsum(self.worst_costs())
        return worst + 4 * _EPSILON * abs(worst)

    def worst_costs(self) -> list[float]:
        """The largest finite cost of each table, and of each layer of a diagram."""
        problem = self.problem
        tables = finite_ranges(problem.values, problem.table_start, problem.table_sizes)
        ranges = [tables, *(each.ranges for each in problem.layers)]
        return list(np.concatenate([np.maximum(*map(self.units.costs, pair)) for pair in ranges]).tolist())

    @cached_property
    def _layers(self) -> list[int]:
        return [len(diagram.scope) for diagram in self.problem.diagrams]

    @cached_property
    def all_terms(self) -> int:
        of_tables = self.problem.factor_count + 2 * len(self.problem.scope_variables)
        return of_tables + self.problem.variable_count + 8 * sum(self._layers) + 4  # enough for their expansion too

    @cached_property
    def terms_at_a_site(self) -> int:
        """The most terms in a sum at one variable or factor."""
        arities = np.diff(self.problem.scope_start)
        degree = np.bincount(self.problem.scope_variables).max(initial=0)
        return (
            int(degree + arities.max(initial=0) + (arities == 0).sum() + 4)
            + 8 * max(self._layers, default=0)
            + len(self._layers)
        )

    @cached_property
    def smallest_scale(self) -> float:
        if self.problem.semiring is not None:
            return float(self.units.logarithmic)
        sizes = np.abs(self.problem.entries)
        return min(1.0, float(sizes[np.isfinite(sizes)].max(initial=0)))


def largest_cost(problem: Problem) -> float:
    sizes = np.abs(problem.units.costs(problem.values))
    return float(sizes[np.isfinite(sizes)].max(initial=0))


def hidden_gain(scope_start: Ints, scopes: Ints, slack: float, largest: float, step: float) -> float:
    """The most that a move can still gain at a local optimum, where costs are up to `largest`, in units of `step`.

    That is the search's slack, and what adding up unary factors beforehand lost.
    """
    unary = scopes[scope_start[:-1][np.diff(scope_start) == 1]]
    additions = int(np.bincount(unary).max(initial=1)) - 1
    slack += 2 * additions * len(unary) * largest * _EPSILON
    return 0.0 if slack < step else float(slack)

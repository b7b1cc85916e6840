"""The plan in force, and what it costs to depart from it."""

import math
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from ringbound.engine.algebra.building import bounded_sum
from ringbound.engine.arrays import Ints, finite_ranges
from ringbound.engine.problem.definition import Problem
from ringbound.semiring import MAX_SUM, MIN_SUM

UNPLANNED, GONE = -1, -2  # a variable that the plan does not name, and one whose planned value no longer exists


@dataclass(frozen=True, eq=False)
class Plan:
    """A position for each variable of `problem`, or `UNPLANNED` or `GONE`. One that is gone has changed in any case."""

    problem: Problem
    positions: Ints
    switch_cost: float = 0.0
    max_changes: int | None = None

    @property
    def has_terms(self) -> bool:
        """Whether changes cost something or are limited."""
        return bool(self.switch_cost) or self.max_changes is not None

    def changes(self, positions: Ints) -> Ints:
        """The variables at which an assignment differs."""
        return np.flatnonzero((self.positions != UNPLANNED) & (self.positions != positions))

    @cached_property
    def posed(self) -> Problem:
        """The problem with the terms as further constraints. Certificates rest on the order and shape of these."""
        problem = self.problem
        if self.has_terms:
            problem.require_sums("a switching cost or a limit on changes")
        if self.switch_cost:
            problem = replace(problem, cap=problem.cap if _cap_may_bind(problem) else None)
            cost = math.copysign(self.switch_cost, problem.forbidden)
            problem = self._charging(problem, np.flatnonzero(self.positions != UNPLANNED), cost, "switch")
        return problem if self.max_changes is None else self._limited(problem, self.max_changes)

    def _limited(self, problem: Problem, most: int) -> Problem:
        free = np.flatnonzero((self.positions >= 0) & (problem.sizes > 1))
        most -= int((self.positions == GONE).sum())
        if most >= len(free):
            return problem
        if most < 0:
            return problem.with_tables([((), problem.forbidden)], ["max_changes"])
        if most == 0:
            return self._charging(problem, free, problem.forbidden, "keep")
        terms = [1 * (np.arange(problem.sizes[variable]) != self.positions[variable]) for variable in free]
        count = bounded_sum(terms, 0, most, problem.forbidden, MIN_SUM if problem.sense == "min" else MAX_SUM)
        return problem.with_diagrams([count.over(free.tolist(), "max_changes")])

    def _charging(self, problem: Problem, variables: Ints, entry: float, name: str) -> Problem:
        """A table for each of the variables, with this entry at all values but the planned one."""
        kinds = list(zip(problem.sizes[variables].tolist(), self.positions[variables].tolist(), strict=True))
        table = {(size, kept): np.where(np.arange(size) == kept, 0.0, entry) for size, kept in set(kinds)}
        tables = [((variable,), table[kind]) for variable, kind in zip(variables.tolist(), kinds, strict=True)]
        return problem.with_tables(tables, [f"{name} {problem.variables[variable]}" for variable in variables])


def _cap_may_bind(problem: Problem) -> bool:
    """Many files give a cap just past the worst total, which switching costs must not turn into a limit."""
    if problem.cap is None:
        return False
    ranges = [finite_ranges(problem.values, problem.table_start, problem.table_sizes)]
    ranges += [layers.ranges for layers in problem.layers]
    worst = np.concatenate([np.maximum(*map(problem.units.costs, pair)) for pair in ranges])
    return not math.nextafter(math.fsum(worst.tolist()), math.inf) < problem.cost_cap

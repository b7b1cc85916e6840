"""The least bad plan: first the fewest broken constraints, then the best total of the others.

The lexicographic semiring of pairs (broken, cost) embeds in min-sum as `broken * penalty + cost`, once the penalty is
more than any two totals differ. So every algorithm runs on it, and one bound gives a bound on each half of the pair.
"""

import math
from collections.abc import Generator, Sequence
from dataclasses import replace
from fractions import Fraction

import numpy as np

from ringbound.engine.arrays import Ints
from ringbound.engine.clock import Clock
from ringbound.engine.problem import Problem
from ringbound.engine.problem.bounds import Bound, Rounding
from ringbound.engine.problem.result import Result, Stop
from ringbound.solving.questions.conflict import Conflict
from ringbound.solving.questions.constraints import NamedConstraints
from ringbound.solving.questions.inquiry import Inquiry, Solver, attempt
from ringbound.solving.questions.penalties import penalised

_SECONDS_AT_FIRST, _SECONDS_FOR_CONFLICTS = 2.0, 30.0  # and each at most a fifth of the limit


class LeastViolation(Inquiry):
    """A broken constraint adds nothing to the value. The bound is for assignments that break no more than this one.

    If `auto` does not finish at once, it starts again knowing some conflicts that share no constraint, each of which
    costs one.
    """

    def __init__(self, problem: Problem, solver: Solver, seconds: float | None, notes: Sequence[str]) -> None:
        problem.require_sums("relaxing")
        super().__init__(Clock(seconds))
        self.problem, self.solver, self.notes = problem, solver, notes
        self.constraints, self.rounding, self.conflicts = (
            NamedConstraints(problem),
            Rounding(problem),
            list[list[int]](),
        )
        self.met: list[Ints] = []  # assignments that the search for conflicts came upon
        self.lowest, self.highest = self._range_of_totals()
        spread, step = self.highest - self.lowest, problem.units.step
        self.penalty = float(math.ceil(spread) + step) if step else 2.0 ** math.frexp(2 * spread)[1]
        self.drivers = [solver(penalised(self.constraints, self.penalty, problem.initial), seconds)]
        if seconds is not None and self.drivers[0].algorithm == "auto":
            self.drivers[0].clock.limit = min(seconds / 5, _SECONDS_AT_FIRST)

    def _range_of_totals(self) -> tuple[float, float]:
        constraints = self.constraints
        low, high = constraints.summed(constraints.lowest), constraints.summed(constraints.highest)
        low, high = np.where(constraints.hard, [np.minimum(low, 0), np.maximum(high, 0)], [low, high])
        slack = self.rounding.error(Bound(float(np.maximum(np.abs(low), np.abs(high)).sum())))
        return math.fsum(low.tolist()) - slack, math.fsum(high.tolist()) + slack

    def _steps(self) -> Generator[None, None, Stop]:
        stopped = yield from self._follow()
        if stopped != "time limit" or self.drivers[0].algorithm != "auto" or self.clock.remaining <= 0:
            return stopped
        self._find_conflicts(Clock(min(self.clock.limit / 5, self.clock.remaining / 4, _SECONDS_FOR_CONFLICTS)))
        if self.conflicts and self.clock.remaining > 0:
            yield
            self._break_one_of_each(Clock(self.clock.remaining / 2))
        if (so_far := self.result()).status == "optimal":
            return "solved"
        start = self.problem.initial if so_far.positions is None else so_far.positions
        # Clauses would take a problem of tables away from the faster search.
        posed = penalised(self.constraints, self.penalty, start, self.conflicts if self.problem.diagrams else ())
        self.drivers.append(self.solver(posed, max(0.0, self.clock.remaining)))
        return (yield from self._follow())

    def _follow(self) -> Generator[None, None, Stop]:
        driver = self.drivers[-1]
        driver.clock.grace = self.clock.grace
        for _ in driver:
            if self.conflicts and self.result().status == "optimal":
                return "solved"
            yield
        return driver.result().stopped or "finished"

    def _find_conflicts(self, clock: Clock) -> None:
        while clock.remaining > 0:
            if (so_far := self.result()).violations is not None and len(so_far.violations) == len(self.conflicts):
                return
            conflict = Conflict(self.constraints, clock, apart_from=[c for each in self.conflicts for c in each])
            self.met += [each for each in (conflict.decide(), conflict.near_miss) if each is not None]
            if not conflict.proved:
                return
            conflict.shrink()
            self.conflicts.append(conflict.members)

    def _break_one_of_each(self, clock: Clock) -> None:
        """Solve without each conflict's narrowest member. Hard constraints guide a search better than penalties."""
        constraints, so_far = self.constraints, self.result()
        if so_far.violations is not None and len(so_far.violations) == len(self.conflicts):
            return
        widths = np.bincount(constraints.edges[0], minlength=len(constraints))
        kept = np.setdiff1d(np.arange(len(constraints)), [min(each, key=widths.__getitem__) for each in self.conflicts])
        if (found := attempt(constraints.only(kept), clock).positions) is not None:
            self.met.append(constraints.whole(kept, found))

    def _priced(self, positions: Ints) -> tuple[Ints, float]:
        costs = self.constraints.priced(positions)
        return np.flatnonzero(np.isinf(costs)), math.fsum(costs[np.isfinite(costs)].tolist())

    def _so_far(self) -> Result:
        problem, runs = self.problem, [driver.result() for driver in self.drivers]
        least = max((Fraction(run.bound) for run in runs if run.bound is not None), default=Fraction(self.lowest))
        fewest = max(len(self.conflicts), math.ceil((least - Fraction(self.highest)) / Fraction(self.penalty)))
        answer = replace(
            runs[-1],
            problem=problem,
            iterations=sum(run.iterations for run in runs),
            seconds=self.clock.elapsed,
            stopped=self.stopped,
            history=tuple(self.history) if self.stopped else (),
            violations_bound=fewest,
        )
        found = [run.positions[: problem.variable_count] for run in runs if run.positions is not None] + self.met
        if not found:
            return replace(answer, status="unknown", bound=None)
        positions, broken, cost = min(((each, *self._priced(each)) for each in found), key=lambda p: (len(p[1]), p[2]))
        bound = max(self.lowest, _rounded_down(least - len(broken) * Fraction(self.penalty)))
        bound = min(problem.units.round_up(bound), cost)
        optimal = fewest == len(broken) and self.rounding.closed(cost, bound)
        unmet = f"The cap of {problem.cap} on the total is set aside, and this value does not meet it."
        return replace(
            answer,
            status="optimal" if optimal else "feasible",
            value=problem.units.value(cost),
            bound=problem.units.value(bound),
            positions=positions,
            stopped="finished" if self.stopped == "solved" and not optimal else self.stopped,
            notes=(*self.notes, *[unmet] * (cost >= problem.cost_cap), *answer.notes),
            violations=tuple(self.constraints.named(broken)),
        )


def _rounded_down(number: Fraction) -> float:
    return float(number) if float(number) <= number else math.nextafter(float(number), -math.inf)

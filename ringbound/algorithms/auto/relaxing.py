"""The methods for tables, at work beside diagrams: on the tables with the diagrams' amounts, or on an expansion."""

import math
from collections.abc import Generator
from dataclasses import replace
from functools import partial

import numpy as np

from ringbound.algorithms.auto.portfolio import Portfolio
from ringbound.algorithms.auto.presolve.reduction import in_order, of_factors
from ringbound.algorithms.auto.search.best_first import Forecast
from ringbound.algorithms.auto.search.linear.program import LinearProgram, Mixture
from ringbound.algorithms.auto.work import (
    STEP,
    Stage,
    Standing,
    Task,
    Work,
    network_like,
    network_with,
    rounding_of,
)
from ringbound.engine.arrays import Floats, Ints
from ringbound.engine.patterns.totals import dual_bound, site_totals, total_cost
from ringbound.engine.problem.bounds import Bound, Rounding
from ringbound.engine.problem.expansion import entries_as_tables, expanded, is_small
from ringbound.engine.problem.part import Part
from ringbound.engine.problem.proof import Dominated, Drop, Proof, Step

_WHILE_EXACT = 20  # its priority while the diagrams change nothing, so that a slack one costs little
_MOST_PRICINGS = 16  # a few diagrams need a few each; many are better priced by the linear program


def tables_alone(stage: Stage) -> Task:
    """Any amounts split the problem into its tables and its diagrams, whose bounds add up.

    They start at zero. Whenever the tables' best assignment shows that other amounts may give more, it starts again.
    """
    if not stage.part.table_count:
        return
    pricing, amounts = _Pricing(stage), np.zeros(len(stage.net.moved))
    while True:
        split, spent, due = _Split(stage, amounts), 0.0, 8 * STEP
        for work in split.steps():
            yield work
            if (spent := spent + work.effort) > due:
                due = 1.5 * spent
                if (better := (yield from pricing.after(split))) is not None:
                    break
        else:
            if (better := (yield from pricing.after(split))) is None:
                return
        amounts = better


class _Split:
    """The portfolio on the tables and on what the variables hold. `best` is its best assignment, at `cost`."""

    def __init__(self, stage: Stage, amounts: Floats) -> None:
        part, outer, count = stage.part, stage.standing, stage.part.table_count
        self._stage, self._net = stage, network_with(stage.net, amounts)
        self._opening = dual_bound(self._net)
        minima = site_totals(self._net, np.zeros(0, np.int64), np.arange(count, len(part.factor_ids)), self._net.moved)
        constant = math.fsum([part.constant, *minima.tolist()])
        tables = replace(of_factors(part, np.arange(count)), unary=self._net.held.copy(), constant=constant)
        self.tables, self.best = network_like(stage.net, tables), outer.assignment
        self._step = int(outer.step if outer.step and not (amounts % outer.step).any() else 0)
        self.cost = total_cost(self.tables, self.best)
        self._standing = Standing(self.best, self.cost, self.cost, -math.inf, self._step, filter_at=math.inf)
        rounding, is_whole = rounding_of(tables, self._step), outer.filter_at is None
        self._portfolio = Portfolio(
            self.tables, self._standing, rounding, stage.memory, stage.methods, allows_dominance=is_whole
        )

    def steps(self) -> Task:
        stage, inner, forecast, seen = self._stage, self._standing, Forecast(self._stage), self.best
        self._follow()
        is_exact = self._is_exact()
        for work in self._portfolio.until_closed():
            if work.assignment is not None:
                self.best, self.cost = work.assignment, inner.cost
                is_exact = self._is_exact()
            priority = forecast.priority(work.effort, work.bound.cost if work.bound else -math.inf)
            yield Work(
                work.effort + STEP / 20,
                work.assignment,
                work.bound and self._whole(work.bound),
                priority=_WHILE_EXACT if is_exact and not self._opening.moved else priority,
            )
            if seen is not stage.standing.assignment and stage.standing.cost < math.inf:
                self._portfolio.offer(seen := stage.standing.assignment)
            self._follow()

    def _is_exact(self) -> bool:
        return total_cost(self._net, self.best) <= self.cost + 1e-9 * abs(self.cost) < math.inf

    def _follow(self) -> None:
        """The tables' totals may lie between the problem's, and need only come near enough to be rounded up."""
        outer, inner, rounding = self._stage.standing, self._standing, self._stage.rounding

        def enough(cost: float) -> float:
            return cost if self._step else min(cost, rounding.hopeless(self._opening, cost))

        inner.cutoff, inner.bound = min(inner.cutoff, enough(outer.cutoff)), max(inner.bound, outer.bound - outer.step)
        limit = outer.cutoff if outer.filter_at is None else outer.filter_at
        inner.filter_at = limit if self._step else rounding.hopeless(self._opening, limit)

    def _whole(self, bound: Bound) -> Bound:
        cost, opening, part = self._portfolio.rounding.safe(bound), self._opening, self._stage.part
        proof = opening.proof and bound.proof and in_order(opening.proof.steps, partial(_apart, part, bound.proof))
        return Bound(cost, opening.moved, proof=proof, unproved=bound.unproved)


def _apart(part: Part, proof: Proof) -> list[Step]:
    """The steps on the tables. A checker accepts dominance among them only once the diagrams are gone."""
    steps, diagrams = proof.steps(), range(part.table_count, len(part.factor_ids))
    dominates = any(isinstance(step, Dominated) for step in steps)
    return [*(Drop(part.factor_region(diagram)) for diagram in diagrams if dominates), *steps]


class _Pricing:
    """Amounts for the diagrams, by column generation: the tables count as a mixture of the assignments seen so far."""

    def __init__(self, stage: Stage) -> None:
        part, self._stage = stage.part, stage
        self._tables = network_like(stage.net, of_factors(part, np.arange(part.table_count)))
        diagrams = of_factors(part, np.arange(part.table_count, len(part.factor_ids)))
        self._diagrams = replace(diagrams, unary=np.where(np.isinf(part.unary), np.inf, 0))
        self._seen, self._promised, self._count = dict[bytes, Ints](), math.inf, 0

    def after(self, split: _Split) -> Generator[Work, None, Floats | None]:
        """Other amounts, if these leave the tables an assignment that is clearly too cheap."""
        stage, standing = self._stage, self._stage.standing
        most = min(self._promised, standing.cutoff)
        if (
            not split.cost
            < most - max(0.02 * (most - standing.bound), 0.2 * standing.step, 1e-7 * abs(most))
            < math.inf
        ):
            return None
        self._count, amounts = self._count + 1, np.zeros(len(stage.net.moved))
        first = stage.part.graph.edge_start[stage.part.graph.scope_start[stage.part.table_count]]
        if self._count > _MOST_PRICINGS or len(stage.part.diagrams) > _MOST_PRICINGS:
            if stage.linear_root is None or stage.linear_root.amounts is None or self._promised == -math.inf:
                return None
            self._promised, amounts[first:] = -math.inf, stage.linear_root.amounts[first:]
            return _dyadic(np.nan_to_num(amounts, posinf=0))
        if math.isinf(standing.cost):
            return None
        self._seen |= {each.tobytes(): each for each in (standing.assignment, split.best)}
        program, seen = LinearProgram(self._diagrams), np.array(list(self._seen.values()))
        yield from map(Work, program.write())
        costs = np.array([total_cost(self._tables, each) for each in seen])
        mixture = Mixture(program, np.arange(seen.shape[1]))
        for assignment, cost in zip(seen, costs - costs.min(), strict=True):
            mixture.add(assignment, cost)
        yield from map(Work, program.solve(np.isfinite(stage.part.unary), stage.net.clock))
        if program.duals is None or program.weights is None:
            return None
        amounts[first:] = _dyadic(program.amounts(program.duals))
        tables = _Split(stage, amounts).tables
        self._promised = min(total_cost(tables, each) for each in seen)
        return amounts


def _dyadic(amounts: Floats) -> Floats:
    """With so few binary places that a certificate holds them exactly, and that adding them seldom rounds."""
    unit = 2.0 ** (math.frexp(np.abs(amounts).max(initial=0))[1] - 12)
    return np.asarray(np.rint(amounts / unit) * unit)


def expansion(stage: Stage) -> Task:
    """With each diagram as a chain of small tables the problem is the same, and may be narrow enough to eliminate."""
    problem, outer = stage.net.problem, stage.standing
    entries = sum(map(entries_as_tables, stage.part.diagrams))
    if problem is None or 150e-6 * entries > stage.memory / 4:
        return
    setting_up = 100 * entries + 200_000 * sum(len(diagram.scope) for diagram in stage.part.diagrams)
    # Then it is a problem of tables with a few more, or with some larger ones.
    is_alike = 10 * entries < stage.part.table_sizes.sum() or all(map(is_small, stage.part.diagrams))
    yield from stage.until_spent(setting_up * (1 if is_alike else 8))
    net = network_like(stage.net, Part.whole(larger := expanded(problem)))
    start = np.append(outer.assignment, np.zeros(larger.variable_count - problem.variable_count, np.int64))
    inner = Standing(start, cost := total_cost(net, start), min(cost, outer.cutoff), outer.bound, outer.step)
    forecast = Forecast(stage)
    yield Work(setting_up)
    for work in Portfolio(net, inner, Rounding(larger), stage.memory / 2, stage.methods).until_closed():
        bound = work.bound and replace(work.bound, proof=work.bound.proof and replace(work.bound.proof, expanded=True))
        found = None if work.assignment is None else work.assignment[: problem.variable_count]
        priority = forecast.priority(work.effort, bound.cost if bound else -math.inf) / (1 if is_alike else 4)
        yield Work(work.effort + STEP / 20, found, bound, priority=priority)
        inner.cutoff, inner.bound = min(inner.cutoff, outer.cutoff), max(inner.bound, outer.bound)

"""Solving one part: presolve it, race the methods, and presolve again whenever filtering has removed enough."""

import math
from collections.abc import Iterator, Sequence
from dataclasses import replace

import numpy as np

from ringbound.algorithms.auto.presolve.dominance import without_dominated_values
from ringbound.algorithms.auto.presolve.pruning import Pruning
from ringbound.algorithms.auto.presolve.reduction import Reduction, without_fixed_partners, without_removed_values
from ringbound.algorithms.auto.presolve.simplify import simplify
from ringbound.algorithms.auto.race import race, take
from ringbound.algorithms.auto.resuming import kept, resume
from ringbound.algorithms.auto.work import (
    MAX_FACTORS_IN_PYTHON,
    Method,
    Stage,
    Standing,
    Task,
    Work,
    can_copy_tables,
    network_like,
)
from ringbound.engine.arrays import Ints, row_of_entry
from ringbound.engine.network import Network
from ringbound.engine.patterns.consistency import make_consistent
from ringbound.engine.patterns.totals import dual_bound, total_cost
from ringbound.engine.problem.amounts import PresolvedAmounts
from ringbound.engine.problem.bounds import Bound, Rounding

_MANY_ENTRIES = 100_000  # a smaller problem does not repay compiling dead-end elimination
_WORTH_RESTARTING = 0.5  # the share of table entries that pruning must get down to


class Portfolio:
    """The methods at work on a network's part. Iterating gives each round's findings, in terms of that part.

    `standing` follows the presolved part. Its cutoff may be lowered between rounds. Dominance is for the whole
    problem only, unless the caller `allows_dominance`, and so sees to it that no other region is on the variables.
    `amounts` are the best from before any filtering, and at first the `earlier` ones that it starts from.
    """

    def __init__(
        self,
        net: Network,
        standing: Standing,
        rounding: Rounding,
        memory: float,
        methods: Sequence[Method],
        earlier: PresolvedAmounts | None = None,
        *,
        allows_dominance: bool = False,
    ) -> None:
        self.standing, self.rounding, self._memory, self._methods = standing, rounding, memory, methods
        self._net, self._reduction = net, Reduction(net.part)
        self._whole, self.amounts = net.part, earlier
        self._reported, self._has_pruned = standing.cost, False
        self._allows_dominance = allows_dominance or standing.filter_at is None

    def offer(self, assignment: Ints) -> None:
        """An assignment of the part, which is kept where it is better."""
        take(self._net, self.standing, Work(0, self._reduction.shrink(assignment)))

    def __iter__(self) -> Task:
        standing, part = self.standing, self._net.part
        make_consistent(self._net)
        if not (self._net.unary < math.inf).all() and (first := dual_bound(self._net)).cost == math.inf:
            yield Work(1, bound=first)
            return
        is_large = part.largest_domain > 2 and part.table_sizes.sum() > _MANY_ENTRIES
        if is_large and self._can_presolve() and self._allows_dominance:
            self._reduce(without_dominated_values(part, standing.assignment, bool(standing.step)))
        while True:
            if self._can_presolve():
                self._reduce(self._simplified())
            standing.cost = total_cost(self._net, standing.assignment)
            standing.cutoff = min(standing.cutoff, standing.cost)
            for outcome in self._race():
                if isinstance(outcome, Work):
                    yield self._lifted(outcome)
                    continue
                self._reduce(outcome)
                self._has_pruned = True
                make_consistent(self._net)
                yield self._lifted(Work(1, bound=dual_bound(self._net)))
                break
            else:
                return

    def until_closed(self) -> Task:
        """The same until the bound reaches the cutoff, for callers that have no driver to stop them."""
        for work in self:
            yield work
            if work.bound and self.rounding.closed(self.standing.cutoff, self.rounding.safe(work.bound)):
                return

    def _can_presolve(self) -> bool:
        return not self._net.part.diagrams and can_copy_tables(self._net.part, self._memory)

    def _reduce(self, reduction: Reduction) -> None:
        self._reduction = self._reduction.then(reduction)
        self.standing.assignment = reduction.shrink(self.standing.assignment)
        if reduction.part is not self._net.part:
            self._net = network_like(self._net, reduction.part)

    def _simplified(self) -> Reduction:
        reduction = without_removed_values(self._net)
        reduction = reduction.then(without_fixed_partners(reduction.part))
        if len(reduction.part.factor_ids) > MAX_FACTORS_IN_PYTHON:
            return reduction
        return reduction.then(simplify(reduction.part, self._net.clock))

    def _race(self) -> Iterator[Work | Reduction]:
        """Yield each round, and a reduction once enough values can be pruned. Ends if a method's step is final."""
        net, standing = self._net, self.standing
        if not len(net.graph.size):
            yield Work(1, bound=dual_bound(net))
            return
        stage = Stage(net, standing, self.rounding, self._memory, self._methods)
        values, keeps = self._reduction.kept(np.arange(len(self._whole.unary))), not (self._has_pruned or stage.huge)
        if keeps and self.amounts:
            resume(stage, values, self.amounts, row_of_entry(self._whole.graph.value_start))
        best, gap_at_last_try, effort_at_last_try = -math.inf, math.inf, 0.0
        for work in race(stage):
            if keeps and stage.amounts is not None and stage.amounts_cost >= max(stage.dual_cost, best):
                self.amounts, best = kept(net, values, stage.amounts), stage.amounts_cost
            elif keeps and stage.dual_cost > best:  # it rises only at the end of a round of ascent
                self.amounts, best = kept(stage.dual, values, stage.dual.moved.copy()), stage.dual_cost
            yield work
            gap = self._filter_at - stage.dual_cost
            due = gap < 0.8 * gap_at_last_try or standing.effort > 1.5 * effort_at_last_try
            if stage.roomy and stage.dual.sweeps and due and gap < math.inf:
                gap_at_last_try, effort_at_last_try = gap, standing.effort
                spared = standing.assignment if standing.cost <= self._filter_at else None
                pruning = Pruning(stage.dual, self.rounding, self._filter_at, spared)
                if pruning.share_left(stage.part) < _WORTH_RESTARTING:
                    yield pruning.of(stage.part)

    @property
    def _filter_at(self) -> float:
        return self.standing.cutoff if self.standing.filter_at is None else self.standing.filter_at

    def _lifted(self, work: Work) -> Work:
        standing, assignment = self.standing, None
        if standing.cost < self._reported:
            assignment, self._reported = self._reduction.expand(standing.assignment), standing.cost
        return Work(work.effort, assignment, work.bound and self._lifted_bound(work.bound))

    def _lifted_bound(self, bound: Bound) -> Bound:
        cutoff = min(bound.cutoff, self.standing.cutoff if self._has_pruned else math.inf)
        return replace(bound, chained=True, proof=bound.proof and self._reduction.lift(bound.proof), cutoff=cutoff)

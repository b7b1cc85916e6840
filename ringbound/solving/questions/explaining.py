"""What each constraint and agent costs, or why nothing is feasible."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import replace
from typing import Any, cast

import numpy as np

from ringbound.engine import interrupts
from ringbound.engine.arrays import Floats, Ints
from ringbound.engine.clock import Clock
from ringbound.engine.driver import Limits
from ringbound.engine.problem import Problem
from ringbound.engine.problem.definition import require_problem
from ringbound.engine.problem.result import Interrupted, Result
from ringbound.errors import UsageError
from ringbound.solving.questions.conflict import Conflict
from ringbound.solving.questions.constraints import NamedConstraints
from ringbound.solving.questions.inquiry import attempt

Answer = dict[str, Any]

_SECONDS_FOR_OWN_BESTS = 2.0


def explain(
    problem: Problem, assignment: Result | Mapping[str, Hashable] | None = None, *, time_limit: float | None = None
) -> Answer:
    """Say what each constraint and agent costs. The keys are those of `ringbound explain --json`.

    Without an `assignment`, or with a result that has none, the problem is solved first, within `time_limit` seconds
    (default 10). If it is infeasible, `conflict` names constraints that cannot all hold, and `minimal` says whether
    each was shown to be needed. Ctrl-C raises `Interrupted`, whose `result` is the answer so far.
    """
    require_problem(problem)
    for each in (problem, assignment.problem if isinstance(assignment, Result) else problem):
        each.require_sums("explaining")
    clock = Clock(Limits.of(time_limit, None, None).seconds)
    values = assignment.assignment if isinstance(assignment, Result) else assignment
    if values is None:
        is_refuted = (
            isinstance(assignment, Result) and assignment.status == "infeasible" and assignment.problem is problem
        )
        return _Diagnosis(NamedConstraints(problem), clock, is_refuted).answer()
    if not isinstance(values, Mapping):
        raise UsageError(f"an assignment is a result, or a dictionary from names to values, not {values!r:.40}")
    known = set(problem.variables)
    if unknown := [name for name in values if name not in known]:
        raise UsageError(f"there is no variable {unknown[0]!r}")
    return _costs(NamedConstraints(problem), problem.positions(values))


class _Diagnosis:
    """Looks for an assignment or a conflict, and keeps what it has if it is interrupted."""

    def __init__(self, constraints: NamedConstraints, clock: Clock, is_refuted: bool) -> None:
        self.constraints, self.clock, self.is_refuted = constraints, clock, is_refuted
        self.positions: Ints | None = None
        self.status = "unknown"
        self.conflict = Conflict(constraints, clock)

    def answer(self) -> Answer:
        try:
            with interrupts.handling():
                self._search()
        except KeyboardInterrupt:
            raise Interrupted(cast(Result, self._so_far())) from None
        return self._so_far()

    def _search(self) -> None:
        """The hard constraints come first and alone, because costs would only slow down a refutation.

        But costs can also lead to a solution, or past a cap. So half the time is kept to run just as `solve` does.
        """
        constraints, problem = self.constraints, self.constraints.problem
        if problem.initial is not None:
            self._take(np.maximum(problem.initial, 0), "feasible")
        if constraints.hard.any() and self.positions is None:
            has_costs = problem.cap is not None or (constraints.highest > constraints.lowest).any()
            if (start := self.conflict.decide(Clock(self.clock.remaining / 2) if has_costs else None)) is not None:
                self._take(start, "feasible")
                problem = replace(problem, initial=start)
        if not self.conflict.proved and (self.is_refuted or self._solve(problem) == "infeasible"):
            self.conflict = Conflict(constraints, self.clock, capped=problem.cap is not None)
            self.conflict.proved = True
        if self.conflict.proved:
            self.conflict.shrink()

    def _solve(self, problem: Problem) -> str:
        try:
            found = attempt(problem, self.clock)
        except Interrupted as interruption:
            self._take(interruption.result.positions, interruption.result.status)
            raise
        self._take(found.positions, found.status)
        return found.status

    def _take(self, positions: Ints | None, status: str) -> None:
        if positions is not None and math.isfinite(self.constraints.problem.evaluate(positions)):
            self.positions, self.status = positions, status

    def _so_far(self) -> Answer:
        problem, conflict = self.constraints.problem, self.conflict
        if self.positions is not None:
            return _costs(self.constraints, self.positions) | {"status": self.status}
        if not conflict.proved:
            note = "No solution was found, nor a proof that there is none. Allow more time, or solve with --relax."
            return {"status": "unknown", "sense": problem.sense, "notes": [note]}
        unfinished = "The search stopped early: these constraints do conflict, but some of them may not be needed."
        return {
            "status": "infeasible",
            "sense": problem.sense,
            "conflict": self.constraints.named(conflict.members),
            "minimal": conflict.minimal,
            "cap": problem.cap if conflict.capped else None,
            "variables": [problem.variables[v] for v in self.constraints.variables(conflict.members)],
            "notes": [unfinished] * (not conflict.minimal),
        }


def _costs(constraints: NamedConstraints, positions: Ints) -> Answer:
    """A constraint's cost is shared equally among the agents that own its variables."""
    problem, units, notes = constraints.problem, constraints.problem.units, list[str]()
    costs = constraints.priced(positions)
    broken, best = np.isinf(costs), _own_bests(constraints, costs, notes)
    paid, excess = np.where(broken, 0, costs), np.where(broken, 0, np.maximum(costs - best, 0))
    total, scale = math.fsum(paid.tolist()), 10**units.decimals
    rows = [
        {
            "name": constraints.names[c],
            "cost": None if broken[c] else units.value(paid[c]),
            "excess": None if broken[c] else float(excess[c] / scale),
            "violated": bool(broken[c]),
        }
        for c in np.lexsort([-excess, -costs]).tolist()
    ]

    agents, (constraint, owner) = problem.agents or problem.variables, constraints.edges
    owner = owner if problem.owners is None else problem.owners[owner]
    constraint, owner = np.unique(np.stack([constraint, owner]), axis=1)
    sharers = np.bincount(constraint)[constraint]
    own, own_excess = (np.bincount(owner, each[constraint] / sharers, len(agents)) for each in (paid, excess))
    violated: list[list[str]] = [[] for _ in agents]
    for c, agent in zip(constraint[broken[constraint]].tolist(), owner[broken[constraint]].tolist(), strict=True):
        violated[agent].append(constraints.names[c])
    shares = [
        {
            "name": agents[a],
            "cost": units.value(own[a]),
            "excess": float(own_excess[a] / scale),
            "violations": violated[a],
        }
        for a in np.lexsort([-own_excess, -own, -np.array(list(map(len, violated)))]).tolist()
    ]
    allowed = math.isfinite(problem.evaluate(positions))
    if not allowed and total >= problem.cost_cap:
        notes.append(f"The total does not meet the cap of {problem.cap}.")
    return {
        "status": "feasible" if allowed else "violated",
        "sense": problem.sense,
        "value": units.value(total),
        "violations": constraints.named(np.flatnonzero(broken)),
        "costs": rows,
        "agents": shares,
        "assignment": problem.labelled(positions),
        "notes": notes,
    }


def _own_bests(constraints: NamedConstraints, costs: Floats, notes: list[str]) -> Floats:
    """The parts of a constraint may not all be at their best together, so such a constraint is solved by itself."""
    best, clock, unsettled = constraints.summed(constraints.lowest), Clock(_SECONDS_FOR_OWN_BESTS), []
    for constraint in np.flatnonzero((constraints.part_counts > 1) & np.isfinite(costs) & (costs > best)).tolist():
        alone = attempt(constraints.only([constraint]), clock) if clock.remaining > 0 else None
        if alone and alone.bound is not None:
            best[constraint] = max(best[constraint], alone.bound)
        if not alone or alone.status != "optimal":
            unsettled.append(constraint)
    if unsettled:
        notes.append(f"These may be nearer their own best than is shown: {', '.join(constraints.named(unsettled))}.")
    return best

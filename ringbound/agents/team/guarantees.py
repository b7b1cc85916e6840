"""The bound that follows from a local optimum, as `solve` finds it.

Its linear program needs the whole graph, but of each constraint only what it costs now, at best and at worst. The first
agent is sent that outline, and no table.
"""

import math
import operator
from typing import Any, NamedTuple

import numpy as np

from ringbound.agents.network.ending import one_line
from ringbound.agents.network.link import PeerLink, joined
from ringbound.agents.network.local_problem import scopes
from ringbound.agents.network.meeting import Share
from ringbound.engine.algebra.building import listed
from ringbound.engine.arrays import Ints
from ringbound.engine.problem import Problem
from ringbound.engine.problem.bounds import hidden_gain, largest_cost
from ringbound.engine.problem.definition import in_units
from ringbound.engine.problem.units import Units
from ringbound.semiring import MIN_SUM
from ringbound.solving.guarantees import SUMS_ONLY, Guarantee
from ringbound.verify.rewards import Rewards

_WIDEST_TABLE = 4  # a wider outline is a diagram


class Outline(NamedTuple):
    """A constraint, in the team's numbers and units. The `worst` cost is that of an allowed tuple."""

    number: int
    scope: list[int]
    now: float
    best: float
    worst: float
    hard: bool


def team_guarantee(link: PeerLink, share: Share, assignment: Ints, **reached: Any) -> Guarantee:
    """All agents call this at once."""
    counted = share.pricing.counted
    if joined(link, "guarantee", (bool(counted.semiring or counted.diagrams), max))[0]:
        return SUMS_ONLY
    own = share.part.own_ids.tolist(), _outlines(share, share.pricing.values(assignment)), [largest_cost(counted)]
    with link.setting_up():
        whole = link.gather("outline", own, lambda one, other: tuple(map(operator.add, one, other)))
        with link.dispatcher.resting():
            found = (None, "") if link.me else _bound(*whole, share.problem.units.step, **reached)
        cost, reason = link.broadcast("outline", found)
    return None if cost is None else float(cost), one_line(str(reason))


def _outlines(share: Share, values: Ints) -> list[Outline]:
    counted, numbers = share.pricing.counted, share.numbering
    rewards = Rewards(counted)
    columns = (column.tolist() for column in (rewards.costs_at(values), rewards.best, rewards.worst, rewards.hard))
    return [
        Outline(numbers.factors[factor], [numbers.variables[variable] for variable in scope], *figures)
        for factor, scope, *figures in zip(share.pricing.counted_factors, scopes(counted), *columns, strict=True)
    ]


def _bound(
    variables: list[int], outlines: list[Outline], largest: list[float], step: float, slack: float, **criterion: Any
) -> Guarantee:
    from ringbound.verify.guarantees import optimum_bound

    problem = _alike(sorted(variables), sorted(outlines))
    found = optimum_bound(
        problem, [0] * len(variables), slack=hidden_gain(problem, slack, max(largest), step), **criterion
    )
    return found.cost, "no guarantee applies: a constraint forbids tuples" if found.cost is None else found.reason


def _alike(variables: list[int], outlines: list[Outline]) -> Problem:
    """A problem with these outlines, in which all zeros stands for the local optimum."""
    position, tables, diagrams = {variable: index for index, variable in enumerate(variables)}, [], []
    for _, ids, now, best, worst, hard in outlines:
        scope, arity = [position[variable] for variable in ids], len(ids)
        entries = {(2,) * arity: math.inf if hard else worst, (1,) * arity: best, (0,) * arity: now}
        if arity > _WIDEST_TABLE:
            diagrams.append(listed([3] * arity, entries, worst, MIN_SUM).over(scope))
            continue
        tables.append((scope, table := np.full([3] * arity, float(worst))))
        for values, entry in entries.items():
            table[values] = entry
    unscaled = Units.of(np.array([math.pi]), "min")
    return in_units(Problem.from_tables([3] * len(variables), tables, diagrams=diagrams), unscaled)

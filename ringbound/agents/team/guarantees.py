"""The bound that follows from a local optimum, as `solve` finds it.

Its linear program needs the whole graph, but of each constraint only what it costs now, at best and at worst. The first
agent is sent that outline, and no table.
"""

import operator
from typing import Any

import numpy as np

from ringbound.agents.network.ending import one_line
from ringbound.agents.network.link import PeerLink, joined
from ringbound.agents.network.meeting import Share
from ringbound.algorithms.local_search.bound import Outline, local_optimum_bound, outlines
from ringbound.algorithms.local_search.groups import GroupShape
from ringbound.engine.arrays import Ints, offsets
from ringbound.engine.problem.bounds import hidden_gain, largest_cost
from ringbound.solving.guarantees import SUMS_ONLY, Guarantee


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


def _outlines(share: Share, values: Ints) -> list[tuple[Any, ...]]:
    """Each with its constraint's number in front, and in the team's numbers of the variables."""
    numbers, own = share.numbering, outlines(share.pricing.counted, values)
    return [
        (numbers.factors[factor], [numbers.variables[variable] for variable in scope], *figures)
        for factor, (scope, *figures) in zip(share.pricing.counted_factors, own, strict=True)
    ]


def _bound(
    variables: list[int], rows: list[tuple[Any, ...]], largest: list[float], step: float, slack: float, **shape: Any
) -> Guarantee:
    position = {variable: index for index, variable in enumerate(sorted(variables))}
    tables = [Outline([position[variable] for variable in scope], *figures) for _, scope, *figures in sorted(rows)]
    scopes = np.array([variable for table in tables for variable in table.scope], np.int64)
    slack = hidden_gain(offsets([len(table.scope) for table in tables]), scopes, slack, max(largest), step)
    return local_optimum_bound(len(variables), tables, GroupShape(**shape), slack)

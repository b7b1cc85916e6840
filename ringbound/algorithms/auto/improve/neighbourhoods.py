"""Improving an assignment by short searches of neighbourhoods, which may be dense and full of forbidden tuples."""

import math

import numpy as np

from ringbound.algorithms.auto.search.edac.diver import CALL, Diver, setting_up, useful_amounts
from ringbound.algorithms.auto.search.edac.root import RootCosts
from ringbound.algorithms.auto.work import Stage, Task, Work
from ringbound.engine.arrays import Flags, row_entries
from ringbound.engine.problem.graph import Graph

_FIRST_BACKTRACKS = 20  # few enough for a dive to cost little more than holding the other variables
_GROWTH = 1.07  # gentle, so that the size settles where half of the searches finish


def searched_neighbourhoods(stage: Stage) -> Task:
    """Free the variables round a random one, and hold the rest. The longer it finds nothing, the longer its dives."""
    part, standing, rng = stage.part, stage.standing, np.random.default_rng(stage.net.seed + 2)
    if stage.huge or not stage.roomy:
        return
    yield from stage.until_spent(8 * setting_up(part))
    while math.isinf(standing.cost) or stage.amounts is None:
        yield Work(0)
    costs = RootCosts(part, useful_amounts(stage), standing.assignment, standing.step)
    diver, size, failures, rooted_at = Diver(costs, standing.assignment), 8.0, 0, -1
    yield Work(setting_up(part))
    while True:
        best = diver.search.guide[:] = standing.assignment
        diver.lower_limit(costs.gain_at(standing.cutoff))
        if rooted_at != diver.limit:
            rooted_at, steps = diver.limit, diver.tighten_root()
        elif diver.root_total >= diver.limit:
            return
        else:
            has_choice = diver.root_values[part.graph.value_start[:-1] + best]
            held = np.flatnonzero(~_ball(part.graph, int(size), rng) & has_choice)
            decisions = np.column_stack([held, best[held], best[held], np.ones_like(held)])
            steps = diver.dive(decisions, _FIRST_BACKTRACKS + failures // 4)
        failures += 1
        for effort, found in steps:
            failures *= found is None
            yield Work(effort + 4 * CALL, found)
        size = min(max(2.0, size / _GROWTH if diver.postponed else size * _GROWTH), len(best))


def _ball(graph: Graph, size: int, rng: np.random.Generator) -> Flags:
    """A connected set of variables grown from a random one, which takes in a random half of its border at a time."""
    inside = np.zeros(len(graph.size), bool)
    inside[rng.integers(len(inside))] = True
    while (missing := size - inside.sum()) > 0:
        factors = graph.edge_factor[graph.incident[row_entries(graph.incident_start, np.flatnonzero(inside))]]
        border = graph.edge_variable[row_entries(graph.scope_start, factors)]
        border = np.unique(border[~inside[border]])
        if not len(border):
            break
        inside[rng.permutation(border)[: min(missing, (len(border) + 1) // 2)]] = True
    return inside

"""Improving an assignment by short searches of neighbourhoods, which may be dense and full of forbidden tuples."""

import math

import numpy as np

from ringbound.algorithms.auto.improve.neighbourhoods import ball
from ringbound.algorithms.auto.search.edac.diver import CALL, Diver, setting_up, useful_amounts
from ringbound.algorithms.auto.search.edac.root import RootCosts
from ringbound.algorithms.auto.work import Stage, Task, Work

_FIRST_BACKTRACKS = 20  # few enough for a dive to cost little more than holding the other variables


def bounded_neighbourhoods(stage: Stage) -> Task:
    """Free the variables round a random one, as many as a dive can exhaust half the time, and hold the rest.

    The longer it finds nothing, the more backtracks a dive gets.
    """
    part, standing, rng = stage.part, stage.standing, np.random.default_rng(stage.net.seed + 2)
    if stage.huge or not stage.roomy:
        return
    yield from stage.until_spent(8 * setting_up(part))
    while math.isinf(standing.cost) or stage.amounts is None:
        yield Work(0)
    costs = RootCosts(part, useful_amounts(stage), standing.assignment, standing.step)
    diver, best, least = Diver(costs, standing.assignment), standing.assignment, math.inf
    yield Work(setting_up(part))
    size, failures, rooted_at = 8.0, 0, None
    while True:
        if standing.cost <= least:
            best, least = standing.assignment, standing.cost
        diver.search.guide[:] = best
        diver.lower_limit(costs.gain_at(min(least, standing.cutoff)))
        if rooted_at != diver.limit:
            rooted_at, steps = diver.limit, diver.tighten_root()
        elif diver.root_total >= diver.limit:
            return
        else:
            held = np.flatnonzero(~ball(part, int(size), rng) & diver.root_values[part.graph.value_start[:-1] + best])
            decisions = np.column_stack([held, best[held], best[held], np.ones_like(held)])
            steps = diver.dive(decisions, _FIRST_BACKTRACKS + failures // 4)
        for effort, found in steps:
            if found is not None:
                best, least, failures = found, costs.price(found), 0
            yield Work(effort + 4 * CALL, found)
        size = min(max(2.0, size * (0.93 if diver.postponed else 1.07)), len(best))
        failures += 1

"""Rings: agents raise a bound and improve a plan in the same cycles, and end by elimination where that is cheap.

It joins reparameterization as in QR and DeQED, Max-Sum and forests as in Bounded Max-Sum, filtering and elimination as
in DIMCTEf, and moves of whole regions as in t-distance optimality. docs/rings.md describes it.
"""

import math
from collections.abc import Iterator

import numpy as np

from ringbound.algorithms.registry import algorithm
from ringbound.algorithms.rings.ascent import RingAscent
from ringbound.algorithms.rings.elimination import Elimination
from ringbound.algorithms.rings.filtering import Rises
from ringbound.algorithms.rings.inside import InsideAgents
from ringbound.algorithms.rings.large import improved_by_agents
from ringbound.algorithms.rings.plans import Plans
from ringbound.algorithms.rings.schedule import coolings, warmth
from ringbound.algorithms.rings.team import survey, tally
from ringbound.engine.network import Network
from ringbound.engine.patterns.exchange import side_by_side
from ringbound.engine.problem.bounds import Bound
from ringbound.engine.runtime import Progress

_MOST_ELIMINATED = 4096  # variables, unless they have no more factors than a tree


@algorithm("rings", guarantee="bound", wide=True, neighbours_only=True, resumes="whole")
def rings(net: Network) -> Iterator[Progress]:
    """The agents' default: a bound from stars, short cycles and cliques, and a value from annealed and fused plans."""
    team = survey(net)
    if team.has_small_factors and (team.variables <= _MOST_ELIMINATED or team.factors < team.variables):
        with net.link.setting_up():
            elimination = Elimination(net, np.isfinite(net.unary))
        if elimination.fits:
            yield elimination.solve(after=net.removals)
            return

    plans, ascent, unit, gap = Plans(net, team), RingAscent(net, team), team.scale, math.inf
    few_enough = min(team.variables // 2, _MOST_ELIMINATED) if team.has_small_factors else 0
    for cooling in coolings(net.sweeps):
        # Choose rings and cuts. Then, in the same cycles, raise the bound and anneal the plans.
        temperatures, suggestions = unit * cooling.temperatures, []
        if team.has_diagrams:
            suggestions.append(ascent.sweep_and_decode(len(temperatures)))
        if cooling.number:
            ascent.tighten(temperatures[0])
        if cooling.number and team.has_large_agents:
            suggestions.append(improved_by_agents(net, plans.best, cooling.number))
        side_by_side(net, ascent.cool(temperatures), plans.search(cooling, suggestions))
        net.sweeps += len(temperatures)

        # One total gives the bound, the plans' costs, and how many variables filtering would leave a choice.
        own, rises = ascent.share(), Rises(net)
        inside = InsideAgents(ascent, plans.best, 0 if team.has_diagrams else cooling.effort * team.has_large_agents)
        sums = [own.minima, inside.added_to(own.minima), own.moved, own.in_cuts, (rises.free(gap), 0), *plans.shares()]
        (least, with_agents, moved, in_cuts, free, *prices), (terms,) = tally(net, sums, [own.terms])
        plans.keep_best(prices)
        bound = Bound(least, moved, chained=False, extra_terms=int(terms), proof=ascent.proof())
        yield Progress(plans.best, plans.cost, inside.raised(bound, with_agents), amounts=ascent.kept())

        unit, gap = warmth(in_cuts, team), plans.cost - least
        if free < few_enough and math.isfinite(gap):
            alive, filtered = rises.filter(team, plans.cost, bound)
            if (elimination := Elimination(net, alive)).fits:
                yield elimination.solve(after=filtered)
                return
            few_enough = int(free) // 2

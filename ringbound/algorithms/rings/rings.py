"""Rings: agents raise a bound and improve a plan in the same messages, and end by elimination where that is cheap.

It joins reparameterization as in QR and DeQED, Max-Sum and forests as in Bounded Max-Sum, filtering and elimination as
in DIMCTEf, and moves of whole regions as in t-distance optimality. docs/rings.md describes it.
"""

from collections.abc import Iterator

from ringbound.algorithms.registry import algorithm
from ringbound.algorithms.rings.ascent import Ascent
from ringbound.algorithms.rings.plans import Plans
from ringbound.algorithms.rings.schedule import stages
from ringbound.algorithms.rings.team import survey, tally
from ringbound.engine.network import Network
from ringbound.engine.patterns.exchange import side_by_side
from ringbound.engine.problem.bounds import Bound
from ringbound.engine.runtime import Progress


@algorithm("rings", guarantee="bound", wide=True, neighbours_only=True, resumes="whole")
def rings(net: Network) -> Iterator[Progress]:
    """The agents' default: a bound from stars, short cycles and cliques, and a value from moves over forests."""
    team = survey(net)
    plans, ascent = Plans(net, team), Ascent(net, team)
    for stage in stages(team, net.sweeps):
        if stage.number:
            ascent.tighten(stage.temperatures[0])
        side_by_side(net, ascent.cool(stage.temperatures), plans.search(stage))

        minima, moved, terms = ascent.share()
        (minima, moved, *prices), (terms,) = tally(net, [minima, moved, *plans.shares()], [terms])
        plans.keep_best(prices)
        bound = Bound(minima, moved, chained=False, extra_terms=int(terms), proof=ascent.proof())
        net.sweeps += len(stage.temperatures)
        yield Progress(plans.best, plans.cost, bound, amounts=ascent.kept())

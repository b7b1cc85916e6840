"""Fusing two plans: in each connected region where they differ, the first takes the better side.

No factor joins two regions, so each is an exact move. Its variables agree on a root, add up the gain towards it, and
hear its verdict. A region that reaches beyond a radius from its root stays as it is.
"""

import math

from ringbound.algorithms.rings.moves import Costs, load
from ringbound.engine.arrays import Array, Floats, Ints
from ringbound.engine.factors.queries import entry
from ringbound.engine.jit.kernel import ReadingKernel
from ringbound.engine.jit.primitives import raw, shifted
from ringbound.engine.jit.randomness import uniform
from ringbound.engine.problem.graph import Graph

# What a variable tells its neighbours about each plan. The root is -1 where the plan and its donor agree.
ROOT, PARENT, VIA, GAIN, TOLD = range(5)


@ReadingKernel
def fuse(
    graph: Graph,
    costs: Costs,
    plans_: Array,
    factor_ids: Ints,
    variables: Ints,
    heard_: Floats,
    told_: Floats,
    gains_: Floats,
    penalty: float,
    donors: Ints,
    radius: int,
    cycle: int,
) -> int:
    """One of 3 * `radius` + 2 cycles. After the last, each variable has its region's gain."""
    g, c, plans, heard, told, gains = raw(graph), raw(costs), raw(plans_), raw(heard_), raw(told_), raw(gains_)
    count, reads, adding = len(donors), 0, radius < cycle <= 2 * radius + 1
    for variable in variables:
        for plan in range(count):
            place, name = variable * count + plan, c.ids[variable]
            own = shifted(told, TOLD * place)
            if cycle == 0:
                own[ROOT], own[PARENT], own[VIA], own[GAIN] = -1.0, -1.0, -1.0, 0.0
                if plans[place] != plans[variable * count + donors[plan]]:
                    own[ROOT] = name + 2.0**32 * int(2**20 * uniform(plan, name, 0))
                    gains[place] = _own_gain(g, c, plans, count, plan, donors[plan], variable, penalty)
                    reads += 2 * (g.incident_start[variable + 1] - g.incident_start[variable])
            if cycle == 0 or own[ROOT] < 0:
                continue
            if adding:
                own[GAIN] = gains[place]
            for k in range(g.incident_start[variable], g.incident_start[variable + 1]):
                factor = g.edge_factor[g.incident[k]]
                for edge in range(g.scope_start[factor], g.scope_start[factor + 1]):
                    theirs = shifted(heard, TOLD * (g.edge_variable[edge] * count + plan))
                    if theirs[ROOT] < 0:
                        continue
                    if cycle <= radius and theirs[ROOT] < own[ROOT]:
                        own[ROOT], own[PARENT], own[VIA] = (
                            theirs[ROOT],
                            c.ids[g.edge_variable[edge]],
                            factor_ids[factor],
                        )
                    elif adding and theirs[ROOT] != own[ROOT]:
                        own[GAIN] = -math.inf
                    elif adding and theirs[PARENT] == name and theirs[VIA] == factor_ids[factor]:
                        own[GAIN] += theirs[GAIN]
                    elif cycle > 2 * radius + 1 and own[PARENT] == c.ids[g.edge_variable[edge]]:
                        own[GAIN] = theirs[GAIN]
    return reads


def _own_gain(
    g: Graph, c: Costs, plans: Array, count: int, plan: int, donor: int, variable: int, penalty: float
) -> float:
    """On the variable's own costs, and on the factors in which it is the first to differ."""
    own = shifted(c.unary, g.value_start[variable])
    gain = own[plans[variable * count + plan]] - own[plans[variable * count + donor]]
    for k in range(g.incident_start[variable], g.incident_start[variable + 1]):
        factor = g.edge_factor[g.incident[k]]
        edge = g.scope_start[factor]
        while plans[g.edge_variable[edge] * count + plan] == plans[g.edge_variable[edge] * count + donor]:
            edge += 1
        for side in range(2 if edge == g.incident[k] else 0):
            load(g, c, plans, count, donor if side else plan, factor)
            gain += (1 - 2 * side) * min(entry(g, c.tables, factor, c.values), c.ceilings[factor] + penalty)
    return gain  # type: ignore[no-any-return]

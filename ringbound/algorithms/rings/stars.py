"""The ascent at stars: a variable and its tables move towards the mean of their soft marginals.

    marginal = marginalize(factor, onto=variable, temperature=t)          for each table of the variable
    mean     = combine(variable, *(marginal / arity)) / (weight + sum(1 / arity))
    reparameterize(variable, factor, (mean - marginal) / arity)

Each of a table's variables takes only its share of the step, so all can step at once.
"""

import math

from ringbound.algorithms.rings.smoothing import AT_STARS, TEMPERATURE, advance, least, soft, weight_of
from ringbound.engine.arrays import Floats, Ints
from ringbound.engine.factors.holdings import refresh_holding
from ringbound.engine.jit.kernel import ReadingKernel
from ringbound.engine.jit.primitives import raw, shifted
from ringbound.engine.problem.graph import Graph


@ReadingKernel
def step_at_stars(
    graph: Graph,
    table_sizes: Ints,
    tables_: Floats,
    unary_: Floats,
    variables: Ints,
    moved_: Floats,
    last_: Floats,
    held_: Floats,
    marginals_: Floats,
    pace: Floats,
) -> int:
    """Diagrams, which `table_sizes` leaves out, keep their amounts."""
    g, tables, unary, moved, last, held = raw(graph), raw(tables_), raw(unary_), raw(moved_), raw(last_), raw(held_)
    marginals, reads = raw(marginals_), 0
    for variable in variables:
        for k in range(g.incident_start[variable], g.incident_start[variable + 1]):
            edge = g.incident[k]
            if g.edge_factor[edge] < len(table_sizes):
                entries = table_sizes[g.edge_factor[edge]]
                _marginal(g, tables, moved, edge, entries, pace[TEMPERATURE], shifted(marginals, g.edge_start[edge]))
                reads += entries
    for variable in variables:
        refresh_holding(g, unary, moved, variable, held)
        mean, size, weight = shifted(held, g.value_start[variable]), g.size[variable], weight_of(g, variable)
        lowest = least(mean, 0, size)
        for k in range(g.incident_start[variable], g.incident_start[variable + 1]):
            edge = g.incident[k]
            if g.edge_factor[edge] < len(table_sizes):
                share = 1.0 / (g.scope_start[g.edge_factor[edge] + 1] - g.scope_start[g.edge_factor[edge]])
                weight += share
                for value in range(size):
                    mean[value] += share * marginals[g.edge_start[edge] + value]
        for k in range(g.incident_start[variable], g.incident_start[variable + 1]):
            edge = g.incident[k]
            if g.edge_factor[edge] < len(table_sizes):
                share = 1.0 / (g.scope_start[g.edge_factor[edge] + 1] - g.scope_start[g.edge_factor[edge]])
                for value in range(size):
                    slot = g.edge_start[edge] + value
                    change = share * ((mean[value] - lowest) / weight - marginals[slot])
                    advance(moved, last, slot, change, pace[AT_STARS])
    return reads


def _marginal(g: Graph, tables: Floats, moved: Floats, edge: int, entries: int, warmth: float, out: Floats) -> None:
    """What the edge's factor holds, softly marginalized onto its variable, less the minimum."""
    factor, size, coldness = g.edge_factor[edge], g.edge_start[edge + 1] - g.edge_start[edge], 1.0 / warmth
    first, end, table = g.scope_start[factor], g.scope_start[factor + 1], shifted(tables, g.table_start[factor])
    for value in range(size):
        out[value] = math.inf
    if end - first == 2:
        others = entries // size
        own, across = (others, 1) if edge == first else (1, size)
        for other in range(others):
            amount = moved[g.edge_start[2 * first + 1 - edge] + other]
            for value in range(size):
                out[value] = soft(out[value], table[value * own + other * across] + amount, warmth, coldness)
    else:
        for entry in range(entries):
            cost, rest, value = table[entry], entry, 0
            for each in range(end - 1, first - 1, -1):
                rest, digit = divmod(rest, g.edge_start[each + 1] - g.edge_start[each])
                if each == edge:
                    value = digit
                else:
                    cost += moved[g.edge_start[each] + digit]
            out[value] = soft(out[value], cost, warmth, coldness)
    for value in range(size):
        out[value] += moved[g.edge_start[edge] + value]
    lowest = least(out, 0, size)
    for value in range(size):
        out[value] -= lowest

"""Distributed greedy graph colouring, in index order: a site takes its colour once it knows all earlier ones'."""

import numpy as np

from ringbound.agents.protocols.wave import run_wave
from ringbound.agents.transport.messaging import Messenger
from ringbound.engine.arrays import Flags, Ints, reduce_rows
from ringbound.engine.jit.kernel import kernel
from ringbound.engine.problem.graph import Graph
from ringbound.engine.problem.part import Part
from ringbound.engine.structure.colouring import TRACKED_COLOURS, lowest_free_colour


def variable_colours(link: Messenger, part: Part) -> Ints:
    graph, count = part.graph, len(part.graph.size)
    axes = graph.incident - graph.scope_start[graph.edge_factor[graph.incident]]
    missing, colours = reduce_rows(np.add, axes, graph.incident_start, 0), np.zeros((count, 1), np.int64)
    infer = colour_variables_on, graph, part.owned, missing, np.full(count + 1, -1)
    run_wave(link, "colour", part, False, colours, (part.owned & (missing == 0)).nonzero()[0], *infer)
    return colours.ravel()


def factor_colours(link: Messenger, part: Part) -> Ints:
    graph = part.graph
    own = graph.incident[part.owned[graph.edge_variable[graph.incident]]]
    first = np.diff(graph.edge_variable[own], prepend=-1) > 0
    following, colours = np.full(len(graph.incident), -1), np.zeros(len(graph.table_start), np.int64)
    following[own[:-1]] = np.where(first[1:], -1, own[1:])
    infer = colour_factors_on, graph, following, np.diff(graph.scope_start), colours
    run_wave(link, "colour", part, True, np.zeros((len(following), 2), np.int64), own[first], *infer)
    return colours


@kernel
def colour_variables_on(
    g: Graph, owned: Flags, missing: Ints, taken_for: Ints, data: Ints, queue: Ints, head: int, tail: int
) -> int:
    """Items are variables and data their colour. `missing` counts the lower neighbours that have none yet."""
    while head < tail:
        for k in range(g.incident_start[queue[head]], g.incident_start[queue[head] + 1]):
            for later in range(g.incident[k] + 1, g.scope_start[g.edge_factor[g.incident[k]] + 1]):
                variable = g.edge_variable[later]
                missing[variable] -= 1
                if owned[variable] and missing[variable] == 0:
                    data[variable, 0], queue[tail] = lowest_free_colour(g, variable, data[:, 0], taken_for), variable
                    tail += 1
        head += 1
    return tail


@kernel
def colour_factors_on(
    g: Graph, following: Ints, missing: Ints, colour: Ints, data: Ints, queue: Ints, head: int, tail: int
) -> int:
    """Items are edges. Data is what the variable's earlier factors took: a set of bits, and the next untracked colour.

    `following` is the next edge of an own variable, or -1. `missing` counts a factor's edges without data.
    """
    while head < tail:
        factor = g.edge_factor[queue[head]]
        head += 1
        missing[factor] -= 1
        if missing[factor]:
            continue
        taken, untracked, chosen = 0, TRACKED_COLOURS, 0
        for edge in range(g.scope_start[factor], g.scope_start[factor + 1]):
            taken, untracked = taken | data[edge, 0], max(untracked, data[edge, 1])
        while taken >> chosen & 1:
            chosen += 1
        tracked = chosen < TRACKED_COLOURS
        colour[factor] = chosen if tracked else untracked
        for edge in range(g.scope_start[factor], g.scope_start[factor + 1]):
            if following[edge] >= 0:
                data[following[edge], 0] = data[edge, 0] | (1 << chosen if tracked else 0)
                data[following[edge], 1] = data[edge, 1] if tracked else untracked + 1
                queue[tail] = following[edge]
                tail += 1
    return tail

"""Colouring, rooting and scheduling on one host of several, as far as what it has heard allows.

A kernel named `..._on` works through `queue[head:tail]`, the items whose row of `data` is now known. It adds the own
items that follow from them, and returns the new tail.
"""

import numpy as np

from ringbound.engine.arrays import Flags, Ints
from ringbound.engine.jit.kernel import kernel
from ringbound.engine.problem.graph import CUT, FROM_CHILD, TO_PARENT, Graph
from ringbound.engine.structure.colouring import TRACKED_COLOURS, lowest_free_colour
from ringbound.engine.structure.forest import find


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


@kernel
def root_forest_on(g: Graph, own_kept: Flags, data: Ints, queue: Ints, head: int, tail: int) -> int:
    """Items are edges. Data is the edge's role and its variable's depth. Past the queue's end, it is no forest."""
    while head < tail:
        above = queue[head]
        head += 1
        if data[above, 0] != FROM_CHILD:
            continue
        for below in range(g.scope_start[g.edge_factor[above]], g.scope_start[g.edge_factor[above] + 1]):
            if below != above and own_kept[below]:
                child = g.edge_variable[below]
                if tail + g.incident_start[child + 1] - g.incident_start[child] > len(queue):
                    return len(queue) + 1
                for k in range(g.incident_start[child], g.incident_start[child + 1]):
                    edge = g.incident[k]
                    data[edge, 0] = TO_PARENT if edge == below else FROM_CHILD if own_kept[edge] else CUT
                    data[edge, 1], queue[tail] = data[above, 1] + 1, edge
                    tail += 1
    return tail


@kernel
def count_earlier(g: Graph, order: Ints, along: Flags) -> Ints:
    """For each variable, the edges `along` that bring it data from an earlier one."""
    count = np.zeros(len(g.size), np.int64)
    for edge in range(len(along)):
        for other in range(g.scope_start[g.edge_factor[edge]], g.scope_start[g.edge_factor[edge] + 1]):
            if along[edge] and order[g.edge_variable[edge]] < order[g.edge_variable[other]]:
                count[g.edge_variable[other]] += 1
    return count


@kernel
def count_rounds_on(
    g: Graph, owned: Flags, order: Ints, along: Flags, missing: Ints, data: Ints, queue: Ints, head: int, tail: int
) -> int:
    """Items are variables. Data is the most borders that data crosses on its way there. See `count_earlier`."""
    while head < tail:
        source = queue[head]
        head += 1
        for k in range(g.incident_start[source], g.incident_start[source + 1]):
            if not along[g.incident[k]]:
                continue
            factor = g.edge_factor[g.incident[k]]
            for edge in range(g.scope_start[factor], g.scope_start[factor + 1]):
                later = g.edge_variable[edge]
                if owned[later] and order[source] < order[later]:
                    data[later, 0] = max(data[later, 0], data[source, 0] + (0 if owned[source] else 1))
                    missing[later] -= 1
                    if missing[later] == 0:
                        queue[tail] = later
                        tail += 1
    return tail


@kernel
def connect(leader: Ints, ones: Ints, others: Ints) -> None:
    """Join the sets of each pair of nodes, and leave every node pointing at the lowest of its set."""
    for k in range(len(ones)):
        one, other = find(leader, ones[k]), find(leader, others[k])
        leader[max(one, other)] = min(one, other)
    for node in range(len(leader)):
        leader[node] = leader[leader[node]]

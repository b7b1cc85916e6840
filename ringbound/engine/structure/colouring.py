"""Greedy colourings in index order. Sites of one colour do not touch."""

import numpy as np

from ringbound.engine.arrays import Ints
from ringbound.engine.jit.kernel import kernel
from ringbound.engine.problem.graph import NO_TABLE, Graph

TRACKED_COLOURS = 62


@kernel
def colour_variables(g: Graph) -> Ints:
    """Each variable takes the lowest colour that no lower-numbered neighbour has."""
    colour = np.zeros(len(g.size), np.int64)
    taken_for = np.full(len(g.size) + 1, -1, np.int64)
    for variable in range(len(g.size)):
        colour[variable] = lowest_free_colour(g, variable, colour, taken_for)
    return colour


def lowest_free_colour(g: Graph, variable: int, colours: Ints, taken_for: Ints) -> int:
    """Along a diagram colours rise, so that a sweep goes through its layers in order."""
    colour = 0
    for k in range(g.incident_start[variable], g.incident_start[variable + 1]):
        edge, factor = g.incident[k], g.edge_factor[g.incident[k]]
        if g.table_start[factor] == NO_TABLE and edge > g.scope_start[factor]:
            colour = max(colour, colours[g.edge_variable[edge - 1]] + 1)
    lowest = colour
    for k in range(g.incident_start[variable], g.incident_start[variable + 1]):
        factor = g.edge_factor[g.incident[k]]
        for earlier in range(g.scope_start[factor], g.incident[k] if g.table_start[factor] != NO_TABLE else 0):
            above = colours[g.edge_variable[earlier]] - lowest
            taken_for[above if 0 <= above < len(taken_for) else -1] = variable
    while taken_for[colour - lowest] == variable:
        colour += 1
    return colour


def colour_sites(member_start: Ints, members: Ints, member_count: int) -> Ints:
    """Each site takes the lowest colour that no earlier site sharing a member has.

    Past `TRACKED_COLOURS` it takes one more than the highest such colour, so that a hub costs linear time.
    """
    nothing_taken = np.zeros(member_count, np.int64), np.full(member_count, TRACKED_COLOURS, np.int64)
    return np.asarray(colour_sites_after(member_start, members, *nothing_taken, np.empty((0, 2), np.int64)))


@kernel
def colour_sites_after(member_start: Ints, members: Ints, used: Ints, next_free: Ints, met: Ints) -> Ints:
    """The same when members start with colours `used`. Any rows of `met` get what each site found at each member."""
    colour = np.zeros(len(member_start) - 1, np.int64)
    for site in range(len(colour)):
        taken, untracked, chosen = 0, 0, 0
        for k in range(member_start[site], member_start[site + 1]):
            taken |= used[members[k]]
            untracked = max(untracked, next_free[members[k]])
            if len(met):
                met[k, 0], met[k, 1] = used[members[k]], next_free[members[k]]
        while taken >> chosen & 1:
            chosen += 1
        colour[site] = chosen if chosen < TRACKED_COLOURS else untracked
        for k in range(member_start[site], member_start[site + 1]):
            if chosen < TRACKED_COLOURS:
                used[members[k]] |= 1 << chosen
            else:
                next_free[members[k]] = untracked + 1
    return colour

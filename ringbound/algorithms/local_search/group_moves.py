"""Finding the best move of many groups of variables, and knowing which of them a change has made out of date."""

import math
from typing import NamedTuple

import numpy as np

from ringbound.algorithms.local_search.moves import mark_neighbourhood
from ringbound.algorithms.local_search.subproblem import OUTSIDE, optimise_group
from ringbound.engine.arrays import Floats, Ints
from ringbound.engine.factors.queries import entry
from ringbound.engine.jit.kernel import ReadingKernel, kernel
from ringbound.engine.jit.primitives import raw
from ringbound.engine.jit.sums import add
from ringbound.engine.problem.graph import Graph

_BATCH = 5_000_000  # entries read between looks at the clock
_UNLIMITED = 2**56
_LEAST_GAIN = 1e-300  # a true gain stays positive, even where huge entries swallow it


class LedGroups(NamedTuple):
    """Group `i` has the sorted `members[start[i]:start[i + 1]]`, one of which is its `leader`."""

    start: Ints
    members: Ints
    leader: Ints


class BestMoves(NamedTuple):
    """Each group's best move, which holds while it is not `stale`.

    `values` lies beside the members. The move mends so many constraints and saves so much, and after it at most `slack`
    is left to gain. `seen` has the assignment at which staleness was last worked out.
    """

    values: Ints
    mended: Floats
    saved: Floats
    slack: Floats
    stale: Ints
    seen: Ints
    rank: Ints


@kernel
def find_stale(graph: Graph, groups: LedGroups, best: BestMoves, values: Ints) -> None:
    """Mark the groups in or next to which a value has changed."""
    g, f, touched = raw(graph), raw(best), np.zeros(len(values), np.int64)
    for variable in range(len(values)):
        if values[variable] != f.seen[variable]:
            f.seen[variable] = values[variable]
            mark_neighbourhood(g, variable, touched)
    for group in range(len(groups.leader)):
        for slot in range(groups.start[group], groups.start[group + 1]):
            f.stale[group] |= touched[groups.members[slot]]


@ReadingKernel
def solve_groups(
    chosen: Ints,
    graph: Graph,
    tables_: Floats,
    unary_: Floats,
    groups: LedGroups,
    best: BestMoves,
    values_: Ints,
    effort: int,
    moving: bool,
) -> tuple[int, int]:
    """Find the chosen groups' best moves, and if `moving` make each at once. Returns groups done and entries read."""
    g, tables, unary, f, values = raw(graph), raw(tables_), raw(unary_), raw(best), raw(values_)
    done = reads = 0
    while done < len(chosen) and reads < _BATCH:
        group = chosen[done]
        start, members = groups.start[group], groups.members[groups.start[group] : groups.start[group + 1]]
        for k in range(len(members)):
            f.values[start + k] = values[members[k]]
        broken, high, low = _cost_around(g, tables, unary, members, f.rank, values)
        # The whole group first. If that is too much, each member alone can still improve on what was found.
        for k in range(-1, len(members)):
            some, limit = (members, effort) if k < 0 else (members[k : k + 1], _UNLIMITED)
            slack, work = optimise_group(g, tables, unary, some, f.rank, values, limit)
            reads += work
            if k < 0:
                f.slack[group] = slack
                if slack < math.inf:
                    break
        still_broken, new_high, new_low = _cost_around(g, tables, unary, members, f.rank, values)
        f.mended[group], f.saved[group] = broken - still_broken, (high - new_high) + (low - new_low)
        for k in range(len(members)):
            old, f.values[start + k] = f.values[start + k], values[members[k]]
            if old != values[members[k]] and not f.mended[group]:
                f.saved[group] = max(f.saved[group], _LEAST_GAIN)
            if not moving:
                values[members[k]] = old
            elif old != values[members[k]]:
                f.seen[members[k]] = -1  # so that changing back later still counts as a change
        f.stale[group], done = 0, done + 1
    return done, reads


def _cost_around(
    g: Graph, tables: Floats, unary: Floats, members: Ints, rank: Ints, values: Ints
) -> tuple[int, float, float]:
    """How many constraints on the members are broken, and the precise sum of the others."""
    broken, high, low = 0, 0.0, 0.0
    for variable in members:
        for k in range(g.incident_start[variable] - 1, g.incident_start[variable + 1]):
            cost = unary[g.value_start[variable] + values[variable]]
            if k >= g.incident_start[variable]:
                factor = g.edge_factor[g.incident[k]]
                cost = entry(g, tables, factor, values)
                for edge in range(g.scope_start[factor], g.scope_start[factor + 1]):
                    cost = cost if rank[g.edge_variable[edge]] == OUTSIDE else 0.0  # counted before
            if cost < math.inf:
                high, low = add(high, low, cost)
            else:
                broken += 1
        rank[variable] = 0
    for variable in members:
        rank[variable] = OUTSIDE
    return broken, high, low

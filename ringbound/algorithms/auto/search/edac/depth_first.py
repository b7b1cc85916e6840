"""A dive: replay some decisions from the root, and search depth first below them for a number of backtracks."""

from ringbound.algorithms.auto.search.edac.propagation import propagate, settle
from ringbound.algorithms.auto.search.edac.reducing import complete, reduce
from ringbound.algorithms.auto.search.edac.state import (
    BACKTRACKS,
    BASE,
    BOUND,
    CONFLICT,
    COSTS,
    CREDIT,
    CULPRIT,
    DEAD,
    DEGREE,
    DEPTH,
    EFFORT,
    FORBIDDEN,
    LEFT,
    LIMIT,
    LINK,
    NEIGHBOUR,
    OPEN,
    POSTPONED,
    REPLAY_EFFORT,
    TRAILED,
    Search,
    block_of,
    note,
    own,
    undo,
    writable,
)  # fmt: skip
from ringbound.engine.arrays import Ints
from ringbound.engine.jit.kernel import kernel
from ringbound.engine.jit.primitives import raw, shifted
from ringbound.engine.problem.graph import Graph
from ringbound.engine.problem.proof import LEAF, SPLIT

PAUSED, CRAMPED, FOUND, FINISHED = range(4)
# A decision keeps, or else removes, a range of a variable's values. While its other branch is to come, it has a mark.
VARIABLE, FIRST, LAST, KEEP, MARK, DECISION = range(6)
_DOMINANCE_SHARE = 16  # where it removes nothing, it gets one part in so many of the effort
_SPLIT_ABOVE = 10  # a larger domain is halved rather than tried value by value


@kernel
def explore(graph: Graph, search: Search, decisions_: Ints, postponed: Ints, solution: Ints, effort: int) -> int:
    """Go on until an assignment is under the limit, the dive is finished, or the effort or the trail is used up.

    A depth of -1 starts a dive. Once it has no backtracks left, each branch that is still to come is only propagated,
    and its depth and bound are added to `postponed`.
    """
    g, s, decisions, registers = raw(graph), raw(search), raw(decisions_), raw(search.registers)
    registers[EFFORT] = 0
    while registers[EFFORT] < effort:
        # An epoch puts each block on the trail at most once, with two more entries.
        if registers[TRAILED] + 2 * len(search.state) + 8 > len(search.trail):
            return CRAMPED
        depth, starting = registers[DEPTH], registers[DEPTH] < 0
        if starting:
            undo(s, 0)
            depth = registers[BASE]
            for level in range(depth):
                decision = shifted(decisions, DECISION * level)
                _narrow(g, s, decision, decision[KEEP] != 0)
        elif depth == registers[BASE]:
            return FINISHED
        else:
            decision = shifted(decisions, DECISION * (depth - 1))
            keep = decision[KEEP] < 0
            undo(s, decision[MARK])
            decision[KEEP] = keep or registers[BACKTRACKS] <= 0  # postponed branches below still need the left one
            decision[MARK] = decision[MARK] if keep else -1
            _narrow(g, s, decision, keep)

        alive = _tighten(g, s)
        if starting:
            registers[REPLAY_EFFORT] = registers[EFFORT]
        variable = _choose_variable(g, s) if alive else -1
        if variable >= 0 and registers[BACKTRACKS] > 0:
            decision, registers[DEPTH] = shifted(decisions, DECISION * depth), depth + 1
            decision[VARIABLE], decision[KEEP], decision[MARK] = variable, -1, registers[TRAILED]
            decision[FIRST], decision[LAST] = _choose_values(g, s, variable)
            note(s, SPLIT, g.value_start[variable] + decision[FIRST], g.value_start[variable] + decision[LAST])
            continue
        if variable >= 0:
            postponed[2 * registers[POSTPONED]], postponed[2 * registers[POSTPONED] + 1] = depth, s.state[BOUND]
            registers[POSTPONED] += 1
        else:
            note(s, LEAF, 0, 0)
            registers[BACKTRACKS] -= 1
        if not alive and depth > registers[BASE]:
            registers[CONFLICT] = decisions[DECISION * (depth - 1) + VARIABLE]
            s.weight[registers[CULPRIT]] += 1.0
        while depth > registers[BASE] and decisions[DECISION * (depth - 1) + MARK] < 0:
            depth -= 1
        registers[DEPTH] = depth
        if alive and variable < 0:
            complete(g, s, solution)
            registers[LIMIT] = s.state[BOUND]
            return FOUND
    return PAUSED


def _tighten(g: Graph, s: Search) -> bool:
    """Propagate and reduce in turn, for a few times the first propagation's effort. Returns whether the node lives."""
    before, first = s.registers[EFFORT], -1
    while True:  # with one call of each, since every call is compiled anew
        if not propagate(g, s):
            return False
        if first < 0:
            first = s.registers[EFFORT] - before
            s.registers[CREDIT] += first // _DOMINANCE_SHARE
        if s.registers[EFFORT] - before >= 4 * first + 64 * s.state[OPEN] or not reduce(g, s):
            return True


def _narrow(g: Graph, s: Search, decision: Ints, keep: bool) -> None:
    variable, raised = decision[VARIABLE], False
    cost = shifted(writable(s, block_of(g, variable), COSTS + g.size[variable]), COSTS)
    for value in range(g.size[variable]):
        if (decision[FIRST] <= value <= decision[LAST]) != keep:
            raised |= cost[value] == 0
            cost[value] = FORBIDDEN
    settle(g, s, variable, raised)


def _choose_variable(g: Graph, s: Search) -> int:
    """Last conflict, else dom/wdeg: the variable with most dead ends on its open factors per value left."""
    if own(g, s, s.registers[CONFLICT])[LEFT] > 1:
        return s.registers[CONFLICT]  # type: ignore[no-any-return]
    chosen, best = -1, -1.0
    for place in range(s.state[OPEN]):
        variable, weight = s.variables[place], 0.0
        block, edges = own(g, s, variable), shifted(s.edges, g.incident_start[variable])
        if block[LEFT] == 1:
            continue
        for k in range(block[DEGREE]):
            factor = g.edge_factor[edges[k]]
            if s.links[LINK * edges[k] + NEIGHBOUR] >= 0 or _open_variables(g, s, factor) > 1:
                weight += s.weight[factor]
        s.registers[EFFORT] += block[DEGREE] + 4
        if weight / block[LEFT] > best:
            chosen, best = variable, weight / block[LEFT]
    return chosen


def _open_variables(g: Graph, s: Search, factor: int) -> int:
    count = 0
    for edge in range(g.scope_start[factor], g.scope_start[factor + 1]):
        count += own(g, s, g.edge_variable[edge])[LEFT] > 1
    s.registers[EFFORT] += 5
    return count


def _choose_values(g: Graph, s: Search, variable: int) -> tuple[int, int]:
    """A free value, or the half of a large domain that it lies in."""
    block = own(g, s, variable)
    cost, seen, middle = shifted(block, COSTS), 0, 0
    best = s.guide[variable] if cost[s.guide[variable]] == 0 else s.favourite[variable]
    for value in range(g.size[variable]):
        best = value if cost[value] < cost[best] else best
        seen += cost[value] < DEAD
        middle = value if seen <= block[LEFT] // 2 else middle
    if block[LEFT] <= _SPLIT_ABOVE:
        return best, best
    return (0, middle) if best <= middle else (middle + 1, g.size[variable] - 1)

"""Existential directional arc consistency (EDAC).

Costs move from factors to variables and from variables to the bound: to give each value a tuple of cost 0 (arc
consistency), towards lower-numbered variables (directional), and towards a variable none of whose free values is free
in all its binary factors (existential). A binary factor is dropped once one of its variables has a single value.
"""

from ringbound.algorithms.auto.search.edac.state import (
    BOUND,
    CHECK_SUPPORT,
    COSTS,
    CULPRIT,
    DEAD,
    DEAREST,
    DEGREE,
    EFFORT,
    FORBIDDEN,
    LEFT,
    LIMIT,
    LINK,
    NEIGHBOUR,
    OPEN,
    OPPOSITE,
    QUEUED,
    RAISED,
    ROWS,
    SHRUNK,
    STRIDE,
    TAKEN,
    Search,
    block_of,
    dequeue,
    enqueue,
    note,
    own,
    unlink,
    writable,
)  # fmt: skip
from ringbound.engine.jit.primitives import shifted, stack_ints
from ringbound.engine.problem.graph import Graph
from ringbound.engine.problem.proof import ABSORB, MOVE, PRUNE, UNSUPPORTED


def propagate(g: Graph, s: Search) -> bool:
    """Returns whether the node can still hold an assignment under the limit."""
    # The stronger consistencies could go on in tiny steps. Leaving them undone only weakens the bound.
    allowance, pruned_at, reason = 8 * s.state[OPEN], -DEAD, SHRUNK
    while s.state[BOUND] < s.registers[LIMIT]:
        if s.state[BOUND] > pruned_at and (not s.registers[QUEUED] or s.queue[0] >> 32 < reason):
            pruned_at = s.state[BOUND]
            _prune(g, s)
        if not s.registers[QUEUED]:
            return True
        variable, reason = dequeue(s)
        if reason == SHRUNK or (allowance > 0 and own(g, s, variable)[LEFT] > 1):
            allowance -= _revise(g, s, variable, reason) and reason != SHRUNK
    for k in range(s.registers[QUEUED]):
        s.reasons[s.queue[k] & 0xFFFFFFFF] = 0
    s.registers[QUEUED] = 0
    return False


def _prune(g: Graph, s: Search) -> None:
    """Remove the values that reach the limit, and take the variables with one value off the open list."""
    s.registers[EFFORT] += 2 * s.state[OPEN]
    for k in range(s.state[OPEN] - 1, -1, -1):
        variable = s.variables[k]
        if s.state[BOUND] + own(g, s, variable)[DEAREST] >= s.registers[LIMIT]:
            settle(g, s, variable, False)
        if own(g, s, variable)[LEFT] == 1:
            s.state[OPEN] -= 1
            s.variables[k], s.variables[s.state[OPEN]] = s.variables[s.state[OPEN]], variable


def settle(g: Graph, s: Search, variable: int, raised: bool) -> None:
    """Move a variable's least cost to the bound, and remove the values that are forbidden or reach the limit."""
    block = writable(s, block_of(g, variable), COSTS + g.size[variable])
    cost, values, left, least = (
        shifted(block, COSTS),
        shifted(s.values, g.value_start[variable]),
        block[LEFT],
        FORBIDDEN,
    )
    for k in range(left):
        least = min(least, cost[values[k]])
    s.state[BOUND] = min(s.state[BOUND] + least, FORBIDDEN)
    s.registers[EFFORT] += 2 * left + 8
    room, dearest = s.registers[LIMIT] - s.state[BOUND], 0
    if room <= 0:
        return
    for k in range(left - 1, -1, -1):
        value = values[k]
        if cost[value] < DEAD and cost[value] - least < room:
            cost[value] -= least
            dearest = max(dearest, cost[value])
            continue
        if cost[value] < DEAD:
            note(s, PRUNE, g.value_start[variable] + value, 0)
        cost[value], left = FORBIDDEN, left - 1
        values[k], values[left] = values[left], value
    if left < block[LEFT]:
        enqueue(s, variable, SHRUNK)
    if raised and left > 1:
        enqueue(s, variable, RAISED)
    block[LEFT], block[DEAREST] = left, dearest


def _revise(g: Graph, s: Search, variable: int, reason: int) -> bool:
    """Restore one kind of consistency round a variable. Returns whether any cost moved."""
    if reason == CHECK_SUPPORT and _has_free_value(g, s, variable):
        return False
    if reason == RAISED:
        enqueue(s, variable, CHECK_SUPPORT)
    block, edges, moved = own(g, s, variable), shifted(s.edges, g.incident_start[variable]), False
    fixed = block[LEFT] == 1
    for k in range(block[DEGREE]):
        edge = edges[k]
        neighbour, opposite = s.links[LINK * edge + NEIGHBOUR], s.links[LINK * edge + OPPOSITE]
        s.registers[EFFORT] += 4
        if neighbour < 0:
            changed = reason != CHECK_SUPPORT and _revise_wide(g, s, edge, reason == RAISED)
        elif reason == RAISED and neighbour > variable:
            changed = False
        else:
            target = edge if reason == CHECK_SUPPORT else opposite
            changed = _drop(g, s, edge) if fixed else find_supports(g, s, target, reason != SHRUNK)
            if changed:
                take(g, s, target, not fixed)
        if reason == RAISED and neighbour >= 0:
            enqueue(s, neighbour, CHECK_SUPPORT)
        if changed:
            moved, s.registers[CULPRIT] = True, g.edge_factor[edge]
            if s.state[BOUND] >= s.registers[LIMIT]:
                break
    return moved


def take(g: Graph, s: Search, edge: int, remember: bool) -> None:
    """Move the costs in `scratch` out of an edge's factor, to its variable. A dropped factor need not `remember`."""
    variable = g.edge_variable[edge]
    block, values = (
        writable(s, block_of(g, variable), COSTS + g.size[variable]),
        shifted(s.values, g.value_start[variable]),
    )
    taken = writable(s, s.links[LINK * edge + TAKEN] - 1, 1 + g.size[variable]) if remember else block
    raised = False
    if not remember:
        note(s, ABSORB, g.edge_start[edge], 0)
    for k in range(block[LEFT]):
        value = values[k]
        least = s.scratch[value]
        if least:
            if remember:  # a value that takes a huge amount is removed next, so the log need not have all of it
                kind = MOVE if least < DEAD else UNSUPPORTED
                note(s, kind, g.edge_start[edge] + value, min(least, DEAD >> 4) * (kind == MOVE))
            raised |= block[COSTS + value] == 0
            block[COSTS + value] = block[COSTS + value] + least if least < DEAD else FORBIDDEN
            if remember and least < DEAD:
                taken[1 + value] += least
    settle(g, s, variable, raised)


def give(g: Graph, s: Search, edge: int, value: int, amount: int) -> None:
    """Move some of a value's cost into an edge's factor."""
    variable = g.edge_variable[edge]
    writable(s, block_of(g, variable), COSTS + g.size[variable])[COSTS + value] -= amount
    writable(s, s.links[LINK * edge + TAKEN] - 1, 1 + g.size[variable])[1 + value] -= amount
    note(s, MOVE, g.edge_start[edge] + value, -amount)


def _drop(g: Graph, s: Search, edge: int) -> bool:
    """Unlink a fixed variable's binary factor from the neighbour, and put what it still holds into `scratch`."""
    link, value = shifted(s.links, LINK * edge), s.values[g.value_start[g.edge_variable[edge]]]
    neighbour, opposite = link[NEIGHBOUR], shifted(s.links, LINK * link[OPPOSITE])
    unlink(g, s, link[OPPOSITE])
    block = own(g, s, neighbour)
    row, values = shifted(s.tables, link[ROWS] + value * g.size[neighbour]), shifted(s.values, g.value_start[neighbour])
    ours, theirs, holds = s.state[link[TAKEN] + value], shifted(s.state, opposite[TAKEN]), False
    for k in range(block[LEFT]):
        partner = values[k]
        s.scratch[partner] = row[partner] - ours - theirs[partner] if row[partner] < DEAD else FORBIDDEN
        holds |= s.scratch[partner] != 0
    s.registers[EFFORT] += 2 * block[LEFT] + 8
    return holds


def _least(g: Graph, s: Search, edge: int, value: int, full: bool) -> int:
    """A value's least cost in a binary factor; if `full`, with the other variable's own costs."""
    link = shifted(s.links, LINK * edge)
    neighbour, slot = link[NEIGHBOUR], link[TAKEN] + value
    block, taken = own(g, s, neighbour), shifted(s.state, s.links[LINK * link[OPPOSITE] + TAKEN])
    row, cost = shifted(s.tables, link[ROWS] + value * g.size[neighbour]), shifted(block, COSTS)
    best = min(s.support[slot], g.size[neighbour] - 1)  # it may be from when the edge led elsewhere
    s.registers[EFFORT] += 3
    if row[best] - taken[best] == s.state[slot] and (cost[best] == 0 if full else cost[best] < DEAD):
        return 0
    least, partners, mask = FORBIDDEN, shifted(s.values, g.value_start[neighbour]), -1 if full else 0
    for k in range(block[LEFT]):
        partner = partners[k]
        total = row[partner] - taken[partner] + (cost[partner] & mask)
        best, least = (partner if total < least else best), min(total, least)
    s.support[slot] = best
    s.registers[EFFORT] += block[LEFT] + 6
    return least - s.state[slot] if least < DEAD else FORBIDDEN


def find_supports(g: Graph, s: Search, edge: int, full: bool) -> bool:
    """Put each value's least cost in a binary factor into `scratch`. If `full`, the other side gives what it takes."""
    variable, link, lacking = g.edge_variable[edge], shifted(s.links, LINK * edge), 0
    values, needy = shifted(s.values, g.value_start[variable]), shifted(s.scratch, g.size[variable])
    holds = False
    for k in range(own(g, s, variable)[LEFT]):
        least = s.scratch[values[k]] = _least(g, s, edge, values[k], full)
        needy[lacking] = values[k]
        lacking += 0 < least < DEAD
        holds |= least != 0
    if full and lacking:
        opposite, theirs = shifted(s.links, LINK * link[OPPOSITE]), own(g, s, link[NEIGHBOUR])
        for k in range(theirs[LEFT]):
            partner = s.values[g.value_start[link[NEIGHBOUR]] + k]
            if theirs[COSTS + partner]:
                row, needed = shifted(s.tables, opposite[ROWS] + partner * g.size[variable]), -DEAD
                for j in range(lacking):
                    needed = max(needed, s.scratch[needy[j]] + s.state[link[TAKEN] + needy[j]] - row[needy[j]])
                s.registers[EFFORT] += lacking + 6
                if needed + s.state[opposite[TAKEN] + partner] > 0:
                    give(g, s, link[OPPOSITE], partner, needed + s.state[opposite[TAKEN] + partner])
    return holds


def _has_free_value(g: Graph, s: Search, variable: int) -> bool:
    """Whether some value costs nothing by itself and nothing in any binary factor."""
    block, edges = own(g, s, variable), shifted(s.edges, g.incident_start[variable])
    for turn in range(-1, block[LEFT]):
        value = s.favourite[variable] if turn < 0 else s.values[g.value_start[variable] + turn]
        free, k = block[COSTS + value] == 0 and (turn < 0 or value != s.favourite[variable]), 0
        while free and k < block[DEGREE]:
            free, k = s.links[LINK * edges[k] + NEIGHBOUR] < 0 or _least(g, s, edges[k], value, True) == 0, k + 1
        if free:
            s.favourite[variable] = value
            return True
    return False


def _revise_wide(g: Graph, s: Search, cause: int, full: bool) -> bool:
    """Move costs out of a factor of three or more variables. If `full`, the first open one gets the others' too."""
    factor, moved = g.edge_factor[cause], False
    first, end = g.scope_start[factor], g.scope_start[factor + 1]
    while first + 1 < end and own(g, s, g.edge_variable[first])[LEFT] == 1:
        first += 1
    if full and first == cause:
        return False
    for edge in range(first, end):
        if edge > first and own(g, s, g.edge_variable[edge])[LEFT] == 1:
            continue
        gathering = full and edge == first
        if not _wide_marginal(g, s, edge, gathering):
            if gathering:
                return False
            continue
        for other in range(first + 1, end if gathering else 0):
            block = own(g, s, g.edge_variable[other])
            for value in range(g.size[g.edge_variable[other]]):
                if 0 < block[COSTS + value] < DEAD:
                    give(g, s, other, value, block[COSTS + value])
        take(g, s, edge, True)
        moved = True
        if s.state[BOUND] >= s.registers[LIMIT]:
            break
    return moved


def _wide_marginal(g: Graph, s: Search, edge: int, full: bool) -> bool:
    """`_least` for each value, into `scratch`, by a walk over the remaining tuples. Returns whether any is not 0."""
    factor, variable = g.edge_factor[edge], g.edge_variable[edge]
    first, arity = g.scope_start[factor], g.scope_start[factor + 1] - g.scope_start[factor]
    digit, position, added = stack_ints(33), stack_ints(33), stack_ints(33)
    values, left = shifted(s.values, g.value_start[variable]), own(g, s, variable)[LEFT]
    for k in range(left):
        s.scratch[values[k]] = FORBIDDEN
    axis, digit[0], position[0], added[0] = 0, -1, g.table_start[factor], 0
    while axis >= 0:
        digit[axis] += 1
        current, link = g.edge_variable[first + axis], shifted(s.links, LINK * (first + axis))
        block = own(g, s, current)
        s.registers[EFFORT] += 3
        if digit[axis] == block[LEFT]:
            axis -= 1
            continue
        value = s.values[g.value_start[current] + digit[axis]]
        position[axis + 1] = position[axis] + value * link[STRIDE]
        added[axis + 1] = (
            added[axis] - s.state[link[TAKEN] + value] + (full and current != variable) * block[COSTS + value]
        )
        if axis + 1 < arity:
            axis += 1
            digit[axis] = -1
        elif s.tables[position[arity]] < DEAD:
            value = values[digit[edge - first]]
            s.scratch[value] = min(s.scratch[value], s.tables[position[arity]] + added[arity])
    holds = False
    for k in range(left):
        holds |= s.scratch[values[k]] != 0
    return holds

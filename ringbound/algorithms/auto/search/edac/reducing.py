"""Making a node smaller without branching: eliminating variables with at most two neighbours, and dominated values."""

from ringbound.algorithms.auto.search.edac.propagation import find_supports, give, settle, take
from ringbound.algorithms.auto.search.edac.state import (
    BOUND,
    COSTS,
    CREDIT,
    DEAD,
    DEAREST,
    DEGREE,
    EFFORT,
    ELIMINATED,
    FIRST_LINK,
    FORBIDDEN,
    LEFT,
    LIMIT,
    LINK,
    NEIGHBOUR,
    OPEN,
    OPPOSITE,
    POOL,
    POOL_END,
    RAISED,
    ROWS,
    SHRUNK,
    TAKEN,
    Search,
    block_of,
    enqueue,
    note,
    own,
    unlink,
    writable,
)
from ringbound.engine.arrays import Ints
from ringbound.engine.jit.primitives import shifted
from ringbound.engine.problem.graph import Graph
from ringbound.engine.problem.proof import DOMINATE, JOIN, LARGEST_JOINED, MERGE

_WORTH_OF_A_VALUE = 1000  # in reads: what dominance may spend for each value that it removes


def reduce(g: Graph, s: Search) -> bool:
    """One pass over the open variables that have only binary factors. Returns whether it changed anything."""
    changed = False
    for place in range(s.state[OPEN]):
        variable = s.variables[place]
        block = own(g, s, variable)
        if not s.binary[variable] or block[LEFT] == 1 or s.state[BOUND] >= s.registers[LIMIT]:
            continue
        if block[DEGREE] <= 2:
            changed |= _eliminate(g, s, variable)
        elif s.registers[CREDIT] > 0:
            before = s.registers[EFFORT]
            removed = _remove_dominated(g, s, variable)
            s.registers[CREDIT] += before - s.registers[EFFORT] + _WORTH_OF_A_VALUE * removed
            changed |= removed
    s.registers[EFFORT] += s.state[OPEN]
    return changed


def complete(g: Graph, s: Search, solution: Ints) -> None:
    """At a leaf: each variable's remaining value, and then the best one of each eliminated variable, last first."""
    for variable in range(len(solution)):
        solution[variable] = s.values[g.value_start[variable]]
    for turn in range(s.state[ELIMINATED] - 1, -1, -1):
        variable, least = s.eliminated[3 * turn], FORBIDDEN
        for k in range(s.eliminated[3 * turn + 1]):
            value = s.values[g.value_start[variable] + k]
            cost = own(g, s, variable)[COSTS + value]
            for j in range(s.eliminated[3 * turn + 2]):
                edge = s.edges[g.incident_start[variable] + j]
                cost += _net(g, s, edge, value, solution[s.links[LINK * edge + NEIGHBOUR]])
            if cost < least:
                solution[variable], least = value, cost


def _eliminate(g: Graph, s: Search, variable: int) -> bool:
    """Move the least that the variable and its factors can cost to its neighbour, or to a factor on both."""
    edges, values = shifted(s.edges, g.incident_start[variable]), shifted(s.values, g.value_start[variable])
    left, degree = own(g, s, variable)[LEFT], own(g, s, variable)[DEGREE]
    if degree == 2:
        one, other = s.links[LINK * edges[0] + NEIGHBOUR], s.links[LINK * edges[1] + NEIGHBOUR]
        if one == other or s.state[POOL] + 4 * g.size[one] * g.size[other] > s.registers[POOL_END]:
            return False
    block = writable(s, block_of(g, variable), COSTS + g.size[variable])
    for k in range(left if degree else 0):
        if block[COSTS + values[k]]:
            give(g, s, edges[0], values[k], block[COSTS + values[k]])
    if degree == 1:
        opposite = s.links[LINK * edges[0] + OPPOSITE]
        find_supports(g, s, opposite, False)
        unlink(g, s, opposite)
        take(g, s, opposite, False)
    elif degree == 2:
        _join(g, s, edges[0], edges[1])
    record = shifted(s.eliminated, 3 * s.state[ELIMINATED])
    record[0], record[1], record[2] = variable, left, degree
    s.state[ELIMINATED] += 1
    block[LEFT], block[DEGREE], block[DEAREST] = 1, 0, 0
    return True


def _join(g: Graph, s: Search, one: int, other: int) -> None:
    """Make one factor of the two on these edges, and merge it with any that its variables have already."""
    near, far = s.links[LINK * one + OPPOSITE], s.links[LINK * other + OPPOSITE]
    first, second, twin = g.edge_variable[near], g.edge_variable[far], -1
    for k in range(own(g, s, first)[DEGREE]):
        edge = s.edges[g.incident_start[first] + k]
        twin = edge if s.links[LINK * edge + NEIGHBOUR] == second else twin
    note(s, JOIN, g.edge_start[one], g.edge_start[other])
    _tabulate(g, s, near, far, one, other)
    if twin >= 0:
        note(s, MERGE, g.edge_start[twin], g.edge_start[near])
        _tabulate(g, s, twin, s.links[LINK * twin + OPPOSITE], near, -1)
        unlink(g, s, near)
        unlink(g, s, far)
    for variable in (first, second):
        enqueue(s, variable, SHRUNK)
        enqueue(s, variable, RAISED)


def _tabulate(g: Graph, s: Search, near: int, far: int, one: int, other: int) -> None:
    """Give two edges a new table: the least sum along `one` and `other`, or without the other, their own plus one's."""
    first, second, shared = g.edge_variable[near], g.edge_variable[far], g.edge_variable[one]
    rows, columns, start = g.size[first], g.size[second], s.state[POOL]
    ways = own(g, s, shared)[LEFT] if other >= 0 else 0
    for j in range(own(g, s, first)[LEFT]):
        row = s.values[g.value_start[first] + j]
        for k in range(own(g, s, second)[LEFT]):
            column, least = s.values[g.value_start[second] + k], FORBIDDEN
            for place in range(ways):
                value = s.values[g.value_start[shared] + place]
                least = min(least, _net(g, s, one, value, row) + _net(g, s, other, value, column))
            if other < 0:
                least = _net(g, s, one, row, column) - _taken(s, s.links[LINK * one + OPPOSITE], column)
                least += s.tables[s.links[LINK * near + ROWS] + row * columns + column]
            least = min(least, LARGEST_JOINED) if least < DEAD + DEAD // 2 else FORBIDDEN
            s.tables[start + row * columns + column] = s.tables[start + rows * columns + column * rows + row] = least
    s.registers[EFFORT] += 40 + own(g, s, first)[LEFT] * own(g, s, second)[LEFT] * (3 + 2 * ways)
    s.state[POOL] += 2 * rows * columns
    for edge, opposite, table in ((near, far, start), (far, near, start + rows * columns)):
        link = writable(s, s.registers[FIRST_LINK] + LINK * edge, TAKEN)
        link[NEIGHBOUR], link[OPPOSITE], link[ROWS] = g.edge_variable[opposite], opposite, table


def _remove_dominated(g: Graph, s: Search, variable: int) -> bool:
    """Remove the dearest value if changing it to the favourite never costs anything."""
    block, better, worse = own(g, s, variable), s.favourite[variable], -1
    cost = shifted(block, COSTS)
    for k in range(block[LEFT]):
        value = s.values[g.value_start[variable] + k]
        worse = value if value != better and (worse < 0 or cost[value] > cost[worse]) else worse
    saving, k = cost[worse] - cost[better], 0
    s.registers[EFFORT] += 4 + block[LEFT]
    while saving >= 0 and k < block[DEGREE]:
        edge, least, k = s.edges[g.incident_start[variable] + k], 0, k + 1
        neighbour = s.links[LINK * edge + NEIGHBOUR]
        for j in range(own(g, s, neighbour)[LEFT]):
            partner = s.values[g.value_start[neighbour] + j]
            before, after = _net(g, s, edge, worse, partner), _net(g, s, edge, better, partner)
            least = min(least, before - after if before < DEAD else 0)
        saving += least
        s.registers[EFFORT] += 4 + 2 * own(g, s, neighbour)[LEFT]
    if saving < 0:
        return False
    note(s, DOMINATE, g.value_start[variable] + worse, g.value_start[variable] + better)
    raised = cost[worse] == 0
    writable(s, block_of(g, variable), COSTS + g.size[variable])[COSTS + worse] = FORBIDDEN
    settle(g, s, variable, raised)
    return True


def _net(g: Graph, s: Search, edge: int, value: int, partner: int) -> int:
    """A binary factor's entry, less what the edge's own value has taken."""
    link = shifted(s.links, LINK * edge)
    return s.tables[link[ROWS] + value * g.size[link[NEIGHBOUR]] + partner] - s.state[link[TAKEN] + value]  # type: ignore[no-any-return]


def _taken(s: Search, edge: int, value: int) -> int:
    return s.state[s.links[LINK * edge + TAKEN] + value]  # type: ignore[no-any-return]

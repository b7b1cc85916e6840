"""Following a search's records, in 64-bit integers that are kept far from overflowing.

No factor ever holds a negative entry at remaining values, so the variables' least costs add up to a lower bound. A
factor holds its table's entry less what has been taken out along each of its edges.

All that a branch can change is in `memory`, and a variable or an edge is known by the place of its block there:

- the header: the bound, and where the next table goes;
- a variable: its size, how many values are left, their least cost, its edges in `incident`, each value's cost, and
  then its values, with the remaining ones first;
- an edge: its variable, the next edge round its factor or 0 once that is gone, its table, its stride there, and what
  each value has taken.

The trail has pairs of a place and what it held. A split adds the place of the split before, and its own record.
"""

from typing import NamedTuple

from ringbound.engine.arrays import Ints
from ringbound.engine.jit.kernel import kernel
from ringbound.engine.jit.primitives import raw, shifted, stack_ints
from ringbound.engine.problem.proof import (
    ABSORB,
    DOMINATE,
    JOIN,
    LARGEST_JOINED,
    LEAF,
    MOVE,
    PRUNE,
    SPLIT,
    UNSUPPORTED,
)
from ringbound.verify.certificates.arguments.subproblem import FORBIDDEN, LARGEST

BOUND, POOL, HEADER = range(3)
SIZE, LEFT, LEAST, EDGES, DEGREE, COSTS = range(6)
VARIABLE, NEXT, TABLE, STRIDE, TAKEN = range(5)
# The registers. LATEST is the end of the latest open split on the trail: 0 at the root, and -1 once the tree is closed.
# The least cost of the variable that is STALE may be out of date.
GAIN, POSITION, TRAILED, LATEST, STALE, WIDEST, READS = range(7)
_, SHORT_TRAIL, SHORT_POOL, OVERDRAWN, NOT_HOPELESS, NOT_CLOSED, NOT_DOMINATED, MISPLACED, TOO_LARGE, LATE = range(10)
UNCHECKED = -1  # a move of the opening

_MOST_TAKEN = 2**57  # times the greatest arity, and with an entry, this fits


class SearchTree(NamedTuple):
    memory: Ints
    registers: Ints
    tables: Ints
    trail: Ints
    incident: Ints
    slot_edge: Ints
    slot_value: Ints
    value_variable: Ints
    value_value: Ints


@kernel
def follow(tree: SearchTree, kinds: Ints, indices: Ints, others: Ints, reads: int) -> int:
    """Go on from POSITION to the end or for so many reads, and return 0; or stop at a record, and return why."""
    t = raw(tree)
    t.registers[READS] = 0
    while t.registers[POSITION] < len(kinds) and t.registers[READS] < reads:
        place = t.registers[POSITION]
        kind, index, other = kinds[place], indices[place], others[place]
        if t.registers[LATEST] < 0:
            return LATE
        if t.registers[TRAILED] + 6 * t.registers[WIDEST] + 64 > len(tree.trail):
            return SHORT_TRAIL
        if kind <= UNSUPPORTED:
            fault = _move(t, kind, t.slot_edge[index], t.slot_value[index], other)
        elif kind == ABSORB:
            fault = _absorb(t, t.slot_edge[index])
        elif ABSORB < kind < DOMINATE:
            fault = _combine(t, t.slot_edge[index], t.slot_edge[other], kind == JOIN, len(tree.tables))
        else:
            fault = _at_values(t, kind, index, other)
        if fault:
            return fault
        t.registers[POSITION] += 1
    return 0


def _move(t: SearchTree, kind: int, edge: int, value: int, amount: int) -> int:
    m = t.memory
    variable = m[edge + VARIABLE]
    if not m[edge + NEXT]:
        return MISPLACED
    if m[variable + COSTS + value] == FORBIDDEN:
        return 0
    if kind == UNSUPPORTED:
        amount = FORBIDDEN
    elif not -_MOST_TAKEN < amount < _MOST_TAKEN or abs(m[edge + TAKEN + value] + amount) >= _MOST_TAKEN:
        return TOO_LARGE
    if kind >= MOVE and amount >= 0 and _held(t, edge, value) < amount:
        return OVERDRAWN
    if kind != UNSUPPORTED:
        _set(t, edge + TAKEN + value, m[edge + TAKEN + value] + amount)
    return _add(t, variable, value, amount)


def _absorb(t: SearchTree, edge: int) -> int:
    """A binary factor gives its min-marginal to the edge's variable, and is gone."""
    m = t.memory
    opposite, variable = _opposite(t, edge), m[edge + VARIABLE]
    if not opposite:
        return MISPLACED
    for k in range(m[variable + LEFT] - 1, -1, -1):
        value = _values(t, variable)[k]
        amount = _held(t, edge, value)
        if amount and _add(t, variable, value, amount):
            return TOO_LARGE
    _set(t, edge + NEXT, 0)
    _set(t, opposite + NEXT, 0)
    return 0


def _combine(t: SearchTree, one: int, other: int, joins: bool, room: int) -> int:
    """Two binary factors on one variable become one: their sum, without that variable if it `joins` two others."""
    m = t.memory
    far, farther, shared = _opposite(t, one), _opposite(t, other), m[one + VARIABLE]
    if not far or not farther or one == other or m[other + VARIABLE] != shared:
        return MISPLACED
    if joins == (m[far + VARIABLE] == m[farther + VARIABLE]):
        return MISPLACED
    near = farther if joins else one  # which is left with `far`
    rows, columns = m[far + VARIABLE], m[near + VARIABLE]
    if m[POOL] + m[rows + SIZE] * m[columns + SIZE] > room:
        return SHORT_POOL
    for j in range(m[rows + LEFT]):
        row = _values(t, rows)[j]
        for k in range(m[columns + LEFT]):
            column, least = _values(t, columns)[k], FORBIDDEN
            for place in range(m[shared + LEFT] if joins else 1):
                value = _values(t, shared)[place] if joins else column
                first, second = _entry(t, one, value, row), _entry(t, other, value, column if joins else row)
                if first != FORBIDDEN and second != FORBIDDEN:
                    gone = m[other + TAKEN + value] + (m[one + TAKEN + value] if joins else m[farther + TAKEN + row])
                    least = min(least, first + second - gone, LARGEST_JOINED)
            t.tables[m[POOL] + row * m[columns + SIZE] + column] = least
    t.registers[READS] += 1 + m[rows + LEFT] * m[columns + LEFT] * (m[shared + LEFT] if joins else 1)
    _set(t, other + NEXT, 0)
    _set(t, (one if joins else farther) + NEXT, 0)
    for edge, following, stride in ((far, near, m[columns + SIZE]), (near, far, 1)):
        _set(t, edge + NEXT, following)
        _set(t, edge + TABLE, m[POOL])
        _set(t, edge + STRIDE, stride)
    _set(t, POOL, m[POOL] + m[rows + SIZE] * m[columns + SIZE])
    return 0


def _at_values(t: SearchTree, kind: int, index: int, other: int) -> int:
    m, variable, value = t.memory, t.value_variable[index], t.value_value[index]
    if _refresh(t):
        return TOO_LARGE
    cost, closed = m[variable + COSTS + value], m[BOUND] >= t.registers[GAIN]
    if kind == SPLIT:
        record = shifted(t.trail, t.registers[TRAILED])
        record[0], record[1], record[2] = t.registers[LATEST], index, other
        t.registers[TRAILED] = t.registers[LATEST] = t.registers[TRAILED] + 3
        _keep(t, index, other, True)
    elif kind == LEAF and not closed:
        return NOT_CLOSED
    elif kind == LEAF:
        _go_back(t)
    elif cost != FORBIDDEN:
        if kind == PRUNE and not closed and m[BOUND] - m[variable + LEAST] + cost < t.registers[GAIN]:
            return NOT_HOPELESS
        if kind == DOMINATE and not (t.value_variable[other] == variable and _dominates(t, index, other)):
            return NOT_DOMINATED
        return _add(t, variable, value, FORBIDDEN)
    return 0


def _go_back(t: SearchTree) -> None:
    """To the latest open split, and into its second branch."""
    mark = t.registers[LATEST]
    if not mark:
        t.registers[LATEST] = -1
        return
    for top in range(t.registers[TRAILED], mark, -2):
        t.memory[t.trail[top - 2]] = t.trail[top - 1]
    t.registers[TRAILED], t.registers[LATEST] = mark - 3, t.trail[mark - 3]
    _keep(t, t.trail[mark - 2], t.trail[mark - 1], False)


def _keep(t: SearchTree, first: int, last: int, inside: bool) -> None:
    variable, start = t.value_variable[first], first - t.value_value[first]
    for k in range(t.memory[variable + LEFT] - 1, -1, -1):
        value = _values(t, variable)[k]
        if (first <= start + value <= last) != inside:
            _remove(t, variable, k)
    t.registers[STALE] = variable


def _dominates(t: SearchTree, worse: int, better: int) -> bool:
    """Whether changing one value to the other leaves every assignment allowed, and makes none dearer."""
    m, variable, old, new = t.memory, t.value_variable[worse], t.value_value[worse], t.value_value[better]
    if old == new or m[variable + COSTS + new] == FORBIDDEN:
        return False
    saving = m[variable + COSTS + old] - m[variable + COSTS + new]
    for k in range(m[variable + EDGES], m[variable + EDGES] + m[variable + DEGREE]):
        edge, least = t.incident[k], LARGEST
        t.registers[READS] += 1
        if not m[edge + NEXT]:
            continue
        if not _opposite(t, edge):
            return False
        neighbour = m[m[edge + NEXT] + VARIABLE]
        for j in range(m[neighbour + LEFT]):
            partner = _values(t, neighbour)[j]
            before, after = _entry(t, edge, old, partner), _entry(t, edge, new, partner)
            if before != FORBIDDEN and after == FORBIDDEN:
                return False
            if before != FORBIDDEN:
                least = min(least, before - m[edge + TAKEN + old] - after + m[edge + TAKEN + new])
        t.registers[READS] += m[neighbour + LEFT]
        saving = min(saving + least, FORBIDDEN)
        if saving < -FORBIDDEN:
            return False
    return bool(saving >= 0)


def _held(t: SearchTree, edge: int, value: int) -> int:
    """The least that a factor holds with this value and the other variables' remaining ones, up to LARGEST."""
    m, least = t.memory, FORBIDDEN
    edges, digit, position, taken = stack_ints(33), stack_ints(33), stack_ints(33), stack_ints(33)
    position[0], taken[0] = m[edge + TABLE] + value * m[edge + STRIDE], m[edge + TAKEN + value]
    axis, edges[0], digit[0] = 0, m[edge + NEXT], 0
    if edges[0] == edge:
        return min(t.tables[position[0]] - taken[0], LARGEST) if t.tables[position[0]] != FORBIDDEN else FORBIDDEN
    while axis >= 0:
        current = edges[axis]
        left, values = m[m[current + VARIABLE] + LEFT], _values(t, m[current + VARIABLE])
        if m[current + NEXT] == edge:
            for k in range(left):
                entry = t.tables[position[axis] + values[k] * m[current + STRIDE]]
                held = min(entry - taken[axis] - m[current + TAKEN + values[k]], LARGEST)
                least = min(least, held if entry != FORBIDDEN else FORBIDDEN)
            t.registers[READS] += left
            digit[axis] = left
        t.registers[READS] += 1
        if digit[axis] == left:
            axis -= 1
            continue
        position[axis + 1] = position[axis] + values[digit[axis]] * m[current + STRIDE]
        taken[axis + 1] = taken[axis] + m[current + TAKEN + values[digit[axis]]]
        digit[axis] += 1
        axis += 1
        edges[axis], digit[axis] = m[current + NEXT], 0
    return least


def _add(t: SearchTree, variable: int, value: int, amount: int) -> int:
    """Add to a remaining value's cost, or remove the value if the amount is FORBIDDEN."""
    if t.registers[STALE] != variable and _refresh(t):
        return TOO_LARGE
    t.registers[STALE], cost = variable, t.memory[variable + COSTS + value] + amount
    if amount == FORBIDDEN:
        place = 0
        while _values(t, variable)[place] != value:
            place += 1
        t.registers[READS] += place
        _remove(t, variable, place)
    else:
        _set(t, variable + COSTS + value, min(cost, LARGEST))
    return TOO_LARGE if cost < -LARGEST else 0


def _remove(t: SearchTree, variable: int, place: int) -> None:
    values, left = _values(t, variable), t.memory[variable + LEFT] - 1
    _set(t, variable + COSTS + values[place], FORBIDDEN)
    _set(t, variable + LEFT, left)
    values[place], values[left] = values[left], values[place]


def _refresh(t: SearchTree) -> bool:
    """Bring the bound up to date. It is FORBIDDEN from when a variable has no value. Returns whether it is too wild."""
    m, variable, least = t.memory, t.registers[STALE], FORBIDDEN
    if variable:
        for k in range(m[variable + LEFT]):
            least = min(least, m[variable + COSTS + _values(t, variable)[k]])
        t.registers[READS] += m[variable + LEFT]
        if least != m[variable + LEAST] and m[BOUND] != FORBIDDEN:
            bound = min(m[BOUND] - m[variable + LEAST] + least, LARGEST)
            _set(t, BOUND, bound if least != FORBIDDEN else FORBIDDEN)
            _set(t, variable + LEAST, least)
    t.registers[STALE] = 0
    return bool(m[BOUND] < -FORBIDDEN)


def _opposite(t: SearchTree, edge: int) -> int:
    """The other edge of a binary factor that is not gone, or else 0."""
    following = t.memory[edge + NEXT]
    return following if following and following != edge and t.memory[following + NEXT] == edge else 0


def _entry(t: SearchTree, edge: int, value: int, partner: int) -> int:
    m = t.memory
    return t.tables[m[edge + TABLE] + value * m[edge + STRIDE] + partner * m[m[edge + NEXT] + STRIDE]]  # type: ignore[no-any-return]


def _values(t: SearchTree, variable: int) -> Ints:
    return shifted(t.memory, variable + COSTS + t.memory[variable + SIZE])


def _set(t: SearchTree, place: int, new: int) -> None:
    if t.registers[LATEST]:
        top = t.registers[TRAILED]
        t.trail[top], t.trail[top + 1], t.registers[TRAILED] = place, t.memory[place], top + 2
    t.memory[place] = new

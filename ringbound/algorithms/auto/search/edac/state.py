"""What a search changes and takes back: costs in exact integers, domains, and the trail that restores them.

`Search.state` is a row of blocks, each of which starts with the epoch at which it was last put on the trail:

- one for the node: its bound, how many variables may still be open, how many are eliminated, and where `tables` is
free;
- one for each variable: how many values and factors it has left, its dearest value's cost, and each value's cost;
- one for each edge: what each value has taken out of the factor;
- another for each edge, which together are `links`. Eliminating a variable leads its neighbours' edges elsewhere.

The values and factors that are left come first in `values` and `edges`, so restoring their number restores them.
"""

from typing import NamedTuple

from ringbound.engine.arrays import Floats, Ints
from ringbound.engine.jit.primitives import shifted
from ringbound.engine.problem.graph import Graph

FORBIDDEN = 2**61
DEAD = 2**60  # any cost from here up is forbidden; real costs and amounts stay below 2**57

_, BOUND, OPEN, ELIMINATED, POOL, NODE_BLOCK = range(6)
_, LEFT, DEGREE, DEAREST, COSTS = range(5)
# A row of `Search.links`; the trail keeps what is before TAKEN. The neighbour is -1 unless the factor is binary.
_, NEIGHBOUR, OPPOSITE, ROWS, TAKEN, PLACE, STRIDE, LINK = range(8)
# The entries of `Search.registers`.
LIMIT, EFFORT, EPOCH, TRAILED, QUEUED, CULPRIT, CONFLICT, LOGGED, LOG_ROOM, FIRST_LINK, POOL_END, CREDIT = range(12)
DEPTH, BASE, BACKTRACKS, POSTPONED, REPLAY_EFFORT, REGISTERS = range(12, 18)
# Why a variable is queued, most urgent last: a cost near it rose; one of its free values is so no more; it lost values.
CHECK_SUPPORT, RAISED, SHRUNK = range(3)


class Search(NamedTuple):
    tables: Ints  # a binary factor's is there twice, so that either variable has consecutive rows
    links: Ints
    state: Ints
    trail: Ints
    registers: Ints
    variables: Ints
    values: Ints
    edges: Ints
    queue: Ints  # a heap of reason << 32 | variable
    reasons: Ints  # per variable: a bit for each reason that it is queued for
    support: Ints  # beside an edge's block: the other variable's value that last cost nothing with each value
    favourite: Ints  # per variable: the value that last cost nothing everywhere
    guide: Ints  # per variable: the value to try first if it costs nothing
    binary: Ints  # per variable: whether all its factors are
    eliminated: Ints  # in threes: a variable, and how many values and factors it had left
    weight: Floats  # per factor: how many dead ends it caused
    scratch: Ints
    log: Ints


def block_of(g: Graph, variable: int) -> int:
    return NODE_BLOCK + COSTS * variable + g.value_start[variable]  # type: ignore[no-any-return]


def own(g: Graph, s: Search, variable: int) -> Ints:
    """A variable's block, to read."""
    return shifted(s.state, block_of(g, variable))


def writable(s: Search, start: int, length: int) -> Ints:
    """A block, to change. It goes on the trail once in an epoch."""
    block = shifted(s.state, start)
    if block[0] != s.registers[EPOCH]:
        top = shifted(s.trail, s.registers[TRAILED])
        for k in range(length):
            top[k] = block[k]
        top[length], top[length + 1], block[0] = start, length, s.registers[EPOCH]
        s.registers[TRAILED] += length + 2
        s.registers[EFFORT] += 8 + length // 2
    return block


def unlink(g: Graph, s: Search, edge: int) -> None:
    """Take an edge off its variable's list."""
    variable, place = g.edge_variable[edge], s.links[LINK * edge + PLACE]
    block = writable(s, block_of(g, variable), COSTS + g.size[variable])
    block[DEGREE] -= 1
    edges = shifted(s.edges, g.incident_start[variable])
    last = edges[block[DEGREE]]
    edges[place], s.links[LINK * last + PLACE] = last, place
    edges[block[DEGREE]], s.links[LINK * edge + PLACE] = edge, block[DEGREE]


def undo(s: Search, mark: int) -> None:
    """Go back to the state in which the trail had this length, and begin an epoch."""
    top = s.registers[TRAILED]
    while top > mark:
        block, length = shifted(s.state, s.trail[top - 2]), s.trail[top - 1]
        top -= length + 2
        for k in range(length):
            block[k] = s.trail[top + k]
    s.registers[TRAILED] = top
    s.registers[EPOCH] += 1
    writable(s, 0, NODE_BLOCK)


def enqueue(s: Search, variable: int, reason: int) -> None:
    if not s.reasons[variable] >> reason & 1:
        s.reasons[variable] |= 1 << reason
        key, place = reason << 32 | variable, s.registers[QUEUED]
        s.registers[QUEUED] += 1
        while place and s.queue[(place - 1) >> 1] < key:
            s.queue[place], place = s.queue[(place - 1) >> 1], (place - 1) >> 1
        s.queue[place] = key


def dequeue(s: Search) -> tuple[int, int]:
    """The last variable with the most urgent reason, and that reason."""
    s.registers[QUEUED] -= 1
    first, count, place = s.queue[0], s.registers[QUEUED], 0
    while 2 * place + 1 < count:
        child = 2 * place + (2 if s.queue[2 * place + 2] > s.queue[2 * place + 1] else 1)
        if s.queue[child] <= s.queue[count]:
            break
        s.queue[place], place = s.queue[child], child
    s.queue[place] = s.queue[count]
    s.reasons[first & 0xFFFFFFFF] ^= 1 << (first >> 32)
    s.registers[EFFORT] += 15
    return first & 0xFFFFFFFF, first >> 32


def note(s: Search, kind: int, index: int, number: int) -> None:
    """Count a record of the proof, and log it if there is room. There is none unless a proof is being written."""
    if s.registers[LOGGED] < s.registers[LOG_ROOM]:
        row = shifted(s.log, 3 * s.registers[LOGGED])
        row[0], row[1], row[2] = kind, index, number
    s.registers[LOGGED] += 1

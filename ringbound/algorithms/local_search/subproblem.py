"""The best values for a group of variables while all others keep theirs.

Variables are eliminated bucket by bucket. A bucket that is too wide is split into mini-buckets, whose messages are
lower bounds, and branch and bound closes the gap. Where nothing is split, the search goes straight to the optimum.

The group's functions are records in one array of integers, `heap`, with their tables in `pool`. A record has the fields
below and then its scope, whose last variable is the first to be eliminated. Every function has its minimum taken off,
so no sum cancels, and rounding errors are small shares of the group's present cost.
"""

import math

import numpy as np

from ringbound.engine.arrays import Array, Floats, Ints
from ringbound.engine.factors.queries import entries_along
from ringbound.engine.problem.graph import Graph

OUTSIDE = -1  # the rank of a variable that is not in the group

_NEXT, _SIBLING, _PARTNER, _TABLE, _ARITY, _SCOPE = range(6)  # lists: of a bucket, of its messages, of a mini-bucket
_END, _UNUSED = -1, -2
_WIDEST_BUCKET = 100_000
_MOST_FILLED = 30  # joining more neighbours than this is slow, and such a bucket is split anyway
_EPSILON = 2.0**-52


def optimise_group(
    g: Graph, tables: Floats, unary: Floats, members: Ints, rank: Ints, values: Ints, effort: int
) -> tuple[float, int]:
    """Give the members better values, if there are any. Returns the most that is left to gain, and the entries read.

    What is left is rounding noise, or infinite if `effort` was not enough. Every `rank` is `OUTSIDE` before and after.
    """
    count = len(members)
    if count * count > effort:
        return math.inf, 0
    order = _elimination_order(g, members, rank)
    best, bucket, sent = np.empty(count, np.int64), np.empty(count, np.int64), np.full(count, _END)
    for k in range(count):
        best[k] = values[order[k]]
    heap, pool, ends = np.empty(256, np.int64), np.empty(1024), np.zeros(2, np.int64)
    # While constraints are broken they get a finite price, above all else, so that mending some of them is a gain.
    price, cost, scale, work, terms = math.inf, math.inf, 0.0, 0, 0
    for _ in range(2):
        heap, pool, cost, scale, terms = _condition(
            g, tables, unary, order, rank, values, price, heap, pool, ends, bucket
        )
        price, work = 4 * scale + 1, work + ends[1]
        if cost < math.inf:
            break
    widest = min(_WIDEST_BUCKET, effort * _SCOPE // ends[0])
    heap, pool, floor, messages, reads = _eliminate(g, order, rank, values, widest, heap, pool, ends, bucket, sent)
    noise = 4 * (terms + messages) * _EPSILON * cost
    complete, steps = _search(g, order, values, heap, pool, bucket, sent, floor, cost, noise, effort, best)
    for k in range(count):
        values[order[k]], rank[order[k]] = best[k], OUTSIDE
    return 2 * noise if complete else math.inf, work + reads + steps


def _elimination_order(g: Graph, members: Ints, rank: Ints) -> Ints:
    """The members, each time the one with the smallest message. Sets their ranks to their places in that order."""
    count = len(members)
    joined, weight = np.zeros((count, count), np.int8), np.zeros(count)
    order, around = np.empty(count, np.int64), np.empty(count, np.int64)
    for i in range(count):
        rank[members[i]], joined[i, i] = i, 1
    for i in range(count):
        for k in range(g.incident_start[members[i]], g.incident_start[members[i] + 1]):
            factor = g.edge_factor[g.incident[k]]
            for edge in range(g.scope_start[factor], g.scope_start[factor + 1]):
                j = rank[g.edge_variable[edge]]
                if j != OUTSIDE and not joined[i, j]:
                    joined[i, j], weight[i] = 1, weight[i] + math.log(g.size[members[j]])
    for place in range(count):
        chosen, neighbours = 0, 0
        for i in range(count):
            chosen = i if weight[i] < weight[chosen] else chosen
        order[place], rank[members[chosen]], weight[chosen] = members[chosen], place, math.inf
        for i in range(count):
            if joined[chosen, i] and weight[i] < math.inf:
                around[neighbours], weight[i] = i, weight[i] - math.log(g.size[members[chosen]])
                neighbours += 1
        for a in range(neighbours if neighbours <= _MOST_FILLED else 0):
            for b in range(neighbours):
                i, j = around[a], around[b]
                if not joined[i, j]:
                    joined[i, j], weight[i] = 1, weight[i] + math.log(g.size[members[j]])
    return order


def _condition(
    g: Graph,
    tables: Floats,
    unary: Floats,
    order: Ints,
    rank: Ints,
    values: Ints,
    price: float,
    heap: Ints,
    pool: Floats,
    ends: Ints,
    bucket: Ints,
) -> tuple[Ints, Floats, float, float, int]:
    """Fill the buckets with the tables, sliced at the outsiders' values and with forbidden entries at `price`.

    Also returns the present cost, the sum of the tables' largest finite magnitudes, and the number of tables.
    """
    ends[0] = ends[1] = terms = 0
    cost = scale = 0.0
    kept = np.empty(32, np.int64)
    for place in range(len(order)):
        variable, own = order[place], _END
        size, bucket[place] = g.size[variable], _END
        for k in range(g.incident_start[variable] - 1, g.incident_start[variable + 1]):  # the unary costs come first
            heap, record = _new_record(heap, ends, 32)
            _insert(heap, record, variable, rank)
            if own != _END:
                factor = g.edge_factor[g.incident[k]]
                for edge in range(g.scope_start[factor], g.scope_start[factor + 1]):
                    if rank[g.edge_variable[edge]] != OUTSIDE:
                        _insert(heap, record, g.edge_variable[edge], rank)
            arity, start = heap[record + _ARITY], ends[1]
            if heap[record + _SCOPE + arity - 1] != variable:
                continue  # it is in an earlier bucket
            end, present = start + _entries(g, heap, record), _position(g, heap, record, values)
            pool = _with_room(pool, end)
            for axis in range(arity - 1):
                kept[axis], values[heap[record + _SCOPE + axis]] = values[heap[record + _SCOPE + axis]], 0
            for row in range(start, end, size):
                if own == _END:
                    for value in range(size):
                        pool[row + value] = unary[g.value_start[variable] + value]
                else:
                    entries_along(g, tables, g.incident[k], values, pool[row:])
                _advance(g, heap, record, arity - 1, values)
            for axis in range(arity - 1):
                values[heap[record + _SCOPE + axis]] = kept[axis]
            scale += _normalise(pool, start, end, price)
            cost, terms = cost + pool[present], terms + 1
            if arity == 1 and own != _END:
                for value in range(size):
                    pool[own + value] += pool[start + value]
            else:
                own = start if own == _END else own
                heap[record + _NEXT], bucket[place] = bucket[place], record
                ends[0], ends[1] = record + _SCOPE + arity, end
    return heap, pool, cost, scale, terms


def _normalise(pool: Floats, start: int, end: int, price: float) -> float:
    """Put forbidden entries at `price` and take off the minimum. Returns the largest finite magnitude there was."""
    low, largest = math.inf, 0.0
    for slot in range(start, end):
        if pool[slot] < math.inf:
            largest = max(largest, abs(pool[slot]))
        else:
            pool[slot] = price
        low = min(low, pool[slot])
    for slot in range(start, end):
        pool[slot] -= low if low < math.inf else 0.0
    return largest


def _eliminate(
    g: Graph,
    order: Ints,
    rank: Ints,
    values: Ints,
    widest: int,
    heap: Ints,
    pool: Floats,
    ends: Ints,
    bucket: Ints,
    sent: Ints,
) -> tuple[Ints, Floats, float, int, int]:
    """Send each bucket's messages on. Also returns the lower bound, the number of messages and the entries read."""
    floor, messages, reads = 0.0, 0, 0
    for place in range(len(order)):
        size = g.size[order[place]]
        while True:
            heap, message = _new_record(heap, ends, len(order))
            partners = _gather(g, heap, bucket[place], message, rank, widest)
            if partners == _END:
                break
            for axis in range(heap[message + _ARITY]):
                values[heap[message + _SCOPE + axis]] = 0
            arity = heap[message + _ARITY] = heap[message + _ARITY] - 1  # drops the bucket's variable
            start, end = ends[1], ends[1] + _entries(g, heap, message)
            pool = _with_room(pool, end + size)
            for slot in range(start, end):
                reads += _add_rows(g, heap, pool, partners, _PARTNER, values, 0.0, pool, end, size)
                pool[slot] = pool[_least(pool, end, size)]
                _advance(g, heap, message, arity, values)
            heap[message + _SIBLING], sent[place] = sent[place], message
            if arity:
                target = rank[heap[message + _SCOPE + arity - 1]]
                heap[message + _NEXT], bucket[target] = bucket[target], message
            else:
                floor += pool[start]
            ends[0], ends[1], messages = message + _SCOPE + arity, end, messages + 1
    return heap, pool, floor, messages, reads


def _gather(g: Graph, heap: Ints, function: int, joint: int, rank: Ints, widest: int) -> int:
    """List those unused functions of a bucket that fit into one mini-bucket, and give `joint` all their variables."""
    partners, entries = _END, 1.0
    while function != _END:
        if heap[function + _PARTNER] == _UNUSED:
            wider = entries
            for axis in range(heap[function + _ARITY]):
                variable = heap[function + _SCOPE + axis]
                wider *= 1 if _has(heap, joint, variable) else g.size[variable]
            if partners == _END or wider <= max(widest, entries):
                heap[function + _PARTNER], partners, entries = partners, function, wider
                for axis in range(heap[function + _ARITY]):
                    _insert(heap, joint, heap[function + _SCOPE + axis], rank)
        function = heap[function + _NEXT]
    return partners


def _search(
    g: Graph,
    order: Ints,
    values: Ints,
    heap: Ints,
    pool: Floats,
    bucket: Ints,
    sent: Ints,
    floor: float,
    cost: float,
    noise: float,
    effort: int,
    best: Ints,
) -> tuple[bool, int]:
    """Depth first, in the reverse order of elimination, for values that beat `cost`. Returns whether it finished."""
    count, start = len(order), np.zeros(len(order) + 1, np.int64)
    for place in range(count):
        start[place + 1] = start[place] + g.size[order[place]]
    bounds, place, bound, reads = np.empty(start[count]), count, floor, 0
    while bound < cost - noise and reads <= effort:
        if place:
            place -= 1
            message, values[order[place]] = sent[place], 0
            while message != _END:  # the bucket's own functions take the place of what it sent
                bound -= pool[_position(g, heap, message, values)]
                message = heap[message + _SIBLING]
            size = g.size[order[place]]
            reads += _add_rows(g, heap, pool, bucket[place], _NEXT, values, bound, bounds, start[place], size)
        else:
            cost = bound
            for k in range(count):
                best[k] = values[order[k]]
        bound = math.inf
        while place < count:
            slot = _least(bounds, start[place], g.size[order[place]])
            if bounds[slot] < cost - noise:
                bound, bounds[slot], values[order[place]] = bounds[slot], math.inf, slot - start[place]
                break
            place += 1
    return not bound < cost - noise, reads


def _add_rows(
    g: Graph,
    heap: Ints,
    pool: Floats,
    function: int,
    link: int,
    values: Ints,
    base: float,
    out: Floats,
    at: int,
    size: int,
) -> int:
    """Add up a list of functions for each value of their last variable, which is at 0. Returns the entries read."""
    reads = 0
    for value in range(size):
        out[at + value] = base
    while function != _END:
        first = _position(g, heap, function, values)
        for value in range(size):
            out[at + value] += pool[first + value]
        function, reads = heap[function + link], reads + size
    return reads


def _least(numbers: Floats, start: int, size: int) -> int:
    slot, least = start, numbers[start]
    for other in range(start + 1, start + size):
        slot, least = (other, numbers[other]) if numbers[other] < least else (slot, least)
    return slot


def _new_record(heap: Ints, ends: Ints, most_variables: int) -> tuple[Ints, int]:
    """A record without variables after the last one. It is kept only if `ends` are moved past it and its table."""
    record = ends[0]
    heap = _with_room(heap, record + _SCOPE + most_variables)
    heap[record + _PARTNER], heap[record + _TABLE], heap[record + _ARITY] = _UNUSED, ends[1], 0
    return heap, record


def _with_room(array: Array, length: int) -> Array:
    if length <= len(array):
        return array
    larger = np.empty(2 * length, array.dtype)
    for slot in range(len(array)):
        larger[slot] = array[slot]
    return larger


def _has(heap: Ints, record: int, variable: int) -> bool:
    found = False
    for axis in range(heap[record + _ARITY]):
        found |= heap[record + _SCOPE + axis] == variable
    return found


def _insert(heap: Ints, record: int, variable: int, rank: Ints) -> None:
    """Add a variable to a scope, which is sorted by falling rank."""
    if not _has(heap, record, variable):
        slot = record + _SCOPE + heap[record + _ARITY]
        while slot > record + _SCOPE and rank[heap[slot - 1]] < rank[variable]:
            heap[slot], slot = heap[slot - 1], slot - 1
        heap[slot] = variable
        heap[record + _ARITY] += 1


def _entries(g: Graph, heap: Ints, record: int) -> int:
    entries = 1
    for axis in range(heap[record + _ARITY]):
        entries *= g.size[heap[record + _SCOPE + axis]]
    return entries


def _position(g: Graph, heap: Ints, record: int, values: Ints) -> int:
    position = 0
    for axis in range(heap[record + _ARITY]):
        variable = heap[record + _SCOPE + axis]
        position = position * g.size[variable] + values[variable]
    return heap[record + _TABLE] + position  # type: ignore[no-any-return]


def _advance(g: Graph, heap: Ints, record: int, axes: int, values: Ints) -> None:
    """Step to the next tuple of a scope's first variables."""
    for axis in range(axes - 1, -1, -1):
        variable = heap[record + _SCOPE + axis]
        values[variable] += 1
        if values[variable] < g.size[variable]:
            return
        values[variable] = 0

"""Depth-first AND/OR search with a cache.

Each variable has a bucket of tables over it and its ancestors, which together are never negative. What a subtree costs
depends only on the values of its *context*, and is cached under them. A table on an ABSENT variable is left out, so
the cost with a wholly absent context is a *floor* under all the others.
"""

import math
from typing import NamedTuple

from ringbound.engine.arrays import Floats, Ints
from ringbound.engine.jit.kernel import kernel
from ringbound.engine.jit.primitives import raw, shifted

PAUSED, FULL, FINISHED = range(3)
ABSENT = -(2**31)  # as a value, it makes any position negative
# A variable's frame. CHOSEN is the value of the best solution of its subtree so far, or -1; CHILD is the next to solve.
CHILD, CHOSEN, FRAME = range(3)
# Its sums: what the subtree must beat; what the present value costs at least; and what the values given up do. KNOWN is
# what the subtree is known to cost at least, and exactly if there is a CHOSEN.
BUDGET, TOTAL, GIVEN_UP, KNOWN, SUMS = range(5)
TOP, CURRENT, CACHED, EFFORT, HASH_BITS, WORDS = range(6)
# A row of the cache has a tag of the variable + 1 and the chosen value + 1, a cost, and the words of a key.
TAG, COST, KEY = range(3)


class AndOr(NamedTuple):
    """The last variable is an extra one with one value, above all roots. A *term* is a table that a bucket reads."""

    size: Ints
    value_start: Ints
    parent: Ints
    child_start: Ints
    children: Ints
    context_start: Ints
    context: Ints
    context_shift: Ints  # 64 times the word of the key, and the bit
    recurs: Ints  # per variable: whether its context can come up again before its parent's does
    term_start: Ints
    term_table: Ints
    term_stride: Ints  # that of the bucket's own variable; 0 for a message, which is subtracted
    axis_start: Ints
    axis_variable: Ints
    axis_stride: Ints
    pool: Floats
    floor: Floats
    key: Ints
    assignment: Ints
    costs: Floats  # per value: what it costs in its bucket, or infinity once it has been tried
    frames: Ints
    sums: Floats
    registers: Ints
    cache: Ints
    cached_costs: Floats  # the same memory


@kernel
def explore(search: AndOr, budget: float, effort: int) -> int:
    """Start or go on, until KNOWN of the TOP variable has reached the budget or is its subtree's optimum."""
    s = raw(search)
    s.registers[EFFORT] = 0
    if s.registers[CURRENT] < 0:
        _enter(s, s.registers[TOP], budget)
    while s.registers[EFFORT] < effort:
        if 4 * s.registers[CACHED] > 3 << s.registers[HASH_BITS]:
            return FULL
        variable = s.registers[CURRENT]
        frame, sums = shifted(s.frames, FRAME * variable), shifted(s.sums, SUMS * variable)
        if frame[CHILD] < 0:
            if not _try_next_value(s, variable):
                _leave(s, variable)
                if variable == s.registers[TOP]:
                    return FINISHED
        elif not sums[TOTAL] < sums[BUDGET]:
            sums[GIVEN_UP], frame[CHILD] = min(sums[GIVEN_UP], sums[TOTAL]), -1
        elif frame[CHILD] == s.child_start[variable + 1]:
            sums[BUDGET], frame[CHOSEN], frame[CHILD] = sums[TOTAL], s.assignment[variable], -1
        else:
            child = s.children[frame[CHILD]]
            frame[CHILD] += 1
            if s.frames[FRAME * child + CHOSEN] < 0:
                _enter(s, child, sums[BUDGET] - sums[TOTAL] + s.sums[SUMS * child + KNOWN])
    return PAUSED


def _enter(s: AndOr, variable: int, budget: float) -> None:
    costs, size, subtracted = shifted(s.costs, s.value_start[variable]), s.size[variable], 0.0
    for value in range(size):
        costs[value] = 0.0
    for term in range(s.term_start[variable], s.term_start[variable + 1]):
        position, stride = s.term_table[term], s.term_stride[term]
        for axis in range(s.axis_start[term], s.axis_start[term + 1]):
            position += s.assignment[s.axis_variable[axis]] * s.axis_stride[axis]
        subtracted += 0.0 if stride else s.pool[position]
        for value in range(size if stride and position >= 0 else 0):
            costs[value] += s.pool[position + value * stride]
        s.registers[EFFORT] += (s.axis_start[term + 1] - s.axis_start[term] + size) // 2 + 4
    for value in range(size):
        costs[value] = max(costs[value] - subtracted, 0.0) if costs[value] < math.inf else math.inf
    s.sums[SUMS * variable + BUDGET], s.sums[SUMS * variable + GIVEN_UP] = budget, math.inf
    s.frames[FRAME * variable + CHILD], s.registers[CURRENT] = -1, variable


def _try_next_value(s: AndOr, variable: int) -> bool:
    """Take the cheapest value that is left, unless it is too dear, and look up what is known of the children."""
    costs, sums, best = shifted(s.costs, s.value_start[variable]), shifted(s.sums, SUMS * variable), 0
    for value in range(1, s.size[variable]):
        best = value if costs[value] < costs[best] else best
    s.registers[EFFORT] += s.size[variable] // 2 + 5
    if not costs[best] < sums[BUDGET]:
        sums[GIVEN_UP] = min(sums[GIVEN_UP], costs[best])
        return False
    s.assignment[variable], sums[TOTAL], costs[best] = best, costs[best], math.inf
    s.frames[FRAME * variable + CHILD] = s.child_start[variable]
    for k in range(s.child_start[variable], s.child_start[variable + 1]):
        child, known, chosen = s.children[k], s.floor[s.children[k]], -1
        if s.recurs[child]:
            row = _row(s, child)
            known, chosen = max(known, s.cached_costs[row + COST]), (s.cache[row + TAG] & 0xFFFFFFFF) - 1
        s.sums[SUMS * child + KNOWN], s.frames[FRAME * child + CHOSEN] = known, chosen
        sums[TOTAL] += known
    return True


def _leave(s: AndOr, variable: int) -> None:
    """Cache what the subtree costs, and tell the parent."""
    frame, sums, parent = shifted(s.frames, FRAME * variable), shifted(s.sums, SUMS * variable), s.parent[variable]
    before, solved = sums[KNOWN], frame[CHOSEN] >= 0
    sums[KNOWN] = sums[BUDGET] if solved else max(sums[GIVEN_UP], before)
    if solved or s.recurs[variable]:
        row = _row(s, variable)
        s.registers[CACHED] += not s.cache[row + TAG]
        s.cache[row + TAG], s.cached_costs[row + COST] = (variable + 1) << 32 | frame[CHOSEN] + 1, sums[KNOWN]
        for word in range(s.registers[WORDS]):
            s.cache[row + KEY + word] = s.key[word]
    if variable != s.registers[TOP]:
        s.registers[CURRENT], above = parent, shifted(s.sums, SUMS * parent)
        above[TOTAL] += sums[KNOWN] - before
        if not solved:  # said outright, since rounding might leave the total a hair under the budget
            above[GIVEN_UP], s.frames[FRAME * parent + CHILD] = min(above[GIVEN_UP], above[TOTAL]), -1


def _row(s: AndOr, variable: int) -> int:
    """Where the cache has a variable's present context, or else would put it. This leaves the context in `key`."""
    k, end = s.context_start[variable], s.context_start[variable + 1]
    s.registers[EFFORT] += (end - k) // 2 + 35
    for word in range(s.registers[WORDS]):
        key = 0
        while k < end and s.context_shift[k] >> 6 == word:
            key, k = key | max(s.assignment[s.context[k]] + 1, 0) << (s.context_shift[k] & 63), k + 1
        s.key[word] = key
    return _row_of_key(s, variable)


def _row_of_key(s: AndOr, variable: int) -> int:
    bits, words, mixed = s.registers[HASH_BITS], s.registers[WORDS], variable
    for word in range(words):
        mixed = ((mixed ^ mixed >> 29) * 0x2545F4914F6CDD1D + s.key[word]) * 0x61C8864680B583EB
    place = mixed >> (64 - bits)
    while True:
        row = (KEY + words) * (place & (1 << bits) - 1)
        same = s.cache[row + TAG] >> 32 == variable + 1
        for word in range(words):
            same &= s.cache[row + KEY + word] == s.key[word]
        if same or not s.cache[row + TAG]:
            return row  # type: ignore[no-any-return]
        place += 1


@kernel
def refill(search: AndOr, old: Ints) -> None:
    """Enter the rows of a smaller cache."""
    s, length = raw(search), KEY + search.registers[WORDS]
    for start in range(0, len(old), length):
        if old[start + TAG]:
            for word in range(length - KEY):
                s.key[word] = old[start + KEY + word]
            row = _row_of_key(s, (old[start + TAG] >> 32) - 1)
            for k in range(length):
                s.cache[row + k] = old[start + k]
            s.registers[EFFORT] += 20


@kernel
def read_solution(search: AndOr, downwards: Ints) -> None:
    """Give each variable the value that the cache has for its context, parents first."""
    s = raw(search)
    for variable in downwards:
        s.assignment[variable] = max((s.cache[_row(s, variable) + TAG] & 0xFFFFFFFF) - 1, 0)

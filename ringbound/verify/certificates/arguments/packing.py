"""The argument that values which exclude each other cannot save much together: a search with greedy clique covers.

The checker makes each node's cover itself, since writing it down would take a hundred times the room.
"""

from typing import Any

import numpy as np

from ringbound.engine.arrays import Flags, Ints, offsets, row_of_entry
from ringbound.engine.jit.kernel import kernel
from ringbound.engine.jit.primitives import raw, shifted
from ringbound.verify.certificates.arguments.binary import exact_sum, pairs
from ringbound.verify.certificates.arguments.subproblem import FORBIDDEN, LARGEST, Records, Subproblem
from ringbound.verify.certificates.packed import numbers
from ringbound.verify.certificates.refusals import Refuted, are_indices, insist

KEYS = ("order", "savings", "excludes", "most")

_MAX_VALUES, _BITS = 4096, 62
_AT_ONCE = 2**8  # records, so that Ctrl-C and the allowance are heard
_PLACES = np.zeros(67, np.int64)  # of a word's bits, which all differ modulo 67
_PLACES[[2**place % 67 for place in range(_BITS)]] = range(_BITS)
_DEPTH, _READS = range(2)
_CAUSES = (
    "",
    "takes a value that needs no branch there",
    "finds a set that saves more",
    "goes on after its last branch",
)


def gain(subproblem: Subproblem, evidence: dict[str, Any], records: Records) -> int:
    order, savings, rows = (numbers(evidence.get(key), f"a packing's {key}") for key in KEYS[:3])
    starts, count, most = offsets(subproblem.sizes), len(order), evidence.get("most")
    fits = 0 < len(set(order.tolist())) == count <= _MAX_VALUES and order.min() >= 0 and order.max() < starts[-1]
    insist(fits, None, f"a packing must list up to {_MAX_VALUES:,} distinct values")
    fits = len(savings) == count and savings.min() > 0 and savings.max() <= LARGEST and are_indices([most], LARGEST)
    insist(fits, None, "a packing needs a positive saving for each value, and the most that they save")
    words = -(-count // _BITS)
    fits = len(rows) == count * words and rows.min() >= 0 and rows.max() < 2**_BITS
    insist(fits, None, f"a packing needs {words} words of {_BITS} bits for what each value excludes")
    subproblem.allowance.spend(count**2)
    claimed = (rows[:, None] >> np.arange(_BITS) & 1).astype(bool).reshape(count, -1)[:, :count]
    if (claimed & ~_exclusions(subproblem, order, starts)).any():
        raise Refuted("has values exclude each other that can go together")

    # For each depth: its candidates, those that need a branch, and what its sets may still save.
    sets, room = np.zeros((count + 2, 2, words), np.int64), np.full(count + 2, most)
    sets[0, 0] = [2 ** min(_BITS, count - _BITS * word) - 1 for word in range(words)]
    registers, scratch = np.array([-2, 0]), np.empty(2 * count + words, np.int64)

    def follow(values: Ints) -> None:
        fault = _follow(rows, savings, _PLACES, sets.ravel(), room, registers, scratch, values)
        subproblem.allowance.spend(registers[_READS])
        if fault:
            raise Refuted(f"has a packing that {_CAUSES[fault]}")

    follow(np.empty(0, np.int64))
    for columns in records:
        fits = len(columns) == 1 and ((columns[0] >= 0) & (columns[0] < count)).all()
        insist(fits, None, "a packing's records must be one column of places in its order")
        for start in range(0, len(columns[0]), _AT_ONCE):
            follow(columns[0][start : start + _AT_ONCE])
    if registers[_DEPTH] >= 0:
        raise Refuted("leaves a branch of its packing open")
    raised = np.concatenate(subproblem.tables[: len(subproblem.sizes)])
    raised[order] += savings
    return exact_sum(np.minimum.reduceat(raised, starts[:-1])) - int(evidence["most"])


def _exclusions(subproblem: Subproblem, order: Ints, starts: Ints) -> Flags:
    """Which two of the values belong to one variable, or are forbidden together. No value excludes itself."""
    owner, place = row_of_entry(starts)[order], np.full(starts[-1], -1)
    place[order] = np.arange(len(order))
    excluded = np.pad(owner[:, None] == owner, (0, 1))  # the last row and column are for all other values
    entries, firsts, seconds, _ = pairs(subproblem)
    firsts, seconds = place[firsts[entries == FORBIDDEN]], place[seconds[entries == FORBIDDEN]]
    excluded[firsts, seconds] = excluded[seconds, firsts] = True
    np.fill_diagonal(excluded, False)
    return excluded[:-1, :-1]


@kernel
def _follow(
    rows_: Ints, savings: Ints, places: Ints, sets_: Ints, room: Ints, registers: Ints, scratch: Ints, values: Ints
) -> int:
    """Take each value in a branch of its own. The depth is -2 before the root, and -1 once that is closed."""
    rows, sets, count = raw(rows_), raw(sets_), len(savings)
    words, depth, registers[_READS] = len(rows_) // count, registers[_DEPTH], 0
    for k in range(-1 if depth == -2 else 0, len(values)):
        if k >= 0:
            if depth < 0:
                return 3
            value, own = values[k], shifted(sets, 2 * words * depth)
            word, bit = value // _BITS, 1 << value % _BITS
            if not own[words + word] & bit:
                return 1
            if savings[value] > room[depth]:
                return 2
            own[word], own[words + word] = own[word] ^ bit, own[words + word] ^ bit
            for word in range(words):
                own[2 * words + word] = own[word] & ~rows[value * words + word]
            room[depth + 1] = room[depth] - savings[value]
        depth = depth + 1 if k >= 0 else 0
        own = shifted(sets, 2 * words * depth)
        registers[_READS] += _cover(rows, raw(savings), raw(places), own, raw(scratch), count, words, room[depth])
        while depth >= 0 and _first(shifted(sets, (2 * depth + 1) * words), 0, words, raw(places)) < 0:
            depth -= 1
    registers[_DEPTH] = depth
    return 0


def _cover(rows: Ints, savings: Ints, places: Ints, own: Ints, scratch: Ints, count: int, words: int, room: int) -> int:
    """Pay for cliques while there is room. Candidates whose savings that does not cover are left to need a branch."""
    unpaid, members, joinable, left = scratch, shifted(scratch, count), shifted(scratch, 2 * count), shifted(own, words)
    reads = words
    for word in range(words):
        left[word] = bits = own[word]
        while bits:
            value = word * _BITS + places[(bits & -bits) % 67]
            unpaid[value], bits, reads = savings[value], bits & (bits - 1), reads + 1
    while _first(left, 0, words, places) >= 0:
        value, size, amount = _first(left, 0, words, places), 0, LARGEST
        for word in range(words):
            joinable[word] = left[word]
        while value >= 0:
            members[size], size, amount = value, size + 1, min(amount, unpaid[value])
            for word in range(value // _BITS, words):
                joinable[word] &= rows[value * words + word]
            value = _first(joinable, value // _BITS, words, places)
        reads += size * (1 + words // 2)
        if amount > room:
            break
        room -= amount
        for k in range(size):
            unpaid[members[k]] -= amount
            if not unpaid[members[k]]:
                left[members[k] // _BITS] ^= 1 << members[k] % _BITS
    return reads


def _first(bits: Ints, start: int, words: int, places: Ints) -> int:
    for word in range(start, words):
        if bits[word]:
            return word * _BITS + places[(bits[word] & -bits[word]) % 67]  # type: ignore[no-any-return]
    return -1

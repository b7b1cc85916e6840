"""Choosing rings by their promise: the least that a cycle's tables cost together, above their separate minima."""

import math

import numpy as np

from ringbound.algorithms.rings.surroundings import PASSED_ON, Surroundings
from ringbound.engine.arrays import Floats, Ints
from ringbound.engine.jit.kernel import kernel
from ringbound.engine.jit.primitives import raw
from ringbound.engine.jit.randomness import uniform

LONGEST = 6
# A ring is a row: its variables from the leader on, the factor after each, its price and its signature.
FACTORS, PRICE, SIGNATURE, WIDTH = LONGEST, 2 * LONGEST, 2 * LONGEST + 1, 2 * LONGEST + 2
MOST_NEW = 32  # rings of one leader in one round
_PATHS = 1 + PASSED_ON + PASSED_ON**2 + PASSED_ON**3
_END, _FACTOR, _STEM, _LENGTH = range(4)  # of a path, which is its stem and one more factor
# A ring's price is its work, or the entries that it sends if that is more, with an overhead for each link.
WORK_PER_ENTRY, OVERHEAD = 4, 16


@kernel
def promising_rings(around: Surroundings, leaders: Ints, room: Ints, known: Ints, enough: float, found: Ints) -> int:
    """Write each leader's best rings that fit its `room` into `found`, and return their number.

    A ring is two paths from the leader that meet. Its indices decide which one of its variables may lead it, so nobody
    else adds it too. `known` has the sorted signatures of the rings so far.
    """
    s, count = raw(around), 0
    costs, paths = np.empty((_PATHS, around.size.max() ** 2)), np.empty((_PATHS, 4), np.int64)
    latest, before = np.full(len(around.ids), -1), np.empty(_PATHS, np.int64)  # chains of the paths with one end
    best, merits, ring = np.empty((MOST_NEW, WIDTH), np.int64), np.empty(MOST_NEW), np.empty(WIDTH, np.int64)
    for turn in range(len(leaders)):
        leader, left, weakest = leaders[turn], room[turn], 0
        reached = _spread(s, leader, paths, costs) if left > 0 else 0
        merits[:] = 0.0
        for one in range(1, reached):
            end = paths[one, _END]
            other, before[one], latest[end] = latest[end], latest[end], one
            while other >= 0:
                length = _join(s, paths, one, other, ring)
                promise = math.inf if length else 0.0
                for entry in range(s.size[leader] * s.size[end] if length else 0):
                    promise = min(promise, costs[one, entry] + costs[other, entry])
                if promise > enough and promise / (ring[PRICE] * length) > merits[weakest]:
                    place = np.searchsorted(known, ring[SIGNATURE])
                    if place == len(known) or known[place] != ring[SIGNATURE]:
                        merits[weakest] = promise / (ring[PRICE] * length)
                        for k in range(WIDTH):
                            best[weakest, k] = ring[k]
                        weakest = int(merits.argmin())
                other = before[other]
        for one in range(1, reached):
            latest[paths[one, _END]] = -1
        while left > 0 and merits.max() > 0:
            chosen = merits.argmax()
            for k in range(WIDTH):
                found[count, k] = best[chosen, k]
            merits[chosen], left, count = 0.0, left - best[chosen, PRICE], count + 1
    return count


def _spread(s: Surroundings, leader: int, paths: Ints, costs: Floats) -> int:
    """All paths of up to three arcs, each with its least costs for the values at its two ends. Returns their number."""
    paths[0, _END], paths[0, _FACTOR], paths[0, _STEM], paths[0, _LENGTH] = leader, -1, 0, 0
    stem, count = 0, 1
    while stem < count and paths[stem, _LENGTH] < LONGEST // 2:
        here = paths[stem, _END]
        for arc in range(s.arc_start[here], min(s.arc_start[here + 1], s.arc_start[here] + PASSED_ON)):
            there, table = s.target[arc], s.table_start[arc]
            if there in (leader, paths[paths[stem, _STEM], _END]):
                continue
            paths[count, _END], paths[count, _FACTOR] = there, s.factor[arc]
            paths[count, _STEM], paths[count, _LENGTH] = stem, paths[stem, _LENGTH] + 1
            for a in range(s.size[leader]):
                for c in range(s.size[there]):
                    lowest = math.inf if stem else s.tables[table + a * s.size[there] + c]
                    for b in range(s.size[here] if stem else 0):
                        lowest = min(
                            lowest, costs[stem, a * s.size[here] + b] + s.tables[table + b * s.size[there] + c]
                        )
                    costs[count, a * s.size[there] + c] = lowest
            count += 1
        stem += 1
    return count


def _join(s: Surroundings, paths: Ints, one: int, other: int, ring: Ints) -> int:
    """Write the ring of two paths, and return its length; or 0 if it is not the leader's, or is found elsewhere."""
    out, back = paths[one, _LENGTH], paths[other, _LENGTH]
    length, signature, sent, effort, inside = out + back, 0, 0, 0, True
    if length < 3 or out - back > 1:
        return 0
    for k in range(LONGEST):
        ring[k], ring[FACTORS + k] = paths[0, _END] if k == 0 else -1, -1
    for k in range(out, 0, -1):
        ring[k], ring[FACTORS + k - 1], one = paths[one, _END], paths[one, _FACTOR], paths[one, _STEM]
    for k in range(out, length):
        ring[k], ring[FACTORS + k], other = paths[other, _END], paths[other, _FACTOR], paths[other, _STEM]
    if out > back and ring[1] > ring[length - 1]:
        return 0
    for k in range(length):
        signature += int(uniform(0, ring[FACTORS + k], 0) * 2**28)
        entries = s.size[ring[k]] * s.size[ring[(k + 1) % length]]
        sent, effort = sent + entries, effort + entries * s.size[ring[0]] // WORK_PER_ENTRY
        inside = inside and s.agent[ring[k]] == s.agent[ring[0]]
    for k in range(1, length):
        if uniform(signature, s.ids[ring[k]], 0) <= uniform(signature, s.ids[ring[0]], 0):
            return 0
        for j in range(1, k):
            if ring[j] == ring[k]:
                return 0
    ring[PRICE] = OVERHEAD * length + max(effort, 0 if inside else sent)
    ring[SIGNATURE] = (s.ids[ring[0]] << 31) + signature
    return length  # type: ignore[no-any-return]

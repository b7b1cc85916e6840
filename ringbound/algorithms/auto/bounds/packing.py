"""The bound from values that exclude each other: a search for the heaviest independent set, with clique covers.

Each value *saves* something against its variable's dearest one. With all else that the factors cost left out, the best
assignment is the set of values that saves most and has no forbidden pair. For auctions, cliques and codes nothing is
left out. EDAC sees only pairs, and so stops near half of all savings; but of a whole clique at most one value is taken.
"""

import functools
import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ringbound.algorithms.auto.costs import Evidence, IntegerCosts, in_batches
from ringbound.algorithms.auto.work import STEP, Stage, Task, Work
from ringbound.engine.arrays import Flags, Ints, reduce_rows, row_of_entry
from ringbound.engine.jit.kernel import kernel
from ringbound.engine.jit.primitives import raw, shifted
from ringbound.engine.problem.proof import MAX_READS, MAX_RECORDS

_MAX_VALUES = 2048  # the stack takes their square
_GROWTH = 4  # of effort from pass to pass, so that all earlier passes add a third to the last
_BITS = 62  # of a word. The powers of two below 2**66 all differ modulo 67, which gives a bit's place.
_PLACE_OF_BIT = np.zeros(67, np.int64)
_PLACE_OF_BIT[[2**place % 67 for place in range(_BITS)]] = range(_BITS)
_DEPTH, _MOST, _NODES = range(3)


class _Pass(NamedTuple):
    """A whole search, which has shown that no set saves more than `most`."""

    most: int
    nodes: int
    effort: float


def packing(stage: Stage) -> Task:
    """Search in passes, for sets that save more than an ever lower limit. So the bound rises long before the end."""
    standing, graph = stage.standing, stage.part.graph
    if stage.huge or not stage.roomy or not stage.forbids:
        return
    sets = _Sets(costs := IntegerCosts(stage.net, stage.standing.step, finest=1))
    if not 0 < len(sets.values) <= _MAX_VALUES or not math.isfinite(costs.trivial):
        return
    # Whatever is left out, the bound cannot pass what the best assignment costs without it.
    known = int(sets.savings[graph.value_start[:-1] + standing.assignment].sum()) * (standing.cost < math.inf)
    if not costs.cost(sets.dearest - known) > standing.bound:
        return
    sets.prepare()
    passes, grain = [_Pass(int(sets.weights.sum()), 0, 0.0)], int(np.gcd.reduce(sets.weights))
    stride, spent = passes[0].most / len(sets.values), 0.0
    while passes[-1].most > (enough := max(known, sets.dearest - costs.gain_at(standing.cutoff))):
        limit = int(passes[-1].most - max(stride, grain)) // grain * grain
        limit, effort = limit if limit - stride / 2 > enough else enough, 0.0
        for step, most, nodes, taken in sets.search(limit):
            effort, known = effort + step, known if taken is None else most
            yield Work(step, None if taken is None else sets.assignment(taken))
            if not costs.cost(sets.dearest - known) > standing.bound:
                return
            if effort > 2 * _GROWTH * spent + STEP and passes[-1].most - most > grain:
                stride = (passes[-1].most - most) / 3
                break
            done = _Pass(most, nodes, effort)
        else:
            stride *= min(2.0, math.log(_GROWTH) / math.log(max(effort / (passes[-1].effort + STEP / 100), 1.01)))
            passes.append(done)
            bound = costs.bound(sets.dearest - done.most, "packing", functools.partial(sets.evidence, passes.copy()))
            yield Work(STEP / 100, bound=bound, priority=4 if bound.cost >= standing.bound or effort < STEP else 0.5)
        spent += effort


class _Sets:
    """The `values` that save something, and their savings as `weights`. With none of them the gain is `dearest`."""

    def __init__(self, costs: IntegerCosts) -> None:
        self.costs, starts = costs, costs.part.graph.value_start
        self._owner, self._allowed = row_of_entry(starts), np.isfinite(costs.unary)
        own = np.where(self._allowed, costs.unary, 0).astype(np.int64)
        dearest = reduce_rows(np.maximum, own, starts, 0)
        self.savings, self.dearest = (dearest[self._owner] - own) * self._allowed, int(dearest.sum())
        self.values = np.flatnonzero(self.savings)

    def prepare(self) -> None:
        _, pairs = self.costs.pairs(np.flatnonzero(np.isinf(self.costs.tables)))
        owner, starts = self._owner, self.costs.part.graph.value_start[:-1]
        # A variable that saves nothing takes the dearest value that excludes least.
        ranking = np.bincount(pairs.ravel(), minlength=len(owner)), self.savings, ~self._allowed, owner
        self._fallback, excludes = np.lexsort(ranking)[starts], _exclusions(pairs, self.values, owner)
        # Values that exclude much for what they save come first: they start the cliques, and are branched on last.
        weights = self.savings[self.values]
        order = np.argsort(-(excludes * weights).sum(axis=1) / weights, kind="stable")
        self.values, self.weights = self.values[order], weights[order]
        self._excludes = _bit_sets(excludes[np.ix_(order, order)])

    def search(self, limit: int, log: Ints | None = None) -> Iterator[tuple[float, int, int, Flags | None]]:
        """Yield each step's effort, the limit as any set found has raised it, the nodes so far, and that set."""
        count, words = self._excludes.shape
        candidates = np.zeros((count + 1, words), np.int64)
        candidates[0] = _bit_sets(np.ones((1, count), bool))
        stack = candidates.ravel(), np.empty(2 * count * (count + 1), np.int64), np.full(count + 1, -1)
        registers, taken = np.array([0, limit, 0]), np.zeros(count, np.bool_)
        scratch, log = np.empty(2 * (_BITS + 1) * words, np.int64), np.empty(0, np.int64) if log is None else log
        while registers[_DEPTH] >= 0:
            before, given = registers[_MOST], (self._excludes.ravel(), self.weights, _PLACE_OF_BIT)
            spent = _search.compiled(*given, *stack, scratch, registers, taken, log, int(STEP / 3))
            yield (
                3.0 * spent,
                int(registers[_MOST]),
                int(registers[_NODES]),
                taken if registers[_MOST] > before else None,
            )

    def assignment(self, taken: Flags) -> Ints:
        chosen = self._fallback.copy()
        chosen[self._owner[self.values[taken]]] = self.values[taken]
        return np.asarray(chosen - self.costs.part.graph.value_start[:-1])

    def evidence(self, passes: list[_Pass]) -> Evidence:
        """The last pass that fits, once more. It now starts with the limit that it ended with, so it is no longer."""
        last = [each for each in passes if each.nodes <= MAX_RECORDS and each.effort / 3 < MAX_READS / 2][-1]
        log = np.empty(last.nodes, np.int64)
        *_, (_, _, nodes, _) = self.search(last.most, log)
        keys = {"order": self.values, "savings": self.weights, "excludes": self._excludes.ravel(), "most": last.most}
        return Evidence(keys, in_batches(log[:nodes]))


def _exclusions(pairs: Ints, values: Ints, owner: Ints) -> Flags:
    """Which of these values cannot go together: the forbidden pairs, and those of one variable."""
    place, paired = np.full(len(owner), len(values)), np.zeros((len(values) + 1, len(values) + 1), bool)
    place[values] = np.arange(len(values))
    paired[place[pairs], place[pairs[::-1]]] = True
    return np.asarray((paired[:-1, :-1] | (owner[values, None] == owner[values])) & ~np.eye(len(values), dtype=bool))


def _bit_sets(rows: Flags) -> Ints:
    padded = np.pad(rows, [(0, 0), (0, -rows.shape[1] % _BITS)])
    return np.asarray(padded.reshape(len(rows), -1, _BITS) @ (1 << np.arange(_BITS)))


@kernel
def _search(
    excludes_: Ints,
    weights: Ints,
    places: Ints,
    candidates_: Ints,
    covers_: Ints,
    left: Ints,
    scratch: Ints,
    registers: Ints,
    best: Flags,
    log: Ints,
    allowed: int,
) -> int:
    """Go on for so much effort, or until the depth is -1, and return the effort. `log` gets each value that is tried.

    Each depth has its candidates, and the first `left` of them in the order in which cliques cover their weight, each
    with the most that the values above and it and those before it can weigh together. The last is tried first.
    """
    excludes, candidates, covers, count = raw(excludes_), raw(candidates_), raw(covers_), len(weights)
    words, depth, held, effort = len(excludes_) // count, registers[_DEPTH], 0, 0
    for above in range(depth):
        held += weights[covers[2 * (count * above + left[above])]]
    while depth >= 0 and effort < allowed:
        own, cover = shifted(candidates, depth * words), shifted(covers, 2 * count * depth)
        if left[depth] < 0:
            left[depth], spent = _cover(excludes, raw(weights), raw(places), own, words, held, cover, raw(scratch))
            effort += spent
            if held > registers[_MOST]:
                registers[_MOST], best[:] = held, False
                for above in range(depth):
                    best[covers[2 * (count * above + left[above])]] = True
        effort += 10 + words
        if left[depth] and cover[2 * left[depth] - 1] > registers[_MOST]:
            left[depth] -= 1
            value = cover[2 * left[depth]]
            if registers[_NODES] < len(log):
                log[registers[_NODES]] = value
            registers[_NODES] += 1
            own[value // _BITS] ^= 1 << value % _BITS
            for word in range(words):
                own[words + word] = own[word] & ~excludes[value * words + word]
            depth, held = depth + 1, held + weights[value]
            left[depth] = -1
        elif depth:
            depth -= 1
            held -= weights[covers[2 * (count * depth + left[depth])]]
        else:
            depth = -1
    registers[_DEPTH] = depth
    return effort


def _cover(
    excludes: Ints, weights: Ints, places: Ints, candidates: Ints, words: int, total: int, cover: Ints, scratch: Ints
) -> tuple[int, int]:
    """Take the least weight of a greedy clique off all its members, until none has any left.

    Returns the number of candidates, and the effort.
    """
    uncovered, joinable = scratch, shifted(scratch, words)
    rest, clique = shifted(scratch, 2 * words), shifted(scratch, (2 + _BITS) * words)
    covered, effort, first = 0, 0, 0
    for word in range(words):
        uncovered[word] = bits = candidates[word]
        while bits:
            value = word * _BITS + places[(bits & -bits) % 67]
            rest[value], bits = weights[value], bits & (bits - 1)
    while first < words:
        if not uncovered[first]:
            first += 1
            continue
        size, least = 0, 2**62
        for word in range(first, words):
            joinable[word] = uncovered[word]
        for word in range(first, words):
            while joinable[word]:
                value = word * _BITS + places[(joinable[word] & -joinable[word]) % 67]
                clique[size], size, least = value, size + 1, min(least, rest[value])
                for later in range(word, words):
                    joinable[later] &= excludes[value * words + later]
        total, effort = total + least, effort + (size + 1) * (4 + words // 2)
        for k in range(size):
            value = clique[k]
            rest[value] -= least
            if not rest[value]:
                uncovered[value // _BITS] ^= 1 << value % _BITS
                cover[2 * covered], cover[2 * covered + 1], covered = value, total, covered + 1
    return covered, effort

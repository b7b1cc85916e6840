"""Exact elimination in local rounds, for problems that are narrow, or that filtering has made so.

In each round, the variables whose tables would be smaller than their neighbours' are eliminated at once. Their
neighbours become neighbours of each other, and talk along the paths through them. That is planned from the shapes
alone, and given up as soon as the tables would be too large or the paths too long.
"""

import functools
import math
from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ringbound.algorithms.rings.team import tally
from ringbound.engine.algebra.elimination import eliminate
from ringbound.engine.algebra.factor import Factor
from ringbound.engine.algebra.operators import combine
from ringbound.engine.arrays import Flags, Floats
from ringbound.engine.factors.table.dense import as_table
from ringbound.engine.jit.randomness import uniform
from ringbound.engine.jit.sums import precise_sum
from ringbound.engine.network import Network
from ringbound.engine.patterns import received
from ringbound.engine.patterns.exchange import share, swap
from ringbound.engine.patterns.relay import deliver
from ringbound.engine.patterns.totals import own_cost
from ringbound.engine.problem.bounds import Bound
from ringbound.engine.problem.proof import (
    CLUSTERS_PER_LEADER,
    TREE,
    Move,
    Proof,
    Region,
    Remove,
    Step,
    Unique,
    cluster_key,
)
from ringbound.engine.runtime import Progress

RADIUS = 8  # hops between two variables of one table
_BITS = 16  # a table has at most two to this power of entries
_MOST_ROUNDS = 60  # still to come, at the latest round's pace


class _Neighbour(NamedTuple):
    """`path` has a host for each hop."""

    path: tuple[int, ...]
    size: int
    alive: tuple[int, ...]


@dataclass
class _Bucket:
    """An own variable. Once it has a `round`, its neighbours are the other variables of its table."""

    place: int
    neighbours: dict[int, _Neighbour] = field(default_factory=dict)
    factors: dict[int, list[int]] = field(default_factory=dict)  # with their free variables, as the children have
    children: dict[int, list[int]] = field(default_factory=dict)
    ways_down: dict[int, tuple[int, ...]] = field(default_factory=dict)
    rounds_below: dict[int, int] = field(default_factory=dict)
    round: int = -1
    parent: tuple[int, list[int]] | None = None


class Elimination:
    """Of the values that are `alive`, which neighbours agree on. It can `solve` only if it `fits`."""

    def __init__(self, net: Network, alive: Flags) -> None:
        self.net, part, graph = net, net.part, net.part.graph
        self._ids: list[int] = part.variable_ids.tolist()
        self._alive = [np.flatnonzero(row) for row in np.split(alive, graph.value_start[1:-1])][: len(self._ids)]
        self._buckets = {self._ids[v]: _Bucket(v) for v in part.own_variables.tolist() if len(self._alive[v]) != 1}
        about = zip(part.host.tolist(), graph.size.tolist(), self._alive, strict=True)
        self._near = [_Neighbour((host,), size, tuple(own.tolist())) for host, size, own in about]
        for factor in range(len(part.factor_ids)):
            free = {self._ids[v]: self._near[v] for v in part.scope(factor).tolist() if len(self._alive[v]) != 1}
            for name in free.keys() & self._buckets.keys():
                self._buckets[name].factors[factor] = list(free)
                self._buckets[name].neighbours |= {other: near for other, near in free.items() if other != name}
        self._hops: list[int] = []
        self.fits = self._plan()

    def _plan(self) -> bool:
        left, before, emptied = dict(self._buckets), math.inf, float(not all(map(len, self._alive)))
        while True:
            bits = {name: self._bits(bucket) for name, bucket in left.items()}
            lengths = {name: sorted([0, 0, *(len(n.path) for n in b.neighbours.values())]) for name, b in left.items()}
            able = [name for name in left if bits[name] <= 4 * _BITS and lengths[name][-1] <= RADIUS]
            # Joining two neighbours by a longer path than the radius would block both, so that comes last.
            safe = [name for name in able if sum(lengths[name][-2:]) <= RADIUS]
            counts = len(left), len(able), len(safe), sum(min(each, 5 * _BITS) for each in bits.values())
            longest = max((lengths[name][-1] for name in able), default=0)
            (count, any_able, any_safe, size), (hops, emptied) = tally(
                self.net, [(n, 0.0) for n in counts], [longest, emptied]
            )
            if emptied:  # which the ascent's first bound shows
                return False
            if not count:
                break
            if not any_able or size > 4 * _BITS * count or count > _MOST_ROUNDS * (before - count):
                return False
            self._hops.append(min(int(hops), RADIUS))
            self._round(left, {name: (bits[name], uniform(0, name, 0), name) for name in (safe if any_safe else able)})
            before = count
        buckets = self._buckets.items()
        news = [(b.ways_down[child], child, name, list(b.neighbours)) for name, b in buckets for child in b.children]
        for child, *parent in deliver(self.net, "elimination", news, max(self._hops, default=0)):
            self._buckets[child].parent = parent[0], parent[1]
        return True

    def _bits(self, bucket: _Bucket) -> int:
        """Four times the logarithm of the table's size. A proof lists a message over the whole domains."""
        joint = math.prod([len(self._alive[bucket.place]), *(len(near.alive) for near in bucket.neighbours.values())])
        entries = max(joint, math.prod(near.size for near in bucket.neighbours.values()))
        return (min(entries, 2**64) ** 4 - 1).bit_length()

    def _round(self, left: dict[int, _Bucket], ranks: dict[int, tuple[int, float, int]]) -> None:
        net, me, hops = self.net, self.net.part.me, self._hops[-1]
        bids = [
            (near.path, other, rank) for name, rank in ranks.items() for other, near in left[name].neighbours.items()
        ]
        beaten = {
            name for name, rank in deliver(net, "elimination", bids, hops) if name in ranks and rank < ranks[name]
        }
        news = []
        for name in ranks.keys() - beaten:
            bucket = left.pop(name)
            bucket.round, neighbours = len(self._hops) - 1, {k: tuple(near) for k, near in bucket.neighbours.items()}
            news += [(near.path, other, name, me, neighbours) for other, near in bucket.neighbours.items()]
        for name, gone, host, theirs in deliver(net, "elimination", news, hops):
            bucket, back = left[name], (*theirs[name][0][-2::-1], host)
            del bucket.neighbours[gone]
            for other, (path, size, alive) in theirs.items():
                if other != name and (
                    other not in bucket.neighbours or len(back + path) < len(bucket.neighbours[other].path)
                ):
                    bucket.neighbours[other] = _Neighbour(back + path, size, alive)
            bucket.factors = {factor: scope for factor, scope in bucket.factors.items() if gone not in scope}
            bucket.children = {child: scope for child, scope in bucket.children.items() if gone not in scope}
            bucket.children[gone], bucket.ways_down[gone] = list(theirs), back
            bucket.rounds_below[gone] = len(self._hops) - 1

    def solve(self, after: Proof) -> Progress:
        """The optimum among the alive values. Its proof goes on `after` one that leaves the tables as they were."""
        net, part, rounds = self.net, self.net.part, defaultdict[int, list[int]](list)
        for name, bucket in self._buckets.items():
            rounds[bucket.round].append(name)
        tables = {name: [self._unary(b.place), *map(self._table, b.factors)] for name, b in self._buckets.items()}
        messages: dict[int, Factor] = {}
        for turn, hops in enumerate(self._hops):
            sent = []
            for name in rounds[turn]:
                bucket = self._buckets[name]
                inputs = tables[name] = tables[name] + [messages[child] for child in sorted(bucket.children)]
                messages[name] = eliminate(inputs, sorted(bucket.neighbours), net.clock)
                if bucket.parent:
                    sent.append(
                        (bucket.neighbours[bucket.parent[0]].path, bucket.parent[0], name, messages[name].table)
                    )
            for name, child, table in deliver(net, "costs", sent, hops):
                sizes = {other: len(near.alive) for other, near in self._clique(name).items()}
                messages[child] = received.table(
                    sorted(self._buckets[name].children[child]), table, sizes, net.semiring
                )

        given = {name: dict[int, int]() for name in self._buckets}
        values = np.array([own[0] for own in self._alive], np.int64)
        answers = defaultdict[int, list[tuple[tuple[int, ...], int, dict[int, int]]]](list)
        for turn, hops in reversed(list(enumerate(self._hops))):
            given |= dict(deliver(net, "values", answers.pop(turn, []), hops))
            for name in rounds[turn]:
                bucket, known = self._buckets[name], given[name]
                known |= combine(*(table.given(known) for table in tables[name])).best()
                values[bucket.place] = self._alive[bucket.place][known[name]]
                for child, scope in bucket.children.items():
                    answers[bucket.rounds_below[child]].append(
                        (bucket.ways_down[child], child, {v: known[v] for v in scope})
                    )
        share(net, "value", values, "variable")

        terms = [messages[name].item() for name, bucket in self._buckets.items() if not bucket.neighbours]
        terms += [self._unary(v).item() for v in part.own_variables.tolist() if self._ids[v] not in self._buckets]
        terms += [
            self._table(f).item() for f in part.own_factors if all(len(self._alive[v]) == 1 for v in part.scope(f))
        ]
        (least, cost), _ = tally(
            net, [precise_sum(np.array([part.constant, *terms], float)), own_cost(net, values)], []
        )
        proof = after + Proof((functools.partial(self._steps, messages, self._takers()),), expanded=True)
        return Progress(values, cost, Bound(least, proof=proof if net.certify else None))

    def _clique(self, name: int) -> dict[int, _Neighbour]:
        return self._buckets[name].neighbours | {name: self._near[self._buckets[name].place]}

    def _unary(self, variable: int) -> Factor:
        return self._restricted(self.net.part.variable_vector(self.net.part.unary, variable), [variable])

    def _table(self, factor: int) -> Factor:
        scope, whole = self.net.part.scope(factor).tolist(), as_table(self.net.part, factor)
        names = [self._ids[variable] for variable in scope]
        return self._restricted(Factor(names, whole.aligned(names)), scope)

    def _restricted(self, table: Factor, scope: list[int]) -> Factor:
        """To the alive values, and without the variables that have just one."""
        kept = Factor(table.scope, table.table[np.ix_(*(self._alive[variable] for variable in scope))])
        return kept.given({self._ids[variable]: 0 for variable in scope if len(self._alive[variable]) == 1})

    def _takers(self) -> list[tuple[int, int, int, list[int]]]:
        """Each factor that an own variable takes, or that is counted here, with the round and table that take it."""
        part, told = self.net.part, defaultdict[int, list[tuple[int, int, int, list[int]]]](list)
        for name, bucket in self._buckets.items():
            for factor in bucket.factors:
                for host in {part.me, int(part.host[part.scope(factor)[0]])}:
                    told[host].append((int(part.factor_ids[factor]), bucket.round, name, list(bucket.neighbours)))
        with self.net.link.setting_up():
            return told[part.me] + [each for some in swap(self.net, "proof", told.__getitem__) for each in some]

    def _steps(
        self, messages: dict[int, Factor], takers: list[tuple[int, int, int, list[int]]]
    ) -> Iterator[tuple[tuple[int, ...], Step]]:
        """Within a host the checker marginalizes for itself. An amount that crosses a border is spelt out."""
        part, about = self.net.part, dict(zip(self._ids, self._near, strict=True))
        if self.net.in_pieces:  # a piece is checked alone, and must be told which values other hosts' variables lost
            known = about | {other: near for b in self._buckets.values() for other, near in b.neighbours.items()}
            for name in sorted(known.keys() - set(part.own_ids.tolist())):
                if len(lost := np.setdiff1d(np.arange(known[name].size), known[name].alive)):
                    yield (TREE, 2, -1, name), Remove(Region((name,)), lost)
        for factor_id, turn, name, others in takers:
            factor = int(part.factor_ids.searchsorted(factor_id))
            inside = name in self._buckets and part.owned[part.scope(factor)[0]]
            amount = None if inside else _over_whole_domains(self._table(factor), about)
            yield (
                Unique((TREE, 2, turn, name, 0, factor_id)),
                Move(part.factor_region(factor), _region(name, others), amount),
            )
        for name, bucket in self._buckets.items():
            region, about = _region(name, list(bucket.neighbours)), self._clique(name)
            yield (TREE, 2, bucket.round, name, 1), Move(Region((name,)), region)
            for child in bucket.children.keys() - self._buckets.keys():
                step = Move(_region(child, bucket.children[child]), region, _over_whole_domains(messages[child], about))
                yield Unique((TREE, 2, bucket.rounds_below[child], child, 2)), step
            if bucket.parent:
                amount = None if bucket.parent[0] in self._buckets else _over_whole_domains(messages[name], about)
                yield Unique((TREE, 2, bucket.round, name, 2)), Move(region, _region(*bucket.parent), amount)


def _region(variable: int, others: list[int]) -> Region:
    return Region(tuple(sorted([variable, *others])), cluster_key(variable, CLUSTERS_PER_LEADER - 1))


def _over_whole_domains(table: Factor, about: dict[int, _Neighbour]) -> Floats:
    whole = np.zeros([about[variable].size for variable in table.scope])
    whole[np.ix_(*(about[variable].alive for variable in table.scope))] = table.table
    return whole  # its shape tells a piece of the proof how many values far variables have

"""The ascent at rings: cycles of three to six binary tables, each held by one of its variables, the *leader*.

A *link* joins a ring to one of its factors, and has an amount: a table that the factor has moved to the ring. The
factor's first variable decides it, and the leader is told.

    marginal = marginalize(ring, onto=factor, temperature=t)              for each ring of the factor
    mean     = combine(factor, *(marginal / length)) / (1 + sum(1 / length))
    reparameterize(factor, ring, (mean - marginal) / length)
"""

import functools
import itertools
import math
from collections.abc import Iterator

import numpy as np

from ringbound.algorithms.rings.promise import FACTORS, LONGEST, MOST_NEW, PRICE, SIGNATURE, WIDTH, promising_rings
from ringbound.algorithms.rings.smoothing import AT_RINGS, TEMPERATURE, advance, least, soft
from ringbound.algorithms.rings.surroundings import LARGEST_DOMAIN, Surroundings, pair_tables
from ringbound.engine.arrays import Flags, Floats, Ints, offsets, spans
from ringbound.engine.jit.kernel import ReadingKernel
from ringbound.engine.jit.primitives import raw, shifted
from ringbound.engine.jit.sums import Sum, amounts_size
from ringbound.engine.network import Network
from ringbound.engine.patterns import received
from ringbound.engine.patterns.relay import Relay
from ringbound.engine.problem.amounts import ClusterAmounts
from ringbound.engine.problem.graph import Graph
from ringbound.engine.problem.proof import AMOUNTS, Move, Proof, Region, Step, Unique, cluster_key

HOPS = LONGEST // 2
_LEADER, _NUMBER, _LENGTH, _TRIANGLE = 1, 2, 3, 4  # a link's label starts with its factor
_SQUARE = LARGEST_DOMAIN**2


class Rings:
    """The rings that this host leads, and the links of the factors that it decides for.

    `left` is laid out as the network's tables, and has what the factors have not moved to rings.
    """

    def __init__(self, net: Network, graph: Graph, pairs: slice) -> None:
        self.net, self.graph, self.base, self.left = net, graph, net.tables[pairs].copy(), net.tables[pairs].copy()
        self.rows = np.empty((0, WIDTH), np.int64)  # as `promising_rings` has them, with the problem's indices
        self._sizes, self._hosts = np.empty((2, 0, LONGEST), np.int64)
        self._scratch = np.empty(3 * LONGEST * _SQUARE)

    def add(self, around: Surroundings, budget: int, step: int, enough: float) -> None:
        """Each leader adds its most promising rings, for `step` entries more, while it has spent less than `budget`."""
        leaders = np.flatnonzero(around.host == self.net.part.me)
        spent = np.bincount(around.ids[leaders].searchsorted(self.rows[:, 0]), self.rows[:, PRICE], len(leaders))
        room, known = np.minimum(budget - spent.astype(np.int64), step), np.sort(self.rows[:, SIGNATURE])
        new = np.empty((MOST_NEW * len(leaders), WIDTH), np.int64)
        new = new[: promising_rings(around, leaders, room, known, enough, new) if (room > 0).any() else 0]
        places, inside = new[:, :LONGEST].copy(), new[:, :LONGEST] >= 0
        new[:, :LONGEST] = np.where(inside, around.ids[places], -1)
        amounts = self.relay.rows[: self._link_start[-1]] if len(self.rows) else np.empty(0)
        self.rows = np.concatenate([self.rows, new])
        self._sizes = np.concatenate([self._sizes, around.size[places] * inside])
        self._hosts = np.concatenate([self._hosts, around.host[places]])
        self._open(amounts)

    def resume(self, rows: Ints, sizes: Ints, hosts: Ints, amounts: Floats) -> None:
        """Start with these rings. The factors that this host decides for give up their amounts."""
        self.rows, self._sizes, self._hosts = rows, sizes, hosts
        self._open(amounts)
        np.subtract.at(self.left, spans(self.graph.table_start[self._factor_of], self.relay.lengths), self._amounts)

    def kept(self) -> ClusterAmounts:
        return ClusterAmounts(
            offsets(self._lengths), self._labels[:, 0], self.relay.rows[: self._link_start[-1]].copy()
        )

    def _open(self, amounts: Floats) -> None:
        self._open_links()
        self.relay.rows[: len(amounts)] = amounts
        self.relay.carry(self.relay.outwards)
        self._amounts = self.relay.rows[spans(self.relay.starts, self.relay.lengths)]
        self._last = self._amounts.copy()

    def _open_links(self) -> None:
        part, variables = self.net.part, self.rows[:, :LONGEST]
        self._lengths, (ring, place) = (variables >= 0).sum(axis=1), np.nonzero(variables >= 0)
        length = self._lengths[ring]
        following = (place + 1) % length
        self._flipped = variables[ring, place] > variables[ring, following]
        home = np.where(self._flipped, following, place)
        ways = np.minimum.outer(np.minimum(home, length - home), np.arange(HOPS + 1))
        ways = np.where((2 * home <= length)[:, None], ways, -ways % length[:, None])
        order = np.argsort(variables[:, 0], kind="stable")
        self._numbers = np.empty_like(order)
        self._numbers[order] = np.arange(len(order)) - variables[order, 0].searchsorted(variables[order, 0])
        corner = np.clip(place, 1, length - 2)
        labels = [self.rows[ring, FACTORS + place], variables[ring, 0], self._numbers[ring], length]
        self._labels = np.column_stack([*labels, variables[ring, corner], variables[ring, corner + 1]])
        entries = self._sizes[ring, place] * self._sizes[ring, following]
        self._link_start = offsets(entries)
        self._ends = np.sort(np.column_stack([variables[ring, place], variables[ring, following]]), axis=1)
        self.relay = relay = Relay(self.net, "ring", self._hosts[ring[:, None], ways], entries, self._labels)

        received.require(
            np.isin(relay.labels[:, 0], part.factor_ids[pair_tables(self.net)]).all(), "it has no such table"
        )
        self._factor_of = part.factor_ids.searchsorted(relay.labels[:, 0])
        received.require((relay.lengths == part.table_sizes[self._factor_of]).all(), "its ring does not fit a table")
        self._shares = 1.0 / received.indices(relay.labels[:, _LENGTH], least=3, end=LONGEST + 1)
        self.factors, counts = np.unique(self._factor_of, return_counts=True)
        self._first_link, self.most_terms = offsets(counts), int(counts.max(initial=0)) + LONGEST

    def steps(self, pace: Floats) -> tuple[functools.partial[int], functools.partial[int]]:
        """A step's halves: leaders put marginals in their links' rows, and factors replace those by amounts."""
        self._last[:] = self._amounts
        links = self.factors, self._first_link, self.relay.starts, self._shares, self._amounts, self._last
        tables = self.net.tables, self.net.moved, self.base, self.left
        return (
            _at_leaders.bound(*self._led(), self.relay.rows, self._scratch, np.empty(len(self.rows)), pace),
            _at_factors.bound(self.graph, *tables, *links, self.relay.rows, self._scratch, pace),
        )  # type: ignore[return-value]

    def _led(self) -> tuple[Ints, Ints, Flags]:
        return self._lengths, self._sizes.ravel(), self._flipped

    def minima(self) -> Floats:
        minima = np.empty(len(self.rows))
        _at_leaders(*self._led(), self.relay.rows[: self._link_start[-1]].copy(), self._scratch, minima, np.zeros(2))
        return minima

    def keys(self) -> Ints:
        """Each led ring's key in a proof."""
        return np.asarray(cluster_key(self.rows[:, 0], self._numbers))  # type: ignore[arg-type]

    def left_without(self, keys: Ints) -> Floats:
        """What would be `left` if these rings gave their amounts back."""
        labels, left = self.relay.labels, self.base.copy()
        staying = ~np.isin(cluster_key(labels[:, _LEADER], labels[:, _NUMBER]), keys)  # type: ignore[arg-type]
        entries = np.repeat(staying, self.relay.lengths) & np.isfinite(self._amounts)
        places = spans(self.graph.table_start[self._factor_of], self.relay.lengths)
        np.subtract.at(left, places[entries], self._amounts[entries])
        return left

    def size(self) -> Sum:
        return amounts_size(offsets(self.relay.lengths), np.arange(len(self._shares)), self._amounts)  # type: ignore[no-any-return]

    def proof(self) -> Proof:
        scopes = self.net.part.variable_ids[
            self.graph.edge_variable[self.graph.scope_start[self._factor_of, None] + np.arange(2)]
        ]
        led = self._labels, self._ends, self._link_start, self.relay.rows[: self._link_start[-1]].copy()
        decided = self.relay.labels, scopes, offsets(self.relay.lengths), self._amounts.copy()
        fans = functools.partial(_fan_steps, self.rows[:, :LONGEST], self._numbers)
        return Proof((functools.partial(_link_steps, *led), functools.partial(_link_steps, *decided), fans))


@ReadingKernel
def _at_leaders(
    lengths: Ints, sizes_: Ints, flipped_: Flags, rows_: Floats, scratch_: Floats, minima: Floats, pace: Floats
) -> int:
    """Eliminate round each ring both ways, for each value of the leader. The joint table is never made."""
    sizes, flipped, rows, scratch = raw(sizes_), raw(flipped_), raw(rows_), raw(scratch_)
    warmth, link, start, reads = pace[TEMPERATURE], 0, 0, 0
    for ring in range(len(lengths)):
        length, size, widest = lengths[ring], shifted(sizes, ring * LONGEST), 0
        for k in range(length):
            widest = max(widest, size[k] * size[k])
        # For each link: its table; the links up to it, by the leader's value first; those from it on, by that last.
        tables, before, after = scratch, shifted(scratch, LONGEST * widest), shifted(scratch, 2 * LONGEST * widest)
        at = start
        for k in range(length):
            here, there = size[k], size[(k + 1) % length]
            down, right = (1, here) if flipped[link + k] else (there, 1)
            for a in range(here):
                for b in range(there):
                    tables[k * widest + a * there + b] = rows[at + a * down + b * right]
            at, reads = at + here * there, reads + here * there
        for entry in range(widest):
            before[entry], after[(length - 1) * widest + entry] = tables[entry], tables[(length - 1) * widest + entry]
        for k in range(1, length - 1):
            j = length - 1 - k
            stem, table, out = (
                shifted(before, (k - 1) * widest),
                shifted(tables, k * widest),
                shifted(before, k * widest),
            )
            _eliminate(stem, table, size[0], size[k], size[k + 1], warmth, out)
            table, stem, out = shifted(tables, j * widest), shifted(after, (j + 1) * widest), shifted(after, j * widest)
            _eliminate(table, stem, size[j], size[j + 1], size[0], warmth, out)
        for k in range(length):
            here, there, rest = (
                size[k],
                size[(k + 1) % length],
                after,
            )  # over the link's second variable, then its first
            if k == 0:
                rest = shifted(after, widest)
            elif k == length - 1:
                rest = shifted(before, (k - 1) * widest)
            else:
                ahead, behind = shifted(after, (k + 1) * widest), shifted(before, (k - 1) * widest)
                _eliminate(ahead, behind, there, size[0], here, warmth, rest)
            down, right = (1, here) if flipped[link + k] else (there, 1)
            for a in range(here):
                for b in range(there):
                    rows[start + a * down + b * right] += rest[b * here + a]
            if k == 0:
                minima[ring] = least(rows, start, here * there)
            start += here * there
        link += length
    return reads


def _eliminate(one: Floats, other: Floats, rows: int, middle: int, columns: int, warmth: float, out: Floats) -> None:
    """marginalize(combine(one, other), onto=(a, c), temperature), for tables over (a, b) and (b, c)."""
    coldness = 1.0 / warmth if warmth else 0.0
    for a in range(rows):
        for c in range(columns):
            out[a * columns + c] = one[a * middle] + other[c]
    for b in range(1, middle):
        for a in range(rows):
            for c in range(columns):
                through = one[a * middle + b] + other[b * columns + c]
                out[a * columns + c] = soft(out[a * columns + c], through, warmth, coldness)


@ReadingKernel
def _at_factors(
    graph: Graph,
    tables_: Floats,
    moved_: Floats,
    base_: Floats,
    left_: Floats,
    factors: Ints,
    first_link: Ints,
    starts: Ints,
    shares: Floats,
    amounts_: Floats,
    last_: Floats,
    rows_: Floats,
    scratch_: Floats,
    pace: Floats,
) -> int:
    g, tables, moved, base, left = raw(graph), raw(tables_), raw(moved_), raw(base_), raw(left_)
    amounts, last, rows, held, slot = raw(amounts_), raw(last_), raw(rows_), raw(scratch_), 0
    mean = shifted(held, _SQUARE)
    for turn in range(len(factors)):
        edge, table, weight = g.scope_start[factors[turn]], g.table_start[factors[turn]], 1.0
        columns = g.size[g.edge_variable[edge + 1]]
        entries = g.size[g.edge_variable[edge]] * columns
        for a in range(g.size[g.edge_variable[edge]]):
            for b in range(columns):
                amount = moved[g.edge_start[edge] + a] + moved[g.edge_start[edge + 1] + b]
                held[a * columns + b] = tables[table + a * columns + b] + amount
        lowest = least(held, 0, entries)
        for entry in range(entries):
            held[entry] = mean[entry] = held[entry] - lowest
            left[table + entry] = base[table + entry]
        for link in range(first_link[turn], first_link[turn + 1]):
            marginal, lowest = shifted(rows, starts[link]), least(rows, starts[link], entries)
            weight += shares[link]
            for entry in range(entries):
                # What a ring rules out gets dearer in the factor, until it plays no part.
                marginal[entry] = (
                    marginal[entry] - lowest if marginal[entry] < math.inf else max(held[entry], 30 * pace[TEMPERATURE])
                )
                mean[entry] += shares[link] * marginal[entry]
        for link in range(first_link[turn], first_link[turn + 1]):
            row = shifted(rows, starts[link])
            for entry in range(entries):
                if held[entry] < math.inf:
                    advance(amounts, last, slot, shares[link] * (mean[entry] / weight - row[entry]), pace[AT_RINGS])
                    left[table + entry] -= amounts[slot]
                else:
                    amounts[slot] = math.inf
                row[entry], slot = amounts[slot], slot + 1
    return slot


def _triangle(leader: int, number: int, *others: int) -> Region:
    return Region(tuple(sorted((leader, *others))), cluster_key(leader, number))


def _link_steps(labels: Ints, scopes: Ints, starts: Ints, amounts: Floats) -> Iterator[tuple[tuple[int, ...], Step]]:
    for link, (factor, leader, number, _, *others) in enumerate(labels.tolist()):
        source, amount = Region(tuple(scopes[link].tolist()), factor), amounts[starts[link] : starts[link + 1]]
        yield Unique((AMOUNTS, 1, leader, number, factor)), Move(source, _triangle(leader, number, *others), amount)


def _fan_steps(rings: Ints, numbers: Ints) -> Iterator[tuple[tuple[int, ...], Step]]:
    """In a proof a ring is a fan of triangles around its leader, each of which hands its marginal to the next."""
    for (leader, *others), number in zip(rings.tolist(), numbers.tolist(), strict=True):
        fan = [_triangle(leader, number, *pair) for pair in itertools.pairwise(others) if pair[1] >= 0]
        for k in range(1, len(fan)):
            yield (AMOUNTS, 2, leader, number, k), Move(fan[k - 1], fan[k])

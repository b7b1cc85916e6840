"""Clique cuts, for colours, channels and clashes: if t values of a set are taken, so are mt - m(m + 1)/2 of its pairs.

A cut has one amount, which moves as `proof.CliqueCut` says. Its members are all neighbours, and all know it. They tell
the first member, the leader, how likely each is at the temperature. It sets the amount so that the two sides draw
level:

    amount += temperature * log(m * members / (pairs + m(m + 1)/2)) / (2 * crowding)

Crowding is the weight of all cuts on the same entries, which step at the same time.
"""

import functools
import math
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ringbound.algorithms.rings.smoothing import AT_CUTS, TEMPERATURE, advance, least, weight_of
from ringbound.algorithms.rings.surroundings import Surroundings, pair_tables
from ringbound.engine.arrays import Flags, Floats, Ints, offsets
from ringbound.engine.factors.holdings import refresh_holding
from ringbound.engine.jit.kernel import ReadingKernel, kernel
from ringbound.engine.jit.primitives import exp, log, raw, shifted
from ringbound.engine.jit.randomness import uniform
from ringbound.engine.network import Network
from ringbound.engine.patterns import received
from ringbound.engine.patterns.exchange import halo_between, swap
from ringbound.engine.problem.graph import Graph
from ringbound.engine.problem.proof import AMOUNTS, CliqueCut, Proof, Step, Unique

LARGEST = 20  # members of a cut
BITS = 5  # a member is 1 + its value, plus its variable shifted by so many bits; 0 is none
_MOST_VALUES = 320  # that a variable looks at to grow cliques
_MOST_CUTS = 256  # a variable that is in more grows no new ones
_NEGLIGIBLE = 0.1  # temperatures
_FAINT = 12.0  # so many temperatures above the minimum, an entry has no chance
_CHANCE, _CROWD, _PAIRS, _PAIRS_CROWD, _REPORT = range(5)  # what a member reports


class _Layout(NamedTuple):
    """Where the cuts act on this host. A pair belongs to its first member, and a ghost's slot is -1."""

    shares: Ints
    member_start: Ints
    variables: Ints
    slots: Ints
    pair_start: Ints
    entries: Ints


class Cuts:
    """The cuts that have a member here, as sorted rows of members with m at the end."""

    def __init__(self, net: Network, graph: Graph) -> None:
        self.net, self.graph, self.unary = net, graph, net.unary.copy()
        self.rows, self.amounts = np.empty((0, LARGEST + 1), np.int64), np.empty(0)

    def renew(self, around: Surroundings, temperature: float, enough: float, number: int) -> None:
        """Drop the cuts that move next to nothing. Each variable grows new ones, and tells their members."""
        part, leaders = self.net.part, np.flatnonzero(around.host == self.net.part.me)
        kept = self.amounts > _NEGLIGIBLE * temperature
        names, counts = np.unique(self.members()[kept], return_counts=True)
        leaders = leaders[~np.isin(around.ids[leaders], names[counts > _MOST_CUTS])]
        new = np.zeros((int(around.size[leaders].sum()), LARGEST + 1), np.int64)
        if len(leaders):
            new = new[: _violated(around, leaders, temperature, enough, self.net.seed + number, new)]
        hosts = np.where(new[:, :-1] > 0, part.host[self._variables(new)], -1)
        heard = swap(self.net, "cuts", lambda host: new[(hosts == host).any(axis=1)])
        rows = np.concatenate([self.rows[kept], new, *(received.matrix(some, LARGEST + 1) for some in heard)])
        firsts = np.unique(rows, axis=0, return_index=True)[1]
        self.rows = rows[firsts]
        self.amounts = np.append(self.amounts[kept], np.zeros(len(rows) - kept.sum()))[firsts]
        self._lay_out()

    def _variables(self, rows: Ints) -> Ints:
        return self.net.part.variable_ids.searchsorted((rows[:, :-1] - 1) >> BITS)

    def _lay_out(self) -> None:
        part, graph, members, count = self.net.part, self.graph, self.rows[:, :-1], len(self.graph.size)
        cut, place = np.nonzero(members)
        ids, values = np.divmod(members[cut, place] - 1, 1 << BITS)
        received.require(np.isin(ids, part.variable_ids).all(), "it holds a cut with an unknown variable")
        variables, starts = part.variable_ids.searchsorted(ids), offsets(np.bincount(cut, minlength=len(members)))
        received.indices(values, end=graph.size[variables])
        received.indices(self.rows[:, -1], least=1, end=np.diff(starts))

        later = starts[cut + 1] - np.arange(len(cut)) - 1
        first = np.repeat(np.arange(len(cut)), later)
        second = first + 1 + np.arange(len(first)) - offsets(later)[first]
        here = (variables[first] != variables[second]) & (part.owned[variables[first]] | part.owned[variables[second]])
        first, second, factors = first[here], second[here], pair_tables(self.net)
        keys = (
            graph.edge_variable[graph.scope_start[factors]] * count
            + graph.edge_variable[graph.scope_start[factors] + 1]
        )
        wanted, order = variables[first] * count + variables[second], np.argsort(keys)
        received.require(np.isin(wanted, keys).all(), "it holds a cut whose members are no neighbours")
        factors = factors[order[keys[order].searchsorted(wanted)]]
        entries = graph.table_start[factors] + values[first] * graph.size[variables[second]] + values[second]
        slots = np.where(part.owned[variables], graph.value_start[variables] + values, -1)
        pair_start = offsets(np.bincount(first, minlength=len(cut)))
        self._layout = _Layout(self.rows[:, -1].copy(), starts, variables, slots, pair_start, entries)
        self._reporting = np.unique(variables[slots >= 0]), np.unique(factors[slots[first] >= 0])
        self.most_terms = int(np.bincount(variables).max(initial=0))

        hosts, each = part.host[variables], np.ones(len(cut), np.int64)
        self.reports, leaders = np.zeros(_REPORT * len(cut)), hosts[starts[cut]]
        self.upwards = halo_between(part.me, hosts, leaders, _REPORT * np.arange(len(cut)), _REPORT * each)
        told = np.unique(cut * (hosts.max(initial=0) + 1) + hosts, return_index=True)[1]
        self.downwards = halo_between(part.me, leaders[told], hosts[told], cut[told], each[told])

    def steps(self, left: Floats, tables: Floats, pace: Floats) -> tuple[Any, Any, Any]:
        """Members report; leaders decide; all work out the network's `tables` from what is `left` to the factors."""
        net, crowds = self.net, (np.zeros(len(self.unary)), np.zeros(len(tables)))
        holdings = tables, net.unary, net.moved, np.empty(len(self.unary)), np.empty(len(tables))
        return (
            _report.bound(self.graph, self._layout, *self._reporting, *holdings, *crowds, self.reports, pace),
            _decide.bound(self._layout, self.reports, self.amounts, self.amounts.copy(), pace),
            _apply.bound(self.graph, self._layout, self.amounts, left, self.unary, tables, net.unary, *crowds),
        )

    def members(self) -> Ints:
        """Each cut's variables, padded with -1."""
        return (self.rows[:, :-1] - 1) >> BITS

    def costs_without(self, chosen: Flags, left: Floats) -> tuple[Floats, Floats]:
        """The tables and the unary costs that the other cuts would leave."""
        tables, unary, amounts = np.empty(len(left)), np.empty(len(self.unary)), np.where(chosen, 0.0, self.amounts)
        _apply(self.graph, self._layout, amounts, left, self.unary, tables, unary, unary.copy(), tables.copy())
        return tables, unary

    def sizes(self) -> tuple[Floats, Floats]:
        """For each cut that this host leads, its amount, and the most that it moves at one assignment."""
        starts = self._layout.member_start
        led = self._layout.slots[starts[:-1]] >= 0
        return self.amounts[led], 2.0 * self.amounts[led] * np.diff(starts)[led] ** 2

    def proof(self) -> Proof:
        return Proof((functools.partial(_cut_steps, self.rows[self.amounts > 0], self.amounts[self.amounts > 0]),))


def _cut_steps(rows: Ints, amounts: Floats) -> Iterator[tuple[tuple[int, ...], Step]]:
    for row, amount in zip(rows.tolist(), amounts.tolist(), strict=True):
        members = tuple(divmod(member - 1, 1 << BITS) for member in row[:-1] if member)
        yield Unique((AMOUNTS, 0, *row)), CliqueCut(members, row[-1], amount)


def _to_chances(costs: Floats, size: int, temperature: float) -> None:
    lowest, total = least(costs, 0, size), 0.0
    for k in range(size):
        above = (costs[k] - lowest) / temperature
        costs[k] = exp(-above) if above < _FAINT else 0.0
        total += costs[k]
    for k in range(size if total else 0):
        costs[k] /= total


@ReadingKernel
def _report(
    graph: Graph,
    layout: _Layout,
    variables: Ints,
    factors: Ints,
    tables_: Floats,
    unary_: Floats,
    moved_: Floats,
    of_values_: Floats,
    of_pairs_: Floats,
    on_values: Floats,
    on_pairs: Floats,
    reports_: Floats,
    pace: Floats,
) -> int:
    g, c, tables, unary, moved = raw(graph), raw(layout), raw(tables_), raw(unary_), raw(moved_)
    of_values, of_pairs, reports, reads = raw(of_values_), raw(of_pairs_), raw(reports_), 0
    for variable in variables:
        refresh_holding(g, unary, moved, variable, of_values)
        _to_chances(
            shifted(of_values, g.value_start[variable]), g.size[variable], weight_of(g, variable) * pace[TEMPERATURE]
        )
    for factor in factors:
        edge, table = g.scope_start[factor], g.table_start[factor]
        rows, columns = g.size[g.edge_variable[edge]], g.size[g.edge_variable[edge + 1]]
        for a in range(rows):
            for b in range(columns):
                amount = moved[g.edge_start[edge] + a] + moved[g.edge_start[edge + 1] + b]
                of_pairs[table + a * columns + b] = tables[table + a * columns + b] + amount
        _to_chances(shifted(of_pairs, table), rows * columns, pace[TEMPERATURE])
        reads += rows * columns
    for member in range(len(layout.slots)):
        if c.slots[member] >= 0:
            report, pairs, crowd = shifted(reports, _REPORT * member), 0.0, 0.0
            for pair in range(c.pair_start[member], c.pair_start[member + 1]):
                pairs += of_pairs[c.entries[pair]]
                crowd += of_pairs[c.entries[pair]] * (on_pairs[c.entries[pair]] + 1)
            report[_CHANCE], report[_PAIRS], report[_PAIRS_CROWD] = of_values[c.slots[member]], pairs, crowd
            report[_CROWD] = report[_CHANCE] * (on_values[c.slots[member]] + 1) / weight_of(g, c.variables[member])
    return reads


@kernel
def _decide(layout: _Layout, reports_: Floats, amounts_: Floats, last_: Floats, pace: Floats) -> None:
    c, reports, amounts, last = raw(layout), raw(reports_), raw(amounts_), raw(last_)
    for cut in range(len(amounts_)):
        if c.slots[c.member_start[cut]] < 0:
            continue
        share, members, crowd, pairs, pairs_crowd = c.shares[cut], 1e-6, 1e-6, 0.0, 0.0
        for member in range(c.member_start[cut], c.member_start[cut + 1]):
            report = shifted(reports, _REPORT * member)
            members, crowd = members + report[_CHANCE], crowd + report[_CROWD]
            pairs, pairs_crowd = pairs + report[_PAIRS], pairs_crowd + report[_PAIRS_CROWD]
        allowed = pairs + share * (share + 1) / 2
        change = log(share * members / allowed) / (2 * (crowd / members + pairs_crowd / allowed))
        change = max(pace[TEMPERATURE] * min(max(change, -1.0), 1.0), -amounts[cut])
        onward = change * (amounts[cut] - last[cut]) >= 0  # the reports are two cycles old, so momentum stops at a turn
        advance(amounts, last, cut, change, pace[AT_CUTS] if onward else 0.0)
        amounts[cut] = max(amounts[cut], 0.0)


@kernel
def _apply(
    graph: Graph,
    layout: _Layout,
    amounts: Floats,
    left_: Floats,
    base_: Floats,
    tables_: Floats,
    unary_: Floats,
    on_values_: Floats,
    on_pairs_: Floats,
) -> None:
    """Work the costs out afresh, so that no rounding accumulates."""
    g, c, left, base, tables, unary = raw(graph), raw(layout), raw(left_), raw(base_), raw(tables_), raw(unary_)
    on_values, on_pairs = raw(on_values_), raw(on_pairs_)
    for entry in range(len(tables_)):
        tables[entry], on_pairs[entry] = left[entry], 0.0
    for slot in range(len(unary_)):
        unary[slot], on_values[slot] = base[slot], 0.0
    for cut in range(len(amounts)):
        amount, share, first = amounts[cut], c.shares[cut], c.member_start[cut]
        for member in range(first, c.member_start[cut + 1] if amount else first):
            if c.slots[member] >= 0:
                unary[c.slots[member]] += share * amount
                on_values[c.slots[member]] += share
            for pair in range(c.pair_start[member], c.pair_start[member + 1]):
                tables[c.entries[pair]] -= amount
                on_pairs[c.entries[pair]] += 1.0
        if amount and c.slots[first] >= 0:
            for slot in range(g.value_start[c.variables[first]], g.value_start[c.variables[first] + 1]):
                unary[slot] -= share * (share + 1) // 2 * amount


@kernel
def _violated(around: Surroundings, leaders: Ints, temperature: float, enough: float, seed: int, found: Ints) -> int:
    """From each likely value of each leader, grow a clique greedily, and write its most violated beginning as a row."""
    s, count, offset = raw(around), 0, np.full(len(around.ids), -1)
    together, table = np.empty((_MOST_VALUES, _MOST_VALUES)), np.empty(around.size.max() ** 2)
    chance, load, names = np.empty(_MOST_VALUES), np.empty(_MOST_VALUES), np.empty(_MOST_VALUES, np.int64)
    near, members = np.empty(_MOST_VALUES, np.int64), np.empty(LARGEST, np.int64)
    for leader in leaders:
        variables = values = 0
        for arc in range(s.arc_start[leader] - 1, s.arc_start[leader + 1]):
            variable = leader if arc < s.arc_start[leader] else s.target[arc]
            if values + s.size[variable] <= _MOST_VALUES:
                near[variables], offset[variable] = variable, values
                for value in range(s.size[variable]):
                    names[values + value], chance[values + value] = (s.ids[variable] << BITS) + value + 1, 0.0
                variables, values = variables + 1, values + s.size[variable]
        for a in range(values):
            for b in range(values):  # values of two variables without a table cannot be in one clique
                together[a, b] = 0.0 if a != b and (names[a] - 1) >> BITS == (names[b] - 1) >> BITS else math.inf
        for k in range(variables):
            for arc in range(s.arc_start[near[k]], s.arc_start[near[k] + 1]):
                here, there, columns = offset[near[k]], offset[s.target[arc]], s.size[s.target[arc]]
                if there < 0:
                    continue
                for entry in range(s.size[near[k]] * columns):
                    table[entry] = s.tables[s.table_start[arc] + entry]
                _to_chances(table, s.size[near[k]] * columns, temperature)
                for entry in range(s.size[near[k]] * columns):
                    a, b = here + entry // columns, there + entry % columns
                    together[a, b] = together[b, a] = table[entry] if s.costly[s.table_start[arc] + entry] else math.inf
                    chance[b] += table[entry] if k == 0 else 0.0
                    chance[a] += table[entry] if arc == s.arc_start[leader] else 0.0
        for root in range(s.size[leader]):
            joining, size, best, taken, paid, most = root if chance[root] > 0.01 else -1, 0, 0, 0.0, 0.0, enough
            load[:values] = 0.0
            while joining >= 0 and size < LARGEST:
                value, members[size], size = joining, names[joining], size + 1
                taken, paid, joining, keenest = taken + chance[value], paid + load[value], -1, -math.inf
                share = min(int(taken), size - 1)
                if share * taken - share * (share + 1) / 2 - paid >= most:
                    most, best, found[count, LARGEST] = share * taken - share * (share + 1) / 2 - paid, size, share
                for other in range(values):
                    load[other] += together[value, other]
                    brings = max(taken, 1.0) * (chance[other] + 0.01) * (1 + uniform(seed, names[other], names[root]))
                    if brings - load[other] > keenest:
                        joining, keenest = other, brings - load[other]
            for k in range(best):  # in rising order
                place = 0
                for j in range(best):
                    place += members[j] < members[k]
                found[count, place] = members[k]
            count += best > 0
        for k in range(variables):
            offset[near[k]] = -1
    return count

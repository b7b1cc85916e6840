"""The bound: one smoothed ascent over stars, rings and clique cuts, and the plain minima that it leaves."""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ringbound.algorithms.rings.cliques import Cuts
from ringbound.algorithms.rings.cycles import HOPS, Rings
from ringbound.algorithms.rings.resuming import earlier_cuts, earlier_rings, kept_cuts
from ringbound.algorithms.rings.smoothing import TEMPERATURE
from ringbound.algorithms.rings.stars import step_at_stars
from ringbound.algorithms.rings.surroundings import NOWHERE, look_around, pair_tables
from ringbound.algorithms.rings.team import Team
from ringbound.algorithms.rules import fglp
from ringbound.engine.arrays import Floats, Ints, offsets, read_only, spans
from ringbound.engine.factors.holdings import refresh_holdings
from ringbound.engine.jit.sums import Sum, amounts_size, precise_sum
from ringbound.engine.link import Halo
from ringbound.engine.network import Network
from ringbound.engine.patterns.decoding import best_held
from ringbound.engine.patterns.exchange import Activity, Bundle, halo_between, whole_halo
from ringbound.engine.patterns.sweep import sweep
from ringbound.engine.patterns.totals import own_edges, site_totals
from ringbound.engine.problem.amounts import Piece
from ringbound.engine.problem.graph import Graph
from ringbound.engine.problem.part import Part
from ringbound.engine.problem.proof import AMOUNTS, Move, Proof, Step, Unique

STEP = 2 * HOPS  # cycles, in which a ring hears from its factors and they from it
_BUDGET, _GROWTH = 2500, 500  # entries of one leader's rings, which travel in every step; and of its new ones
_LEAST_PROMISE, _LEAST_VIOLATION = 0.05, 0.05  # of a ring, in temperatures; and of a cut, in pairs
_MOMENTA = 0.3, 0.93, 0.9  # at stars, rings and cuts
_STEPS_PER_SWEEP = 2
_MOST_ENTRIES = 2**23  # of the whole team's rings


class HostSums(NamedTuple):
    """A host's sum of minima, the size of all its amounts and of its cuts', and the most terms they add to a sum."""

    minima: Sum
    moved: Sum
    in_cuts: Sum
    terms: int


class RingAscent:
    """It takes the network over, and goes on from its amounts. Its costs lose what rings and cuts hold."""

    def __init__(self, net: Network, team: Team) -> None:
        part, pairs = net.part, pair_tables(net)
        others = np.setdiff1d(np.arange(part.table_count), pairs)
        shared, which = np.unique(net.graph.table_start[others], return_inverse=True)
        sizes = np.zeros(len(shared), np.int64)
        np.maximum.at(sizes, which, part.table_sizes[others])
        sizes, table_start = np.append(part.table_sizes[pairs], sizes), net.graph.table_start.copy()
        self._tables = net.tables[spans(np.append(table_start[pairs], shared), sizes)]
        starts = offsets(sizes)
        table_start[pairs], table_start[others] = starts[: len(pairs)], starts[len(pairs) + which]
        net.graph, net.tables = net.graph._replace(table_start=table_start), read_only(self._tables.view())

        self.net, self.team, self.graph = net, team, Graph(*net.graph[: len(Graph._fields)])
        self._changing = slice(starts[len(pairs)])
        self.rings, self.cuts, self._round = Rings(net, self.graph, self._changing), Cuts(net, self.graph), 0
        ends = part.host[net.graph.edge_variable[net.graph.scope_start[pairs, None] + np.arange(2)]]
        self._pairs = pairs, ends
        with net.link.setting_up():
            if net.earlier_clusters is None or net.earlier_cuts is None:
                self.rings.add(NOWHERE, 0, 0, 0.0)
            else:
                self.rings.resume(*earlier_rings(net, net.earlier_clusters))
                net.link.exchange("ascent", self.rings.left, self._of_tables())
                self.cuts.rows, self.cuts.amounts = earlier_cuts(net, net.earlier_cuts)
                self._round = 1
            self.cuts.renew(NOWHERE, 0.0, 0.0, 0)

    def tighten(self, temperature: float) -> None:
        """Add the rings and the cuts that promise most at this temperature."""
        around = look_around(self.net, self._round)
        budget = min(_BUDGET * min(1 + self._round // 10, 4), _MOST_ENTRIES // max(self.team.variables, 1))
        self.rings.add(around, budget, _GROWTH, _LEAST_PROMISE * temperature)
        self.cuts.renew(around, temperature, _LEAST_VIOLATION, self._round)
        self._round += 1

    def cool(self, temperatures: Floats) -> Activity:
        """A step at the rings for each temperature. While their rows travel, stars and cuts take steps of their own."""
        net, rings, cuts, part = self.net, self.rings, self.cuts, self.net.part
        pace = np.array([0, *_MOMENTA])
        amounts = net.moved, net.moved.copy(), net.held, np.empty(len(net.moved))
        sizes = part.table_sizes[: part.table_count]
        stars = step_at_stars.bound(self.graph, sizes, net.tables, net.unary, part.own_variables, *amounts, pace)
        marginalize, average = rings.steps(pace)
        report, decide, apply = cuts.steps(rings.left, self._tables[self._changing], pace)
        bundles = self._bundles()
        apply()
        for pace[TEMPERATURE] in temperatures:
            marginalize()
            for cycle, bundle in enumerate(bundles):
                (decide if cycle % 2 else report)()
                (average if cycle == HOPS else stars)()
                yield from bundle.cycle("ascent", net.moved, rings.relay.rows, rings.left, cuts.reports, cuts.amounts)
                if cycle % 2:
                    apply()

    def _of_tables(self) -> Halo:
        part, (pairs, ends) = self.net.part, self._pairs
        return halo_between(part.me, ends[:, 0], ends[:, 1], self.graph.table_start[pairs], part.table_sizes[pairs])

    def sweep_and_decode(self, steps: int) -> Ints:
        """A diagram has too many variables to step at once, so they take turns. Then each chooses a value in turn."""
        net = self.net
        net.fitted(refresh_holdings)(net.graph, net.unary, net.moved, net.held)
        for _ in range(max(steps // _STEPS_PER_SWEEP, 1)):
            net.clock.check()
            sweep(net, fglp)
        return best_held(net)

    def _bundles(self) -> list[Bundle]:
        net, tables, nothing = self.net, self._of_tables(), Halo([], [])
        return [
            Bundle(
                nothing if cycle == HOPS else whole_halo(net, "edge vector"),
                hop,
                tables if cycle == HOPS and self._round else nothing,
                *((nothing, self.cuts.downwards) if cycle % 2 else (self.cuts.upwards, nothing)),
            )
            for cycle, hop in enumerate([*self.rings.relay.outwards, *self.rings.relay.inwards])
        ]

    def share(self) -> HostSums:
        net, part, (in_cuts, by_cuts) = self.net, self.net.part, self.cuts.sizes()
        minima = site_totals(net, part.own_variables, part.own_factors, net.moved), self.rings.minima(), [part.constant]
        moved = amounts_size(net.graph.edge_start, own_edges(net), net.moved), self.rings.size(), by_cuts
        terms = 2 * max(self.rings.most_terms, 2 * self.cuts.most_terms)
        return HostSums(
            precise_sum(np.concatenate(minima)), precise_sum(np.concatenate(moved)), precise_sum(in_cuts), terms
        )

    def kept(self) -> Piece:
        """What a later run starts from."""
        net, cuts = self.net, kept_cuts(self.net, self.cuts.rows, self.cuts.amounts)
        return Piece(net.part.own_ids, net.part.factor_ids, net.moved.copy(), self.rings.kept(), cuts)

    def proof(self) -> Proof | None:
        if not self.net.certify:
            return None
        at_stars = Proof((functools.partial(_edge_steps, self.net.part, self.net.moved.copy()),))
        return self.net.removals + at_stars + self.cuts.proof() + self.rings.proof()


def _edge_steps(part: Part, moved: Floats) -> Iterator[tuple[tuple[int, ...], Step]]:
    graph = part.graph
    touched = part.owned[graph.edge_variable] | np.isin(graph.edge_factor, part.own_factors)
    for edge in np.flatnonzero(touched).tolist():
        variable, factor = part.edge_regions(edge)
        if (amount := part.edge_vector(moved, edge).table).any():
            yield Unique((AMOUNTS, -1, factor.key, *variable.scope)), Move(variable, factor, amount)

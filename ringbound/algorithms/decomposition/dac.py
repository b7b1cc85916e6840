"""Divide-and-coordinate over stars: the baselines DaCSA and EU-DaC.

Both are reconstructions from their description in Hatano and Hirayama, "DeQED: An Efficient Divide-and-Coordinate
Algorithm for DCOP". Their steps and decoders may differ from the originals'.

A star is a variable with an equal share of each of its factors. A share has its own copies of the factor's other
variables, so a star is a tree at any arity. A copy has a multiplier, which its variable pays for. Every host of a
factor follows all the factor's shares, so only the centres send messages.
"""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ringbound.algorithms.decomposition.subgradient import (
    GapSteps,
    Subgradient,
    ascend,
    largest_spread,
    multipliers_after,
    shortened,
    squared_norm,
    subgradient,
    subgradient_step,
)
from ringbound.algorithms.registry import algorithm
from ringbound.engine.algebra.factor import Factor
from ringbound.engine.arrays import Floats, Ints, offsets, reduce_rows, row_entries
from ringbound.engine.factors.holdings import choose_tuples, refresh_holdings, write_messages
from ringbound.engine.factors.table.answers import UNDECIDED
from ringbound.engine.network import Network
from ringbound.engine.patterns.consistency import make_consistent
from ringbound.engine.patterns.copies import note_replicated, on_agreed_amounts
from ringbound.engine.patterns.decoding import choose_best_held, undecided
from ringbound.engine.patterns.exchange import share
from ringbound.engine.patterns.totals import cheapest, own_edges, site_totals, total_bound
from ringbound.engine.problem.bounds import Bound
from ringbound.engine.problem.graph import make_graph
from ringbound.engine.rules.definition import Formula
from ringbound.engine.runtime import Progress


@algorithm("dacsa", guarantee="local polytope", resumes="nearby")
def dacsa(
    net: Network, *, pi: float = 2.0, patience: int = 5, formula: Formula = subgradient_step
) -> Iterator[Progress]:
    """A reconstruction of DaCSA: subgradient steps, as in deqed-a, make overlapping stars agree."""
    steps, stars = GapSteps(shortened(net, pi), patience, largest_spread(net)), Stars(net)
    note_replicated(net, formula)
    while True:
        centres = stars.solve()
        gradient, majority = stars.compare(centres)
        (assignment, cost), bound = cheapest(net, centres, majority, shared=True), stars.bound()
        yield Progress(assignment, cost, bound)
        if not (length := steps.length(cost, bound.cost, squared_norm(net, gradient))):
            return
        ascend(gradient, formula, length)


@algorithm("eu-dac", guarantee="local polytope", resumes="nearby")
def eu_dac(net: Network) -> Iterator[Progress]:
    """A reconstruction of EU-DaC: overlapping stars even out their marginals, and the bound never loosens."""
    stars = Stars(net)
    while True:
        centres = stars.solve()
        marginals = stars.marginals()
        assignment, cost = cheapest(net, centres, stars.consensus(marginals))
        yield Progress(assignment, cost, stars.bound())
        # No star gives away more than it has, so the bound cannot fall although all move at once.
        offered, mean = stars.offers(marginals)
        stars.move_to_copies(mean - offered)


class Marginals(NamedTuple):
    """The stars' min-marginals, with minimum 0: a vector per variable for centres, and one per edge for copies."""

    centres: Floats
    copies: Floats


class Stars:
    """The stars of one host.

    Factor `e` of the graph `_shares` is the share that hangs on edge `e` of the network. It reads the whole table, so
    its multipliers are stored multiplied by the arity. They are infinite at removed values.
    """

    def __init__(self, net: Network) -> None:
        make_consistent(net)
        graph, self.net = net.graph, net
        arity = np.diff(graph.scope_start)[graph.edge_factor]
        edge = row_entries(graph.scope_start, graph.edge_factor)
        shares = make_graph(graph.size, offsets(arity), graph.edge_variable[edge], graph.table_start[graph.edge_factor])
        self._shares, self._is_copy = shares, edge != shares.edge_factor
        self._centres, self._copies = np.flatnonzero(~self._is_copy), np.flatnonzero(self._is_copy)
        self._centre_slots = row_entries(shares.edge_start, self._centres)
        self._arity = arity[shares.edge_factor].astype(float)
        # Where each entry of a multiplier belongs in the network's vectors per edge, and in those per variable.
        self._edge_slot = row_entries(graph.edge_start, edge)
        self._value_slot = row_entries(graph.value_start, shares.edge_variable)
        self._slot_arity = np.repeat(self._arity, np.diff(shares.edge_start))
        self._multipliers, self._messages = net.moved[self._edge_slot], np.zeros(len(self._edge_slot))
        self._multipliers[self._centre_slots[np.isfinite(self._multipliers[self._centre_slots])]] = 0  # only copies pay
        # A star has as many members as its centre has appearances in all stars.
        self._members = 1.0 + reduce_rows(np.add, (arity - 1)[graph.incident], graph.incident_start, 0)
        with net.link.setting_up():
            share(net, "star size", self._members, "variable")

    def solve(self) -> Ints:
        """Each centre's best value in its own star. Afterwards a variable of the network holds its whole star."""
        net, slots = self.net, self._centre_slots
        net.fitted(write_messages)(self._shares, net.tables, self._multipliers, self._centres, self._messages)
        paid = np.bincount(self._edge_slot, self._multipliers, len(net.moved))
        net.moved[:] = (paid - _finite(self._messages[slots])) / self._slot_arity[slots]
        net.fitted(refresh_holdings)(net.graph, net.unary, net.moved, net.held)
        return self._best(net.held)

    def bound(self) -> Bound:
        """The sum of the stars' optima."""
        return on_agreed_amounts(self.net, self._sum_of_optima)

    def _sum_of_optima(self) -> Bound:
        net, variables = self.net, self.net.part.own_variables
        minima = site_totals(net, variables, net.part.own_factors, net.moved)
        # A factor's minimum is below zero only by rounding. One above zero is no part of the stars' optima.
        minima[len(variables) :] = np.minimum(minima[len(variables) :], 0)
        return total_bound(net, minima, net.moved, own_edges(net), chained=False)

    def compare(self, centres: Ints) -> tuple[Subgradient, Ints]:
        """Exchange the centres' values. Gives where copies disagree, and the shared assignment by majority."""
        net, shares = self.net, self._shares
        share(net, "value", centres, "variable")
        chosen, every = np.where(self._is_copy, UNDECIDED, centres[shares.edge_variable]), np.arange(len(self._centres))
        unused = np.empty(len(every))
        net.fitted(choose_tuples)(shares, net.tables, self._multipliers, every, chosen, unused, net.scratch)
        starts, votes = net.graph.value_start[:-1], np.zeros(len(net.unary))
        np.add.at(votes, (starts[shares.edge_variable] + chosen)[self._copies], 1.0)
        votes[starts + centres] += 1.5  # the centre's own vote breaks ties
        majority, own = self._best(-votes), net.part.owned[shares.edge_variable]
        share(net, "value", majority, "variable")
        return subgradient(shares, self._multipliers, self._is_copy, own, centres, chosen, self._arity), majority

    def marginals(self) -> Marginals:
        """Exchange what the centres hold, and pass it out to the copies."""
        net, slots, graph = self.net, self._centre_slots, self.net.graph
        share(net, "marginal", net.held, "variable vector")
        optima = reduce_rows(np.minimum, net.held, graph.value_start, 0)
        centres = _finite(net.held) - np.repeat(_finite(optima), graph.size)
        amounts, messages = self._multipliers.copy(), np.zeros(len(self._multipliers))
        amounts[slots] += centres[self._value_slot[slots]] * self._slot_arity[slots] - _finite(self._messages[slots])
        net.fitted(write_messages)(self._shares, net.tables, amounts, self._copies, messages)
        return Marginals(centres, _finite(messages + self._multipliers) / self._slot_arity)

    def consensus(self, marginals: Marginals) -> Ints:
        """Each variable's best value in the sum of its marginals in all stars."""
        return self._best(np.where(np.isfinite(self.net.unary), self._summed(marginals), np.inf))

    def offers(self, marginals: Marginals) -> tuple[Factor, Factor]:
        """For each entry of each copy: its equal part of its star's marginal, and its variable's mean offer."""
        net, shares = self.net, self._shares
        members = np.repeat(self._members, net.graph.size)
        of_star = np.repeat(self._members[net.graph.edge_variable][shares.edge_factor], np.diff(shares.edge_start))
        offered = Marginals(marginals.centres / members, marginals.copies / of_star)
        mean = self._summed(offered) / members
        share(net, "mean", mean, "variable vector")
        return Factor(["entry"], offered.copies), Factor(["entry"], mean[self._value_slot])

    def move_to_copies(self, amount: Factor) -> None:
        stored = amount * self._slot_arity
        stored.table[self._centre_slots] = 0
        self._multipliers = multipliers_after(Factor(["entry"], self._multipliers), stored)

    def _summed(self, marginals: Marginals) -> Floats:
        return marginals.centres + np.bincount(self._value_slot, marginals.copies, len(marginals.centres))

    def _best(self, costs: Floats) -> Ints:
        assignment = undecided(self.net)
        choose_best_held(self.net.part.own_variables, self.net.graph, costs, assignment)
        return assignment


def _finite(numbers: Floats) -> Floats:
    """With 0 at the removed values, which are the only infinite ones in a consistent network."""
    return np.where(np.isfinite(numbers), numbers, 0.0)

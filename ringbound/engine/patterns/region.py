"""Running an algorithm near some variables only, while the amounts and the values elsewhere stay as they are.

Amounts split a problem into parts whose bounds add up. A host outside the region has no edge in it, and so sends
nothing but its part of the totals.
"""

import math
from dataclasses import replace

import numpy as np

from ringbound.engine.arrays import Flags, Floats, Ints, offsets, reduce_rows, row_entries
from ringbound.engine.factors.holdings import refresh_holdings
from ringbound.engine.factors.table.dense import diagrams_of
from ringbound.engine.network import Network
from ringbound.engine.patterns.consistency import make_consistent
from ringbound.engine.patterns.exchange import share
from ringbound.engine.patterns.totals import own_edges, site_totals, total_bound, total_cost
from ringbound.engine.problem.bounds import Bound
from ringbound.engine.problem.graph import make_graph


class HostRegion:
    """The factors on the `free` variables, as a network `inside`. Their other variables bring what they hold."""

    def __init__(self, net: Network, free: Flags) -> None:
        make_consistent(net)
        graph, part, self.net, self._free = net.graph, net.part, net, free
        active = reduce_rows(np.logical_or, free[graph.edge_variable], graph.scope_start, False)
        factors, edges = np.flatnonzero(active), np.flatnonzero(active[graph.edge_factor])
        member = free & part.owned
        member[graph.edge_variable[edges]] = True
        self._slots = row_entries(graph.edge_start, edges)

        variables, own = part.own_variables, own_edges(net)
        minima = site_totals(net, variables[~member[variables]], part.own_factors[~active[part.own_factors]], net.moved)
        self._outside = total_bound(net, minima, net.moved, own[~active[graph.edge_factor[own]]])

        fixed, left = net.moved.copy(), np.empty_like(net.unary)
        fixed[self._slots] = 0
        net.fitted(refresh_holdings)(graph, net.unary, fixed, left)
        unary = np.where(np.repeat(member & part.owned, graph.size), left, 0)
        # A host needs a variable. If it has none here, one stands in without its costs.
        self._variables = variables = np.flatnonzero(member) if member.any() else variables[:1]
        scopes = offsets(np.diff(graph.scope_start)[factors]), variables.searchsorted(graph.edge_variable[edges])
        inner = replace(
            part,
            graph=make_graph(graph.size[variables], *scopes, graph.table_start[factors]),
            unary=unary[row_entries(graph.value_start, variables)],
            constant=0.0,
            factor_ids=part.factor_ids[factors],
            diagrams=diagrams_of(part, factors),
            **{key: getattr(part, key)[variables] for key in ("variable_ids", "agent", "initial", "host")},
        )
        self.inside = replace(net, part=inner, problem=None)
        self.inside.sweeps = net.sweeps
        start_from(self.inside, net.moved[self._slots])

    def joined(self, assignment: Ints, outside: Ints) -> tuple[Ints, float]:
        """The free variables' values from an assignment `inside`, with a shared one for the rest; and its cost."""
        share(self.inside, "value", assignment := assignment.copy(), "variable")
        whole = outside.copy()
        whole[self._variables] = np.where(self._free[self._variables], assignment, outside[self._variables])
        return whole, total_cost(self.net, whole, shared=True)

    def added(self, inside: Bound) -> Bound:
        """The bound on the whole problem."""
        outside = self._outside
        cost = math.inf if outside.cost == math.inf else outside.cost + min(inside.cost, inside.cutoff)
        proof = outside.proof + inside.proof if outside.proof and inside.proof else None
        return Bound(cost, outside.moved + inside.moved, True, inside.extra_terms + 1, proof, unproved=inside.unproved)

    def hand_back(self, final: bool = False) -> None:
        """Give the whole network the amounts so far. After the `final` time it can go on from them."""
        if final:
            share(self.inside, "amount", self.inside.moved, "edge vector")
        self.net.moved[self._slots], self.net.sweeps = self.inside.moved, self.inside.sweeps
        if final:
            start_from(self.net, self.net.moved)


def start_from(net: Network, moved: Floats) -> None:
    """Make these the amounts moved so far. All hosts of a factor must give the same."""
    net.moved[:], net.resumed = moved, True
    net.fitted(refresh_holdings)(net.graph, net.unary, net.moved, net.held)

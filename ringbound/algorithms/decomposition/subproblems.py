"""Decomposing a problem into one sub-problem per agent, and one per factor between agents.

Such a factor chooses copies of its variables, which is the quadratic encoding. The multiplier that ties a copy to its
variable is the amount moved along their edge, with its sign turned.
"""

import functools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ringbound.algorithms.decomposition.subgradient import Subgradient, subgradient
from ringbound.engine.arrays import Flags, Floats, Ints, offsets, reduce_rows, row_entries
from ringbound.engine.factors.holdings import choose_tuples, refresh_holdings, write_messages
from ringbound.engine.factors.table.answers import UNDECIDED
from ringbound.engine.factors.table.dense import tables_of
from ringbound.engine.network import Network
from ringbound.engine.patterns.consistency import free_variables, make_consistent
from ringbound.engine.patterns.decoding import choose_best_held, undecided
from ringbound.engine.patterns.exchange import share
from ringbound.engine.patterns.junction import BucketElimination, tree_bound
from ringbound.engine.patterns.totals import total_bound
from ringbound.engine.problem.bounds import Bound
from ringbound.engine.problem.graph import make_graph
from ringbound.engine.problem.part import Part
from ringbound.engine.problem.proof import TREE, Move, Proof, Region, Step
from ringbound.engine.structure.junction import plan_junction_tree
from ringbound.errors import TooLargeError


class Solutions(NamedTuple):
    """The agents' own choices, this host's terms of the bound, and where the copies disagree."""

    assignment: Ints
    minima: Floats
    gradient: Subgradient


class Decomposition:
    """The sub-problems of one host. Unless `grouped`, every variable counts as an agent of its own."""

    def __init__(self, net: Network, grouped: bool, memory: float) -> None:
        make_consistent(net)
        part, graph, self.net = net.part, net.graph, net
        inside = inside_an_agent(part) & grouped
        try:
            with net.link.setting_up():
                self._interior = Interior(net, np.flatnonzero(inside), memory) if inside.any() else None
        except TooLargeError as error:
            raise TooLargeError(f"inside an agent, {error}; grouped=false takes agents apart") from None
        self._singles = np.setdiff1d(part.own_variables, graph.edge_variable[inside[graph.edge_factor]])
        self._factors, self._own_factors = np.flatnonzero(~inside), part.own_factors[~inside[part.own_factors]]
        self._controlled = part.owned[graph.edge_variable] & ~inside[graph.edge_factor]
        self._edges = np.flatnonzero(self._controlled)
        with net.link.setting_up():
            self._chained = net.link.total("interior", bool(inside.any()), max)

    def solve(self) -> Solutions:
        """Exchange multipliers, and solve every sub-problem. Each host of a factor solves that factor's."""
        net, graph = self.net, self.net.graph
        share(net, "multiplier", net.moved, "edge vector")
        assignment, of_agents = self._solve_agents(net.moved, net.held)
        copies, of_factors = np.full(len(graph.edge_variable), UNDECIDED), np.empty(len(graph.table_start))
        net.fitted(choose_tuples)(graph, net.tables, net.moved, self._factors, copies, of_factors, net.scratch)
        gradient = subgradient(graph, net.moved, self._controlled, self._controlled, assignment, copies)
        return Solutions(assignment, np.concatenate([of_agents, of_factors[self._own_factors]]), gradient)

    def bound(self, solved: Solutions) -> Bound:
        """Collect the sub-problems' optima from all hosts. Call it before the multipliers change."""
        steps = self._interior.proof if self._interior else None
        return total_bound(self.net, solved.minima, self.net.moved, self._edges, self._chained, steps)

    def informed_choice(self) -> Ints:
        """Each agent's best values when it sees its factors' marginals in place of its own multipliers."""
        net, messages = self.net, np.zeros_like(self.net.moved)
        net.fitted(write_messages)(net.graph, net.tables, net.moved, self._edges, messages)
        return self._solve_agents(-messages, np.empty_like(net.held))[0]

    def _solve_agents(self, moved: Floats, held: Floats) -> tuple[Ints, Floats]:
        net, assignment = self.net, undecided(self.net)
        net.fitted(refresh_holdings)(net.graph, net.unary, moved, held)
        choose_best_held(self._singles, net.graph, held, assignment)
        minima = held[net.graph.value_start[self._singles] + assignment[self._singles]]
        if self._interior:
            minima = np.concatenate([minima, self._interior.solve(held, assignment)])
        return assignment, minima


def inside_an_agent(part: Part) -> Flags:
    """For each factor, whether it is a table whose variables are all on this host and belong to one agent."""
    graph = part.graph
    agent = part.agent[graph.edge_variable]
    alike = part.owned[graph.edge_variable] & (agent == agent[graph.scope_start[graph.edge_factor]])
    return reduce_rows(np.logical_and, alike & (graph.edge_factor < part.table_count), graph.scope_start, True)


class Interior:
    """Some factors and their variables as a problem apart, which one host solves by elimination without any message.

    It is refused if its tables need more than `memory` megabytes.
    """

    def __init__(self, net: Network, factors: Ints, memory: float) -> None:
        part, graph = net.part, net.graph
        edges, arities = row_entries(graph.scope_start, factors), np.diff(graph.scope_start)[factors]
        self.variables, scopes = np.unique(graph.edge_variable[edges], return_inverse=True)
        self._slots = row_entries(graph.value_start, self.variables)
        (tables, table_start), count = tables_of(part, factors), len(self.variables)
        inner = Part(
            graph=make_graph(graph.size[self.variables], offsets(arities), scopes, table_start),
            tables=tables,
            unary=net.unary[self._slots],
            constant=0.0,
            variable_ids=np.arange(count),
            factor_ids=part.factor_ids[factors],
            agent=part.agent[self.variables],
            initial=part.initial[self.variables],
            host=np.zeros(count, np.int64),
        )
        self._net = Network(inner, clock=net.clock, certify=net.certify)
        # One attempt has no noise, so an agent's order of elimination does not depend on who shares its host.
        tree = plan_junction_tree(inner.graph, free_variables(self._net)[0], net.clock, attempts=1)
        tree.require_fit(memory)
        self._elimination = BucketElimination(self._net, tree)
        steps = tree_bound(self._net, tree, np.zeros(0)).proof or Proof()
        self.proof = Proof((functools.partial(_renumbered, steps, part.variable_ids[self.variables]),))

    def solve(self, unary: Floats, assignment: Ints) -> Floats:
        """Write an optimum under `unary` into `assignment`, and give numbers that add up to its cost."""
        self._net.unary[:] = unary[self._slots]
        totals, decode = self._elimination.run()
        assignment[self.variables] = decode()
        return totals


def _renumbered(proof: Proof, ids: Ints) -> Iterator[tuple[tuple[int, ...], Step]]:
    def outside(region: Region) -> Region:
        return region._replace(scope=tuple(ids[list(region.scope)].tolist()))

    for number, step in enumerate(proof.steps()):
        assert isinstance(step, Move), "the values without support were removed before"
        yield (TREE, int(ids[0]), number), Move(outside(step.source), outside(step.target), step.amount)

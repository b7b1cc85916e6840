"""The factors that lie inside agents with several variables, solved exactly under changing unary costs."""

import functools
from collections.abc import Iterator

import numpy as np

from ringbound.engine.arrays import Flags, Floats, Ints, offsets, reduce_rows, row_entries
from ringbound.engine.factors.table.dense import tables_of
from ringbound.engine.network import Network
from ringbound.engine.patterns.consistency import free_variables
from ringbound.engine.patterns.junction import collect, tree_bound
from ringbound.engine.problem.graph import make_graph
from ringbound.engine.problem.part import Part
from ringbound.engine.problem.proof import TREE, Move, Proof, Region, Step
from ringbound.engine.structure.junction import plan_junction_tree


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
        self._tree = plan_junction_tree(inner.graph, free_variables(self._net)[0], net.clock, attempts=1)
        self._tree.require_fit(memory)
        steps = tree_bound(self._net, self._tree, np.zeros(0)).proof or Proof()
        self.proof = Proof((functools.partial(_renumbered, steps, part.variable_ids[self.variables]),))

    def solve(self, unary: Floats, assignment: Ints) -> Floats:
        """Write an optimum under `unary` into `assignment`, and give numbers that add up to its cost."""
        self._net.unary[:] = unary[self._slots]
        totals, decode = collect(self._net, self._tree)
        assignment[self.variables] = decode()
        return totals


def _renumbered(proof: Proof, ids: Ints) -> Iterator[tuple[tuple[int, ...], Step]]:
    def outside(region: Region) -> Region:
        return region._replace(scope=tuple(ids[list(region.scope)].tolist()))

    for number, step in enumerate(proof.steps()):
        assert isinstance(step, Move), "the values without support were removed before"
        yield (TREE, int(ids[0]), number), Move(outside(step.source), outside(step.target), step.amount)

"""An agent with many variables gives them to `auto`, for a counted effort, with the other agents' values fixed."""

from dataclasses import replace

import numpy as np

from ringbound.algorithms.rings.team import LARGE
from ringbound.engine.arrays import Ints, groups, offsets, reduce_rows, row_entries
from ringbound.engine.factors.table.dense import diagrams_of, tables_of
from ringbound.engine.jit.randomness import uniforms
from ringbound.engine.network import Network
from ringbound.engine.patterns.exchange import share
from ringbound.engine.problem.graph import make_graph
from ringbound.engine.problem.part import Part

_EFFORT, _MOST_EFFORT = 1e6, 1e9  # nominal nanoseconds for each variable, and for one call


def improved_by_agents(net: Network, plan: Ints, number: int) -> Ints:
    """A shared plan after two turns. Of two agents with a factor in common, one holds its variables there in each."""
    from ringbound.algorithms.auto.parts import solve_part

    part, graph, plan = net.part, net.part.graph, plan.copy()
    ranks = uniforms(net.seed, part.agent, np.full(len(plan), number)) + part.agent * 2.0**-52
    for rank in (ranks, -ranks):
        first = reduce_rows(np.minimum, rank[graph.edge_variable], graph.scope_start, 0)
        free = rank <= reduce_rows(np.minimum, first[graph.edge_factor[graph.incident]], graph.incident_start, np.inf)
        for own in large_agents(part):
            if len(moving := own[free[own]]):
                factors = np.unique(graph.edge_factor[graph.incident[row_entries(graph.incident_start, moving)]])
                piece, variables = restricted(part, moving, factors)
                moves = np.isin(variables, moving)
                piece.unary[np.repeat(~moves, piece.graph.size)] = np.inf
                piece.unary[(piece.graph.value_start[:-1] + plan[variables])[~moves]] = 0.0
                like = replace(net, seed=(net.seed + number) % 2**32, threads=1)
                effort = min(_EFFORT * len(moving), _MOST_EFFORT)
                found = solve_part(like, piece, start=plan[variables], effort=effort, for_bound=False)
                plan[moving] = found.assignment[moves]
        share(net, "value", plan, "variable")
    return plan


def large_agents(part: Part) -> list[Ints]:
    """The variables of each agent on this host that has many."""
    return [part.own_variables[own] for own in groups(part.agent[part.owned]) if len(own) >= LARGE]


def restricted(part: Part, variables: Ints, factors: Ints) -> tuple[Part, Ints]:
    """Some factors, with their variables and the given ones, as a part that stands alone; and those variables."""
    graph, (tables, table_start) = part.graph, tables_of(part, factors)
    scopes = graph.edge_variable[row_entries(graph.scope_start, factors)]
    variables, starts = np.union1d(variables, scopes), offsets(np.diff(graph.scope_start)[factors])
    small = make_graph(graph.size[variables], starts, variables.searchsorted(scopes), table_start)
    unary, zeros = part.unary[row_entries(graph.value_start, variables)], np.zeros_like(variables)
    names = part.variable_ids[variables], part.factor_ids[factors]
    return Part(
        small, tables, unary, 0.0, *names, zeros, zeros - 1, zeros, diagrams=diagrams_of(part, factors)
    ), variables

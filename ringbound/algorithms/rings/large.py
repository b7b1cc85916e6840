"""An agent with many variables gives them to `auto` for a counted effort, with the values around them fixed.

Fixed borders would never change, so they shift. In each turn the large agents draw ranks, and a variable goes to the
first among its own agent and its neighbours'. It stays as it is if a neighbour has gone to an earlier agent. No factor
then joins what two agents move.
"""

from collections import defaultdict
from dataclasses import replace
from typing import Any

import numpy as np

from ringbound.algorithms.rings.forests import around
from ringbound.algorithms.rings.team import LARGE
from ringbound.engine.arrays import Floats, Ints, groups, offsets, read_only, row_entries
from ringbound.engine.factors.table.dense import as_table, diagrams_of, tables_of
from ringbound.engine.jit.randomness import uniforms
from ringbound.engine.network import Network
from ringbound.engine.patterns import received
from ringbound.engine.patterns.exchange import share
from ringbound.engine.patterns.relay import deliver
from ringbound.engine.problem.graph import make_graph
from ringbound.engine.problem.part import Part

_EFFORT, MOST_COUNTED = 4e6, 500  # nominal nanoseconds for each variable, up to so many
_LENT_ENTRIES = 4096  # a variable with a larger table, or with a diagram, stays with its agent

Tables = list[tuple[Ints, Floats]]  # each with the places of its variables in a part


def improved_by_agents(net: Network, plan: Ints, number: int) -> Ints:
    """A shared plan after one turn."""
    from ringbound.algorithms.auto.parts import solve_part

    part, graph, ids, plan = net.part, net.part.graph, net.part.variable_ids, plan.copy()
    rank, agents = np.full(len(plan), np.inf), large_agents(part)
    for own in agents:
        rank[own] = uniforms(net.seed, part.agent[own], np.full(len(own), number)) + part.agent[own] * 2.0**-52
    share(net, "rank", rank, "variable")
    bulky = (part.table_sizes > _LENT_ENTRIES) | (np.arange(len(part.factor_ids)) >= part.table_count)
    stays = np.isin(np.arange(len(plan)), graph.edge_variable[bulky[graph.edge_factor]])
    taker = np.where(stays, rank, around(graph, np.minimum, rank))
    share(net, "rank", taker, "variable")
    taker[taker > around(graph, np.minimum, taker)] = np.inf
    share(net, "rank", taker, "variable")

    lent, answers = defaultdict[float, list[Any]](list), []
    for to, _, scope, table in deliver(net, "lent", _loans(part, plan, rank, taker), 1):
        lent[to].append((scope, table))
    for own in agents:
        if len(moving := np.flatnonzero(taker == rank[own[0]])):
            factors = np.intersect1d(_factors_of(part, own), _factors_of(part, moving))
            piece, variables = restricted(part, moving, factors, _checked(part, lent[rank[own[0]]], moving))
            moves, starts = np.isin(variables, moving), piece.graph.value_start[:-1]
            piece.unary[np.repeat(~moves, piece.graph.size)] = np.inf
            piece.unary[(starts + plan[variables])[~moves]] = 0.0
            like, effort = replace(net, seed=(net.seed + number) % 2**32, threads=1), min(len(moving), MOST_COUNTED)
            found = solve_part(like, piece, start=plan[variables], effort=_EFFORT * effort, for_bound=False)
            chosen = zip(
                part.host[moving].tolist(), ids[moving].tolist(), found.assignment[moves].tolist(), strict=True
            )
            answers += [((host,), name, value) for host, name, value in chosen]
    for name, value in deliver(net, "lent", answers, 1):
        place = ids.searchsorted(name)
        received.require(ids[place] == name and 0 <= value < graph.size[place], "it holds a value out of range")
        plan[place] = value
    share(net, "value", plan, "variable")
    return plan


def _loans(part: Part, plan: Ints, rank: Floats, taker: Floats) -> list[Any]:
    """For each own variable that another agent takes, the costs that this lacks, given the values that stay."""
    parcels, ids = [], part.variable_ids
    for variable in np.flatnonzero(part.owned & np.isfinite(taker) & (taker != rank)).tolist():
        factors, to = _factors_of(part, np.array([variable])).tolist(), float(taker[variable])
        path = next((int(part.host[other]),) for f in factors for other in part.scope(f) if rank[other] == to)
        parcels.append(
            (path, to, -1 - int(ids[variable]), [int(ids[variable])], part.variable_vector(part.unary, variable).table)
        )
        for factor, scope in zip(factors, map(part.scope, factors), strict=True):
            if to not in rank[scope] and scope[taker[scope] == to][0] == variable:
                table = as_table(part, factor).given({int(ids[v]): int(plan[v]) for v in scope if taker[v] != to})
                parcels.append((path, to, int(part.factor_ids[factor]), list(table.scope), np.asarray(table.table)))
    return parcels


def _checked(part: Part, lent: list[Any], moving: Ints) -> Tables:
    sizes = dict(zip(part.variable_ids[moving].tolist(), part.graph.size[moving].tolist(), strict=True))
    tables = [received.table(sorted(scope), table, sizes, part.semiring) for scope, table in lent]
    return [(part.variable_ids.searchsorted(table.scope), table.table.ravel()) for table in tables]


def _factors_of(part: Part, variables: Ints) -> Ints:
    return np.unique(part.graph.edge_factor[part.graph.incident[row_entries(part.graph.incident_start, variables)]])


def large_agents(part: Part) -> list[Ints]:
    """The variables of each agent on this host that has many."""
    return [part.own_variables[own] for own in groups(part.agent[part.owned]) if len(own) >= LARGE]


def restricted(part: Part, variables: Ints, factors: Ints, lent: Tables | None = None) -> tuple[Part, Ints]:
    """Some factors with their variables, as a part that is numbered afresh; and those variables, with the given ones.

    The `lent` tables come first. Those over one variable are all its unary costs.
    """
    graph, (tables, table_start), joining = (
        part.graph,
        tables_of(part, factors),
        [t for t in lent or () if len(t[0]) > 1],
    )
    scopes = [*(scope for scope, _ in joining), graph.edge_variable[row_entries(graph.scope_start, factors)]]
    variables = np.union1d(variables, scopes[-1])
    starts = offsets([*map(len, scopes[:-1]), *np.diff(graph.scope_start)[factors]])
    table_start = np.append(len(tables) + offsets([len(table) for _, table in joining])[:-1], table_start)
    small = make_graph(graph.size[variables], starts, variables.searchsorted(np.concatenate(scopes)), table_start)
    unary, zeros = part.unary[row_entries(graph.value_start, variables)], np.zeros_like(variables)
    single = [
        (small.value_start[variables.searchsorted(scope[0])], table) for scope, table in lent or () if len(scope) == 1
    ]
    for start, table in single:
        unary[start : start + len(table)] = 0.0
    for start, table in single:
        unary[start : start + len(table)] += table
    tables, ids = read_only(np.concatenate([tables, *(table for _, table in joining)])), part.variable_ids[variables]
    diagrams = [diagram.over(ids.searchsorted(diagram.scope).tolist()) for diagram in diagrams_of(part, factors)]
    numbers = np.arange(len(variables)), np.arange(len(table_start))
    return Part(small, tables, unary, 0.0, *numbers, zeros, zeros - 1, zeros, diagrams=diagrams), variables

"""A tree planned by host 0, which is sent every scope and domain size but no table."""

import operator
from collections import defaultdict
from collections.abc import Callable
from dataclasses import astuple, replace
from typing import Any

import numpy as np

from ringbound.agents.protocols.cliques import hosts_next_to
from ringbound.agents.transport.messaging import Messenger
from ringbound.engine.arrays import Flags, offsets, row_entries
from ringbound.engine.patterns import received
from ringbound.engine.problem.graph import Graph, make_graph
from ringbound.engine.problem.part import Part
from ringbound.engine.structure.junction import Clique, JunctionTree
from ringbound.errors import TooLargeError


def planned_at_root(
    link: Messenger, part: Part, free: Flags, plan: Callable[[Graph, Flags], JunctionTree]
) -> JunctionTree:
    """This host's share of the tree that `plan` gives for the whole problem."""
    graph, own, factors = part.graph, part.own_variables, part.own_factors
    variables = part.own_ids, part.host[own], graph.size[own], free[own]
    scopes = part.variable_ids[graph.edge_variable[row_entries(graph.scope_start, factors)]]
    mine = *variables, part.factor_ids[factors], np.diff(graph.scope_start)[factors], scopes
    shapes = link.gather("shapes", [mine], operator.add)

    outcome: Any = None
    shares: dict[int, tuple[list[Clique], dict[int, int]]] = {}
    if link.me == 0:
        try:
            outcome, shares = _plan(shapes, plan)
        except TooLargeError as refusal:
            outcome = str(refusal)
    outcome = link.broadcast("tree size", outcome)
    if isinstance(outcome, str):
        raise TooLargeError(outcome)
    for host in sorted(shares.keys() - {0}):
        link.send(host, "cliques", shares[host])
    cliques, hosts = link.receive(0, "cliques") if link.me else shares.get(0, ([], {}))
    return JunctionTree(cliques, hosts, *outcome)


def _plan(
    shapes: list[Any], plan: Callable[[Graph, Flags], JunctionTree]
) -> tuple[tuple[Any, ...], dict[int, tuple[list[Clique], dict[int, int]]]]:
    """The tree's totals, and for each host its cliques and where those next to them are."""
    ids, hosts, sizes, free, factor_ids, arities, scopes = map(np.concatenate, zip(*shapes, strict=True))
    received.indices(ids, end=len(ids)), received.indices(sizes, len(ids), least=1), received.row(free, bool, len(ids))
    received.indices(factor_ids, len(arities)), received.scopes(arities, scopes, np.arange(len(ids)))
    variables, factors = np.argsort(ids), np.argsort(factor_ids)
    scopes = scopes[row_entries(offsets(arities), factors)]
    tree = plan(make_graph(sizes[variables], offsets(arities[factors]), scopes, factors), free[variables])
    host_of, cliques = dict(enumerate(hosts[variables].tolist())), defaultdict[int, list[Clique]](list)
    for clique in tree.cliques:
        cliques[host_of[clique.variable]].append(clique)
    totals = astuple(replace(tree, cliques=[]))[2:]
    return totals, {host: (own, hosts_next_to(own, host_of, host)) for host, own in cliques.items()}

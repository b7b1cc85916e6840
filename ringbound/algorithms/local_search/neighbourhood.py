"""Flooding messages to all hosts within some hops, and collecting the constraints that those hosts hold."""

import functools
from collections.abc import Callable
from dataclasses import astuple
from typing import Any, NamedTuple, TypeVar, cast

import numpy as np

from ringbound.algorithms.local_search.groups import neighbours_in
from ringbound.engine.algebra.diagram import Diagram
from ringbound.engine.algebra.layers import Layers
from ringbound.engine.arrays import Floats, Ints, groups, offsets, reduce_rows, row_entries
from ringbound.engine.factors.table.dense import tables_of
from ringbound.engine.network import Network, planned
from ringbound.engine.patterns import received
from ringbound.engine.problem.checks import MAX_ARITY
from ringbound.engine.problem.graph import make_graph
from ringbound.engine.problem.part import Part

T = TypeVar("T")


class _Constraints(NamedTuple):
    """A host's part as it travels. Scopes are in the problem's indices."""

    variables: Ints
    sizes: Ints
    hosts: Ints
    unary: Floats  # of own variables
    factors: Ints
    arities: Ints
    scopes: Ints
    table_start: Ints
    tables: Floats


_Diagrams = dict[int, tuple[Any, ...]]  # by factor: the scope, and then the arrays of its layers
_MISFIT, _ODDS = "its constraints do not fit their variables", "its constraints are at odds with the others'"


def spread(net: Network, kind: str, news: T, hops: int, check: Callable[[T], object] = id) -> dict[int, T]:
    """Pass each host's news on, hop by hop in lockstep. Returns what this host has heard, by its origin.

    `check` sees whatever is new as it arrives.
    """
    heard = {net.part.me: news}
    fresh, neighbours = {net.part.me: net.part.me}, net.part.neighbours  # origin -> who passed it on
    for _ in range(hops if neighbours else 0):
        for host in neighbours:
            net.link.send(host, kind, [(origin, heard[origin]) for origin, source in fresh.items() if source != host])
        fresh = {}
        for host in neighbours:
            for origin, content in net.link.receive(host, kind):
                if origin not in heard:
                    check(content)
                    heard[origin], fresh[origin] = content, host
    return heard


@planned
def neighbourhood(net: Network, hops: int) -> Part:
    """This host's part, widened by all that the hosts within so many hops know. It owns the same variables."""
    if net.link.alone or not hops:
        return net.part
    part = net.part
    own = {
        int(f): (d.scope, *astuple(cast(Layers, d.layers))[:6])
        for f, d in zip(part.factor_ids[part.table_count :], part.diagrams, strict=True)
    }
    heard = spread(net, "constraints", (_constraints(part), own), hops, functools.partial(_check, part))
    diagrams = {factor: arrays for _, theirs in reversed(heard.values()) for factor, arrays in theirs.items()}
    for c, theirs in heard.values():
        received.require(diagrams.keys().isdisjoint(c.factors[: len(c.factors) - len(theirs)].tolist()), _ODDS)
    return _joined(part, {host: tables for host, (tables, _) in heard.items()}, diagrams)


def _constraints(part: Part) -> _Constraints:
    graph = part.graph
    variables = part.variable_ids, graph.size, part.host, part.unary[row_entries(graph.value_start, part.own_variables)]
    factors = part.factor_ids, np.diff(graph.scope_start), part.variable_ids[graph.edge_variable]
    return _Constraints(*variables, *factors, *tables_of(part, np.arange(len(part.factor_ids)))[::-1])


def _check(part: Part, sent: tuple[_Constraints, _Diagrams]) -> None:
    """Every index lies inside its array, and every table has as many entries as its scope needs."""
    (c, diagrams), dtype = sent, part.semiring.dtype
    count, factors = len(received.indices(c.variables)), len(received.indices(c.factors, len(c.arities)))
    received.indices(c.sizes, count, least=1), received.indices(c.hosts, count), received.row(c.unary, dtype)
    positions, tables = received.scopes(c.arities, c.scopes, c.variables), factors - len(diagrams)
    received.require((np.diff(c.variables) > 0).all() and c.factors[tables:].tolist() == list(diagrams), _MISFIT)
    received.indices(c.arities[:tables], end=MAX_ARITY + 1)
    entries = reduce_rows(np.multiply, c.sizes[positions].astype(float), offsets(c.arities), 1)[:tables]
    room = len(received.row(c.tables, dtype)) - received.indices(c.table_start, factors)[:tables]
    alone = np.setdiff1d(np.arange(count), positions)
    received.require((entries <= room).all() and c.sizes[alone].sum(dtype=float) <= len(c.unary), _MISFIT)
    for own, (scope, *arrays) in zip(
        np.split(positions, np.cumsum(c.arities))[tables:-1], diagrams.values(), strict=True
    ):
        layers = Layers(*map(received.row, arrays, [*[np.int64] * 4, np.int32, dtype]))
        received.require(not layers.fault() and len(layers) == len(scope), _MISFIT)
        pairs = sorted(zip(scope, layers.sizes.tolist(), strict=True))
        received.require(pairs == list(zip(c.variables[own].tolist(), c.sizes[own].tolist(), strict=True)), _MISFIT)


def _joined(part: Part, heard: dict[int, _Constraints], diagrams: _Diagrams) -> Part:
    known = _Constraints(*map(np.concatenate, zip(*heard.values(), strict=True)))
    ids, first_variable = np.unique(known.variables, return_index=True)
    factor_ids, first = np.unique(known.factors, return_index=True)
    agreed = known.sizes == known.sizes[first_variable][ids.searchsorted(known.variables)]
    received.require(agreed.all() and factor_ids[len(factor_ids) - len(diagrams) :].tolist() == sorted(diagrams), _ODDS)
    shifts = offsets([len(c.tables) for c in heard.values()])[:-1]
    table_start = known.table_start + np.repeat(shifts, [len(c.factors) for c in heard.values()])
    scopes = np.searchsorted(ids, known.scopes[row_entries(offsets(known.arities), first)])
    graph = make_graph(known.sizes[first_variable], offsets(known.arities[first]), scopes, table_start[first])
    hosts, unary = known.hosts[first_variable], np.full(graph.value_start[-1], part.semiring.one)
    for host, constraints in heard.items():
        unary[row_entries(graph.value_start, np.flatnonzero(hosts == host))] = constraints.unary
    initial = np.full(len(ids), -1)
    initial[hosts == part.me] = part.initial[part.own_variables]
    known.tables.flags.writeable = False
    wide = [Diagram(scope, Layers(*arrays), part.semiring) for _, (scope, *arrays) in sorted(diagrams.items())]
    return Part(
        graph, known.tables, unary, part.constant, ids, factor_ids, hosts, initial, hosts, part.me, part.semiring, wide
    )


def breadth_first_parents(view: Part) -> dict[int, int]:
    """For each other host in a view, the one before it on a shortest way there from this host."""
    neighbours, parents, rim = neighbours_in(view.graph), {view.me: view.me}, [view.me]
    variables = {int(view.host[same[0]]): same.tolist() for same in groups(view.host)}
    for host in rim:
        reached = {int(view.host[other]) for variable in variables.get(host, ()) for other in neighbours(variable)}
        for other in sorted(reached - parents.keys()):
            parents[other] = host
            rim.append(other)
    return parents

"""Max-Sum on an alternating acyclic graph with value propagation, after Zivan and Peled. It gives no bound.

Variables are ordered by index. A factor answers each of its variables that has another upstream of it, and hears
from each that has another downstream. Messages against the stream stay as they were.
"""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ringbound.algorithms.message_passing.preferences import add_preferences
from ringbound.algorithms.registry import algorithm, require_range
from ringbound.engine.algebra.operators import combine, marginalize
from ringbound.engine.algebra.table import Table
from ringbound.engine.arrays import Flags, Floats, Ints, reduce_rows
from ringbound.engine.jit.kernel import kernel
from ringbound.engine.jit.primitives import ONE, ZERO, divide, formula, plus, raw, shifted, times
from ringbound.engine.network import Network, planned
from ringbound.engine.patterns.anytime import Anytime
from ringbound.engine.patterns.consistency import make_consistent
from ringbound.engine.patterns.decoding import best_scored, scores, uncut
from ringbound.engine.patterns.exchange import halos, share
from ringbound.engine.patterns.formulas import visiting
from ringbound.engine.problem.graph import (
    CUT,
    FROM_CHILD,
    Graph,
    arity_of,
    edge_start,
    factor_of,
    first_edge,
    size_of,
    value_start,
)
from ringbound.engine.rules.definition import built_in
from ringbound.engine.rules.sites import Site
from ringbound.engine.runtime import Progress


@built_in
def to_variable(variable: Table, factors: list[Any], values: Any) -> Table:
    """A factor's message. It takes the values that have been propagated, and minimises over the other variables."""
    return combine(variable, *(marginalize(factor.given(values), onto=variable) for factor in factors))


class DirectedMessages(NamedTuple):
    """A vector per edge. What a factor forbids, given propagated values, is counted in `broken` and not in `heard`."""

    sent: Floats
    heard: Floats
    broken: Floats


@algorithm("max-sum-advp", guarantee="none", wide=True)
def max_sum_advp(
    net: Network, *, phase: int | None = None, values_from: int = 3, noise: float = 1e-4
) -> Iterator[Progress]:
    """Max-Sum whose messages flow one way for a phase, and then the other. In later phases they carry values too.

    A `phase` is so many iterations: by default the variables on the longest path downstream, so that messages settle.
    Values are propagated from the phase `values_from` on, counting from 1. `noise` breaks ties.
    """
    require_range("phase", 1 if phase is None else phase, 1)
    require_range("values_from", values_from, 1)
    require_range("noise", noise, 0, 1)
    make_consistent(net)
    add_preferences(net, noise)
    graph, anytime, length = net.graph, Anytime(net), phase or _longest_path(net)
    messages = DirectedMessages(net.moved.copy(), np.zeros_like(net.moved), np.zeros_like(net.moved))
    values, told = np.zeros_like(graph.size), np.full_like(graph.size, -1)
    update = visiting(net, _update, scores, to_variable, known=told, role=uncut(net).copy())
    hears = {direction: _has_upstream(net, direction) for direction in (1, -1)}
    ways = {d: halos(net, np.zeros_like(graph.edge_factor), "edge vector", hears[-d]).get(0) for d in hears}

    def steps() -> Iterator[tuple[Ints, bool]]:
        for number in itertools.count(1):
            direction = 1 if number % 2 else -1
            stream = direction, hears[direction], hears[-direction], number >= values_from
            for _ in range(length):
                update(net.part.own_variables, net.unary, *stream, messages, values)
                anytime.share("message", values, messages.sent, ways[direction])
                net.moved[:], told[:] = messages.sent, values
                yield values, True

    yield from itertools.starmap(Progress, anytime.follow(steps()))


def _has_upstream(net: Network, direction: int) -> Flags:
    """For each edge, whether another variable of its factor comes earlier in this direction."""
    graph, turn = net.graph, direction * net.graph.edge_variable
    return np.asarray(reduce_rows(np.minimum, turn, graph.scope_start, 0)[graph.edge_factor] < turn)


@planned
def _longest_path(net: Network) -> int:
    graph, reached = net.graph, np.ones_like(net.graph.size)
    while True:
        before = reached.copy()
        _lengthen(net.part.own_variables, graph, reached)
        share(net, "path", reached, "variable")
        own = int(reached.max(initial=1)), bool((reached != before).any())
        longest, changed = net.link.total("path", own, lambda a, b: (max(a[0], b[0]), a[1] or b[1]))
        if not changed:
            return longest


@kernel
def _lengthen(variables: Ints, g: Graph, reached: Ints) -> None:
    for variable in variables:
        for k in range(g.incident_start[variable], g.incident_start[variable + 1]):
            for edge in range(g.scope_start[g.edge_factor[g.incident[k]]], g.incident[k]):
                reached[variable] = max(reached[variable], reached[g.edge_variable[edge]] + 1)


@kernel
def _update(
    graph: Graph,
    site: Site,
    variables: Ints,
    unary_: Floats,
    direction: int,
    hears: Flags,
    speaks: Flags,
    propagating: bool,
    messages: DirectedMessages,
    values: Ints,
) -> None:
    """Each variable hears from upstream, takes its best value, and sends downstream."""
    g, s, unary, m = raw(graph), raw(site), raw(unary_), raw(messages)
    for variable in variables:
        size, edges = size_of(g, variable), shifted(g.incident, g.incident_start[variable])
        degree = g.incident_start[variable + 1] - g.incident_start[variable]
        for j in range(degree):
            if hears[edges[j]]:
                _hear(g, s, m, variable, shifted(edges, j), direction * propagating)
        belief = s.out
        for value in range(size):
            belief[value] = unary[value_start(g, variable) + value]
            s.broken[value] = ZERO if belief[value] == ZERO else 0.0
            for j in range(degree):
                slot = edge_start(g, edges[j]) + value
                belief[value], s.broken[value] = times(belief[value], m.heard[slot]), s.broken[value] + m.broken[slot]
        values[variable] = best_scored(belief, s.broken, size)
        for j in range(degree):
            if speaks[edges[j]]:
                _send(belief, shifted(m.heard, edge_start(g, edges[j])), shifted(m.sent, edge_start(g, edges[j])), size)


def _hear(g: Graph, s: Site, m: DirectedMessages, variable: int, edge: Ints, direction: int) -> None:
    """Work out the message along `edge[0]`, given the values from upstream if there is a `direction`."""
    factor = factor_of(g, edge[0])
    for other in range(first_edge(g, factor), first_edge(g, factor) + arity_of(g, factor)):
        s.role[other] = FROM_CHILD if direction * (variable - g.edge_variable[other]) > 0 else CUT
    for value in range(size_of(g, variable)):
        s.own[value], s.broken[value] = ONE, 0.0
    formula(g, s, variable, edge, 1)
    for value in range(size_of(g, variable)):
        slot = edge_start(g, edge[0]) + value
        m.heard[slot], m.broken[slot] = s.out[value], s.broken[value]


def _send(belief: Floats, heard: Floats, sent: Floats, size: int) -> None:
    """`normalize(belief - heard)`."""
    least = ZERO
    for value in range(size):
        sent[value] = divide(belief[value], heard[value])
        least = plus(least, sent[value])
    for value in range(size):
        sent[value] = divide(sent[value], least)

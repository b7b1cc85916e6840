"""Max-Sum: loopy min-sum message passing. It gives no bound."""

import operator
from collections.abc import Iterator
from dataclasses import replace
from itertools import starmap
from typing import Any

import numpy as np

from ringbound.algorithms.message_passing.preferences import add_preferences
from ringbound.algorithms.registry import ORDER, algorithm, require_range
from ringbound.engine.algebra.operators import combine, marginalize, normalize
from ringbound.engine.algebra.table import Table
from ringbound.engine.arrays import Array, Ints, offsets, read_only, row_entries, row_of_entry, spans
from ringbound.engine.jit.kernel import kernel
from ringbound.engine.jit.primitives import formula, raw
from ringbound.engine.jit.randomness import uniforms
from ringbound.engine.network import Network
from ringbound.engine.patterns.consistency import make_consistent
from ringbound.engine.patterns.decoding import choose_in_turn, colour_stages, uncut
from ringbound.engine.patterns.exchange import share
from ringbound.engine.patterns.formulas import visiting
from ringbound.engine.patterns.rounds import rounds
from ringbound.engine.patterns.totals import total_cost
from ringbound.engine.problem.graph import Graph, edge_size, edge_start, make_graph
from ringbound.engine.rules.definition import Context, Formula, built_in, damped, rule
from ringbound.engine.rules.sites import Site, View, gather_inputs
from ringbound.engine.runtime import Progress
from ringbound.errors import UsageError

_SHARES = 0x5EED  # sets these random numbers apart from the variables'


@built_in
@rule(site="factor", schedule="simultaneous")
def messages(factor: Table, variables: list[Table], context: Context, *, split: float = 1) -> list[Table]:
    """Each variable swaps the factor's old message for a new one. `split` equal copies of a factor speak as one."""
    joint = combine(factor, *(v * split for v in variables))
    return [
        combine(v, moved, normalize(marginalize(joint, onto=v) - combine(v * split, moved)))
        for v, moved in zip(variables, context.moved, strict=True)
    ]


damped_messages = damped(messages)


@built_in
def to_factor(variable: Table, other_factors: list[Table]) -> Table:
    """Without division no old message can be taken out, so each is worked out from the variable's other factors."""
    return combine(variable, *(marginalize(factor, onto=variable) for factor in other_factors))


@algorithm("max-sum", guarantee="none", needs=ORDER, wide=True, resumes="whole")
def max_sum(
    net: Network,
    *,
    damping: float = 0.9,
    split: int = 1,
    weight: float | None = None,
    spread: float = 0,
    noise: float = 1e-4,
    best: bool = True,
) -> Iterator[Progress]:
    """Damped Max-Sum, optionally with each factor split into equal copies or two unequal parts.

    With a `weight`, one part has that share of each entry, give or take a random `spread`, and the other the rest.
    `noise` breaks ties. Without `best`, no assignment is priced, and the last one is the answer.
    """
    require_range("damping", damping, 0, 1)
    require_range("split", split, 1)
    require_range("noise", noise, 0, 1)
    require_range("spread", spread, 0)
    if unequal := weight is not None or spread > 0:
        weight = 0.5 if weight is None else weight
        if not spread < weight < 1 - spread or split > 2:
            raise UsageError(
                "an unequal split has two parts, and its weight and spread must leave each a share above 0"
            )
    if split > 1 or unequal:
        net.semiring.require("power", "splitting factors")
    if not net.semiring.power:
        net.notes += [f"Messages are not damped, since the {net.semiring.name} semiring lacks powers."] * (damping > 0)
        return _without_division(net, best)
    if net.semiring.additive:
        add_preferences(net, noise)
    passing = net if weight is None else split_in_two(net, weight, spread)
    update = damped_messages.using(damping=damping, split=1 if unequal else split)
    return starmap(Progress, rounds(passing, update, priced_on=net if best else None))


def _without_division(net: Network, best: bool) -> Iterator[Progress]:
    for sent in flood(net, to_factor):
        assignment = choose_in_turn(net, colour_stages(net), moved=sent)
        yield Progress(assignment, total_cost(net, assignment, shared=True) if best else None)


def split_in_two(net: Network, weight: float, spread: float) -> Network:
    """The same problem, with a share within `spread` of `weight` of each entry in one part. Diagrams stay whole."""
    part, graph, count = net.part, net.part.graph, net.part.table_count
    tables, starts, share = part.tables, graph.table_start[:count], np.float64(weight)
    if spread:  # tables that were shared no longer are
        ends = offsets(part.table_sizes[:count])
        factor = row_of_entry(ends)
        drawn = uniforms(net.seed ^ _SHARES, part.factor_ids[factor], np.arange(ends[-1]) - ends[factor])
        tables, starts = tables[spans(starts, np.diff(ends))], ends[:-1]
        share = weight + spread * (2 * drawn - 1)
    both = np.concatenate([net.semiring.apply("power", tables, each) for each in (share, 1 - share)])

    factors = np.concatenate([np.repeat(np.arange(count), 2), np.arange(count, len(part.factor_ids))])
    second = np.diff(factors, prepend=-1) == 0
    table_start = np.append(starts, graph.table_start[count:])[factors] + second * len(tables)
    scopes = graph.edge_variable[row_entries(graph.scope_start, factors)]
    doubled = make_graph(graph.size, offsets(np.diff(graph.scope_start)[factors]), scopes, table_start)
    ids = 2 * part.factor_ids[factors] + second
    parts = replace(part, graph=doubled, tables=read_only(both), unary=net.unary, factor_ids=ids)
    return replace(net, part=parts, certify=False)


def flood(net: Network, message: Formula) -> Iterator[Array]:
    """All variables send to all their factors at once. Gives the messages after each round, until they stand still."""
    make_consistent(net)
    sent, changed = net.moved, True
    while changed:
        before, sent = sent, sent.copy()
        visiting(net, _send_to_all, _sent, message, moved=before, role=uncut(net))(
            net.part.own_variables, net.unary, sent
        )
        share(net, "message", sent, "edge vector")
        yield sent
        changed = net.link.total("changes", not np.array_equal(sent, before), operator.or_)


def _sent(message: Formula, view: View) -> list[Any]:
    return [message(view.variable, view.factors)]


@kernel
def _send_to_all(graph: Graph, site: Site, variables: Ints, unary_: Array, sent_: Array) -> None:
    g, s, unary, sent = raw(graph), raw(site), raw(unary_), raw(sent_)
    for variable in variables:
        degree = gather_inputs(g, s, unary, variable, -1)
        for j in range(degree):
            edge, s.edges[j] = s.edges[j], s.edges[degree - 1]
            formula(g, s, variable, s.edges, degree - 1)
            s.edges[j] = edge
            for value in range(edge_size(g, edge)):
                sent[edge_start(g, edge) + value] = s.out[value]

"""Sweeping a rule over all its sites."""

from collections.abc import Callable, Sequence
from operator import is_not
from typing import Any

import numpy as np

from ringbound.engine.algebra.diagram import Diagram
from ringbound.engine.algebra.factor import Factor
from ringbound.engine.algebra.operators import combine, reparameterize
from ringbound.engine.arrays import Array, Ints, groups
from ringbound.engine.factors.holdings import refresh_holding, refresh_holdings
from ringbound.engine.factors.queries import look_ahead
from ringbound.engine.factors.table.dense import as_table
from ringbound.engine.jit.kernel import kernel
from ringbound.engine.jit.primitives import formula, if_movable, raw, shifted
from ringbound.engine.link import Halo
from ringbound.engine.network import Network, planned
from ringbound.engine.patterns.clusters import add_triangles, held_by_factors
from ringbound.engine.patterns.consistency import make_consistent
from ringbound.engine.patterns.context import drawn, edge_facts, numbers_of, site_names, sweep_order
from ringbound.engine.patterns.copies import note_replicated
from ringbound.engine.patterns.exchange import VisitStage, halos, stages, visit
from ringbound.engine.patterns.formulas import is_faithful, own_degrees, visiting
from ringbound.engine.problem.graph import Graph, edge_start, size_of, value_start
from ringbound.engine.problem.part import Part
from ringbound.engine.rules.batches import MAX_COMPILED_ARITY, Batch, State, batches, chained, updates
from ringbound.engine.rules.compiled import SiteLayout
from ringbound.engine.rules.definition import Rule
from ringbound.engine.rules.sites import Site, View
from ringbound.semiring import MIN_SUM

# Which way a sweep goes through the colours.
FORWARDS, BACKWARDS, AT_ONCE = 1, -1, 0


def sweep(net: Network, rule: Rule, reference: bool = False) -> None:
    """Apply a rule once at each of its sites: compiled, or with `reference` on NumPy tables.

    A cluster rule runs on the clusters added so far or, if there are none, on the triangles of the constraint graph.
    """
    net.semiring.require("divide", f"moving amounts with rule {rule.name}")
    make_consistent(net)
    direction = AT_ONCE if rule.schedule == "simultaneous" else FORWARDS
    if rule.schedule == "alternating" and net.sweeps % 2:
        direction = BACKWARDS
    at_sites = {"variable": _sweep_variables, "factor": _sweep_factors, "cluster": _sweep_clusters}[rule.site]
    at_sites(net, rule, direction, reference or not rule.compiled)
    net.sweeps += 1


class Sweep:
    """A factor or cluster rule, made ready for many sweeps over the same arrays. Each stage begins with an exchange."""

    def __init__(
        self, net: Network, rule: Rule, stages: Sequence[tuple[Halo | None, list[Batch]]], holdings: Array, moved: Array
    ) -> None:
        self.rule, self._stages = rule, stages
        self.state = State(net.tables, holdings, moved, numbers_of(net, rule), net.semiring, _layers(net, rule, moved))
        self._draws = "random" in rule.facts
        self._holdings, self._numbers, self._doubted = holdings, self.state.numbers, not rule.built_in
        self._plain: bool | None = None
        self._calls: Sequence[tuple[Halo | None, Sequence[Callable[[], object]], int]] = ()

    def run(self, net: Network, plain: bool = False, heard: bool = False) -> None:
        """If the hosts have `heard` what their neighbours hold, nothing is exchanged."""
        plain = plain or (self._doubted and not is_faithful(net, None, self.rule, self._members()))
        if plain is not self._plain:
            self._prepare(net, plain)
        if self._doubted or net.semiring is not MIN_SUM:
            note_replicated(net, self.rule)
        self._numbers[0], link = net.sweeps, net.link
        if self._draws:
            layer = self.state.layers[(self.rule.memories + self.rule.facts.index("random")) * len(self.state.moved) :]
            starts, names = site_names(net, self.rule.site)
            layer[starts] = drawn(net, self.rule, names)
        for halo, calls, entries in self._calls:
            if halo and not heard:
                link.exchange("holding", self._holdings, halo)
            for call in calls:
                call()
            link.count_checks(entries)

    def _prepare(self, net: Network, plain: bool) -> None:
        self._plain, self._calls = (
            plain,
            tuple(
                (
                    halo,
                    tuple(updates(self.rule, chosen, self.state, net.clock, net.threads, plain)),
                    sum(batch.entries for batch in chosen if not batch.diagram),  # a diagram counts its own
                )
                for halo, chosen in self._stages
            ),
        )

    def _members(self) -> list[Any]:
        layouts = (batch.layout for _, chosen in self._stages for batch in chosen if not batch.diagram)
        return sorted({layout.members for layout in layouts if layout.arity <= MAX_COMPILED_ARITY})


def _memory(net: Network, rule: Rule, length: int) -> tuple[Array, bool]:
    """The array that a rule keeps from sweep to sweep, whatever its parameters, and whether that is new."""
    kept = net.plans.get(key := (_memory, rule.function, rule.site))
    if is_new := kept is None or len(kept) != length:
        net.plans[key] = np.full(length, net.semiring.one, net.semiring.dtype)
    return net.plans[key], is_new


def _layers(net: Network, rule: Rule, moved: Array) -> Array:
    """The memories and facts of a rule at factors or clusters, laid out as `has_layers` says."""
    layers, is_new = _memory(net, rule, (rule.memories + len(rule.facts)) * len(moved))
    if is_new and rule.facts and rule.site == "factor":
        graph, first = net.graph, net.graph.scope_start[net.graph.edge_factor]
        places = graph.edge_start[first] + np.arange(len(first)) - first
        by_layer = layers.reshape(rule.memories + len(rule.facts), len(moved))
        by_layer[rule.memories :, places] = edge_facts(net, rule, AT_ONCE).reshape(-1, len(rule.facts)).T
    return layers


def factor_sweep(net: Network, rule: Rule, direction: int) -> Sweep:
    """Every host of a factor hears what its variables hold, and makes the same update."""
    ready: Sweep | None = net.plans.get((Sweep, direction))
    arrays = net.tables, net.held, net.moved
    if ready is None or ready.rule is not rule or any(map(is_not, ready.state, arrays)):
        ready = net.plans[Sweep, direction] = Sweep(net, rule, _factor_stages(net, direction), net.held, net.moved)
    return ready


def _sweep_factors(net: Network, rule: Rule, direction: int, plain: bool) -> None:
    factor_sweep(net, rule, direction).run(net, plain)
    if direction == AT_ONCE:
        net.fitted(refresh_holdings)(net.graph, net.unary, net.moved, net.held)


def _sweep_clusters(net: Network, rule: Rule, direction: int, plain: bool) -> None:
    if net.clusters is None:
        add_triangles(net)
    if clusters := net.clusters:
        Sweep(net, rule, clusters.stages(direction), held_by_factors(net), clusters.moved).run(net, plain)
        if clusters.spread:
            net.link.exchange("amount", clusters.moved, clusters.spread.amounts)
        net.tables = clusters.tables()


@planned
def _factor_stages(net: Network, direction: int) -> list[tuple[Halo, list[Batch]]]:
    graph = net.graph
    colours = _factor_colours(net) if direction else np.zeros(len(graph.table_start), np.int64)
    coloured: dict[int, list[Batch]] = {}
    arities = np.diff(graph.scope_start)
    for factor, diagram in enumerate(net.part.diagrams, net.part.table_count):
        coloured.setdefault(int(colours[factor]), []).append(_diagram_site(net.part, factor, diagram))
    for factors in groups(arities[: net.part.table_count]):
        first, axes = graph.scope_start[factors], range(arities[factors[0]])
        variables = graph.edge_variable[first[:, None] + axes]
        plan = np.column_stack([graph.table_start[factors], graph.edge_start[first], graph.value_start[variables]])
        for colour, batch in batches(
            net.part, tuple((a,) for a in axes), plan, graph.size[variables], colours[factors]
        ):
            coloured.setdefault(colour, []).append(batch)
    travelling = halos(net, colours[graph.edge_factor], "variable vector")
    merged: list[tuple[Halo, list[Batch]]] = []
    for colour in sorted(coloured, reverse=direction == BACKWARDS):
        if colour in travelling or not merged:
            merged.append((travelling.get(colour, Halo([], [])), []))
        merged[-1][1].extend(coloured[colour])
    return [(halo, chained(chosen)) for halo, chosen in merged]


def _diagram_site(part: Part, factor: int, diagram: Diagram) -> Batch:
    graph, variables = part.graph, part.scope(factor)
    plan = np.concatenate([[0, graph.edge_start[graph.scope_start[factor]]], graph.value_start[variables]])
    layout, axes = (
        SiteLayout(tuple((a,) for a in range(len(variables))), None, len(variables)),
        part.variable_ids[variables].searchsorted(diagram.scope),
    )
    return Batch(layout, 1, plan, graph.size[variables], 2 * diagram.arcs, 0, diagram=diagram.over(axes.tolist()))


@planned
def _factor_colours(net: Network) -> Ints:
    return net.link.factor_colours(net.part)


def _sweep_variables(net: Network, rule: Rule, direction: int, plain: bool) -> None:
    """Each variable updates its own amounts, and tells them to the other hosts of its factors."""
    plan, out = _variable_stages(net, direction), net.moved.copy() if direction == AT_ONCE else net.moved
    told = _told_to_variables(net, rule, direction)
    update = visiting(
        net, _update_variables, _amounts_after, rule, lambda: [n for n in own_degrees(net) if n], plain, **told
    )
    visit(net, plan, lambda variables: update(variables, net.unary, net.held, out), "amount", out)
    net.moved = out


def sweep_edges(net: Network, rule: Rule, edges: Ints, moved: Array) -> None:
    """Apply a variable rule along each edge in turn, as if that were the variable's only one. It changes `moved`."""
    told = _told_to_variables(net, rule, AT_ONCE)
    visiting(net, _update_edges, _amounts_after, rule, lambda: [1], moved=moved, **told)(edges, net.held)


def _told_to_variables(net: Network, rule: Rule, direction: int) -> dict[str, Any]:
    """The fields of a `Site` that hold a rule's context."""
    facts = edge_facts(net, rule, direction)
    if "random" in rule.facts:
        numbers = drawn(net, rule, net.part.variable_ids)[net.graph.edge_variable]
        facts[rule.facts.index("random") :: len(rule.facts)] = numbers
    told = {"numbers": numbers_of(net, rule), "facts": facts}
    return told | {"memory": _memory(net, rule, rule.memories * len(net.moved))[0]} if rule.memories else told


def _amounts_after(rule: Rule, view: View) -> list[Any]:
    old = [factor.answer("held") for factor in view.factors]
    holdings, *memory = rule.results(view.variable, old, view.context)
    changes = [new - seen for new, seen in zip(holdings, old, strict=True)]
    amounts = [reparameterize(view.variable, *pair)[1] for pair in zip(view.context.moved, changes, strict=True)]
    return [amounts, *memory]


@kernel
def _update_variables(graph: Graph, site: Site, variables: Ints, unary_: Array, held_: Array, out_: Array) -> None:
    g, s, unary, held, out = raw(graph), raw(site), raw(unary_), raw(held_), raw(out_)
    for turn, variable in enumerate(variables):
        look_ahead(g, s.tables, s.moved, variables, turn)
        degree = g.incident_start[variable + 1] - g.incident_start[variable]
        if degree > 0:
            _update(g, s, variable, shifted(g.incident, g.incident_start[variable]), degree, held, out)
            refresh_holding(g, unary, out, variable, held)


@kernel
def _update_edges(graph: Graph, site: Site, edges_: Ints, held_: Array) -> None:
    g, s, edges, held = raw(graph), raw(site), raw(edges_), raw(held_)
    for k in range(len(edges_)):
        _update(g, s, g.edge_variable[edges[k]], shifted(edges, k), 1, held, s.moved)


def _update(g: Graph, s: Site, variable: int, edges: Ints, degree: int, held: Array, out: Array) -> None:
    size = size_of(g, variable)
    for value in range(size):
        s.own[value] = held[value_start(g, variable) + value]
    formula(g, s, variable, edges, degree)
    for j in range(degree):
        for value in range(size):
            slot, amount = edge_start(g, edges[j]) + value, s.out[j * size + value]
            out[slot] = if_movable(amount, amount, s.moved[slot])


@planned
def _variable_stages(net: Network, direction: int) -> list[VisitStage]:
    return stages(net, sweep_order(net, direction), "edge vector")


def held_by_factor(net: Network, factor: int) -> Factor:
    """What a factor holds now."""
    original, start = as_table(net.part, factor), net.graph.table_start[factor]
    if not isinstance(original, Diagram):
        original = Factor(
            original.scope, net.tables[start : start + original.table.size].reshape(original.table.shape), net.semiring
        )
    edges = range(*net.graph.scope_start[factor : factor + 2])
    return combine(original, *(net.part.edge_vector(net.moved, e) for e in edges))

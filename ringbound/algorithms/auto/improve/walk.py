"""A walk: an assignment that changes a variable at a time, and knows what each change would cost.

A broken constraint costs a finite penalty, so a walk can cross forbidden ground. For a table the penalty is flat. For a
diagram it grows with the distance from an allowed tuple: the excess of a sum, or else the variables that must change.
"""

import math
from typing import Any, NamedTuple, cast

import numpy as np

from ringbound.engine.algebra.layers import Layers
from ringbound.engine.algebra.paths import VALUES
from ringbound.engine.arrays import Floats, Ints, finite_ranges, row_entries
from ringbound.engine.factors.queries import entry, forget, is_diagram, message, touch
from ringbound.engine.factors.table.answers import position
from ringbound.engine.factors.table.dense import edge_strides, factor_ranges
from ringbound.engine.jit.kernel import kernel
from ringbound.engine.jit.primitives import HAS_DIAGRAMS, raw, shifted
from ringbound.engine.problem.graph import Graph, arity_of, factor_of, first_edge, size_of, uniform_size, value_start
from ringbound.engine.problem.part import Part
from ringbound.semiring import MIN_SUM

NOISE_PERIOD = 2**13  # random numbers that are drawn once, and fit the cache
_TOTALS_PER_ARC = 4  # a sum with more possible totals than this is walked as any other diagram is


class Walk(NamedTuple):
    """`prices` has each value's cost in its variable and its tables, when all other variables stay as they are.

    `positions` has each table's current entry, which counts as at most its `highest` cost plus its `penalties`.
    For a sum it has the current total's place in `nearest` and `distance`, which say what the nearest allowed total
    costs and how far away that is. A sum's `terms` are by slot, and its `origin` is the place of the total 0.
    Any other diagram has the origin `NO_SUM`, and `changes` charges its penalty at each value but the current one.
    """

    tables: Floats
    strides: Ints
    assignment: Ints
    positions: Ints
    prices: Floats
    penalties: Floats
    highest: Floats
    origin: Ints
    terms: Ints
    nearest: Floats
    distance: Floats
    changes: Floats
    scratch: Floats


NO_SUM = -(2**62)


class Walker:
    """Starts walks on a part. At first no one variable's change can outweigh a `penalty`."""

    def __init__(self, part: Part, seed: int) -> None:
        graph = self.graph = part.graph
        self.part, self.rng, self.uniform = part, np.random.default_rng(seed), uniform_size(graph)
        self.gumbel = self.rng.gumbel(size=NOISE_PERIOD + part.largest_domain)
        (low, highest), own = factor_ranges(part), finite_ranges(part.unary, graph.value_start[:-1], graph.size)
        at_stake = own[1] - own[0] + np.bincount(graph.edge_variable, (highest - low)[graph.edge_factor], len(own[0]))
        self.penalty = 1.5 * float(at_stake.max(initial=0)) or 1.0
        barred = (own[1] + self.penalty * (2 + np.diff(graph.incident_start))).repeat(graph.size)
        self.unary = np.where(np.isfinite(part.unary), part.unary, barred)
        self.penalties = np.full(len(highest), self.penalty)
        slots = np.zeros(graph.edge_start[-1] if part.diagrams else 0)
        state = part.initial, np.empty(len(highest), np.int64), self.unary.copy(), self.penalties, highest
        scratch = np.empty(2 * part.largest_domain)
        self._walk = Walk(part.tables, edge_strides(graph), *state, *_sums(part, len(slots)), slots, scratch)

    def walk(self, assignment: Ints) -> Walk:
        """A walk that starts from an assignment, and changes it. It ends any earlier one."""
        walk = self._walk._replace(assignment=assignment)
        self.compiled(price_values)(self.graph, walk, self.unary)
        return walk

    def compiled(self, function: Any) -> Any:
        return function.over(MIN_SUM, self.uniform).compiled


def _sums(part: Part, slots: int) -> tuple[Ints, Ints, Floats, Floats]:
    graph, origin, terms = part.graph, np.full(len(part.factor_ids), NO_SUM), np.zeros(slots, np.int64)
    nearest, distance, place = [np.zeros(0)], [np.zeros(0)], 0
    for factor, diagram in enumerate(part.diagrams, part.table_count):
        layers = cast(Layers, diagram.layers)
        if not len(layers.terms) or not len(layers.stretches):
            continue
        lows, highs = (
            extreme.reduceat(layers.terms, layers.records[:-1, VALUES]) for extreme in (np.minimum, np.maximum)
        )
        if highs.sum() - lows.sum() > _TOTALS_PER_ARC * diagram.arcs:
            continue
        totals, (firsts, lasts, costs) = np.arange(lows.sum(), highs.sum() + 1), layers.stretches.T
        stretch = ((lasts[:-1] + firsts[1:]) / 2).searchsorted(totals)
        usual = float(np.mean((highs - lows)[highs > lows].tolist() or [1]))
        excess = np.maximum(np.maximum(firsts[stretch] - totals, totals - lasts[stretch]), 0)
        nearest.append(costs[stretch])
        distance.append(np.where(excess > 0, 0.1 + 0.9 * excess / usual, 0))
        axes = part.variable_ids[part.scope(factor)].searchsorted(diagram.scope)
        terms[row_entries(graph.edge_start, graph.scope_start[factor] + axes)] = layers.terms
        origin[factor], place = place - totals[0], place + len(totals)
    return origin, terms, np.concatenate(nearest), np.concatenate(distance)


@kernel
def price_values(graph: Graph, walk: Walk, unary: Floats) -> None:
    """Work out a walk's positions and prices afresh."""
    g, w = raw(graph), raw(walk)
    for slot in range(len(unary)):
        w.prices[slot] = unary[slot]
    for factor in range(len(walk.positions)):
        if HAS_DIAGRAMS and is_diagram(g, factor):
            w.positions[factor] = w.origin[factor]
            for edge in range(g.scope_start[factor], g.scope_start[factor + 1]):
                w.positions[factor] += w.terms[g.edge_start[edge] + w.assignment[g.edge_variable[edge]]]
            _charge_changes(g, w, factor)
        else:
            w.positions[factor] = position(g, factor, w.assignment)
            _add_prices(g, w, factor, 1.0)


def _add_prices(g: Graph, w: Walk, factor: int, sign: float) -> None:
    ceiling = w.highest[factor] + w.penalties[factor]
    for edge in range(first_edge(g, factor), first_edge(g, factor) + arity_of(g, factor)):
        variable = g.edge_variable[edge]
        row = w.positions[factor] - w.assignment[variable] * w.strides[edge]
        for value in range(size_of(g, variable)):
            w.prices[value_start(g, variable) + value] += sign * min(w.tables[row + value * w.strides[edge]], ceiling)


def _charge_changes(g: Graph, w: Walk, factor: int) -> None:
    if w.origin[factor] == NO_SUM:
        forget(g, factor)
        for edge in range(g.scope_start[factor], g.scope_start[factor + 1]):
            for slot in range(g.edge_start[edge], g.edge_start[edge + 1]):
                w.changes[slot] = w.penalties[factor]
            w.changes[g.edge_start[edge] + w.assignment[g.edge_variable[edge]]] = 0.0


def set_penalty(g: Graph, w: Walk, factor: int, penalty: float) -> None:
    if HAS_DIAGRAMS and is_diagram(g, factor):
        w.penalties[factor] = penalty
        _charge_changes(g, w, factor)
    else:
        _add_prices(g, w, factor, -1.0)
        w.penalties[factor] = penalty
        _add_prices(g, w, factor, 1.0)


def current_entry(g: Graph, w: Walk, factor: int) -> Any:
    """Without any penalty, and so infinite if the factor is broken."""
    if HAS_DIAGRAMS and is_diagram(g, factor):
        if w.origin[factor] == NO_SUM:
            return entry(g, w.tables, factor, w.assignment)
        return math.inf if w.distance[w.positions[factor]] else w.nearest[w.positions[factor]]
    return w.tables[w.positions[factor]]


def prices_of(g: Graph, w: Walk, variable: int) -> Floats:
    """What each of a variable's values costs in all its factors, up to a constant. It lasts until the next call."""
    prices = shifted(w.prices, value_start(g, variable))
    if HAS_DIAGRAMS:
        size, own, along = g.size[variable], shifted(w.scratch, 0), shifted(w.scratch, g.size[variable])
        for value in range(size):
            own[value] = prices[value]
        for k in range(g.incident_start[variable], g.incident_start[variable + 1]):
            edge = g.incident[k]
            factor, terms = g.edge_factor[edge], shifted(w.terms, g.edge_start[edge])
            if w.origin[factor] != NO_SUM:
                rest = w.positions[factor] - terms[w.assignment[variable]]
                for value in range(size):
                    own[value] += w.nearest[rest + terms[value]] + w.penalties[factor] * w.distance[rest + terms[value]]
            elif is_diagram(g, factor):
                message(g, w.tables, w.changes, edge, along)
                changed = 1e300
                for value in range(size):
                    changed = min(changed, along[value] + w.penalties[factor])
                for value in range(size):
                    own[value] += min(along[value], changed)
        return own
    return prices


def change_value(g: Graph, w: Walk, variable: int, chosen: int) -> int:
    """Give a variable another value, and its neighbours their new prices. Returns the entries read."""
    old, entries = w.assignment[variable], 0
    w.assignment[variable] = chosen
    for k in range(g.incident_start[variable], g.incident_start[variable + 1]):
        edge = g.incident[k]
        factor = factor_of(g, edge)
        if HAS_DIAGRAMS and is_diagram(g, factor):
            first, entries = g.edge_start[edge], entries + 6
            w.positions[factor] += w.terms[first + chosen] - w.terms[first + old]
            if w.origin[factor] == NO_SUM:
                w.changes[first + old], w.changes[first + chosen] = w.penalties[factor], 0.0
                touch(g, edge)
            continue
        shift, ceiling = (chosen - old) * w.strides[edge], w.highest[factor] + w.penalties[factor]
        for other in range(first_edge(g, factor), first_edge(g, factor) + arity_of(g, factor)):
            if other == edge:
                continue
            neighbour, stride = g.edge_variable[other], w.strides[other]
            row = shifted(w.tables, w.positions[factor] - w.assignment[neighbour] * stride)
            theirs, new_row = shifted(w.prices, value_start(g, neighbour)), shifted(row, shift)
            for value in range(size_of(g, neighbour)):
                theirs[value] += min(new_row[value * stride], ceiling) - min(row[value * stride], ceiling)
            entries += size_of(g, neighbour) + 4
        w.positions[factor] += shift
    return entries


def drawn(prices: Floats, size: int, temperature: float, gumbel: Floats, state: int) -> int:
    """A value from the Boltzmann distribution: the cheapest less Gumbel noise, which needs no exponential."""
    noise, chosen, least = shifted(gumbel, state * NOISE_PERIOD >> 32), 0, math.inf
    for value in range(size):
        price = prices[value] - temperature * noise[value]
        chosen, least = (value if price < least else chosen), (price if price < least else least)
    return chosen


def next_state(state: int) -> int:
    return (state * 1103515245 + 12345) & 0xFFFFFFFF

"""Scoring and making single-variable moves. Breaking fewer constraints comes first, and a lower cost second."""

from typing import NamedTuple

from ringbound.engine.arrays import Floats, Ints
from ringbound.engine.factors.queries import entry, is_diagram, look_ahead
from ringbound.engine.jit.kernel import kernel
from ringbound.engine.jit.primitives import HAS_DIAGRAMS, raw, shifted
from ringbound.engine.jit.randomness import uniform
from ringbound.engine.patterns.decoding import best_scored, best_value, is_gain
from ringbound.engine.problem.graph import Graph, arity_of, factor_of, first_edge, size_of, value_start
from ringbound.engine.rules.sites import Site

COIN, TIE, PENALTY = range(3)  # what a round's random numbers are for
NEVER, IF_IN_CONFLICT, ALWAYS = range(3)  # when a variable may move without gain
STUCK, LOSES, WINS = range(3)  # how a variable's gain compares with its neighbours'


class Scores(NamedTuple):
    """What each value would cost and how many constraints it would break, while the others have the values `seen`."""

    cost: Floats
    broken: Floats
    seen: Ints
    stale: Ints


@kernel
def rescore(
    graph: Graph, site: Site, variables: Ints, unary_: Floats, values: Ints, scores: Scores, gains: Floats
) -> None:
    """Update the scores, and each variable's best gain as (constraints mended, cost saved)."""
    g, s, unary, kept = raw(graph), raw(site), raw(unary_), raw(scores)
    for variable in range(len(values)):
        if values[variable] != kept.seen[variable]:
            kept.seen[variable] = values[variable]
            mark_neighbourhood(g, variable, kept.stale)
    stale = variables[scores.stale[variables] > 0]
    for turn, variable in enumerate(stale):
        look_ahead(g, s.tables, s.moved, stale, turn, s.role, unary)
        old, best, kept.stale[variable] = values[variable], best_value(g, s, unary, variable), 0
        for value in range(size_of(g, variable)):
            slot = value_start(g, variable) + value
            kept.cost[slot], kept.broken[slot] = s.out[value], s.broken[value]
        saves = is_gain(s.out, s.broken, old, best) and s.out[old] != s.out[best]
        gains[variable, 0], gains[variable, 1] = (
            s.broken[old] - s.broken[best],
            s.out[old] - s.out[best] if saves else 0.0,
        )


def mark_neighbourhood(g: Graph, variable: int, marks: Ints) -> None:
    marks[variable] = 1
    for k in range(g.incident_start[variable], g.incident_start[variable + 1]):
        factor = factor_of(g, g.incident[k])
        for edge in range(first_edge(g, factor), first_edge(g, factor) + arity_of(g, factor)):
            marks[g.edge_variable[edge]] = 1


def draw_best_value(g: Graph, s: Scores, variable: int, old: int, draw: float) -> int:
    """One of the best values other than `old`, or `old` if it alone is best."""
    size, start = g.size[variable], g.value_start[variable]
    cost, broken = shifted(s.cost, start), shifted(s.broken, start)
    best, chosen, ties = best_scored(cost, broken, size), old, 0
    for value in range(size):
        if value != old and broken[value] == broken[best] and cost[value] == cost[best]:
            # The draw is stretched back over (0, 1) after each use, so that every tie has the same chance.
            ties += 1
            draw *= ties
            chosen, draw = (value, draw) if draw < 1 else (chosen, (draw - 1) / (ties - 1))
    return chosen


def _can_gain(gains: Floats, variable: int) -> bool:
    return bool(gains[variable, 0] > 0 or gains[variable, 1] > 0)


@kernel
def move_at_random(
    variables: Ints,
    ids: Ints,
    graph: Graph,
    tables_: Floats,
    lowest: Floats,
    scores: Scores,
    gains: Floats,
    values: Ints,
    seed: int,
    probability: float,
    sideways: int,
) -> int:
    """Each variable that may move does so with the given probability. Returns how many could have."""
    g, tables, s, able = raw(graph), raw(tables_), raw(scores), 0
    for variable in variables:
        old, allowed = values[variable], sideways == ALWAYS or _can_gain(gains, variable)
        if not allowed and sideways == NEVER:
            continue
        new = draw_best_value(g, s, variable, old, uniform(seed, ids[variable], TIE))
        if new == old:
            continue
        for k in range(g.incident_start[variable], g.incident_start[variable + 1]):
            if allowed:
                break
            factor = factor_of(g, g.incident[k])
            allowed = entry(g, tables, factor, s.seen) > lowest[factor]
        able += allowed
        if allowed and uniform(seed, ids[variable], COIN) < probability * _share_of_chance(g, variable):
            values[variable] = new
    return able


def _share_of_chance(g: Graph, variable: int) -> float:
    """What a wide constraint scales the probability by. If all its variables moved at once, they would overshoot."""
    widest = 2
    for k in range(g.incident_start[variable], g.incident_start[variable + 1] if HAS_DIAGRAMS else 0):
        if is_diagram(g, g.edge_factor[g.incident[k]]):
            widest = max(widest, arity_of(g, g.edge_factor[g.incident[k]]))
    return 2 / widest


@kernel
def move_winners(
    variables: Ints,
    ids: Ints,
    graph: Graph,
    scores: Scores,
    gains: Floats,
    values: Ints,
    seed: int,
    standing: Ints,
) -> int:
    """Move each variable that gains more than its neighbours would, ties going to the lower. Returns how many."""
    g, s, winners = raw(graph), raw(scores), 0
    for variable in variables:
        standing[variable] = WINS if _can_gain(gains, variable) else STUCK
        own = gains[variable, 0], gains[variable, 1], -variable
        for k in range(g.incident_start[variable], g.incident_start[variable + 1]):
            factor = factor_of(g, g.incident[k])
            for edge in range(first_edge(g, factor), first_edge(g, factor) + arity_of(g, factor)):
                other = g.edge_variable[edge]
                if _can_gain(gains, other) and (gains[other, 0], gains[other, 1], -other) > own:
                    standing[variable] = LOSES
            if standing[variable] == LOSES:
                break
        if standing[variable] == WINS:
            values[variable] = draw_best_value(g, s, variable, values[variable], uniform(seed, ids[variable], TIE))
            winners += 1
    return winners

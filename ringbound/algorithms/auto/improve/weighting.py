"""Annealing under tight constraints. Each broken one weighs more and more, and all weigh less while none is broken.

So the walk reaches a solution first, and then keeps crossing the border of the allowed region, where good ones lie.
"""

import itertools
import math

import numpy as np

from ringbound.algorithms.auto.improve.annealing import COLDEST
from ringbound.algorithms.auto.improve.walk import (
    NO_SUM,
    Walk,
    Walker,
    change_value,
    current_entry,
    drawn,
    next_state,
    prices_of,
    set_penalty,
)
from ringbound.algorithms.auto.work import READ, STEP, Stage, Task, Work, network_like
from ringbound.engine.arrays import Floats, Ints
from ringbound.engine.jit.kernel import kernel
from ringbound.engine.jit.primitives import raw
from ringbound.engine.problem.graph import Graph, factor_of, size_of, value_start

_RISE, _FALL = 0.1, 0.05  # of a penalty, in a sweep
# As shares of the usual cost of a change. The penalties keep a cold walk moving, and some problems want nothing more.
_HOTTEST, _COOLING = (0.1, 0.5, 0.03, 1.5), 4


def weighted_annealing(stage: Stage) -> Task:
    """Cool for ever longer, each time from the best assignment."""
    if stage.huge or not (stage.forbids or stage.part.diagrams):
        return
    walker, standing = Walker(network_like(stage.net, stage.part).part, stage.net.seed + 3), stage.standing
    part, step = walker.part, max(_usual_step(walker, standing.assignment), COLDEST)
    walker.penalties[:], general = step, walker.walk(standing.assignment.copy()).origin == NO_SUM
    slots, arcs = part.graph.edge_start[part.graph.scope_start[[-1, part.table_count]]], part.table_sizes * general
    per_sweep = 10 * len(part.graph.size) + 2 * len(part.unary) + 4 * len(general)
    per_sweep += 3 * (slots[0] - slots[1]) + 5 * arcs[part.table_count :].sum()
    yield Work(STEP / 4 + 1e5 * len(part.diagrams))
    at_once, reached = 1, [-math.inf] * len(_HOTTEST)
    for run in itertools.count():
        # Each temperature in turn, and in between the one that last did best.
        kind = run // 2 % len(reached) if run % 2 else int(np.argmin(reached))
        assignment, least = standing.assignment.copy(), math.inf
        temperatures = step * _HOTTEST[kind] * np.geomspace(1, 1 / _COOLING, int(min(50 * 1.25**run, 2**20)))
        while len(temperatures):
            some, temperatures, best = temperatures[:at_once], temperatures[at_once:], assignment.copy()
            state = part.graph, walker.walk(assignment), walker.unary, best, least, some, walker.gumbel
            cost, reads = walker.compiled(_sweeps)(*state, 0.2 * step, 30 * walker.penalty, walker.rng.integers(2**32))
            effort = 50_000 + (len(some) + 2) * per_sweep + READ * reads
            yield Work(effort, best if cost < least else None, priority=2 if math.isinf(standing.cost) else 0.3)
            least, at_once = min(least, cost), max(1, int(STEP * len(some) / effort))
        reached[kind] = least


def _usual_step(walker: Walker, assignment: Ints) -> float:
    """What changing a variable usually costs, if constraints may be broken for nothing."""
    walker.penalties[:] = 0
    steps = np.empty(len(walker.unary))
    walker.compiled(_steps)(walker.graph, walker.walk(assignment.copy()), steps)
    steps = steps[np.isfinite(walker.part.unary) & (steps > 1e-12 * walker.penalty) & (steps < walker.penalty)]
    return float(np.quantile(steps, 0.25)) if len(steps) else walker.penalty


@kernel
def _steps(graph: Graph, walk: Walk, steps: Floats) -> None:
    g, w = raw(graph), raw(walk)
    for variable in range(len(walk.assignment)):
        prices = prices_of(g, w, variable)
        for value in range(size_of(g, variable)):
            steps[value_start(g, variable) + value] = abs(prices[value] - prices[w.assignment[variable]])


@kernel
def _sweeps(
    graph: Graph,
    walk: Walk,
    unary: Floats,
    best: Ints,
    least: float,
    temperatures: Floats,
    gumbel_: Floats,
    lightest: float,
    heaviest: float,
    state: int,
) -> tuple[float, int]:
    """Sweep at each temperature, keeping the `best` solution under `least`. Returns its cost and the entries read."""
    g, w, gumbel, entries = raw(graph), raw(walk), raw(gumbel_), np.zeros(len(walk.positions))
    cost, broken, reads, relief = 0.0, 0, 0, 1.0
    for factor in range(len(entries)):
        cost, broken = _tallied(g, w, entries, factor, cost, broken)
    for variable in range(len(best)):
        cost += unary[value_start(g, variable) + w.assignment[variable]]
    for temperature in temperatures:
        was_allowed = False
        for variable in range(len(best)):
            state, start = next_state(state), value_start(g, variable)
            chosen = drawn(prices_of(g, w, variable), size_of(g, variable), temperature, gumbel, state)
            if chosen != w.assignment[variable]:
                cost += unary[start + chosen] - unary[start + w.assignment[variable]]
                reads += change_value(g, w, variable, chosen)
                for k in range(g.incident_start[variable], g.incident_start[variable + 1]):
                    cost, broken = _tallied(g, w, entries, factor_of(g, g.incident[k]), cost, broken)
                    reads += 6
            was_allowed |= not broken
            if not broken and cost < least - 1e-12 * abs(cost):
                least, reads = cost, reads + len(best) // 4
                for other in range(len(best)):
                    best[other] = w.assignment[other]
        relief *= 1 - _FALL * was_allowed
        for factor in range(len(entries)):
            if entries[factor] == math.inf:
                set_penalty(g, w, factor, min(w.penalties[factor] * (1 + _RISE), heaviest))
            elif relief < 0.9 and w.penalties[factor] > lightest:
                set_penalty(g, w, factor, w.penalties[factor] * relief)
                reads += 2 * (g.edge_start[g.scope_start[factor + 1]] - g.edge_start[g.scope_start[factor]])
        relief = 1.0 if relief < 0.9 else relief
    return least, reads


def _tallied(g: Graph, w: Walk, entries: Floats, factor: int, cost: float, broken: int) -> tuple[float, int]:
    """The finite cost and the number of broken factors, once this factor's entry is brought up to date."""
    old, new = entries[factor], current_entry(g, w, factor)
    entries[factor] = new
    change = (new if new < math.inf else 0.0) - (old if old < math.inf else 0.0)
    return cost + change, broken + int(new == math.inf) - int(old == math.inf)

"""Annealing under tight constraints. Each broken one weighs more and more, and all weigh less while none is broken.

So the walk reaches a solution first, and then keeps crossing the border of the allowed region, where good ones lie.
"""

import itertools
import math
from collections.abc import Generator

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
    weighting, reached = Weighting(stage, 3), [-math.inf] * len(_HOTTEST)
    yield Work(weighting.setting_up)
    for run in itertools.count():
        # Each temperature in turn, and in between the one that last did best.
        kind = run // 2 % len(reached) if run % 2 else int(np.argmin(reached))
        priority = (0.6 if stage.part.diagrams else 0.3) if stage.standing.cost < math.inf else 2
        yield Work(1, priority=priority)
        reached[kind] = yield from weighting.cool(stage.standing.assignment, _HOTTEST[kind], int(50 * 1.25**run))


class Weighting(Walker):
    """`step` is what changing a variable usually costs, if constraints may be broken for nothing."""

    def __init__(self, stage: Stage, stream: int) -> None:
        super().__init__(part := network_like(stage.net, stage.part).part, stage.net.seed + stream)
        self.penalties[:], steps = 0, np.empty(len(self.unary))
        self.compiled(_steps)(self.graph, walk := self.walk(stage.standing.assignment.copy()), steps)
        steps = steps[np.isfinite(part.unary) & (steps > 1e-12 * self.penalty) & (steps < self.penalty)]
        self.penalties[:] = self.step = max(float(np.quantile(steps, 0.25)) if len(steps) else self.penalty, COLDEST)
        slots = self.graph.edge_start[-1] - self.graph.edge_start[self.graph.scope_start[part.table_count]]
        arcs = (part.table_sizes * (walk.origin == NO_SUM))[part.table_count :].sum()
        self._per_sweep = 10 * len(self.graph.size) + 2 * len(part.unary) + 4 * len(walk.origin) + 2 * slots + 6 * arcs
        self._at_once, self.setting_up = 1, STEP / 4 + 1e5 * len(part.diagrams)

    def cool(self, start: Ints, hottest: float, sweeps: int) -> Generator[Work, None, float]:
        """Yield the solutions on the way, and return the cost of the best."""
        assignment, least = start.copy(), math.inf
        temperatures = self.step * hottest * np.geomspace(1, 1 / _COOLING, min(sweeps, 2**20))
        while len(temperatures):
            some, temperatures, best = temperatures[: self._at_once], temperatures[self._at_once :], assignment.copy()
            state = self.graph, self.walk(assignment), self.unary, best, least, some, self.gumbel
            cost, reads = self.compiled(_sweeps)(*state, 0.2 * self.step, 30 * self.penalty, self.rng.integers(2**32))
            effort = 50_000 + (len(some) + 2) * self._per_sweep + READ * reads
            yield Work(effort, best if cost < least else None)
            least, self._at_once = min(least, cost), max(1, int(STEP * len(some) / effort))
        return least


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

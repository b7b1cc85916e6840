"""Moves that cross hard constraints: one variable is forced to change, and its dependants follow.

Among exclusive values that is a swap, in a packing it drops the rivals and refills, and at a hub it moves the clients.
"""

import itertools
import math

import numpy as np

from ringbound.algorithms.auto.improve.annealing import COLDEST, Annealer
from ringbound.algorithms.auto.improve.walk import Walk, change_value, prices_of
from ringbound.algorithms.auto.work import READ, STEP, Stage, Task, Work, network_like
from ringbound.engine.arrays import Array, Floats, Ints
from ringbound.engine.jit.kernel import kernel
from ringbound.engine.jit.primitives import HAS_DIAGRAMS, raw
from ringbound.engine.jit.randomness import uniform
from ringbound.engine.problem.graph import Graph

_RESTLESS, _SETTLED = 0.07, 0.003  # the share of worsening moves that are accepted, at a run's start and end
_RETRY = 0.08  # how often a move is tried that lost far too much the last time
_ADJUSTMENT = 0.03  # of the temperature, by one move


def compound_moves(stage: Stage) -> Task:
    """Anneal over compound moves, in ever longer runs from the best assignment."""
    if stage.huge:
        return
    annealer = Annealer(network_like(stage.net, stage.part).part, stage.net.seed + 1)
    priority = None if stage.forbids else 0.02  # where nothing is forbidden, plain annealing is quicker
    temperature, pricing = annealer.temperatures(stage.standing.assignment)[0], annealer.polishing_effort / 4
    budget = int(max(STEP, 4 * pricing) / READ)
    losses = np.zeros(len(stage.part.unary))
    for run in itertools.count():
        assignment = stage.standing.assignment.copy()
        for share in np.geomspace(_RESTLESS, _SETTLED, 4 + 2 * run):
            best, seed = assignment.copy(), int(annealer.rng.integers(2**31))
            temperature = stage.part.general(_walk).compiled(
                annealer.graph,
                annealer.walk(assignment),
                best,
                losses,
                temperature,
                share,
                annealer.penalty / 2,
                seed,
                budget,
            )
            yield Work(READ * budget + pricing, best, priority=priority)


@kernel
def _walk(
    graph: Graph,
    walk: Walk,
    best: Ints,
    losses: Floats,
    temperature: float,
    share: float,
    barred: float,
    seed: int,
    budget: int,
) -> float:
    """Try moves until `budget` entries are read, keeping the `best` assignment met. Returns the new temperature.

    The temperature adjusts itself until this `share` of the worsening moves is accepted, `barred` losses aside.
    `losses` has what forcing each value lost the last time.
    """
    g, w, count = raw(graph), raw(walk), len(best)
    queue, is_queued = np.empty(count, np.int64), np.zeros(count, np.bool_)
    changed, previous = np.empty(2 * count, np.int64), np.empty(2 * count, np.int64)
    # A copy from before a move, which takes a long one back faster than retracing it does.
    prices_before, positions_before, is_copied = np.empty_like(walk.prices), np.empty_like(walk.positions), False
    reads, above_best, copying = 0, 0.0, (len(walk.prices) + len(walk.positions)) // 4
    while reads < budget:
        forced, reads = int(uniform(seed, reads, 0) * count), reads + 30
        variable = forced
        value = (w.assignment[forced] + 1 + int(uniform(seed, reads, 1) * (g.size[forced] - 1))) % g.size[forced]
        tolerated, slot = -temperature * math.log(uniform(seed, reads, 2)), g.value_start[forced] + value
        if losses[slot] > 3 * tolerated and uniform(seed, reads, 3) > _RETRY:
            temperature *= 1 + _ADJUSTMENT * share * (losses[slot] < barred)
            continue
        loss, changes, head, waiting, reads_before = 0.0, 0, 0, 0, reads
        while True:
            if value != w.assignment[variable] and changes < 2 * count:
                prices = prices_of(g, w, variable)
                loss += prices[value] - prices[w.assignment[variable]]
                changed[changes], previous[changes], changes = variable, w.assignment[variable], changes + 1
                reads += change_value(g, w, variable, value)
                for k in range(g.incident_start[variable], g.incident_start[variable + 1]):
                    factor = g.edge_factor[g.incident[k]]
                    for edge in range(g.scope_start[factor], g.scope_start[factor + 1]):
                        neighbour = g.edge_variable[edge]
                        if neighbour != variable and neighbour != forced and not is_queued[neighbour]:
                            tail = head + waiting
                            queue[tail - count * (tail >= count)], is_queued[neighbour] = neighbour, True
                            waiting += 1
            if not waiting:
                break
            variable, head, waiting = queue[head], (head + 1) * (head + 1 < count), waiting - 1
            is_queued[variable], reads = False, reads + (g.size[variable] + 6) * _asked(g, variable)
            value = _cheapest(prices_of(g, w, variable), g.size[variable], w.assignment[variable])

        accepted, losses[slot] = loss <= tolerated, loss
        if 1e-9 * temperature < loss < barred:
            temperature = max(temperature * (1 + _ADJUSTMENT * (share - accepted)), COLDEST)
        is_long = reads - reads_before > 2 * copying and not HAS_DIAGRAMS  # whose state is not copied
        if accepted:
            above_best, is_copied = above_best + loss, False
        elif is_long and is_copied:
            for k in range(changes - 1, -1, -1):
                w.assignment[changed[k]] = previous[k]
            reads += _copy(prices_before, walk.prices) + _copy(positions_before, walk.positions)
        else:
            for k in range(changes - 1, -1, -1):
                reads += change_value(g, w, changed[k], previous[k])
            if is_long:
                is_copied, reads = (
                    True,
                    reads + _copy(walk.prices, prices_before) + _copy(walk.positions, positions_before),
                )
        if above_best < 0:
            above_best, reads = 0.0, reads + count // 4
            for variable in range(count):
                best[variable] = w.assignment[variable]
    return temperature


def _asked(g: Graph, variable: int) -> int:
    """The factors that are asked for a variable's prices, and one for what is kept."""
    return 1 + HAS_DIAGRAMS * (g.incident_start[variable + 1] - g.incident_start[variable])  # type: ignore[no-any-return]


def _copy(source: Array, target: Array) -> int:
    for k in range(len(source)):
        target[k] = source[k]
    return len(source) // 4


def _cheapest(prices: Floats, size: int, current: int) -> int:
    for value in range(size):
        current = value if prices[value] < prices[current] else current
    return current

"""Improving an assignment by solving neighbourhoods of low width exactly."""

import math
from dataclasses import replace

import numpy as np

from ringbound.algorithms.auto.work import MAX_FACTORS_IN_PYTHON, MILLISECOND, READ, STEP, Stage, Task, Work
from ringbound.engine.arrays import Flags, row_entries, row_of_entry
from ringbound.engine.network import Network
from ringbound.engine.patterns.consistency import free_variables
from ringbound.engine.patterns.junction import collect
from ringbound.engine.problem.part import Part
from ringbound.engine.structure.junction import plan_junction_tree
from ringbound.errors import TooLargeError


def exact_neighbourhoods(stage: Stage) -> Task:
    """Free the variables round a random one, as many as elimination can afford, and hold the rest."""
    part, standing, clock = stage.part, stage.standing, stage.net.clock
    if not stage.roomy or len(part.factor_ids) > MAX_FACTORS_IN_PYTHON:
        return
    graph, rng, size = part.graph, np.random.default_rng(stage.net.seed), 24.0
    variable_of_slot = row_of_entry(graph.value_start)
    while True:
        if math.isinf(standing.cost):
            yield Work(0)
            continue
        allowed = ball(part, int(size), rng)[variable_of_slot]
        allowed[graph.value_start[:-1] + standing.assignment] = True
        net = Network(replace(part, unary=np.where(allowed, part.unary, np.inf)), clock=clock)
        free, _ = free_variables(net)
        effort = 0.5 * MILLISECOND + 8_000 * len(free) + 60_000 * free.sum() + 20 * part.table_sizes.sum()
        try:
            tree = plan_junction_tree(graph, free, clock, give_up_at=STEP / READ, attempts=1)
        except TooLargeError:
            size = max(2.0, size * 0.8)
            yield Work(effort)
        else:
            size = min(size * 1.25 + 1, len(free))
            yield Work(effort + READ * tree.clique_entries, collect(net, tree).decode())


def ball(part: Part, size: int, rng: np.random.Generator) -> Flags:
    """A connected set grown from a random variable, which takes in a random half of its border at a time."""
    graph = part.graph
    inside = np.zeros(len(graph.size), bool)
    inside[rng.integers(len(inside))] = True
    while (missing := size - inside.sum()) > 0:
        factors = graph.edge_factor[graph.incident[row_entries(graph.incident_start, np.flatnonzero(inside))]]
        border = graph.edge_variable[row_entries(graph.scope_start, factors)]
        border = np.unique(border[~inside[border]])
        if not len(border):
            break
        inside[rng.permutation(border)[: min(missing, (len(border) + 1) // 2)]] = True
    return inside

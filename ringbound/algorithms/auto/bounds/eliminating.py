"""Exact elimination, once it is affordable. Until then it looks for a better order, which it shares."""

from dataclasses import replace

import numpy as np

from ringbound.algorithms.auto.work import CHECKABLE, MILLISECOND, READ, Stage, Task, Work
from ringbound.engine.arrays import Flags
from ringbound.engine.clock import Clock
from ringbound.engine.network import Network
from ringbound.engine.patterns.consistency import free_variables
from ringbound.engine.patterns.junction import collect, tree_bound
from ringbound.engine.problem.graph import Graph
from ringbound.engine.structure.junction import (
    JunctionTree,
    neighbour_sets,
    plan_junction_tree,
    separators_of,
    tree_of_order,
)
from ringbound.errors import TooLargeError

# Entries of the largest clique: what takes a moment, and what mini-buckets could no longer come near.
_QUICK_TO_ELIMINATE, _WIDEST_WORTH_PLANNING = 1e8, 1e15
# What an elimination too large to certify waits for others to close the gap. It leaves most of the default time limit.
_PATIENCE = 4000 * MILLISECOND
_TOO_WIDE = (
    "elimination found it, whose tables have {:,.0f} entries in all, past the size limit of {:,.0f}; "
    "with a low enough memory parameter auto searches instead, which can be certified but may take far longer"
)


def elimination(stage: Stage) -> Task:
    if stage.huge:
        return
    net, standing, graph = stage.net, stage.standing, stage.part.graph
    planning = 20_000 * len(graph.size) + 5_000 * len(graph.edge_variable)
    yield from stage.until_spent(planning)
    free, _ = free_variables(net)
    tree = _plan(net, free, _QUICK_TO_ELIMINATE)
    if tree is None:
        yield Work(planning)
        yield from stage.until_spent(10 * planning)
        if (tree := _plan(net, free, _WIDEST_WORTH_PLANNING)) is None:
            yield Work(4 * planning)
            return
    if tree.clique_entries > _QUICK_TO_ELIMINATE:
        tree = _cheapest(tree, banded(graph, free, net.clock))
    replanned = False
    while True:
        stage.order = [clique.variable for clique in tree.cliques]
        effort, fits = READ * tree.clique_entries, 8e-6 * tree.message_entries <= stage.memory
        if fits and stage.has_spent(effort / 4 + _PATIENCE * (net.certify and tree.clique_entries > CHECKABLE)):
            totals, decode = collect(net, tree)
            bound = tree_bound(net, tree, totals)
            if tree.clique_entries > CHECKABLE:  # so that the driver keeps the best proof that can be checked
                bound = replace(bound, proof=None, unproved=_TOO_WIDE.format(tree.clique_entries, CHECKABLE))
            yield Work(effort + planning, decode(), bound, final=True)
            return
        if not replanned and standing.effort > min(effort / 10, 30 * planning):
            tree, replanned = _cheapest(tree, plan_junction_tree(graph, free, net.clock, attempts=4)), True
            yield Work(min(effort, 20 * planning))
        elif fits or not replanned:
            yield Work(0)
        else:
            return


def _plan(net: Network, free: Flags, largest: float) -> JunctionTree | None:
    try:
        return plan_junction_tree(net.graph, free, net.clock, largest, attempts=1)
    except TooLargeError:
        return None


def banded(graph: Graph, free: Flags, clock: Clock) -> JunctionTree | None:
    """The tree of a breadth-first order from a far variable. On a long strip it is much narrower than min-fill's."""
    neighbours, order = neighbour_sets(graph, free), dict[int, None]()

    def reached_from(start: int) -> list[int]:
        queue, seen = [start], {start}
        for variable in queue:
            queue += sorted(neighbours[variable] - seen)
            seen |= neighbours[variable]
        return queue

    for variable in range(len(neighbours)):
        if variable not in order:
            order |= dict.fromkeys(reversed(reached_from(reached_from(variable)[-1])))
    try:
        return tree_of_order(separators_of(order, neighbours, clock), np.where(free, graph.size, 1).tolist())
    except TooLargeError:
        return None


def _cheapest(tree: JunctionTree, other: JunctionTree | None) -> JunctionTree:
    return other if other is not None and other.clique_entries < tree.clique_entries else tree

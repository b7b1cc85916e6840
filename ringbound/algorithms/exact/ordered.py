"""Elimination that keeps its buckets: for assignments in the order of their cost, and for marginal MAP."""

import heapq
import itertools
import math
from collections.abc import Callable, Collection, Iterator

import numpy as np

from ringbound.engine.algebra.elimination import eliminate
from ringbound.engine.algebra.factor import Factor
from ringbound.engine.arrays import Ints
from ringbound.engine.clock import Clock
from ringbound.engine.factors.table.dense import as_table
from ringbound.engine.network import Network
from ringbound.engine.patterns.consistency import free_variables
from ringbound.engine.patterns.junction import junction_tree
from ringbound.engine.problem import Problem
from ringbound.engine.problem.part import Part
from ringbound.engine.structure.junction import (
    MAX_CLIQUE_ENTRIES,
    JunctionTree,
    min_fill,
    neighbour_sets,
    tree_of_order,
)
from ringbound.errors import TooLargeError
from ringbound.semiring import LOG_SUM_EXP, MAX_SUM, Semiring

_QUICK_ENTRIES = 3e8  # of all cliques; past this, search is usually the quicker way to a few best assignments
_ORDERS_TRIED = 8


class _Elimination:
    """Each variable is eliminated in a semiring of its own. They all add up logarithms, or all costs."""

    def __init__(self, net: Network, tree: JunctionTree, megabytes: float, semiring: Callable[[int], Semiring]) -> None:
        tree.require_fit(megabytes, 2 * tree.message_entries + tree.largest_message)  # a bucket copies its tables
        part, (free, self.first) = net.part, free_variables(net)
        rank = {clique.variable: position for position, clique in enumerate(tree.cliques)}
        self.buckets: dict[int, list[Factor]] = {variable: [] for variable in rank if free[variable]}
        self.total = float(part.constant)

        def place(factor: Factor) -> None:
            if factor.scope:
                self.buckets[min(factor.scope, key=rank.__getitem__)].append(factor)
            else:
                self.total += factor.item()

        tables = (as_table(part, factor) for factor in range(len(part.factor_ids)))
        for factor in itertools.chain(tables, (part.variable_vector(net.unary, v) for v in rank)):
            net.clock.check()
            place(factor.given({v: int(self.first[v]) for v in factor.scope if not free[v]}))
        for variable, separator, _ in tree.cliques:
            if free[variable]:
                net.clock.check()
                own = [Factor(factor.scope, factor.table, semiring(variable)) for factor in self.buckets[variable]]
                place(eliminate(own, separator, net.clock))

    def row(self, variable: int, positions: list[int]) -> list[float]:
        """The bucket's entries along its variable, at the values of those eliminated later."""
        rows = (
            factor.table[tuple(slice(None) if v == variable else positions[v] for v in factor.scope)]
            for factor in self.buckets[variable]
        )
        return list(sum(rows, np.zeros(1)).tolist())


def in_rising_cost(problem: Problem, count: int, megabytes: float, clock: Clock) -> Iterator[tuple[float, Ints]]:
    """The cheapest assignments of a minimisation, with their values.

    After one min-sum elimination, a cost is the optimum plus each variable's regret: how much its value loses in its
    bucket. Every assignment but the first is an earlier one with one variable moved to its next best value, and with
    those that are decoded after it at their best.
    """
    net = Network(Part.whole(problem), clock=clock)
    tree = junction_tree(net, _QUICK_ENTRIES)
    if tree.clique_entries > _QUICK_ENTRIES:
        raise TooLargeError("elimination would take too long")
    done = _Elimination(net, tree, megabytes, lambda _: net.semiring)
    cliques = [clique for clique in reversed(tree.cliques) if clique.variable in done.buckets]
    ranked: dict[tuple[int, ...], list[tuple[float, int]]] = {}

    def choices(depth: int, positions: list[int]) -> list[tuple[float, int]]:
        variable, separator, _ = cliques[depth]
        if (key := (variable, *(positions[v] for v in separator))) not in ranked:
            ranked[key] = sorted((c, value) for value, c in enumerate(done.row(variable, positions)) if c < math.inf)
        return ranked[key]

    serial = itertools.count()
    waiting = [(done.total, next(serial), 0, 0, done.first.tolist())] if done.total < math.inf else []
    for left in range(count, 0, -1):
        if not waiting:
            return
        clock.check()
        cost, _, moved, place, before = heapq.heappop(waiting)
        positions = list(before)
        for depth in range(moved, len(cliques)):
            options = choices(depth, positions)
            positions[cliques[depth].variable] = options[place][1]
            if place + 1 < len(options):
                regret = options[place + 1][0] - options[place][0]
                heapq.heappush(waiting, (cost + regret, next(serial), depth, place + 1, positions))
            place = 0
        yield problem.units.value(cost), np.array(positions, np.int64)
        if len(waiting) > 4 * left:
            waiting = heapq.nsmallest(left, waiting)


def marginal_map(problem: Problem, query: Collection[int], megabytes: float) -> tuple[float, Ints | None, int]:
    """Sum out the other variables, then maximise over the query. Gives the log weight, the values, and the width."""
    net = Network(Part.whole(problem, LOG_SUM_EXP))
    tree = min((_query_last(net, query, attempt) for attempt in range(_ORDERS_TRIED)), key=lambda t: t.clique_entries)
    done = _Elimination(net, tree, megabytes, lambda variable: MAX_SUM if variable in query else LOG_SUM_EXP)
    positions = done.first.tolist()
    for variable in reversed(done.buckets):
        if variable in query:
            positions[variable] = int(np.argmax(done.row(variable, positions)))
    return done.total, np.array(positions, np.int64) if done.total > -math.inf else None, tree.width


def _query_last(net: Network, query: Collection[int], attempt: int) -> JunctionTree:
    """Min-fill in two stages. In the first, a huge dummy neighbour keeps the query's variables from being chosen."""
    free, _ = free_variables(net)
    sizes, neighbours = np.where(free, net.graph.size, 1).tolist(), neighbour_sets(net.graph, free)
    anchor = len(sizes)
    neighbours = [row | {anchor} if v in query else row for v, row in enumerate(neighbours)] + [set(query)]
    summed, _ = min_fill(neighbours, [*sizes, 10 * int(MAX_CLIQUE_ENTRIES)], attempt, MAX_CLIQUE_ENTRIES, net.clock)
    rest = [set() if v in summed else row - {anchor} for v, row in enumerate(neighbours[:anchor])]
    last, _ = min_fill(rest, sizes, attempt, MAX_CLIQUE_ENTRIES, net.clock)
    if len(summed) + len(query) < anchor or len(last) < anchor:
        raise TooLargeError(f"exact elimination will not fit: a table would have over {MAX_CLIQUE_ENTRIES:.3g} entries")
    return tree_of_order(summed | {v: separator for v, separator in last.items() if v in query}, sizes)

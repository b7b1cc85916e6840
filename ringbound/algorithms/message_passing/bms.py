"""Bounded Max-Sum and its improvements: cut the lightest edges until a forest is left, and solve that exactly.

Rollon and Larrosa, "Improved Bounded Max-Sum for Distributed Constraint Optimization". A factor assumes the worst of
a variable cut from it in the paper's problem P-tilde, and the best in P-hat.
"""

import copy
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ringbound.algorithms.registry import ORDER, algorithm
from ringbound.engine.algebra.factor import Factor
from ringbound.engine.algebra.operators import combine, marginalize
from ringbound.engine.algebra.table import Table
from ringbound.engine.arrays import Array, Ints
from ringbound.engine.factors.table.dense import influence, with_changed_tables
from ringbound.engine.network import Network
from ringbound.engine.patterns.forest import Relaxation, decode_forest, solve_forest, spanning_forest
from ringbound.engine.patterns.totals import cheapest, total, total_cost
from ringbound.engine.rules.definition import Formula, built_in
from ringbound.engine.runtime import Progress
from ringbound.semiring.ordered import opposite


@built_in
def upwards(variable: Table, factors: list[Table]) -> Table:
    """Max-Sum's message to a variable's parent factor. Each child factor holds what its own children have sent it."""
    return combine(variable, *(marginalize(factor, onto=variable) for factor in factors))


def pessimistic(net: Network, forest: Relaxation) -> Network:
    """The problem in which each table assumes the worst remaining value of its cut variables.

    A diagram still assumes the best.
    """
    worse, worst = opposite(net.semiring), copy.copy(net)

    def assume_the_worst(tables: Array, edges: Ints) -> Array:
        scope, cut = ["factor", *range(edges.shape[1])], np.flatnonzero(forest.cut[edges[0]]).tolist()
        for axis in cut:
            amounts = net.moved[net.graph.edge_start[edges[:, axis], None] + np.arange(tables.shape[1 + axis])]
            tables = np.where(Factor(["factor", axis], amounts).aligned(scope) == np.inf, worse.zero, tables)
        relaxed = marginalize(Factor(scope, tables, worse), onto=set(scope) - set(cut)).aligned(scope)
        return np.where(relaxed == worse.zero, np.inf, relaxed)

    part = with_changed_tables(net.part, forest.cut, assume_the_worst)
    worst.graph, worst.tables = part.graph, part.tables
    return worst


@algorithm("bms", guarantee="local polytope", wide=True)
def bms(net: Network, *, formula: Formula = upwards) -> Iterator[Progress]:
    """Bounded Max-Sum: solve the pessimistic forest, and allow for the weight of the edges cut."""
    forest = spanning_forest(net)
    worst = pessimistic(net, forest)
    solved = solve_forest(worst, forest, formula)
    assignment = decode_forest(worst, solved)
    of_tables = forest.own_cut_edges[net.graph.edge_factor[forest.own_cut_edges] < net.part.table_count]
    (weight,) = total(net, "weight", influence(net.part)[of_tables])
    # Replayed on the true tables, the forest's proof shows the optimistic optimum, which is at least as tight.
    bound = replace(solved.bound, cost=solved.bound.cost - weight, moved=solved.bound.moved + weight)
    yield Progress(assignment, total_cost(net, assignment), bound if weight < math.inf else None)


@algorithm("weak-ibms", guarantee="local polytope", needs=ORDER, wide=True)
def weak_ibms(net: Network, *, formula: Formula = upwards) -> Iterator[Progress]:
    """Improved Bounded Max-Sum at the price of BMS: solve the optimistic forest alone."""
    solved = solve_forest(net, spanning_forest(net), formula)
    assignment = decode_forest(net, solved)
    yield Progress(assignment, total_cost(net, assignment), solved.bound)


@algorithm("ibms", guarantee="local polytope", needs=ORDER, wide=True)
def ibms(net: Network, *, formula: Formula = upwards) -> Iterator[Progress]:
    """Improved Bounded Max-Sum: the optimistic forest's bound, and the better of both forests' assignments."""
    forest = spanning_forest(net)
    worst = pessimistic(net, forest)
    optimistic, cautious = solve_forest(net, forest, formula), solve_forest(worst, forest, formula)
    assignment, cost = cheapest(net, decode_forest(net, optimistic), decode_forest(worst, cautious))
    yield Progress(assignment, cost, optimistic.bound)

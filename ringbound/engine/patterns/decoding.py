"""From the current amounts to an assignment, and from an assignment to a better one.

An assignment has the position of a value for each variable of the part. Only own variables' entries are certain to be
filled in, unless a function says that it is shared. Breaking fewer constraints counts before any cost, and ties go to
the first value.
"""

import operator
from collections.abc import Callable
from typing import Any

import numpy as np

from ringbound.engine.algebra.operators import combine, marginalize
from ringbound.engine.algebra.table import Table
from ringbound.engine.arrays import Array, Floats, Ints, row_entries
from ringbound.engine.factors.queries import look_ahead
from ringbound.engine.factors.table.answers import UNDECIDED
from ringbound.engine.jit.kernel import kernel
from ringbound.engine.jit.primitives import ONE, ZERO, better, formula, raw, shifted
from ringbound.engine.network import Network, planned
from ringbound.engine.patterns.consistency import make_consistent
from ringbound.engine.patterns.exchange import VisitStage, share, stages, variable_colours, visit
from ringbound.engine.patterns.formulas import visiting
from ringbound.engine.problem.graph import FROM_CHILD, Graph, size_of, value_start
from ringbound.engine.rules.definition import Formula, built_in
from ringbound.engine.rules.sites import OTHERS, Site, View, gather_inputs

_NOISE = 1e-12  # a relative gain below this may be rounding, and following it could cycle
_FORBIDDEN_VALUE = 2.0**30  # it counts as so many broken constraints
_MAX_ROUNDS = 1000  # when huge costs cancel, rounding can make changes go round in a circle


@built_in
def conditioned(variable: Table, factors: list[Any], others: Any) -> Table:
    """What each value costs at least, given the other variables that have one."""
    return combine(variable, *(marginalize(factor.given(others), onto=variable) for factor in factors))


def scores(formula: Formula, view: View) -> list[Any]:
    """The kind of formula that scores a variable's values."""
    return [formula(view.variable, view.factors, OTHERS)]


def undecided(net: Network) -> Ints:
    """An assignment in which no variable has a value yet."""
    assignment = np.empty(len(net.graph.size), np.int64)
    assignment.fill(UNDECIDED)  # quicker than `np.full`, which shows with many small hosts
    return assignment


def best_held(net: Network) -> Ints:
    """Each variable takes the best value of what it holds."""
    net.semiring.require("better", "choosing values")
    if make_consistent(net):
        return _jointly(net)
    assignment = undecided(net)
    net.fitted(choose_best_held)(net.part.own_variables, net.graph, net.held, assignment)
    return assignment


def best_beliefs(net: Network) -> Ints:
    """Each variable takes the best value of what it holds plus its factors' marginals."""
    if make_consistent(net):
        return _jointly(net)
    assignment = undecided(net)
    choosing(net, undecided(net))(net.part.own_variables, net.unary, assignment)
    return assignment


def _jointly(net: Network) -> Ints:
    """Variables that choose alone all take the same last place, so with diagrams they choose in turn, and then mend."""
    share(net, "holding", net.held, "variable vector")
    held = net.held[row_entries(net.graph.value_start, net.graph.edge_variable)]
    return improve(net, choose_in_turn(net, colour_stages(net), moved=net.semiring.apply("times", net.moved, held)))


def mended(net: Network, assignment: Ints) -> Ints:
    """With diagrams the assignment after `improve`, since a relaxation's optimum seldom keeps to all their limits."""
    if not make_consistent(net):
        return assignment
    share(net, "value", assignment, "variable")
    return improve(net, assignment)


def choose_in_turn(net: Network, plan: list[VisitStage], **site: Any) -> Ints:
    """Each variable in turn takes its best value given those already chosen, and tells its neighbours."""
    assignment = undecided(net)
    choose = choosing(net, assignment, **site)
    visit(net, plan, lambda some: choose(some, net.unary, assignment), "value", assignment)
    return assignment


def improve(net: Network, assignment: Ints) -> Ints:
    """Make best single-variable changes until none helps. Takes and gives a shared assignment."""
    assignment, changes = assignment.copy(), list[int]()
    choose = choosing(net, assignment, graph=net.part.graph, tables=net.part.tables)
    for _ in range(_MAX_ROUNDS):
        changes.clear()
        net.clock.check()
        visit(
            net,
            colour_stages(net),
            lambda some: changes.append(choose(some, net.unary, assignment)),
            "value",
            assignment,
        )
        if not net.link.total("changes", sum(changes), operator.add):
            break
    return assignment


def choosing(net: Network, known: Ints, **site: Any) -> Callable[[Ints, Array, Ints], int]:
    return visiting(net, _choose_values, scores, conditioned, **{"known": known, "role": uncut(net), **site})


@planned
def uncut(net: Network) -> Array:
    """Edge roles under which a variable listens to all its factors."""
    return np.full(len(net.graph.edge_variable), FROM_CHILD, np.int8)


@planned
def colour_stages(net: Network) -> list[VisitStage]:
    """The variables colour by colour, each publishing one number."""
    return stages(net, variable_colours(net), "variable")


@kernel
def choose_best_held(variables: Ints, graph: Graph, held_: Array, assignment: Ints) -> None:
    g, held = raw(graph), raw(held_)
    for variable in variables:
        vector, chosen = shifted(held, value_start(g, variable)), 0
        best = vector[0]
        for value in range(1, size_of(g, variable)):
            wins = better(vector[value], best)
            chosen, best = (value if wins else chosen), (vector[value] if wins else best)
        assignment[variable] = chosen


@kernel
def _choose_values(graph: Graph, site: Site, variables: Ints, unary_: Array, chosen: Ints) -> int:
    """Give each variable in turn its best value, unless its known value is as good. Returns the number of changes.

    When `chosen` is `site.known`, later variables see the earlier choices.
    """
    g, s, unary, changes = raw(graph), raw(site), raw(unary_), 0
    for turn, variable in enumerate(variables):
        look_ahead(g, s.tables, s.moved, variables, turn, s.role, unary)
        old, new = s.known[variable], best_value(g, s, unary, variable)
        if old == UNDECIDED or is_gain(s.out, s.broken, old, new):
            chosen[variable] = new
            changes += 1
    return changes


def best_value(g: Graph, s: Site, unary: Array, variable: int) -> int:
    """Score each value in `s.out` and `s.broken`, and return the best."""
    degree, size = gather_inputs(g, s, unary, variable, -1), size_of(g, variable)
    for value in range(size):
        s.own[value], s.broken[value] = (ONE, _FORBIDDEN_VALUE) if s.own[value] == ZERO else (s.own[value], 0.0)
    formula(g, s, variable, s.edges, degree)
    return best_scored(s.out, s.broken, size)


def best_scored(cost: Array, broken: Floats, size: int) -> int:
    best = 0
    for value in range(1, size):
        if broken[value] < broken[best] or (broken[value] == broken[best] and better(cost[value], cost[best])):
            best = value
    return best


def is_gain(cost: Array, broken: Floats, old: int, new: int) -> bool:
    if broken[new] != broken[old]:
        return bool(broken[new] < broken[old])
    return bool(better(cost[new], cost[old]) and abs(cost[new] - cost[old]) >= _NOISE * abs(cost[old]))

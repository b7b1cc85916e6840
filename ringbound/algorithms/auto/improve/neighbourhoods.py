"""Improving an assignment by solving neighbourhoods: a few more values round it, and an exact solver for those."""

import itertools
import math
from collections.abc import Callable, Generator, Sequence
from dataclasses import replace

import numpy as np

from ringbound.algorithms.auto.presolve.compressing import compressed
from ringbound.algorithms.auto.search.edac.diver import CALL, Diver, setting_up, useful_amounts
from ringbound.algorithms.auto.search.edac.root import RootCosts
from ringbound.algorithms.auto.search.linear.node import LinearNode
from ringbound.algorithms.auto.search.linear.search import LinearTree, OpenBranch, written
from ringbound.algorithms.auto.work import (
    MAX_FACTORS_IN_PYTHON,
    MILLISECOND,
    READ,
    STEP,
    Stage,
    Task,
    Work,
    network_like,
)
from ringbound.engine.arrays import Flags, Floats, Ints, row_entries, row_of_entry
from ringbound.engine.network import Network
from ringbound.engine.patterns.consistency import free_variables
from ringbound.engine.patterns.junction import collect
from ringbound.engine.structure.junction import plan_junction_tree
from ringbound.errors import TooLargeError

_FIRST_BACKTRACKS = 20  # few enough for a dive to cost little more than holding the other variables
_LINEAR_NODES = 30  # for one neighbourhood: enough for a dive through as many values, with which they start

Solving = Generator[Work, None, bool]  # it returns whether it has searched the whole neighbourhood
Choice = Callable[[Stage, int, np.random.Generator], Flags]  # so many variables or values, as flags by value


def _in_turn(
    stage: Stage, solve: Callable[[Flags], Solving], choices: Sequence[Choice], size: float, growth: float
) -> Task:
    """Each kind of neighbourhood settles at the size at which half of the searches finish."""
    rng, sizes, starts = np.random.default_rng(stage.net.seed + 2), [size] * len(choices), stage.part.graph.value_start
    for kind in itertools.cycle(range(len(choices))):
        while math.isinf(stage.standing.cost):
            yield Work(0)
        allowed = choices[kind](stage, int(sizes[kind]), rng)
        allowed[starts[:-1] + stage.standing.assignment] = True
        is_finished = yield from solve(allowed)
        sizes[kind] = min(max(2.0, sizes[kind] * growth ** (1 if is_finished else -1)), len(allowed))


def eliminated_neighbourhoods(stage: Stage) -> Task:
    """For regions of low width."""
    part, clock = stage.part, stage.net.clock

    def solve(allowed: Flags) -> Solving:
        net = Network(replace(part, unary=np.where(allowed, part.unary, np.inf)), clock=clock)
        free, _ = free_variables(net)
        effort = 0.5 * MILLISECOND + 8_000 * len(free) + 60_000 * free.sum() + 20 * part.table_sizes.sum()
        try:
            tree = plan_junction_tree(part.graph, free, clock, give_up_at=STEP / READ, attempts=1)
        except TooLargeError:
            yield Work(effort)
            return False
        yield Work(effort + READ * tree.clique_entries, collect(net, tree).decode())
        return True

    if stage.roomy and len(part.factor_ids) <= MAX_FACTORS_IN_PYTHON:
        yield from _in_turn(stage, solve, [_ball], 24, 1.25)


def searched_neighbourhoods(stage: Stage) -> Task:
    """For dense regions, by short dives with EDAC. The longer it finds nothing, the more backtracks a dive gets."""
    part, standing = stage.part, stage.standing
    if stage.huge or not stage.roomy:
        return
    yield from stage.until_spent(8 * setting_up(part))
    while math.isinf(standing.cost) or stage.amounts is None:
        yield Work(0)
    costs = RootCosts(part, useful_amounts(stage), standing.assignment, standing.step)
    diver, starts, failures, rooted_at = Diver(costs, standing.assignment), part.graph.value_start[:-1], 0, -1
    yield Work(setting_up(part))

    def solve(allowed: Flags) -> Solving:
        nonlocal failures, rooted_at
        best = diver.search.guide[:] = standing.assignment
        diver.lower_limit(costs.gain_at(standing.cutoff))
        if rooted_at != diver.limit:
            rooted_at, steps = diver.limit, diver.tighten_root()
        elif diver.root_total >= diver.limit:
            yield Work(0)
            return False
        else:
            held = np.flatnonzero((np.add.reduceat(allowed, starts) == 1) & diver.root_values[starts + best])
            decisions = np.column_stack([held, best[held], best[held], np.ones_like(held)])
            steps = diver.dive(decisions, _FIRST_BACKTRACKS + failures // 4)
        failures += 1
        for effort, found in steps:
            failures *= found is None
            yield Work(effort + 4 * CALL, found)
        return not diver.postponed

    yield from _in_turn(stage, solve, [_ball], 8, 1.07)


def linear_neighbourhoods(stage: Stage) -> Task:
    """For tight constraints, by short searches on the linear program."""
    while stage.linear_root is None:
        yield Work(0)
    if not (stage.forbids or stage.part.diagrams):
        return
    part = compressed(stage.part)
    node = LinearNode(network_like(stage.net, part), (yield from written(stage, part)))

    def solve(allowed: Flags) -> Solving:
        tree = LinearTree(stage, node)
        tree.add(OpenBranch(-math.inf, np.packbits(allowed)))
        for work in tree.dives():
            yield work._replace(bound=None)
            if tree.nodes > _LINEAR_NODES:
                return False
        return True

    yield from _in_turn(stage, solve, [_cheapest, _exchanges, _cheapest, _of_constraints], _LINEAR_NODES, 1.15)


def _ball(stage: Stage, size: int, rng: np.random.Generator) -> Flags:
    """A connected set of variables grown from a random one, which takes in a random half of its border at a time."""
    graph = stage.part.graph
    inside = np.zeros(len(graph.size), bool)
    inside[rng.integers(len(inside))] = True
    while (missing := size - inside.sum()) > 0:
        factors = graph.edge_factor[graph.incident[row_entries(graph.incident_start, np.flatnonzero(inside))]]
        border = graph.edge_variable[row_entries(graph.scope_start, factors)]
        border = np.unique(border[~inside[border]])
        if not len(border):
            break
        inside[rng.permutation(border)[: min(missing, (len(border) + 1) // 2)]] = True
    return inside.repeat(graph.size)


def _of_constraints(stage: Stage, size: int, rng: np.random.Generator) -> Flags:
    """The variables of some constraints of one arity: the days of a few nurses, or the nurses of a few days."""
    graph, arities = stage.part.graph, np.diff(stage.part.graph.scope_start)
    first = graph.edge_factor[rng.integers(len(graph.edge_factor))]
    alike = np.flatnonzero(arities == arities[first])
    order = rng.permutation(alike) if rng.random() < 0.5 else np.roll(alike, -alike.searchsorted(first))
    variables = graph.edge_variable[row_entries(graph.scope_start, order)]
    rank = np.full(len(graph.size), np.inf)
    np.minimum.at(rank, variables, np.arange(len(variables)) // arities[first] + rng.random(len(variables)))
    return _first(stage, size, rank.repeat(graph.size))


def _cheapest(stage: Stage, size: int, rng: np.random.Generator) -> Flags:
    """The values that raise the program's bound least beyond the assignment's own."""
    assert stage.linear_root
    graph, (_, excess, weights, _) = stage.part.graph, stage.linear_root
    rise = np.maximum(excess - excess[graph.value_start[:-1] + stage.standing.assignment].repeat(graph.size), 0)
    return _first(stage, size, (rise + 1e-9 * (1.01 - weights)) * rng.random(len(rise)))


def _exchanges(stage: Stage, size: int, rng: np.random.Generator) -> Flags:
    """The changes between two values, such as two slots, then among three."""
    graph, assignment = stage.part.graph, stage.standing.assignment
    variable, rank = row_of_entry(graph.value_start), rng.permutation(stage.part.largest_domain)
    among = np.maximum(rank[np.arange(len(variable)) - graph.value_start[variable]], rank[assignment][variable])
    return _first(stage, size, among + rng.random(len(assignment))[variable])


def _first(stage: Stage, size: int, rank: Floats) -> Flags:
    """The values of least rank among those that the assignment does not have and that may be worth having."""
    others, chosen = stage.promising(), np.zeros(len(rank), bool)
    others[stage.part.graph.value_start[:-1] + stage.standing.assignment] = False
    candidates: Ints = np.flatnonzero(others)
    chosen[candidates[rank[candidates].argsort(kind="stable")[:size]]] = True
    return chosen

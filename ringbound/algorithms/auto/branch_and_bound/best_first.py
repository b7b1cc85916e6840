"""Hybrid best-first search: short dives from the open node with the least bound, so that the bound keeps rising.

Allouche, de Givry, Katsirelos, Schiex and Zytnicki, "Anytime Hybrid Best-First Search with Tree Decomposition for
Weighted CSP".
"""

import heapq
import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ringbound.algorithms.auto.branch_and_bound.crew import Crew
from ringbound.algorithms.auto.branch_and_bound.diver import ROOT, Diver, Node, setting_up, useful_amounts
from ringbound.algorithms.auto.branch_and_bound.integers import IntegerCosts
from ringbound.algorithms.auto.branch_and_bound.proving import Searched, branchings
from ringbound.algorithms.auto.outlook import Outlook
from ringbound.algorithms.auto.preprocess.reduction import components, in_order
from ringbound.algorithms.auto.work import LONGEST_STEP, STEP, Stage, Task, Work
from ringbound.engine.arrays import Floats, Ints, row_entries
from ringbound.engine.problem.bounds import Bound
from ringbound.engine.problem.part import Part
from ringbound.engine.problem.proof import Step

_REPLAY_SHARE = 0.2  # of a dive's effort; less would let the bound rise more slowly, more would delay a proof
_BYTES_PER_NODE = 1000  # its Python objects, and its share of a path
_MAX_VARIABLES = 10_000  # each step adds up the bounds of all components


def best_first_search(stage: Stage) -> Task:
    """Search the components one after another, smallest first. Start again if a far better root bound turns up."""
    standing = stage.standing
    if stage.huge or not stage.roomy or len(stage.part.graph.size) > _MAX_VARIABLES:
        return
    yield from stage.until_spent(2 * setting_up(stage.part))
    while stage.amounts is None:
        yield Work(0)
    while True:
        given, spent = stage.amounts_cost, 0.0
        for work in search(stage, useful_amounts(stage)):
            yield work
            given, spent = max(given, work.bound.cost if work.bound else given), spent + work.effort
            if spent > 2 * setting_up(stage.part) and stage.amounts_cost > given + 0.1 * abs(standing.cutoff - given):
                break
        else:
            return


def search(stage: Stage, moved: Floats | None) -> Task:
    """Search exhaustively under the standing's cutoff, starting from the amounts `moved`."""
    standing, graph, trees = stage.standing, stage.part.graph, []
    for variables, component in sorted(components(stage.part), key=lambda pair: len(pair[0])):
        edges = np.sort(graph.incident[row_entries(graph.incident_start, variables)])
        own = None if moved is None else moved[row_entries(graph.edge_start, edges)]
        trees.append(_Tree(stage, component, variables, own))
        yield Work(setting_up(component), hope=1)
    bounds = [float(stage.part.constant), *(tree.costs.bound(tree.total) for tree in trees)]
    assignment, outlook = standing.assignment.copy(), Outlook(stage)
    for number, tree in enumerate(trees, 1):
        if math.fsum(bounds) >= standing.cutoff:
            break
        for effort, found in tree.steps(math.fsum(bounds[:number] + bounds[number + 1 :])):
            bounds[number] = tree.costs.bound(tree.total)
            assignment[tree.variables] = tree.best
            bound = _bound(stage, trees, bounds)
            yield Work(effort, assignment.copy() if found else None, bound, hope=outlook.hope(effort, bound.cost))
    yield Work(1, bound=_bound(stage, trees, bounds))


def _bound(stage: Stage, trees: list["_Tree"], bounds: list[float]) -> Bound:
    """With a proof to come. If little of the search fits into one, the other methods' best may prove more."""
    bound = Bound(math.fsum(bounds), cutoff=stage.standing.cutoff)
    if not stage.net.certify:
        return bound
    searched = [Searched(tree.variables, tree.costs, tree.total, tree.milestones, tree.weights) for tree in trees]

    def steps() -> list[Step]:
        proved = branchings(stage.part, searched)
        if stage.proved.proof and stage.proved.cost > math.fsum([stage.part.constant, *(cost for _, cost in proved)]):
            return stage.proved.proof.steps()
        return [step for step, _ in proved if step is not None]

    return replace(bound, proof=in_order(steps))


class _Tree:
    """One component's search. No allowed assignment has a total under `total`, and `best` is the best known.

    `milestones` has each total that it reached, and the records that a log of the search would have had by then.
    """

    def __init__(self, stage: Stage, part: Part, variables: Ints, moved: Floats | None) -> None:
        self.stage, self.variables, self.best = stage, variables, stage.standing.assignment[variables]
        self.costs = IntegerCosts(part, moved, self.best, stage.standing.step)
        self.total, self._best_cost = min(self.costs.root, self.costs.top), self.costs.cost(self.best)
        self.milestones, self._limit = {self.total: 0}, self.costs.limit(self._best_cost)
        self.weights: Floats | None = None

    def steps(self, rest: float) -> Iterator[tuple[float, bool]]:
        """Yield each step's effort, and whether it found an assignment. All else costs at least `rest`."""
        standing, effort, seen = self.stage.standing, 0.0, None
        for spent, found in self._dives():
            if seen is not standing.assignment:
                seen = standing.assignment
                self._offer(seen[self.variables])
                self._limit = min(self._limit, self.costs.limit(standing.cutoff - rest))
            if (effort := effort + spent) >= STEP or found:
                yield effort, found
                effort = 0.0
        yield effort + 1, False

    def _offer(self, assignment: Ints | None) -> bool:
        if assignment is None or not (cost := self.costs.cost(assignment)) < self._best_cost:
            return False
        self.best, self._best_cost, self._limit = assignment, cost, min(self._limit, self.costs.limit(cost))
        return True

    def _dives(self) -> Iterator[tuple[float, bool]]:
        yield 0, False
        stage, leader, spent = self.stage, Diver(self.costs, self.best), 0.0
        leader.lower_limit(self._limit)
        for effort, found in leader.tighten_root():
            yield effort, self._offer(found)
        crew, frontier = Crew(leader, stage.net.threads, stage.memory / 2, stage.net.clock), _Frontier(stage.memory / 2)
        frontier.add(Node(leader.root_total, 0, ROOT), self.total)
        self.weights, self._limit, records = crew.weights, min(self._limit, leader.limit), 0
        backtracks, length = 1.0, math.inf
        while self._reach(frontier.least(self._limit), records) < self._limit:
            # Dives that run together cannot learn from each other, so they stay a small share of the whole.
            batch = min(spent / 32, 8 * max(STEP, length))
            nodes = frontier.take(1 + int(batch / length), self._limit)
            dives = crew.dive(nodes, math.ceil(backtracks), max(LONGEST_STEP, spent / 32), self._limit, self.best)
            for dive in dives:
                for child in dive.postponed:
                    frontier.add(child, self.total)
                self._limit, records = min(self._limit, dive.limit), records + dive.records
            effort, cut_short = sum(dive.effort for dive in dives), [dive for dive in dives if dive.postponed]
            spent, length = spent + effort, effort / len(dives)
            if cut_short:
                wasteful = sum(dive.replay_effort - _REPLAY_SHARE * dive.effort for dive in cut_short) > 0
                backtracks = max(1.0, backtracks * (1.1 if wasteful else 0.9))
            yield effort, sum(self._offer(dive.found) for dive in dives) > 0

    def _reach(self, total: int, records: int) -> int:
        self.total = max(self.total, total)
        self.milestones.setdefault(self.total, records)
        return self.total


class _Frontier:
    """The open nodes: least bound first, then deepest. While memory is full it is the latest first, which adds few."""

    def __init__(self, megabytes: float) -> None:
        self._heap, self._stack = list[tuple[int, int, int, Node]](), list[Node]()
        self._room, self._order, self._least = megabytes * 1e6 / _BYTES_PER_NODE, itertools.count(), 0

    def add(self, node: Node, at_least: int) -> None:
        if len(self._heap) > self._room:
            self._stack.append(node)
        else:
            heapq.heappush(self._heap, (max(node.total, at_least), -node.depth, next(self._order), node))

    def least(self, limit: int) -> int:
        """The least total that an open node may hold, or else the limit. All on the stack came from one batch."""
        if not self._stack:
            self._least = self._heap[0][0] if self._heap else limit
        return min(self._least, limit)

    def take(self, count: int, limit: int) -> list[Node]:
        nodes, self._stack[-count:] = self._stack[-count:], []
        if not nodes:
            while len(nodes) < count and self._heap and self._heap[0][0] < limit:
                nodes.append(heapq.heappop(self._heap)[-1])
        return nodes

"""Hybrid best-first search: short dives from the open node with the least bound, so that the bound keeps rising.

Allouche, de Givry, Katsirelos, Schiex and Zytnicki, "Anytime Hybrid Best-First Search with Tree Decomposition for
Weighted CSP".
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ringbound.algorithms.auto.presolve.reduction import components, in_order
from ringbound.algorithms.auto.search.best_first import Forecast, Frontier
from ringbound.algorithms.auto.search.edac.crew import Crew
from ringbound.algorithms.auto.search.edac.diver import ROOT, Diver, OpenNode, setting_up, useful_amounts
from ringbound.algorithms.auto.search.edac.proving import Searched, branchings
from ringbound.algorithms.auto.search.edac.root import RootCosts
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
        trees.append(_Component(stage, component, variables, own))
        yield Work(setting_up(component), priority=1)
    bounds = [float(stage.part.constant), *(tree.costs.cost(tree.total) for tree in trees)]
    assignment, forecast = standing.assignment.copy(), Forecast(stage)
    for number, tree in enumerate(trees, 1):
        if math.fsum(bounds) >= standing.cutoff:
            break
        for effort, found in tree.steps(math.fsum(bounds[:number] + bounds[number + 1 :])):
            bounds[number] = tree.costs.cost(tree.total)
            assignment[tree.variables] = tree.best
            bound = _bound(stage, trees, bounds)
            yield Work(
                effort, assignment.copy() if found else None, bound, priority=forecast.priority(effort, bound.cost)
            )
    yield Work(1, bound=_bound(stage, trees, bounds))


def _bound(stage: Stage, trees: list["_Component"], bounds: list[float]) -> Bound:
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


class _Component:
    """One component's search. No allowed assignment has a total under `total`, and `best` is the best known.

    `milestones` has each total that it reached, and the records that a log of the search would have had by then.
    """

    def __init__(self, stage: Stage, part: Part, variables: Ints, moved: Floats | None) -> None:
        self.stage, self.variables, self.best = stage, variables, stage.standing.assignment[variables]
        self.costs = RootCosts(part, moved, self.best, stage.standing.step)
        self.total, self._best_cost = min(self.costs.root, self.costs.top), self.costs.price(self.best)
        self.milestones, self._limit = {self.total: 0}, self.costs.gain_at(self._best_cost)
        self.weights: Floats | None = None

    def steps(self, rest: float) -> Iterator[tuple[float, bool]]:
        """Yield each step's effort, and whether it found an assignment. All else costs at least `rest`."""
        standing, effort, seen = self.stage.standing, 0.0, None
        for spent, found in self._dives():
            if seen is not standing.assignment:
                seen = standing.assignment
                self._offer(seen[self.variables])
                self._limit = min(self._limit, self.costs.gain_at(standing.cutoff - rest))
            if (effort := effort + spent) >= STEP or found:
                yield effort, found
                effort = 0.0
        yield effort + 1, False

    def _offer(self, assignment: Ints | None) -> bool:
        if assignment is None or not (cost := self.costs.price(assignment)) < self._best_cost:
            return False
        self.best, self._best_cost, self._limit = assignment, cost, min(self._limit, self.costs.gain_at(cost))
        return True

    def _dives(self) -> Iterator[tuple[float, bool]]:
        yield 0, False
        stage, leader, spent = self.stage, Diver(self.costs, self.best), 0.0
        leader.lower_limit(self._limit)
        for effort, found in leader.tighten_root():
            yield effort, self._offer(found)
        crew = Crew(leader, stage.net.threads, stage.memory / 2, stage.net.clock)
        frontier = Frontier[OpenNode](stage.memory / 2 * 1e6 / _BYTES_PER_NODE)
        frontier.add(OpenNode(leader.root_total, 0, ROOT), max(leader.root_total, self.total), 0)
        self.weights, self._limit = crew.weights, min(self._limit, leader.limit)
        records, backtracks, length = 0, 1.0, math.inf

        def limit() -> int:
            self.total = max(self.total, min(frontier.least, self._limit))
            self.milestones.setdefault(self.total, records)
            return self._limit

        def batch() -> int:
            """Dives that run together cannot learn from each other, so they stay a small share of the whole."""
            return 1 + int(min(spent / 32, 8 * max(STEP, length)) / length)

        def explore(nodes: list[OpenNode]) -> Iterator[tuple[float, bool]]:
            nonlocal spent, records, backtracks, length
            dives = crew.dive(nodes, math.ceil(backtracks), max(LONGEST_STEP, spent / 32), self._limit, self.best)
            for dive in dives:
                for child in dive.postponed:
                    frontier.add(child, max(child.total, self.total), child.depth)
                self._limit, records = min(self._limit, dive.limit), records + dive.records
            effort, cut_short = sum(dive.effort for dive in dives), [dive for dive in dives if dive.postponed]
            spent, length = spent + effort, effort / len(dives)
            if cut_short:
                wasteful = sum(dive.replay_effort - _REPLAY_SHARE * dive.effort for dive in cut_short) > 0
                backtracks = max(1.0, backtracks * (1.1 if wasteful else 0.9))
            yield effort, sum(self._offer(dive.found) for dive in dives) > 0

        yield from frontier.search(explore, limit, batch)

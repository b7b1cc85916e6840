"""Branch and bound on the linear program. It dives from the open node of least bound, so the bound rises as it goes."""

import itertools
import math
from collections.abc import Generator, Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from ringbound.algorithms.auto.presolve.compressing import compressed
from ringbound.algorithms.auto.search.best_first import Forecast, Frontier
from ringbound.algorithms.auto.search.linear.node import WHOLE, LinearNode
from ringbound.algorithms.auto.search.linear.program import MOST_COLUMNS, LinearProgram
from ringbound.algorithms.auto.search.linear.proving import ROOT, Branch, Transcript
from ringbound.algorithms.auto.work import STEP, LinearRoot, Stage, Task, Work, network_like
from ringbound.engine.arrays import Array, Flags, Floats, Ints, row_of_entry
from ringbound.engine.patterns.totals import dual_bound, total_cost
from ringbound.engine.problem.bounds import RELATIVE_TOLERANCE, Bound
from ringbound.engine.problem.part import Part

_WORTH_A_SWEEP = 0.02  # of the gap; a tenth of that at the root, whose bound and removals serve every node
_ROOT_SWEEPS, _NODE_SWEEPS = 200, 3  # at most, since sweeps can gain a little for ever where one split gains more
_ROUNDS_OF_CUTS = 30
_NODES_PER_DECODING = 8  # it costs about as much as a node, and neighbouring nodes decode alike
_BYTES_PER_NONZERO = 500  # HiGHS keeps the matrix several times, whole and presolved, and its factorization
_ROOT_PRIORITY = 4  # it shows no gain before its end, so it gets the share of a method that gains
_PLUNGE = 0.25  # of the gap: how far above the least bound most dives go


def linear_search(stage: Stage) -> Task:
    """Solve the linear program, offer its duals, and search on from it. On tables it waits until that is cheap."""
    part, forecast, spent = stage.part, Forecast(stage), 0.0
    if not part.diagrams:
        # On Boolean pairs, ascent is known to reach the program's optimum, and other methods have better cuts.
        if stage.huge or not stage.roomy or (part.largest_domain <= 2 and part.table_sizes.max(initial=0) <= 4):
            return
        yield from stage.until_spent(300.0 * part.table_sizes.sum())
        if _is_outdone(stage):
            return
    yield Work(1, priority=_ROOT_PRIORITY)
    program = yield from written(stage, part := compressed(part))
    if not part.diagrams:
        if not program:
            return
        yield from stage.until_spent(program.rows * program.size / 4)
        if _is_outdone(stage):
            return
    node = LinearNode(network_like(stage.net, part), program)
    tree = LinearTree(stage, node, Transcript(node, stage.memory / 2) if stage.net.certify else None)
    patience = (100 if part.diagrams else 400) * STEP
    for work in tree.root():
        if not part.diagrams and work.bound is None and _is_outdone(stage):
            return
        offers, spent = (
            work.bound is not None and part is stage.part and not node.multipliers.any(),
            spent + work.effort,
        )
        priority = _ROOT_PRIORITY / (1 + (spent / patience) ** 2) / (16 if _trails(stage) else 1)
        yield work._replace(amounts=node.net.moved.copy() if offers else None, priority=priority)
    if node.values_left(node.alive).all():
        amounts = node.net.moved.copy() if part is stage.part else None
        yield Work(node.pass_effort, root=(root := LinearRoot(node.bound(), node.excess(), amounts)))
    # Where nothing is forbidden, the search with EDAC has far cheaper nodes, and as good ones.
    for work in tree.dives() if part.diagrams or stage.forbids else ():
        priority = forecast.priority(work.effort, work.bound.cost if work.bound else -math.inf)
        is_passed = stage.linear_root is not None and stage.linear_root.bound.cost > root.bound.cost
        spent += work.effort  # on tables alone, a search with such dear nodes seldom ends before the others do
        dearness = 1 if stage.part.diagrams else 1 + spent / (1 + tree.nodes) / STEP
        yield work._replace(priority=priority / (10 if is_passed else dearness))
        if forecast.is_too_slow and not stage.part.diagrams:
            return
    yield Work(1, bound=tree.overall(math.inf))


def _trails(stage: Stage) -> bool:
    """The program is unlikely to matter once some other bound has closed half the gap that sweeps left."""
    standing = stage.standing
    return standing.bound - max(stage.amounts_cost, stage.first_cost) > stage.gap_above(standing.bound)


def written(stage: Stage, part: Part) -> Generator[Work, None, LinearProgram | None]:
    """A part's program, unless it is too large."""
    entries = float(part.table_sizes[: part.table_count].sum())
    if 50e-6 * entries > stage.memory or stage.memory < 1:
        return None
    program, effort = LinearProgram(part), 0.0
    yield Work(1 + 60 * entries)
    if program.tuples > (MOST_COLUMNS if part.diagrams else stage.memory * 1e6 / 3 / _BYTES_PER_NONZERO):
        return None
    for each in program.write():
        if (effort := effort + each) >= STEP:
            yield Work(effort)
            effort = 0.0
    return program


def _is_outdone(stage: Stage) -> bool:
    """Whether clusters are far past the local polytope. That says little if many forbidden tuples stall ascent."""
    return stage.dual_cost - stage.amounts_cost > 0.05 * stage.gap_above(stage.dual_cost) and not stage.is_tight


class Split(NamedTuple):
    """How a node came about: a value was taken or ruled out, which moved its share so far, at a node of this bound."""

    value: int
    is_ruled_out: bool
    distance: float
    bound: float


class OpenBranch(NamedTuple):
    least: float
    packed: Array
    branch: Branch = ROOT
    split: Split | None = None


class LinearTree:
    """Only costs under `cutoff` are of interest. `gains` has by how much splits on each value have raised the bound."""

    def __init__(self, stage: Stage, node: LinearNode, transcript: Transcript | None = None) -> None:
        self._stage, self._node, self._transcript, self._rounding = stage, node, transcript, stage.rounding
        self._found, self._serial, self._starts = math.inf, itertools.count(), node.net.graph.value_start
        self.gains, self._splits = np.zeros((2, 2, len(node.alive)))
        self.frontier, self.nodes = Frontier[OpenBranch](math.inf), 0
        self._room = 1e6 * stage.memory / (len(node.alive) / 8 + 300)

    @property
    def cutoff(self) -> float:
        return min(self._found, self._stage.standing.cutoff)

    def root(self) -> Task:
        node, net = self._node, self._node.net
        if not node.values_left(node.alive).all():
            yield Work(1, bound=dual_bound(net))
            return
        gains = [dual_bound(net).cost]
        for _ in range(_ROUNDS_OF_CUTS):
            bound = yield from node.relax()
            gains.append(bound.cost)
            is_stalled = (
                len(gains) > 3 and gains[-1] - gains[-3] < _WORTH_A_SWEEP * (self.cutoff - bound.cost) < math.inf
            )
            if (
                is_stalled
                or self._safe(bound) >= self.cutoff
                or not (effort := node.program and node.program.cut_off())
            ):
                break
            yield Work(effort, bound=None if self._transcript else bound)
        if node.weights is not None or not node.program:
            yield self._priced(node.assignment())
        for bound in self._tightened(bound, _ROOT_SWEEPS, 0.1 * _WORTH_A_SWEEP):  # noqa: B020
            yield Work(3 * node.pass_effort, bound=None if self._transcript and not bound.proof else bound)
        least = self._safe(bound)
        if self._transcript and bound.proof:
            self._transcript.root = bound.proof
        self.add(OpenBranch(least, np.packbits(node.alive), (self._note(ROOT, -math.inf, least), False)))
        yield Work(1, bound=self.overall(math.inf))

    def add(self, branch: OpenBranch) -> None:
        self.frontier.add(branch, branch.least, next(self._serial))

    def dives(self) -> Task:
        return self.frontier.search(self._dive, lambda: self._lowered(self.cutoff) if self._room > 0 else -math.inf)

    def _dive(self, branches: list[OpenBranch]) -> Task:
        node, ((least, packed, branch, split),) = self._node, branches
        alive, self._room = np.unpackbits(packed, count=len(node.alive)).view(bool), self._room + 1
        is_thorough = next(self._serial) % 16 == 0
        while not self._gives_up(least):
            node.restrict(alive)
            if not (left := node.values_left(node.alive)).all() or left.max() == 1:
                self._note(branch, least, math.inf)
                self._learn(split, math.inf)
                if left.all():
                    leaf = np.flatnonzero(node.alive) - self._starts[:-1]
                    if self._rounding.units.step:  # past 2**53 its cost is rounded; `overall` allows for that in others
                        self.frontier.set_aside(self._rounding.safe(Bound(total_cost(node.net, leaf))))
                    yield self._priced(leaf)
                break
            bound = yield from node.relax()
            bounds = list(self._tightened(bound, _NODE_SWEEPS, _WORTH_A_SWEEP))
            bound, reached, least = bounds[-1], least, max(least, self._safe(bounds[-1]))
            number, effort = self._note(branch, reached, least), (3 + 3 * len(bounds)) * node.pass_effort
            self._learn(split, bound.cost)
            self.nodes += 1
            if not self._gives_up(least) and (node.is_whole or next(self._serial) % _NODES_PER_DECODING == 0):
                yield self._priced(node.assignment())
            yield Work(effort, bound=self.overall(least))
            if self._gives_up(least):
                break
            excess, branch, split = node.excess(), (number, False), None
            alive = node.alive & (bound.cost + excess < self._rounding.hopeless(bound, self.cutoff))
            value = self._branching_value(excess, alive) if alive.sum() > len(left) else None
            if self._transcript:
                hopeless = node.alive & ~alive
                cheapest = replace(bound, cost=bound.cost + excess[hopeless].min(initial=math.inf))
                self._transcript.branch(number, hopeless, self._rounding.safe(cheapest), value)
            if value is not None:
                share = 0.5 if node.weights is None else float(np.clip(node.weights[value], 0.01, 0.99))
                variable, alive[value] = int(self._starts.searchsorted(value, "right")) - 1, False
                self.add(OpenBranch(least, np.packbits(alive), (number, True), Split(value, True, share, bound.cost)))
                alive[slice(*self._starts[variable : variable + 2])], alive[value] = False, True
                split, self._room = Split(value, False, 1 - share, bound.cost), self._room - 1
                if not is_thorough and least - self.frontier.least > _PLUNGE * (self.cutoff - self.frontier.least):
                    self.add(OpenBranch(least, np.packbits(alive), branch, split))
                    break
        yield Work(node.pass_effort, bound=self.overall(math.inf))

    def _learn(self, split: Split | None, bound: float) -> None:
        if split:
            gain = min(bound, self.cutoff, self._node.ceiling + 1) - split.bound
            self.gains[int(split.is_ruled_out), split.value] += max(gain, 0) / split.distance
            self._splits[int(split.is_ruled_out), split.value] += 1

    def _branching_value(self, excess: Floats, alive: Flags) -> int:
        """A value to try and then to rule out: its variable's heaviest, where both branches promise most."""
        weights, left = self._node.weights, self._node.values_left(alive)
        shares = alive / np.maximum(left, 1).repeat(np.diff(self._starts)) if weights is None else weights * alive
        heaviest = np.lexsort((excess, -shares, ~alive, row_of_entry(self._starts)))[self._starts[:-1]]
        usual = np.maximum(self.gains.sum(axis=1) / np.maximum(self._splits.sum(axis=1), 1), 1e-100)[:, None]
        rates = (self.gains[:, heaviest] / usual + 0.3) / (self._splits[:, heaviest] + 0.3)
        promise = rates.prod(axis=0) * np.maximum((WHOLE - shares[heaviest]) * shares[heaviest], 1e-9)
        return int(heaviest[np.where(left > 1, promise, -1).argmax()])

    def _tightened(self, bound: Bound, most: int, worth: float) -> Iterator[Bound]:
        """The bound after each sweep, for as long as they gain."""
        gains = list[float]()
        for _ in range(most):
            if self._safe(bound) >= self.cutoff:
                break
            before, bound = bound.cost, self._node.tighten()
            gains.append(bound.cost - before)
            if not gains[-1] > worth * (self.cutoff - bound.cost if self.cutoff < math.inf else gains[0]):
                break
            yield bound
        yield bound

    def _safe(self, bound: Bound) -> float:
        safe = self._rounding.safe(bound)
        return math.inf if safe > self._node.ceiling else safe

    def _note(self, branch: Branch, reached: float, least: float) -> int:
        return self._transcript.visit(branch, reached, least) if self._transcript else 0

    def _lowered(self, cost: float) -> float:
        """Costs that are no decimals have a tolerance. A quarter of it ends a search, and a quarter rounds a proof."""
        return cost if self._rounding.units.step or math.isinf(cost) else cost - RELATIVE_TOLERANCE / 4 * abs(cost)

    def _gives_up(self, least: float) -> bool:
        if hopeless := least >= self._lowered(self.cutoff):
            self.frontier.set_aside(least)
        return hopeless

    def _priced(self, assignment: Ints) -> Work:
        self._found = min(self._found, total_cost(self._node.net, assignment))
        return Work(4 * self._node.pass_effort, assignment)

    def overall(self, current: float) -> Bound:
        """The bound of the whole tree, if the node in hand has the bound `current`."""
        least = min(current, self.frontier.least, self.cutoff)
        proof = self._transcript.proof(least) if self._transcript else None
        return Bound(self._lowered(least), proof=proof, cutoff=self.cutoff)

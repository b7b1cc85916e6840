"""Branch and bound on diagrams: it dives from the open node of least bound, so that the bound rises as it goes."""

import heapq
import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ringbound.algorithms.auto.search.linear.neighbourhoods import Neighbourhoods
from ringbound.algorithms.auto.search.linear.node import Node
from ringbound.algorithms.auto.search.linear.proving import ROOT, Branch, Transcript
from ringbound.algorithms.expanding import on_tables
from ringbound.algorithms.message_passing.qr import qr_plus
from ringbound.engine.arrays import Array, Flags, Ints
from ringbound.engine.network import Network
from ringbound.engine.patterns.totals import dual_bound, total_cost
from ringbound.engine.problem.bounds import RELATIVE_TOLERANCE, Bound, Rounding
from ringbound.engine.problem.expansion import SMALL_TABLE, entries_as_tables, is_small
from ringbound.engine.runtime import Program, Progress

_WORTH_A_SWEEP = 0.02  # of the gap; a tenth of that at the root, whose bound and removals serve every node
_ROOT_SWEEPS, _NODE_SWEEPS = 200, 3  # at most, since sweeps can gain a little for ever where one split gains more
_NODES_PER_DECODING = 8  # it costs about as much as a node, and neighbouring nodes decode alike
_STEPS_NEARBY = 30  # for one neighbourhood: enough for a dive through as many values, with which they start


def with_diagrams(net: Network, on_sums: Program, memory: float) -> Iterator[Progress]:
    """Diagrams are better off as tables if all are small, or if they are under a tenth of a problem of tables."""
    part = net.part
    small = all(map(is_small, part.diagrams)) and len(part.diagrams) * SMALL_TABLE <= memory * 1e6 / 150
    few = 10 * sum(map(entries_as_tables, part.diagrams)) < part.table_sizes[: part.table_count].sum()
    if few and not small:
        yield next(qr_plus(net))  # chains are slow to reach a first solution
    yield from on_tables(on_sums, net) if small or few else search(net, memory)


def search(net: Network, memory: float) -> Iterator[Progress]:
    assert net.problem is not None
    rounding = Rounding(net.problem)
    transcript = Transcript(net, memory / 2) if net.certify else None
    tree = BranchAndBound(Node(net, memory), rounding, rounding.cap_cutoff(), memory, transcript)
    yield from tree.root()
    if tree.is_open:
        yield from _in_turns(tree, Neighbourhoods(tree.node, _STEPS_NEARBY))
        yield Progress(bound=tree.overall(math.inf))


def _in_turns(tree: "BranchAndBound", neighbourhoods: Neighbourhoods) -> Iterator[Progress]:
    """One tree over all values gives the bound. Small ones around its best assignment get less time as they fail."""
    steps = failures = 0
    while tree.is_open:
        for progress in tree.dive():
            steps += 1
            yield progress
        while tree.is_open and tree.best is not None and steps > 0:
            near, before = BranchAndBound(tree.node, tree.rounding, tree.cutoff, tree.memory), tree.cutoff
            near.push(-math.inf, neighbourhoods.around(tree.best, tree.cutoff))
            for progress in itertools.islice(near.dives(), _STEPS_NEARBY):
                yield Progress() if progress.assignment is None else tree.priced(progress.assignment)
            neighbourhoods.resize(larger=not near.is_open)
            failures = 0 if tree.cutoff < before else failures + 1
            steps -= _STEPS_NEARBY // 3 + failures


class BranchAndBound:
    """Only costs under `cutoff` are of interest. `settled` is the least bound of the nodes that were given up."""

    def __init__(
        self, node: Node, rounding: Rounding, cutoff: float, memory: float, transcript: Transcript | None = None
    ) -> None:
        self.net, self.node, self.rounding, self.memory = node.net, node, rounding, memory
        self.cutoff, self.settled, self._transcript = cutoff, math.inf, transcript
        self.best: Ints | None = None
        self._open: list[tuple[float, int, Array, Branch]] = []
        self._conflicts, self._serial = np.ones(len(self.net.graph.size)), itertools.count()

    @property
    def is_open(self) -> bool:
        return bool(self._open) and 1e-6 * len(self._open) * (len(self.net.unary) / 8 + 200) < self.memory

    def root(self) -> Iterator[Progress]:
        net, node = self.net, self.node
        if not node.values_left().all():
            yield Progress(bound=dual_bound(net))
            return
        if (net.part.initial >= 0).all():
            yield self.priced(net.part.initial)
        if node.is_slow:
            yield self.priced(node.assignment())._replace(bound=dual_bound(net))
        node.relax()
        yield self.priced(node.assignment())._replace(bound=dual_bound(net))
        for bound in self._tightened(_ROOT_SWEEPS, 0.1 * _WORTH_A_SWEEP):
            yield Progress(bound=bound)
        if self._transcript and bound.proof:
            self._transcript.root = bound.proof
        least = self.rounding.safe(bound)
        self.push(least, node.alive, (self._note(ROOT, -math.inf, least), False))

    def dives(self) -> Iterator[Progress]:
        while self.is_open:
            yield from self.dive()

    def dive(self) -> Iterator[Progress]:
        net, node, variable = self.net, self.node, None
        least, _, packed, branch = heapq.heappop(self._open)
        alive = np.unpackbits(packed, count=len(net.unary)).view(bool)
        while not self._gives_up(least):
            node.restrict(alive)
            if not (left := node.values_left()).all() or left.max() == 1:
                self._note(branch, least, math.inf)
                if not left.all():
                    break
                leaf = np.flatnonzero(node.alive) - net.graph.value_start[:-1]
                if self.rounding.units.step:  # past 2**53 its cost is rounded; `overall` allows for that in others
                    self.settled = min(self.settled, self.rounding.safe(Bound(total_cost(net, leaf))))
                yield self.priced(leaf)
                return
            node.relax()
            *__, bound = self._tightened(_NODE_SWEEPS, _WORTH_A_SWEEP)
            reached, least = least, max(least, self.rounding.safe(bound))
            number = self._note(branch, reached, least)
            if self._gives_up(least):
                break
            decodes = node.is_whole or next(self._serial) % _NODES_PER_DECODING == 0
            found = self.priced(node.assignment()) if decodes else Progress()
            yield found._replace(bound=self.overall(least))
            excess = node.excess()
            alive = node.alive & (bound.cost + excess < self.rounding.hopeless(bound, self.cutoff))
            value = node.branching_value(excess, alive, self._conflicts) if alive.sum() > len(left) else None
            branch = number, False
            if self._transcript:
                hopeless = node.alive & ~alive
                cheapest = replace(bound, cost=bound.cost + excess[hopeless].min(initial=math.inf))
                self._transcript.branch(number, hopeless, self.rounding.safe(cheapest), value)
            if value is not None:
                variable, alive[value] = int(net.graph.value_start.searchsorted(value, "right")) - 1, False
                self.push(least, alive, (number, True))
                alive[slice(*net.graph.value_start[variable : variable + 2])], alive[value] = False, True
        if variable is not None:
            self._conflicts[variable] += 1
        yield Progress(bound=self.overall(math.inf))

    def _tightened(self, most: int, worth: float) -> Iterator[Bound]:
        """The bounds of sweeps, for as long as they gain."""
        gains, bound = list[float](), dual_bound(self.net)
        for _ in range(most):
            if self.rounding.safe(bound) >= self.cutoff:
                break
            before, bound = bound.cost, self.node.tighten()
            gains.append(bound.cost - before)
            if not gains[-1] > worth * (self.cutoff - bound.cost if self.cutoff < math.inf else gains[0]):
                break
            yield bound
        yield bound

    def _note(self, branch: Branch, reached: float, least: float) -> int:
        return self._transcript.visit(self.net, branch, reached, least) if self._transcript else 0

    def _lowered(self, cost: float) -> float:
        """Costs that are no decimals have a tolerance. A quarter of it ends a search, and a quarter rounds a proof."""
        return cost if self.rounding.units.step or math.isinf(cost) else cost - RELATIVE_TOLERANCE / 4 * abs(cost)

    def _gives_up(self, least: float) -> bool:
        if hopeless := least >= self._lowered(self.cutoff):
            self.settled = min(self.settled, least)
        return hopeless

    def push(self, least: float, alive: Flags, branch: Branch = ROOT) -> None:
        heapq.heappush(self._open, (least, -next(self._serial), np.packbits(alive), branch))

    def priced(self, assignment: Ints) -> Progress:
        cost = total_cost(self.net, assignment)
        if cost < self.cutoff:
            self.cutoff, self.best = cost, assignment
        return Progress(assignment, cost)

    def overall(self, current: float) -> Bound:
        least = min(current, self.settled, *(node[0] for node in self._open[:1]))
        proof = self._transcript.proof(min(least, self.cutoff)) if self._transcript else None
        if not self.rounding.units.step:
            least = self._lowered(min(least, self.cutoff))
        return Bound(least, proof=proof, cutoff=self.cutoff)

"""Column generation: in the linear program each block is a mixture of its paths, of which it finds the cheapest.

The bound is that of the amounts on the other factors, with each block solved exactly. Few paths come near their
block's best under those amounts. They form a small *core* problem, in which Max-Sum looks for assignments.
"""

import itertools
import math
from dataclasses import replace
from functools import partial

import numpy as np

from ringbound.algorithms.auto.improve.reinforcing import reinforced_max_sum
from ringbound.algorithms.auto.presolve.joining import Block, blocks
from ringbound.algorithms.auto.presolve.pruning import excesses
from ringbound.algorithms.auto.presolve.reduction import in_order, of_factors
from ringbound.algorithms.auto.search.linear.program import MOST_COLUMNS, LinearProgram, Mixture
from ringbound.algorithms.auto.work import STEP, LinearRoot, Stage, Task, Work, network_like
from ringbound.engine.algebra.diagram import Diagram
from ringbound.engine.algebra.layers import Layers
from ringbound.engine.algebra.paths import ARCS, NODES, RECORD, SIZE, VALUES, WIDTH, all_messages, step_backward
from ringbound.engine.arrays import Array, Floats, Ints, above_minima, offsets, row_entries
from ringbound.engine.factors.holdings import refresh_holdings
from ringbound.engine.factors.table.dense import factor_ranges
from ringbound.engine.jit.kernel import kernel
from ringbound.engine.jit.primitives import raw, shifted
from ringbound.engine.patterns.consistency import make_consistent
from ringbound.engine.patterns.totals import dual_bound
from ringbound.engine.problem.bounds import Bound
from ringbound.engine.problem.graph import make_graph
from ringbound.engine.problem.part import Part
from ringbound.engine.problem.proof import Argument, Step

_SMOOTHING = 0.6  # the best amounts' share in the next ones, without which the program's duals swing wildly
_MOST_STATES = 1500  # of a block in the core, so that a sweep over it stays quick
_WORTH_JOINING = 0.3  # the blocks' share of all factors, by size, under which the plain program says as much
_PRIORITY = 6  # it shows little gain before its end, and then has the best bound there is


def column_generation(stage: Stage) -> Task:
    """The bound, and then ever longer searches of cores."""
    found = yield from blocks(stage.part)
    sizes = stage.part.table_sizes
    if sum(sizes[block.factors].sum() for block in found) < _WORTH_JOINING * sizes.sum():
        return
    master = _Master(stage, found)
    if master.program.tuples > MOST_COLUMNS or not math.isfinite(master.opening.cost):
        return
    yield from map(Work, master.program.write())
    root = Bound(-math.inf)
    for work in master.generate():
        root = work.bound or root
        yield work._replace(priority=_PRIORITY)
    yield Work(3 * master.pricing_effort, root=master.root(root))
    # The optimum is seldom far above this bound, so every other search looks only there.
    standing, least = stage.standing, stage.rounding.safe(root)
    for attempt in itertools.count():
        aim = least + (attempt % 2) * min(standing.cutoff - standing.step - least, 0.1 * abs(least) + standing.step)
        core = network_like(stage.net, master.core(max(aim - root.cost, 0) + 0.01 * standing.step))
        core.seed, spent = core.seed + attempt, 0.0
        yield Work(6 * master.pricing_effort, priority=_PRIORITY / (1 + attempt / 4))
        for work in reinforced_max_sum(Stage(core, standing, stage.rounding, stage.memory), 150 + 20 * attempt):
            yield work._replace(priority=None)
            if (spent := spent + work.effort) > 250 * STEP * (1 + attempt / 4) / (1 + attempt % 2):
                break


class _Master:
    """`net` has the factors outside the blocks. `centre` is the best amounts on those."""

    def __init__(self, stage: Stage, blocks: list[Block]) -> None:
        part, self._stage, self._blocks = stage.part, stage, blocks
        self._whole = network_like(stage.net, part)
        make_consistent(self._whole)
        others = np.setdiff1d(np.arange(len(part.factor_ids)), [f for block in blocks for f in block.factors])
        self.net = network_like(stage.net, replace(of_factors(part, others), unary=self._whole.unary))
        self.opening, self.program = dual_bound(self._whole), LinearProgram(self.net.part, with_cliques=False)
        self._mixtures = [Mixture(self.program, block.variables) for block in blocks]
        self._values = [row_entries(part.graph.value_start, block.variables) for block in blocks]
        self._paths = np.empty(max(block.layers.records[-1, NODES] for block in blocks) + 1)
        self.centre = np.zeros(len(self.net.moved))
        self._seen: Ints | None = None
        spans = (np.ptp(block.layers.ranges, axis=0).sum() for block in blocks)
        self._span = float(sum(spans) + np.abs(part.unary[np.isfinite(part.unary)]).sum()) or 1.0
        self.pricing_effort = STEP / 10 + sum(5e4 + len(block.layers.weights) for block in blocks)

    def generate(self) -> Task:
        """Add paths until the bound can hardly rise any more, and yield each rise."""
        stage, program, best, share = self._stage, self.program, -math.inf, _SMOOTHING
        amounts, alive = self.centre, np.isfinite(self.net.unary)
        while True:
            bound, is_new = self._priced(amounts)
            yield Work(self.pricing_effort, bound=bound if bound.cost > best else None)
            if bound.cost > best:
                best, self.centre = bound.cost, amounts
            elif not is_new and not share:
                return
            self._add_incumbent()
            yield from map(Work, program.solve(alive, stage.net.clock))
            if program.duals is None or math.isinf(best):
                return
            share, amounts = _SMOOTHING * is_new, program.amounts(program.duals)
            if program.weights is None:
                amounts = self.centre + amounts * 4 * self._span  # along a ray, so far that no cost matters
            elif program.cost - best > max(0.01 * stage.standing.step, 1e-6 * abs(best)):
                amounts = share * self.centre + (1 - share) * amounts
            else:
                return

    def core(self, slack: float) -> Part:
        """The problem with each block as one diagram, of just the paths within `slack` of its best."""
        part, held = self.net.part, self._held()
        cores = [
            Diagram(part.variable_ids[block.variables].tolist(), _within(block.layers, held[values], slack))
            for block, values in zip(self._blocks, self._values, strict=True)
        ]
        scopes = [np.sort(block.variables) for block in self._blocks]
        starts = np.append(part.graph.scope_start, part.graph.scope_start[-1] + offsets(list(map(len, scopes)))[1:])
        variables, tables = np.concatenate([part.graph.edge_variable, *scopes]), part.graph.table_start
        graph = make_graph(part.graph.size, starts, variables, np.append(tables, [0] * len(cores)))
        return replace(part, graph=graph, factor_ids=np.arange(len(starts) - 1), diagrams=[*part.diagrams, *cores])

    def _held(self) -> Floats:
        """What the variables hold above their least, with the best amounts moved."""
        self._move(self.centre)
        return above_minima(self.net.held, self.net.graph.value_start)[0]

    def _add_incumbent(self) -> None:
        if (assignment := self._stage.standing.assignment) is not self._seen:
            for block, mixture in zip(self._blocks, self._mixtures, strict=True):
                if math.isfinite(cost := block.layers.path(assignment[block.variables].tolist()).sum()):
                    mixture.add(assignment[block.variables], cost)
            self._seen = assignment

    def _move(self, amounts: Floats) -> None:
        net = self.net
        slots = row_entries(net.graph.value_start, net.graph.edge_variable)
        net.moved = np.where(np.isinf(net.unary)[slots], np.inf, amounts)
        net.fitted(refresh_holdings)(net.graph, net.unary, net.moved, net.held)

    def _priced(self, amounts: Floats) -> tuple[Bound, bool]:
        """The bound of these amounts, and whether a block's best path was new."""
        self._move(amounts)
        net, rises, is_new = self.net, list[float](), False
        bound, held = dual_bound(net), above_minima(net.held, net.graph.value_start)[0]
        for block, mixture, values in zip(self._blocks, self._mixtures, self._values, strict=True):
            layers, path, costs = block.layers, np.empty(len(block.variables), np.int64), held[values]
            arrays = layers.records.ravel(), layers.targets, layers.weights
            rises.append(_best_path.compiled(*arrays, costs, self._paths, path))
            if math.isfinite(rises[-1]):
                is_new |= mixture.add(path, layers.path(path.tolist()).sum())
        cost = math.fsum([bound.cost, *rises])
        proof = bound.proof and in_order(self._whole.removals.steps, bound.proof.steps, partial(self._arguments, rises))
        return replace(bound, cost=cost, chained=True, proof=proof), is_new

    def _arguments(self, rises: list[float]) -> list[Step]:
        part, steps = self._stage.part, list[Step]()
        span, lows = self._span + np.abs(self.centre).sum(), factor_ranges(part)[0]
        for block, rise in zip(self._blocks, rises, strict=True):
            # The checker lowers entries far above the gain, so a huge penalty need not coarsen the scale.
            reach = min(span, 2**12 * (abs(rise) + np.abs(lows[block.factors]).sum()) or span)
            variables = np.sort(block.variables)
            values = tuple(np.arange(size) for size in part.graph.size[variables].tolist())
            about = tuple(part.variable_ids[variables].tolist()), values, tuple(map(part.factor_region, block.factors))
            scale = 2.0 ** min(57 - math.frexp(reach)[1], 1000)
            steps.append(Argument("paths", *about, scale, {"order": variables.searchsorted(block.variables)}))
        return steps

    def root(self, bound: Bound) -> LinearRoot:
        """What the best amounts say of each value."""
        held, excess = self._held(), excesses(self.net)[0]
        for block, values in zip(self._blocks, self._values, strict=True):
            excess[values] = _ways(block.layers, held[values])[2]
        return LinearRoot(bound, excess, None)


def _ways(layers: Layers, costs: Floats) -> tuple[Floats, Floats, Floats]:
    """The best way to each state, the best from each, and the excess of the best through each value."""
    nodes = layers.records[-1, NODES] + 1
    room, out = np.empty(2 * nodes + layers.classes.max()), costs.copy()
    all_messages(layers.records.ravel(), layers.class_of, layers.targets, layers.weights, costs, room, out)
    return room[:nodes], room[nodes : 2 * nodes], above_minima(out + costs, layers.records[:, VALUES])[0]


def _within(layers: Layers, costs: Floats, slack: float) -> Layers:
    before, after, _ = _ways(layers, costs)
    through, starts = before + after, layers.records[:, NODES].tolist()
    most = min(after[0] + slack, np.sort(through)[:_MOST_STATES][-1]) + 1e-9 * abs(after[0])
    kept = [np.flatnonzero(own <= most) for own in np.split(through, starts[1:])]
    smaller = []
    for k, (class_of, targets, weights) in enumerate(layers):
        targets, weights, own = (
            targets[:, kept[k]],
            weights[:, kept[k]],
            costs[slice(*layers.records[k : k + 2, VALUES])],
        )
        ways = before[starts[k] + kept[k]] + weights + own[:, None] + after[starts[k + 1] + targets]
        stays = (ways <= most) & (through[starts[k + 1] + targets] <= most)
        smaller.append((class_of, kept[k + 1].searchsorted(targets) * stays, np.where(stays, weights, np.inf)))
    return Layers.of(smaller)


@kernel
def _best_path(records_: Ints, targets_: Array, weights_: Floats, costs_: Floats, paths_: Floats, path: Ints) -> float:
    """Each value is a class of its own."""
    records, targets, weights, costs, paths = raw(records_), raw(targets_), raw(weights_), raw(costs_), raw(paths_)
    paths[records[len(path) * RECORD + NODES]], state = 0.0, 0
    for number in range(len(path) - 1, -1, -1):
        layer = shifted(records, number * RECORD)
        step_backward(layer, targets, weights, shifted(costs, layer[VALUES]), paths, False)
    for number in range(len(path)):
        layer, least, path[number] = shifted(records, number * RECORD), math.inf, 0
        for value in range(layer[SIZE]):
            arc = layer[ARCS] + value * layer[WIDTH] + state
            way = weights[arc] + costs[layer[VALUES] + value] + paths[layer[NODES] + layer[WIDTH] + targets[arc]]
            least, path[number] = (way, value) if way < least else (least, path[number])
        state = targets[layer[ARCS] + path[number] * layer[WIDTH] + state]
    return float(paths[0])

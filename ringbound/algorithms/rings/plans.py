"""The value: several plans that are annealed side by side in the same messages, and fused with the best so far."""

import itertools
import math
from collections.abc import Generator
from dataclasses import replace

import numpy as np

from ringbound.algorithms.message_passing.max_sum import damped_messages
from ringbound.algorithms.message_passing.preferences import add_preferences
from ringbound.algorithms.rings.ascent import STEP
from ringbound.algorithms.rings.forests import InducedForest, colour_classes, induced_forests
from ringbound.algorithms.rings.fusion import GAIN, ROOT, TOLD, fuse
from ringbound.algorithms.rings.moves import GUMBEL, Costs, move, price, reweigh
from ringbound.algorithms.rings.schedule import Cooling, falling
from ringbound.algorithms.rings.team import Team
from ringbound.engine.arrays import Array, Ints, reduce_rows, row_entries
from ringbound.engine.factors.holdings import refresh_holdings
from ringbound.engine.factors.table.dense import factor_ranges
from ringbound.engine.jit.sums import Sum
from ringbound.engine.link import Halo
from ringbound.engine.network import Network
from ringbound.engine.patterns import received
from ringbound.engine.patterns.decoding import choose_best_held, uncut
from ringbound.engine.patterns.exchange import Activity, whole_halo
from ringbound.engine.patterns.sweep import AT_ONCE, factor_sweep

_PLANS, _FEWER_PLANS, _MANY_FACTORS = 16, 4, 50_000
_HOTTEST, _COOLEST, _COLD = 1.0, 0.2, 0.15  # where the plans start annealing, and how much lower they end
_EAGER, _CALM = 0.7, 0.35  # the chance that a variable moves in a cycle, as annealing starts and as it ends
_FORESTS, _BETWEEN_FORESTS = 12, 7  # cycles in which variables move by chance
_RADIUS = 3  # of a region that is fused
_STRICT = 2.0**20  # times its weight, a forbidden tuple outweighs any gain


class Plans:
    """`values` has a row for each variable and a column for each plan. It is shared between steps, and so is `best`."""

    def __init__(self, net: Network, team: Team) -> None:
        part, graph, count = net.part, net.part.graph, _PLANS if team.factors < _MANY_FACTORS else _FEWER_PLANS
        self.net, self.team, self.count = net, team, count
        self.values, self.best = np.zeros((len(graph.size), count), np.int32), np.zeros(len(graph.size), np.int64)
        self.unary, self._price, self._walkers = net.unary.copy(), (math.inf, math.inf), self.values.copy()
        self._beliefs, self._temperatures = np.zeros((len(net.unary), count)), np.zeros(count)

        removed = np.where(np.isinf(net.unary), np.inf, 0.0)[row_entries(graph.value_start, graph.edge_variable)]
        weights, arities = np.full(len(part.factor_ids) * count, team.scale), np.diff(graph.scope_start)
        crowding = reduce_rows(np.maximum, arities[graph.edge_factor[graph.incident]] / 2, graph.incident_start, 1)
        about = factor_ranges(part)[1], weights, removed, uncut(net), part.variable_ids.copy(), crowding, GUMBEL.copy()
        scratch = np.empty(3 * part.largest_domain), np.zeros(len(graph.size), np.int64)
        self._problem = graph, Costs(part.tables, self.unary, *about, *scratch), self.values.ravel()
        self._move = part.general(move).prepared(*self._problem, self._beliefs.ravel(), self._temperatures)
        self._reweigh = part.general(reweigh).bound(*self._problem, count, np.arange(len(arities)), team.scale)
        with net.link.setting_up():
            self._classes = colour_classes(net, team.colours)
            self._forests = itertools.cycle(induced_forests(net, _FORESTS))
        self._seeds = (seed % 2**32 for seed in itertools.count(net.seed << 20))

    def search(self, cooling: Cooling, suggestions: list[Ints]) -> Activity:
        """One iteration's work. The `suggestions`, and what the ascent favours at the end, join the plans."""
        cycles, fusions = STEP * len(cooling.temperatures), min(cooling.number, self.count.bit_length() - 1)
        if not cooling.number:
            # Max-Sum at a diagram runs in plain Python, at each of its hosts. The ascent has decoded a plan by then.
            first = suggestions[0] if self.team.has_diagrams else (yield from self._by_max_sum(cycles))
            yield from self._start(first)
        else:
            cycles -= self.team.colours + 1 + (fusions * (3 * _RADIUS + 2) if cooling.end == 1 else 0)
            yield from self._anneal(cooling, max(cycles, STEP * len(cooling.temperatures) // 2))
        for column, values in enumerate([_favourites(self.net), *suggestions], 1):
            self.values[:, -column] = values
        yield from self._share()
        self._temperatures[:] = 0.0
        for colour in self._classes:
            yield from self._move_over(colour, _STRICT)
        self.values[:, 0] = self.best
        for turn in range(fusions if cooling.end == 1 else 0):
            yield from self._fuse(np.arange(self.count) ^ (1 << turn))

    def _by_max_sum(self, cycles: int) -> Generator[tuple[str, Array, Halo], None, Ints]:
        """The values that damped Max-Sum with split factors favours."""
        guide = Network(replace(self.net.part, unary=self.unary), self.net.link, self.net.clock, self.net.seed)
        add_preferences(guide, 1e-4)
        sweep = factor_sweep(guide, damped_messages.using(damping=0.7, split=2), AT_ONCE)
        for _ in range(cycles):
            yield "holding", guide.held, whole_halo(self.net, "variable vector")
            sweep.run(guide, heard=True)
            guide.fitted(refresh_holdings)(guide.graph, guide.unary, guide.moved, guide.held)
        return _favourites(guide)

    def _start(self, first: Ints) -> Activity:
        """All plans take these values, which also fill the gaps of the plan in force."""
        part = self.net.part
        self.values[:] = first[:, None]
        self.values[:, :2] = np.where(part.initial >= 0, part.initial, self.values[:, 0])[:, None]
        yield from self._share()
        self.best = self.values[:, 0].astype(np.int64)

    def _anneal(self, cooling: Cooling, cycles: int) -> Activity:
        """Variables move by chance, all at once. Every few cycles, the variables of a forest move exactly."""
        if cooling.begin:
            self.values[:] = self._walkers
        elif cooling.heat < 1:
            self.values[:, ::2] = self.best[:, None]
        heats = cooling.heat * self.team.scale * falling(_HOTTEST, _COOLEST, np.linspace(0, 1, self.count))
        shares, alone, cycle = np.linspace(cooling.begin, cooling.end, cycles), self._classes[0], 0
        cooled, chances = falling(1, _COLD, shares), falling(_EAGER, _CALM, shares).tolist()
        for turn in range(1, cycles + 1):
            if cycle >= cycles:
                break
            self._temperatures[:] = heats * cooled[cycle]
            if turn % (_BETWEEN_FORESTS + 1):
                everyone, seed = (alone.depth, alone.partner, self.net.part.own_variables), next(self._seeds)
                self._move(*everyone, True, False, seed, 1.0, chances[cycle])
                self._move(*everyone, False, True, seed, 1.0, chances[cycle])
                yield from self._share()
                cycle += 1
            else:
                yield from self._move_over(forest := next(self._forests), 1.0)
                cycle += 2 * len(forest.levels) - 1
            if self.team.has_forbidden and turn % 4 == 0:
                self._reweigh()
        self._walkers[:] = self.values

    def _move_over(self, forest: InducedForest, strictness: float) -> Activity:
        seed, shape = next(self._seeds), (forest.depth, forest.partner)
        for level in forest.levels[:0:-1]:
            if len(level.variables):
                self._move(*shape, level.variables, True, False, seed, strictness, math.inf)
            yield "beliefs", self._beliefs, level.upwards
        for depth, level in enumerate(forest.levels):
            if len(level.variables):
                self._move(*shape, level.variables, not depth, True, seed, strictness, math.inf)
            yield from self._share(level.downwards)

    def _fuse(self, donors: Ints) -> Activity:
        """Each plan takes the regions in which its donor is better."""
        part, told = self.net.part, np.zeros((*self.values.shape, TOLD))
        heard, gains = told.copy(), np.zeros(self.values.size)
        arrays = part.factor_ids.copy(), part.own_variables, heard.ravel(), told.ravel(), gains
        step = part.general(fuse).prepared(*self._problem, *arrays, _STRICT * self.team.scale, donors, _RADIUS)
        for cycle in range(3 * _RADIUS + 1):
            step(cycle)
            yield "fusion", told, whole_halo(self.net, "variable")
            heard[:] = told
        step(3 * _RADIUS + 1)
        np.copyto(self.values, self.values[:, donors], where=(told[:, :, ROOT] >= 0) & (told[:, :, GAIN] > 0))
        yield from self._share()

    def _share(self, halo: Halo | None = None) -> Activity:
        yield "plans", self.values, (halo := halo or whole_halo(self.net, "variable"))
        if halo.incoming:  # kernels index tables by these
            inside = self.values.view(np.uint32) < self.net.graph.size[:, None]
            received.require(inside.all(), "it holds a value outside its variable's domain")

    def shares(self) -> list[Sum]:
        """This host's share of each plan's allowed entries, and then of the number of its forbidden ones."""
        part, out = self.net.part, np.zeros((self.count, 3))
        out[:, 0] = part.constant
        part.general(price)(*self._problem, part.own_variables, part.own_factors, out)
        return [(high, low) for high, low, _ in out.tolist()] + [(broken, 0.0) for broken in out[:, 2].tolist()]

    def keep_best(self, totals: list[float]) -> None:
        """Given the totals of `shares`, take the first best plan if it is strictly better."""
        prices = list(zip(totals[self.count :], totals[: self.count], strict=True))
        if min(prices) < self._price or math.isinf(self._price[0]):
            self._price, self.best = min(prices), self.values[:, prices.index(min(prices))].astype(np.int64)

    @property
    def cost(self) -> float:
        return math.inf if self._price[0] else self._price[1]


def _favourites(net: Network) -> Ints:
    """The value that each own variable holds least of."""
    values = np.zeros(len(net.graph.size), np.int64)
    net.fitted(refresh_holdings)(net.graph, net.unary, net.moved, net.held)
    net.fitted(choose_best_held)(net.part.own_variables, net.graph, net.held, values)
    return values

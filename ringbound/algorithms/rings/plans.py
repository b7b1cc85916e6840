"""The value: several plans that are annealed side by side in the same messages, and fused with the best so far."""

import itertools
import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from ringbound.algorithms.message_passing.max_sum import damped_messages
from ringbound.algorithms.message_passing.preferences import add_preferences
from ringbound.algorithms.rings.forests import Forest, colour_classes, induced_forests
from ringbound.algorithms.rings.fusion import GAIN, ROOT, TOLD, fuse
from ringbound.algorithms.rings.moves import GUMBEL, Costs, move, price, reweigh
from ringbound.algorithms.rings.schedule import Stage, falling
from ringbound.algorithms.rings.team import Team
from ringbound.engine.arrays import Array, Floats, Ints, row_entries
from ringbound.engine.factors.holdings import refresh_holdings
from ringbound.engine.factors.table.dense import factor_ranges
from ringbound.engine.jit.sums import Sum
from ringbound.engine.link import Halo
from ringbound.engine.network import Network
from ringbound.engine.patterns import received
from ringbound.engine.patterns.decoding import choose_best_held, uncut
from ringbound.engine.patterns.exchange import Activity, whole_halo
from ringbound.engine.patterns.sweep import AT_ONCE, factor_sweep

_PLANS, _FORESTS, _RADIUS, _FUSIONS = 16, 12, 3, 4
_HOTTEST, _COOLEST, _COLD = 1.0, 0.15, 0.2
_STRICT = 2.0**20  # times its weight, a forbidden tuple outweighs any gain


class Plans:
    """`values` has a row for each variable and a column for each plan. Between steps it is shared."""

    def __init__(self, net: Network, team: Team) -> None:
        part, graph, count = net.part, net.part.graph, _PLANS
        self.net, self.team, self.count = net, team, count
        self.values = np.zeros((len(graph.size), count), np.int32)
        self._beliefs, self._temperatures = np.zeros((len(net.unary), count)), np.zeros(count)
        removed = np.where(np.isinf(net.unary), np.inf, 0.0)[row_entries(graph.value_start, graph.edge_variable)]
        weights = np.full(len(part.factor_ids) * count, team.scale)
        scratch = np.empty(3 * part.largest_domain), np.zeros(len(graph.size), np.int64)
        about = factor_ranges(part)[1], weights, removed, uncut(net), part.variable_ids.copy(), GUMBEL.copy()
        self._problem = graph, Costs(part.tables, net.unary.copy(), *about, *scratch), self.values.ravel()
        self._move = part.general(move).prepared(*self._problem, self._beliefs.ravel(), self._temperatures)
        self._reweigh = part.general(reweigh).bound(*self._problem, count, np.arange(len(part.factor_ids)), team.scale)
        with net.link.setting_up():
            self._classes, self._forests = colour_classes(net, team.colours), induced_forests(net, _FORESTS)
        self._guide, self._price = (
            Network(replace(part, unary=net.unary), net.link, net.clock, net.seed),
            (math.inf, math.inf),
        )
        self._turns, self._seeds = itertools.cycle(self._each_turn()), itertools.count(net.seed << 20)

    def _each_turn(self) -> Iterator[Forest]:
        for forest in self._forests:
            yield from self._classes
            yield forest

    def search(self, stage: Stage) -> Activity:
        """One iteration's work. Plan 0 ends as the best so far, with whatever regions the others have bettered."""
        net, cycles, radius = self.net, 6 * len(stage.temperatures), _RADIUS
        if not stage.number:
            yield from max_sum(self._guide, cycles)
            self.values[:] = favourites(self._guide)[:, None]
            self.best = np.where(net.part.initial >= 0, net.part.initial, self.values[:, 0])
            yield from self.share()
            yield from self.settle(1)
            self.values[:, 0] = self.best
            yield from self.share()
            return
        self.values[:, -1] = favourites(net)
        yield from self.share()
        rounds = _FUSIONS if stage.number > 2 else 1
        cycles = max(cycles - self.team.colours - rounds * (3 * radius + 2), 10)
        hot = self.team.scale * falling(_HOTTEST, _COOLEST, np.linspace(0, 1, self.count))
        yield from self.anneal(np.outer(np.linspace(1, _COLD, cycles), hot))
        yield from self.settle(1)
        self.values[:, 0] = self.best
        for k in range(rounds):
            yield from self.fuse(np.arange(self.count) ^ (1 << (k + stage.number) % 4), radius)

    def keep_best(self, totals: list[float]) -> None:
        """Given the totals of `shares`, take the first best plan if it is strictly better."""
        prices = list(zip(totals[self.count :], totals[: self.count], strict=True))
        if min(prices) < self._price:
            self._price, self.best = min(prices), self.values[:, prices.index(min(prices))].astype(np.int64)

    @property
    def cost(self) -> float:
        return math.inf if self._price[0] else self._price[1]

    def share(self) -> Activity:
        yield from self._told(whole_halo(self.net, "variable"))

    def _told(self, halo: Halo) -> Activity:
        yield "plans", self.values, halo
        if halo.incoming:  # kernels index tables by these
            inside = self.values.view(np.uint32) < self.net.graph.size[:, None]
            received.require(inside.all(), "it holds a value outside its variable's domain")

    def anneal(self, temperatures: Floats) -> Activity:
        """Move over forests, for as many cycles as there are rows of temperatures."""
        cycle = 0
        while cycle < len(temperatures):
            forest, self._temperatures[:] = next(self._turns), temperatures[cycle]
            yield from self._move_over(forest, 1.0)
            cycle += 2 * len(forest.levels) - 1
            if self.team.has_forbidden and len(forest.levels) > 1:
                self._reweigh()

    def settle(self, sweeps: int) -> Activity:
        """Let every variable take its best value, with the constraints first."""
        self._temperatures[:] = 0.0
        for forest in self._classes * sweeps:
            yield from self._move_over(forest, _STRICT)

    def _move_over(self, forest: Forest, strictness: float) -> Activity:
        seed = next(self._seeds) % 2**32
        for level in forest.levels[:0:-1]:
            self._move(forest.depth, forest.partner, level.variables, True, False, seed, strictness)
            yield "beliefs", self._beliefs, level.upwards
        for depth, level in enumerate(forest.levels):
            if len(level.variables):
                self._move(forest.depth, forest.partner, level.variables, not depth, True, seed, strictness)
            yield from self._told(level.downwards)

    def fuse(self, donors: Ints, radius: int) -> Activity:
        """Each plan takes the regions in which its donor is better."""
        part, told = self.net.part, np.zeros((*self.values.shape, TOLD))
        heard, gains = told.copy(), np.zeros(self.values.size)
        arrays = part.factor_ids.copy(), part.own_variables, heard.ravel(), told.ravel(), gains
        step = part.general(fuse).prepared(*self._problem, *arrays, _STRICT * self.team.scale, donors, radius)
        for cycle in range(3 * radius + 1):
            step(cycle)
            yield "fusion", told, whole_halo(self.net, "variable")
            heard[:] = told
        step(3 * radius + 1)
        np.copyto(self.values, self.values[:, donors], where=(told[:, :, ROOT] >= 0) & (told[:, :, GAIN] > 0))
        yield from self.share()

    def shares(self) -> list[Sum]:
        """This host's share of each plan's allowed entries, and then of the number of its forbidden ones."""
        part, out = self.net.part, np.zeros((self.count, 3))
        out[:, 0] = part.constant
        part.general(price)(*self._problem, part.own_variables, part.own_factors, out)
        return [(high, low) for high, low, _ in out.tolist()] + [(broken, 0.0) for broken in out[:, 2].tolist()]


def max_sum(net: Network, cycles: int) -> Activity:
    """Damped Max-Sum with split factors, on a network of its own. The variables are left holding their beliefs."""
    add_preferences(net, 1e-4)
    sweep, halo = (
        factor_sweep(net, damped_messages.using(damping=0.7, split=2), AT_ONCE),
        whole_halo(net, "variable vector"),
    )
    for _ in range(cycles):
        yield "holding", net.held, halo
        sweep.run(net, heard=True)
        refresh_holdings(net.graph, net.unary, net.moved, net.held)


def favourites(net: Network) -> Array:
    """The value that each own variable holds least of."""
    values = np.zeros(len(net.graph.size), np.int64)
    net.fitted(refresh_holdings)(net.graph, net.unary, net.moved, net.held)
    net.fitted(choose_best_held)(net.part.own_variables, net.graph, net.held, values)
    return values

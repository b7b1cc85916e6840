"""Branch and bound along one order of all variables: that in which a walk down the pseudo-tree meets them."""

import math
import operator
from collections.abc import Iterator
from typing import NamedTuple

from ringbound.algorithms.search.searcher import Known, Searcher, floor_of, reports, search_tree
from ringbound.engine.arrays import Floats
from ringbound.engine.network import Network
from ringbound.engine.patterns.cliques import FilledClique
from ringbound.engine.patterns.nodes import Post
from ringbound.engine.patterns.received import require
from ringbound.engine.runtime import Progress

Prefix = tuple[int, ...]  # the values of the first few variables of the order


class Chain(NamedTuple):
    order: list[int]
    floors: list[float]


class InChain(Searcher):
    """A node that extends a prefix by each of its values in turn, the cheapest first."""

    def __init__(self, post: Post, clique: FilledClique, chain: Chain) -> None:
        super().__init__(post, clique)
        self.order, self.place = chain.order, chain.order.index(self.variable)
        self.later, self.floors = chain.order[self.place + 1 :], chain.floors[self.place + 1 :]
        self.upper, self._rest, self._best = math.inf, sum(self.floors), Known()
        self._prefix: Prefix = ()
        self._untried: list[tuple[float, int]] = []
        self._open = math.inf  # the least that the prefix can cost with the present value or a later one

    def costs_after(self, prefix: Prefix) -> Floats:
        return self.costs(dict(zip(self.order, prefix, strict=False)))

    def begin(self, prefix: Prefix, cost: float) -> None:
        totals = (cost + self.costs_after(prefix)).tolist()
        self._prefix, self._untried = prefix, sorted(zip(totals, range(self.size), strict=True), reverse=True)

    def extend(self) -> tuple[Prefix, float] | None:
        """The next extension that may beat `upper`, and its cost. The last node keeps it as the best solution."""
        self._open = math.inf
        if not self._untried or not self._untried[-1][0] + self._rest < self.upper:
            return None
        cost, value = self._untried.pop()
        if self.later:
            self._open = cost + self._rest
            return (*self._prefix, value), cost
        self.upper, self._best = cost, Known(cost, dict(zip(self.order, (*self._prefix, value), strict=True)))
        return None

    def known(self) -> Known:
        return self._best if self.place else self._best._replace(lower=self._open)


def search_in_chain(net: Network, node: type[InChain]) -> Iterator[Progress]:
    """Every host learns the whole order, since a node may write to any other."""
    tree = search_tree(net)
    own = {c.variable: (net.part.me, c.parent, sorted(c.children), floor_of(c)) for c in tree.cliques}
    with net.link.setting_up():
        every = net.link.total("order", own, operator.or_)
    order, waiting = [], [variable for variable, (_, parent, _, _) in every.items() if parent is None]
    while waiting:
        order.append(waiting.pop())
        require(len(order) <= len(every), "its cliques make no tree")
        waiting += every[order[-1]][2][::-1]
    post = Post(net, "search", {variable: every[variable][0] for variable in order})
    chain = Chain(order, [every[variable][3] for variable in order])
    for clique in tree.cliques:
        node(post, clique, chain)
    return reports(post)

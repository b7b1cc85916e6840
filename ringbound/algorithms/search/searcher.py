"""What the searches share: a node's constraints, the report of how far all nodes have come, and branch and bound
along a chain, which has all variables in the order in which a walk down the pseudo-tree meets them.
"""

import math
import operator
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ringbound.engine.algebra.factor import Factor, joint_sizes
from ringbound.engine.algebra.operators import combine, marginalize
from ringbound.engine.arrays import Floats
from ringbound.engine.network import Network
from ringbound.engine.patterns.cliques import FilledClique, JoinTree, connected, fill_cliques
from ringbound.engine.patterns.junction import pseudo_tree
from ringbound.engine.patterns.nodes import Post, VariableNode, assignment_of
from ringbound.engine.patterns.received import require
from ringbound.engine.problem.bounds import Bound
from ringbound.engine.runtime import Progress

Prefix = tuple[int, ...]  # the values of the first few variables of the order


class Known(NamedTuple):
    """The best solution and its cost, and the least that any assignment still open can cost."""

    upper: float = math.inf
    solution: Mapping[int, int] | None = None
    lower: float = math.inf


def search_tree(net: Network) -> JoinTree:
    """One pseudo-tree over all variables, in which a constraint belongs to its deepest variable."""
    return connected(net, fill_cliques(net, pseudo_tree(net)))


def floor_of(clique: FilledClique) -> float:
    """The least that a node's constraints can cost. Counting it for nodes still to come allows negative costs."""
    return float(combine(*map(marginalize, clique.factors)).item())


class Searcher(VariableNode):
    def __init__(self, post: Post, clique: FilledClique) -> None:
        super().__init__(post, clique.variable)
        self.factors = clique.factors
        self.size = joint_sizes(self.factors).get(self.variable, 1)  # a variable without a choice is in no scope
        self._nothing = Factor([self.variable], np.zeros(self.size))

    def costs(self, values: Mapping[int, int]) -> Floats:
        """What the own constraints cost at each own value, given these values and at least whatever the others are."""
        left = [factor.given(values) for factor in self.factors]
        least = (f if f.scope == self._nothing.scope else marginalize(f, onto=[self.variable]) for f in left)
        return combine(self._nothing, *least).table

    def known(self) -> Known:
        return Known()


def reports(post: Post) -> Iterator[Progress]:
    """Run the search. At each pause, all hosts learn the best solution and the bound."""
    net = post.net
    with net.link.setting_up():
        constant = net.link.total("constant", float(net.part.constant), float.__add__)
    for _ in post.pauses():
        own = Known() if post.nodes else Known(0.0, {})
        for node in post.nodes.values():
            own = _join(own, node.known())
        upper, solution, lower = net.link.total("report", own, _join)
        bound = Bound(constant + min(lower, upper))
        if solution is None:
            yield Progress(bound=bound)
        else:
            yield Progress(assignment_of(net, solution), constant + upper, bound)


def _join(one: Known, other: Known) -> Known:
    return (one if one.upper <= other.upper else other)._replace(lower=min(one.lower, other.lower))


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

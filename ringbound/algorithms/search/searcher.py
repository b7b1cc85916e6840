"""What the searches share: a node's constraints, and the report of how far all nodes have come."""

import math
from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np

from ringbound.engine.algebra.factor import Factor, joint_sizes
from ringbound.engine.algebra.operators import combine, marginalize
from ringbound.engine.arrays import Floats
from ringbound.engine.network import Network
from ringbound.engine.patterns.cliques import FilledClique, JoinTree, connected, fill_cliques
from ringbound.engine.patterns.junction import pseudo_tree
from ringbound.engine.patterns.nodes import Node, Post, assignment_of
from ringbound.engine.problem.bounds import Bound
from ringbound.engine.runtime import Progress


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


class Searcher(Node):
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

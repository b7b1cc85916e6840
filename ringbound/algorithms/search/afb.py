"""Asynchronous Forward Bounding, after Gershman, Meisels and Zivan, with backjumping.

A constraint between two unassigned variables is estimated by the later of them. Costs and estimates come for every
length of a prefix, so a node that has run out of values can go back to the end of the shortest that is pruned.
"""

import itertools
import operator
from collections.abc import Iterator

from ringbound.algorithms.registry import algorithm
from ringbound.algorithms.search.searcher import Chain, InChain, Prefix, search_in_chain
from ringbound.engine.network import Network
from ringbound.engine.patterns.cliques import FilledClique
from ringbound.engine.patterns.nodes import Post
from ringbound.engine.runtime import Progress

Stamp = tuple[int, ...]  # for each value of a prefix, how many its variable had tried by then
ByLength = tuple[float, ...]  # a number for each length of a prefix, from 0


class AFB(InChain):
    tried = 0
    latest: Stamp = ()  # of all that this node has seen
    received: Stamp = ()
    sent: Stamp | None = None

    def __init__(self, post: Post, clique: FilledClique, chain: Chain) -> None:
        super().__init__(post, clique, chain)
        self.all_floors, self.asked, self.least = chain.floors, Prefix(), [chain.floors[self.place]]

    def on_start(self) -> None:
        if self.place == 0:
            self.on_forward((), (), (0.0,))

    def on_forward(self, stamp: Stamp, prefix: Prefix, costs: ByLength) -> None:
        if self.is_current(stamp):
            self.received, self.prefix, self.so_far = stamp, prefix, costs
            self.estimates = [(floor,) * (self.place + 2) for floor in self.floors]
            self.begin(prefix, costs[-1])
            self.assign()

    def on_ask(self, stamp: Stamp, prefix: Prefix) -> None:
        if self.is_current(stamp):
            self.send(self.order[len(prefix) - 1], "estimate", stamp, self.place, self.estimate(prefix))

    def on_estimate(self, stamp: Stamp, place: int, least: ByLength) -> None:
        if stamp == self.sent and self.is_current(stamp):
            self.estimates[place - self.place - 1] = least
            if self.cost + sum(each[-1] for each in self.estimates) >= self.upper:
                self.assign()

    def on_back(self, stamp: Stamp) -> None:
        if stamp == self.sent and self.is_current(stamp):
            self.assign()

    def on_solution(self, cost: float) -> None:
        self.upper = min(self.upper, cost)

    def assign(self) -> None:
        before, extension, self.sent = self.upper, self.extend(), None
        if extension:
            self.tried += 1
            (prefix, self.cost), self.sent = extension, (*self.received, self.tried)
            self.estimates = [(*each[:-1], each[-2]) for each in self.estimates]
            self.send(self.later[0], "forward", self.sent, prefix, (*self.so_far, self.cost))
            for variable in self.later:
                self.send(variable, "ask", self.sent, prefix)
            return
        if self.upper < before:
            for variable in self.order[: self.place]:
                self.send(variable, "solution", self.upper)
        if self.place:
            length = self.backjump_length()
            self.send(self.order[length - 1], "back", self.received[:length])
        else:
            self.post.end()

    def estimate(self, prefix: Prefix) -> ByLength:
        """The least that the own constraints cost. What holds for the prefix asked about before is kept."""
        same = sum(itertools.takewhile(bool, map(operator.eq, prefix, self.asked)))
        self.asked, self.least = prefix, self.least[: same + 1]
        for length, variable in enumerate(self.order[same : len(prefix)], same + 1):
            matters = any(variable in factor.scope for factor in self.factors)
            self.least.append(float(self.costs_after(prefix[:length]).min()) if matters else self.least[-1])
        return tuple(self.least)

    def backjump_length(self) -> int:
        ahead = [self.estimate(self.prefix), *self.estimates]
        for length in range(1, self.place):
            between = sum(self.all_floors[length : self.place])
            if self.so_far[length] + between + sum(each[length] for each in ahead) >= self.upper:
                return length
        return self.place

    def is_current(self, stamp: Stamp) -> bool:
        """Whether, as far as this node knows, no variable of the prefix has moved on."""
        self.latest = max(self.latest, stamp)
        return stamp == self.latest[: len(stamp)]


@algorithm("afb", guarantee="exact")
def afb(net: Network) -> Iterator[Progress]:
    """Branch and bound in which all later variables estimate, meanwhile, what a partial assignment will cost them."""
    yield from search_in_chain(net, AFB)

"""Synchronous Branch and Bound, after Hirayama and Yokoo, for sums. One message exists at a time."""

import math
from collections.abc import Iterator

from ringbound.algorithms.registry import algorithm
from ringbound.algorithms.search.searcher import InChain, Prefix, search_in_chain
from ringbound.engine.network import Network
from ringbound.engine.runtime import Progress


class SyncBB(InChain):
    def on_start(self) -> None:
        if self.place == 0:
            self.on_forward((), 0.0, math.inf)

    def on_forward(self, prefix: Prefix, cost: float, upper: float) -> None:
        self.begin(prefix, cost)
        self.on_back(upper)

    def on_back(self, upper: float) -> None:
        self.upper = upper
        if extension := self.extend():
            self.send(self.later[0], "forward", *extension, self.upper)
        elif self.place:
            self.send(self.order[self.place - 1], "back", self.upper)
        else:
            self.post.end()


@algorithm("syncbb", guarantee="exact")
def syncbb(net: Network) -> Iterator[Progress]:
    """Branch and bound in which one partial assignment travels along the variables."""
    yield from search_in_chain(net, SyncBB)

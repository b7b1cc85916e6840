"""BnB-ADOPT, after Yeoh, Felner and Koenig: asynchronous depth-first branch and bound on a pseudo-tree.

As in BnB-ADOPT+, a node does not repeat itself. An upper bound travels with the values that attain it, since the
nodes need not hold those at the end.
"""

import math
from collections.abc import Iterator
from typing import Any

import numpy as np

from ringbound.algorithms.registry import algorithm
from ringbound.algorithms.search.searcher import Known, Searcher, floor_of, reports, search_tree
from ringbound.engine.network import Network
from ringbound.engine.patterns.cliques import FilledClique, JoinTree
from ringbound.engine.patterns.nodes import Post
from ringbound.engine.patterns.passes import pass_up
from ringbound.engine.runtime import Progress

Context = dict[int, tuple[int, int]]  # for each ancestor, how often it has changed its value, and that value
# The least that a subtree can cost; and for each ancestor, the nodes there that have a constraint on it, with hosts.
Subtree = tuple[float, dict[int, dict[int, int]]]


class BnBAdopt(Searcher):
    """`lower`, `upper` and `solutions` have a row for each child, and a column for each own value."""

    def __init__(self, post: Post, clique: FilledClique, tree: JoinTree, below: list[Subtree]) -> None:
        super().__init__(post, clique)
        self.parent, self.children, self.separators = clique.parent, clique.children, tree.separators
        self.floors = [floor for floor, _ in below]
        dependants = {node: host for _, above in below for node, host in above.get(self.variable, {}).items()}
        post.hosts |= dependants
        self.pseudo_children = sorted(dependants.keys() - set(self.children))
        self.context: Context = dict.fromkeys(self.separators[self.variable], (0, 0))
        self.lower, self.upper = np.empty((2, len(below), self.size))
        self.solutions = np.full(self.lower.shape, None)
        self.value, self.changes, self.best = 0, 0, Known()
        self.last_sent: dict[int, tuple[Any, ...]] = {}

    def on_start(self) -> None:
        for row in range(len(self.children)):
            self.forget(row)
        self.restart()
        self.on_backtrack()

    def on_value(self, sender: int, change: int, value: int, threshold: float) -> None:
        if self.merge({sender: (change, value)}):
            self.restart()
        if sender == self.parent:
            self.threshold, self.lacks_threshold = threshold, False
        self.when_idle("backtrack")

    def on_cost(self, child: int, context: Context, upper: float, solution: Any, lower: float, asks: bool) -> None:
        row, changed = self.children.index(child), self.merge(context)
        if all(context[v][1] == self.context[v][1] for v in context if v != self.variable):
            for value in [context[self.variable][1]] if self.variable in context else range(self.size):
                self.lower[row, value] = max(self.lower[row, value], lower)
                if upper < self.upper[row, value]:
                    self.upper[row, value], self.solutions[row, value] = upper, solution
        if changed:
            self.restart()
        if asks:
            self.last_sent.pop(child, None)
        self.when_idle("backtrack")

    def on_backtrack(self) -> None:
        lower, upper = self.own + self.lower.sum(axis=0), self.own + self.upper.sum(axis=0)
        self.best = Known(float(upper.min()), self.solution(int(upper.argmin())), float(lower.min()))
        if self.parent is None and self.best.upper <= self.best.lower:
            self.post.end()
            return
        limit = min(self.threshold, self.best.upper)
        if lower[self.value] >= limit and lower[self.value] > self.best.lower:
            self.value, self.changes = int(lower.argmin()), self.changes + 1
        for row, child in enumerate(self.children):
            spent = self.own[self.value] + np.delete(self.lower[:, self.value], row).sum()
            self.tell(child, "value", self.changes, self.value, float(limit - spent) if limit < math.inf else limit)
        for node in self.pseudo_children:
            self.tell(node, "value", self.changes, self.value, math.inf)
        if self.parent is not None:
            self.tell(self.parent, "cost", self.context, *self.best, also=(self.lacks_threshold,))
            self.lacks_threshold = False

    def merge(self, news: Context) -> bool:
        """Take over what is newer, and forget the bounds that rested on other values. Whether any value changed."""
        newer = {v: news[v] for v in news if v in self.context and news[v] > self.context[v]}
        changed = {v for v in newer if newer[v][1] != self.context[v][1]}
        self.context = self.context | newer
        for row, child in enumerate(self.children):
            if not changed.isdisjoint(self.separators[child]):
                self.forget(row)
        return bool(changed)

    def forget(self, row: int) -> None:
        self.lower[row], self.upper[row], self.solutions[row] = self.floors[row], math.inf, None

    def restart(self) -> None:
        self.own = self.costs({variable: value for variable, (_, value) in self.context.items()})
        self.value, self.changes = int((self.own + self.lower.sum(axis=0)).argmin()), self.changes + 1
        self.threshold, self.lacks_threshold = math.inf, bool(self.children)

    def solution(self, value: int) -> dict[int, int] | None:
        parts = self.solutions[:, value].tolist()
        if None in parts or math.isinf(self.own[value]):
            return None
        return {self.variable: value} | {variable: x for part in parts for variable, x in part.items()}

    def tell(self, node: int, kind: str, *contents: Any, also: tuple[Any, ...] = ()) -> None:
        """Send, unless the contents are those of the last message to that node."""
        if self.last_sent.get(node) != contents:
            self.last_sent[node] = contents
            self.send(node, kind, self.variable, *contents, *also)

    def known(self) -> Known:
        return self.best if self.parent is None else Known()


@algorithm("bnb-adopt", guarantee="exact")
def bnb_adopt(net: Network) -> Iterator[Progress]:
    """Asynchronous branch and bound on a pseudo-tree, whose root holds both bounds all along."""
    tree = search_tree(net)
    post = Post(net, "search", tree.host)

    def add_node(clique: FilledClique, below: list[Subtree]) -> Subtree:
        BnBAdopt(post, clique, tree, below)
        dependants: dict[int, dict[int, int]] = {ancestor: {} for ancestor in tree.separators[clique.variable]}
        for ancestor, nodes in dependants.items():
            if any(ancestor in factor.scope for factor in clique.factors):
                nodes[clique.variable] = net.part.me
            for _, above in below:
                nodes |= above.get(ancestor, {})
        return floor_of(clique) + sum(floor for floor, _ in below), dependants

    with net.link.setting_up():
        pass_up(net, tree, "subtree", add_node)
    yield from reports(post)

"""Memory-bounded DPOP, after Petcu and Faltings: no table that travels has more than k variables.

A node whose separator is wider than k lies in a *cluster*, in which enough variables are *cut*. The node above the
cluster has it solved for each *context* of their values, and so puts together the table that it could not be sent.
"""

import math
import operator
from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ringbound.algorithms.registry import ORDER, algorithm, require_range
from ringbound.engine.algebra.factor import Factor
from ringbound.engine.arrays import Array
from ringbound.engine.network import Network
from ringbound.engine.patterns import received
from ringbound.engine.patterns.cliques import SIZES, FilledClique, JoinTree, Sizes, connected, fill_cliques
from ringbound.engine.patterns.junction import optimum_bound, pseudo_tree, whole_constant
from ringbound.engine.patterns.nodes import Post, VariableNode, assignment_of
from ringbound.engine.patterns.passes import pass_up
from ringbound.engine.patterns.propagation import Values, marginal
from ringbound.engine.patterns.tree_proofs import cliques_checkable
from ringbound.engine.problem.bounds import TOO_LONG
from ringbound.engine.runtime import Progress
from ringbound.errors import TooLargeError


class Cluster:
    """As the node above sees it: the best so far for each entry of its table, and the context that gave it."""

    def __init__(self, net: Network, separator: Sizes, cut: Sizes) -> None:
        self.cut, self.contexts = cut, _tuples(list(cut.values()))
        self.best = Factor(separator, np.full(list(separator.values()), net.semiring.zero), net.semiring)
        self.source = np.zeros((*separator.values(), len(cut)), np.int32)

    def next_context(self) -> Values | None:
        self.present = next(self.contexts, None)
        return None if self.present is None else dict(zip(self.cut, self.present, strict=True))

    def keep(self, table: Factor) -> None:
        context = dict(zip(self.cut, self.present or (), strict=True))
        where = (*(context.get(variable, slice(None)) for variable in self.best.scope), ...)
        old, new = self.best.table[where], table.aligned([v for v in self.best.scope if v not in context])
        wins = np.asarray(table.semiring.apply("better", new, old), bool)
        np.copyto(old, new, where=wins)
        np.copyto(self.source[where], np.array(self.present, np.int32), where=wins[..., None])

    def best_context(self, values: Values) -> Values:
        return dict(zip(self.cut, self.source[tuple(values[v] for v in self.best.scope)].tolist(), strict=True))


def _tuples(sizes: list[int]) -> Iterator[tuple[int, ...]]:
    """As `itertools.product` gives them, but without listing each domain: the sizes come from other agents."""
    strides = [math.prod(sizes[axis + 1 :]) for axis in range(len(sizes))]
    for number in range(math.prod(sizes)):
        yield tuple(number // stride % size for stride, size in zip(strides, sizes, strict=True))


class MBDPOP(VariableNode):
    """`cuts` has the cut variables of this node and of each child, which are none outside clusters."""

    def __init__(self, post: Post, clique: FilledClique, tree: JoinTree, cuts: dict[int, Sizes]) -> None:
        super().__init__(post, clique.variable)
        self.clique, self.separators = clique, tree.separators
        self.wide = [child for child in clique.children if cuts[child]]
        self.context: Values | None = None if cuts[self.variable] else {}
        below = [] if cuts[self.variable] else self.wide
        self.clusters = {child: Cluster(self.net, tree.separators[child], cuts[child]) for child in below}
        self.tables: dict[int, Factor] = {}
        self.values: Values = {}
        self.optimum: Any = None
        self.unanswered = len(clique.children) + 1  # the children to send a value, and this node to choose its own

    def on_start(self) -> None:
        for child in self.clusters:
            self.try_next_context(child)
        self.send_table()

    def on_context(self, context: Values) -> None:
        self.context = context
        for child in self.wide:
            self.tables.pop(child, None)
            self.send(child, "context", context)
        self.send_table()

    def on_table(self, child: int, scope: tuple[int, ...], entries: Array) -> None:
        table = received.table(scope, entries, self.separators[child], self.net.semiring)
        if child not in self.clusters:
            self.tables[child] = table
        elif self.optimum is None:
            self.clusters[child].keep(table)
            self.try_next_context(child)
        else:  # the cluster has the tables of its best context again
            self.send_value(child)
            return
        self.send_table()

    def on_value(self, values: Values, optimum: float) -> None:
        self.values, self.optimum = values | (self.context or {}), optimum
        if (preferences := marginal(self.net, self.functions(self.values), [self.variable])).scope:
            self.values |= preferences.best()
        self.unanswered -= 1
        for child in self.clique.children:
            if child in self.clusters:
                self.send(child, "context", self.clusters[child].best_context(self.values))
            else:
                self.send_value(child)

    def try_next_context(self, child: int) -> None:
        if (context := self.clusters[child].next_context()) is None:
            self.tables[child] = self.clusters[child].best
        else:
            self.send(child, "context", context)

    def send_table(self) -> None:
        if self.context is None or len(self.tables) < len(self.clique.children):
            return
        onto = [variable for variable in self.separators[self.variable] if variable not in self.context]
        table = marginal(self.net, self.functions(self.context), onto)
        if self.clique.parent is None:
            self.on_value({}, table.item())
        else:
            self.send(self.clique.parent, "table", self.variable, table.scope, table.table)

    def send_value(self, child: int) -> None:
        self.unanswered -= 1
        self.send(
            child, "value", {variable: self.values[variable] for variable in self.separators[child]}, self.optimum
        )

    def functions(self, values: Values) -> list[Factor]:
        return [f.given(values) for f in (*self.clique.factors, *(self.tables[c] for c in self.clique.children))]


@algorithm("mb-dpop", guarantee="exact", needs=ORDER)
def mb_dpop(net: Network, *, k: int = 3, memory: float = 4000) -> Iterator[Progress]:
    """DPOP with tables of at most `k` variables. Where that is too few, it tries out the values of the others."""
    require_range("k", k, 1)
    require_range("memory", memory, 0)
    planned = pseudo_tree(net)
    tree, cuts = connected(net, fill_cliques(net, planned)), dict[int, Sizes]()

    def label(clique: FilledClique, below: list[Sizes]) -> Sizes:
        """Cut the highest variables of the separator, which lists the nearest first, until k are left."""
        cuts.update(zip(clique.children, below, strict=True))
        separator, cut = tree.separators[clique.variable], {v: size for child in below for v, size in child.items()}
        uncut = [variable for variable in separator if variable not in cut]
        cuts[clique.variable] = cut | {v: separator[v] for v in uncut[k:]} if len(separator) > k else {}
        return cuts[clique.variable]

    with net.link.setting_up():
        pass_up(net, tree, "label", label, SIZES)
    _require_fit(net, tree, cuts, memory)
    constant, post = whole_constant(net), Post(net, "table", tree.host)
    nodes = [MBDPOP(post, clique, tree, cuts) for clique in tree.cliques]
    waiting = nodes.copy()

    def done() -> bool:
        while waiting and not waiting[-1].unanswered:
            waiting.pop()
        return not waiting

    post.deliver_until(done)
    optimum = float(net.semiring.times(constant, nodes[0].optimum)) if nodes else constant
    bound = optimum_bound(net, planned, optimum)
    if net.certify and not cliques_checkable(net, tree):
        bound = replace(bound, proof=None, unproved=TOO_LONG)
    values = {node.variable: node.values.get(node.variable, 0) for node in nodes}
    yield Progress(assignment_of(net, values), optimum, bound, {"width": planned.width})


def _require_fit(net: Network, tree: JoinTree, cuts: dict[int, Sizes], megabytes: float) -> None:
    """A node keeps its children's tables; above a cluster, a whole one and a context for each entry."""
    entries = 0.0
    for clique in tree.cliques:
        for child in clique.children:
            cut, whole = cuts[child], not cuts[clique.variable]
            sizes = [size for variable, size in tree.separators[child].items() if whole or variable not in cut]
            entries += math.prod(sizes, start=1.0) * (1 + whole * len(cut) / 2)
    with net.link.setting_up():
        needed = 8 * net.link.total("memory", entries, operator.add) / 1e6
    if needed > megabytes:
        raise TooLargeError(f"the tables need {needed:.3g} MB where {megabytes:g} MB are allowed; try a smaller k")

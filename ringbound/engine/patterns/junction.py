"""Junction trees, and exact elimination up them."""

import itertools
import math
from collections.abc import Callable, Sequence
from typing import Literal, NamedTuple

import numpy as np

from ringbound.engine.algebra.buckets import decode_buckets, plan_buckets
from ringbound.engine.algebra.elimination import only_eliminates, run_buckets
from ringbound.engine.arrays import Array, Ints, offsets
from ringbound.engine.gc_pause import gc_paused
from ringbound.engine.network import Network
from ringbound.engine.patterns.cliques import JoinTree, factor_homes, fill_cliques, merged
from ringbound.engine.patterns.consistency import free_variables
from ringbound.engine.patterns.propagation import costs_up, propagate_solution, sending, table_wire
from ringbound.engine.patterns.totals import product
from ringbound.engine.patterns.tree_proofs import elimination_proof
from ringbound.engine.problem.bounds import Bound
from ringbound.engine.rules.definition import Formula
from ringbound.engine.structure.junction import MAX_CLIQUE_ENTRIES, JunctionTree

TreeName = Literal["min-fill", "depth-first"]


def junction_tree(net: Network, give_up_at: float = MAX_CLIQUE_ENTRIES) -> JunctionTree:
    """A junction tree of the variables that have more than one possible value, unless a clique is beyond a size."""
    free, _ = free_variables(net)
    with net.link.setting_up():
        return net.link.junction_tree(net.part, free, net.clock, give_up_at)


def pseudo_tree(net: Network) -> JunctionTree:
    """The same from a depth-first search, so that each variable's parent is one of its neighbours."""
    free, _ = free_variables(net)
    with net.link.setting_up():
        return net.link.pseudo_tree(net.part, free, net.clock)


def named_tree(net: Network, name: TreeName, give_up_at: float = MAX_CLIQUE_ENTRIES) -> JunctionTree:
    return junction_tree(net, give_up_at) if name == "min-fill" else pseudo_tree(net)


def compacted(net: Network, jointree: JoinTree, name: TreeName) -> JoinTree:
    """A min-fill tree with its cliques merged. A depth-first one keeps a clique for each variable, on its host."""
    return merged(net, jointree) if name == "min-fill" else jointree


class Collected(NamedTuple):
    """After an exact upward pass: what the own roots were left with, and a way to get an optimal assignment."""

    totals: Array
    decode: Callable[[], Ints]


def collect(net: Network, tree: JunctionTree) -> Collected:
    """Each clique sends its parent the exact marginal of its factors and its children's messages."""
    if BucketElimination.runs_on(net):
        return BucketElimination(net, tree).run()
    jointree = fill_cliques(net, tree)
    messages = costs_up(net, jointree, sending(net), table_wire(net, jointree, "raw"))
    return Collected(messages.totals(jointree, net), lambda: propagate_solution(net, jointree, messages)[0])


class BucketElimination:
    """A whole upward pass as one plan for the kernel, with a bucket for each clique.

    Its tables are the factors, then the unary costs, then the messages. Each run reads the unary costs afresh.
    """

    @staticmethod
    def runs_on(net: Network) -> bool:
        return net.link.alone and net.semiring.dtype is not object

    @gc_paused()
    def __init__(self, net: Network, tree: JunctionTree) -> None:
        graph, self.net, (free, first) = net.part.graph, net, free_variables(net)
        count, factors, edges = len(graph.size), len(graph.table_start), graph.edge_variable.tolist()
        self._scopes: list[Sequence[int]] = [edges[a:b] for a, b in itertools.pairwise(graph.scope_start.tolist())]
        self._scopes += [(variable,) for variable in range(count)] + [clique.separator for clique in tree.cliques]
        inputs: list[list[int]] = [[] for _ in range(count)]
        parents = (clique.parent for clique in tree.cliques)
        for table, home in enumerate([*factor_homes(net, tree).tolist(), *range(count), *parents]):
            if home is not None:
                inputs[home].append(table)
        self._free, sizes = free.tolist(), graph.size.tolist()
        self._buckets = [
            (inputs[variable], [variable] * self._free[variable], message)
            for message, (variable, _, _) in enumerate(tree.cliques, factors + count)
        ]
        lengths = np.array([math.prod(map(sizes.__getitem__, clique.separator)) for clique in tree.cliques], np.int64)
        message_start = len(net.part.tables) + len(net.unary) + offsets(lengths)
        starts = np.concatenate([graph.table_start, len(net.part.tables) + graph.value_start[:-1], message_start])
        self._plan = plan_buckets(graph.size, starts, self._scopes, self._buckets, np.where(free, -1, first))
        self._entries = lengths * np.array([sizes[clique.variable] for clique in tree.cliques], float)
        self._roots = message_start[:-1][np.array([not clique.separator for clique in tree.cliques], bool)]

    @gc_paused()
    def follows(self, message: Formula) -> bool:
        """Whether this plan does just what the formula asks for at every clique."""
        scopes = [tuple(filter(self._free.__getitem__, scope)) for scope in self._scopes]
        return all(
            only_eliminates(message.function, [scopes[table] for table in inputs], scopes[output])
            for inputs, _, output in self._buckets
        )

    def run(self) -> Collected:
        net, semiring = self.net, self.net.semiring
        pool = np.full(self._plan.table_start[-1], semiring.zero, semiring.dtype)
        given = np.concatenate([net.part.tables, net.unary])
        pool[: len(given)] = given
        run_buckets(self._plan, pool, self._entries, semiring, net.clock)

        def decode() -> Ints:
            semiring.require("better", "choosing an optimal assignment")
            assignment = free_variables(net)[1].copy()
            decode_buckets.over(semiring)(self._plan, pool, assignment)
            return assignment

        return Collected(pool[self._roots], decode)


def whole_constant(net: Network) -> float:
    """The problem's constant, of which only one host knows before this."""
    with net.link.setting_up():
        return product(net, "constant", np.empty(0))


def tree_bound(net: Network, tree: JunctionTree, totals: Array) -> Bound:
    """The optimum, from what the roots were left with after an exact pass."""
    return optimum_bound(net, tree, product(net, "bound", totals))


def optimum_bound(net: Network, tree: JunctionTree, optimum: float) -> Bound:
    steps = elimination_proof(net, tree)
    return Bound(optimum, proof=net.removals + steps if net.certify else None)

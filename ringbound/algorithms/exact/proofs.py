"""Which proof goes with a bound from messages in functions."""

import math
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import replace

from ringbound.algorithms.exact.approximation import MiniBucket, Strategy
from ringbound.algorithms.exact.plan import MessagePlan, partition
from ringbound.engine.algebra.factor import Factor, joint_sizes
from ringbound.engine.network import Network
from ringbound.engine.patterns.cliques import connected, factor_homes, fill_cliques
from ringbound.engine.patterns.propagation import Edge, Message, costs_up, marginal, table_wire
from ringbound.engine.patterns.tree_proofs import checkable, clique_heights, cliques_checkable, elimination_proof
from ringbound.engine.problem.proof import TREE, VARIABLE, Move, Proof, Region
from ringbound.engine.structure.junction import JunctionTree


class Proofs:
    """The proof for each r, if the run certifies.

    Where the checker can go through the cliques, it is exact elimination, which no bound is tighter than. Elsewhere it
    is an upward pass without filtering, by a bottom-up strategy, at the highest r that the checker can follow.
    """

    def __init__(self, net: Network, plan: MessagePlan, fallback: Strategy) -> None:
        strategy = fallback if plan.strategy.top_down else plan.strategy
        self._net, self._plan = net, replace(plan, strategy=strategy, narrow=False)
        self._made: dict[int, Proof | None] = {}
        exact = net.certify and cliques_checkable(net, connected(net, fill_cliques(net, plan.tree)))
        self._exact = elimination_proof(net, plan.tree) if exact else None

    def at(self, r: int) -> Proof | None:
        if not self._net.certify or self._net.in_pieces:
            return None
        proof = self._exact
        for arity in range(min(r, self._plan.tree.width), 0, -1):
            if proof is None and arity not in self._made:
                with self._net.link.setting_up():
                    self._made[arity] = self._of_groups(arity)
            proof = self._made[arity] if proof is None else proof
        return self._net.removals + (proof or Proof())

    def _of_groups(self, r: int) -> Proof | None:
        net, jointree = self._net, fill_cliques(self._net, self._plan.tree)
        groups: dict[int, list[MiniBucket]] = {}

        def send(edge: Edge, functions: list[Factor]) -> Message:
            groups[edge.child] = partition(net, self._plan, edge, functions, r)
            return [marginal(net, group.functions, edge.separator) for group in groups[edge.child]]

        received = costs_up(net, jointree, send, table_wire(net, jointree, "raw")).up
        clusters = []
        for name, formed in groups.items():
            for group in formed:
                sizes, separator = joint_sizes(group.functions), jointree.separators[name]
                clusters.append((math.prod(sizes.values()), len(group.members) + 1))
                clusters.append((math.prod(separator.get(variable, 1) for variable in sizes), 2))
        return group_proof(net, self._plan.tree, groups, received) if checkable(net, clusters) else None


def group_proof(
    net: Network,
    tree: JunctionTree,
    groups: Mapping[int, Sequence[MiniBucket]],
    received: Mapping[int, Sequence[Factor]],
) -> Proof:
    """The steps of an upward pass in which each own clique formed these `groups` and `received` these messages.

    Each group is a region, and so is the function that it becomes. None is as large as a clique.
    """
    heights, steps = clique_heights(net, tree), []
    inputs = {clique.variable: [Region((clique.variable,))] for clique in tree.cliques}
    for factor, home in enumerate(factor_homes(net, tree).tolist()):
        if home >= 0:
            inputs[int(net.part.variable_ids[home])].append(net.part.factor_region(factor))
    for name, separator, children in tree.cliques:
        inputs[name] += [_numbered(p.scope, c, 2 * k + 1) for c in children for k, p in enumerate(received[c])]
        for k, group in enumerate(groups[name]):
            region = _numbered(group.scope, name, 2 * k)
            function = _numbered(group.scope.intersection(separator), name, 2 * k + 1)
            # A constant stays where it is, since every region's minimum counts.
            sources = [inputs[name][m] for m, f in zip(group.members, group.functions, strict=True) if f.scope]
            moves = [Move(source, region) for source in sources] + [Move(region, function)] * bool(function.scope)
            steps += [((TREE, heights[name], name), move) for move in moves]
    return Proof((steps.copy,))


def _numbered(scope: Iterable[int], owner: int, index: int) -> Region:
    """A cluster with a key of its own, by Cantor's pairing."""
    return Region(tuple(sorted(scope)), VARIABLE - 1 - ((owner + index) * (owner + index + 1) // 2 + index))

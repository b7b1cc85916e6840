"""Messages made of functions of at most r variables: how much memory they need, and how they are computed."""

import functools
import math
from dataclasses import dataclass, replace

import numpy as np

from ringbound.algorithms.exact.approximation import MiniBucket, Partition, Remainder, Strategy
from ringbound.engine.algebra.elimination import add_up
from ringbound.engine.algebra.factor import Factor, joint_sizes
from ringbound.engine.algebra.operators import combine, marginalize
from ringbound.engine.arrays import Floats
from ringbound.engine.counting import watched
from ringbound.engine.network import Network
from ringbound.engine.patterns.cliques import JoinTree, Sizes, connected, fill_cliques
from ringbound.engine.patterns.codecs import CodecName
from ringbound.engine.patterns.junction import TreeName, compacted, named_tree
from ringbound.engine.patterns.passes import Wire
from ringbound.engine.patterns.propagation import (
    Edge,
    Message,
    Messages,
    marginal,
    sum_and_largest,
    table_wire,
)
from ringbound.engine.patterns.totals import product
from ringbound.engine.patterns.tree_proofs import cliques_checkable
from ringbound.engine.structure.junction import JunctionTree

ANY_WIDTH = 1e250  # entries of a clique; still a double when summed
_NARROW_ENTRIES = 5e8  # a second or two to go through all cliques once; allowing more memory raises this
_KEPT = 4  # messages on an edge: two directions, of this iteration and the last
_WORKING_COPIES = 8  # of the largest message, while it is made, encoded and decoded


@dataclass(frozen=True)
class MessagePlan:
    """How a run makes its messages. `entries[r]` is the number of doubles that it holds at that r, on all hosts.

    On a `narrow` tree a step may go through a whole clique. On a wide one that costs too much: no step
    takes more than r + 1 variables at once, and the lower bound is the root's.
    """

    tree: JunctionTree
    jointree: JoinTree
    strategy: Strategy
    narrow: bool
    entries: Floats
    constant: float
    note: str | None = None

    @property
    def width(self) -> int:
        """The r at which messages are exact."""
        return len(self.entries) - 1

    def shortage(self, r: int, megabytes: float) -> str | None:
        """Why this r will not fit, if so."""
        needed = 8 * self.entries[min(r, self.width)] / 1e6
        if needed <= megabytes:
            return None
        return f"{self.strategy.name} at r = {r} may need {needed:.3g} MB where {megabytes:g} MB are allowed"


def plan_messages(
    net: Network, strategy: Strategy, fallback: Strategy, r: int, megabytes: float, kind: TreeName = "min-fill"
) -> MessagePlan:
    """The plan for `strategy`, or for the bottom-up `fallback` if a top-down one cannot build its tables."""
    tree, note = named_tree(net, kind, ANY_WIDTH), None
    cliques = connected(net, fill_cliques(net, tree))
    narrow = tree.clique_entries <= max(_NARROW_ENTRIES, megabytes * 1e6 / 8)
    if strategy.top_down and not net.semiring.additive:
        strategy, note = fallback, f"{strategy.name} needs sums of numbers, so {fallback.name} is used"
    if strategy.top_down:
        plan = measured(net, tree, compacted(net, cliques, kind), strategy, narrow) if narrow else None
        too_wide = f"{strategy.name} would go through {tree.clique_entries:.3g} clique entries for each r"
        obstacle = plan.shortage(r, megabytes) if plan else too_wide
        if plan and not obstacle:
            return plan
        strategy, note = fallback, f"{obstacle}, so {fallback.name} is used: it builds no table over a whole separator"
    # Going through whole cliques gives a bound that can only be checked by doing the same.
    narrow = narrow and (not net.certify or cliques_checkable(net, cliques))
    return replace(
        measured(net, tree, compacted(net, cliques, kind) if narrow else cliques, strategy, narrow), note=note
    )


def measured(net: Network, tree: JunctionTree, jointree: JoinTree, strategy: Strategy, narrow: bool) -> MessagePlan:
    separators = jointree.own_separators()
    with net.link.setting_up():
        constant = product(net, "constant", np.empty(0))
        width = net.link.total("width", max(map(len, separators), default=0), max)
        kept, largest = np.zeros((2, width + 1))
        for sizes in separators:
            net.clock.check()
            most = _all_subsets(sizes) if strategy.top_down else _allowance(sizes)
            approximate = most.take(range(width + 1), mode="clip")
            # A top-down message is made from the separator's table, and its receiver adds it up to one again.
            held = math.prod(sizes.values(), start=1.0) if strategy.top_down else approximate
            kept, largest = kept + held, np.maximum(largest, np.maximum(held, approximate))
        kept, largest = net.link.total("memory", (kept, largest), sum_and_largest)
    return MessagePlan(tree, jointree, strategy, narrow, _KEPT * kept + _WORKING_COPIES * largest, constant)


def _all_subsets(separator: Sizes) -> Floats:
    """For each r, the entries of one table over every r variables."""
    entries = np.ones(1)
    for size in separator.values():
        entries = np.convolve(entries, [1, size])
    return entries


def _allowance(separator: Sizes) -> Floats:
    """For each r, the entries that a bottom-up message may have: those of one largest function for each variable."""
    largest = np.cumprod([1.0, *sorted(separator.values(), reverse=True)])
    return np.minimum(_all_subsets(separator), max(len(separator), 1) * largest)


def message_wire(net: Network, plan: MessagePlan, codec: CodecName) -> Wire:
    wire = table_wire(net, plan.jointree, codec)
    if not plan.strategy.top_down:
        return wire
    return wire._replace(keep=lambda functions, edge: add_up(functions, plan.jointree.separators[edge], net.clock))


def decompose(net: Network, strategy: Strategy, table: Factor, r: int) -> Message:
    """Top-down: the functions that the strategy extracts from the exact message, after its minimum."""
    if len(table.scope) <= r:
        return [table]
    remainder = Remainder(table, r, net.clock)
    remainder.extract(())
    strategy.steer(remainder)
    return remainder.functions


def partition(net: Network, plan: MessagePlan, edge: Edge, functions: list[Factor], r: int) -> list[MiniBucket]:
    """Bottom-up: the groups that the strategy forms. Should their functions outgrow the plan, it tries a lower r."""
    # Going down, most of a clique can lie outside the separator, and on a wide tree those variables must count too.
    counted = list(edge.separator if plan.narrow or edge.upwards else edge.separator | joint_sizes(functions))
    allowed = _allowance(edge.separator).take(r, mode="clip")
    while True:
        groups = Partition(functions, counted, r, net.clock)
        plan.strategy.steer(groups)
        entries = sum(math.prod(edge.separator.get(v, 1) for v in group.scope) for group in groups.groups)
        if entries <= allowed or r == 1 or len(groups.groups) == 1:
            return groups.groups
        r -= 1


def least_of(net: Network, plan: MessagePlan, functions: list[Factor], onto: Factor) -> Factor | None:
    """What the functions add at least to each tuple of `onto`, or on a wide tree a cheaper lower bound of that."""
    if not functions:
        return None
    if plan.narrow:
        return marginal(net, functions, onto.scope)
    functions = [Factor(f.scope, watched(f.table), f.semiring) for f in functions]
    shared, semiring = set(onto.scope), net.semiring
    apart = functools.reduce(
        semiring.times, (f.table.min() for f in functions if shared.isdisjoint(f.scope)), semiring.one
    )
    return combine(
        Factor((), apart, semiring), *(marginalize(f, onto) for f in functions if not shared.isdisjoint(f.scope))
    )


def lowest_belief(net: Network, plan: MessagePlan, messages: Messages) -> float:
    """The highest of the own cliques' smallest beliefs. On a wide tree only the root's is affordable."""
    roots = messages.totals(plan.jointree, net).tolist()
    others = [clique for clique in plan.jointree.cliques if plan.narrow and clique.parent is not None]
    return float(
        max([*roots, *(marginal(net, messages.belief(clique)).item() for clique in others)], default=-math.inf)
    )

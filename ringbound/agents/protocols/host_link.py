"""The link of one host among several: every structure comes from a protocol over its messages."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from functools import partial

from ringbound.agents.protocols import central, colouring, forest, min_fill, pseudo_tree
from ringbound.agents.protocols.cliques import too_large
from ringbound.agents.protocols.wave import earliest_rounds
from ringbound.agents.transport.messaging import Messenger, Planning
from ringbound.engine.arrays import Array, Flags, Floats, Ints
from ringbound.engine.clock import Clock
from ringbound.engine.link import Forest, Halo
from ringbound.engine.problem.part import Part
from ringbound.engine.structure.junction import MAX_CLIQUE_ENTRIES, JunctionTree, plan_junction_tree, plan_pseudo_tree


class HostLink(Messenger):
    """`planning` says who plans junction trees and pseudo-trees: all hosts together, or host 0.

    `has_large_hosts` is whether some host has several variables. If none has, nothing can be done between exchanges.
    """

    alone = simulates = _in_setup = False

    def __init__(self, me: int, planning: Planning, has_large_hosts: bool) -> None:
        super().__init__(me)
        self.planning, self.has_large_hosts = planning, has_large_hosts

    def count_checks(self, entries: int) -> None:
        """Only simulated agents count checks."""

    def exchange_in_step(self, kind: str, arrays: Sequence[Array], halos: tuple[Halo, ...]) -> bool:
        return False

    @contextmanager
    def setting_up(self) -> Iterator[None]:
        before, self._in_setup = self._in_setup, True
        try:
            yield
        finally:
            self._in_setup = before

    def variable_colours(self, part: Part) -> Ints:
        return colouring.variable_colours(self, part)

    def factor_colours(self, part: Part) -> Ints:
        return colouring.factor_colours(self, part)

    def rounds(self, part: Part, order: Ints, along: Flags | None) -> Ints:
        return earliest_rounds(self, part, order, along) if self.has_large_hosts else order

    def spanning_forest(self, part: Part, weights: Floats) -> Forest:
        return forest.spanning_forest(self, part, weights)

    def pseudo_tree(self, part: Part, free: Flags, clock: Clock) -> JunctionTree:
        if self.planning == "central":
            return central.planned_at_root(self, part, free, partial(plan_pseudo_tree, clock=clock))
        return pseudo_tree.depth_first(self, part, free, clock)

    def junction_tree(
        self, part: Part, free: Flags, clock: Clock, give_up_at: float = MAX_CLIQUE_ENTRIES
    ) -> JunctionTree:
        if self.planning == "central":
            return central.planned_at_root(
                self, part, free, partial(plan_junction_tree, clock=clock, give_up_at=give_up_at)
            )
        # Depth-first search is perfect on a tree, where eliminating in parallel is not.
        best = pseudo_tree.depth_first(self, part, free, clock)
        if best.width > 1:
            other = min_fill.in_parallel(self, part, free, clock, min(give_up_at, best.clique_entries))
            best = other if other is not None and other.clique_entries < best.clique_entries else best
        if best.largest_clique > give_up_at:
            raise too_large(give_up_at)
        return best

"""What a runtime provides: messages between hosts, totals, and the structures that hosts agree on."""

from collections.abc import Callable, Hashable, Sequence
from contextlib import AbstractContextManager, nullcontext
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any, NamedTuple, Protocol, TypeVar

import numpy as np

from ringbound.engine.arrays import Array, Flags, Floats, Ints
from ringbound.engine.clock import Clock
from ringbound.engine.problem.part import Part
from ringbound.engine.structure.colouring import colour_sites, colour_variables
from ringbound.engine.structure.forest import kruskal, root_forest
from ringbound.engine.structure.junction import MAX_CLIQUE_ENTRIES, JunctionTree, plan_junction_tree, plan_pseudo_tree
from ringbound.errors import RingboundError

T = TypeVar("T")


class RunFailed(RingboundError):
    """A runtime cannot go on. What was yielded before is still true, and the driver returns it."""


class Forest(NamedTuple):
    """A rooted forest of the factor graph: each edge's role, and each variable's depth, ghosts included."""

    role: Ints
    depth: Ints


@dataclass(eq=False)
class Halo:
    """For each neighbouring host, the positions in an array that go to it and that come from it."""

    outgoing: list[tuple[int, Ints]]
    incoming: list[tuple[int, Ints]]
    # For the message log: the part and the shape that the array follows, or the halos that this one joins.
    layout: tuple[Part, str] | None = None
    bundled: tuple["Halo", ...] = ()
    # What the link has worked out for exchanges along it. Kept here, it goes when an algorithm drops the halo.
    prepared: dict[Hashable, Any] = field(default_factory=dict, init=False, repr=False)

    @cached_property
    def halves(self) -> tuple["Halo", "Halo"]:
        """An exchange along the first only sends, and one along the second only waits."""
        return Halo(self.outgoing, [], self.layout, self.bundled), Halo([], self.incoming)

    @cached_property
    def reversed(self) -> "Halo":
        return Halo(self.incoming, self.outgoing)


class Link(Protocol):
    """One host's connection to the others. Every host makes the same calls, apart from sending and receiving."""

    runtime: str  # its name, for messages to people
    alone: bool  # this host has the whole problem
    simulates: bool  # it keeps simulated time, runs message handlers, and counts every message and check
    parent: int | None  # in the tree behind totals
    children: list[int]

    def send(self, host: int, kind: str, payload: Any, tag: Hashable = None) -> None:
        """Send to any host without waiting. Messages of one sender, kind and tag are received in order.

        A whole number as the tag is a variable's index in the problem, which the message log then names.
        """

    def receive(self, host: int, kind: str, tag: Hashable = None) -> Any:
        """Wait for a message."""

    def channel(self, kind: str) -> Any:
        """A new channel for messages that are taken as they come. Every host opens the same ones in the same order."""

    def post(self, host: int, channel: Any, payload: Any) -> None:
        """Send without waiting, and without any promise of order."""

    def take(self, channel: Any) -> tuple[int, Any]:
        """Wait for whatever is posted next, and give its sender and payload."""

    def exchange(self, kind: str, array: Array, halo: Halo) -> None:
        """Send each neighbour its entries of an array, and overwrite the ghosts' entries with theirs."""

    def exchange_in_step(self, kind: str, arrays: Sequence[Array], halos: tuple[Halo, ...]) -> bool:
        """Exchange several flat arrays of eight-byte numbers in one message, at a step where every host does so.

        It may wait for all hosts. A link that has no quicker way than a `Bundle` does nothing, and returns False.
        """

    def learn_routes(self, hops: int) -> None:
        """Find shortest routes to the hosts within so many hops. Other messages may take a long way round."""

    def total(self, kind: str, value: T, join: Callable[[T, T], T]) -> T:
        """Join one value from each host, and give the result to all."""

    def count_checks(self, entries: int) -> None:
        """Record that this host has just read so many table entries."""

    def setting_up(self) -> AbstractContextManager[None]:
        """Messages sent inside this context are reported apart from solving."""

    def variable_colours(self, part: Part) -> Ints: ...

    def factor_colours(self, part: Part) -> Ints: ...

    def rounds(self, part: Part, order: Ints, along: Flags | None) -> Ints:
        """For a visit by rising `order`, the exchange after which each variable's data travels. `order` itself will do.

        The edges `along` (by default all) carry data to the later variables of their factor.
        """

    def spanning_forest(self, part: Part, weights: Floats) -> Forest:
        """The forest of greatest weight. Ties go to the lower edge, and each root is its tree's lowest variable.

        All hosts of a factor give its edges the same weights.
        """

    def junction_tree(
        self, part: Part, free: Flags, clock: Clock, give_up_at: float = MAX_CLIQUE_ENTRIES
    ) -> JunctionTree: ...

    def pseudo_tree(self, part: Part, free: Flags, clock: Clock) -> JunctionTree:
        """The tree of a depth-first search that always turns to the variable with most neighbours, then the lowest."""


class Alone:
    """The link of the local runtime, whose one host has the whole problem."""

    runtime = "local"
    alone, simulates = True, False

    def __init__(self) -> None:
        self.parent: int | None = None
        self.children: list[int] = []

    def send(self, host: int, kind: str, payload: Any, tag: Hashable = None) -> None:
        raise LookupError(f"there is no host {host}")

    def receive(self, host: int, kind: str, tag: Hashable = None) -> Any:
        raise LookupError(f"there is no host {host}")

    def channel(self, kind: str) -> Any:
        return kind

    def post(self, host: int, channel: Any, payload: Any) -> None:
        raise LookupError(f"there is no host {host}")

    def take(self, channel: Any) -> tuple[int, Any]:
        raise LookupError(f"nobody will post {channel!r}")

    def exchange(self, kind: str, array: Array, halo: Halo) -> None:
        """There are no ghosts."""

    def exchange_in_step(self, kind: str, arrays: Sequence[Array], halos: tuple[Halo, ...]) -> bool:
        return True

    def learn_routes(self, hops: int) -> None:
        """There is nowhere to go."""

    def total(self, kind: str, value: T, join: Callable[[T, T], T]) -> T:
        return value

    def count_checks(self, entries: int) -> None:
        """Only simulated agents count checks."""

    def setting_up(self) -> AbstractContextManager[None]:
        return nullcontext()

    def variable_colours(self, part: Part) -> Ints:
        return np.asarray(colour_variables(part.graph))

    def factor_colours(self, part: Part) -> Ints:
        return np.asarray(colour_sites(part.graph.scope_start, part.graph.edge_variable, len(part.graph.size)))

    def rounds(self, part: Part, order: Ints, along: Flags | None) -> Ints:
        return order

    def spanning_forest(self, part: Part, weights: Floats) -> Forest:
        return Forest(*root_forest(part.graph, kruskal(part.graph, np.argsort(-weights, kind="stable"))))

    def junction_tree(
        self, part: Part, free: Flags, clock: Clock, give_up_at: float = MAX_CLIQUE_ENTRIES
    ) -> JunctionTree:
        return plan_junction_tree(part.graph, free, clock, give_up_at)

    def pseudo_tree(self, part: Part, free: Flags, clock: Clock) -> JunctionTree:
        return plan_pseudo_tree(part.graph, free, clock)

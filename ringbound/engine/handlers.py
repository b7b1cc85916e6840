"""An algorithm as one agent sees it: handlers of messages and timers, or of synchronous rounds."""

import math
import random
from collections import Counter
from collections.abc import Callable, Hashable, Iterable, Iterator, Mapping
from functools import cached_property
from itertools import starmap
from types import MappingProxyType
from typing import Any, Protocol, Self, cast

import numpy as np

from ringbound.engine.algebra.factor import Factor
from ringbound.engine.arrays import Ints
from ringbound.engine.factors.table.dense import as_table
from ringbound.engine.network import Network
from ringbound.engine.patterns.anytime import Anytime, starting_values
from ringbound.engine.runtime import Progress
from ringbound.errors import UsageError

Observer = Callable[[list[Any], bool], Progress]


class Events(Protocol):
    """What a link adds for handlers."""

    time: float

    def handle(self, agent: "Agent", observe: Observer, reliable: bool) -> None:
        """Call the agent's handlers until no agent has a message or a timer left."""

    def emit(self, host: int, kind: str, payload: Any) -> None: ...

    def set_timer(self, delay: float, tag: Hashable) -> None: ...

    def declare_checks(self, entries: int) -> None: ...


class Agent:
    """One agent of an algorithm. Override the `on_` methods, and yield from `run` or `run_rounds` in the algorithm.

    Agents and variables are numbered from 0. This agent is `me`, and owns `variables`. `values` is for the positions
    of their values, and of whatever other variables it hears of. Keyword arguments are kept as `parameters`.
    """

    parameters: Mapping[str, Any] = MappingProxyType({})
    _numbered: Counter[int] | None = None  # messages sent to each agent, if links keep order

    def __init__(self, net: Network, **parameters: Any) -> None:
        if not net.link.simulates:
            raise UsageError(f"message handlers run on agents only, not on {net.link.runtime}")
        self.net, self.me, self.neighbours = net, net.part.me, list(net.part.neighbours)
        self.variables: list[int] = net.part.own_ids.tolist()
        self.values: dict[int, int] = {}
        self.random = random.Random(f"{net.seed} {self.me}")
        self._events = cast(Events, net.link)
        if parameters:
            self.parameters = parameters

    def on_start(self) -> None:
        """Called once, before any other handler."""

    def on_message(self, sender: int, kind: str, payload: Any) -> None:
        """Called when a message arrives. Unless the run is `ordered`, messages may overtake each other."""

    def on_timer(self, tag: Hashable) -> None:
        """Called when a timer goes off."""

    def on_round(self) -> None:
        """Called in each round of `run_rounds`, when `values` has the neighbours' values too."""

    @cached_property
    def sizes(self) -> dict[int, int]:
        """The number of values of each own variable, and of the other variables of its constraints."""
        return dict(zip(self.net.part.variable_ids.tolist(), self.net.part.graph.size.tolist(), strict=True))

    @cached_property
    def owners(self) -> dict[int, int]:
        """The agent of each of those variables."""
        return dict(zip(self.net.part.variable_ids.tolist(), self.net.part.host.tolist(), strict=True))

    @property
    def now(self) -> float:
        """The simulated time."""
        return self._events.time

    def constraints(self, variable: int) -> list[Factor]:
        """The factors on an own variable as costs to minimise, starting with the one over that variable alone."""
        if variable not in self.variables:
            raise UsageError(f"agent {self.me} does not own variable {variable}")
        part = self.net.part
        own = int(part.variable_ids.searchsorted(variable))
        return [
            part.variable_vector(part.unary, own),
            *(as_table(part, f) for f in part.graph.edge_factor[part.edges(own)]),
        ]

    def send(self, host: int, kind: str, payload: Any = None) -> None:
        """Send to any agent. What goes beyond a neighbour is passed on, and each hop is paid for."""
        if self._numbered is not None:
            payload = self._numbered[host], payload
            self._numbered[host] += 1
        self._events.emit(host, kind, payload)

    def exchange(self, kind: str, outgoing: Mapping[int, Any], senders: Iterable[int] | None = None) -> dict[int, Any]:
        """One step of a round: send some neighbours a payload each, and wait for theirs, which are given by sender.

        The other neighbours get an empty message, unless every agent knows and names its `senders`.
        """
        link, expected = self.net.link, self.neighbours if senders is None else sorted(set(senders))
        if strangers := {*outgoing, *expected}.difference(self.neighbours):
            raise UsageError(f"agent {self.me} exchanges {kind!r} with {strangers.pop()!r}, which is no neighbour")
        for host in self.neighbours if senders is None else outgoing:
            link.send(host, kind, (outgoing[host],) if host in outgoing else b"", "round")
        return {host: letter[0] for host in expected if (letter := link.receive(host, kind, "round"))}

    def set_timer(self, delay: float, tag: Hashable = None) -> None:
        """Have `on_timer(tag)` called after so many units of time."""
        if not 0 < delay < math.inf:
            raise UsageError(f"a timer needs a positive and finite delay, not {delay}")
        self._events.set_timer(delay, tag)

    def count_checks(self, entries: int) -> None:
        """Count by hand: from its first call on, what this agent reads of its constraints counts only as it says."""
        self._events.declare_checks(entries)

    def run(
        self,
        observe: Callable[[list[Self], bool], Progress] | None = None,
        reliable: bool = False,
        ordered: bool = False,
    ) -> Iterator[Progress]:
        """Handle events until all is quiet. With `reliable`, lost messages are sent again, and each arrives once.
        With `ordered` they also arrive in the order in which their sender sent them to this agent.

        An iteration is one unit of time. After each, `observe(all agents, whether all is quiet)` gives the progress on
        the whole problem. It costs nothing and must change nothing. By default it reads the agents' own `values`.
        """
        if ordered:
            self._numbered, vars(self)["on_message"] = Counter(), _in_order(self.on_message)
        self._events.handle(self, observe or own_values, reliable or ordered)
        yield from ()

    def run_rounds(self) -> Iterator[Progress]:
        """Call `on_start`, and then `on_round` for ever, in step with the neighbours whatever the delays and losses.

        `values` starts as in the built-in searches. After each call the agents tell their neighbours their own values,
        which makes one iteration. Those messages also price it, so the answer is the best assignment of all.
        """
        part, anytime = self.net.part, Anytime(self.net)
        shared = starting_values(part, self.net.seed)
        self.values |= dict(zip(self.variables, shared[part.own_variables].tolist(), strict=True))

        def steps() -> Iterator[tuple[Ints, bool]]:
            self.on_start()
            while True:
                for variable, place in zip(self.variables, part.own_variables, strict=True):
                    if (value := self.values.get(variable)) not in range(self.sizes[variable]):
                        raise UsageError(f"variable {variable} is given the position {value!r}, outside its domain")
                    shared[place] = self.values[variable]
                anytime.share("value", shared)
                self.values |= dict(zip(self.sizes, shared.tolist(), strict=True))
                yield shared, True
                self.on_round()

        return starmap(Progress, anytime.follow(steps()))


def _in_order(handler: Callable[[int, str, Any], None]) -> Callable[[int, str, Any], None]:
    """The handler for numbered messages. One that has overtaken another waits for it."""
    handled, early = Counter[int](), dict[tuple[int, int], tuple[str, Any]]()

    def on_message(sender: int, kind: str, numbered: Any) -> None:
        early[sender, numbered[0]] = kind, numbered[1]
        while (following := (sender, handled[sender])) in early:
            handled[sender] += 1
            handler(sender, *early.pop(following))

    return on_message


def own_values(agents: list[Agent], quiet: bool) -> Progress:
    chosen = {variable: agent.values.get(variable) for agent in agents for variable in agent.variables}
    return Progress(None if None in chosen.values() else np.array([chosen[v] for v in range(len(chosen))], np.int64))

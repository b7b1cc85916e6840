"""The simulator's world: it carries messages hop by hop, and decides which agent runs next.

Each agent is a greenlet that runs until it must wait. Waiting for a named sender gives the same result in any order, so
that needs logical clocks only. Messages that are taken as they come, and timers, go through a queue by time, whose
earliest event happens once no agent can run.
"""

import heapq
import itertools
import math
from collections import defaultdict, deque
from collections.abc import Callable, Hashable, Iterable, Iterator
from typing import Any, NoReturn

import numpy as np
from greenlet import getcurrent, greenlet

from ringbound.agents.simulator.accounts import Contents, Ledger, Log
from ringbound.agents.simulator.delivery import MAX_ATTEMPTS, Medium
from ringbound.agents.simulator.endpoint import Endpoint, Inbox, Label, Message
from ringbound.agents.simulator.in_step import Offer, Step
from ringbound.agents.transport.wire import Raw, encode, immutable_size
from ringbound.engine.counting import reader
from ringbound.engine.gc_pause import gc_paused
from ringbound.engine.runtime import OutOfCycles, Progress, RunFailed, Settings
from ringbound.errors import UsageError

_STEPS_BETWEEN_LOOKS_AT_THE_CLOCK = 64
_WHOLE = int, np.integer


class World:
    """With `direct`, every message takes one hop."""

    def __init__(
        self, names: list[str], medium: Medium, direct: bool, check_time: float, settings: Settings, log: Log | None
    ) -> None:
        self.direct = direct
        self.names, self.medium, self.check_time, self.clock, self.log = names, medium, check_time, settings.clock, log
        self._most_cycles = settings.cycles or math.inf
        self.plain_delay = None if log else medium.fixed_delay
        self.links: list[Endpoint] = []
        self.ledgers = Ledger(), Ledger()  # solving, set-up
        self.set_up: dict[str, Any] | None = None  # its metrics, until an agent goes back to it
        self._greenlets: list[Any] = []
        self._scheduler = getcurrent()
        self._ready, self._turns = deque[Any](), 0  # those left until the next look at the clock
        self._events: list[tuple[float, int, int, Hashable, Any, Message]] = []
        self._serial = itertools.count()
        self.inboxes = defaultdict[Label, dict[int, Inbox]](lambda: defaultdict(dict))  # by label and receiver
        self._offers: list[Any] = [None] * len(names)
        self._absent, self._steps = len(names), dict[tuple[Offer, ...], Step]()

    def add(self, link: Endpoint, life: Callable[[], None]) -> None:
        self.links.append(link)
        self._greenlets.append(greenlet(life))

    def close(self) -> None:
        for agent in self._greenlets:
            if agent:  # started and not ended
                agent.throw()

    def pause(self) -> None:
        """Stop the running agent until it is woken. Where it can, it hands straight over to the next."""
        self._turns -= 1
        ready = self._ready
        (ready.popleft() if self._turns > 0 and ready and ready[0] else self._scheduler).switch()

    def wait(self, link: Endpoint, channel: Hashable, done: Callable[[int, Any], bool] | None = None) -> None:
        """Wait for whatever is posted next, or until `done` has had enough. Calling that saves waking the agent."""
        if link.cycle > self._most_cycles and not link.in_setup:
            raise OutOfCycles
        link.awaited, link.done = channel, done
        self.pause()

    def wait_for(self, link: Endpoint, host: int, label: Label) -> None:
        """Wait for a message from this host."""
        if link.cycle > self._most_cycles and not link.in_setup:
            raise OutOfCycles
        self.links[host].waiting[link.me] = label
        self.pause()

    def wake_for(self, sender: Endpoint, label: Label, targets: Iterable[int]) -> None:
        waiting = sender.waiting
        for host in targets:
            if waiting.get(host) == label:
                del waiting[host]
                self._ready.append(self._greenlets[host])

    def join_step(self, me: int, offer: Offer) -> None:
        """Wait until all agents have made their offers. The last to come has everything delivered."""
        self._offers[me], self._absent = offer, self._absent - 1
        if self._absent:
            self.pause()
            return
        offers = tuple(self._offers)
        if (step := self._steps.get(offers)) is None:
            step = self._steps[offers] = Step(offers)
        step.deliver(self.links, self.ledgers, self.plain_delay or 0)
        self._offers, self._absent = [None] * len(offers), len(offers)
        # Those that ran last go first, while the processor's cache still holds them.
        self._ready.extend(reversed(self._greenlets[:me] + self._greenlets[me + 1 :]))

    def _deliver_earliest(self) -> None:
        _, _, host, channel, sender, message = heapq.heappop(self._events)
        link = self.links[host]
        if link.awaited != channel:
            link.mailboxes[channel].append((sender, message))
        elif link.done is None or link.done(sender, link.open(message)):
            link.awaited, link.latest = None, (sender, message)
            self._ready.append(self._greenlets[host])

    def schedule(self, host: int, key: Hashable, sender: int | None, message: Any) -> None:
        heapq.heappush(self._events, (message[2], next(self._serial), host, key, sender, message))

    @gc_paused()
    def run_agents(self) -> None:
        """Run until every agent has paused or ended, or waits in vain."""
        ready = self._ready
        ready.extend(self._greenlets)
        self._turns = 0
        while True:
            if (turns := self._turns - 1) < 0:
                self.clock.check()
            self._turns = _STEPS_BETWEEN_LOOKS_AT_THE_CLOCK if turns < 0 else turns
            if ready:
                ready.popleft().switch()
            elif self._events:
                self._deliver_earliest()
            else:
                break

    def require_nobody_waiting(self) -> None:
        for link in self.links:
            if link.awaited is not None:
                self._stuck(link.me, link.awaited)
            for host in link.waiting:
                self._stuck(host, (link.me, *link.waiting[host]))
        for host, offer in enumerate(self._offers):
            if offer is not None:
                self._stuck(host, (self._offers.index(None), offer.kind))

    def _stuck(self, host: int, key: Hashable) -> NoReturn:
        raise RunFailed(f"agent {self.names[host]} waits for a message that nobody will send: {key}")

    def run_handlers(self) -> Iterator[Progress]:
        """Run the agents' handlers until all is quiet, and let the observer look after each unit of time."""
        handlers = [link.handlers for link in self.links if link.handlers]
        agents, observe, events = [agent for agent, _, _ in handlers], handlers[0][1], self._events
        now = max(link.time for link in self.links)
        for link, agent in zip(self.links, agents, strict=True):
            link.time = now
            _as(link, agent.on_start)
        progress = None
        while progress is None or events:
            now += 1
            stirred = progress is None or events[0][0] <= now
            while events and events[0][0] <= now:
                _, serial, host, key, sender, message = heapq.heappop(events)
                if not serial % _STEPS_BETWEEN_LOOKS_AT_THE_CLOCK:
                    self.clock.check()
                if sender is None:
                    self.links[host].open(message)
                    _as(self.links[host], agents[host].on_timer, key)
                else:
                    _as(self.links[host], agents[host].on_message, sender, str(key), self.links[host].open(message))
            progress = observe(agents, not events) if stirred or progress is None else progress
            yield progress
        for link in self.links:
            link.handlers = None

    def carry_payload(self, sender: Endpoint, host: int, kind: str, payload: Any, reliable: bool = True) -> Any:
        """As `carry`, for a payload that is not yet encoded. One that nobody could change or log need not be."""
        if self.plain_delay is None or (size := immutable_size(payload)) < 0:
            return self.carry(sender, host, kind, encode(payload), reliable)
        if type(host) is not int or host not in sender.neighbours:
            return self.carry(sender, host, kind, payload, size=size)
        self.ledgers[sender.in_setup][kind].add(1, size, size)
        return payload, sender.cycle + 1, sender.time + self.plain_delay, sender.checks

    def carry(
        self,
        sender: Endpoint,
        host: int,
        kind: str,
        data: Any,
        reliable: bool = True,
        contents: Contents | None = None,
        size: int = 0,
    ) -> Message | None:
        """The message as it arrives, or None if it is lost. Every agent on its way is asked for the next hop.

        `data` is bytes, or a payload whose encoding would have this `size`.
        """
        at, cycle, time = sender.me, sender.cycle, sender.time
        if not (isinstance(host, _WHOLE) and 0 <= host < len(self.links)):
            raise UsageError(f"agent {self.names[at]} sends {kind!r} to {host!r}, which is no agent's number")
        size = size or len(data)
        while at != host:
            following = host if self.direct else self.links[at].router.next_hop(host)
            cycle += 1
            if self.plain_delay is not None:
                self.ledgers[sender.in_setup][kind].add(1, size, size)
                time += self.plain_delay
            else:
                hop = self._persist if reliable and self.medium.loss else self._transmit
                if (arrival := hop(sender.in_setup, at, following, kind, data, contents, cycle, time)) is None:
                    return None
                time = arrival
            at = following
        return data, cycle, time, sender.checks

    def _persist(
        self, setup: bool, at: int, to: int, kind: str, data: bytes, contents: Contents | None, cycle: int, time: float
    ) -> float:
        """Send again and again until an acknowledgement is back. Gives the time at which the first copy arrives."""
        arrived = acknowledged = float("inf")
        for attempt in range(MAX_ATTEMPTS):
            sent = time + attempt * self.medium.patience
            if acknowledged <= sent:
                break
            if (arrival := self._transmit(setup, at, to, kind, data, contents, cycle, sent)) is not None:
                arrived = min(arrived, arrival)
                back = self._transmit(setup, to, at, "ack", Raw(), None, cycle + 1, arrival)
                acknowledged = acknowledged if back is None else min(acknowledged, back)
        if acknowledged == float("inf"):
            raise RunFailed(
                f"too many messages are lost: agent {self.names[at]} sent {kind!r} to agent {self.names[to]} "
                f"{MAX_ATTEMPTS} times without an acknowledgement"
            )
        return arrived

    def _transmit(
        self, setup: bool, at: int, to: int, kind: str, data: bytes, contents: Contents | None, cycle: int, time: float
    ) -> float | None:
        account, delay = self.ledgers[setup][kind], self.medium.delay()
        account.add(1, len(data), len(data))
        account.lost += delay is None
        arrival = None if delay is None else time + delay
        if self.log:
            details = {"setup": setup, "cycle": cycle, "sent": time, "arrived": arrival}
            self.log.write(at, to, data, contents, kind=kind, bytes=len(data), **details)
        return arrival

    def metrics(self) -> dict[str, Any]:
        """What has been spent so far. No agent is in set-up when this is asked."""
        self.set_up = self.set_up or _phase(zip(*(link.resting for link in self.links), strict=True), self.ledgers[1])
        links = self.links
        clocks = [link.cycle for link in links], [link.time for link in links], [link.checks for link in links]
        return _phase(clocks, self.ledgers[0]) | {"setup": self.set_up}


def _as(link: Endpoint, handler: Callable[..., None], *arguments: Any) -> None:
    """Call a handler, and count what it reads for this agent."""
    before = reader.set(link)
    try:
        handler(*arguments)
    finally:
        reader.reset(before)


def _phase(clocks: Iterable[Iterable[float]], ledger: Ledger) -> dict[str, Any]:
    cycles, time, checks = map(max, clocks)
    return {"cycles": cycles, "nccc": checks, "simulated_time": time} | ledger.summary()

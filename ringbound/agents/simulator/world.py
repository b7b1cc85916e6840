"""The simulator's world: it carries messages hop by hop, and decides which agent runs next.

Each agent is a greenlet that runs until it must wait. Waiting for a named sender gives the same result in any order, so
that needs logical clocks only. Messages that are taken as they come, and timers, go through a queue by time, whose
earliest event happens once no agent can run.
"""

import heapq
import itertools
import math
import operator
from collections import deque
from collections.abc import Callable, Hashable, Iterator
from typing import Any, NoReturn

import numpy as np
from greenlet import getcurrent, greenlet

from ringbound.agents.simulator.accounts import Ledger, Log
from ringbound.agents.simulator.delivery import MAX_ATTEMPTS, Medium
from ringbound.agents.simulator.endpoint import Endpoint, Mailbox, Message
from ringbound.agents.transport.wire import Raw, decode
from ringbound.engine.counting import reader
from ringbound.engine.gc_pause import gc_paused
from ringbound.engine.runtime import OutOfCycles, Progress, RunFailed, Settings
from ringbound.errors import UsageError

_STEPS_BETWEEN_LOOKS_AT_THE_CLOCK = 64
_CLOCKS = operator.attrgetter("cycle", "time", "checks")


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
        self._events: list[tuple[float, int, int, Hashable, int | None, Message]] = []
        self._serial = itertools.count()

    def add(self, link: Endpoint, life: Callable[[], None]) -> None:
        self.links.append(link)
        self._greenlets.append(greenlet(life))

    def close(self) -> None:
        for agent in self._greenlets:
            if agent:  # started and not ended
                agent.throw()

    def pause(self) -> None:
        """Stop the running agent until the next `run_agents`. Where it can, it hands straight over to the next."""
        self._turns -= 1
        ready = self._ready
        (ready.popleft() if self._turns > 0 and ready and ready[0] else self._scheduler).switch()

    def wait(self, link: Endpoint, box: Mailbox) -> None:
        if link.cycle > self._most_cycles and not link.in_setup:
            raise OutOfCycles
        link.awaited = box
        self.pause()

    def wait_for(self, link: Endpoint, host: int, kind: str) -> None:
        """Wait for a neighbour's part of an exchange."""
        self.links[host].waiting[link.me] = kind
        self.pause()

    def wake_for(self, sender: Endpoint, kind: str, targets: tuple[int, ...]) -> None:
        waiting = sender.waiting
        for host in targets:
            if waiting.get(host) == kind:
                del waiting[host]
                self._ready.append(self._greenlets[host])

    def put(self, host: int, key: Hashable, item: Any) -> None:
        link = self.links[host]
        link.mailboxes[key].append(item)
        if link.awaited is link.mailboxes[key]:
            link.awaited = None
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
                _, _, host, channel, sender, message = heapq.heappop(self._events)
                self.put(host, channel, (sender, message))
            else:
                break

    def require_nobody_waiting(self) -> None:
        for link in self.links:
            if link.awaited is not None:
                self._stuck(link.me, next(key for key, box in link.mailboxes.items() if box is link.awaited))
            for host in link.waiting:
                self._stuck(host, (link.me, link.waiting[host]))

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
                    self.links[host].catch_up(*message[1:])
                    _as(self.links[host], agents[host].on_timer, key)
                else:
                    _as(self.links[host], agents[host].on_message, sender, str(key), self.links[host].open(message))
            progress = observe(agents, not events) if stirred or progress is None else progress
            yield progress
        for link in self.links:
            link.handlers = None

    def carry(
        self, sender: Endpoint, host: int, kind: str, data: bytes, reliable: bool = True, dtype: Any = None
    ) -> Message | None:
        """The message as it arrives, or None if it is lost. Every agent on its way is asked for the next hop."""
        at, cycle, time = sender.me, sender.cycle, sender.time
        if not (isinstance(host, int | np.integer) and 0 <= host < len(self.links)):
            raise UsageError(f"agent {self.names[at]} sends {kind!r} to {host!r}, which is no agent's number")
        while at != host:
            following = host if self.direct else self.links[at].router.next_hop(host)
            cycle += 1
            if self.plain_delay is not None:
                self.ledgers[sender.in_setup][kind].add(1, len(data), len(data))
                time += self.plain_delay
            else:
                hop = self._persist if reliable and self.medium.loss else self._transmit
                if (arrival := hop(sender.in_setup, at, following, kind, data, dtype, cycle, time)) is None:
                    return None
                time = arrival
            at = following
        return data, cycle, time, sender.checks

    def _persist(
        self, setup: bool, at: int, to: int, kind: str, data: bytes, dtype: Any, cycle: int, time: float
    ) -> float:
        """Send again and again until an acknowledgement is back. Gives the time at which the first copy arrives."""
        arrived = acknowledged = float("inf")
        for attempt in range(MAX_ATTEMPTS):
            sent = time + attempt * self.medium.patience
            if acknowledged <= sent:
                break
            if (arrival := self._transmit(setup, at, to, kind, data, dtype, cycle, sent)) is not None:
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
        self, setup: bool, at: int, to: int, kind: str, data: bytes, dtype: Any, cycle: int, time: float
    ) -> float | None:
        account, delay = self.ledgers[setup][kind], self.medium.delay()
        account.add(1, len(data), len(data))
        account.lost += delay is None
        arrival = None if delay is None else time + delay
        if self.log:
            payload = decode(data) if dtype is None else np.frombuffer(data, dtype)
            details = {"setup": setup, "cycle": cycle, "sent": time, "arrived": arrival}
            self.log.write(at, to, payload, kind=kind, bytes=len(data), **details)
        return arrival

    def metrics(self) -> dict[str, Any]:
        """What has been spent so far. No agent is in set-up when this is asked."""
        self.set_up = self.set_up or _phase([link.resting for link in self.links], self.ledgers[1])
        return _phase(list(map(_CLOCKS, self.links)), self.ledgers[0]) | {"setup": self.set_up}


def _as(link: Endpoint, handler: Callable[..., None], *arguments: Any) -> None:
    """Call a handler, and count what it reads for this agent."""
    before = reader.set(link)
    try:
        handler(*arguments)
    finally:
        reader.reset(before)


def _phase(clocks: list[tuple[int, float, int]], ledger: Ledger) -> dict[str, Any]:
    cycles, time, checks = map(max, zip(*clocks, strict=True))
    return {"cycles": cycles, "nccc": checks, "simulated_time": time} | ledger.summary()

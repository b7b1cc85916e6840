"""Message handlers on a network, and telling when they have all fallen quiet.

The team keeps a logical time, in which a message takes one unit. After each unit a total says how many messages each
agent must await, and whether any message or timer is left anywhere. That is the termination detection.
"""

import heapq
import itertools
import operator
from collections import Counter
from collections.abc import Callable, Hashable
from typing import Any

import numpy as np

from ringbound.agents.network.dispatcher import Dispatcher
from ringbound.agents.network.link import PeerLink, joined
from ringbound.agents.transport.messaging import Channel, Planning
from ringbound.engine.arrays import Ints
from ringbound.engine.handlers import Agent, Observer, own_values
from ringbound.engine.runtime import Progress
from ringbound.errors import UsageError

_UNSEEN = "The algorithm's observer was not called, since no agent on a network sees the others."


class EventLink(PeerLink):
    """Whoever runs an algorithm sets `report`, which takes the progress after each unit of time."""

    simulates = True

    def __init__(self, dispatcher: Dispatcher, planning: Planning) -> None:
        super().__init__(dispatcher, planning)
        self.time = 0.0
        self.report: Callable[[Progress], None] = lambda _: None
        self._unit: Channel | None = None
        self._emitted, self._serial = Counter[int](), itertools.count()
        self._events: list[tuple[float, int, int, Hashable, Any]] = []  # a timer has the sender -1

    def handle(self, agent: Agent, observe: Observer, reliable: bool) -> None:
        """No message is ever lost here. Nobody sees all agents, so the progress is each one's own `values`.

        An observer can stand in for those with a method `own_view(agent)`.
        """
        now, reported = self.time, None
        own_view = getattr(observe, "own_view", operator.attrgetter("values"))
        note = None if hasattr(observe, "own_view") or observe is own_values else _UNSEEN
        self._unit = self.channel("event")
        agent.on_start()
        while True:
            self.time = now
            view = own_view(agent)
            values = [view[v] for v in agent.variables] if all(v in view for v in agent.variables) else None
            busy, complete, changed = self._end_unit(values is not None, values != reported)
            self.report(Progress(self._assignment(values) if values and complete and changed else None, note=note))
            reported = values if complete else reported
            if not busy:
                break
            now += 1
            while self._events and self._events[0][0] <= now:
                self.dispatcher.clock.check()
                self.time, sender, _, key, payload = heapq.heappop(self._events)
                if sender < 0:
                    agent.on_timer(key)
                else:
                    self.latest_sender = sender
                    agent.on_message(sender, str(key), payload)
        self._unit = None

    def emit(self, host: int, kind: str, payload: Any) -> None:
        if not (isinstance(host, int | np.integer) and 0 <= host < len(self.names)):
            raise UsageError(f"{kind!r} is sent to {host!r}, which is no agent's number")
        self.post(int(host), self._handling(), (self.time + 1, kind, payload))
        self._emitted[int(host)] += 1

    def set_timer(self, delay: float, tag: Hashable) -> None:
        self._handling()
        heapq.heappush(self._events, (self.time + delay, -1, next(self._serial), tag, None))

    def _end_unit(self, complete: bool, changed: bool) -> tuple[bool, bool, bool]:
        """Collect the messages of this unit. Says if any agent has more to do, all have values, and any are new."""
        emitted, busy, complete, changed = joined(
            self,
            "quiet",
            (dict(self._emitted), lambda one, other: dict(Counter(one) + Counter(other))),
            (bool(self._emitted or self._events), operator.or_),
            (complete, operator.and_),
            (changed, operator.or_),
        )
        for _ in range(emitted.get(self.me, 0)):
            sender, (time, kind, payload) = self.take(self._handling())
            heapq.heappush(self._events, (float(time), sender, next(self._serial), kind, payload))
        self._emitted.clear()
        self._unit = self.channel("event")
        return busy, complete, changed

    def _assignment(self, chosen: list[int]) -> Ints:
        assert self.part is not None
        values = np.zeros(len(self.part.variable_ids), np.int64)
        values[self.part.own_variables] = chosen
        if ((values < 0) | (values >= self.part.graph.size)).any():
            raise UsageError("its `values` hold a position outside a variable's domain")
        return values

    def _handling(self) -> Channel:
        if self._unit is None:
            raise UsageError("an agent sends and sets timers in the handlers of `run`; in rounds it uses `exchange`")
        return self._unit

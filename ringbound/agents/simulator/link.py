"""One simulated agent's link to the others."""

import math
from collections import deque
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from itertools import filterfalse
from typing import Any, NamedTuple

import numpy as np

from ringbound.agents.simulator.accounts import Account
from ringbound.agents.simulator.endpoint import Endpoint, Mailbox
from ringbound.agents.simulator.world import World
from ringbound.agents.transport.messaging import Channel, Planning
from ringbound.agents.transport.packing import Packing, entry_type
from ringbound.agents.transport.wire import encode
from ringbound.engine.arrays import Array, Flags
from ringbound.engine.clock import Clock
from ringbound.engine.handlers import Agent, Observer
from ringbound.engine.link import Halo
from ringbound.engine.problem.part import Part
from ringbound.engine.structure.junction import HOPELESS_ENTRIES, JunctionTree
from ringbound.errors import UsageError


class _Exchange(NamedTuple):
    """An exchange, worked out once: where each stretch of bytes goes, and where the answers will be."""

    dtype: Any
    outgoing: Array
    incoming: Array
    targets: list[tuple[Endpoint, Mailbox, slice]]
    sources: list[Mailbox]
    largest: int


class SimulatedLink(Endpoint):
    runtime = "agents"
    simulates = True

    def __init__(self, world: World, me: int, contacts: list[int], planning: Planning, has_large_hosts: bool) -> None:
        super().__init__(me, contacts, planning, has_large_hosts)
        self._world, self._exchanges = world, dict[Hashable, _Exchange]()
        self._operands: int | None = 0  # the entries counted so; None once the agent counts them by hand

    def send(self, host: int, kind: str, payload: Any, tag: Hashable = None) -> None:
        message = self._world.carry(self, host, kind, encode(payload))
        self._world.put(host, (self.me, kind, tag), message)

    def receive(self, host: int, kind: str, tag: Hashable = None) -> Any:
        return self.open(self._next((host, kind, tag)))

    def post(self, host: int, channel: Channel, payload: Any) -> None:
        message = self._world.carry(self, host, channel.kind, encode(payload))
        self._world.schedule(host, channel, self.me, message)

    def take(self, channel: Channel) -> tuple[int, Any]:
        sender, message = self._next(channel)
        return sender, self.open(message)

    def exchange(self, kind: str, array: Array, halo: Halo) -> None:
        try:
            plan = self._exchanges[halo, kind, array.dtype, array.shape]
        except KeyError:
            plan = self._exchanges[halo, kind, array.dtype, array.shape] = self._prepare(kind, array, halo)
        dtype, outgoing, incoming, targets, sources, largest = plan
        world = self._world
        if targets:
            data, delay = array[outgoing].tobytes(), world.plain_delay
            if delay is None:
                for target, box, stretch in targets:
                    box.append(world.carry(self, target.me, kind, data[stretch], dtype=dtype))
                    if target.awaited is box:
                        world.wake(target)
            else:  # what `carry` would do, for all neighbours at once
                self._account(kind).add(len(targets), len(data), largest)
                cycle, time, checks = self.cycle + 1, self.time + delay, self.checks
                for target, box, stretch in targets:
                    box.append((data[stretch], cycle, time, checks))
                    if target.awaited is box:
                        world.wake(target)
        if sources:
            while not all(sources):
                world.wait(self, next(filterfalse(None, reversed(sources))))  # the last tends to be the latest
            payloads, cycles, times, counts = zip(*map(deque.popleft, sources))  # noqa: B905 (the keyword is slow)
            self.catch_up(max(cycles), max(times), max(counts))
            array[incoming] = np.frombuffer(b"".join(payloads), dtype)

    def learn_routes(self, hops: int) -> None:
        with self.setting_up():
            self.router.learn(0 if self._world.direct else hops)

    def junction_tree(
        self, part: Part, free: Flags, clock: Clock, give_up_at: float = HOPELESS_ENTRIES
    ) -> JunctionTree:
        tree = super().junction_tree(part, free, clock, give_up_at)
        if not self._world.direct:
            self.router.learn_ways_to(set(tree.host.values()))
        return tree

    def count_checks(self, entries: int) -> None:
        self.checks += int(entries)
        self.time += int(entries) * self._world.check_time

    def count_operands(self, entries: int) -> None:
        if self._operands is not None:
            self._operands += 0 if self.in_setup else entries
            self.count_checks(entries)

    def declare_checks(self, entries: int) -> None:
        self.count_checks(max(entries - (self._operands or 0), 0))  # the first may be about what has been counted
        self._operands = None

    @contextmanager
    def setting_up(self) -> Iterator[None]:
        if self.in_setup:
            yield
            return
        self._change_phase()
        try:
            yield
        finally:
            self._change_phase()

    def handle(self, agent: Agent, observe: Observer, reliable: bool) -> None:
        self.handlers = agent, observe, reliable
        self._world.pause()

    def emit(self, host: int, kind: str, payload: Any) -> None:
        message = self._world.carry(self, host, kind, encode(payload), reliable=self._handling()[2])
        if message is not None:
            self._world.schedule(host, kind, self.me, message)

    def set_timer(self, delay: float, tag: Hashable) -> None:
        self._handling()
        self._world.schedule(self.me, tag, None, (b"", self.cycle + math.ceil(delay), self.time + delay, self.checks))

    def _next(self, key: Hashable) -> Any:
        box = self.mailboxes[key]
        if not box:
            self._world.wait(self, box)
        return box.popleft()

    def _handling(self) -> tuple[Agent, Observer, bool]:
        if self.handlers is None:
            raise UsageError("an agent sends and sets timers in the handlers of `run`; in rounds it uses `exchange`")
        return self.handlers

    def _account(self, kind: str) -> Account:
        return self._world.ledgers[self.in_setup][kind]

    def _prepare(self, kind: str, array: Array, halo: Halo) -> _Exchange:
        dtype = entry_type(array)
        outgoing, incoming = (Packing.of(shares, dtype.itemsize) for shares in (halo.outgoing, halo.incoming))
        links = [self._world.links[host] for host in outgoing.hosts]
        boxes = [link.mailboxes[self.me, kind] for link in links]
        targets = list(zip(links, boxes, outgoing.stretches, strict=True))
        largest = max((stretch.stop - stretch.start for stretch in outgoing.stretches), default=0)
        sources = [self.mailboxes[host, kind] for host in incoming.hosts]
        return _Exchange(dtype, outgoing.positions, incoming.positions, targets, sources, largest)

    def _change_phase(self) -> None:
        self.in_setup = not self.in_setup
        (self.cycle, self.time, self.checks), self.resting = self.resting, (self.cycle, self.time, self.checks)

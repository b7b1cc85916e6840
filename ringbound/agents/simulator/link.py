"""One simulated agent's link to the others."""

import math
from collections.abc import Hashable, Iterator
from contextlib import contextmanager
from itertools import repeat
from typing import Any, NamedTuple

import numpy as np

from ringbound.agents.simulator.endpoint import Endpoint, Inbox, Message
from ringbound.agents.simulator.world import World
from ringbound.agents.transport.messaging import Channel, Planning
from ringbound.agents.transport.packing import Packing, entry_type
from ringbound.agents.transport.wire import encode
from ringbound.engine.arrays import Array, Flags, Ints
from ringbound.engine.clock import Clock
from ringbound.engine.handlers import Agent, Observer
from ringbound.engine.link import Halo
from ringbound.engine.problem.part import Part
from ringbound.engine.structure.junction import HOPELESS_ENTRIES, JunctionTree
from ringbound.errors import UsageError


class _Exchange(NamedTuple):
    """An exchange, worked out once: where each stretch of bytes goes, and where the answers will be."""

    dtype: Any
    outgoing: Ints | slice
    incoming: Ints | slice
    targets: tuple[int, ...]
    inboxes: tuple[Inbox, ...]
    stretches: list[slice] | None  # None if all get the same
    largest: int
    sources: tuple[int, ...]  # from the last, which tends to be the latest
    inbox: Inbox


def _run_of(positions: Ints) -> Ints | slice:
    """A slice where that is the same, since it is quicker."""
    first = int(positions[0]) if len(positions) else 0
    run = range(first, first + len(positions))
    return slice(run.start, run.stop) if positions.tolist() == list(run) else positions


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
        dtype, outgoing, incoming, targets, inboxes, stretches, largest, sources, inbox = plan
        world, me = self._world, self.me
        if targets:
            data, delay = array[outgoing].tobytes(), world.plain_delay
            if delay is None or stretches:
                self._send_each(kind, plan, data)
            else:  # what `carry` would do, for all neighbours at once
                world.ledgers[self.in_setup][kind].add(len(targets), len(targets) * largest, largest)
                message = data, self.cycle + 1, self.time + delay, self.checks
                for place, theirs in enumerate(inboxes):
                    if theirs[me] is None:
                        theirs[me] = message
                    else:
                        self._queue(targets[place], kind, message)
            if self.waiting:
                world.wake_for(self, kind, targets)
        if sources:
            payloads, cycle, time, checks = [], self.cycle, self.time, self.checks
            for host in sources:
                if inbox[host] is None:
                    world.wait_for(self, host, kind)
                data, its_cycle, its_time, its_checks = inbox[host]  # type: ignore[misc]
                inbox[host] = self._unqueue(host, kind) if self.queued else None
                payloads.append(data)
                cycle = its_cycle if its_cycle > cycle else cycle
                time = its_time if its_time > time else time
                checks = its_checks if its_checks > checks else checks
            self.cycle, self.time, self.checks = cycle, time, checks
            array[incoming] = np.frombuffer(b"".join(payloads), dtype)

    def _send_each(self, kind: str, plan: _Exchange, data: bytes) -> None:
        world, me, delay = self._world, self.me, self._world.plain_delay
        if delay is not None:
            world.ledgers[self.in_setup][kind].add(len(plan.targets), len(data), plan.largest)
            cycle, time, checks = self.cycle + 1, self.time + delay, self.checks
        for host, theirs, stretch in zip(plan.targets, plan.inboxes, plan.stretches or repeat(slice(None))):  # noqa: B905
            if delay is None:
                message = world.carry(self, host, kind, data[stretch], dtype=plan.dtype)
            else:
                message = data[stretch], cycle, time, checks
            if theirs[me] is None:
                theirs[me] = message
            else:
                self._queue(host, kind, message)

    def _queue(self, host: int, kind: str, message: Message | None) -> None:
        target = self._world.links[host]
        target.mailboxes[self.me, kind].append(message)
        target.queued += 1

    def _unqueue(self, host: int, kind: str) -> Any:
        if not (box := self.mailboxes.get((host, kind))):
            return None
        self.queued -= 1
        return box.popleft()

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

    def _prepare(self, kind: str, array: Array, halo: Halo) -> _Exchange:
        dtype, links, inbox = entry_type(array), self._world.links, self.inboxes[kind]
        outgoing, incoming = (Packing.of(shares, dtype.itemsize) for shares in (halo.outgoing, halo.incoming[::-1]))
        # Each agent's own number is one object, however many hold it.
        targets, sources = (tuple(links[host].me for host in each.hosts) for each in (outgoing, incoming))
        inboxes = tuple(links[host].inboxes[kind] for host in targets)
        for box, sender in [*((theirs, self.me) for theirs in inboxes), *((inbox, host) for host in sources)]:
            box.setdefault(sender, None)
        largest = max((stretch.stop - stretch.start for stretch in outgoing.stretches), default=0)
        alike = len({positions.tobytes() for _, positions in halo.outgoing}) == 1
        sent, stretches = (halo.outgoing[0][1], None) if alike else (outgoing.positions, outgoing.stretches)
        return _Exchange(
            dtype, _run_of(sent), _run_of(incoming.positions), targets, inboxes, stretches, largest, sources, inbox
        )

    def _change_phase(self) -> None:
        self.in_setup, self._world.set_up = not self.in_setup, None
        (self.cycle, self.time, self.checks), self.resting = self.resting, (self.cycle, self.time, self.checks)

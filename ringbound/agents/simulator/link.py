"""One simulated agent's link to the others."""

import math
from collections.abc import Callable, Hashable, Iterator, Sequence
from contextlib import contextmanager
from itertools import accumulate, chain, repeat
from operator import is_not
from typing import Any, NamedTuple

import numpy as np

from ringbound.agents.simulator.endpoint import Endpoint, Label, Message, opened
from ringbound.agents.simulator.in_step import Offer
from ringbound.agents.simulator.world import World
from ringbound.agents.transport.messaging import Channel, Planning
from ringbound.agents.transport.packing import entry_type
from ringbound.agents.transport.wire import Raw, encode
from ringbound.engine.arrays import Array, Flags, Ints
from ringbound.engine.clock import Clock
from ringbound.engine.handlers import Agent, Observer
from ringbound.engine.link import Halo
from ringbound.engine.problem.part import Part
from ringbound.engine.structure.junction import MAX_CLIQUE_ENTRIES, JunctionTree
from ringbound.errors import UsageError

_NOTHING, _NO_OFFER = slice(0), Offer("", ())


class _Exchange(NamedTuple):
    """An exchange, worked out once: where each stretch of bytes goes, and where the answers will be."""

    label: Label
    dtype: Any
    outgoing: Ints | slice
    incoming: Ints | slice
    targets: list[int]
    stretches: list[slice] | None  # None if all get the same
    sources: list[int]


def _end_to_end(shares: list[list[int]]) -> Ints | slice:
    """A slice where that is the same, since it is quicker."""
    listed = shares[0] if len(shares) == 1 else list(chain.from_iterable(shares))
    if not listed:
        return _NOTHING
    run = listed[0], listed[0] + len(listed)
    return slice(*run) if listed == list(range(*run)) else np.array(listed)


class SimulatedLink(Endpoint):
    runtime = "agents"
    simulates = True

    def __init__(self, world: World, me: int, contacts: list[int], planning: Planning, has_large_hosts: bool) -> None:
        super().__init__(me, contacts, planning, has_large_hosts)
        self._world = world
        self._offers: dict[tuple[str, tuple[Halo, ...]], Offer] = {}
        self._offer = _NO_OFFER  # the latest
        self._operands: int | None = 0  # the entries counted so; None once the agent counts them by hand

    def send(self, host: int, kind: str, payload: Any, tag: Hashable = None) -> None:
        world = self._world
        if world.log:
            message = world.carry(self, host, kind, encode(payload), contents=world.log.of_tag(tag))
        else:
            message = world.carry_payload(self, host, kind, payload)
        self._put((kind, tag), [host], [message])

    def receive(self, host: int, kind: str, tag: Hashable = None) -> Any:
        return opened(self._collect((kind, tag), [host])[0])

    def swap_bytes(self, kind: str, neighbours: Sequence[int], payloads: Sequence[bytes]) -> list[bytes]:
        if self._world.plain_delay is None:
            return super().swap_bytes(kind, neighbours, payloads)
        self._put(label := (kind,), neighbours, self._one_hop(kind, payloads))
        return self._collect(label, neighbours)

    def post(self, host: int, channel: Channel, payload: Any) -> None:
        message = self._world.carry_payload(self, host, channel.kind, payload)
        self._world.schedule(host, channel, self.me, message)

    def take(self, channel: Channel) -> tuple[int, Any]:
        if box := self.mailboxes.get(channel):
            sender, message = box.popleft()
        else:
            self._world.wait(self, channel)
            sender, message = self.latest
        return sender, self.open(message)

    def take_until(self, channel: Channel, done: Callable[[int, Any], bool]) -> None:
        box = self.mailboxes.get(channel)
        while box:
            sender, message = box.popleft()
            if done(sender, self.open(message)):
                return
        self._world.wait(self, channel, done)

    def exchange(self, kind: str, array: Array, halo: Halo) -> None:
        if (plan := halo.prepared.get(key := (kind, array.dtype, array.shape))) is None:
            plan = halo.prepared[key] = self._prepare(kind, array, halo)
        label, dtype, outgoing, incoming, targets, stretches, sources = plan
        if targets:
            world, data = self._world, array[outgoing].tobytes()
            if world.plain_delay is None:
                messages = []
                for host, stretch in zip(targets, stretches or repeat(slice(None)), strict=False):
                    contents = world.log.of_exchange(dtype, halo, host) if world.log else None
                    messages.append(world.carry(self, host, kind, data[stretch], contents=contents))
            elif stretches:
                messages = self._one_hop(kind, [data[stretch] for stretch in stretches])
            else:
                world.ledgers[self.in_setup][kind].add(len(targets), len(targets) * len(data), len(data))
                messages = [(data, self.cycle + 1, self.time + world.plain_delay, self.checks)] * len(targets)
            self._put(label, targets, messages)
        if sources:
            array[incoming] = np.frombuffer(b"".join(self._collect(label, sources)), dtype)

    def exchange_in_step(self, kind: str, arrays: Sequence[Array], halos: tuple[Halo, ...]) -> bool:
        if self._world.plain_delay is None:
            return False
        if (offer := self._offer).halos is not halos or offer.kind != kind:
            offer = self._offer = self._offers.setdefault((kind, halos), Offer(kind, halos))
        if any(map(is_not, arrays, offer.arrays)):
            offer.hold(arrays)
        self._world.join_step(self.me, offer)
        return True

    def _one_hop(self, kind: str, payloads: Sequence[bytes]) -> list[Any]:
        """What `World.carry` makes of messages to neighbours when all hops take the same time."""
        sizes, world = list(map(len, payloads)), self._world
        world.ledgers[self.in_setup][kind].add(len(sizes), sum(sizes), max(sizes, default=0))
        cycle, time, checks = self.cycle + 1, self.time + (world.plain_delay or 0), self.checks
        return [(data, cycle, time, checks) for data in payloads]

    def _put(self, label: Label, targets: Sequence[int], messages: Sequence[Message | None]) -> None:
        me, inboxes = self.me, self._world.inboxes[label]
        for place, host in enumerate(targets):
            if (inbox := inboxes[host]).get(me) is None:
                inbox[me] = messages[place]
            else:
                target = self._world.links[host]
                target.mailboxes[me, label].append(messages[place])
                target.queued += 1
        if self.waiting:
            self._world.wake_for(self, label, targets)

    def _collect(self, label: Label, sources: Sequence[int]) -> list[bytes]:
        """Wait for the next message of each source, and catch up with their clocks."""
        inbox, payloads = self._world.inboxes[label][self.me], []
        cycle, time, checks = self.cycle, self.time, self.checks
        for host in reversed(sources):  # the last tends to be the latest
            while (message := inbox.get(host)) is None:
                self._world.wait_for(self, host, label)
            inbox[host] = self._unqueue(host, label) if self.queued else None
            data, its_cycle, its_time, its_checks = message
            payloads.append(data)
            cycle = its_cycle if its_cycle > cycle else cycle
            time = its_time if its_time > time else time
            checks = its_checks if its_checks > checks else checks
        self.cycle, self.time, self.checks = cycle, time, checks
        payloads.reverse()
        return payloads

    def _unqueue(self, host: int, label: Label) -> Any:
        if not (box := self.mailboxes.get((host, label))):
            return None
        self.queued -= 1
        return box.popleft()

    def learn_routes(self, hops: int) -> None:
        with self.setting_up():
            self.router.learn(0 if self._world.direct else hops)

    def junction_tree(
        self, part: Part, free: Flags, clock: Clock, give_up_at: float = MAX_CLIQUE_ENTRIES
    ) -> JunctionTree:
        tree = super().junction_tree(part, free, clock, give_up_at)
        if not self._world.direct:
            self.router.learn_ways_to(set(tree.host.values()))
        return tree

    def count_checks(self, entries: int) -> None:
        self.checks += int(entries)
        if self._world.check_time:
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
        message = self._world.carry_payload(self, host, kind, payload, reliable=self._handling()[2])
        if message is not None:
            self._world.schedule(host, kind, self.me, message)

    def set_timer(self, delay: float, tag: Hashable) -> None:
        self._handling()
        self._world.schedule(self.me, tag, None, (Raw(), self.cycle + math.ceil(delay), self.time + delay, self.checks))

    def _handling(self) -> tuple[Agent, Observer, bool]:
        if self.handlers is None:
            raise UsageError("an agent sends and sets timers in the handlers of `run`; in rounds it uses `exchange`")
        return self.handlers

    def _prepare(self, kind: str, array: Array, halo: Halo) -> _Exchange:
        dtype, stretches = entry_type(array), None
        targets, sent = [host for host, _ in halo.outgoing], [places.tolist() for _, places in halo.outgoing]
        sources, heard = [host for host, _ in halo.incoming], [places.tolist() for _, places in halo.incoming]
        if sent and sent.count(sent[0]) < len(sent):
            ends = [dtype.itemsize * end for end in accumulate(map(len, sent), initial=0)]
            stretches = list(map(slice, ends, ends[1:]))
        outgoing = _end_to_end(sent if stretches else sent[:1])
        return _Exchange((kind,), dtype, outgoing, _end_to_end(heard), targets, stretches, sources)

    def _change_phase(self) -> None:
        self.in_setup, self._world.set_up = not self.in_setup, None
        (self.cycle, self.time, self.checks), self.resting = self.resting, (self.cycle, self.time, self.checks)

"""The link of an agent that is a process of its own."""

import functools
from collections.abc import Callable, Collection, Hashable, Mapping, Sequence
from typing import Any, NamedTuple, TypeVar

import numpy as np

from ringbound.agents.network.dispatcher import FOR_ANYONE, RAW, Dispatcher, Letter, Who
from ringbound.agents.protocols.host_link import HostLink
from ringbound.agents.protocols.routing import Router
from ringbound.agents.transport.messaging import Channel, Planning
from ringbound.agents.transport.packing import Packing, entry_type
from ringbound.agents.transport.wire import Raw, decode, encode
from ringbound.engine.arrays import Array, Ints
from ringbound.engine.factors.table.answers import UNDECIDED
from ringbound.engine.link import Halo
from ringbound.engine.patterns.received import Malformed, require
from ringbound.engine.problem.part import Part

MOST_ITEMS = 1 << 22  # in a message's tuples, lists, sets and dicts; arrays count as one
_VOTE = encode(("stop", None))
_LENGTHS, _LONGEST = {"level", "width"}, 2**16  # kinds of message that give the length of a list to be made

T = TypeVar("T")


class _ExchangePlan(NamedTuple):
    """Which entries travel, whose each stretch of their bytes is, and for values the sizes of their domains."""

    label: bytes
    dtype: np.dtype[Any]
    outgoing: Ints
    incoming: Ints
    targets: list[tuple[Who, slice]]
    sources: list[tuple[Who, slice]]
    sizes: Ints | None


class PeerLink(HostLink):
    """Until `join`, only neighbours can be reached, by their names. What goes farther follows the tree of totals."""

    runtime = "network"
    built_in = False  # the algorithm is Ringbound's own, so more is known about what it sends

    def __init__(self, dispatcher: Dispatcher, planning: Planning) -> None:
        super().__init__(-1, planning, has_large_hosts=True)
        self.dispatcher, self.messages, self.bytes = dispatcher, 0, 0
        self.names: list[str] = []  # of all agents, by their numbers
        self.latest_sender: Who | None = None
        self.part: Part | None = None
        self._in_setup, self._name_of, self._number_of = True, dict[Who, Who](), dict[Who, Any]()

    def join(self, names: Sequence[str]) -> None:
        """Take this agent's number among all, and find the tree."""
        dispatcher = self.dispatcher
        require(dispatcher.links.keys() <= set(names), "its list of the team leaves out a neighbour")
        self._number_of = {name: number for number, name in enumerate(names) if name in dispatcher.links}
        self._name_of = {number: name for name, number in self._number_of.items()}
        self.me = dispatcher.me = names.index(dispatcher.name)
        self.names = dispatcher.names = list(names)
        router = Router(self, sorted(self._number_of.values()))
        router.join_shallow_tree(len(names))
        dispatcher.next_hop = router.next_hop

    def begin(self, part: Part) -> None:
        self.part, self._in_setup = part, False

    def send(self, host: Who, kind: str, payload: Any, tag: Hashable = None) -> None:
        self._dispatch(host, 0, _label(kind, tag), payload)

    def receive(self, host: Who, kind: str, tag: Hashable = None) -> Any:
        payload = self._open(self.dispatcher.collect(self._name_of.get(host, host), _label(kind, tag)))
        if kind in _LENGTHS and self.built_in:
            require(0 <= payload <= _LONGEST, f"its {kind!r} is out of range")
        return payload

    def gather(self, kind: str, value: T, join: Callable[[T, T], T]) -> T:
        """Each child's value is joined as it arrives, so that one which does not fit is blamed on its sender."""
        self.dispatcher.step += 1
        for child in self.children:
            value = join(value, self.receive(child, kind, "up"))
        if self.parent is not None:
            self.send(self.parent, kind, value, "up")
        return value

    def broadcast(self, kind: str, value: T) -> T:
        self.dispatcher.step += 1
        return super().broadcast(kind, value)

    def ask_root(self, kind: str, question: Any, answer: Callable[[dict[str, Any]], Mapping[str, T]]) -> T:
        """The first agent gets every agent's question, by its name, and each agent gets its own answer."""
        self.dispatcher.step += 1
        below = {child: self.receive(child, kind, "up") for child in self.children}
        questions = {name: each for some in below.values() for name, each in some.items()}
        questions[self.dispatcher.name] = question
        if self.parent is None:
            answers = answer(questions)
        else:
            self.send(self.parent, kind, questions, "up")
            self.dispatcher.step += 1
            answers = self.receive(self.parent, kind, "down")
        self.dispatcher.step += self.parent is None
        for child, names in below.items():
            self.send(child, kind, {name: answers[name] for name in names}, "down")
        return answers[self.dispatcher.name]

    def total(self, kind: str, value: T, join: Callable[[T, T], T]) -> T:
        whole = self.broadcast(kind, self.gather(kind, value, join))
        if kind == "memory" and self.built_in:  # or an agent would go past its own limit
            require(np.all(np.asarray(whole) >= np.asarray(value)), "its total of memory is less than this agent's")
        return whole

    def vote(self, bits: int) -> int:
        """The union of all agents' eight bits: a total that is made in every iteration, and so with the least work."""
        self.dispatcher.step += 1
        for child in self.children:
            bits |= self._ballot(child)
        self.dispatcher.step += 1
        if self.parent is not None:
            self.dispatcher.send(RAW, _VOTE, [(self._name_of[self.parent], bytes([bits]))])
            bits = self._ballot(self.parent)
        if self.children:
            self.dispatcher.send(RAW, _VOTE, [(self._name_of[child], bytes([bits])) for child in self.children])
        return bits

    def post(self, host: Who, channel: Channel, payload: Any) -> None:
        self._dispatch(host, FOR_ANYONE, _label(*channel), payload)

    def take(self, channel: Channel, among: Collection[Who] = ()) -> tuple[Any, Any]:
        letter = self.dispatcher.collect(None, _label(*channel), among)
        return self._number_of.get(letter[0], letter[0]), self._open(letter)

    def exchange(self, kind: str, array: Array, halo: Halo, sizes: Ints | None = None) -> None:
        """Kernels index tables by what arrives here, so values are held against the `sizes` of their domains."""
        if (plan := halo.prepared.get(key := (kind, array.dtype, array.shape))) is None:
            plan = halo.prepared[key] = self._planned(kind, array, halo, sizes)
        label, dtype, outgoing, incoming, targets, sources, sizes = plan
        data, parts = array[outgoing].tobytes(), []
        self.dispatcher.step += 1
        if not self._in_setup:
            self.messages, self.bytes = self.messages + len(targets), self.bytes + len(data)
        self.dispatcher.send(RAW, label, [(target, data[stretch]) for target, stretch in targets])
        for source, stretch in sources:
            self.latest_sender, part = self.dispatcher.collect(source, label)
            if type(part) is not Raw or len(part) != stretch.stop - stretch.start:
                raise Malformed(f"its {kind!r} has the wrong length")
            parts.append(part)
        entries = np.frombuffer(b"".join(parts), dtype)
        if (
            sizes is not None
            and (outside := (entries < (0 if self.built_in else UNDECIDED)) | (entries >= sizes)).any()
        ):
            first = int(outside.argmax()) * dtype.itemsize
            self.latest_sender = next(source for source, stretch in sources if first < stretch.stop)
            raise Malformed("it holds a value outside its variable's domain")
        array[incoming] = entries

    def learn_routes(self, hops: int) -> None:
        """Routes never change, which keeps messages in order."""

    def complaint(self, why: str) -> str:
        """Refuse the message that has just been opened. The run cannot go on without it."""
        self.dispatcher.mesh.refuse(f"a message from agent {self.sender_name}", why)
        return f"agent {self.sender_name} sent a bad message: {why}"

    @property
    def sender_name(self) -> str | None:
        return self.names[self.latest_sender] if isinstance(self.latest_sender, int) else self.latest_sender

    def _ballot(self, host: int) -> int:
        self.latest_sender, data = self.dispatcher.collect(self._name_of[host], _VOTE)
        require(len(data) == 1, "its vote has the wrong length")
        return data[0]

    def _planned(self, kind: str, array: Array, halo: Halo, sizes: Ints | None) -> _ExchangePlan:
        dtype = entry_type(array)
        out, into = (Packing.of(shares, dtype.itemsize) for shares in (halo.outgoing, halo.incoming))
        ends = ([(self._name_of.get(h, h), s) for h, s in zip(p.hosts, p.stretches, strict=True)] for p in (out, into))
        if kind == "value" and dtype == np.int64 and self.part is not None and array.shape == self.part.host.shape:
            sizes = self.part.graph.size
        sizes = None if sizes is None else sizes[into.positions]
        return _ExchangePlan(_label(kind, "halo"), dtype, out.positions, into.positions, next(ends), next(ends), sizes)

    def _dispatch(self, host: Who, flags: int, label: bytes, payload: Any) -> None:
        data = encode(payload)
        if not self._in_setup and host != self.me:
            self.messages, self.bytes = self.messages + 1, self.bytes + len(data)
        self.dispatcher.send(flags | RAW * (type(data) is Raw), label, [(self._name_of.get(host, host), data)])

    def _open(self, letter: Letter) -> Any:
        self.latest_sender = letter[0]
        return decode(letter[1], MOST_ITEMS)


def joined(link: PeerLink, kind: str, *pairs: tuple[Any, Any]) -> list[Any]:
    """Several totals in one pass. Each pair is this agent's value and the way to join two."""
    values, joins = zip(*pairs, strict=True)
    with link.setting_up():
        return link.total(kind, list(values), lambda a, b: [j(x, y) for j, x, y in zip(joins, a, b, strict=True)])


@functools.lru_cache(maxsize=1024)
def _label(kind: str, tag: Hashable) -> bytes:
    return encode((kind, tag))

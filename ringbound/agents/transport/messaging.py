"""The messages that a runtime must carry, and what follows from them alone."""

import functools
from abc import ABC, abstractmethod
from collections.abc import Callable, Hashable, Iterable, Mapping, Sequence
from typing import Any, Literal, NamedTuple, TypeVar, get_args

T = TypeVar("T")

Planning = Literal["distributed", "central"]
PLANNINGS = {name: name for name in get_args(Planning)}


class Channel(NamedTuple):
    """One run of a protocol whose messages are taken as they come."""

    kind: str
    number: int


class Messenger(ABC):
    """One host's end of the network. `parent` and `children` are its place in the tree behind totals, under host 0."""

    def __init__(self, me: int) -> None:
        self.me = me
        self.parent: int | None = None
        self.children: list[int] = []
        self._channels = 0

    @abstractmethod
    def send(self, host: int, kind: str, payload: Any, tag: Hashable = None) -> None:
        """Send without waiting. Messages of one sender, kind and tag are received in order."""

    @abstractmethod
    def receive(self, host: int, kind: str, tag: Hashable = None) -> Any:
        """Wait for a message from this host."""

    @abstractmethod
    def post(self, host: int, channel: Channel, payload: Any) -> None:
        """Send without waiting, and without any promise of order."""

    @abstractmethod
    def take(self, channel: Channel) -> tuple[int, Any]:
        """Wait for whatever is posted next, and give its sender and payload."""

    def channel(self, kind: str) -> Channel:
        """A new channel. Every host opens the same ones in the same order."""
        self._channels += 1
        return Channel(kind, self._channels)

    def take_until(self, channel: Channel, done: Callable[[int, Any], bool]) -> None:
        """Pass each sender and payload to `done`, until that returns True. It may post, but not wait or read tables."""
        while not done(*self.take(channel)):
            pass

    def gather(self, kind: str, value: T, join: Callable[[T, T], T]) -> T:
        """Join one value from each host. Only host 0 gets the whole."""
        value = functools.reduce(join, [self.receive(child, kind, "up") for child in self.children], value)
        if self.parent is not None:
            self.send(self.parent, kind, value, "up")
        return value

    def broadcast(self, kind: str, value: T) -> T:
        """Give every host the value of host 0."""
        if self.parent is not None:
            value = self.receive(self.parent, kind, "down")
        for child in self.children:
            self.send(child, kind, value, "down")
        return value

    def total(self, kind: str, value: T, join: Callable[[T, T], T]) -> T:
        """Join one value from each host, and give the result to all."""
        return self.broadcast(kind, self.gather(kind, value, join))

    def swap_bytes(self, kind: str, neighbours: Sequence[int], payloads: Sequence[bytes]) -> list[bytes]:
        """Send each of these neighbours its bytes, and give what each has sent in return."""
        for host, data in zip(neighbours, payloads, strict=True):
            self.send(host, kind, data)
        return [self.receive(host, kind) for host in neighbours]

    def swap(self, kind: str, outgoing: Mapping[int, dict[Any, Any]], sources: Iterable[int]) -> dict[Any, Any]:
        """Send each host its dictionary, and merge those that come from `sources`."""
        for host, news in sorted(outgoing.items()):
            if host != self.me:
                self.send(host, kind, news, "swap")
        merged = dict(outgoing.get(self.me, {}))
        for host in sorted(set(sources) - {self.me}):
            merged |= self.receive(host, kind, "swap")
        return merged

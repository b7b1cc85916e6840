"""Algorithms with a node for each variable, which answers messages as they come. They run on every runtime."""

import operator
from collections import deque
from collections.abc import Callable, Iterator, Mapping
from typing import Any

import numpy as np

from ringbound.engine.arrays import Ints
from ringbound.engine.network import Network
from ringbound.engine.patterns.consistency import free_variables

_PAUSE = -1  # in the place of a receiver
_LONGEST_STRETCH, _SHORTEST_STRETCH = 5000, 200  # messages that a host handles between pauses


class VariableNode:
    """A message of the kind "x" calls the receiver's `on_x`. Messages may overtake each other, but none is lost."""

    def __init__(self, post: "Post", variable: int) -> None:
        self.post, self.net, self.variable = post, post.net, variable
        post.nodes[variable] = self

    def on_start(self) -> None:
        """Called once, before any other handler."""

    def send(self, variable: int, kind: str, *contents: Any) -> None:
        """The receiver may get these very objects, so neither side changes them afterwards."""
        self.post.send(variable, kind, contents)

    def when_idle(self, kind: str) -> None:
        """Have a handler called once, after the messages that have arrived so far."""
        self.post.remind(self.variable, kind)


class Post:
    """Carries the messages of this host's nodes. `hosts` says where the other nodes are that they write to."""

    def __init__(self, net: Network, kind: str, hosts: Mapping[int, int]) -> None:
        self.net, self.hosts, self.nodes = net, dict(hosts), dict[int, Any]()
        self._channel = net.link.channel(kind)
        self._inside, self._reminders = deque[tuple[Any, ...]](), set[tuple[Any, ...]]()
        self._pauses, self._due, self._asked_by, self._ended = 0, False, -1, False

    def send(self, variable: int, kind: str, contents: tuple[Any, ...]) -> None:
        if variable in self.nodes:
            self._inside.append((variable, kind, *contents))
        else:
            self.net.link.post(self.hosts[variable], self._channel, (variable, kind, *contents))

    def remind(self, variable: int, kind: str) -> None:
        if (letter := (variable, kind)) in self._reminders:
            return
        self._reminders.add(letter)
        if self.net.link.alone:
            self._inside.append(letter)
        else:
            self.net.link.post(self.net.part.me, self._channel, letter)

    def end(self) -> None:
        """Stop all nodes, on all hosts, at one last pause."""
        self._due = self._ended = True

    def deliver_until(self, done: Callable[[], bool]) -> None:
        """Start the nodes, and hand them their messages for as long as this host expects any."""
        self._start()
        while not done():
            self._deliver()

    def pauses(self) -> Iterator[None]:
        """Start the nodes, and run them until one calls `end`. Now and then all hosts pause, to total and to yield.

        No node has then heard of anything that its sender had not done before the pause.
        """
        link, variables = self.net.link, len(self.nodes)
        with link.setting_up():
            share = variables / max(link.total("variables", variables, operator.add), 1)
        stretch = max(int(_LONGEST_STRETCH * share), _SHORTEST_STRETCH)
        self._start()
        if not variables:
            self.end()
        while True:
            for _ in range(stretch):
                if self._due:
                    break
                self._deliver()
            self._pauses += 1
            for host in (link.parent, *link.children):
                if host is not None and host != self._asked_by:
                    link.post(host, self._channel, (_PAUSE, self._pauses))
            self._due, self._asked_by, stretch = False, -1, min(2 * stretch, _LONGEST_STRETCH)
            yield
            if link.total("pause", self._ended, operator.or_):
                return

    def _start(self) -> None:
        for node in self.nodes.values():
            node.on_start()

    def _deliver(self) -> None:
        self.net.clock.check()
        sender, letter = (-1, self._inside.popleft()) if self._inside else self.net.link.take(self._channel)
        if letter[0] != _PAUSE:
            self._reminders.discard(letter[:2])
            getattr(self.nodes[letter[0]], "on_" + letter[1])(*letter[2:])
        elif letter[1] > self._pauses:
            self._due, self._asked_by = True, sender


def assignment_of(net: Network, values: Mapping[int, int]) -> Ints:
    """From values by the problem's indices. A variable without a choice takes its only value."""
    free, first = free_variables(net)
    return np.where(free, np.array([values.get(v, 0) for v in net.part.variable_ids.tolist()], np.int64), first)

"""What the simulated world sees of an agent: its mailboxes, its clocks and its router."""

from abc import abstractmethod
from collections import defaultdict, deque
from collections.abc import Callable, Hashable
from typing import Any

from ringbound.agents.protocols.host_link import HostLink
from ringbound.agents.protocols.routing import Router
from ringbound.agents.transport.messaging import Planning
from ringbound.agents.transport.wire import decode
from ringbound.engine.handlers import Agent, Observer

# A message is its bytes or an immutable payload, and the cycle, time and count of checks at which it arrives.
Message = tuple[Any, int, float, int]
Mailbox = deque[Any]
# For one kind and tag: each sender's oldest message, or None. One small object for all senders stays in the processor's
# cache where a mailbox for each would not. Messages that come meanwhile queue up in `mailboxes`.
Inbox = dict[int, Message | None]
Label = tuple[Hashable, ...]  # a kind of message, and its tag unless it belongs to an exchange


def opened(data: Any) -> Any:
    return decode(data) if isinstance(data, bytes) else data


class Endpoint(HostLink):
    """`cycle`, `time` and `checks` are logical clocks: a message moves its receiver's up to its own.

    Set-up and solving each have their own clocks, and those of the other phase wait in `resting`.
    """

    def __init__(self, me: int, contacts: list[int], planning: Planning, has_large_hosts: bool) -> None:
        super().__init__(me, planning, has_large_hosts)
        self.router, self.neighbours = Router(self, contacts), set(contacts)
        self.mailboxes = defaultdict[Hashable, Mailbox](deque)
        self.queued = 0  # messages that wait for their place in an inbox
        self.awaited: Hashable = None  # a channel
        self.done: Callable[[int, Any], bool] | None = None
        self.latest: Any = None  # the sender and the message that ended the wait
        self.waiting: dict[int, Label] = {}  # the agents that wait for a message from this one
        self.in_setup = False
        self.cycle, self.time, self.checks = 0, 0.0, 0
        self.resting = 0, 0.0, 0
        self.handlers: tuple[Agent, Observer, bool] | None = None

    @abstractmethod
    def count_operands(self, entries: int) -> None:
        """Record the entries that an operation on whole factors has read."""

    def open(self, message: Message) -> Any:
        """Catch up with a message's clocks, and give its payload."""
        data, cycle, time, checks = message
        if cycle > self.cycle:
            self.cycle = cycle
        if time > self.time:
            self.time = time
        if checks > self.checks:
            self.checks = checks
        return opened(data)

"""What the simulated world sees of an agent: its mailboxes, its clocks and its router."""

from abc import abstractmethod
from collections import defaultdict, deque
from collections.abc import Hashable
from typing import Any

from ringbound.agents.protocols.host_link import HostLink
from ringbound.agents.protocols.routing import Router
from ringbound.agents.transport.messaging import Planning
from ringbound.agents.transport.wire import decode
from ringbound.engine.handlers import Agent, Observer

# A message is its bytes, and the cycle, time and count of checks at which it arrives.
Message = tuple[bytes, int, float, int]
Mailbox = deque[Any]
# For the exchanges of one kind: each neighbour's oldest message, or None. One small object for all neighbours stays in
# the processor's cache where a mailbox for each would not. Messages that come meanwhile queue up in `mailboxes`.
Inbox = dict[int, Message | None]


class Endpoint(HostLink):
    """`cycle`, `time` and `checks` are logical clocks: a message moves its receiver's up to its own.

    Set-up and solving each have their own clocks, and those of the other phase wait in `resting`.
    """

    def __init__(self, me: int, contacts: list[int], planning: Planning, has_large_hosts: bool) -> None:
        super().__init__(me, planning, has_large_hosts)
        self.router = Router(self, contacts)
        self.mailboxes = defaultdict[Hashable, Mailbox](deque)
        self.inboxes = defaultdict[str, Inbox](dict)
        self.queued = 0  # messages that wait for their place in an inbox
        self.awaited: Mailbox | None = None
        self.waiting: dict[int, str] = {}  # the agents that wait for this one's exchange, and its kind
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
        self.catch_up(cycle, time, checks)
        return decode(data)

    def catch_up(self, cycle: int, time: float, checks: int) -> None:
        if cycle > self.cycle:
            self.cycle = cycle
        if time > self.time:
            self.time = time
        if checks > self.checks:
            self.checks = checks

"""How a team stops, and agrees on its answer even when an agent has died in mid-step.

An iteration is *settled* at an agent once it knows that all agents hold their shares of it. Agents are at most one
iteration apart in that, so each still holds the least that any has settled. They flood that least number, with the
gravest reason to stop, for as many rounds as there are agents. All who can still reach each other then have the same.
"""

import math
from collections.abc import Iterable
from enum import IntEnum
from typing import NamedTuple

_LONGEST_TEXT = 2000


class Cause(IntEnum):
    """From the mildest to the gravest."""

    AGREED = 0  # every agent knows the answer, and all know that
    TIME_LIMIT = 1
    INTERRUPTED = 2
    FAILED = 3
    CONTRADICTED = 4  # no bound of the run can be trusted
    REFUSED = 5


class Reason(NamedTuple):
    cause: Cause
    text: str = ""


def one_line(text: str) -> str:
    """Text that may come from a neighbour, made unable to pass for other output."""
    return "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text[:_LONGEST_TEXT])[:_LONGEST_TEXT]


class Ended(BaseException):
    """Unwinds the algorithm when the team stops."""


Notice = tuple[float, int, int, str]  # the round, which is infinite in an agent's last; the iteration; the reason


class Ending:
    """One agent's side. `reason` is None while the run goes on, and from then on `settled` can only fall."""

    def __init__(self) -> None:
        self.reason: Reason | None = None
        self.settled, self.agents = 0, 1
        self.lowest_possible = 0  # of the iterations that others can have settled
        self.round, self._heard = -1.0, dict[str, float]()

    @property
    def decided(self) -> bool:
        return self.round == math.inf

    def behind(self, neighbour: str) -> bool:
        """Whether the next round waits for this neighbour's notice."""
        return self.reason is not None and not self.decided and self._heard.get(neighbour, -1) < self.round

    def begin(self, reason: Reason) -> None:
        if not self.decided and (self.reason is None or reason.cause > self.reason.cause):
            self.reason = reason

    def hear(self, neighbour: str, notice: Notice) -> None:
        self._heard[neighbour], settled, cause, text = notice
        if cause != Cause.AGREED and not self.decided:
            self.begin(Reason(Cause(cause), text))
            self.settled = min(self.settled, settled)

    def notices(self, neighbours: Iterable[str]) -> list[Notice]:
        """What is now due to these neighbours, who are the ones still there."""
        due: list[Notice] = []
        slowest = min((self._heard.get(neighbour, -1) for neighbour in neighbours), default=math.inf)
        while self.reason is not None and not self.decided:
            if self.reason.cause == Cause.AGREED or not self.settled or self.round >= self.agents:
                self.round = math.inf
            elif self.round <= slowest:
                self.round += 1
            else:
                break
            due.append((self.round, self.settled, int(self.reason.cause), self.reason.text))
        return due

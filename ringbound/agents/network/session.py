"""One run of one agent, from opening its sockets to leaving the team."""

import contextlib
import logging
import math
import os
import signal
import threading
import time
import traceback
from collections.abc import Callable, Iterator
from typing import Any

from ringbound.agents.network.dispatcher import HELLO, NOTICE, Dispatcher
from ringbound.agents.network.ending import Cause, Ended, Ending, Reason, one_line
from ringbound.agents.network.events import EventLink
from ringbound.agents.network.folder import Folder
from ringbound.agents.network.mesh import Peer
from ringbound.agents.transport.messaging import Planning
from ringbound.agents.transport.wire import decode, encode
from ringbound.engine.clock import OutOfTime
from ringbound.engine.patterns.received import Malformed
from ringbound.engine.runtime import RunFailed
from ringbound.errors import ShapeError, UsageError

_SMALL_PART = 4000  # entries; kernels on fewer run as plain Python in any case, unless they take long
_FEW_VARIABLES = 11  # with more, an agent works more than it waits, and `rings` has it run compiled searches anyway


class Contradiction(RunFailed):
    """A bound is past a solution's value."""


class RunDispatcher(Dispatcher):
    """The dispatcher of a single run, which any fault ends. A neighbour has `wait` seconds to turn up."""

    def __init__(self, folder: Folder, timeout: float, wait: float) -> None:
        self.ending, self.finishing = Ending(), False  # the second once this agent has done all its work
        self._wait, self._absent = wait, ""
        self._opened = self._absent_shown_at = time.monotonic()
        self._stopped_at = self._decided_at = math.inf
        super().__init__(folder, timeout)
        self._background.start()

    def settle(self, iteration: int) -> None:
        with self._lock:
            super().settle(iteration)
            self.ending.settled, self.ending.lowest_possible = iteration, max(iteration - 1, 0)
            self.ending.agents = len(self.names)

    def leave(self, reason: Reason | None) -> Reason:
        """Stop with the team, see that the neighbours have heard so, and give the gravest reason that any had."""
        try:
            with self._lock:
                self.checked_in = math.inf
                if reason:
                    self._stop(reason)
                while not self._may_leave():
                    self._pump(wait=True)
        finally:
            self.close()
        assert self.ending.reason is not None
        return self.ending.reason

    def _stop(self, reason: Reason) -> None:
        self.ending.begin(reason._replace(text=one_line(reason.text)))
        self._send_notices()

    def _give_up(self, peer: Peer, reason: Reason) -> None:
        peer.gone = True
        self._stop(reason)

    def _hear(self, peer: Peer, kind: int, data: bytes) -> bool:
        if kind == NOTICE:
            self._hear_notice(peer, decode(data, 4))
        elif kind == HELLO:
            self._give_up(peer, Reason(Cause.REFUSED, f"agent {peer.name} is live, and agent {self.name} is not"))
        return kind in (NOTICE, HELLO)

    def _hear_notice(self, peer: Peer, notice: Any) -> None:
        match notice:
            case float(number), int(settled), int(cause), str(text) if (
                number >= 0 and settled >= self.ending.lowest_possible and 0 <= cause < len(Cause)
            ):
                if not text and cause > Cause.TIME_LIMIT:
                    text = f"agent {peer.name} stopped the team, and gave no reason"
                self.ending.hear(peer.name, (number, settled, cause, one_line(text)))
            case _:
                raise Malformed("it is no notice of an ending")
        if number == math.inf:
            peer.stream.beat()  # so that it need not wait to leave
            peer.flush()
            peer.gone = True
        if cause == Cause.AGREED and not self.finishing:
            self._blame(peer, "left before the team had finished")
        self._send_notices()

    def _send_notices(self) -> None:
        if self.ending.reason is not None and not self.stopped:
            self.stopped, self._stopped_at = True, time.monotonic()
        present = [peer for peer in self.links.values() if not peer.gone]
        for notice in self.ending.notices(peer.name for peer in present):
            self._decided_at = time.monotonic()
            self._tell(present, NOTICE, encode(notice))

    def _watch_team(self, now: float) -> None:
        peers, dropped, self.mesh.dropped = self.links.values(), self.mesh.dropped, 0
        if hang := self._hang(self.timeout):
            self._stop(hang)
        if self.stopped:
            # Later rounds get longer, so that those next to a mute agent give up before those that wait for them.
            if now > self._stopped_at + self.timeout * (2 + self.ending.round / self.ending.agents):
                for peer in [peer for peer in peers if not peer.gone and self.ending.behind(peer.name)]:
                    self._blame(peer, "does not answer the notice that the team stops")
        elif absent := ", ".join(f"{peer.name} at {peer.address}" for peer in peers if not peer.stream.met):
            self._wait_for(absent, now)
        elif dropped and self.ending.settled and not any(peer.gone for peer in peers):
            self.mesh.log("lost a connection", "it broke, or carried a frame far past the size limit")

    def _wait_for(self, absent: str, now: float) -> None:
        if fault := self._own_fault():
            self._stop(Reason(Cause.FAILED, fault))
        elif now > self._opened + self._wait:
            self._stop(Reason(Cause.FAILED, f"agent {self.name} waited {self._wait:g} s in vain for {absent}"))
        elif now > self._absent_shown_at + (30 if absent == self._absent else 0.5):
            self._absent, self._absent_shown_at = absent, now
            logging.getLogger("ringbound").warning(f"agent {self.name} waits for {absent}")

    def _may_leave(self) -> bool:
        """After a refusal, an agent stays a while for neighbours that start late, or they would wait in vain."""
        if self.ending.reason is None or not self.ending.decided:
            return False
        waited = time.monotonic() - self._decided_at
        for_the_absent = min(self.timeout, self._wait) if self.ending.reason.cause == Cause.REFUSED else 0
        return all(
            peer.gone or peer.stream.delivered or waited >= (self.timeout if peer.stream.met else for_the_absent)
            for peer in self.links.values()
        )


def reason_for(error: Exception, link: EventLink) -> Reason:
    """What the team is told when an agent's work raises an error."""
    name = link.dispatcher.name
    if isinstance(error, OutOfTime):
        return Reason(Cause.TIME_LIMIT, str(error))
    if isinstance(error, Malformed):
        return Reason(Cause.FAILED, link.complaint(str(error)))
    if isinstance(error, RunFailed):
        return Reason(Cause.CONTRADICTED if isinstance(error, Contradiction) else Cause.FAILED, str(error))
    # When tables do not fit in a built-in algorithm, a message is at fault and not the user.
    if isinstance(error, UsageError) and not (isinstance(error, ShapeError) and link.built_in and link.part):
        return Reason(Cause.REFUSED, str(error) if link.part is None else f"agent {name} cannot go on: {error}")
    # A mistake in the algorithm, or a message that it cannot have been meant to get.
    *_, (frame, line) = traceback.walk_tb(error.__traceback__)
    what = f"{type(error).__name__}: {error}, in {os.path.basename(frame.f_code.co_filename)}, line {line}"
    after = f" after a message from agent {link.sender_name}" if link.sender_name else ""
    link.dispatcher.mesh.log(f"failed{after}", what)
    return Reason(Cause.FAILED, f"agent {name} failed{after}: {what}")


class Session:
    """Afterwards, `refusal` is what this agent itself could not do, and `interrupted` whether it got a signal."""

    def __init__(self, folder: Folder, planning: Planning, timeout: float, wait: float) -> None:
        self.folder, self.planning, self.timeout, self.wait = folder, planning, timeout, wait
        self.refusal: Exception | None = None
        self.interrupted, self.settled = False, 0
        self._dispatcher: RunDispatcher | None = None

    def run(self, work: Callable[[EventLink], None]) -> Reason:
        """Do the work, and stop with the team however it ends. `settled` is then the last iteration agreed on."""
        with self._taking_signals():
            dispatcher = self._dispatcher = RunDispatcher(self.folder, self.timeout, self.wait)
            reason: Reason | None = Reason(Cause.FAILED, f"agent {self.folder.name} was ended")
            try:
                reason = self._attempt(work, dispatcher)
            finally:
                reason, self.settled = dispatcher.leave(reason), dispatcher.ending.settled
        return reason

    def stop(self) -> None:
        """Ask the team to stop. Any thread may call this."""
        if self._dispatcher:
            self._dispatcher.stop_request = Reason(Cause.INTERRUPTED, f"Agent {self.folder.name} stopped the team.")

    def _attempt(self, work: Callable[[EventLink], None], dispatcher: RunDispatcher) -> Reason | None:
        link = EventLink(dispatcher, self.planning)
        try:
            if self.interrupted:
                raise KeyboardInterrupt
            work(link)
            dispatcher.finishing = True
            with link.setting_up():
                link.total("farewell", True, min)
        except Ended:
            return None
        except KeyboardInterrupt:
            self.interrupted = True
            self.stop()
            return dispatcher.stop_request
        except Exception as error:
            reason = reason_for(error, link)
            self.refusal = error if reason.cause == Cause.REFUSED else None
            return reason
        return Reason(Cause.AGREED)

    @contextlib.contextmanager
    def _taking_signals(self) -> Iterator[None]:
        """An exception could land half-way through a frame, so a first signal only asks to stop. A second insists."""

        def handle(number: int, frame: Any) -> None:
            try:
                (handler if callable(handler := before[number]) else signal.default_int_handler)(number, frame)
            except KeyboardInterrupt:
                if self.interrupted:
                    raise
                self.interrupted = True
                self.stop()

        numbers = (signal.SIGINT, signal.SIGTERM) if threading.current_thread() is threading.main_thread() else ()
        before: dict[int, Any] = {n: h for n in numbers if (h := signal.getsignal(n)) not in (None, signal.SIG_IGN)}
        for number in before:
            signal.signal(number, handle)
        try:
            yield
        finally:
            for number, handler in before.items():
                signal.signal(number, handler)


@contextlib.contextmanager
def compiling_if_large(folder: Folder) -> Iterator[None]:
    """For a process that is one agent. Compiled code would double its memory, and a small part mostly waits anyway."""
    is_large = folder.problem.entries.size > _SMALL_PART or len(folder.local.own_variables) > _FEW_VARIABLES
    if is_large or "RINGBOUND_COMPILE" in os.environ:
        yield
        return
    os.environ["RINGBOUND_COMPILE"] = "never"
    try:
        yield
    finally:
        del os.environ["RINGBOUND_COMPILE"]

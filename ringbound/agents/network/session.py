"""One run of one agent, from opening its sockets to leaving the team."""

import contextlib
import os
import signal
import threading
import traceback
from collections.abc import Callable, Iterator
from typing import Any

from ringbound.agents.network.ending import Cause, Ended, Reason
from ringbound.agents.network.events import EventLink
from ringbound.agents.network.folder import Folder
from ringbound.agents.network.post import Post
from ringbound.agents.transport.messaging import Planning
from ringbound.engine.clock import OutOfTime
from ringbound.engine.patterns.received import Malformed
from ringbound.engine.problem import Problem
from ringbound.engine.runtime import RunFailed
from ringbound.errors import ShapeError, UsageError

_SMALL_PART = 4000  # entries; kernels on fewer run as plain Python in any case, until their patience ends


class Contradiction(RunFailed):
    """A bound is past a solution's value."""


class Session:
    """Afterwards, `refusal` is what this agent itself could not do, and `interrupted` whether it got a signal."""

    def __init__(self, folder: Folder, planning: Planning, timeout: float, wait: float) -> None:
        self.folder, self.planning, self.timeout, self.wait = folder, planning, timeout, wait
        self.refusal: UsageError | None = None
        self.interrupted, self.settled = False, 0
        self._post: Post | None = None

    def run(self, work: Callable[[EventLink], None]) -> Reason:
        """Do the work, and stop with the team however it ends. `settled` is then the last iteration agreed on."""
        with self._taking_signals():
            post = self._post = Post(self.folder, self.timeout, self.wait)
            reason: Reason | None = Reason(Cause.FAILED, f"agent {self.folder.name} was ended")
            try:
                reason = self._attempt(work, EventLink(post, self.planning))
            finally:
                reason, self.settled = post.leave(reason), post.ending.settled
        return reason

    def stop(self) -> None:
        """Ask the team to stop. Any thread may call this."""
        if self._post:
            self._post.wish = Reason(Cause.INTERRUPTED, f"Agent {self.folder.name} stopped the team.")

    def _attempt(self, work: Callable[[EventLink], None], link: EventLink) -> Reason | None:
        name = self.folder.name
        try:
            if self.interrupted:
                raise KeyboardInterrupt
            work(link)
            with link.setting_up():
                link.total("farewell", True, min)
        except Ended:
            return None
        except OutOfTime:
            return Reason(Cause.TIME_LIMIT)
        except KeyboardInterrupt:
            self.interrupted = True
            self.stop()
            return link.office.wish
        except Malformed as fault:
            return Reason(Cause.FAILED, link.complaint(str(fault)))
        except RunFailed as failure:
            return Reason(Cause.CONTRADICTED if isinstance(failure, Contradiction) else Cause.FAILED, str(failure))
        except Exception as error:
            # When tables do not fit in a built-in algorithm, a message is at fault and not the user.
            if isinstance(error, UsageError) and not (isinstance(error, ShapeError) and link.built_in and link.part):
                self.refusal = error
                return Reason(Cause.REFUSED, str(error) if link.part is None else f"agent {name} cannot go on: {error}")
            # A mistake in the algorithm, or a message that it cannot have been meant to get.
            *_, (frame, line) = traceback.walk_tb(error.__traceback__)
            what = f"{type(error).__name__}: {error}, in {os.path.basename(frame.f_code.co_filename)}, line {line}"
            after = f" after a message from agent {link.sender_name}" if link.sender_name else ""
            link.office.mesh.log(f"failed{after}", what)
            return Reason(Cause.FAILED, f"agent {name} failed{after}: {what}")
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
def compiling_if_large(problem: Problem) -> Iterator[None]:
    """For a process that is one agent. Compiled code would double its memory, and a small part mostly waits anyway."""
    if problem.entries.size > _SMALL_PART or "RINGBOUND_COMPILE" in os.environ:
        yield
        return
    os.environ["RINGBOUND_COMPILE"] = "never"
    try:
        yield
    finally:
        del os.environ["RINGBOUND_COMPILE"]

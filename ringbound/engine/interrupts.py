"""Ctrl-C and SIGTERM, and holding them back from code that an exception would break.

Python raises `KeyboardInterrupt` in whatever line happens to run. Inside an import that leaves a module half made, and
inside a call back from Numba or HiGHS it is taken for another failure.
"""

import os
import signal
import sys
import threading
import time
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import Any

_ECHO_SECONDS = 1.0  # `timeout` signals its command twice, and a launcher may pass on what the terminal sent too


class _Hold(threading.local):
    """A signal that comes inside this block is raised at its end. It is quick, but needs one of our handlers."""

    depth = 0
    pending = False
    cancelled: threading.Event | None = None  # set when the thread that this one works for is interrupted

    def __enter__(self) -> None:
        self.depth += 1

    def __exit__(self, *_: object) -> None:
        self.depth -= 1
        if self.pending and not self.depth:
            self.pending = False
            raise KeyboardInterrupt


hold = _Hold()
abandoned: list[Any] = []  # the futures of foreign calls that were interrupted, and went on


def can_be_stopped() -> bool:
    """Whether a signal could end what this thread is doing now."""
    return not hold.depth and (_in_main_thread() or hold.cancelled is not None)


def asked_to_stop() -> bool:
    """Whether a signal waits for this thread, or has reached the one that it works for."""
    return hold.pending or (hold.cancelled is not None and hold.cancelled.is_set())


def _interrupt(*_: object) -> None:
    hold.pending = hold.depth > 0
    if not hold.pending:
        raise KeyboardInterrupt


@contextmanager
def exiting_on_signals() -> Iterator[None]:
    """For a command: SIGTERM does what Ctrl-C does, and after either the block ends with the code a shell expects.

    A signal that is ignored, or has a handler already, stays so.
    """
    code, latest = 0, -_ECHO_SECONDS

    def handle(number: int, _: object) -> None:
        nonlocal code, latest
        if time.monotonic() > latest + _ECHO_SECONDS:
            code, latest = 128 + number, time.monotonic()
            _interrupt()

    usual: dict[int, Any] = {signal.SIGINT: signal.default_int_handler, signal.SIGTERM: signal.SIG_DFL}
    ours = [number for number in usual if _in_main_thread() and signal.getsignal(number) is usual[number]]
    try:
        for number in ours:
            signal.signal(number, handle)
        yield
    except BaseException:
        if not code:  # otherwise it is the interruption, which some libraries turn into errors of their own
            raise
    finally:
        for number in ours:
            signal.signal(number, signal.SIG_IGN if code else usual[number])
    if code and not all(call.done() for call in abandoned):  # Python would wait for them
        for stream in sys.stdout, sys.stderr:
            with suppress(OSError, ValueError):
                stream.flush()
        os._exit(code)
    if code:
        raise SystemExit(code)


def _in_main_thread() -> bool:
    return threading.current_thread() is threading.main_thread()


@contextmanager
def handling() -> Iterator[None]:
    """Handle Ctrl-C inside this block, unless the program that uses the library has a handler of its own."""
    usual = signal.default_int_handler
    if not _in_main_thread() or signal.getsignal(signal.SIGINT) is not usual:
        yield
        return
    try:
        signal.signal(signal.SIGINT, _interrupt)
        yield
    finally:
        signal.signal(signal.SIGINT, usual)


@contextmanager
def deferred() -> Iterator[None]:
    """Let this block end before any interruption. Meanwhile `hold.pending` says whether one waits."""
    with handling(), hold:
        yield

"""Long calls into other languages. Python hears no signal during one, so it runs in a thread while the caller waits."""

import os
import pickle
import sys
import threading
from collections.abc import Callable
from typing import Any, TypeVar

from ringbound.engine import interrupts

T = TypeVar("T")

_POLL_SECONDS, _SECONDS_TO_STOP = 0.05, 0.3
_own = threading.local()


def interruptible(call: Callable[[], T], stop: Callable[[], object] | None = None) -> T:
    """The result of a call that releases the interpreter lock, or `KeyboardInterrupt` soon after a signal.

    After a signal, `stop` asks the call to end. If it does not, it is left to run, so what it works on is lost.
    """
    if not interrupts.can_be_stopped():
        return call()
    from concurrent.futures import ThreadPoolExecutor, wait

    if getattr(_own, "process", None) != os.getpid():  # one lasting thread, as HiGHS sets itself up in each new one
        _own.pool, _own.process = ThreadPoolExecutor(1, "ringbound-foreign"), os.getpid()
    with interrupts.deferred():
        future = _own.pool.submit(call)
        while not (interrupts.asked_to_stop() or wait([future], _POLL_SECONDS).done):
            pass
        if not future.done():
            interrupts.hold.pending = True
            if stop is not None:
                stop()
            if not wait([future], _SECONDS_TO_STOP * (stop is not None)).done:
                _own.process = None
                interrupts.abandoned.append(future)
    result: T = future.result()
    return result


def in_own_process(function: Callable[..., T], *arguments: Any) -> T:
    """The same for a call that keeps the interpreter lock. `function` must be importable, and prints nothing."""
    import subprocess

    program = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import _answer; _answer()"
    order = pickle.dumps((function, arguments))
    ended = subprocess.run([sys.executable, "-c", program, *sys.path], input=order, capture_output=True)
    try:
        result: T = pickle.loads(ended.stdout)
    except Exception:  # here it either works, or fails with its own error
        return function(*arguments)
    return result


def _answer() -> None:
    function, arguments = pickle.load(sys.stdin.buffer)
    pickle.dump(function(*arguments), sys.stdout.buffer)


def run_highs(highs: Any) -> None:
    """`highs.run()`, interruptibly."""
    stopped = threading.Event()

    def ask(event: Any) -> None:
        event.interrupt(stopped.is_set())

    def run() -> None:
        moments = highs.cbMipInterrupt, highs.cbIpmInterrupt
        for moment in moments:
            moment.subscribe(ask)
        try:
            highs.run()
        finally:
            for moment in moments:
                moment.unsubscribe(ask)

    def stop() -> None:
        stopped.set()
        highs.setOptionValue("time_limit", 0.0)  # for the simplex method, which a call back at each step would slow

    interruptible(run, stop)

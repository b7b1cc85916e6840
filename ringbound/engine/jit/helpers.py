"""Processes that compile kernels on all cores while the command goes on. Only the command line uses them.

Whatever goes wrong here, an order ends without an entry, and the kernel is compiled in the command's own process.
"""

import os
import pickle
import sys
import threading
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from ringbound.engine.jit.notices import notices
from ringbound.engine.jit.threads import available_cores

if TYPE_CHECKING:
    from ringbound.engine.jit.job import Job

_MOST_HELPERS = 8  # each takes some 300 MB


@dataclass(eq=False)
class Order:
    """A job for the helpers. The one whose lack has cost most is taken first."""

    name: str
    job: bytes
    seconds_lost: float = 0.0
    entry: bytes | None = None
    done: threading.Event = field(default_factory=threading.Event)


class _Crew:
    """A thread for each helper hands it one order after another."""

    def __init__(self, everything: bool) -> None:
        self.orders: dict[str, Order] = {}
        self.process, self.everything = os.getpid(), everything
        self._waiting: list[Order] = []
        self._changed, self._helpers, self._threads = threading.Condition(), list[Any](), list[threading.Thread]()
        self._size, self._busy, self._idle_here, self._closed = min(available_cores(), _MOST_HELPERS), 0, 0, False

    def take(self, order: Order) -> None:
        with self._changed:
            self.orders[order.name] = order
            self._waiting.append(order)
            notices.begun()
            if len(self._threads) < min(self._size, self._busy + len(self._waiting)):
                self._threads.append(threading.Thread(target=self._serve, daemon=True))
                self._threads[-1].start()
            self._changed.notify_all()

    def wait_for(self, order: Order) -> None:
        with self._changed:
            order.seconds_lost, self._idle_here = float("inf"), self._idle_here + 1
            self._changed.notify_all()
        try:
            while not order.done.wait(0.1):  # a signal may have gone to another thread
                pass
        finally:
            with self._changed:
                self._idle_here -= 1

    def finish(self) -> None:
        for order in list(self.orders.values()):
            self.wait_for(order)

    def close(self) -> None:
        with self._changed:
            self._closed = True
            self._changed.notify_all()
            for helper in self._helpers:
                helper.kill()
        for thread in self._threads:
            thread.join()

    def _may_begin(self) -> bool:
        """A core is left to the run itself, unless that waits."""
        return bool(self._waiting) and self._busy < (self._size if self._idle_here else max(self._size - 1, 1))

    def _serve(self) -> None:
        from ringbound.engine.jit import cache

        helper: Any = None
        try:
            while True:
                with self._changed:
                    self._changed.wait_for(lambda: self._closed or self._may_begin())
                    if self._closed:
                        return
                    self._waiting.remove(order := max(self._waiting, key=lambda each: each.seconds_lost))
                    self._busy += 1
                    if helper is None and (helper := _started()):
                        self._helpers.append(helper)
                with suppress(Exception):
                    pickle.dump((order.name, order.job), helper.stdin)
                    helper.stdin.flush()
                    order.entry = pickle.load(helper.stdout)
                try:
                    if order.entry:
                        cache.write(order.name, order.entry)
                    if order.entry is not None:
                        notices.ended()
                finally:
                    with self._changed:
                        self._busy -= 1
                        order.done.set()
                        self._changed.notify_all()
        finally:
            if helper is not None:
                with suppress(OSError), helper:
                    helper.kill()


def _started() -> Any:
    import subprocess

    program = f"import sys; sys.path[:] = sys.argv[1:]; from {__name__} import _help; _help()"
    streams: dict[str, Any] = {"stdin": subprocess.PIPE, "stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL}
    try:
        return subprocess.Popen(
            [sys.executable, "-c", program, *sys.path], env=os.environ | {"OPENBLAS_NUM_THREADS": "1"}, **streams
        )
    except OSError:
        return None


def _help() -> None:
    """A helper's life. It ends with its input, and so with the command."""
    import gc

    from ringbound.engine.files import diverted_output

    gc.set_threshold(50_000)
    with diverted_output(2) as answers:
        from ringbound.engine.jit import compiler

        while True:
            (name, sent), entry = pickle.load(sys.stdin.buffer), None
            with suppress(Exception):
                if (job := pickle.loads(sent)).name() == name:  # or the source has changed since the command began
                    entry = compiler.compiled(job, name)[1]
            pickle.dump(entry, answers.buffer)
            answers.flush()


_crew: _Crew | None = None


@contextmanager
def employed(everything: bool = False) -> Iterator[None]:
    """Compile in helpers during this block; with `everything`, each kernel that is called, however small its work.

    No helper is started before a kernel is missed, and none outlives the block. Unless that fails, all orders are met.
    """
    global _crew
    before, crew = _crew, _Crew(everything)
    try:
        _crew = crew
        try:
            yield
        except SystemExit as end:
            if not end.code:
                crew.finish()
            raise
        crew.finish()
    finally:
        _crew = before
        crew.close()


def available() -> bool:
    return _crew is not None and _crew.process == os.getpid()  # a forked child has none of its threads


def want_everything() -> bool:
    return _crew is not None and _crew.everything


def placed(name: str) -> Order | None:
    return _crew.orders.get(name) if _crew and available() else None


def place(job: "Job", name: str) -> Order:
    from ringbound.engine.jit.sending import pickled

    assert _crew
    try:
        order = Order(name, pickled(job))
    except Exception:
        order = _crew.orders[name] = Order(name, b"")
        order.done.set()
    else:
        _crew.take(order)
    return order


def wait_for(order: Order) -> None:
    assert _crew
    _crew.wait_for(order)

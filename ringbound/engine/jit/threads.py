"""Running a kernel on several cores. Kernels release the interpreter lock."""

import functools
import os
import threading
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, TypeVar

from ringbound.engine import interrupts

if TYPE_CHECKING:
    from concurrent.futures import ThreadPoolExecutor

T = TypeVar("T")

ENTRIES_PER_THREAD = 500_000  # waking a thread can cost as much as a vector kernel takes for this many entries


def available_cores() -> int:
    return len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1


@functools.cache
def _pool(process: int) -> "ThreadPoolExecutor":
    """One pool per process, because a forked child has none of its parent's threads."""
    from concurrent.futures import ThreadPoolExecutor

    return ThreadPoolExecutor(thread_name_prefix="ringbound")


def in_slices(run: Callable[[int, int], T], count: int, entries: int, threads: int) -> list[T]:
    """Call `run(begin, end)` on slices of `range(count)`, side by side where the `entries` to read make that pay."""
    slices = min(threads, count, entries // ENTRIES_PER_THREAD)
    if slices < 2:
        return [run(0, count)]
    return side_by_side([functools.partial(run, count * k // slices, count * (k + 1) // slices) for k in range(slices)])


def side_by_side(calls: Sequence[Callable[[], T]]) -> list[T]:
    """The first call runs in this thread, and each other in one of its own."""
    if len(calls) == 1:
        return [calls[0]()]
    cancelled = threading.Event()
    others = [_pool(os.getpid()).submit(_until, cancelled, call) for call in calls[1:]]
    try:
        return [calls[0](), *(future.result() for future in others)]
    except KeyboardInterrupt:
        cancelled.set()
        raise
    finally:
        for future in others:
            future.exception()  # waits


def _until(cancelled: threading.Event, call: Callable[[], T]) -> T:
    interrupts.hold.cancelled = cancelled
    return call()

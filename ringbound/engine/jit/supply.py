"""Where a kernel's machine code comes from: the cache, a helper process, or Numba in this process."""

import logging
import threading
from collections.abc import Callable
from typing import Any

from ringbound.engine import clock, interrupts
from ringbound.engine.foreign import interruptible
from ringbound.engine.jit import cache, helpers
from ringbound.engine.jit.job import Job, loads_without_numba
from ringbound.engine.jit.notices import notices

_lock = threading.RLock()


def cached(name: str) -> Callable[..., Any] | None:
    """The function, if it can be had at once."""
    order = helpers.placed(name)
    return _loaded(cache.read(name) if order is None else order.entry)


def has_helpers(name: str) -> bool:
    """Whether a job that is not cached is one for the helpers, and not for this process."""
    if order := helpers.placed(name):
        return not order.done.is_set()
    if not helpers.available() or cache.read(name) or cache.read(f"{name}.py"):
        return False
    return loads_without_numba() or cache.is_writable()  # Numba's own files reach us through the folder only


def ordered(job: Job, name: str) -> helpers.Order | None:
    return helpers.placed(name) or (helpers.place(job, name) if has_helpers(name) else None)


def compiled(job: Job, name: str) -> Callable[..., Any]:
    if order := ordered(job, name):
        with clock.compilation.under_way():
            helpers.wait_for(order)
    return cached(name) or interruptible(lambda: _compiled_here(job, name))


def _loaded(entry: bytes | None) -> Callable[..., Any] | None:
    if not entry or not loads_without_numba():
        return None
    with _lock, interrupts.deferred():
        try:
            from ringbound.engine.jit.machine_code import loaded

            return loaded(entry)
        except Exception as error:
            logging.getLogger("ringbound").debug("cannot load a kernel: %r", error)
            return None


def _compiled_here(job: Job, name: str) -> Callable[..., Any]:
    with _lock, interrupts.deferred():  # an exception inside Numba can break it for the rest of the process
        from ringbound.engine.jit import compiler

        if found := cached(name):  # another thread has compiled it, or loading did need Numba
            return found
        if cache.read(f"{name}.py"):
            return compiler.compiled(job, name)[0]
        with clock.compilation.under_way():
            notices.begun()
            function, entry = compiler.compiled(job, name)
            if entry:
                cache.write(name, entry)
            notices.ended()
        return function

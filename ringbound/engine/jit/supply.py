"""Where a kernel's machine code comes from: the cache, a helper process, or Numba in this process."""

import logging
import threading
from collections.abc import Callable
from typing import Any

from ringbound.engine import clock, interrupts
from ringbound.engine.jit import cache, helpers
from ringbound.engine.jit.job import Job
from ringbound.engine.jit.notices import notices

_lock = threading.RLock()
_can_save = True


def cached(name: str) -> Callable[..., Any] | None:
    """The function, if it can be had at once."""
    order = helpers.placed(name)
    return _loaded(cache.read(name) if order is None else order.entry)


def has_helpers(name: str) -> bool:
    """Whether a job that is not cached is one for the helpers, and not for this process."""
    if order := helpers.placed(name):
        return not order.done.is_set()
    return helpers.available() and _can_save and not (cache.read(name) or cache.read(f"{name}.py"))


def ordered(job: Job, name: str) -> helpers.Order | None:
    return helpers.placed(name) or (helpers.place(job, name) if has_helpers(name) else None)


def compiled(job: Job, name: str) -> Callable[..., Any]:
    if order := ordered(job, name):
        with clock.compilation.under_way():
            helpers.wait_for(order)
    return cached(name) or _compiled_here(job, name)


def _loaded(entry: bytes | None) -> Callable[..., Any] | None:
    if entry is None:
        return None
    with _lock, interrupts.deferred():
        try:
            from ringbound.engine.jit.machine_code import loaded

            return loaded(entry)
        except Exception as error:
            logging.getLogger("ringbound").debug("cannot load a kernel: %r", error)
            return None


def _compiled_here(job: Job, name: str) -> Callable[..., Any]:
    global _can_save
    with _lock, interrupts.deferred():  # an exception inside Numba can break it for the rest of the process
        from ringbound.engine.jit import compiler

        if found := cached(name):  # another thread has compiled it, or loading did need Numba
            return found
        if cache.read(f"{name}.py"):
            return compiler.through_numbas_cache(job, name)
        with clock.compilation.under_way():
            notices.begun()
            function, entry = compiler.compiled(job, name) if _can_save else (None, None)
            if function is None or entry is None:
                _can_save, function = False, compiler.through_numbas_cache(job, name)
            else:
                cache.write(name, entry)
            notices.ended()
        return function

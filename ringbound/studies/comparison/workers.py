"""Making runs side by side: in processes of this machine, or on Dask."""

import io
import multiprocessing
import os
import pickle
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, Executor, Future, ProcessPoolExecutor, wait
from contextlib import ExitStack, contextmanager
from dataclasses import fields, replace
from multiprocessing.connection import Connection
from typing import Any

import cloudpickle  # type: ignore[import-untyped]

from ringbound.agents.dask.runtime import interrupts_held, local_cluster
from ringbound.engine.problem import Problem
from ringbound.errors import RingboundError, UsageError, import_extra
from ringbound.semiring import SEMIRINGS, Semiring
from ringbound.studies.comparison.runs import Run, Task, cause

_SECONDS_TO_JOIN = 15
_DIED = 'a worker process died; a script must call this under `if __name__ == "__main__":`, or memory ran out'


class Workers:
    """Takes tasks, and hands each run to `done` as it ends. The workers start with the first task.

    `place` is "processes", "dask" or a Dask scheduler's address. One job in "processes" is made in this very process.
    """

    def __init__(self, jobs: int, place: str, done: Callable[[Run], None]) -> None:
        if jobs < 1:
            raise UsageError(f"the number of jobs must be at least 1, not {jobs}")
        if place not in ("processes", "dask") and "://" not in place:
            raise UsageError(f"jobs run on processes, on dask, or at a scheduler's tcp://HOST:PORT, not on {place!r}")
        self.parallel = jobs > 1 or place != "processes"
        self._jobs, self._place, self._done = jobs, place, done
        self._stack = ExitStack()
        self._executor: Executor | None = None
        self._pending: dict[Future[bytes], Task] = {}

    def submit(self, task: Task) -> None:
        """Returns when there is room for another task."""
        if not self.parallel:
            self._done(task.perform())
            return
        if self._executor is None:
            starting = _processes(self._jobs) if self._place == "processes" else _dask(self._jobs, self._place)
            self._executor = self._stack.enter_context(starting)
        try:
            packed = _packed(task)
            with interrupts_held():  # this may start a worker
                self._pending[self._executor.submit(_perform, packed)] = task
        except BrokenExecutor:
            self._done(Run(*task.key, None, _DIED))
        except (pickle.PicklingError, TypeError) as error:
            self._done(Run(*task.key, None, f"it cannot be sent to a worker: {error}"))
        if len(self._pending) >= 2 * self._jobs:
            self.collect()

    @property
    def busy(self) -> bool:
        return bool(self._pending)

    def collect(self) -> None:
        """Wait for at least one run."""
        for future in wait(self._pending, return_when=FIRST_COMPLETED).done:
            task = self._pending.pop(future)
            try:
                run: Run = pickle.loads(future.result())
            except Exception as error:
                run = Run(*task.key, None, _DIED if isinstance(error, BrokenExecutor) else cause(error))
            self._done(replace(run, result=run.result and replace(run.result, problem=task.posed)))

    def close(self) -> None:
        """End the workers, with any runs that they are making."""
        self._executor, self._pending = None, {}
        self._stack.close()


@contextmanager
def _processes(count: int) -> Iterator[Executor]:
    context = multiprocessing.get_context("spawn")  # a fork would copy the locks of running threads
    lifeline, held = context.Pipe(duplex=False)
    with lifeline, ProcessPoolExecutor(count, context, _serve, (lifeline,)) as executor, held:
        yield executor


def _serve(lifeline: Connection) -> None:
    """A worker ends when its parent lets go of the lifeline, even by being killed. Ctrl-C is for the parent."""

    def watch() -> None:
        multiprocessing.connection.wait([lifeline])
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)  # what a user's algorithm prints must not end up in a table or in JSON
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _dask(count: int, place: str) -> Iterator[Executor]:
    distributed = import_extra("distributed", "dask")
    with ExitStack() as stack:
        address = stack.enter_context(local_cluster(count)) if place == "dask" else place
        try:
            client = stack.enter_context(distributed.Client(address, timeout=_SECONDS_TO_JOIN, set_as_default=False))
            client.wait_for_workers(1, timeout=_SECONDS_TO_JOIN)
        except (OSError, RuntimeError, TypeError, ValueError) as error:
            raise RingboundError(f"cannot get workers from the scheduler at {address}: {error}") from error
        yield client.get_executor(pure=False)


def _perform(packed: bytes) -> bytes:
    """The problem does not travel back."""
    run = pickle.loads(packed).perform()
    return _packed(replace(run, result=run.result and replace(run.result, problem=None)))


def _packed(value: Task | Run) -> bytes:
    """Users' functions go whole, since a worker cannot import them. Semirings keep their identity."""

    class Pickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, member: Any) -> Any:
            if isinstance(member, Problem):
                return _problem, ({f.name: getattr(member, f.name) for f in fields(member) if f.init},)
            if isinstance(member, Semiring) and SEMIRINGS.get(member.name) is member:
                return _semiring, (member.name,)
            return super().reducer_override(member)

    Pickler(file := io.BytesIO()).dump(value)
    return file.getvalue()


def _problem(details: dict[str, Any]) -> Problem:
    return Problem(**details)


def _semiring(name: str) -> Semiring:
    return SEMIRINGS[name]

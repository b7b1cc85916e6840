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
from typing import Any, NamedTuple

import cloudpickle  # type: ignore[import-untyped]

from ringbound.agents.dask.runtime import interrupts_held, local_cluster
from ringbound.engine.problem import Problem
from ringbound.errors import RingboundError, UsageError, import_extra
from ringbound.semiring import SEMIRINGS, Semiring
from ringbound.studies.comparison.runs import Run, Task, cause

_SECONDS_TO_JOIN, _SECONDS_BETWEEN_CHECKS = 15, 0.5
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
        self._pool: _WorkerPool | None = None
        self._pending: dict[Future[bytes], Task] = {}
        self._has_started, self._lost_for_good = False, ""  # why no new workers can be had

    def submit(self, task: Task) -> None:
        """Returns when there is room for another task."""
        if not self.parallel:
            self._done(task.perform())
            return
        self._hand_over(task)
        if len(self._pending) >= 2 * self._jobs:
            self.collect()

    @property
    def busy(self) -> bool:
        return bool(self._pending)

    def collect(self) -> None:
        """Wait for at least one run.

        When a worker dies, nothing shows which run killed it. So the unfinished runs are made again on new workers,
        each alone, and only one that kills its worker then has failed.
        """
        if not self._pending:
            return
        assert self._pool is not None
        broken = False
        while not (ended := wait(self._pending, _SECONDS_BETWEEN_CHECKS, FIRST_COMPLETED).done) and not broken:
            broken = self._pool.has_lost_workers()
        for future in ended:
            try:
                run: Run = pickle.loads(future.result())
            except self._pool.death:
                broken = True
                continue
            except Exception as error:
                run = Run(*self._pending[future].key, None, cause(error))
            task = self._pending.pop(future)
            self._done(replace(run, result=run.result and replace(run.result, problem=task.posed)))
        if broken:
            self._recover()

    def close(self) -> None:
        """End the workers, with any runs that they are making."""
        self._pool, self._pending = None, {}
        self._stack.close()

    def _start(self) -> None:
        starting = _processes(self._jobs) if self._place == "processes" else _dask(self._jobs, self._place)
        try:
            self._pool, self._has_started = self._stack.enter_context(starting), True
        except RingboundError as error:
            if not self._has_started:
                raise
            self._lost_for_good = str(error)  # which must not cost the runs made so far

    def _hand_over(self, task: Task) -> None:
        if self._pool is None and not self._lost_for_good:
            self._start()
        if self._pool is None:
            self._done(Run(*task.key, None, self._lost_for_good))
            return
        try:
            packed = _packed(task)
            with interrupts_held():  # this may start a worker
                self._pending[self._pool.executor.submit(_perform, packed)] = task
        except BrokenExecutor as error:
            self._pending[future := Future[bytes]()] = task
            future.set_exception(error)
        except (pickle.PicklingError, TypeError) as error:
            self._done(Run(*task.key, None, f"it cannot be sent to a worker: {error}"))

    def _recover(self) -> None:
        suspects = list(self._pending.values())
        self.close()
        if len(suspects) == 1:
            self._done(Run(*suspects.pop().key, None, _DIED))
        for task in suspects:
            self._hand_over(task)
            self.collect()


class _WorkerPool(NamedTuple):
    """A dead worker shows as the error `death` of a task, or else by `has_lost_workers`."""

    executor: Executor
    death: type[Exception]
    has_lost_workers: Callable[[], bool]


@contextmanager
def _processes(count: int) -> Iterator[_WorkerPool]:
    context = multiprocessing.get_context("spawn")  # a fork would copy the locks of running threads
    lifeline, held = context.Pipe(duplex=False)
    with lifeline, ProcessPoolExecutor(count, context, _serve, (lifeline,)) as executor, held:
        yield _WorkerPool(executor, BrokenExecutor, lambda: False)


def _serve(lifeline: Connection) -> None:
    """A worker ends when its parent lets go of the lifeline, even by being killed. Ctrl-C is for the parent."""

    def watch() -> None:
        multiprocessing.connection.wait([lifeline])
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    os.dup2(2, 1)  # what a user's algorithm prints must not end up in a table or in JSON
    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def _dask(count: int, place: str) -> Iterator[_WorkerPool]:
    distributed = import_extra("distributed", "dask")
    least = count if place == "dask" else 1  # nobody restarts the workers of our own cluster
    with ExitStack() as stack:
        address = stack.enter_context(local_cluster(count)) if place == "dask" else place
        try:
            client = stack.enter_context(distributed.Client(address, timeout=_SECONDS_TO_JOIN, set_as_default=False))
            client.wait_for_workers(least, timeout=_SECONDS_TO_JOIN)
        except (OSError, RuntimeError, TypeError, ValueError) as error:
            raise RingboundError(f"cannot get workers from the scheduler at {address}: {error}") from error
        executor = client.get_executor(pure=False)
        yield _WorkerPool(executor, distributed.KilledWorker, lambda: len(client.nthreads()) < least)


def _perform(packed: bytes) -> bytes:
    """The problem does not travel back."""
    run = pickle.loads(packed).perform()
    return _packed(replace(run, result=run.result and replace(run.result, problem=None)))


def _packed(value: Task | Run) -> bytes:
    """Users' functions go whole, since a worker cannot import them. Semirings keep their identity."""

    class _TaskPickler(cloudpickle.Pickler):  # type: ignore[misc]
        def reducer_override(self, member: Any) -> Any:
            if isinstance(member, Problem):
                return _problem, ({f.name: getattr(member, f.name) for f in fields(Problem) if f.init},)
            if isinstance(member, Semiring) and SEMIRINGS.get(member.name) is member:
                return _semiring, (member.name,)
            return super().reducer_override(member)

    _TaskPickler(file := io.BytesIO()).dump(value)
    return file.getvalue()


def _problem(details: dict[str, Any]) -> Problem:
    return Problem(**details)


def _semiring(name: str) -> Semiring:
    return SEMIRINGS[name]

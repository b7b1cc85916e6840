"""The `dask` runtime: compiled kernels on partitions, with messages at their borders."""

import importlib.metadata
import logging
import math
import multiprocessing
import signal
from collections.abc import Generator, Iterable, Iterator
from contextlib import ExitStack, closing, contextmanager, suppress
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, ClassVar, Literal

from ringbound.agents.dask.partition import PARTITIONS, hosts_of
from ringbound.agents.transport.messaging import PLANNINGS, Planning
from ringbound.agents.transport.splitting import split
from ringbound.engine import interrupts
from ringbound.engine.clock import Clock
from ringbound.engine.problem import Problem
from ringbound.engine.problem.part import Part
from ringbound.engine.runtime import Program, Progress, RunFailed, Settings
from ringbound.errors import InputError, RingboundError, UsageError, import_extra, look_up

if TYPE_CHECKING:
    from ringbound.agents.dask.conductor import Conductor

DEFAULT_WORKERS = 2
_SECONDS_TO_START, _SECONDS_TO_CLOSE = 60, 8
# Our clusters run no tasks, and watching for them would take a share of every core.
_WITHOUT_CHORES = {
    "distributed.admin.tick.interval": "1s",
    "distributed.admin.system-monitor.interval": "10s",
    "distributed.nanny.pre-spawn-environ.MALLOC_TRIM_THRESHOLD_": None,  # or arrays are paged in anew each step
    "distributed.scheduler.active-memory-manager.start": False,
    "distributed.scheduler.work-stealing": False,
    "distributed.worker.profile.enabled": False,
}


@dataclass(frozen=True, kw_only=True)
class Dask:
    """Worker processes that each hold a part of the problem, and send each other one batch a step.

    - `workers`: how many to start on 127.0.0.1 for the run (default 2), or to use of a scheduler's (default all).
    - `scheduler`: the address of a running cluster. `tls_ca_file`, `tls_cert` and `tls_key` are as in Dask.
    - `partition`: "metis", or "agents" to deal out the problem's agents in their order.
    - `planning`: junction trees and pseudo-trees are "central" as on the local runtime, or "distributed".
    - `timeout`: the seconds of silence after which a worker, or the driver, counts as dead.
    """

    workers: int | None = None
    scheduler: str | None = None
    partition: Literal["metis", "agents"] = "metis"
    planning: Planning = "central"
    tls_ca_file: str | None = None
    tls_cert: str | None = None
    tls_key: str | None = None
    timeout: float = 15.0
    name: ClassVar[str] = "dask"
    counts_cycles: ClassVar[bool] = True

    def __post_init__(self) -> None:
        look_up("partition", self.partition, PARTITIONS)
        object.__setattr__(self, "planning", look_up("planning", self.planning, PLANNINGS))
        if self.workers is not None and self.workers < 1:
            raise UsageError(f"the number of workers must be at least 1, not {self.workers}")
        if not 0 < self.timeout < math.inf:
            raise UsageError(f"the timeout must be a positive number of seconds, not {self.timeout}")
        for file in filter(None, (self.tls_ca_file, self.tls_cert, self.tls_key)):
            if not Path(file).is_file():
                raise InputError(str(file), None, "no such file")
            if not (self.scheduler or "").startswith("tls://") or not (self.tls_ca_file and self.tls_cert):
                raise UsageError("TLS needs a scheduler at tls://..., a certificate authority and a certificate")

    def __call__(self, problem: Problem, program: Program, settings: Settings) -> Generator[Progress, None, None]:
        with ExitStack() as stack:
            with _off_the_clock(settings.clock):
                conductor = self._prepare(stack, problem, program, settings)
            yield from conductor.progress()

    def _prepare(self, stack: ExitStack, problem: Problem, program: Program, settings: Settings) -> "Conductor":
        """Workers that have their parts. Closing `stack` ends the run, and whatever was started for it."""
        import_extra("distributed", "dask")
        from ringbound.agents.dask.conductor import Conductor
        from ringbound.agents.dask.stored import Parts, StoredPart

        workers = self.workers
        if isinstance(problem, Parts):
            if settings.certify or settings.semiring is not None:
                raise UsageError("certificates and inference need the whole problem, and not its stored parts")
            if workers not in (None, len(problem.parts)):
                raise UsageError(f"the problem is stored in {len(problem.parts)} parts, and needs as many workers")
            workers = len(problem.parts)
        address = self.scheduler or stack.enter_context(local_cluster(workers or DEFAULT_WORKERS))
        client = stack.enter_context(self._client(address))
        addresses = self._enlist(client, workers)
        parts: Iterable[Part | StoredPart]
        if isinstance(problem, Parts):
            parts = problem.parts
        else:
            whole = Part.whole(problem, settings.semiring)
            host = hosts_of(problem, whole, len(addresses), self.partition)
            addresses, parts = addresses[: host.max(initial=0) + 1], split(whole, host)
        conductor = stack.enter_context(closing(Conductor(client, addresses, settings.clock, self.timeout)))
        conductor.start(parts, problem.variable_count, program, settings, self.planning)
        return conductor

    @contextmanager
    def _client(self, address: str) -> Iterator[Any]:
        from distributed import Client, Security

        files = {"tls_ca_file": self.tls_ca_file, "tls_client_cert": self.tls_cert, "tls_client_key": self.tls_key}
        security = Security(require_encryption=True, **files) if self.tls_cert else None
        try:
            client = Client(address, security=security, timeout=self.timeout, set_as_default=False)
        except (OSError, RuntimeError, TypeError, ValueError) as error:  # Dask raises each for some bad address or file
            raise RunFailed(f"cannot join the scheduler at {address}: {error}") from error
        try:
            yield client
        finally:
            with suppress(OSError):
                client.close(timeout=2)

    def _enlist(self, client: Any, workers: int | None) -> list[str]:
        """The addresses of the workers to use, each ready to take part."""
        from ringbound.agents.dask.worker import install

        try:
            client.wait_for_workers(workers or 1, timeout=self.timeout)
            addresses = sorted(client.nthreads(callback_timeout=self.timeout))[:workers]
        except OSError as error:
            raise RunFailed(f"the scheduler has fewer than {workers or 1} workers") from error
        try:
            versions = client.run(install, workers=addresses, callback_timeout=self.timeout)
        except (OSError, ImportError) as error:
            raise RunFailed(f"the workers cannot load Ringbound: {error!r}") from error
        for address, version in versions.items():
            if version != (own := importlib.metadata.version("ringbound")):
                raise RunFailed(f"worker {address} has Ringbound {version}, but this is {own}")
        return addresses


@contextmanager
def local_cluster(workers: int) -> Iterator[str]:
    """The scheduler's address of a cluster of processes that listens on 127.0.0.1 only, and ends with the block."""
    logging.getLogger("distributed.batched").setLevel(logging.WARNING)  # it prints a traceback for each dead worker
    with ExitStack() as stack:
        with interrupts_held():
            cluster = _start(workers)
            stack.callback(_close, cluster)
        for nanny in cluster.workers.values():
            nanny.close_gracefully()  # a dead worker's part is lost, and restarting it only holds up the end
        yield cluster.scheduler_address


def _start(workers: int) -> Any:
    distributed, dask = import_extra("distributed", "dask"), import_extra("dask", "dask")
    try:
        with dask.config.set(_WITHOUT_CHORES):
            # Without each of these addresses, Dask listens on all interfaces or probes a public one.
            return distributed.LocalCluster(
                n_workers=workers,
                threads_per_worker=1,
                processes=True,
                host="127.0.0.1",
                protocol="tcp",
                dashboard_address="127.0.0.1:0",
                worker_dashboard_address="127.0.0.1:0",
                memory_limit=0,
                death_timeout=_SECONDS_TO_START,
                silence_logs=logging.CRITICAL,
            )
    except (OSError, RuntimeError) as error:
        # Not `RunFailed`: a worker that is running its parent's script by mistake must stop here.
        cause = 'a script must call this under `if __name__ == "__main__":`'
        if not getattr(multiprocessing.current_process(), "_inheriting", False):  # or this is such a worker
            cause = "one was killed while it started, or failed with the error above"
        raise RingboundError(f"cannot start the workers ({error}): {cause}") from error


def _close(cluster: Any) -> None:
    # A scheduler that is slow to close must not cost the result. The workers have been ended before it.
    with interrupts_held(), suppress(OSError):
        cluster.close(timeout=_SECONDS_TO_CLOSE)


@contextmanager
def interrupts_held() -> Iterator[None]:
    """Put off Ctrl-C until the block ends. Processes started in it never get it, and so are ended in good order."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    from multiprocessing import resource_tracker

    resource_tracker.ensure_running()  # starting it later would undo the mask
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        with interrupts.deferred():  # the mask is this thread's only
            yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _off_the_clock(clock: Clock) -> Iterator[None]:
    before = clock.elapsed
    try:
        yield
    finally:
        clock.started += clock.elapsed - before

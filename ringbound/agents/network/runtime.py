"""A whole problem on the `network` runtime: a process on this machine for each agent."""

import contextlib
import math
import os
import queue
import subprocess
import sys
import threading
import time
from collections import deque
from collections.abc import Generator
from dataclasses import dataclass
from pathlib import Path
from typing import Any, ClassVar

import numpy as np

from ringbound.agents.transport.messaging import PLANNINGS, Planning
from ringbound.agents.transport.splitting import agents_of, stitch
from ringbound.engine.clock import Clock
from ringbound.engine.problem import Problem
from ringbound.engine.runtime import Program, Progress, RunFailed, Settings
from ringbound.errors import UsageError, import_extra, look_up

DEFAULT_TIMEOUT = 15.0
_MOST_AGENTS = 256
_ITERATIONS_AHEAD = 3
_SECONDS_TO_START = 60.0  # and one more for each agent


@dataclass(frozen=True, kw_only=True)
class Processes:
    """Agents as processes on 127.0.0.1, each given only its own constraints. The caller sees their progress.

    - `planning`: junction trees and pseudo-trees are "distributed", or "central" as on the local runtime.
    - `timeout`: the seconds of silence after which an agent counts as dead.
    """

    planning: Planning = "distributed"
    timeout: float = DEFAULT_TIMEOUT
    name: ClassVar[str] = "network"
    stands_for: ClassVar[str] = "agents"

    def __post_init__(self) -> None:
        object.__setattr__(self, "planning", look_up("planning", self.planning, PLANNINGS))
        require_timeout(self.timeout)

    def __call__(self, problem: Problem, program: Program, settings: Settings) -> Generator[Progress, None, None]:
        import_extra("zmq", "network")
        from ringbound.agents.network.folder import deal

        if (count := len(agents_of(problem)[0])) > _MOST_AGENTS:
            raise UsageError(
                f"{count:,} agents are too many for processes on one machine, where {_MOST_AGENTS} is the limit; "
                "simulate them with the runtime `agents`, or deploy them with `ringbound split`"
            )
        began, folders = settings.clock.elapsed, deal(problem)
        orders = self.planning, self.timeout, program, settings.seed, settings.certify, settings.semiring
        with contextlib.closing(_Children([folder.name for folder in folders])) as children:
            children.start([(folder, *orders) for folder in folders])
            ids = np.concatenate([own_ids for _, own_ids in children.notes(Clock())])
            settings.clock.started += settings.clock.elapsed - began
            while (notes := children.notes(settings.clock))[0][0] == "progress":
                _, shares, messages, sizes = zip(*notes, strict=True)
                metrics = {"messages": sum(messages), "bytes": sum(sizes), "agents": count}
                yield stitch(shares, ids)._replace(metrics=metrics)


def require_timeout(seconds: float) -> None:
    if not 0 < seconds < math.inf:
        raise UsageError(f"the timeout must be a finite number of seconds above 0, not {seconds}")


def _import_path() -> list[str]:
    """This process's own, but with the working folder last, so that a file there cannot stand in for a library."""
    here, package = os.getcwd(), str(Path(__file__).parents[3])
    return sorted(map(os.path.abspath, sys.path), key=lambda entry: entry == here != package)


class _Children:
    """The agents' processes. Each ends when it can no longer report, and so never outlives this one."""

    def __init__(self, names: list[str]) -> None:
        self._names, self._processes = names, list[Any]()
        self._inbox = queue.SimpleQueue[tuple[int, bytes | None]]()
        self._room = [threading.Semaphore(_ITERATIONS_AHEAD) for _ in names]
        self._notes, self._ended = [deque[Any]() for _ in names], set[int]()
        self._readers, self._closing, self._excused = list[threading.Thread](), False, 0.0

    def start(self, orders: list[tuple[Any, ...]]) -> None:
        from ringbound.agents.dask.connections import pickled
        from ringbound.agents.network import worker
        from ringbound.agents.network.limits import reserve_descriptors

        reserve_descriptors(2 * len(orders) + 32, f"starting {len(orders)} agents")
        environment = os.environ | {"PYTHONPATH": os.pathsep.join(_import_path())}
        command, pipe = [sys.executable, "-P", "-m", worker.__name__], subprocess.PIPE
        self._unstarted = set(range(len(orders)))
        for me, order in enumerate(orders):  # in sessions of their own, so that Ctrl-C reaches this process only
            self._processes.append(
                subprocess.Popen(command, stdin=pipe, stdout=pipe, env=environment, start_new_session=True)
            )
            self._readers.append(threading.Thread(target=self._read, args=(me, pickled(order)), daemon=True))
            self._readers[me].start()
        self._start_deadline = time.monotonic() + _SECONDS_TO_START + len(orders)

    def notes(self, clock: Clock) -> list[Any]:
        """The next note of each agent."""
        while not all(self._notes):
            with contextlib.suppress(queue.Empty):
                self._file(*self._inbox.get(timeout=0.1), clock)
            clock.check()
            if time.monotonic() > self._start_deadline and (late := self._unstarted.copy()):
                raise RunFailed(f"the process of agent {self._names[min(late)]} hangs while Python starts")
        for room in self._room:
            room.release()
        notes = [notes.popleft() for notes in self._notes]
        if len({note[0] for note in notes}) > 1:
            raise RunFailed("the agents are out of step: all must yield and end together")
        return notes

    def close(self) -> None:
        self._closing = True
        for process, room in zip(self._processes, self._room, strict=False):
            process.kill()
            room.release()
        for process, reader in zip(self._processes, self._readers, strict=False):
            reader.join()
            with contextlib.suppress(BrokenPipeError), process:
                pass

    def _read(self, me: int, order: bytes) -> None:
        from ringbound.agents.network.worker import START_MARK, read_note

        process = self._processes[me]
        with contextlib.suppress(OSError), process.stdin:  # if the process has died, reading says so below
            for line in process.stdout:
                print(line.removesuffix(START_MARK).decode(errors="replace"), end="", file=sys.stderr)
                if line.endswith(START_MARK):
                    break
            self._unstarted.discard(me)
            process.stdin.write(order)
        while not self._closing:
            self._inbox.put((me, data := read_note(self._processes[me].stdout)))
            if data is None:
                return
            self._room[me].acquire()

    def _file(self, me: int, data: bytes | None, clock: Clock) -> None:
        from ringbound.agents.dask.connections import unpickled
        from ringbound.agents.network.ending import Cause
        from ringbound.agents.network.worker import TICK_SECONDS

        if data is None:
            if me not in self._ended:
                raise RunFailed(f"agent {self._names[me]} died; this is the best so far")
            return
        match note := unpickled(data):
            case "error", error:
                raise error
            case "end", (cause, text) if cause != Cause.AGREED:
                raise UsageError(text) if cause == Cause.REFUSED else RunFailed(text)
            case "end", _:
                self._ended.add(me)
            case ("compiling",):  # the others soon wait for it, so the clock stands still
                now = time.monotonic()
                clock.started, self._excused = (
                    clock.started + min(now - self._excused, 2 * TICK_SECONDS, clock.elapsed),
                    now,
                )
                self._room[me].release()
                return
        self._notes[me].append(note)

"""Teams for tests: agents as threads or as processes, and a relay that delays and cuts their links."""

import contextlib
import json
import os
import socket
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace
from pathlib import Path

import numpy as np

import ringbound
from ringbound import Member
from ringbound.agents.network.folder import deal
from ringbound.agents.network.storage import write_folders
from ringbound.algorithms import registry

ON_AGENTS = [name for name, algorithm in registry.algorithms().items() if "agents" in algorithm.runtimes]
WITH_HANDLERS = {"dalo", "syncbb", "afb", "bnb-adopt"}


def shared_out(problem, agents, seed=0):
    owners = np.random.default_rng(seed).permutation(problem.variable_count) % agents
    return replace(problem, agents=["zoe", "ann", "max", "bo", "kim"][:agents], owners=owners)


def folders(problem, path):
    return write_folders(deal(problem), path)


def members(problem, path, **options):
    return [Member(folder, **{"wait": 60} | options) for folder in folders(problem, path)]


def together(*jobs):
    """What each job returns or raises."""
    with ThreadPoolExecutor(len(jobs)) as pool:
        return [future.exception() or future.result() for future in [pool.submit(job) for job in jobs]]


def solve_all(team, *arguments, **options):
    results = together(*(lambda m=member: m.solve(*arguments, **options) for member in team))
    for result in results:
        if isinstance(result, BaseException):
            raise result
    return results


def one_answer(problem, answers):
    """The whole assignment, once all agents are seen to give the same value and bound."""
    answers = [answer if isinstance(answer, dict) else answer.as_dict() for answer in answers]
    assert len({(a["value"], a["bound"], a["status"], a["iterations"], a["stopped"]) for a in answers}) == 1, answers
    if answers[0]["value"] is None:
        return None
    whole = {name: value for answer in answers for name, value in answer["assignment"].items()}
    assert sum(len(answer["assignment"]) for answer in answers) == problem.variable_count
    assert abs(problem.evaluate(whole) - answers[0]["value"]) <= 1e-12 * abs(answers[0]["value"])
    return whole


@contextlib.contextmanager
def started(paths, *options):
    """A process for each folder."""
    environment = os.environ | {"PYTHONPATH": str(Path(ringbound.__file__).parents[1])}
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True, "env": environment}
    processes = [
        subprocess.Popen([sys.executable, "-m", "ringbound", "agent", path, "--json", *options], **pipes)
        for path in paths
    ]
    try:
        yield processes
    finally:
        for process in processes:
            process.kill()
            process.communicate()


def outcome(process):
    out, err = process.communicate(timeout=120)
    return process.returncode, json.loads(out), err


def until(condition):
    deadline = time.monotonic() + 120
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.01)


class Relay:
    """Stands before an agent's port, for all who call it."""

    def __init__(self, target, others, delay=0.0):
        self.delay, self.chunks, self.connections, self.swallowing = delay, 0, 0, False
        self._target, self._open = Member(target).folder.address, []
        self._listener = socket.create_server(("127.0.0.1", 0))
        for file in (folder / "agent.yaml" for folder in others if folder != target):
            file.write_text(file.read_text().replace(str(self._target), f"127.0.0.1:{self._listener.getsockname()[1]}"))
        threading.Thread(target=self._accept, daemon=True).start()

    def cut(self):
        ends, self._open = self._open, []
        for end in ends:
            with contextlib.suppress(OSError), end:
                end.shutdown(socket.SHUT_RDWR)

    def close(self):
        self._open.append(self._listener)
        self.cut()

    def _accept(self):
        with contextlib.suppress(OSError):
            while caller := self._listener.accept()[0]:
                try:
                    ends = caller, socket.create_connection(self._target)
                except OSError:
                    caller.close()
                    continue
                self._open += ends
                self.connections += 1
                for pair in (ends, ends[::-1]):
                    threading.Thread(target=self._copy, args=pair, daemon=True).start()

    def _copy(self, source, sink):
        with contextlib.suppress(OSError):
            sink.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
            while data := source.recv(1 << 16):
                self.chunks += 1
                time.sleep(self.delay)
                while self.swallowing and data:  # such a connection stays open, and dead
                    while source.recv(1 << 16):
                        pass
                    data = b""
                sink.sendall(data)
            sink.shutdown(socket.SHUT_RDWR)

"""Agents as processes on this machine: the memory of 50, and what an iteration costs beside bare ZeroMQ.

    python benchmarks/network.py [memory] [iteration]

The bare exchange sends an iteration's messages, with their sizes and in their order, over the same kind of encrypted
sockets, and does nothing else. Memory is the peak resident size, which Linux reports.
Small agents run their kernels as plain Python; RINGBOUND_COMPILE=always shows the iteration with them compiled.
"""

import json
import multiprocessing
import os
import subprocess
import sys
import tempfile
import time

import numpy as np
import zmq
from harness import random_problem

from ringbound import Member, Simulator, solve
from ringbound.agents.network.dispatcher import Dispatcher
from ringbound.agents.network.folder import deal
from ringbound.agents.network.keys import public_key
from ringbound.agents.network.session import RunDispatcher
from ringbound.agents.network.storage import write_folders
from ringbound.algorithms.registry import find_algorithm
from ringbound.engine.clock import Clock
from ringbound.engine.runtime import Settings

AGENT = """
import atexit, sys
from ringbound.cli import main
atexit.register(lambda: print(open("/proc/self/status").read().split("VmHWM:")[1].split()[0], "numba" in sys.modules))
main()
"""
ITERATIONS, ROUNDS = 300, 3


def memory(name, problem, iterations):
    expected = solve(problem, name, iterations=iterations, runtime="agents")
    with tempfile.TemporaryDirectory() as folder:
        started, options = time.perf_counter(), ["-a", name, "--iterations", str(iterations), "--json"]
        pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.DEVNULL, "text": True}
        agents = [
            subprocess.Popen([sys.executable, "-c", AGENT, "agent", path, *options], **pipes)
            for path in write_folders(deal(problem), folder)
        ]
        lines = [agent.communicate()[0].splitlines() for agent in agents]
    answers = {(answer["value"], answer["bound"]) for answer in (json.loads(first) for first, _ in lines)}
    assert answers == {(expected.value, expected.bound)} and not any(agent.returncode for agent in agents), answers
    peaks, compiled = sorted(int(last.split()[0]) / 1024 for _, last in lines), sum("True" in last for _, last in lines)
    print(
        f"{name:5} {len(agents)} processes, {problem.factor_count} constraints: {time.perf_counter() - started:.1f} s, "
        f"median {peaks[len(peaks) // 2]:.0f} MB, most {peaks[-1]:.0f} MB, {compiled} loaded Numba"
    )


def times():
    return np.array([time.perf_counter(), time.process_time()])


def take_turns(path, barrier, results):
    """One agent's process: it solves, and then replays the messages of one iteration on bare sockets."""
    os.environ.setdefault("RINGBOUND_COMPILE", "never")  # as `ringbound agent` does for a small part
    member, script, send, collect = Member(path), [], Dispatcher.send, Dispatcher.collect
    Dispatcher.send = lambda post, *all_: (script.extend((to, len(data)) for to, data in all_[-1]), send(post, *all_))
    Dispatcher.collect = lambda post, sender, *rest: (script.append((sender, None)), collect(post, sender, *rest))[1]
    settle, marks = RunDispatcher.settle, []
    RunDispatcher.settle = lambda post, number: (marks.append((len(script), times())), settle(post, number))
    member.solve("max-sum", iterations=3)
    Dispatcher.send, Dispatcher.collect, steps = send, collect, script[marks[1][0] : marks[2][0]]
    for _ in range(ROUNDS):
        marks.clear()
        member.solve("max-sum", iterations=ITERATIONS + 1)
        ours = (marks[-1][1] - marks[0][1]) / ITERATIONS
        results.put((ours, bare(member.folder, steps, barrier), sum(size is not None for _, size in steps)))


def bare(folder, steps, barrier):
    """The tree of totals may differ from run to run, so this is that of the run which `steps` come from."""
    with zmq.Context() as context:
        inbox, out = context.socket(zmq.PULL), {name: context.socket(zmq.PUSH) for name in folder.neighbours}
        inbox.curve_server, inbox.curve_secretkey = True, folder.secret
        barrier.wait()
        inbox.bind(f"tcp://{folder.address}")
        for name, socket in out.items():
            socket.curve_serverkey, socket.curve_secretkey = folder.neighbours[name].key, folder.secret
            socket.curve_publickey = public_key(folder.secret)
            socket.connect(f"tcp://{folder.neighbours[name].address}")
        me, waiting = folder.name.encode(), {name.encode()[0]: 0 for name in out}
        plan = [(name.encode()[0], None if size is None else out[name], me.ljust(size or 0)) for name, size in steps]
        for iteration in range(ITERATIONS + 10):
            if iteration == 10:
                started = times()
            for other, socket, data in plan:
                if socket:
                    socket.send(data)
                    continue
                while not waiting[other]:
                    waiting[inbox.recv()[0]] += 1
                waiting[other] -= 1
        seconds = (times() - started) / ITERATIONS
        barrier.wait()
        context.destroy(0)
    barrier.wait()
    return seconds


def simulated(problem):
    run, best = Simulator()(problem, find_algorithm("max-sum").program({}), Settings(Clock())), float("inf")
    for _ in range(2 * ROUNDS):  # long enough for its kernels to be compiled
        started = time.process_time()
        for _ in range(ITERATIONS):
            next(run)
        best = min(best, (time.process_time() - started) / ITERATIONS)
    return best


def iteration(problem):
    """Agents' names must be single characters."""
    processes = multiprocessing.get_context("spawn")
    with tempfile.TemporaryDirectory() as folder:
        paths = write_folders(deal(problem), folder)
        barrier, results = processes.Barrier(len(paths)), processes.Queue()
        agents = [processes.Process(target=take_turns, args=(path, barrier, results), daemon=True) for path in paths]
        for agent in agents:
            agent.start()
        rounds = [list(zip(*(results.get(timeout=300) for _ in agents), strict=True)) for _ in range(ROUNDS)]
        for agent in agents:
            agent.join()
    simulator = simulated(problem)
    print(
        f"max-sum, {len(agents)} agents, {sum(rounds[0][2])} messages an iteration; simulator {simulator * 1e3:.2f} ms"
    )
    for kind, (label, join) in enumerate([("wall time", max), ("CPU time of all", sum)]):
        ours, theirs = (min(join(agent[kind] for agent in each[column]) for each in rounds) for column in (0, 1))
        print(
            f"  {label:16} {ours * 1e3:6.2f} ms, bare ZeroMQ {theirs * 1e3:5.2f} ms: "
            f"{ours / (5 * theirs + simulator):.2f} of 5 * bare + simulator, "
            f"{ours / (theirs + simulator):.1f} times bare + simulator"
        )


if __name__ == "__main__":
    chosen = sys.argv[1:] or ["memory", "iteration"]
    if "iteration" in chosen:
        iteration(random_problem(10, 20, 3))
    if "memory" in chosen:
        memory("qr+", random_problem(50, 125, 3), 20)
        memory("dpop", random_problem(50, 65, 3), 1)

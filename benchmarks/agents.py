"""How fast the simulator runs 1,000 agents with 5,000 constraints, against the release ddd6226, in CPU time.

Max-Sum takes one cycle an iteration. With `best`, the price of each assignment rides on its messages. A set-up lasts
until the first iteration has ended. By default only Max-Sum's iteration and the set-up of `qr` are timed; `all` times
both for each algorithm.
"""

import sys

from baseline import against_release
from harness import random_problem

from ringbound import Simulator
from ringbound.algorithms.registry import find_algorithm
from ringbound.engine.clock import Clock
from ringbound.engine.runtime import Settings

RELEASE = "ddd6226"
RUNS = [("max-sum", {"best": True}, 3), ("max-sum", {"best": False}, 5), ("mplp", {}, 1), ("qr", {}, 1)]


def started(name, parameters, agents=1_000):
    program = find_algorithm(name).program(parameters)
    run = Simulator()(random_problem(agents, 5 * agents, 3), program, Settings(Clock()))
    next(run)
    return run


def set_up(name, parameters):
    started(name, parameters, 30).close()  # loads the kernels
    runs = []
    return lambda: runs.append(started(name, parameters)), None


def iterations(name, parameters, count):
    """A step of so many iterations, and an iteration's cycles and messages."""
    run = started(name, parameters)
    *_, before, after = [next(run).metrics for _ in range(4)]
    return lambda: [next(run) for _ in range(count)], [after[key] - before[key] for key in ("cycles", "messages")]


def main(everything):
    for name, parameters, count in RUNS:
        label = " ".join([name, *(f"{key}={value}" for key, value in parameters.items())])
        if everything or parameters.get("best"):
            found = against_release("agents", "iterations", name, parameters, count, commit=RELEASE)
            (cycles, messages), rate = found.details, count / found.seconds
            rates = f"{cycles * rate:.1f} cycles/s, {messages * rate:,.0f} messages/s"
            print(f"{label:20}iteration {1e3 / rate:6.1f} ms, {1 / found.ratio:.2f} times as fast; {rates}", flush=True)
        if everything or name == "qr":
            found = against_release("agents", "set_up", name, parameters, rounds=1, commit=RELEASE)
            print(f"{label:20}set-up    {found.seconds:6.1f} s,  {1 / found.ratio:.2f} times as fast", flush=True)


if __name__ == "__main__":
    main(sys.argv[1:] == ["all"])

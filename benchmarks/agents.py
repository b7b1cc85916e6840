"""How fast the simulator runs 1,000 agents with 5,000 constraints, against the first release, in CPU time.

Max-Sum takes one cycle an iteration. With `best`, the price of each assignment rides on its messages.
"""

import time

from baseline import against_release
from harness import random_problem

from ringbound import Simulator
from ringbound.algorithms.registry import find_algorithm
from ringbound.engine.clock import Clock
from ringbound.engine.runtime import Settings

RUNS = [("max-sum", {"best": False}, 5), ("max-sum", {"best": True}, 2), ("mplp", {}, 1), ("qr", {}, 1)]


def iterations(name, parameters, count):
    """A step of so many iterations, and the set-up's seconds with an iteration's cycles and messages."""
    program, started = find_algorithm(name).program(parameters), time.process_time()
    run = Simulator()(random_problem(1_000, 5_000, 3), program, Settings(Clock()))
    next(run)
    set_up, (*_, before, after) = time.process_time() - started, [next(run).metrics for _ in range(4)]
    return lambda: [next(run) for _ in range(count)], [set_up, *(after[k] - before[k] for k in ("cycles", "messages"))]


def main():
    print(f"{'':24} set-up s  cycles/s  iterations/s  messages/s  speed over the release's")
    for name, parameters, count in RUNS:
        found = against_release("agents", "iterations", name, parameters, count)
        (set_up, cycles, messages), rate = found.details, count / found.seconds
        label = " ".join([name, *(f"{key}={value}" for key, value in parameters.items())])
        rates = f"{cycles * rate:10.1f}{rate:14.1f}{messages * rate:12,.0f}"
        print(f"{label:24}{set_up:9.1f}{rates}{1 / found.ratio:26.2f}", flush=True)


if __name__ == "__main__":
    main()

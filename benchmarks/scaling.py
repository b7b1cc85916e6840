"""Time per iteration and memory as problems grow, and `auto` on a million variables. Each size gets a fresh process.

Usage: python benchmarks/scaling.py [iterations | million]. Iterations are in CPU time, against the first release's.
"""

import itertools
import multiprocessing
import resource
import sys
import tracemalloc

from baseline import against_release

from ringbound import solve
from ringbound.algorithms.registry import find_algorithm
from ringbound.engine.clock import Clock
from ringbound.engine.runtime import Settings, run_locally
from ringbound.studies import generators

VISITS = 500_000
FAMILIES = {
    "grid": lambda n: generators.grid(100, n // 100, costs="integer:1,100000"),
    "random": lambda n: generators.random(n, edges=2 * n, costs="integer:1,100000"),
}


def iterations(family, name, variables):
    """A step that visits half a million variables, and the memory of a short run."""
    problem = FAMILIES[family](variables)
    run = run_locally(problem, find_algorithm(name).program({}), Settings(Clock()))
    next(run), next(run)
    tracemalloc.start()
    solve(problem, name, iterations=2, threads=1)
    memory = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return lambda: [next(run).cost for _ in range(VISITS // variables)], memory


def million(family):
    problem = generators.grid(1000, costs="integer:1,100000") if family == "grid" else FAMILIES[family](1_000_000)
    result = solve(problem, time_limit=10)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
    return result.history[0], result.history[-1], peak


def main(*chosen):
    for family, name in itertools.product(FAMILIES, ("max-sum", "qr")) if chosen != ("million",) else ():
        small, large = (against_release("scaling", "iterations", family, name, n) for n in (10_000, 100_000))
        print(
            f"{family} {name}: 10 times the variables, {10 * large.seconds / small.seconds:.1f} times the iteration "
            f"({1e3 * large.seconds * 100_000 / VISITS:.1f} ms, {large.ratio:.2f} of the release's), "
            f"{large.details / small.details:.1f} times the memory ({large.details / 1e6:.0f} MB)",
            flush=True,
        )
    with multiprocessing.get_context("spawn").Pool(1, maxtasksperchild=1) as pool:
        for family in FAMILIES if chosen != ("iterations",) else ():
            first, last, peak = pool.apply(million, (family,))
            print(
                f"{family}, a million variables: ratio {first.value / first.bound:.3f} after {first.seconds:.1f} s, "
                f"{last.value / last.bound:.3f} after {last.seconds:.1f} s; peak {peak / 1e9:.2f} GB with the problem"
            )


if __name__ == "__main__":
    main(*sys.argv[1:])

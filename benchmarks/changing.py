"""Solving again after 1% of the constraints have changed: how soon a warm run reaches a cold run's bound.

Each figure is the warm run's time, or its cycles on agents, as a share of the cold run's to the same bound.
The last few units of a bound come slowly to both, so the share is also given for 99% of the way from the sum of the
tables' minima. The second table counts the agents that send more than totals after one change.
The argument `auto` adds that algorithm.
"""

import json
import sys
import tempfile
from dataclasses import replace
from pathlib import Path

import numpy as np

from ringbound import Simulator, solve
from ringbound.studies import generators

ITERATIONS = {"qr+": 200, "mplp": 200, "trw-s": 200, "deqed-a": 200}
TOTALS = {"bound", "cost", "changes"}


def changed(problem, count):
    """So many tables have their entries shuffled."""
    rng, values = np.random.default_rng(0), problem.values.copy()
    for factor in rng.choice(problem.factor_count, count, replace=False):
        rng.shuffle(values[problem.table_start[factor] :][: problem.table_sizes[factor]])
    return replace(problem, values=values)


def reaching(result, bound):
    return next((point for point in result.history if point.bound is not None and point.bound >= bound), None)


def compare(title, problem, name, runtime, **limit):
    new, options = changed(problem, problem.factor_count // 100), {"threads": 1, "runtime": runtime}
    earlier = solve(problem, name, **options, **limit)
    solve(new, name, initial=earlier, iterations=1, **options)  # loads the kernels
    cold, warm = (solve(new, name, initial=start, **options, **limit) for start in (None, earlier))
    least, shares = sum(new.table(factor).min() for factor in range(new.factor_count)), []

    def effort(point, start):
        if runtime == "local":
            return point.seconds
        return solve(new, name, initial=start, iterations=point.iteration, **options).metrics["cycles"]

    for bound in (cold.bound, least + 0.99 * (cold.bound - least)):
        point = reaching(warm, bound)
        shares.append(f"{effort(point, earlier) / effort(reaching(cold, bound), None):.2f}" if point else "never")
    print(f"{title:12}{name:9}{'time' if runtime == 'local' else 'cycles':8}{shares[0]:>10}{shares[1]:>12}", flush=True)


def talking(problem, name, iterations):
    earlier, counts = solve(problem, name, iterations=50), []
    with tempfile.TemporaryDirectory() as folder:
        for start in (None, earlier):
            runtime = Simulator(log=Path(folder) / "log")
            solve(changed(problem, 1), name, initial=start, iterations=iterations, runtime=runtime)
            lines = map(json.loads, Path(runtime.log).read_text().splitlines())
            counts.append(len({line["from"] for line in lines if not line["setup"] and line["kind"] not in TOTALS}))
    print(f"{name:9}{iterations:>10}{counts[0]:>8}{counts[1]:>8}", flush=True)


if __name__ == "__main__":
    print(f"{'problem':12}{'':9}{'':8}{'its bound':>10}{'99% of it':>12}")
    for title, problem in {
        "random": generators.random(1000, edges=3000, domain=4),
        "grid": generators.grid(32, domain=4),
    }.items():
        for name, iterations in ITERATIONS.items():
            compare(title, problem, name, "local", iterations=iterations)
        if "auto" in sys.argv:
            compare(title, problem, "auto", "local", time_limit=2)
    compare("random 200", generators.random(200, edges=600, domain=4), "rings", "local", iterations=10)
    compare("random 50", generators.random(50, edges=150, domain=4), "mplp", "agents", iterations=100)
    print(f"\nAgents of 144 that send more than totals\n{'':9}{'iterations':>10}{'cold':>8}{'warm':>8}")
    for name in ("qr+", "mplp"):
        talking(generators.grid(12, domain=4), name, 4)

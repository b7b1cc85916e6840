"""How close `rings` brings agents to the central solver, and what that takes in cycles, messages and bytes.

A share of the way is 0% at `qr+` after 100 iterations, and 100% at `auto` after 10 s. Where `qr+` has no solution, any
counts as 100%. A figure in which the two agree has no share. The whole run takes about ten minutes.
"""

import argparse
import json
import statistics
from pathlib import Path

from rings_problems import KINDS

from ringbound import solve

RIVALS = {"qr+": {}, "dgls": {}, "max-sum": {"split": 2}, "dalo": {}}


def references(problem, name, path):
    """The value and bound of `qr+` and of `auto`, from the file if it has them."""
    known = json.loads(path.read_text()) if path and path.exists() else {}
    if name not in known:
        solve(problem, time_limit=1)  # so that loading kernels is not timed
        runs = {"qr+": solve(problem, "qr+", iterations=100), "auto": solve(problem, time_limit=10)}
        known[name] = {key: [run.value, run.bound] for key, run in runs.items()}
        if path:
            path.write_text(json.dumps(known))
    return known[name]["qr+"], known[name]["auto"]


def share(start, reached, goal):
    if reached is None or start is None:
        return float(reached is not None)
    return None if start == goal else (reached - start) / (goal - start)


def pair(value, bound):
    return " / ".join("-" if number is None else f"{number:.0f}" for number in (value, bound)).rjust(14)


def percent(number):
    return "    -" if number is None else f"{number:5.0%}"


def within(result, messages):
    """The value and the bound when at most so many messages had been sent."""
    points = [point for point in result.history if point.messages is not None and point.messages <= messages]
    return pair(*points[-1][2:4]) if points else pair(None, None)


def at_equal_messages(problem, ours, seconds):
    budget, runs = ours.metrics["messages"], {"rings": ours}
    for name, parameters in RIVALS.items():
        options = {"parameters": parameters, "runtime": "agents", "time_limit": seconds}
        trial = solve(problem, name, iterations=10, **options)
        runs[name] = solve(problem, name, iterations=max(15 * budget // trial.metrics["messages"], 1), **options)
    for name, run in runs.items():
        short = f"  (stopped at {run.metrics['messages']:,})" if run.metrics["messages"] < budget else ""
        print(
            f"    {name:8} at a tenth of the messages {within(run, budget / 10)}, at all {within(run, budget)}{short}"
        )


def on_the_simulator(options):
    print(f"{'':14} {'qr+':>14} {'auto':>14} {'rings':>14} value bound cycles  messages     MB  set-up messages")
    shares = [], []
    for seed in range(options.first_seed, options.first_seed + options.seeds):
        for kind in options.kinds:
            problem = KINDS[kind](seed)
            start, goal = references(problem, f"{kind} {seed}", options.references)
            ours = solve(problem, "rings", runtime="agents", cycles=options.cycles)
            found = list(map(share, start, (ours.value, ours.bound), goal))
            for kept, each in zip(shares, found, strict=True):
                kept.extend([] if each is None else [each])
            metrics = ours.metrics
            figures = " ".join([pair(*start), pair(*goal), pair(ours.value, ours.bound), *map(percent, found)])
            costs = f"{metrics['cycles']:6} {metrics['messages']:9,} {metrics['bytes'] / 1e6:6.0f}"
            print(f"{kind:10} {seed:3} {figures} {costs} {metrics['setup']['messages']:16,}", flush=True)
            if options.rival_seconds:
                at_equal_messages(problem, ours, options.rival_seconds)
    print(f"{'mean':59}", *(percent(statistics.mean(kept) if kept else None) for kept in shares))


def as_processes(options):
    problem = KINDS["wifi"](options.first_seed)
    _, (value, bound) = references(problem, f"wifi {options.first_seed}", options.references)
    ours = solve(problem, "rings", runtime="network", time_limit=options.process_seconds)
    print(
        f"six processes, {ours.iterations} iterations in {ours.seconds:.0f} s: {pair(ours.value, ours.bound).strip()}, "
        f"{ours.value / value - 1:+.1%} on auto's value, and {ours.bound / bound:.0%} of its bound"
    )


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("kinds", nargs="*", default=list(KINDS), help=f"some of: {', '.join(KINDS)}")
    parser.add_argument("--first-seed", type=int, default=100)
    parser.add_argument("--seeds", type=int, default=1)
    parser.add_argument("--cycles", type=int, default=2000)
    parser.add_argument("--references", type=Path, help="a file that keeps the runs of qr+ and auto")
    parser.add_argument("--rival-seconds", type=float, default=20, help="for each rival at equal messages; 0 for none")
    parser.add_argument("--process-seconds", type=float, default=30, help="for six processes on wifi; 0 for none")
    options = parser.parse_args()
    on_the_simulator(options)
    if options.process_seconds and "wifi" in options.kinds:
        as_processes(options)


if __name__ == "__main__":
    main()

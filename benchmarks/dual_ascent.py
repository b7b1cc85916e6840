"""How near the LP `smooth-mplp` and `ad3` come, and `qr-tree` against `qr`. All figures are counts, not times."""

import argparse

import numpy as np

from ringbound import solve
from ringbound.studies import generators
from ringbound.verify.polytope import solve_lp

SHAPES = [(30, 90, 5), (40, 200, 3), (60, 150, 5)]
ITERATIONS = [1, 2, 3, 5, 10, 30]


def problems(seeds):
    """Costs are not whole numbers, so that rounding a bound up does not flatter it."""
    for variables, edges, domain in SHAPES:
        for seed in range(100, 100 + seeds):
            yield generators.random(variables, edges=edges, domain=domain, costs="uniform:0,1", seed=seed)


def short_of_the_lp(seeds):
    names, gaps = ["mplp", "smooth-mplp", "ad3"], []
    for problem in problems(seeds):
        lp = solve_lp(problem).bound
        gaps.append([100 * (1 - solve(problem, name, iterations=3000).bound / lp) for name in names])
    print(f"% short of the LP after 3,000 iterations, on {len(gaps)} problems")
    for name, column in zip(names, np.transpose(gaps), strict=True):
        print(f"{name:12} mean {column.mean():7.4f}  worst {column.max():7.4f}")


def against_qr(seeds):
    print(f"\nqr-tree's bound against qr's, on {seeds * len(SHAPES)} problems\niterations  mean gain %  higher  lower")
    for iterations in ITERATIONS:
        bounds = [[solve(p, name, iterations=iterations).bound for name in ("qr-tree", "qr")] for p in problems(seeds)]
        gains = 100 * (np.divide(*np.transpose(bounds)) - 1)
        print(f"{iterations:10} {gains.mean():12.2f} {(gains > 1e-7).sum():7} {(gains < -1e-7).sum():6}")
    print("\n10 iterations on agents   messages      bytes   cycles")
    for name in ("qr", "qr-tree"):
        metrics = solve(next(problems(1)), name, iterations=10, runtime="agents").metrics
        print(f"{name:23} {metrics['messages']:10,} {metrics['bytes']:10,} {metrics['cycles']:8,}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seeds", type=int, default=3, help="problems of each shape; QR gets five times as many")
    seeds = parser.parse_args().seeds
    short_of_the_lp(seeds)
    against_qr(5 * seeds)

"""Rollon and Larrosa, "QR: A New Reparameterization Algorithm for Quick Response DCOPs".

The paper's four classes are generated afresh. Utilities are maximised, so a ratio is the bound over the value. Both are
the best so far, as a run returns them.
"""

from collections.abc import Iterator
from typing import Any

import numpy as np

from ringbound.engine.arrays import Floats
from ringbound.engine.problem import Problem
from ringbound.solving.runs import solve
from ringbound.studies import generators
from ringbound.studies.figures import Figure, Panel, Series
from ringbound.studies.papers import Claim, Finding, Table, verdict
from ringbound.studies.papers._measuring import mean_optimum, share_of, standing

CLASSES: dict[str, dict[str, Any]] = {
    "gamma, density 2": {"variables": 40, "edges": 80, "costs": "gamma:9,2"},
    "uniform, density 3": {"variables": 40, "edges": 120, "costs": "uniform:0,1"},
    "random, p = 0.2": {"variables": 50, "edges": 245, "costs": "integer:1,10"},
    "random, p = 0.6": {"variables": 50, "edges": 735, "costs": "integer:1,10"},
}
ALGORITHMS = ("qr", "fglp", "ibms", "qr+", "msd")
ITERATIONS = range(1, 8)
_SOLVABLE_EDGES = 120

# By algorithm: an array over class, instance, (value, bound) and iteration.
Runs = dict[str, Floats]


def run(quick: bool) -> Iterator[Finding]:
    count = 8 if quick else 25
    yield f"running {count} instances of each class"
    problems = instances(count)
    runs = measure(problems)
    yield "finding the optima of the sparse classes"
    optima = [mean_optimum(row) if row[0].factor_count <= _SOLVABLE_EDGES else None for row in problems]
    ratio = ratios(runs)
    yield Table(
        f"Approximation ratio after each iteration, mean of {count} instances per class",
        ["class", "algorithm", *map(str, ITERATIONS)],
        [[label, name, *ratio[name][k].mean(axis=0).tolist()] for k, label in enumerate(CLASSES) for name in ALGORITHMS]
        + [["all", name, *ratio[name].mean(axis=(0, 1)).tolist()] for name in ALGORITHMS],
    )
    yield _figure("rules", ("fglp", "msd"), runs, optima)
    yield _figure("quick-response", ALGORITHMS[:4], runs, optima)
    yield from _claims(runs, ratio)


def instances(count: int) -> list[list[Problem]]:
    return [[generators.random(**shape, sense="max", seed=seed) for seed in range(count)] for shape in CLASSES.values()]


def measure(problems: list[list[Problem]]) -> Runs:
    return {
        name: np.array(
            [[standing(solve(p, name, iterations=ITERATIONS[-1]), ITERATIONS) for p in row] for row in problems]
        )
        for name in ALGORITHMS
    }


def ratios(runs: Runs) -> Runs:
    """By algorithm: an array over class, instance and iteration."""
    return {name: numbers[:, :, 1] / numbers[:, :, 0] for name, numbers in runs.items()}


def _figure(name: str, algorithms: tuple[str, ...], runs: Runs, optima: list[float | None]) -> Figure:
    panels = []
    for k, label in enumerate(CLASSES):
        series = [Series(a, ITERATIONS, *runs[a][k].mean(axis=0).tolist()) for a in algorithms]
        series += [Series("optimum", [], [optima[k]], style="reference")] if optima[k] else []
        panels.append(Panel(label, "iteration", "utility", series))
    return Figure(name, panels)


def _claims(runs: Runs, ratio: Runs) -> Iterator[Claim]:
    mean = {name: numbers.mean(axis=(0, 1)) for name, numbers in ratio.items()}

    def wins(rival: str, iteration: int) -> str:
        return share_of((ratio["qr"] < ratio[rival])[..., iteration - 1])

    def leads(rival: str, iteration: int) -> list[bool]:
        return list((ratio["qr"] - ratio[rival])[..., iteration - 1].mean(axis=1) < 0)

    tighter = runs["fglp"][:, :, 1] < runs["msd"][:, :, 1]
    yield Claim(
        "FGLP outperforms MSD from the earliest iterations, on every class.",
        f"FGLP's bound is tighter on {share_of(tighter[..., 0])} instances after one iteration, "
        f"{share_of(tighter[..., 2])} after three and {share_of(tighter[..., -1])} after seven.",
        verdict(*(ratio["fglp"].mean(axis=1) < ratio["msd"].mean(axis=1)).flat),
    )
    yield Claim(
        "QR and FGLP improve with time, which IBMS cannot.",
        f"From iteration 1 to 7 the mean ratio goes from {mean['qr'][0]:.3f} to {mean['qr'][-1]:.3f} for QR, and from "
        f"{mean['fglp'][0]:.3f} to {mean['fglp'][-1]:.3f} for FGLP.",
        verdict(*(mean[name][-1] < mean[name][0] for name in ("qr", "fglp"))),
    )
    yield Claim(
        "QR outperforms IBMS and FGLP at the first iteration.",
        f"Mean ratios: QR {mean['qr'][0]:.3f}, IBMS {mean['ibms'][0]:.3f}, FGLP {mean['fglp'][0]:.3f}. QR beats IBMS "
        f"on {wins('ibms', 1)} instances and FGLP on {wins('fglp', 1)}.",
        verdict(*leads("ibms", 1), *leads("fglp", 1)),
    )
    yield Claim(
        "QR outperforms FGLP at the second iteration too.",
        f"It does on {wins('fglp', 2)} instances, and in the mean of {share_of(leads('fglp', 2))} classes.",
        verdict(*leads("fglp", 2)),
    )
    yield Claim(
        "QR stays ahead of FGLP along the first iterations.",
        f"It is ahead on {wins('fglp', 3)} instances after three iterations, and on {wins('fglp', 7)} after seven.",
        verdict(*(mean["qr"] < mean["fglp"])[2:]),
    )
    yield Claim(
        "Left open: whether updates made for the tree relaxation would do better.",
        f"qr+ keeps the update and changes the cut and the decoding. Its mean ratio is {mean['qr+'][0]:.3f} after one "
        f"iteration and {mean['qr+'][-1]:.3f} after seven, where QR's is {mean['qr'][-1]:.3f} after seven.",
        verdict(),
    )

"""Rollon and Larrosa, "QR: A New Reparameterization Algorithm for Quick Response DCOPs".

The paper's four classes are generated afresh. Utilities are maximised, so a ratio is the bound over the value. Both are
the best so far, as a run returns them. The paper plots the two apart, and so they are reported apart.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from ringbound.algorithms.rules import fglp
from ringbound.engine.arrays import Floats
from ringbound.engine.network import Network
from ringbound.engine.patterns.decoding import best_held
from ringbound.engine.patterns.sweep import sweep
from ringbound.engine.problem import Problem
from ringbound.engine.problem.part import Part
from ringbound.solving.runs import solve
from ringbound.studies import generators
from ringbound.studies.figures import Figure, Panel, Series
from ringbound.studies.papers import Claim, Finding, verdict
from ringbound.studies.papers._measuring import mean_optimum, share_of, standing
from ringbound.studies.sheets import Sheet

CLASSES: dict[str, dict[str, Any]] = {
    "gamma, density 2": {"variables": 40, "edges": 80, "costs": "gamma:9,2"},
    "uniform, density 3": {"variables": 40, "edges": 120, "costs": "uniform:0,1"},
    "random, p = 0.2": {"variables": 50, "edges": 245, "costs": "integer:1,10"},
    "random, p = 0.6": {"variables": 50, "edges": 735, "costs": "integer:1,10"},
}
ALGORITHMS = ("qr", "fglp", "ibms", "qr+", "msd")
PRINTED = "fglp, printed decoder"
FULL, QUICK = 25, 8  # instances of each class
ITERATIONS = range(1, 8)
_JUDGED = 1, 2, 3, 7  # the iterations at which claims are checked
_SOLVABLE_EDGES = 120

# By algorithm: an array over class, instance, (value, bound) and iteration.
Runs = dict[str, Floats]


def run(count: int) -> Iterator[Finding]:
    yield f"running {count} instances of each class"
    problems = instances(count)
    runs = measure(problems)
    yield "finding the optima of the sparse classes"
    optima = [mean_optimum(row) if row[0].factor_count <= _SOLVABLE_EDGES else None for row in problems]
    ratio = ratios(runs)
    bound, value = ({name: numbers[:, :, side] for name, numbers in runs.items()} for side in (1, 0))
    for title, shown in ("Approximation ratio", ratio), ("Bound (lower is better)", bound), ("Value", value):
        rows = [
            [label, name, *shown[name][k].mean(axis=0).tolist()] for k, label in enumerate(CLASSES) for name in runs
        ]
        rows += [["all", name, *ratio[name].mean(axis=(0, 1)).tolist()] for name in runs if shown is ratio]
        caption = f"{title} after each iteration, mean of {count} instances per class"
        yield Sheet(caption, [["class", "algorithm", *map(str, ITERATIONS)], *rows], names=2)
    yield _figure("rules", ("fglp", "msd"), runs, optima)
    yield _figure("quick-response", ALGORITHMS[:4], runs, optima)
    yield from _claims(bound, value, ratio)


def instances(count: int) -> list[list[Problem]]:
    return [[generators.random(**shape, sense="max", seed=seed) for seed in range(count)] for shape in CLASSES.values()]


def measure(problems: list[list[Problem]]) -> Runs:
    runs = {
        name: np.array(
            [[standing(solve(p, name, iterations=ITERATIONS[-1]), ITERATIONS) for p in row] for row in problems]
        )
        for name in ALGORITHMS
    }
    runs[PRINTED] = runs["fglp"].copy()
    runs[PRINTED][:, :, 0] = [[_printed_decoding(problem) for problem in row] for row in problems]
    return runs


def _printed_decoding(problem: Problem) -> Floats:
    """FGLP's best value so far, if each variable goes by what it holds itself. A sweep leaves it next to nothing."""
    net, values = Network(Part.whole(problem)), []
    for _ in ITERATIONS:
        sweep(net, fglp)
        values.append(problem.evaluate(best_held(net)))
    return np.maximum.accumulate(values)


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


def _claims(bound: Runs, value: Runs, ratio: Runs) -> Iterator[Claim]:
    mean = {name: numbers.mean(axis=(0, 1)) for name, numbers in ratio.items()}
    loss = {name: -numbers for name, numbers in value.items()}

    def compared(claim: str, figure: Runs, name: str, rival: str) -> Claim:
        """The claim holds for a class and an iteration if the mean figure is lower than the rival's."""
        lead = (figure[rival] - figure[name])[..., np.subtract(_JUDGED, 1)]
        counts = (f"{share_of(lead[..., k] > 0)} at iteration {n}" for k, n in enumerate(_JUDGED))
        return Claim(claim, f"It is better on {', '.join(counts)}.", verdict(*(lead.mean(axis=1) > 0).flat))

    yield compared("FGLP's bound is tighter than MSD's from the earliest iterations.", bound, "fglp", "msd")
    yield compared("FGLP's value is better than MSD's from the earliest iterations.", loss, "fglp", "msd")
    yield Claim(
        "QR and FGLP improve with time, which IBMS cannot.",
        f"From iteration 1 to 7 the mean ratio goes from {mean['qr'][0]:.3f} to {mean['qr'][-1]:.3f} for QR, and from "
        f"{mean['fglp'][0]:.3f} to {mean['fglp'][-1]:.3f} for FGLP.",
        verdict(*(mean[name][-1] < mean[name][0] for name in ("qr", "fglp"))),
    )
    yield compared("QR's bound is tighter than IBMS's from the first iteration.", bound, "qr", "ibms")
    yield compared("QR's value is better than IBMS's from the first iteration.", loss, "qr", "ibms")
    yield compared("QR's bound is tighter than FGLP's along the first iterations.", bound, "qr", "fglp")
    yield compared("QR's value is better than FGLP's, decoded as printed.", loss, "qr", PRINTED)
    decoded = compared("Beyond the paper: QR's value against FGLP's with our decoder.", loss, "qr", "fglp")
    yield replace(decoded, verdict=verdict())
    yield Claim(
        "Left open: whether updates made for the tree relaxation would do better.",
        f"qr+ keeps the update and changes the cut and the decoding. Its mean ratio is {mean['qr+'][0]:.3f} after one "
        f"iteration and {mean['qr+'][-1]:.3f} after seven, where QR's is {mean['qr'][-1]:.3f} after seven.",
        verdict(),
    )

"""Pujol-Gonzalez, Cerquides, Meseguer and Rodriguez-Aguilar, "Communication-constrained DCOPs: Message approximation in
GDL with function filtering".

All runs are on simulated agents, on the same junction tree, each of whose edges is one link. A saving is the bytes of
the tables that two-way GDL sends, over all the bytes that DIMCTEf sends until it has proved the optimum.
"""

import itertools
import math
import time
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ringbound.agents.simulator.runtime import Simulator
from ringbound.engine.arrays import Floats
from ringbound.engine.network import Network
from ringbound.engine.patterns.junction import junction_tree
from ringbound.engine.problem import Problem
from ringbound.engine.problem.part import Part
from ringbound.engine.problem.result import Result
from ringbound.errors import RingboundError
from ringbound.solving.runs import solve
from ringbound.studies import generators
from ringbound.studies.figures import Figure, Panel, Series
from ringbound.studies.papers import Claim, Finding, Table, verdict
from ringbound.studies.papers._measuring import share_of, span

ZT = "zero-tracking"
BOTTOM_UP = ("scope", "lre")
STRATEGIES = (*BOTTOM_UP, "brute-force", ZT)
_COSTS: dict[str, Any] = {"costs": "normal:0,1", "shift": True}


class Runs(NamedTuple):
    """For each instance of a class: GDL's bytes, and by strategy the saving and the CPU time over GDL's."""

    baseline: Floats
    saving: Mapping[str, Floats]
    slowdown: Mapping[str, Floats]

    def advantage(self, rival: str) -> float:
        """The median over the instances of a rival's bytes over zero-tracking's."""
        return float(np.median(self.saving[ZT] / self.saving[rival]))


def run(quick: bool) -> Iterator[Finding]:
    few, some, many = (2, 3, 3) if quick else (8, 11, 21)
    experiments: dict[str, dict[Any, list[Problem]]] = {
        "sensors": {f"{n}x5": [generators.sensors(n, 5, seed=seed) for seed in range(few)] for n in (3, 4)},
        "domain size": {size: with_domain(size, some) for size in ((3, 5) if quick else (3, 5, 8, 12))},
        "clique size": {size: with_clique(size, many) for size in ((5, 6) if quick else (6, 7, 8))},
        "lattice": {
            f"{rows}x{rows}, {size} values": lattices(rows, size, few)
            for rows, size in (((4, 5),) if quick else ((5, 5), (6, 5), (5, 10)))
        },
    }
    runs: dict[str, dict[Any, Runs]] = {name: {} for name in experiments}
    for name, classes in experiments.items():
        for label, problems in classes.items():
            yield f"{name} {label}: {len(problems)} instances"
            runs[name][label] = measure(problems, STRATEGIES)
        yield _table(name, classes, runs[name])
    yield Figure("savings", [panel for name in ("domain size", "clique size") for panel in _panels(name, runs[name])])
    yield from _claims(runs)


def random_problem(domain: int, seed: int) -> Problem:
    """A connected graph on 20 variables, of a density between 0.1 and 0.3. The seed alone decides the graph."""
    density = np.random.default_rng([seed, 1]).uniform(0.1, 0.3)
    return generators.random(20, density=density, domain=domain, seed=seed, **_COSTS)


def with_clique(size: int, count: int) -> list[Problem]:
    problems = (random_problem(5, seed) for seed in itertools.count())
    return list(itertools.islice((problem for problem in problems if largest_clique(problem) == size), count))


def with_domain(size: int, count: int) -> list[Problem]:
    """The same graphs at every size, with cliques small enough for the largest."""
    seeds = (seed for seed in itertools.count() if largest_clique(random_problem(5, seed)) <= 7)
    return [random_problem(size, seed) for seed in itertools.islice(seeds, count)]


def lattices(rows: int, domain: int, count: int) -> list[Problem]:
    return [generators.grid(rows, domain=domain, seed=seed, **_COSTS) for seed in range(count)]


def largest_clique(problem: Problem) -> int:
    return junction_tree(Network(Part.whole(problem))).width + 1


def measure(problems: Sequence[Problem], strategies: Sequence[str], codec: str = "sparse") -> Runs:
    _timed(problems[0], "gdl")  # so that loading the kernels is not timed
    baseline, (savings, slowdowns) = np.empty(len(problems)), np.empty((2, len(strategies), len(problems)))
    for instance, problem in enumerate(problems):
        exact, traffic, seconds = _timed(problem, "gdl")
        baseline[instance] = traffic["by_type"]["table"]["bytes"]
        for row, strategy in enumerate(strategies):
            result, sent, spent = _timed(problem, "dimctef", strategy=strategy, codec=codec)
            if result.status != "optimal" or not math.isclose(result.value or 0, exact.value or 0, rel_tol=1e-8):
                raise RingboundError(f"{strategy} ends with {result} on {problem.name}, but gdl with {exact}")
            savings[row, instance], slowdowns[row, instance] = baseline[instance] / sent["bytes"], spent / seconds
    return Runs(baseline, dict(zip(strategies, savings, strict=True)), dict(zip(strategies, slowdowns, strict=True)))


def _timed(problem: Problem, algorithm: str, **parameters: str) -> tuple[Result, Mapping[str, Any], float]:
    started, agents = time.process_time(), Simulator(planning="central", direct=True)
    result = solve(problem, algorithm, parameters=parameters, runtime=agents, time_limit=math.inf)
    return result, result.metrics or {}, time.process_time() - started


def _table(name: str, classes: Mapping[Any, list[Problem]], runs: Mapping[Any, Runs]) -> Table:
    rows: list[list[Any]] = []
    for label, of in runs.items():
        cliques = span(map(largest_clique, classes[label]), 0)
        for strategy, saving in of.saving.items():
            spread = np.percentile(saving, [50, 0, 75, 100]).tolist()
            slowdown = float(np.median(of.slowdown[strategy]))
            rows.append([str(label), cliques, round(np.median(of.baseline)), strategy, *spread, slowdown])
    columns = [name, "largest clique", "GDL bytes", "strategy", "saving", "least", "upper quartile", "most", "time"]
    return Table(f"By {name}: median saving of bytes, and CPU time as a multiple of GDL's", columns, rows)


def _panels(name: str, runs: Mapping[int, Runs]) -> Iterator[Panel]:
    for field, label in (("saving", "GDL's bytes / bytes"), ("slowdown", "time / GDL's time")):
        medians = {s: [float(np.median(getattr(of, field)[s])) for of in runs.values()] for s in STRATEGIES}
        yield Panel(
            f"{field} by {name}", name, label, [Series(s, list(runs), y) for s, y in medians.items()], log_y=True
        )


def _claims(runs: Mapping[str, Mapping[Any, Runs]]) -> Iterator[Claim]:
    sensors, domains, cliques, grids = (list(experiment.values()) for experiment in runs.values())
    generated, largest = [*domains, *cliques, *grids], domains[-1]

    def medians(field: str, classes: Sequence[Runs], *strategies: str) -> list[float]:
        return [float(np.median(getattr(of, field)[strategy])) for of in classes for strategy in strategies]

    saving, slowdown = medians("saving", sensors, *STRATEGIES), medians("slowdown", sensors, *STRATEGIES)
    yield Claim(
        "On sensor networks every strategy sends a third of GDL's bytes, in the same time.",
        f"On our own sensor networks the savings are {span(saving, 1)}, in {span(slowdown, 1)} times the time.",
        verdict(min(saving) >= 2.5, max(slowdown) <= 1.5),
    )
    advantages = [of.advantage(rival) for of in domains for rival in BOTTOM_UP]
    yield Claim(
        "At every domain size, top-down strategies save two to three times as much as bottom-up ones.",
        f"Zero-tracking's median advantage over scope and lre is {span(advantages, 2)}.",
        verdict(min(advantages) > 1, min(advantages) >= 2),
    )
    wins = np.concatenate([of.saving[ZT] > np.maximum(*(of.saving[s] for s in BOTTOM_UP)) for of in generated])
    yield Claim(
        "Top-down strategies always save more than bottom-up ones.",
        f"Zero-tracking beats both scope and lre on {share_of(wins)} random and lattice instances.",
        verdict(wins.mean() > 0.5, bool(wins.all())),
    )
    (best, rival), domain = medians("saving", [largest], ZT, "lre"), list(runs["domain size"])[-1]
    yield Claim(
        "As domains grow, zero-tracking's saving reaches 110.5, and content-based partitioning's 38.3.",
        f"At {domain} values the medians are {best:.1f} and {rival:.1f}, and the best instances reach "
        f"{largest.saving[ZT].max():.1f} and {largest.saving['lre'].max():.1f}.",
        verdict(best >= 110.5, largest.saving[ZT].max() >= 110.5),
    )
    tracking, content, brute = (max(medians("slowdown", domains, s)) for s in (ZT, "lre", "brute-force"))
    yield Claim(
        "Zero-tracking takes at most 13 times GDL's time and content-based 10.5, but brute force up to 100.",
        f"The highest medians over the domain sizes are {tracking:.1f}, {content:.1f} and {brute:.1f}.",
        verdict(tracking <= 13, content <= 10.5, brute > 2 * tracking),
    )
    steps = {s: np.diff(np.log(medians("saving", cliques, s))) for s in (*BOTTOM_UP, ZT)}
    yield Claim(
        "Savings grow exponentially with the largest clique, and zero-tracking's much the fastest.",
        "Each further variable multiplies them by "
        + ", ".join(f"{math.exp(step.mean()):.2f} for {s}" for s, step in steps.items())
        + ".",
        verdict(
            all((step > 0).all() for step in steps.values()),
            all(steps[ZT].mean() > steps[s].mean() + math.log(1.1) for s in BOTTOM_UP),
        ),
    )
    quartiles = [float(np.percentile(of.saving[ZT], 75)) for of in grids]
    yield Claim(
        "On a quarter of the lattices of 25 variables (cliques of 8), zero-tracking saves up to 612 times.",
        "The upper quartile is "
        + "; ".join(f"{quartile:.1f} on {label}" for label, quartile in zip(runs["lattice"], quartiles, strict=True))
        + ". Our trees have smaller cliques, so GDL sends far less to begin with.",
        verdict(max(quartiles) >= 612),
    )

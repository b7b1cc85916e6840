"""Pujol-Gonzalez, Cerquides, Meseguer and Rodriguez-Aguilar, "Communication-constrained DCOPs: Message approximation in
GDL with function filtering".

All runs are on simulated agents, on one depth-first junction tree, each of whose edges is one link. A saving is the
bytes of the tables that two-way GDL sends raw, over all the bytes that DIMCTEf sends until it has proved the optimum.
"""

import importlib.util
import itertools
import math
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ringbound.agents.simulator.runtime import Simulator
from ringbound.engine.arrays import Floats
from ringbound.engine.network import Network
from ringbound.engine.patterns.junction import TreeName, named_tree
from ringbound.engine.problem import Problem
from ringbound.engine.problem.part import Part
from ringbound.engine.problem.result import Result
from ringbound.errors import RingboundError
from ringbound.solving.runs import solve
from ringbound.studies import generators
from ringbound.studies.figures import Figure, Panel, Series
from ringbound.studies.papers import Claim, Finding, verdict
from ringbound.studies.papers._measuring import share_of, span
from ringbound.studies.sheets import Sheet

ZT, CONTENT = "zero-tracking", "content"
BOTTOM_UP = ("scope", CONTENT)
# As in the paper, a method that has two metrics is credited with the one that sends less.
METHODS = {"scope": ["scope"], CONTENT: ["lre", "lmre"], "brute-force": ["brute-force", "brute-force-max"], ZT: [ZT]}
_COSTS: dict[str, Any] = {"costs": "normal:0,1", "shift": True}
_SEEDS = range(2000)  # tried in turn, for the instances of a class


class FilteringSizes(NamedTuple):
    instances: int
    sensor_rows: int
    domains: Sequence[int]
    cliques: Sequence[int]
    lattice_rows: int
    lattice_clique: int


FULL, QUICK = FilteringSizes(5, 3, (3, 5, 8), (6, 7, 8), 5, 8), FilteringSizes(2, 2, (3, 5), (5, 6), 4, 7)


class Traffic(NamedTuple):
    """For each instance of a class: GDL's bytes, and by method the bytes sent and the CPU time over GDL's."""

    baseline: Floats
    sent: Mapping[str, Floats]
    slowdown: Mapping[str, Floats]

    @property
    def saving(self) -> dict[str, Floats]:
        return {method: self.baseline / sent for method, sent in self.sent.items()}

    def advantage(self, rival: str) -> float:
        """The median over the instances of a rival's bytes over zero-tracking's."""
        return float(np.median(self.saving[ZT] / self.saving[rival]))


def run(sizes: FilteringSizes) -> Iterator[Finding]:
    count, rows = sizes.instances, sizes.lattice_rows
    codec = "ppmd" if importlib.util.find_spec("pyppmd") else "sparse"
    experiments: dict[str, dict[Any, list[Problem]]] = {
        "sensors": {f"{sizes.sensor_rows}x5": [generators.sensors(sizes.sensor_rows, 5, seed=s) for s in range(count)]},
        "domain size": {size: with_domain(size, count) for size in sizes.domains},
        "clique size": {size: with_clique(size, count) for size in sizes.cliques},
        "lattice": {f"{rows}x{rows}": lattices(rows, sizes.lattice_clique, count)},
    }
    runs: dict[str, dict[Any, Traffic]] = {name: {} for name in experiments}
    for name, classes in experiments.items():
        for label, problems in classes.items():
            yield f"{name} {label}: {len(problems)} instances"
            runs[name][label] = measure(problems, METHODS, codec)
        yield _table(name, classes, runs[name], codec)
    yield Figure("savings", [panel for name in ("domain size", "clique size") for panel in _panels(name, runs[name])])
    yield from _claims(runs)


def random_problem(domain: int, seed: int) -> Problem:
    """A connected graph on 20 variables, of a density between 0.1 and 0.3. The seed alone decides the graph."""
    density = np.random.default_rng([seed, 1]).uniform(0.1, 0.3)
    return generators.random(20, density=density, domain=domain, seed=seed, **_COSTS)


def with_clique(size: int, count: int, tree: TreeName = "depth-first") -> list[Problem]:
    problems = (random_problem(5, seed) for seed in _SEEDS)
    return list(itertools.islice((problem for problem in problems if largest_clique(problem, tree) == size), count))


def with_domain(size: int, count: int) -> list[Problem]:
    """The same graphs at every size, with cliques small enough for the largest."""
    seeds = (seed for seed in _SEEDS if largest_clique(random_problem(5, seed)) <= 6)
    return [random_problem(size, seed) for seed in itertools.islice(seeds, count)]


def lattices(rows: int, clique: int, count: int) -> list[Problem]:
    """Lattices whose variables are numbered at random, which decides the search's ties and so the largest clique."""

    def lattice(seed: int) -> Problem:
        grid = generators.grid(rows, domain=5, seed=seed, **_COSTS)
        number = np.random.default_rng([seed, 2]).permutation(grid.variable_count)
        return replace(grid, scope_variables=number[grid.scope_variables])

    return list(itertools.islice((p for p in map(lattice, _SEEDS) if largest_clique(p) == clique), count))


def largest_clique(problem: Problem, tree: TreeName = "depth-first") -> int:
    return named_tree(Network(Part.whole(problem)), tree).width + 1


def measure(problems: Sequence[Problem], methods: Iterable[str], codec: str, tree: TreeName = "depth-first") -> Traffic:
    _timed(problems[0], "gdl")  # so that loading the kernels is not timed
    baseline, found = [], {method: list[tuple[float, float]]() for method in methods}
    for problem in problems:
        exact, traffic, seconds = _timed(problem, "gdl", tree=tree)
        baseline.append(_table_bytes(traffic))
        for method, figures in found.items():
            tried = []
            for strategy in METHODS[method]:
                result, sent, spent = _timed(problem, "dimctef", strategy=strategy, codec=codec, tree=tree)
                if result.status != "optimal" or not math.isclose(result.value or 0, exact.value or 0, rel_tol=1e-8):
                    raise RingboundError(f"{strategy} ends with {result} on {problem.name}, but gdl with {exact}")
                tried.append((sent["bytes"], spent / max(seconds, 1e-3)))
            figures.append(min(tried))
    sizes, slowdowns = ({method: np.array(figures)[:, k] for method, figures in found.items()} for k in (0, 1))
    return Traffic(np.array(baseline, float), sizes, slowdowns)


def _table_bytes(metrics: Mapping[str, Any]) -> int:
    return int(metrics["by_type"]["table"]["bytes"])


def _timed(problem: Problem, algorithm: str, **parameters: str) -> tuple[Result, Mapping[str, Any], float]:
    started, agents = time.process_time(), Simulator(planning="central", direct=True)
    result = solve(problem, algorithm, parameters=parameters, runtime=agents, time_limit=math.inf)
    return result, result.metrics or {}, time.process_time() - started


def _table(name: str, classes: Mapping[Any, list[Problem]], runs: Mapping[Any, Traffic], codec: str) -> Sheet:
    rows: list[list[Any]] = [["class", "clique", "method", "bytes", "saving", "least", "most", "time"]]
    for label, of in runs.items():
        lead = [str(label), span(map(largest_clique, classes[label]), 0)]
        on_min_fill = np.array([_table_bytes(_timed(problem, "gdl")[1]) for problem in classes[label]])
        for method, sent in {"gdl": of.baseline, "gdl, min-fill": on_min_fill, **of.sent}.items():
            spread = np.percentile(of.baseline / sent, [50, 0, 100]).tolist()
            slowdown = float(np.median(of.slowdown[method])) if method in of.slowdown else None
            rows.append([*lead, method, round(np.median(sent)), *spread, slowdown])
    title = f"By {name}: median bytes and saving, and CPU time as a multiple of GDL's"
    note = f"Filtering uses the codec {codec}" + ("." if codec == "ppmd" else "; the paper's needs ringbound[ppmd].")
    return Sheet(title, rows, names=3, notes=[f"{len(of.baseline)} instances in each class. {note}"])


def _panels(name: str, runs: Mapping[int, Traffic]) -> Iterator[Panel]:
    for field, label in (("saving", "GDL's bytes / bytes"), ("slowdown", "time / GDL's time")):
        medians = {s: [float(np.median(getattr(of, field)[s])) for of in runs.values()] for s in METHODS}
        yield Panel(
            f"{field} by {name}", name, label, [Series(s, list(runs), y) for s, y in medians.items()], log_y=True
        )


def _claims(runs: Mapping[str, Mapping[Any, Traffic]]) -> Iterator[Claim]:
    sensors, domains, cliques, grids = (list(experiment.values()) for experiment in runs.values())
    generated, largest = [*domains, *cliques, *grids], domains[-1]

    def medians(field: str, classes: Sequence[Traffic], *strategies: str) -> list[float]:
        return [float(np.median(getattr(of, field)[strategy])) for of in classes for strategy in strategies]

    saving, slowdown = medians("saving", sensors, *METHODS), medians("slowdown", sensors, *METHODS)
    yield Claim(
        "On sensor networks every strategy sends a third of GDL's bytes, in the same time.",
        f"We lack its networks. On ours the savings are {span(saving, 1)}, in {span(slowdown, 1)} times the time.",
        "not testable",
    )
    advantages = [of.advantage(rival) for of in domains for rival in BOTTOM_UP]
    yield Claim(
        "At every domain size, top-down strategies save two to three times as much as bottom-up ones.",
        f"Zero-tracking's median advantage over the two bottom-up methods is {span(advantages, 2)}.",
        verdict(min(advantages) > 1, min(advantages) >= 2),
    )
    wins = np.concatenate([of.saving[ZT] > np.maximum(*(of.saving[s] for s in BOTTOM_UP)) for of in generated])
    yield Claim(
        "Top-down strategies always save more than bottom-up ones.",
        f"Zero-tracking beats both bottom-up methods on {share_of(wins)} random and lattice instances.",
        verdict(wins.mean() > 0.5, bool(wins.all())),
    )
    (best, rival), domain = medians("saving", [largest], ZT, CONTENT), list(runs["domain size"])[-1]
    yield Claim(
        "As domains grow, zero-tracking's saving reaches 110.5, and content-based partitioning's 38.3.",
        f"At {domain} values the medians are {best:.1f} and {rival:.1f}, and the best instances reach "
        f"{largest.saving[ZT].max():.1f} and {largest.saving[CONTENT].max():.1f}.",
        verdict(best >= 110.5, largest.saving[ZT].max() >= 110.5),
    )
    tracking, content, brute = (max(medians("slowdown", domains, s)) for s in (ZT, CONTENT, "brute-force"))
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
    [lattice], [label] = grids, runs["lattice"]
    quartile, most = np.percentile(lattice.saving[ZT], [75, 100])
    yield Claim(
        "On a quarter of the lattices of 25 variables (cliques of 8), zero-tracking saves up to 612 times.",
        f"On {label} the upper quartile is {quartile:.0f}, and the most {most:.0f}. In the median it sends "
        f"{np.median(lattice.sent[ZT]):,.0f} bytes, and GDL {np.median(lattice.baseline):,.0f}.",
        verdict(most >= 612),
    )

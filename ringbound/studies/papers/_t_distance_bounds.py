"""Figure 5 of the paper on t-distance optimality: the guarantees that follow from a graph."""

from collections.abc import Callable, Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ringbound.engine.problem import Problem
from ringbound.studies import generators
from ringbound.studies.figures import Figure, Panel, Series
from ringbound.studies.papers import Claim, Finding, verdict
from ringbound.verify.guarantees import guarantee

CRITERIA = {"t = 1": (1, None), "t = 2": (2, None), "k = 3": (None, 3), "k = 5": (None, 5)}

Means = dict[str, list[float]]


class GraphSizes(NamedTuple):
    small: Sequence[int]
    degrees: Sequence[int]
    samples: int
    large: Sequence[int]
    large_samples: int


def graph_specific_bounds(sizes: GraphSizes) -> Iterator[Finding]:
    small, degrees, samples, large, large_samples = sizes
    yield "guarantees on small graphs"
    scale_free = _means(lambda n, seed: generators.scale_free(n, seed=seed), small, list(CRITERIA), samples)
    random = _means(_random_of_degree_4, small, list(CRITERIA), samples)
    denser = _means(
        lambda d, seed: generators.random(10, degree=d, seed=seed), degrees, ["t = 1", "k = 3", "k = 5"], samples
    )
    yield "guarantees on large graphs"
    grown = _means(_random_of_degree_4, large, ["t = 1", "k = 3"], large_samples)

    yield Figure(
        "bounds",
        [
            _panel("Scale-free, mean degree 4", "variables", small, scale_free),
            _panel("Random, mean degree 4", "variables", small, random),
            _panel("Random, 10 variables", "mean degree", degrees, denser),
            _panel("Large random, mean degree 4", "variables", large, grown),
        ],
        "Graph-specific guarantees",
    )
    t1, k3 = grown["t = 1"][-1], grown["k = 3"][-1]
    yield Claim(
        "On 640 nodes of density 4, t = 1 guarantees 21.2% of the optimum and k = 3 11.9%",
        f"{t1:.1f}% and {k3:.1f}%",
        verdict(20 <= t1 <= 22, 10 <= k3 <= 13),
    )
    free, plain = ({label: means[-1] for label, means in graphs.items()} for graphs in (scale_free, random))
    yield Claim(
        "t = 1 guarantees more than k = 3, and t = 2 more than t = 1",
        f"at {small[-1]} nodes, k = 3, t = 1 and t = 2: "
        + "; ".join(
            f"{name} {b['k = 3']:.0f}%, {b['t = 1']:.0f}%, {b['t = 2']:.0f}%"
            for name, b in (("scale-free", free), ("random", plain))
        ),
        verdict(*(b["k = 3"] < b["t = 1"] < b["t = 2"] for b in (free, plain))),
    )
    yield Claim(
        "t = 1 guarantees more than k = 5 on scale-free graphs, and less on random ones",
        f"scale-free {free['t = 1']:.0f}% against {free['k = 5']:.0f}%; "
        f"random {plain['t = 1']:.0f}% against {plain['k = 5']:.0f}%",
        verdict(free["t = 1"] > free["k = 5"], plain["t = 1"] < plain["k = 5"]),
    )
    by_t, by_k = denser["t = 1"], denser["k = 3"]
    yield Claim(
        "With rising density the guarantee of k falls, and that of t rises again",
        f"from degree {degrees[0]} to {degrees[-1]}, k = 3: {by_k[0]:.0f}% to {by_k[-1]:.0f}%; "
        f"t = 1: {by_t[0]:.0f}% to {by_t[-1]:.0f}%, lowest {min(by_t):.0f}%",
        verdict(by_k[-1] < by_k[0], by_t[-1] > min(by_t)),
    )


def _random_of_degree_4(variables: int, seed: int) -> Problem:
    return generators.random(variables, degree=4, seed=seed)


def _means(make: Callable[[int, int], Problem], sizes: Sequence[int], labels: Sequence[str], samples: int) -> Means:
    """For each criterion, the mean guarantee in percent at each size."""
    means: Means = {label: [] for label in labels}
    for size in sizes:
        problems = [make(size, seed) for seed in range(samples)]
        for label in labels:
            t, k = CRITERIA[label]
            ratios = [guarantee(problem, t=t, k=k).graph_specific for problem in problems]
            means[label].append(100 * float(np.array(ratios, float).mean()))
    return means


def _panel(title: str, x_label: str, x: Sequence[int], means: Means) -> Panel:
    return Panel(title, x_label, "% of the optimum", [Series(label, x, y) for label, y in means.items()])

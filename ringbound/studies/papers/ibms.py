"""Rollon and Larrosa, "Improved Bounded Max-Sum for Distributed Constraint Optimization".

The paper's classes are generated afresh: connected graphs with density times as many edges as agents, and three values.
Utilities are maximised, so a ratio is the bound over the value.
"""

import itertools
from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np

from ringbound.engine.arrays import Floats
from ringbound.engine.problem import Problem
from ringbound.solving.runs import solve
from ringbound.studies import generators
from ringbound.studies.figures import Figure, Panel, Series
from ringbound.studies.papers import Claim, Finding, verdict
from ringbound.studies.papers._measuring import mean_optimum, share_of, span
from ringbound.studies.sheets import Sheet
from ringbound.verify.guarantees import guarantee

PAYOFFS = {"gamma": "gamma:9,2", "uniform": "uniform:0,1"}
CLASSES = list(itertools.product(PAYOFFS, (2, 3)))
SIZES = range(10, 51, 5)
ALGORITHMS = ("bms", "ibms", "weak-ibms")
_TITLES = [f"{payoff}, density {density}" for payoff, density in CLASSES]
_GUARANTEES = ("S7 extreme rewards (reconstruction)", "S7 minimum fraction (reconstruction)")
_DETAILED_SIZE = 25
_LARGEST_SOLVED = 35  # beyond this, exact elimination takes seconds for each instance

# Arrays here run over class, size and instance, as these lists do.
Instances = list[list[list[Problem]]]


class IbmsSizes(NamedTuple):
    agents: Sequence[int]  # they include `_DETAILED_SIZE`
    instances: int


FULL, QUICK = IbmsSizes(SIZES, 25), IbmsSizes((10, _DETAILED_SIZE, 35), 10)


class Runs:
    """Each algorithm's values, bounds and ratios."""

    def __init__(self, problems: Instances) -> None:
        self.value: dict[str, Floats] = {}
        self.bound: dict[str, Floats] = {}
        for name in ALGORITHMS:
            results = [[[solve(p, name, iterations=1) for p in alike] for alike in row] for row in problems]
            numbers = np.array([[[(r.value, r.bound) for r in alike] for alike in row] for row in results], float)
            self.value[name], self.bound[name] = numbers[..., 0], numbers[..., 1]
        self.ratio = {name: self.bound[name] / self.value[name] for name in ALGORITHMS}

    def gain(self, ratio: Floats) -> Floats:
        """The percentage of BMS's excess over 1 that a ratio saves."""
        return 100 * (self.ratio["bms"] - ratio) / (self.ratio["bms"] - 1)


def run(chosen: IbmsSizes) -> Iterator[Finding]:
    sizes, count = chosen
    yield f"running {count} instances of each class and size"
    problems = instances(sizes, count)
    runs, optima = Runs(problems), []
    for title, row in zip(_TITLES, problems, strict=True):
        yield f"finding the optima: {title}"
        optima.append(
            [mean_optimum(alike) if n <= _LARGEST_SOLVED else None for n, alike in zip(sizes, row, strict=True)]
        )
    yield "working out the size-7 guarantees"
    promised = np.array([[[_promised_ratios(p) for p in alike] for alike in row] for row in problems])
    gains = {name: runs.gain(runs.ratio[name]) for name in ALGORITHMS[1:]}
    gains |= {label: runs.gain(promised[..., k]) for k, label in enumerate(_GUARANTEES)}

    for caption, shown in ("Approximation ratios", runs.ratio), ("Improvement on BMS's ratio in percent", gains):
        rows = [[title, *(numbers[k].mean() for numbers in shown.values())] for k, title in enumerate(_TITLES)]
        yield Sheet(f"{caption}, mean over {sizes[0]} to {sizes[-1]} agents", [["class", *shown], *rows])
    yield from _figures(sizes, runs, optima, gains)
    yield from _claims(runs, gains)


def instances(sizes: Sequence[int], count: int) -> Instances:
    seeds = itertools.count()
    return [
        [
            [
                generators.random(n, edges=density * n, costs=PAYOFFS[payoff], sense="max", seed=next(seeds))
                for _ in range(count)
            ]
            for n in sizes
        ]
        for payoff, density in CLASSES
    ]


def by_payoff(numbers: Floats) -> list[float]:
    """The means over the gamma and over the uniform instances."""
    return [float(half.mean()) for half in np.split(numbers, 2)]


def _promised_ratios(problem: Problem) -> tuple[float, float]:
    """What is known of any optimum over bounded-distance groups of seven, in a reconstruction of the two guarantees.

    The graph's guarantee holds for the rewards above each table's minimum, and the minima are always earned. They are a
    known share of the optimum: by the sums of the extreme rewards, or by the least ratio of minimum to maximum.
    """
    fraction = guarantee(problem, s=7).graph_specific
    assert fraction is not None
    low, high = np.array([(table.min(), table.max()) for table in map(problem.table, range(problem.factor_count))]).T
    extreme, least = (1 / (fraction + (1 - fraction) * sure) for sure in (low.sum() / high.sum(), (low / high).min()))
    return extreme, least


def _figures(
    sizes: Sequence[int], runs: Runs, optima: list[list[float | None]], gains: dict[str, Floats]
) -> Iterator[Figure]:
    def means(numbers: Floats) -> list[float]:
        return list(numbers.mean(axis=1).tolist())

    panels, detail = [], []
    for k, title in enumerate(_TITLES):
        curves = [Series(a, sizes, means(runs.value[a][k]), means(runs.bound[a][k])) for a in ALGORITHMS[:2]]
        panels.append(
            Panel(title, "agents", "utility", [*curves, Series("optimum", sizes, optima[k], style="reference")])
        )
    yield Figure("bounds", panels)
    for k, title in enumerate(_TITLES[:2]):
        values = {name: runs.value[name][k, sizes.index(_DETAILED_SIZE)].tolist() for name in ("bms", "weak-ibms")}
        points = [Series(name, range(1, len(row) + 1), row, style="points") for name, row in values.items()]
        detail.append(Panel(f"{title}, {_DETAILED_SIZE} agents", "instance", "utility", points))
    yield Figure("values", detail)
    for name, labels in ("improvement", ALGORITHMS[1:]), ("size-7", _GUARANTEES):
        series = [[Series(label, sizes, means(gains[label][k])) for label in labels] for k in range(len(CLASSES))]
        yield Figure(
            name, [Panel(t, "agents", "improvement on BMS (%)", s) for t, s in zip(_TITLES, series, strict=True)]
        )


def _claims(runs: Runs, gains: dict[str, Floats]) -> Iterator[Claim]:
    tighter, no_worse = runs.bound["ibms"] < runs.bound["bms"], runs.ratio["ibms"] <= runs.ratio["bms"]
    yield Claim(
        "IBMS's bound is always tighter than BMS's, and its ratio never worse.",
        f"The bound is tighter on {share_of(tighter)} instances, and the ratio no worse on {share_of(no_worse)}.",
        verdict(bool(tighter.all()), bool(no_worse.all())),
    )
    for title, name, low, high, floors in (
        ("IBMS", "ibms", 37, 50, (40, 45)),
        ("Weak IBMS", "weak-ibms", 32, 46, (35, 37)),
    ):
        by_size, (gamma, uniform) = gains[name].mean(axis=2), by_payoff(gains[name])
        yield Claim(
            f"{title} improves BMS's ratio by {low} to {high}%; in the mean by over {floors[0]}% (gamma) and "
            f"{floors[1]}% (uniform).",
            f"By {span(by_size.flat, 1)}% over classes and sizes; in the mean by {gamma:.1f}% and {uniform:.1f}%.",
            verdict(by_size.min() > low, gamma > floors[0], uniform > floors[1]),
        )
    better = runs.ratio["weak-ibms"] < runs.ratio["bms"]
    yield Claim(
        "Weak IBMS's ratio is systematically better than BMS's.",
        f"It is better on {share_of(better)} instances.",
        verdict(bool((gains["weak-ibms"].mean(axis=2) > 0).all()), bool(better.all())),
    )
    lead = runs.value["weak-ibms"] / runs.value["bms"] - 1
    yield Claim(
        "The two relaxations' assignments are very close, and neither is consistently better.",
        f"They differ by {100 * np.abs(lead).mean():.1f}% in the mean. The optimistic one is better on "
        f"{(lead > 0).sum()} instances, the pessimistic one on {(lead < 0).sum()}.",
        verdict(np.abs(lead).mean() < 0.05, 1 / 3 < (lead > 0).sum() / (lead != 0).sum() < 2 / 3),
    )
    curves = [gains[label].mean(axis=2) for label in _GUARANTEES]
    yield Claim(
        "The size-7 bounded-distance guarantees are worse than BMS's ratio, and worsen with more agents.",
        f"In our reconstruction of them, the improvement is {span(curves[0].flat, 0)}% with extreme rewards and "
        f"{span(curves[1].flat, 0)}% with the minimum fraction. It is lower at the largest size than at the smallest "
        f"on {share_of([curve[:, -1] < curve[:, 0] for curve in curves])} curves.",
        verdict(*((curve < 0).all() for curve in curves), *((curve[:, -1] < curve[:, 0]).all() for curve in curves)),
    )

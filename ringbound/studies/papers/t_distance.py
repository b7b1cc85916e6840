"""Yin, Kiekintveld, Kumar and Tambe, "Local Optimal Solutions for DCOP: New Criteria, Bound, and Algorithm".

Figures 5, 7 and 8 and Table 1. The paper's "density" is the mean degree. Our KOPT is a reconstruction that we could not
check against the original, so every comparison with it is with an unverified baseline.
"""

import functools
import itertools
from collections.abc import Callable, Iterator, Mapping, Sequence
from typing import NamedTuple

import numpy as np

from ringbound.engine.arrays import Floats
from ringbound.engine.problem import Problem
from ringbound.studies import generators
from ringbound.studies.figures import Figure, Panel, Series
from ringbound.studies.papers import Claim, Finding, verdict
from ringbound.studies.papers._t_distance_bounds import GraphSizes, graph_specific_bounds
from ringbound.studies.papers._t_distance_runs import HORIZON, Trajectory, quality, run_dalo, run_kopt, time_to
from ringbound.studies.sheets import Sheet

T1, K3, KOPT, OUR_KOPT = "t = 1", "k = 3", "KOPT, 5 units a round", "KOPT, 7 units a round"
GRAPHS: dict[str, Callable[..., Problem]] = {
    "random": functools.partial(generators.random, degree=4),
    "scale-free": generators.scale_free,
    "NLPA": functools.partial(generators.scale_free, power=1.7),
}
# Messages, message size, evaluations and conflicts.
TABLE_1 = {
    "random": {T1: (0.85, 26.68, 81.81, 445.76), K3: (0.47, 41.51, 45.51, 410.5), OUR_KOPT: (3.2, 1209.94, 57.29, 0)},
    "scale-free": {
        T1: (1.27, 28.44, 187.62, 405.64),
        K3: (0.72, 43.99, 114.64, 411.6),
        OUR_KOPT: (3.12, 2970.83, 72.84, 0),
    },
    "NLPA": {T1: (2.55, 36.52, 270.65, 300.72), K3: (1.9, 46.01, 338.76, 358.54), OUR_KOPT: (3.12, 7093.9, 100.42, 0)},
}

Samples = Sequence[Mapping[str, Trajectory]]


class SearchSizes(NamedTuple):
    variables: int
    instances: int
    scaling: Sequence[int]
    guarantees: GraphSizes


FULL = SearchSizes(
    100, 10, [100, 300, 1000], GraphSizes([10, 15, 20, 25], [2, 3, 4, 6, 8], 5, [20, 40, 80, 160, 320, 640], 3)
)
QUICK = SearchSizes(100, 1, [100, 150], GraphSizes([10, 20], [2, 4, 8], 2, [20, 80, 640], 1))


def run(sizes: SearchSizes) -> Iterator[Finding]:
    yield from graph_specific_bounds(sizes.guarantees)
    seeds, runs, variables = range(sizes.instances), {}, sizes.variables
    for graph in GRAPHS:
        yield f"t = 1, k = 3 and KOPT on {graph} graphs"
        runs[graph] = [_three_searches(_problem(graph, seed, variables), seed) for seed in seeds]
    yield from _quality_over_time(runs, variables)
    yield from _moves(runs)
    yield from _table_1(runs, variables)
    yield from _scaling(sizes.scaling, seeds[:2])
    yield from _rising_t(seeds[:5], variables)
    yield from _locking_improvements(seeds[:5], variables)


def _problem(graph: str, seed: int, variables: int) -> Problem:
    return GRAPHS[graph](variables, domain=10, costs="integer:0,10000", sense="max", seed=seed)


def _three_searches(problem: Problem, seed: int) -> dict[str, Trajectory]:
    ours, quicker = run_kopt(problem, seed)
    return {T1: run_dalo(problem, seed, t=1), K3: run_dalo(problem, seed, k=3), KOPT: quicker, OUR_KOPT: ours}


def _curves(title: str, curves: Mapping[str, Floats]) -> Panel:
    series = [Series(label, range(len(curve)), curve.tolist()) for label, curve in curves.items()]
    return Panel(title, "time", "% of the best gain", series)


def _quality_over_time(runs: Mapping[str, Samples], variables: int) -> Iterator[Finding]:
    curves = {graph: quality(samples) for graph, samples in runs.items()}
    yield Figure(
        "quality", [_curves(graph, curves[graph]) for graph in curves], f"Quality over time, {variables} variables"
    )
    yield Sheet(
        "Quality at times 100 and 500, in % of the best gain",
        [
            ["graph", "search", "100", "500"],
            *([graph, label, curve[100], curve[-1]] for graph in curves for label, curve in curves[graph].items()),
        ],
        names=2,
    )
    means = {
        graph: {label: curve.mean() for label, curve in curves[graph].items()} for graph in ("random", "scale-free")
    }
    yield Claim(
        "Both asynchronous searches clearly beat KOPT on random and scale-free graphs",
        "mean quality over time of t = 1, k = 3 and our unverified KOPT, at 5 units a round: "
        + "; ".join(f"{graph} {m[T1]:.0f}%, {m[K3]:.0f}%, {m[KOPT]:.0f}%" for graph, m in means.items()),
        verdict(*(m[label] > m[KOPT] + 2 for m in means.values() for label in (T1, K3))),
    )
    early = {label: curve[100] for label, curve in curves["NLPA"].items()}
    yield Claim(
        "On NLPA graphs, t = 1 has gained twice as much as the others by time 100",
        f"{early[T1]:.0f}% against {early[K3]:.0f}% (k = 3) and {early[KOPT]:.0f}% (our unverified KOPT)",
        verdict(early[T1] > 1.8 * early[K3], early[T1] > 1.8 * early[KOPT]),
    )
    for graph, faster, paper in (
        ("scale-free", T1, "On scale-free graphs t = 1 converges faster than k = 3, and ends better"),
        ("random", K3, "On random graphs k = 3 converges faster than t = 1, but ends worse"),
    ):
        by_t, by_k = curves[graph][T1], curves[graph][K3]
        yield Claim(
            paper,
            f"t = 1 and k = 3 reach 80% at times {time_to(by_t, 80)} and {time_to(by_k, 80)}, "
            f"and end at {by_t[-1]:.1f}% and {by_k[-1]:.1f}%",
            verdict((time_to(by_t, 80) < time_to(by_k, 80)) == (faster == T1), by_t[-1] > by_k[-1]),
        )


def _moves(runs: Mapping[str, Samples]) -> Iterator[Finding]:
    panels, largest = [], {}
    for label, (graph, samples) in itertools.product((T1, K3), runs.items()):
        moves = [move for sample in samples for move in sample[label].statistics["moves"]]
        locked, gains = [move["locked"] for move in moves], [move["gain"] for move in moves]
        panels.append(Panel(graph, "locked variables", "gain", [Series(label, locked, gains, style="points")]))
        largest[graph, label] = max(gains)
    yield Figure("moves", panels, "Each committed move")
    ratios = {graph: largest[graph, T1] / largest[graph, K3] for graph in runs}
    yield Claim(
        "t = 1 finds larger gains than k = 3: on scale-free graphs almost four times as large",
        "largest gain of t = 1 over that of k = 3: " + ", ".join(f"{g} {ratio:.1f}" for g, ratio in ratios.items()),
        verdict(min(ratios.values()) > 1, ratios["scale-free"] > 3),
    )


def _table_1(runs: Mapping[str, Samples], variables: int) -> Iterator[Finding]:
    ours = {
        (graph, label): np.mean([_statistics(sample[label], variables) for sample in runs[graph]], axis=0).tolist()
        for graph in runs
        for label in TABLE_1[graph]
    }
    yield Sheet(
        "Table 1, ours and the paper's. Messages and evaluations are per agent and time unit; our sizes are bytes",
        [
            ["graph", "search", "messages", "paper", "size", "paper", "evaluations", "paper", "conflicts", "paper"],
            *(
                [graph, label.split(",")[0], *np.column_stack([row, TABLE_1[graph][label]]).ravel().tolist()]
                for (graph, label), row in ours.items()
            ),
        ],
        names=2,
    )
    for column, direction, paper in (
        (0, -1, "t = 1 sends fewer messages than KOPT"),
        (1, -1, "t = 1 sends much smaller messages than KOPT"),
        (2, 1, "t = 1 computes more than KOPT"),
    ):
        ratios = {graph: ours[graph, T1][column] / ours[graph, OUR_KOPT][column] for graph in runs}
        measured = "t = 1 over our unverified KOPT: " + ", ".join(
            f"{graph} {ratio:.2f}" for graph, ratio in ratios.items()
        )
        yield Claim(paper, measured, verdict(*(direction * (ratio - 1) > 0 for ratio in ratios.values())))


def _statistics(run: Trajectory, variables: int) -> list[float]:
    steps = variables * HORIZON
    evaluations, conflicts = run.statistics["evaluations"], run.statistics.get("conflicts", 0)
    return [run.messages / steps, run.bytes / run.messages, evaluations / steps, conflicts]


def _scaling(sizes: Sequence[int], seeds: Sequence[int]) -> Iterator[Finding]:
    times: dict[str, list[float]] = {T1: [], K3: []}
    for size in sizes:
        yield f"scaling: {size:,} variables"
        for label, criterion in ((T1, {"t": 1}), (K3, {"k": 3})):
            curves = [run_dalo(_problem("random", seed, size), seed, **criterion).gained for seed in seeds]
            times[label].append(float(np.mean([time_to(curve, 0.9 * curve[-1]) for curve in curves])))
    series = [Series(label, sizes, needed) for label, needed in times.items()]
    yield Figure("scaling", [Panel("Random graphs", "variables", "time to 90% of the final gain", series)])
    yield Claim(
        "Ten times as many nodes barely lengthen convergence",
        f"time to 90% of the final gain at {sizes[0]} and {sizes[-1]:,} nodes: "
        + "; ".join(f"{label}: {needed[0]:.0f} and {needed[-1]:.0f}" for label, needed in times.items()),
        verdict(*(needed[-1] < 1.5 * needed[0] for needed in times.values() if sizes[-1] >= 10 * sizes[0])),
    )


def _rising_t(seeds: Sequence[int], variables: int) -> Iterator[Finding]:
    yield "t from 0 to 3"
    samples = []
    for seed in seeds:
        problem = generators.random(variables, degree=2, domain=5, costs="integer:0,625", sense="max", seed=seed)
        samples.append({f"t = {t}": run_dalo(problem, seed, t=t) for t in range(4)})
    curves = quality(samples)
    yield Figure("distance", [_curves("Random graphs of mean degree 2", curves)])
    final = [curve[-1] for curve in curves.values()]
    times = [time_to(curve, 0.9 * curve[-1]) for curve in curves.values()]
    steps = np.diff(final)
    yield Claim(
        "A larger t ends better, by less and less, and takes longer",
        f"t = 0 to 3 end at {', '.join(f'{value:.1f}%' for value in final)}, "
        f"and reach 90% of that at times {', '.join(map(str, times))}",
        verdict(steps.min() > 0, steps[-1] < steps[0], times == sorted(times)),
    )


def _locking_improvements(seeds: Sequence[int], variables: int) -> Iterator[Finding]:
    yield "subset locking and partial synchronization"
    settings = {"neither": (False, 0), "subset": (True, 0), "window 6": (False, 6), "subset, window 6": (True, 6)}
    settings["subset, window 2"] = True, 2
    curves = quality(
        [
            {
                label: run_dalo(_problem("random", seed, variables), seed, t=1, subset_locking=subset, window=window)
                for label, (subset, window) in settings.items()
            }
            for seed in seeds
        ]
    )
    yield Figure("locking", [_curves("Random graphs, t = 1", curves)])
    means = {label: curve.mean() for label, curve in curves.items()}
    alone = means["subset"], means["window 6"]
    yield Claim(
        "Subset locking and partial synchronization each help, alone and together",
        "mean quality over time: " + "; ".join(f"{label} {mean:.1f}%" for label, mean in means.items()),
        verdict(*(mean > means["neither"] for mean in alone), means["subset, window 6"] > max(alone)),
    )

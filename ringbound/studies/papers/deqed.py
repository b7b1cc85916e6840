"""Hatano and Hirayama, "DeQED: An Efficient Divide-and-Coordinate Algorithm for DCOP".

Costs are minimised. An assignment's quality is its cost over the best bound that deqed-a finds in 500 cycles. The
paper's formula gives a random graph twice the edges that its density usually means, so both readings are run.
"""

import itertools
from collections import deque
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np

from ringbound.algorithms.decomposition.deqed import deqed_a
from ringbound.engine.arrays import Floats
from ringbound.engine.network import Network
from ringbound.engine.problem import Problem
from ringbound.engine.problem.part import Part
from ringbound.solving.runs import solve
from ringbound.studies import generators
from ringbound.studies.figures import Figure, Panel, Series
from ringbound.studies.papers import Claim, Finding, verdict
from ringbound.studies.papers._measuring import share_of, span, standing
from ringbound.studies.sheets import Sheet
from ringbound.verify.polytope import solve_lp

COSTS = "integer:1,100000"
CYCLES = range(50, 501, 50)
_GRID_SIDES = {12: (3, 4), 100: (10, 10), 1000: (25, 40)}
GRAPHS: dict[str, Callable[..., Problem]] = {
    "random": lambda nodes, **rest: generators.random(nodes, edges=5 * (nodes - 1) // 2, **rest),
    "grid": lambda nodes, **rest: generators.grid(*_GRID_SIDES[nodes], **rest),
    "scale-free": generators.scale_free,
    "random, twice the edges": lambda nodes, **rest: generators.random(nodes, edges=5 * (nodes - 1), **rest),
}
MAIN_CLASSES = 3
CONTESTANTS: dict[str, tuple[str, dict[str, Any]]] = {
    "deqed-a": ("deqed-a", {}),
    "eu-dac": ("eu-dac", {}),
    "deqed-m": ("deqed-m", {}),
    "max-sum, undamped": ("max-sum", {"damping": 0}),
    "max-sum": ("max-sum", {}),
    "deqed-a, marginal decoder": ("deqed-a", {"decoder": "marginal"}),
}
_DALO = "dalo, t = 1"
_OMITTED_ABOVE = 1.4
_EXAMINED = 3  # instances of each class in which the causes are looked for
_NEAR_TIE = 1000  # a hundredth of the range of the costs


class DeqedSizes(NamedTuple):
    nodes: int
    small_nodes: int  # for the guarantees, the causes and the messages
    instances: int
    against_lp: int
    counted_cycles: int


FULL, QUICK = DeqedSizes(1000, 100, 20, 3, 50), DeqedSizes(100, 100, 3, 1, 20)


def run(sizes: DeqedSizes) -> Iterator[Finding]:
    yield from _assignments(instances(sizes.nodes, sizes.instances), sizes.against_lp)
    small = instances(sizes.small_nodes, sizes.instances)
    yield from _guarantees(small)
    yield from _effort(small[0][0], sizes.counted_cycles)
    yield from _causes([row[:_EXAMINED] for row in small])


def instances(nodes: int, count: int) -> list[list[Problem]]:
    return [[graph(nodes, costs=COSTS, seed=seed) for seed in range(count)] for graph in GRAPHS.values()]


def measure(problems: list[list[Problem]], algorithm: str, parameters: dict[str, Any], **options: Any) -> Floats:
    """An array over (value, bound), class, instance and cut-off."""
    options |= {"parameters": parameters, "iterations": CYCLES[-1]}
    numbers = np.array([[standing(solve(p, algorithm, **options), CYCLES) for p in row] for row in problems])
    return np.moveaxis(numbers, 2, 0)


def _assignments(problems: list[list[Problem]], exact: int) -> Iterator[Finding]:
    """Figure 2, with the two baselines that it leaves out. The first `exact` instances are held against the LP."""
    runs, nodes = {}, problems[0][0].variable_count
    for label, contestant in CONTESTANTS.items():
        yield f"running {label} on {nodes:,} nodes"
        runs[label] = measure(problems, *contestant)
    yield "running dalo on simulated agents, one instance of each class"
    runs[_DALO] = measure([row[:1] for row in problems[:MAIN_CLASSES]], "dalo", {"t": 1}, runtime="agents")
    best_bound = runs["deqed-a"][1, :, :, -1:]
    quality = {label: value / best_bound[: len(value), : value.shape[1]] for label, (value, _) in runs.items()}
    mean = {label: numbers.mean(axis=1) for label, numbers in quality.items()}

    shown = [0, 1, 3, len(CYCLES) - 1]
    yield Sheet(
        f"Quality on {nodes:,} nodes by cycle, mean of {len(problems[0])} instances (dalo: one, by simulated time)",
        [
            ["class", "algorithm", *(str(CYCLES[k]) for k in shown)],
            *(
                [name, a, *mean[a][k, shown].tolist()]
                for k, name in enumerate(GRAPHS)
                for a in mean
                if k < len(mean[a])
            ),
        ],
        names=2,
    )
    yield Figure("quality", _panels(quality, "cost / best bound"), f"{nodes:,} nodes")
    yield from _quality_claims(mean)

    yield "solving the linear programs"
    lp = np.array([[solve_lp(problem).bound for problem in row[:exact]] for row in problems[:MAIN_CLASSES]], float)
    reached = 100 * (best_bound[:MAIN_CLASSES, :exact, 0] / lp).mean(axis=1)
    yield Claim(
        "Subgradient ascent raises DeQED's lower bound towards the Lagrangian dual's optimum.",
        f"After {CYCLES[-1]} cycles the bound of deqed-a is {span(reached, 1)}% of that optimum, the LP's.",
        verdict(*(reached >= 98.5)),
    )


def _quality_claims(mean: dict[str, Floats]) -> Iterator[Claim]:
    last = {label: numbers[:, -1] for label, numbers in mean.items()}
    deqed = np.minimum(last["deqed-a"], last["deqed-m"])
    yield Claim(
        "DeQED clearly outperforms Max-Sum on every topology.",
        f"After {CYCLES[-1]} cycles the better DeQED has quality {span(deqed, 2)}; Max-Sum has "
        f"{span(last['max-sum, undamped'], 2)} undamped and {span(last['max-sum'], 2)} damped. DeQED leads undamped "
        f"Max-Sum on {share_of(deqed < last['max-sum, undamped'])} classes, "
        f"and damped on {share_of(deqed < last['max-sum'])}.",
        verdict(*(deqed < last["max-sum, undamped"]), *(deqed < last["max-sum"])),
    )
    sooner = mean["deqed-a"].mean(axis=1) < mean["deqed-m"].mean(axis=1)
    yield Claim(
        "DeQED-a generally converges in fewer cycles than DeQED-m.",
        f"After {CYCLES[1]} cycles deqed-a has quality {span(mean['deqed-a'][:, 1], 2)} and deqed-m "
        f"{span(mean['deqed-m'][:, 1], 2)}. Over all cut-offs deqed-a leads on {share_of(sooner)} classes.",
        verdict(*sooner),
    )
    for title, label, ours in ("DALO with t = 1", _DALO, "dalo"), ("EU-DaC", "eu-dac", "Our reconstruction"):
        yield Claim(
            f"{title} never gets below quality {_OMITTED_ABOVE}.",
            f"{ours} has {span(mean[label][:, 0], 2)} after {CYCLES[0]} cycles, "
            f"and {span(last[label], 2)} after {CYCLES[-1]}.",
            verdict(*(last[label] > _OMITTED_ABOVE)) if label == _DALO else "not testable",
        )


def _guarantees(problems: list[list[Problem]]) -> Iterator[Finding]:
    """Figure 3."""
    percent, nodes = {}, problems[0][0].variable_count
    for name in ("deqed-a", "eu-dac", "dacsa"):
        yield f"running {name} on {nodes} nodes"
        value, bound = measure(problems, name, {})
        percent[name] = 100 * bound / value
    rows: list[list[Any]] = [
        [name, *(float(p[k, :, -1].mean()) for p in percent.values())] for k, name in enumerate(GRAPHS)
    ]
    yield Sheet(
        f"Bound guarantee on {nodes} nodes after {CYCLES[-1]} cycles, in percent",
        [
            ["class", *percent],
            *rows,
        ],
    )
    yield Figure("guarantee", _panels(percent, "best bound / best cost (%)"), f"{nodes} nodes")
    lead = percent["deqed-a"] - percent["eu-dac"]
    yield Claim(
        "DeQED-a always has a tighter bound guarantee than EU-DaC.",
        f"Against our reconstruction of EU-DaC it is tighter on {share_of(lead[..., 0] > 0)} instances after "
        f"{CYCLES[0]} cycles, and on {share_of(lead[..., -1] > 0)} after {CYCLES[-1]}.",
        "not testable",
    )


def _effort(problem: Problem, iterations: int) -> Iterator[Finding]:
    """The paper's simulated runtime is the longest chain of computing, which non-concurrent checks stand in for."""
    spent, kinds = {}, {}
    for name in ("deqed-m", "deqed-a", "max-sum", "eu-dac"):
        yield f"counting the messages of {name}"
        result = solve(problem, name, iterations=iterations, runtime="agents")
        assert result.metrics is not None
        spent[name] = [result.metrics[key] / result.iterations for key in ("nccc", "cycles", "messages", "bytes")]
        kinds[name] = sorted(result.metrics["by_type"])
    yield Sheet(
        f"The price of one cycle for {problem.variable_count} agents on a random graph",
        [
            ["algorithm", "non-concurrent checks", "hops in a row", "messages", "bytes"],
            *([name, *row] for name, row in spent.items()),
        ],
    )
    checks = {name: row[0] for name, row in spent.items()}
    yield Claim(
        "A cycle takes DeQED-m a little less computing than DeQED-a, and both much less than Max-Sum.",
        "Non-concurrent checks per cycle: " + ", ".join(f"{name} {count:.0f}" for name, count in checks.items()) + ".",
        verdict(checks["deqed-m"] < checks["deqed-a"], 2 * checks["deqed-a"] < checks["max-sum"]),
    )
    yield Claim(
        "DeQED-m's agents exchange multipliers only, and never a variable's value.",
        f"The kinds of message that it sends after set-up: {', '.join(kinds['deqed-m'])}.",
        verdict(kinds["deqed-m"] == ["multiplier"]),
    )


def _causes(problems: list[list[Problem]]) -> Iterator[Finding]:
    """Why DeQED's assignments are poor, why DeQED-a starts slowly, and how easily quality 1.4 is reached."""
    yield "looking for the causes"
    adaptive, minimal = measure(problems, "deqed-a", {})[1], measure(problems, "deqed-m", {"snapshot": CYCLES[0]})[1]
    dsa = np.array([[solve(problem, "dsa", iterations=3).value for problem in row] for row in problems], float)
    columns = {
        "near ties (%)": 100 * np.array([list(map(near_ties, row)) for row in problems]),
        "deqed-a (%)": 100 * adaptive[..., 0] / adaptive[..., -1],
        "deqed-m (%)": 100 * minimal[..., 0] / minimal[..., -1],
        "dsa": dsa / adaptive[..., -1],
    }
    rows = [[name, *(column[k].mean().item() for column in columns.values())] for k, name in enumerate(GRAPHS)]
    note = (
        f"Near ties are the agents whose best two values are within {_NEAR_TIE:,} at the end of deqed-a. Then come "
        f"the bounds after {CYCLES[0]} cycles as shares of those after {CYCLES[-1]}, and DSA's quality after two."
    )
    title = f"Causes, mean of {len(problems[0])} instances of {problems[0][0].variable_count} nodes"
    yield Sheet(title, [["class", *columns], *rows], notes=[note])


def near_ties(problem: Problem) -> float:
    """The share of the agents whose best two values cost nearly the same, under the last multipliers of `deqed-a`."""
    net = Network(Part.whole(problem))
    deque(itertools.islice(deqed_a(net), CYCLES[-1]), maxlen=0)
    ranked = np.sort(net.held.reshape(problem.variable_count, -1))
    return float(np.mean(ranked[:, 1] - ranked[:, 0] < _NEAR_TIE))


def _panels(curves: dict[str, Floats], y_label: str) -> list[Panel]:
    """A panel per class. Error bars are standard errors of the mean."""

    def series(label: str, numbers: Floats) -> Series:
        error = (numbers.std(axis=0, ddof=1) / len(numbers) ** 0.5).tolist() if len(numbers) > 1 else None
        return Series(label, CYCLES, numbers.mean(axis=0).tolist(), error=error)

    return [
        Panel(name, "cycle", y_label, [series(label, rows[k]) for label, rows in curves.items() if k < len(rows)])
        for k, name in enumerate(GRAPHS)
    ]

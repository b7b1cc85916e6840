"""Decomposition with quadratic encoding: agents solve their own sub-problems, and prices make their copies agree.

Hatano and Hirayama, "DeQED: An Efficient Divide-and-Coordinate Algorithm for DCOP". Both versions take:

- `decoder`: with `plain`, the paper's, an agent proposes the optimum of its sub-problem. With `marginal` it weighs its
  factors' marginals in place of its own multipliers, which needs no further message and finds better assignments.
- `grouped`: an agent solves the factors among its own variables exactly, in at most `memory` megabytes. Without it,
  every variable counts as an agent.
"""

from collections.abc import Iterator
from typing import Literal

from ringbound.algorithms.decomposition.subgradient import (
    GapSteps,
    ascend,
    diminishing,
    largest_spread,
    shortened,
    squared_norm,
    subgradient_step,
)
from ringbound.algorithms.decomposition.subproblems import Decomposition
from ringbound.algorithms.registry import algorithm, require_range
from ringbound.engine.network import Network
from ringbound.engine.patterns.decoding import mended
from ringbound.engine.patterns.totals import total_cost
from ringbound.engine.rules.definition import Formula
from ringbound.engine.runtime import Progress

Decoder = Literal["plain", "marginal"]


@algorithm("deqed-m", guarantee="none", wide=True, resumes="whole")
def deqed_m(
    net: Network,
    *,
    step: float = 0.1,
    halve_every: int = 10,
    snapshot: int = 0,
    decoder: Decoder = "plain",
    grouped: bool = True,
    memory: float = 1000,
    formula: Formula = subgradient_step,
) -> Iterator[Progress]:
    """Minimal DeQED: agents send multipliers and never a value, and the last assignment is the answer.

    `step` is a share of the largest spread of a table. Every `snapshot` cycles, if that is not 0, the agents collect
    the bound, and stop if all copies agree.
    """
    require_range("snapshot", snapshot, 0)
    require_range("memory", memory, 0)
    lengths, decomposition = diminishing(shortened(net, step), halve_every), Decomposition(net, grouped, memory)
    for cycle, length in enumerate(lengths, 1):
        solved = decomposition.solve()
        bound = decomposition.bound(solved) if snapshot and cycle % snapshot == 0 else None
        agreed = bound is not None and not squared_norm(net, solved.gradient)
        yield Progress(
            solved.assignment if agreed or decoder == "plain" else decomposition.informed_choice(), bound=bound
        )
        if agreed:
            return
        ascend(solved.gradient, formula, length * largest_spread(net))


@algorithm("deqed-a", guarantee="bound", wide=True, resumes="nearby")
def deqed_a(
    net: Network,
    *,
    pi: float = 2.0,
    patience: int = 5,
    decoder: Decoder = "plain",
    grouped: bool = True,
    memory: float = 1000,
    formula: Formula = subgradient_step,
) -> Iterator[Progress]:
    """DeQED with both bounds collected in every cycle, and steps in proportion to their gap.

    `pi` scales the steps, and is halved after `patience` cycles without a better bound.
    """
    require_range("memory", memory, 0)
    steps, decomposition = (
        GapSteps(shortened(net, pi), patience, largest_spread(net)),
        Decomposition(net, grouped, memory),
    )
    while True:
        solved = decomposition.solve()
        bound, norm = decomposition.bound(solved), squared_norm(net, solved.gradient)
        assignment = solved.assignment if not norm or decoder == "plain" else decomposition.informed_choice()
        cost = total_cost(net, assignment := mended(net, assignment))
        yield Progress(assignment, cost, bound)
        if not (length := steps.length(cost, bound.cost, norm)):
            return
        ascend(solved.gradient, formula, length)

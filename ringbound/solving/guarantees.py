"""The bound that follows from a local optimum. A search only says that it has reached one."""

import functools
import math
from collections.abc import Callable, Generator
from contextlib import closing
from typing import Any

from ringbound.algorithms.local_search.bound import local_optimum_bound, outlines
from ringbound.algorithms.local_search.group_search import LOCAL_OPTIMUM
from ringbound.algorithms.local_search.groups import GroupShape
from ringbound.engine.arrays import Ints
from ringbound.engine.driver import Pricing
from ringbound.engine.problem import Problem
from ringbound.engine.problem.bounds import Bound, hidden_gain, largest_cost
from ringbound.engine.runtime import Progress

Guarantee = tuple[float | None, str]  # a bound as a cost, and how it follows or why there is none
SUMS_ONLY: Guarantee = None, "A local optimum gives a bound for sums of tables only."
_LOCAL = "it follows from local optimality, which no certificate holds; auto and qr+ give bounds that one does"


def with_guarantees(problem: Problem, run: Generator[Progress, None, None]) -> Generator[Progress, None, None]:
    with closing(run):
        for progress in run:
            yield with_guarantee(progress, problem, functools.partial(_guarantee, problem))


def with_guarantee(progress: Progress, pricing: Pricing, guarantee: Callable[..., Guarantee]) -> Progress:
    """If the progress is a local optimum, add the bound from `guarantee(assignment, t=, k=, slack=)`."""
    if not progress.statistics or LOCAL_OPTIMUM not in progress.statistics:
        return progress
    assert progress.assignment is not None
    statistics = dict(progress.statistics)
    reached = statistics.pop(LOCAL_OPTIMUM)
    if math.isinf(pricing.cost(progress.assignment)):
        return progress._replace(statistics=statistics, note="The search is stuck on forbidden tuples.")
    statistics[LOCAL_OPTIMUM] = str(GroupShape(reached["t"], reached["k"]))
    cost, reason = guarantee(progress.assignment, **reached)
    return progress._replace(
        bound=progress.bound if cost is None else Bound(cost, unproved=_LOCAL), statistics=statistics, note=reason
    )


def _guarantee(problem: Problem, assignment: Ints, slack: float, **criterion: Any) -> Guarantee:
    if problem.semiring is not None or problem.diagrams:
        return SUMS_ONLY
    slack = hidden_gain(problem.scope_start, problem.scope_variables, slack, largest_cost(problem), problem.units.step)
    return local_optimum_bound(problem.variable_count, outlines(problem, assignment), GroupShape(**criterion), slack)

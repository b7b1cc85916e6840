"""What the experiments on bounded algorithms share."""

from collections.abc import Iterable, Sequence

import numpy as np
from numpy.typing import ArrayLike

from ringbound.engine.arrays import Floats
from ringbound.engine.problem import Problem
from ringbound.engine.problem.result import Result
from ringbound.solving.runs import solve


def standing(result: Result, iterations: Sequence[int]) -> Floats:
    """A row of the values and a row of the bounds that the run would have returned at each limit; NaN for none."""
    latest = np.searchsorted([point.iteration for point in result.history], iterations, "right")
    points = [(None, None), *((point.value, point.bound) for point in result.history)]
    return np.array(points, float)[latest].T


def mean_optimum(problems: list[Problem]) -> float:
    return float(np.array([solve(problem, "gdl", iterations=1).value for problem in problems], float).mean())


def span(numbers: Iterable[float], digits: int) -> str:
    """The smallest and the largest of some numbers, in words."""
    listed = list(numbers)
    low, high = (f"{number:.{digits}f}" for number in (min(listed), max(listed)))
    return low if low == high else f"{low} to {high}"


def share_of(flags: ArrayLike) -> str:
    return f"{np.count_nonzero(flags)} of {np.size(flags)}"

"""The soft minimum and the step with momentum, which the kernels of the ascent share."""

import math

from ringbound.engine.arrays import Floats
from ringbound.engine.problem.graph import Graph

TEMPERATURE, AT_STARS, AT_RINGS, AT_CUTS = range(4)  # a step's `pace` has the temperature, and each kind's momentum


def weight_of(g: Graph, variable: int) -> float:
    """A variable is so many times warmer than a factor. It then holds as much as all of them, and cuts move more."""
    return 1.0 + g.incident_start[variable + 1] - g.incident_start[variable]  # type: ignore[no-any-return]


def soft(a: float, b: float, temperature: float, coldness: float) -> float:
    """-t log(exp(-a/t) + exp(-b/t)) to within t/50, by a polynomial. That is several times quicker.

    It only steers the ascent, whose bound is made of plain minima.
    """
    near = 1.0 - abs(a - b) * (coldness * (1 / 5.5))
    near = near * near if near > 0.0 else 0.0
    return (a if a < b else b) - temperature * 0.6931471805599453 * (near * near)


def least(vector: Floats, start: int, size: int) -> float:
    lowest = math.inf
    for k in range(start, start + size):
        lowest = vector[k] if vector[k] < lowest else lowest
    return lowest


def advance(amounts: Floats, last: Floats, slot: int, change: float, momentum: float) -> None:
    """Nesterov's step. Only a finite amount moves."""
    reached = amounts[slot] + change
    if abs(reached) < 1e200:
        amounts[slot], last[slot] = reached + momentum * (reached - last[slot]), reached

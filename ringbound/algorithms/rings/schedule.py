"""How long each iteration is, and how warm. Temperatures are in units of the costs' scale."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ringbound.engine.arrays import Floats
from ringbound.engine.jit.elementary import ARRAYS, exponential, logarithm

_STEPS = 4, 8, 14, 20, 30, 36  # of the ascent in each iteration, and the last from then on
_FIRST, _LAST, _COOLING = 0.007, 0.0003, 256  # it cools in equal ratios for so many steps, and then as 1 / steps
_FINISH = (0.5, 0.25, 0.12, 0.06)  # an iteration's last steps are colder, which brings the plain minima up
_RESUMED = 256  # steps; colder than this, it would be slow to follow a change
_MILD, _LONGEST = 0.5, 32


class Stage(NamedTuple):
    """One iteration. The ascent has a temperature for each step.

    The plans are annealed from a `heat`, over one or more iterations. This one has the shares `begin` to `end`.
    `effort` says how hard large agents work on their own bounds, which they do only now and then.
    """

    number: int
    temperatures: Floats
    heat: float
    begin: float
    end: float
    effort: float


def falling(first: float, last: float, shares: Floats) -> Floats:
    """From one number to another in equal ratios, as the shares go from 0 to 1. The bits are the same everywhere."""
    return np.asarray(first * exponential(shares * logarithm(np.array(last / first), ARRAYS), ARRAYS))


def stages(earlier: int = 0) -> Iterator[Stage]:
    """After so many `earlier` steps of another run, the ascent starts colder."""
    done = min(earlier, _RESUMED)
    for number, annealing in enumerate(_annealings()):
        steps = done + np.arange(_STEPS[min(number, len(_STEPS) - 1)])
        temperatures = falling(_FIRST, _LAST, np.minimum(steps / _COOLING, 1)) / np.maximum(steps / _COOLING, 1)
        temperatures[-len(_FINISH) :] *= _FINISH if number else 1
        yield Stage(number, temperatures, *annealing, effort=(number + 1) // 4 * (number % 4 == 3))
        done += len(steps)


def _annealings() -> Iterator[tuple[float, float, float]]:
    """Short ones for early answers; then ever longer ones, each followed by mild ones that start near the best."""
    yield from [(1.0, 0.0, 1.0)] * 4
    for turn in itertools.count():
        length = min(4 << min(turn, 8), _LONGEST)
        yield from ((1.0, k / length, (k + 1) / length) for k in range(length))
        yield from [(_MILD, 0.0, 1.0)] * (length // 2 + 1)

"""How long each iteration is, and how warm. Temperatures are in units of the costs' scale."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ringbound.algorithms.rings.team import Team
from ringbound.engine.arrays import Floats
from ringbound.engine.jit.elementary import ARRAYS, exponential, logarithm

_STEPS = 4, 8, 14, 20, 30, 36  # of the ascent in each iteration, and the last from then on
_FIRST, _LAST, _COOLING = 0.007, 0.0003, 256  # it cools in equal ratios over so many steps, and a quarter as many more
_LONGER, _MOST_COOLINGS = 4, 6  # then it starts again, for so many times as long and to so many times as cold
_FINISH = (0.5, 0.25, 0.12, 0.06)  # an iteration's last steps are colder, which brings the plain minima up
_RESUMED = 256  # steps; colder than this, it would be slow to follow a change
_FOR_CUTS = 10
_MILD, _LONGEST = 0.5, 32


class Cooling(NamedTuple):
    """One iteration. The ascent has a temperature for each step.

    The plans are annealed from a `heat`, over one or more iterations. This one has the shares `begin` to `end`.
    `effort` says how hard large agents work on their own bounds, which they do ever more rarely.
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


def coolings(earlier: int = 0) -> Iterator[Cooling]:
    """After so many `earlier` steps of another run, the ascent starts colder."""
    done, stretch = min(earlier, _RESUMED), 1
    for number, annealing in enumerate(_annealings()):
        if done > 1.25 * _COOLING * stretch:
            done, stretch = 0, min(stretch * _LONGER, _LONGER**_MOST_COOLINGS)
        steps = done + np.arange(_STEPS[min(number, len(_STEPS) - 1)])
        temperatures = falling(_FIRST, _LAST / stretch, steps / (_COOLING * stretch))
        temperatures[-len(_FINISH) :] *= _FINISH if number else 1
        is_due = number >= 3 and (number % 64 == 63 or not number & (number + 1))
        yield Cooling(number, temperatures, *annealing, effort=is_due * min(number + 1, 64) / 4)
        done += len(steps)


def warmth(in_cuts: float, team: Team) -> float:
    """The ascent's unit of temperature. A cut moves by one temperature a step at most, so large cuts need it warmer."""
    return team.scale + min(_FOR_CUTS * in_cuts / max(team.factors, 1), 2 * team.scale)


def _annealings() -> Iterator[tuple[float, float, float]]:
    """Short ones for early answers; then ever longer ones, each followed by mild ones that start near the best."""
    yield from [(1.0, 0.0, 1.0)] * 4
    for turn in itertools.count():
        length = min(4 << min(turn, 8), _LONGEST)
        yield from ((1.0, k / length, (k + 1) / length) for k in range(length))
        yield from [(_MILD, 0.0, 1.0)] * (length // 2 + 1)

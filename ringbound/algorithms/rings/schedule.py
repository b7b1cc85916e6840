"""How long each iteration is, and how warm."""

import itertools
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ringbound.algorithms.rings.team import Team
from ringbound.engine.arrays import Floats
from ringbound.engine.jit.elementary import ARRAYS, exponential, logarithm

_FIRST, _LAST = 0.01, 0.0005
_RESUMED = 400  # steps; colder than this, it would be slow to follow a change


class Stage(NamedTuple):
    """One iteration. The ascent has a temperature for each of its steps."""

    number: int
    temperatures: Floats


def falling(first: float, last: float, shares: Floats) -> Floats:
    """From one number to another in equal ratios, as the shares go from 0 to 1. The bits are the same everywhere."""
    return np.asarray(first * exponential(shares * logarithm(np.array(last / first), ARRAYS), ARRAYS))


def stages(team: Team, earlier: int = 0) -> Iterator[Stage]:
    """After so many `earlier` steps of another run, it starts colder."""
    steps, done = itertools.chain([5, 10, 15, 20, 30], itertools.repeat(35)), min(earlier, _RESUMED)
    for number, count in enumerate(steps):
        yield Stage(number, team.scale * falling(_FIRST, _LAST, np.minimum(np.arange(done, done + count) / 255, 3)))
        done += count

"""What all hosts agree on: a few figures at set-up, and one total in each iteration."""

import math
from typing import NamedTuple

import numpy as np

from ringbound.engine.arrays import Floats, finite_ranges
from ringbound.engine.factors.table.dense import factor_ranges
from ringbound.engine.jit.sums import Sum, add, precise_sum
from ringbound.engine.network import Network, planned
from ringbound.engine.patterns import received
from ringbound.engine.patterns.consistency import make_consistent
from ringbound.engine.patterns.exchange import variable_colours
from ringbound.engine.problem import expansion

LARGE = 12  # variables of an agent that calls `auto`
_STEPS_PER_DOUBLING, _MOST_DOUBLINGS = 16, 600


class Team(NamedTuple):
    """`scale` is the typical range of a table's costs, and `negative` the size of the sum of the negative minima."""

    variables: int
    factors: int
    colours: int
    scale: float
    negative: float
    has_diagrams: bool
    has_forbidden: bool
    has_large_agents: bool
    has_small_factors: bool  # no diagram stands for more than one table


@planned
def survey(net: Network) -> Team:
    part, graph, has_diagrams = net.part, net.part.graph, make_consistent(net)
    of_variables = finite_ranges(part.unary, graph.value_start[:-1], graph.size)
    pairs = zip(of_variables, factor_ranges(part), strict=True)
    low, high = (np.append(one[part.own_variables], other[part.own_factors]) for one, other in pairs)
    # A geometric mean, which a few huge penalties do not spoil. Whole numbers add up alike on every runtime.
    fraction, exponent = np.frexp((high - low)[high > low])
    logarithms = np.floor(_STEPS_PER_DOUBLING * (exponent + 2 * fraction - 2))
    terms = [len(part.own_ids), len(part.own_factors), len(logarithms), logarithms, -np.minimum(low, 0)]
    sums, most = tally(
        net,
        [precise_sum(np.atleast_1d(np.asarray(term, float))) for term in terms],
        [
            variable_colours(net).max(initial=0) + 1,
            bool(np.isinf(part.tables).any() or has_diagrams),
            np.unique(part.agent[part.owned], return_counts=True)[1].max(initial=0),
            any(math.prod(diagram.sizes.values()) > expansion.SMALL_TABLE for diagram in part.diagrams),
        ],
    )
    doublings, steps = divmod(int(sums[3] // max(sums[2], 1)), _STEPS_PER_DOUBLING)
    scale = math.ldexp(1 + steps / _STEPS_PER_DOUBLING, min(max(doublings, -_MOST_DOUBLINGS), _MOST_DOUBLINGS))
    kinds = has_diagrams, most[1] > 0, most[2] >= LARGE, not most[3]
    return Team(int(sums[0]), int(sums[1]), int(most[0]), scale, sums[4], *kinds)


def tally(net: Network, sums: list[Sum], maxima: list[float]) -> tuple[list[float], list[float]]:
    """Several sums, which do not depend on who holds which term, and several maxima, in one total."""
    count = len(sums)
    own = np.concatenate([np.array(sums, float).T.ravel(), np.array(maxima, float)])

    def join(one: Floats, other: Floats) -> Floats:
        high, low, most = np.split(received.row(other, float, len(one)), [count, 2 * count])
        with np.errstate(invalid="ignore"):
            both = add(one[:count], one[count : 2 * count] + low, high)  # type: ignore[arg-type]
        return np.concatenate([*both, np.maximum(one[2 * count :], most)])

    high, low, most = np.split(net.link.total("tally", own, join), [count, 2 * count])
    return (high + np.where(np.isfinite(high), low, 0)).tolist(), most.tolist()

"""Subgradient ascent: making a value dearer for a copy that took it, wherever a copy and its variable disagree.

The step lengths are those of section 3.8 of Hatano and Hirayama's paper on DeQED.
"""

import math
import sys
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from ringbound.algorithms.registry import require_range
from ringbound.engine.algebra.factor import Factor
from ringbound.engine.algebra.operators import reparameterize
from ringbound.engine.algebra.table import Table
from ringbound.engine.arrays import Flags, Floats, Ints, finite_ranges
from ringbound.engine.factors.table.dense import factor_ranges
from ringbound.engine.jit.kernel import kernel
from ringbound.engine.network import Network, planned
from ringbound.engine.patterns.totals import total
from ringbound.engine.problem.graph import Graph
from ringbound.engine.rules.definition import Formula, built_in
from ringbound.engine.rules.reference import is_movable
from ringbound.errors import UsageError

_VALUES = ("value", "copy")  # for each copy that disagrees: the value that its variable took, and its own
_CHOSEN, _COPY = Factor(["value"], [1, 0]), Factor(["value"], [0, 1])
# A step this much shorter than the first is lost in rounding, so the search is over.
NEGLIGIBLE = sys.float_info.epsilon
_BLIND_STEP = 0.05  # times pi and the largest spread; at the default pi, the first step of the diminishing rule


class Subgradient(NamedTuple):
    """`slots` has a column for each copy that disagrees: where in `amounts` its variable's value is, and where its own.

    `counted` of them are this host's to count, and `scale` is how many units of each amount make one of cost.
    """

    amounts: Floats
    slots: Ints
    counted: int
    scale: Floats | None


def subgradient(
    graph: Graph, amounts: Floats, among: Flags, own: Flags, assignment: Ints, copies: Ints, scale: Floats | None = None
) -> Subgradient:
    """Compare the copies on the edges `among` with their variables. Flags, `copies` and `scale` are per edge."""
    edges, slots, counted = _disagreements(graph, among, own, assignment, copies)
    return Subgradient(amounts, slots, counted, None if scale is None else scale[edges])


@kernel
def _disagreements(g: Graph, among: Flags, own: Flags, assignment: Ints, copies: Ints) -> tuple[Ints, Ints, int]:
    edges, slots, found, counted = np.empty(len(among), np.int64), np.empty((2, len(among)), np.int64), 0, 0
    for edge in range(len(among)):
        value, start = assignment[g.edge_variable[edge]], g.edge_start[edge]
        edges[found], slots[0, found], slots[1, found] = edge, start + value, start + copies[edge]
        disagrees = int(among[edge] and value != copies[edge])
        found, counted = found + disagrees, counted + disagrees * int(own[edge])
    return edges[:found], slots[:, :found].copy(), counted


def squared_norm(net: Network, gradient: Subgradient) -> float:
    """Twice the number of copies that disagree, on all hosts. At 0 the assignment is optimal."""
    return 2 * total(net, "disagreements", gradient.counted)[0]


@built_in
def subgradient_step(chosen: Table, copy: Table, multiplier: Table, length: float) -> Table:
    """What a variable moves to a copy that disagrees. `chosen` and `copy` are 1 at the value that each took."""
    return (copy - chosen) * length


def ascend(gradient: Subgradient, step: Formula, length: float) -> None:
    """Move `step(chosen, copy, multiplier, length)` to each copy that disagrees."""
    stored, scale = Factor(_VALUES, gradient.amounts[gradient.slots]), gradient.scale
    amount = step(_CHOSEN, _COPY, stored / (1 if scale is None else scale), length)  # a copy, which it may write to
    amount = amount if scale is None else Factor(_VALUES, amount.aligned(_VALUES) * scale)
    gradient.amounts[gradient.slots] = multipliers_after(stored, amount)


def multipliers_after(multipliers: Factor, amount: Factor) -> Floats:
    # What the variables have left is always recomputed from the multipliers, so the amount stands in for them.
    after = reparameterize(amount, multipliers, amount)[1]
    return np.where(is_movable(after), after.table, multipliers.table)


@planned
def largest_spread(net: Network) -> float:
    """The largest difference between two finite costs of one table, or 1 if there is none: the scale of a step."""
    ranges = factor_ranges(net.part), finite_ranges(net.part.unary, net.graph.value_start[:-1], net.graph.size)
    return net.link.total("scale", max(float((high - low).max(initial=0)) for low, high in ranges), max) or 1.0


def shortened(net: Network, step: float) -> float:
    """The first steps of a cold start would undo an earlier run's multipliers."""
    return step / 8 if net.resumed and 0 < step <= 1000 else step


def diminishing(step: float, halve_every: int) -> Iterator[float]:
    """Lengths that start at `step` and are halved every so many cycles. They need no communication."""
    _require_factor("step", step)
    require_range("halve_every", halve_every, 1)
    halvings = range(1 - int(math.log2(NEGLIGIBLE)))
    return (step / 2**halved for halved in halvings for _ in range(halve_every))


class GapSteps:
    """Lengths in proportion to the gap between the best bounds. `pi` is halved after `patience` fruitless cycles.

    Until a feasible assignment is known there is no gap, and the length follows `spread`, the scale of the costs.
    """

    def __init__(self, pi: float, patience: int, spread: float) -> None:
        _require_factor("pi", pi)
        require_range("patience", patience, 1)
        self._pi, self._smallest_pi, self._patience, self._spread = pi, pi * NEGLIGIBLE, patience, spread
        self._upper, self._lower, self._fruitless = math.inf, -math.inf, 0

    def length(self, cost: float, bound: float, squared_norm: float) -> float:
        """The step after a cycle with these totals, or 0 if there is nothing left to gain."""
        self._fruitless = 0 if bound > self._lower else self._fruitless + 1
        self._upper, self._lower = min(self._upper, cost), max(self._lower, bound)
        if self._fruitless == self._patience:
            self._pi, self._fruitless = self._pi / 2, 0
        if not squared_norm or self._lower >= self._upper or self._pi < self._smallest_pi:
            return 0.0
        if self._upper == math.inf:
            return self._pi * _BLIND_STEP * self._spread
        return self._pi * (self._upper - self._lower) / squared_norm


def _require_factor(name: str, value: float) -> None:
    if not 0 < value <= 1000:
        raise UsageError(f"parameter {name} must be above 0 and at most 1000, not {value:g}")

"""A stage's costs as the checker of an argument sees them: less their minima, scaled, and rounded down to integers."""

import math
from collections.abc import Callable, Mapping, Sequence
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np

from ringbound.algorithms.auto.arguing import argument
from ringbound.algorithms.auto.branch_and_bound.integers import less_rounding
from ringbound.algorithms.auto.preprocess.reduction import in_order, spelt_out
from ringbound.algorithms.auto.work import Stage
from ringbound.engine.arrays import Array, Ints, above_minima, offsets, row_entries
from ringbound.engine.problem.bounds import RELATIVE_TOLERANCE, Bound
from ringbound.engine.problem.proof import Step

_TOTAL = 2.0**47  # leaves doubles a few bits for exact sums of amounts


class Evidence(NamedTuple):
    """What an argument's step holds. Its numbers are `finer` times those of the costs."""

    keys: Mapping[str, Any]
    records: Sequence[Sequence[Array]] = ()
    finer: float = 1.0


class WholeCosts:
    """An assignment costs at least `trivial + gain / scale`, where its gain is the sum of its entries.

    `tables` has each factor's own copy, from `starts`. Entries are whole or infinite. A step of the costs becomes at
    most `finest` units, where short numbers matter more than fine amounts.
    """

    def __init__(self, stage: Stage, finest: float = math.inf) -> None:
        self.stage, self.step, part, graph = stage, stage.standing.step, stage.part, stage.part.graph
        barred = np.where(np.isinf(part.unary), np.inf, 0)[row_entries(graph.value_start, graph.edge_variable)]
        tables, self.starts = spelt_out(stage.net, part.tables, barred)
        entries, starts = np.concatenate([tables, part.unary]), offsets(np.concatenate([part.table_sizes, graph.size]))
        excess, minima = above_minima(entries, starts)
        self.trivial, allowed = minima + float(part.constant), np.isfinite(entries)
        excess = less_rounding(excess, entries, self.step)
        worst = math.fsum(np.maximum.reduceat(np.where(allowed, excess, 0), starts[:-1]))
        self.scale = 2.0 ** math.floor(math.log2(min(_TOTAL / max(worst, 1e-280), finest if self.step else math.inf)))
        self.tables, self.unary = np.split(np.floor(excess * self.scale), [len(tables)])
        self._impossible = math.ceil(2 * worst * self.scale) + len(starts)

    def cost(self, gain: int) -> float:
        if gain >= self._impossible:
            return math.inf
        excess = max(gain, 0) / Fraction(self.scale)
        return self.trivial + float(math.ceil(excess / Fraction(self.step)) * self.step if self.step else excess)

    def gain_at(self, cost: float) -> int:
        """The least gain whose bound reaches a cost, or comes as near as counts for that."""
        excess = cost - self.trivial if cost > self.trivial else 0.0
        if excess * self.scale >= self._impossible:
            return self._impossible
        if self.step:
            return max(0, math.floor((math.ceil(excess / self.step) - 1) * self.step * self.scale) + 1)
        return math.ceil(max(0.0, excess - RELATIVE_TOLERANCE / 4 * abs(cost)) * self.scale)

    def bound(self, gain: int, kind: str, evidence: Callable[[], Evidence]) -> Bound:
        """The bound of a gain. Its evidence is only asked for when a certificate is written."""

        def steps() -> list[Step]:
            keys, records, finer = evidence()
            return [argument(kind, self.stage.part, self.scale * finer, keys, records)]

        return Bound(self.cost(gain), proof=in_order(steps) if self.stage.net.certify else None)

    def pairs(self, entries: Ints) -> tuple[Ints, Ints]:
        """Those of these entries that are in binary factors, and the two values of each, as two rows."""
        graph, factors = self.stage.part.graph, np.searchsorted(self.starts, entries, "right") - 1
        binary = np.diff(graph.scope_start)[factors] == 2
        entries, factors = entries[binary], factors[binary]
        variables = graph.edge_variable[graph.scope_start[factors] + [[0], [1]]]
        return entries, graph.value_start[variables] + np.divmod(
            entries - self.starts[factors], graph.size[variables[1]]
        )

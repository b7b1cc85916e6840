"""The one integer form of a part's costs, in which searches and arguments work: exact, and never above the costs."""

import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from ringbound.algorithms.auto.presolve.reduction import in_order, spelt_out
from ringbound.engine.arrays import Array, Ints, above_minima, offsets, row_entries
from ringbound.engine.network import Network
from ringbound.engine.problem.bounds import RELATIVE_TOLERANCE, Bound
from ringbound.engine.problem.part import Part
from ringbound.engine.problem.proof import MAX_BATCH, Argument, Region
from ringbound.engine.problem.units import EXACT_INTEGERS

_ROUNDING = 2.0**-46  # of an entry: more than simplifying it can have added


class Evidence(NamedTuple):
    """What an argument's step holds. Its numbers are `finer` times those of the costs."""

    keys: Mapping[str, Any]
    records: Sequence[Sequence[Array]] = ()
    finer: float = 1.0


class IntegerCosts:
    """Each entry less its table's minimum, times `scale`, rounded down. An assignment's *gain* is the sum of those.

    So it costs at least `trivial + gain / scale`, and no gain from `top` up is of interest. `tables` has each factor's
    own copy, from `starts`. Entries are doubles that are whole or infinite.

    Costs are multiples of `step`, unless that is 0, and a step then becomes at most `finest` units. Some assignment is
    `known` to cost so much. Sums stay under `largest`, even with amounts of the size `reach` added. The default leaves
    doubles a few bits for exact sums of amounts.
    """

    def __init__(
        self,
        net: Network,
        step: float,
        finest: float = math.inf,
        known: float = math.inf,
        reach: float = 0.0,
        largest: float = 2.0**48,
    ) -> None:
        part, graph = net.part, net.part.graph
        self.net, self.part, self.step = net, part, step
        barred = np.where(np.isinf(part.unary), np.inf, 0)[row_entries(graph.value_start, graph.edge_variable)]
        tables, self.starts = spelt_out(net, part.tables, barred)
        entries, starts = np.concatenate([tables, part.unary]), offsets(np.concatenate([part.table_sizes, graph.size]))
        excess, minima = above_minima(entries, starts)
        self.trivial, allowed = minima + float(part.constant), np.isfinite(entries)
        # No excess may be above what a checker finds in exact arithmetic. Whole numbers round too, if large.
        rounded = allowed & (np.maximum(np.abs(entries), excess) >= (EXACT_INTEGERS if step else 0))
        excess = np.maximum(excess - _ROUNDING * np.where(rounded, np.abs(entries) + excess, 0), 0)
        worst = math.fsum(np.maximum.reduceat(np.where(allowed, excess, 0), starts[:-1]))
        # An entry above the known assignment's whole excess is in no better one, and must not coarsen the scale.
        ceiling = min(2 * worst + step or 1, 2 * max(0.0, known - self.trivial) + step)
        finest = finest if step else math.inf
        self.scale = 2.0 ** math.floor(math.log2(min(largest / max(ceiling + reach, 1e-280), finest)))
        impossible = math.ceil(2 * worst * self.scale) + len(starts) if ceiling > 2 * worst else math.inf
        self.top, self._top_holds_all = int(min(math.ceil(ceiling * self.scale) + 1, impossible)), ceiling > 2 * worst
        whole = np.where(allowed, np.floor(np.minimum(excess, ceiling) * self.scale), np.inf)
        self.tables, self.unary = np.split(whole, [len(tables)])

    def cost(self, gain: int) -> float:
        """What an assignment costs at least, if no allowed one has a lower gain."""
        if gain >= self.top and self._top_holds_all:
            return math.inf
        excess = max(gain, 0) / self.scale
        return self.trivial + (math.ceil(excess / self.step) * self.step if self.step else excess)

    def gain_at(self, cutoff: float) -> int:
        """The least gain that is of no interest when only costs below `cutoff` are."""
        excess = cutoff - self.trivial if cutoff > self.trivial else 0.0
        if excess * self.scale >= self.top:
            return self.top
        if self.step:
            return max(0, math.floor((math.ceil(excess / self.step) - 1) * self.step * self.scale) + 1)
        return math.ceil(max(0.0, excess - RELATIVE_TOLERANCE / 4 * abs(cutoff)) * self.scale)

    def bound(self, gain: int, kind: str, evidence: Callable[[], Evidence]) -> Bound:
        """The bound of a gain. Its evidence is only asked for when a certificate is written."""

        def steps() -> list[Any]:
            keys, records, finer = evidence()
            return [argument(kind, self.part, self.scale * finer, keys, records)]

        return Bound(self.cost(gain), proof=in_order(steps) if self.net.certify else None)

    def pairs(self, entries: Ints) -> tuple[Ints, Ints]:
        """Those of these entries that are in binary factors, and the two values of each, as two rows."""
        graph, factors = self.part.graph, np.searchsorted(self.starts, entries, "right") - 1
        binary = np.diff(graph.scope_start)[factors] == 2
        entries, factors = entries[binary], factors[binary]
        variables = graph.edge_variable[graph.scope_start[factors] + [[0], [1]]]
        places = np.divmod(entries - self.starts[factors], graph.size[variables[1]])
        return entries, graph.value_start[variables] + places


def argument(
    kind: str,
    part: Part,
    scale: float,
    evidence: Mapping[str, Any],
    records: Sequence[Sequence[Array]],
    regions: Iterable[Region] | None = None,
) -> Argument:
    """About every variable with all its values, and about the part's factors unless other `regions` are given."""
    factors = map(part.factor_region, range(len(part.factor_ids))) if regions is None else regions
    values = tuple(np.arange(size) for size in part.graph.size.tolist())
    return Argument(kind, tuple(part.variable_ids.tolist()), values, tuple(factors), scale, evidence, records)


def in_batches(*columns: Array) -> list[tuple[Array, ...]]:
    starts = range(0, len(columns[0]), MAX_BATCH)
    return [tuple(column[start : start + MAX_BATCH] for column in columns) for start in starts]

"""Costs as a search needs them: less their minima, scaled, and rounded down to integers."""

import math
from dataclasses import replace

import numpy as np

from ringbound.algorithms.auto.branch_and_bound.state import FORBIDDEN
from ringbound.algorithms.auto.preprocess.reduction import spelt_out
from ringbound.engine.arrays import Floats, Ints, above_minima, offsets, row_entries
from ringbound.engine.network import Network
from ringbound.engine.patterns.totals import total_cost
from ringbound.engine.problem.bounds import RELATIVE_TOLERANCE
from ringbound.engine.problem.part import Part
from ringbound.engine.problem.units import EXACT_INTEGERS

_LARGEST_TOTAL = 2.0**51  # so that doubles still hold every sum at a site exactly
_ROUNDING = 2.0**-46  # of an entry: more than simplifying it can have added
_FINEST_SCALE_OF_INTEGERS = 2.0**10  # fine enough for the amounts of a reparameterization


def less_rounding(excess: Floats, entries: Floats, step: float) -> Floats:
    """So that no excess is above what a checker finds in exact arithmetic. Whole numbers round too, if large."""
    rounded = np.isfinite(entries) & (np.maximum(np.abs(entries), excess) >= (EXACT_INTEGERS if step else 0))
    return np.maximum(excess - _ROUNDING * np.where(rounded, np.abs(entries) + excess, 0), 0)


class IntegerCosts:
    """An assignment costs at least `trivial + total / scale`, where its total is `root` plus its entries.

    `opening` has been moved out of the factors, along each edge. `unmoved` has the variables' entries and then the
    factors' from before that, with -1 where they are forbidden. Costs are multiples of `step`, unless it is 0.
    No total from `top` up is of interest, given the assignment that is known.
    """

    def __init__(self, part: Part, moved: Floats | None, known: Ints, step: float) -> None:
        graph, self.part, self.step, self._net = part.graph, part, step, Network(part)
        slots = row_entries(graph.value_start, graph.edge_variable)
        moved = np.zeros(len(slots)) if moved is None else np.nan_to_num(moved, posinf=0)
        tables, table_start = spelt_out(self._net, part.tables, np.where(np.isinf(part.unary), np.inf, 0)[slots])
        self.graph = graph._replace(table_start=table_start[:-1].copy())
        starts = offsets(np.concatenate([part.table_sizes, graph.size]))
        entries = np.concatenate([tables, part.unary])
        excess, self.trivial = above_minima(entries, starts)
        self.trivial += float(part.constant)
        excess = less_rounding(excess, entries, step)
        worst = math.fsum(np.maximum.reduceat(np.where(np.isfinite(excess), excess, 0), starts[:-1]))
        # An entry above the known assignment's whole excess is in no better one, and must not coarsen the scale.
        ceiling = min(2 * worst + (step or 1), 2 * max(0.0, self.cost(known) - self.trivial) + step)
        sizes = np.abs(moved)
        # Sums at one site are made in doubles. The sum over all sites may use the few more bits that integers have.
        reach = ceiling + max(
            np.diff(graph.scope_start).max(initial=1) * np.bincount(slots, sizes).max(initial=0), sizes.sum() / 16
        )
        self.scale = 2.0 ** math.floor(math.log2(_LARGEST_TOTAL / max(reach, 1e-280)))
        if step:
            self.scale = min(self.scale, _FINEST_SCALE_OF_INTEGERS if moved.any() else 1.0)
        self.top, self._top_holds_all = math.ceil(ceiling * self.scale) + 1, ceiling > 2 * worst

        # From here on every number is an integer that a double holds exactly.
        whole = np.where(np.isinf(excess), np.inf, np.floor(np.minimum(excess, ceiling) * self.scale))
        self.unmoved = np.nan_to_num(whole, posinf=-1).astype(np.int64)
        tables, unary = np.split(whole, [len(tables)])
        self.unmoved = np.roll(self.unmoved, len(unary))
        amounts = np.rint(moved * self.scale)
        unary -= np.bincount(slots, amounts, len(unary))
        tables = spelt_out(Network(replace(part, graph=self.graph)), tables, amounts)[0]
        whole = np.concatenate([tables, unary])
        minima, whole = np.minimum.reduceat(whole, starts[:-1]), above_minima(whole, starts)[0]
        self.tables, self.unary = np.split(np.minimum(whole, FORBIDDEN).astype(np.int64), [len(tables)])
        self.root = min(sum(map(int, minima.tolist())), FORBIDDEN) if np.isfinite(minima).all() else FORBIDDEN
        lowered = np.zeros(len(graph.edge_variable))
        lowered[graph.scope_start[:-1]] = np.nan_to_num(minima[: len(graph.table_start)], posinf=0)
        self.opening = (np.repeat(lowered, np.diff(graph.edge_start)) - amounts).astype(np.int64)

    def cost(self, assignment: Ints) -> float:
        return total_cost(self._net, assignment)

    def limit(self, cutoff: float) -> int:
        """The least total that is of no interest when only costs below `cutoff` are."""
        excess = max(0.0, cutoff - self.trivial)
        if excess * self.scale >= self.top:
            return self.top
        if self.step:
            return max(0, math.floor((math.ceil(excess / self.step) - 1) * self.step * self.scale) + 1)
        return math.ceil(max(0.0, excess - RELATIVE_TOLERANCE / 4 * abs(cutoff)) * self.scale)

    def bound(self, total: int) -> float:
        """What an assignment costs at least, if no allowed one has a lower total."""
        if total >= self.top and self._top_holds_all:
            return math.inf
        excess = max(total, 0) / self.scale
        return self.trivial + (math.ceil(excess / self.step) * self.step if self.step else excess)

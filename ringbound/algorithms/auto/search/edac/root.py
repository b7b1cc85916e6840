"""The costs at the root of a search: the integer form, with a reparameterization moved in."""

import math
from dataclasses import replace

import numpy as np

from ringbound.algorithms.auto.costs import IntegerCosts
from ringbound.algorithms.auto.presolve.reduction import spelt_out
from ringbound.algorithms.auto.search.edac.state import FORBIDDEN
from ringbound.engine.arrays import Floats, Ints, above_minima, offsets, row_entries
from ringbound.engine.network import Network
from ringbound.engine.patterns.totals import total_cost
from ringbound.engine.problem.part import Part

_LARGEST_GAIN = 2.0**51  # so that doubles still hold every sum at a site exactly
_FINEST_WITH_AMOUNTS = 2.0**10


class RootCosts(IntegerCosts):
    """An assignment's gain is `root` plus its entries, which are 64-bit integers here.

    `opening` has been moved out of the factors, along each edge. `unmoved` has the variables' entries and then the
    factors' from before that, with -1 where they are forbidden.
    """

    def __init__(self, part: Part, moved: Floats | None, known: Ints, step: float) -> None:
        graph, net = part.graph, Network(part)
        slots = row_entries(graph.value_start, graph.edge_variable)
        moved = np.zeros(len(slots)) if moved is None else np.nan_to_num(moved, posinf=0)
        # Sums at one site are made in doubles. The sum over all sites may use the few more bits that integers have.
        at_a_site = np.diff(graph.scope_start).max(initial=1) * np.bincount(slots, np.abs(moved)).max(initial=0)
        reach, finest = max(at_a_site, np.abs(moved).sum() / 16), _FINEST_WITH_AMOUNTS if moved.any() else 1.0
        super().__init__(net, step, finest, total_cost(net, known), reach, _LARGEST_GAIN)

        self.graph = graph._replace(table_start=self.starts[:-1].copy())
        self.unmoved = np.nan_to_num(np.append(self.unary, self.tables), posinf=-1).astype(np.int64)
        amounts, starts = np.rint(moved * self.scale), offsets(np.concatenate([part.table_sizes, graph.size]))
        tables = spelt_out(Network(replace(part, graph=self.graph)), self.tables, amounts)[0]
        whole = np.append(tables, self.unary - np.bincount(slots, amounts, len(self.unary)))
        minima, whole = np.minimum.reduceat(whole, starts[:-1]), above_minima(whole, starts)[0]
        self.tables, self.unary = np.split(np.minimum(whole, FORBIDDEN).astype(np.int64), [len(tables)])
        self.root = min(sum(map(int, minima.tolist())), FORBIDDEN) if math.isfinite(minima.max()) else FORBIDDEN
        lowered = np.zeros(len(graph.edge_variable))
        lowered[graph.scope_start[:-1]] = np.nan_to_num(minima[: len(graph.table_start)], posinf=0)
        self.opening = (np.repeat(lowered, np.diff(graph.edge_start)) - amounts).astype(np.int64)

    def price(self, assignment: Ints) -> float:
        return total_cost(self.net, assignment)

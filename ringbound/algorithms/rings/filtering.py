"""Filtering: a value goes if with it the bound would pass the best plan's cost."""

import functools
from collections.abc import Iterator

import numpy as np

from ringbound.algorithms.rings.team import Team
from ringbound.engine.arrays import Flags, Floats, Ints, reduce_rows, row_entries
from ringbound.engine.factors.holdings import refresh_holdings, write_messages
from ringbound.engine.network import Network
from ringbound.engine.patterns.exchange import share
from ringbound.engine.problem.bounds import Bound
from ringbound.engine.problem.part import Part
from ringbound.engine.problem.proof import TREE, Move, Proof, Region, Remove, Restart, Step, Unique

_MARGIN = 1e-8  # of all the sums' terms, which is far more than rounding can lose at any site


class Rises:
    """By how much each own value raises the minima of its variable and its factors, at the network's amounts."""

    def __init__(self, net: Network) -> None:
        self.net, graph, self._marginals = net, net.graph, np.empty(len(net.moved))
        net.fitted(write_messages)(graph, net.tables, net.moved, np.arange(len(graph.edge_factor)), self._marginals)
        net.fitted(refresh_holdings)(graph, net.unary, net.moved, net.held)
        self._marginals += net.moved
        with np.errstate(invalid="ignore"):
            of_factors = _above_least(self._marginals, graph.edge_start)
            slots = row_entries(graph.value_start, graph.edge_variable)
            self._rises = _above_least(net.held, graph.value_start) + np.bincount(slots, of_factors, len(net.held))

    def free(self, gap: float) -> int:
        """How many own variables would still have a choice."""
        kept = reduce_rows(np.add, (self._rises <= gap).astype(np.int64), self.net.graph.value_start, 0)
        return int((kept[self.net.part.owned] > 1).sum())

    def filter(self, team: Team, cost: float, bound: Bound) -> tuple[Flags, Proof]:
        """The values that stay, ghosts' too, and the proof, which ends with the original tables. Ties stay."""
        margin = _MARGIN * (abs(cost) + abs(bound.cost) + 2 * bound.moved + 2 * team.negative)
        allowed = np.isfinite(self.net.unary)
        alive = allowed & ~(self._rises > cost - bound.cost + margin)
        share(self.net, "removed", alive, "variable vector")
        steps = functools.partial(_filter_steps, self.net.part, allowed & ~alive, self._marginals)
        return alive, (bound.proof or Proof()) + Proof((steps,))


def _above_least(vectors: Floats, starts: Ints) -> Floats:
    return np.asarray(vectors - np.repeat(reduce_rows(np.minimum, vectors, starts, 0), np.diff(starts)))


def _filter_steps(part: Part, removed: Flags, marginals: Floats) -> Iterator[tuple[tuple[int, ...], Step]]:
    """A variable borrows its factors' marginals, loses the values, and gives the marginals back."""
    graph, counted = part.graph, set(part.own_factors.tolist())
    for variable, name in enumerate(part.variable_ids.tolist()):
        if not len(values := np.flatnonzero(removed[slice(*graph.value_start[variable : variable + 2])])):
            continue
        for edge in part.edges(variable).tolist():
            if part.owned[variable] or graph.edge_factor[edge] in counted:
                own, factor = part.edge_regions(edge)
                amount = np.nan_to_num(part.edge_vector(marginals, edge).table, posinf=0)
                yield Unique((TREE, 0, name, 0, factor.key)), Move(factor, own, amount)
                yield Unique((TREE, 0, name, 2, factor.key)), Move(own, factor, amount)
        if part.owned[variable]:
            yield (TREE, 0, name, 1), Remove(Region((name,)), values)
    yield Unique((TREE, 1)), Restart()

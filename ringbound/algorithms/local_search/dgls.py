"""Distributed Guided Local Search. It gives no bound.

Algorithms 1 to 4 of Deng, Wang and An, "GDBA Revisited: Unleashing the Power of Guided Local Search for Distributed
Constraint Optimization".
"""

from collections.abc import Iterator
from typing import get_args

import numpy as np

from ringbound.algorithms.local_search.moves import PENALTY
from ringbound.algorithms.local_search.penalties import (
    Manner,
    PenalisedSearch,
    PenaltyLayout,
    Ranges,
    Scope,
)
from ringbound.algorithms.registry import algorithm, require_range
from ringbound.engine.arrays import Floats, Ints, offsets
from ringbound.engine.factors.queries import entry, is_diagram
from ringbound.engine.factors.table.answers import position, positions_along
from ringbound.engine.jit.kernel import kernel
from ringbound.engine.jit.primitives import raw
from ringbound.engine.jit.randomness import uniform
from ringbound.engine.network import Network
from ringbound.engine.patterns.exchange import share
from ringbound.engine.problem.graph import Graph, edge_size
from ringbound.engine.runtime import Progress

_CELL, _TABLE, _ROW, _COLUMN = range(4)
_SMALLEST_SCALE = 1e-100


@algorithm("dgls", guarantee="none", wide=True)
def dgls(
    net: Network,
    *,
    manner: Manner = "multiplicative",
    evaporation: float = 0.5,
    scope: Scope = "column",
) -> Iterator[Progress]:
    """Guided local search: MGM on costs with fading penalties, which push it out of local optima.

    `evaporation` is the share of a penalty that outlasts a round. The paper takes 0.5 for random costs, and 0.9 for
    structured ones such as colouring.
    """
    require_range("evaporation", evaporation, 0, 1)
    search = GuidedSearch(net, manner)

    def step() -> None:
        search.find_best_moves()
        search.move_winners()
        search.evaporate(evaporation)
        search.punish_violations(scope)

    yield from search.repeat(step, settles=False)


class GuidedSearch(PenalisedSearch):
    """A penalty for each entry of each table, and for each whole diagram. All hosts of a factor keep the same ones."""

    def __init__(self, net: Network, manner: Manner) -> None:
        part = net.part
        start = offsets(np.append(part.table_sizes[: part.table_count], np.ones(len(part.diagrams), np.int64)))
        super().__init__(net, manner, PenaltyLayout(start, shared=True), "try dsa")
        self._as_tables = part.graph._replace(table_start=start[:-1])
        self._flags = np.zeros(len(part.graph.edge_variable), np.int64)

    def evaporate(self, rate: float) -> None:
        """Multiply every penalty by `rate`."""
        self.scale *= rate
        if self.scale < _SMALLEST_SCALE:
            self.stored *= self.scale
            self.stored[self.stored < _SMALLEST_SCALE] = 0  # arithmetic on subnormal numbers is slow
            self.scale = 1.0

    def punish_violations(self, scope: Scope) -> None:
        """Each stuck variable picks constraints to penalise, and tells their other variables."""
        part, values, flags, step = self.net.part, self.values, self._flags, 1 / self.scale
        flags[:] = 0
        problem = part.variable_ids, part.factor_ids, part.graph, part.tables, part.unary, *self.ranges
        part.general(_flag_violations)(self.stuck(), *problem, values, self.seed, flags, self.of_values, step)
        share(self.net, "sync", flags, "edge")
        part.general(_raise_penalties)(self._as_tables, self.stored, step, values, flags, get_args(Scope).index(scope))


@kernel
def _flag_violations(
    stuck: Ints,
    ids: Ints,
    factor_ids: Ints,
    graph: Graph,
    tables_: Floats,
    unary: Floats,
    of_factors: Ranges,
    of_variables: Ranges,
    values_: Ints,
    seed: int,
    flags: Ints,
    of_values: Floats,
    step: float,
) -> None:
    """Stuck variables flag each of their edges by chance. Their unary costs concern nobody else, and are penalised."""
    g, tables, values = raw(graph), raw(tables_), raw(values_)
    for variable in stuck:
        slot = g.value_start[variable] + values[variable]
        if _violated(of_variables, variable, unary[slot], uniform(seed, ids[variable], PENALTY)):
            of_values[slot] += step
        for k in range(g.incident_start[variable], g.incident_start[variable + 1]):
            factor = g.edge_factor[g.incident[k]]
            draw = uniform(seed, ids[variable], PENALTY + 1 + factor_ids[factor])
            flags[g.incident[k]] = _violated(of_factors, factor, entry(g, tables, factor, values), draw)


def _violated(ranges: Ranges, table: int, cost: float, draw: float) -> bool:
    """True with the probability of the cost's place in its table's range, and always if it is forbidden."""
    return bool(draw * (ranges[1][table] - ranges[0][table]) < cost - ranges[0][table])


@kernel
def _raise_penalties(graph: Graph, stored_: Floats, step: float, values_: Ints, flags_: Ints, scope: int) -> None:
    """Add a step to every entry in the scope of a flagged edge, once however many edges cover it.

    An edge's row is where its variable has its present value, and its column where all the others have theirs.
    """
    g, stored, values, flags = raw(graph), raw(stored_), raw(values_), raw(flags_)
    for factor in range(len(graph.table_start)):
        begin, end, flagged, entries = g.scope_start[factor], g.scope_start[factor + 1], 0, 1
        for edge in range(begin, end):
            flagged += flags[edge]
        if flagged and is_diagram(g, factor):
            stored[g.table_start[factor]] += step
        elif flagged and (scope == _TABLE or scope == _ROW):  # noqa: SIM109
            for edge in range(begin, end):
                entries *= edge_size(g, edge)
            for offset in range(entries):
                rest, covered = offset, scope == _TABLE
                for edge in range(end - 1, begin - 1, -1):
                    rest, value = divmod(rest, edge_size(g, edge))
                    covered |= flags[edge] > 0 and value == values[g.edge_variable[edge]]
                stored[g.table_start[factor] + offset] += step if covered else 0.0
        elif flagged:
            stored[position(g, factor, values)] += step
            for edge in range(begin, end):
                first, stride = positions_along(g, edge, values)
                for value in range(edge_size(g, edge) if scope == _COLUMN and flags[edge] else 0):
                    stored[first + value * stride] += 0.0 if value == values[g.edge_variable[edge]] else step

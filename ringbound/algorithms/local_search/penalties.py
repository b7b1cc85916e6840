"""Penalties that push a local search out of its local optima. All hosts of a factor keep the same ones."""

from typing import Any, Literal, cast, get_args

import numpy as np

from ringbound.algorithms.local_search.moves import PENALTY, STUCK
from ringbound.algorithms.local_search.search import LocalSearch
from ringbound.engine.algebra.factor import Factor
from ringbound.engine.arrays import Floats, Ints, finite_ranges, offsets
from ringbound.engine.factors.questions import entry, is_diagram
from ringbound.engine.factors.table.answers import position, positions_along
from ringbound.engine.factors.table.dense import factor_ranges
from ringbound.engine.jit.kernel import kernel
from ringbound.engine.jit.primitives import raw
from ringbound.engine.jit.randomness import uniform
from ringbound.engine.network import Network
from ringbound.engine.patterns.exchange import share
from ringbound.engine.patterns.totals import own_edges
from ringbound.engine.problem.graph import Graph, edge_size, edge_start, factor_of
from ringbound.engine.rules.definition import Formula
from ringbound.errors import TooLargeError

Scope = Literal["cell", "table", "row", "column"]
CELL, TABLE, ROW, COLUMN = range(4)
_MOST_ENTRIES = 250_000_000
_SMALLEST_SCALE = 1e-100


class Penalties:
    """A penalty for each entry of each table, for each whole diagram, and for each value; at first 0.

    Those of the factors are the tables of `graph`. A `stored` one counts `scale` times, so that all shrink in one step.
    """

    def __init__(self, net: Network) -> None:
        part, self.net = net.part, net
        start = offsets(np.append(part.table_sizes[: part.table_count], np.ones(len(part.diagrams), np.int64)))
        if start[-1] > _MOST_ENTRIES:
            raise TooLargeError(f"penalties for {start[-1]:,} table entries would take over 2 GB; try dsa")
        self.graph, self.stored, self.scale = (
            part.graph._replace(table_start=start[:-1]),
            np.zeros(start[-1] + len(part.unary)),
            1.0,
        )
        self._of_values, self._flags = self.stored[start[-1] :], np.zeros(len(part.graph.edge_variable), np.int64)
        self._ranges = factor_ranges(part), finite_ranges(part.unary, part.graph.value_start[:-1], part.graph.size)
        floors, of_variables = (np.minimum(lowest, 0) for lowest, _ in self._ranges)
        self._unary, self._floors = Factor(["value"], part.unary), np.repeat(of_variables, part.graph.size)
        self.site: dict[str, Any] = {
            "penalties": np.zeros(len(net.moved)),
            "floors": floors[part.graph.edge_factor],
            "penalised": True,
        }

    def look_up(self, values: Ints, effective: Formula) -> Floats:
        """Put the penalties along each own edge into `site`, and give the effective unary costs."""
        self.net.fitted(_look_up)(
            own_edges(self.net), self.graph, self.stored, self.scale, values, self.site["penalties"]
        )
        return cast(Floats, effective(self._unary, self._of_values * self.scale, self._floors).table)

    def evaporate(self, rate: float) -> None:
        """Multiply every penalty by `rate`."""
        self.scale *= rate
        if self.scale < _SMALLEST_SCALE:
            self.stored *= self.scale
            self.stored[self.stored < _SMALLEST_SCALE] = 0  # arithmetic on subnormal numbers is slow
            self.scale = 1.0

    def punish_violations(self, search: LocalSearch, scope: Scope) -> None:
        """Where neither a variable nor a neighbour could gain, it picks constraints to penalise, and tells them."""
        part, values, self._flags[:] = self.net.part, search.values, 0
        stuck = part.own_variables[search.standing[part.own_variables] == STUCK]
        problem = part.variable_ids, part.factor_ids, part.graph, part.tables, part.unary, *self._ranges
        part.general(_flag_violations)(
            stuck, *problem, values, search.seed, self._flags, self._of_values, 1 / self.scale
        )
        share(self.net, "sync", self._flags, "edge")
        part.general(_raise_penalties)(
            self.graph, self.stored, 1 / self.scale, values, self._flags, get_args(Scope).index(scope)
        )


@kernel
def _look_up(edges: Ints, graph: Graph, stored_: Floats, scale: float, values_: Ints, out_: Floats) -> None:
    g, stored, values, out = raw(graph), raw(stored_), raw(values_), raw(out_)
    for edge in edges:
        whole = is_diagram(g, factor_of(g, edge))
        first, stride = (g.table_start[factor_of(g, edge)], 0) if whole else positions_along(g, edge, values)
        for value in range(edge_size(g, edge)):
            out[edge_start(g, edge) + value] = stored[first + value * stride] * scale


@kernel
def _flag_violations(
    stuck: Ints,
    ids: Ints,
    factor_ids: Ints,
    graph: Graph,
    tables_: Floats,
    unary: Floats,
    of_factors: tuple[Floats, Floats],
    of_variables: tuple[Floats, Floats],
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


def _violated(ranges: tuple[Floats, Floats], table: int, cost: float, draw: float) -> bool:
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
        elif flagged and (scope == TABLE or scope == ROW):  # noqa: SIM109
            for edge in range(begin, end):
                entries *= edge_size(g, edge)
            for offset in range(entries):
                rest, covered = offset, scope == TABLE
                for edge in range(end - 1, begin - 1, -1):
                    rest, value = divmod(rest, edge_size(g, edge))
                    covered |= flags[edge] > 0 and value == values[g.edge_variable[edge]]
                stored[g.table_start[factor] + offset] += step if covered else 0.0
        elif flagged:
            stored[position(g, factor, values)] += step
            for edge in range(begin, end):
                first, stride = positions_along(g, edge, values)
                for value in range(edge_size(g, edge) if scope == COLUMN and flags[edge] else 0):
                    stored[first + value * stride] += 0.0 if value == values[g.edge_variable[edge]] else step

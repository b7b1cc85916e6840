"""Each variable's private modifiers of its constraints. They only ever grow, and its neighbours never learn them."""

from typing import Any, Literal, NamedTuple, cast, get_args

import numpy as np

from ringbound.algorithms.local_search.moves import STUCK
from ringbound.algorithms.local_search.penalties import Scope
from ringbound.algorithms.local_search.search import LocalSearch
from ringbound.engine.algebra.factor import Factor
from ringbound.engine.arrays import Floats, Ints, finite_ranges, offsets
from ringbound.engine.factors.questions import entry, is_diagram
from ringbound.engine.factors.table.dense import factor_ranges
from ringbound.engine.jit.kernel import kernel
from ringbound.engine.jit.primitives import raw
from ringbound.engine.network import Network
from ringbound.engine.patterns.totals import own_edges
from ringbound.engine.problem.graph import Graph, arity_of, edge_size, edge_start, factor_of, first_edge
from ringbound.engine.rules.definition import Formula
from ringbound.errors import TooLargeError

Violation = Literal["non-zero", "non-minimum", "maximum"]
_NON_ZERO, _NON_MINIMUM, _MAXIMUM = range(3)
_MOST_ENTRIES = 250_000_000


class Stored(NamedTuple):
    """For each own edge, one modifier for all the entries that rise together: those of a cell, row, column or table."""

    modifiers: Floats
    start: Ints
    by_own_value: bool
    by_other_values: bool


class Modifiers:
    """A variable's unary costs are one more constraint, which has no other variables."""

    def __init__(self, net: Network, scope: Scope) -> None:
        part, graph, self.net = net.part, net.part.graph, net
        by_own_value, by_other_values = scope in ("cell", "row"), scope in ("cell", "column")
        sizes = np.diff(graph.edge_start)
        others = np.where(graph.edge_factor < part.table_count, part.table_sizes[graph.edge_factor] // sizes, 1)
        start = offsets(part.owned[graph.edge_variable] * sizes**by_own_value * others**by_other_values)
        if start[-1] > _MOST_ENTRIES:
            raise TooLargeError(f"{start[-1]:,} modifiers would take over 2 GB; try scope=table")
        self.stored, self.of_values = (
            Stored(np.zeros(start[-1]), start, by_own_value, by_other_values),
            np.zeros(len(part.unary)),
        )
        self._ranges = factor_ranges(part), finite_ranges(part.unary, graph.value_start[:-1], graph.size)
        floors, of_variables = (np.minimum(lowest, 0) for lowest, _ in self._ranges)
        self._unary, self._floors = Factor(["value"], part.unary), np.repeat(of_variables, graph.size)
        self.site: dict[str, Any] = {
            "penalties": np.zeros(len(net.moved)),
            "floors": floors[graph.edge_factor],
            "penalised": True,
        }

    def look_up(self, values: Ints, effective: Formula) -> Floats:
        """Put the modifiers along each own edge into `site`, and give the effective unary costs."""
        net = self.net
        net.fitted(_look_up)(own_edges(net), net.part.graph, self.stored, values, self.site["penalties"])
        return cast(Floats, effective(self._unary, self.of_values, self._floors).table)

    def increase(self, search: LocalSearch, violation: Violation) -> None:
        """Where neither a variable nor a neighbour could gain, it adds 1 on each of its violated constraints."""
        part = self.net.part
        stuck = part.own_variables[search.standing[part.own_variables] == STUCK]
        problem = part.graph, part.tables, part.unary, *self._ranges, get_args(Violation).index(violation)
        self.net.fitted(_increase)(stuck, *problem, search.values, self.stored, self.of_values)


def _first_modifier(g: Graph, start: Ints, by_own_value: bool, by_other_values: bool, edge: int, values: Ints) -> int:
    """Where the modifier of the edge's first value is, when the other variables have theirs."""
    factor, column = factor_of(g, edge), 0
    told_apart = by_other_values and not is_diagram(g, factor)  # a diagram has too many columns
    for other in range(first_edge(g, factor), first_edge(g, factor) + arity_of(g, factor) * told_apart):
        if other != edge:
            column = column * edge_size(g, other) + values[g.edge_variable[other]]
    return int(start[edge] + column * (edge_size(g, edge) if by_own_value else 1))


@kernel
def _look_up(edges: Ints, graph: Graph, stored: Stored, values_: Ints, out_: Floats) -> None:
    g, modifiers, start, values, out = raw(graph), raw(stored.modifiers), raw(stored.start), raw(values_), raw(out_)
    for edge in edges:
        first = _first_modifier(g, start, stored.by_own_value, stored.by_other_values, edge, values)
        for value in range(edge_size(g, edge)):
            out[edge_start(g, edge) + value] = modifiers[first + value * stored.by_own_value]


@kernel
def _increase(
    stuck: Ints,
    graph: Graph,
    tables_: Floats,
    unary: Floats,
    of_factors: tuple[Floats, Floats],
    of_variables: tuple[Floats, Floats],
    violation: int,
    values_: Ints,
    stored: Stored,
    of_values: Floats,
) -> None:
    g, tables, start, values = raw(graph), raw(tables_), raw(stored.start), raw(values_)
    for variable in stuck:
        slot = g.value_start[variable] + values[variable]
        if _violated(violation, unary[slot], of_variables[0][variable], of_variables[1][variable]):
            for other in range(g.value_start[variable], g.value_start[variable + 1]):
                of_values[other] += other == slot or not stored.by_own_value
        for k in range(g.incident_start[variable], g.incident_start[variable + 1]):
            edge, factor = g.incident[k], g.edge_factor[g.incident[k]]
            if _violated(violation, entry(g, tables, factor, values), of_factors[0][factor], of_factors[1][factor]):
                first = _first_modifier(g, start, stored.by_own_value, stored.by_other_values, edge, values)
                stored.modifiers[first + values[variable] * stored.by_own_value] += 1


def _violated(violation: int, cost: float, lowest: float, highest: float) -> bool:
    """A table with negative entries counts from its least. A forbidden tuple is always violated."""
    if violation == _NON_ZERO:
        return cost > min(lowest, 0.0)
    return cost > lowest and (violation == _NON_MINIMUM or cost >= highest)

"""The Generalized Distributed Breakout Algorithm. It gives no bound.

After Okamoto, Zivan and Nahon, "Distributed Breakout: Beyond Satisfaction".
"""

from collections.abc import Iterator
from typing import Literal, get_args

import numpy as np

from ringbound.algorithms.local_search.penalties import (
    Manner,
    PenalisedSearch,
    PenaltyLayout,
    Ranges,
    Scope,
    penalties_along,
)
from ringbound.algorithms.registry import algorithm
from ringbound.engine.arrays import Floats, Ints, offsets
from ringbound.engine.factors.queries import entry
from ringbound.engine.jit.kernel import kernel
from ringbound.engine.jit.primitives import raw
from ringbound.engine.network import Network
from ringbound.engine.problem.graph import Graph
from ringbound.engine.runtime import Progress

Violation = Literal["non-zero", "non-minimum", "maximum"]
_NON_ZERO, _NON_MINIMUM, _MAXIMUM = range(3)


@algorithm("gdba", guarantee="none", wide=True)
def gdba(
    net: Network,
    *,
    manner: Manner = "multiplicative",
    violation: Violation = "non-minimum",
    scope: Scope = "table",
) -> Iterator[Progress]:
    """Breakout: MGM, in which a variable that is stuck makes its violated constraints dearer for itself."""
    search = BreakoutSearch(net, manner, scope)

    def step() -> None:
        search.find_best_moves()
        search.move_winners()
        search.increase(violation)

    yield from search.repeat(step, settles=False)


class BreakoutSearch(PenalisedSearch):
    """Each variable has its own penalties, the paper's modifiers. They only grow, and no neighbour learns them."""

    def __init__(self, net: Network, manner: Manner, scope: Scope) -> None:
        part, graph = net.part, net.part.graph
        by_own_value, by_other_values = scope in ("cell", "row"), scope in ("cell", "column")
        sizes = np.diff(graph.edge_start)
        others = np.where(graph.edge_factor < part.table_count, part.table_sizes[graph.edge_factor] // sizes, 1)
        start = offsets(part.owned[graph.edge_variable] * sizes**by_own_value * others**by_other_values)
        super().__init__(net, manner, PenaltyLayout(start, False, by_own_value, by_other_values), "try scope=table")

    def increase(self, violation: Violation) -> None:
        """Each stuck variable adds 1 on each of its violated constraints, of which its unary costs are one."""
        part = self.net.part
        problem = part.graph, part.tables, part.unary, *self.ranges, get_args(Violation).index(violation)
        self.net.fitted(_increase)(self.stuck(), *problem, self.values, self.layout, self.stored, self.of_values)


@kernel
def _increase(
    stuck: Ints,
    graph: Graph,
    tables_: Floats,
    unary: Floats,
    of_factors: Ranges,
    of_variables: Ranges,
    violation: int,
    values_: Ints,
    layout_: PenaltyLayout,
    stored: Floats,
    of_values: Floats,
) -> None:
    g, tables, layout, values = raw(graph), raw(tables_), raw(layout_), raw(values_)
    for variable in stuck:
        slot = g.value_start[variable] + values[variable]
        if _violated(violation, unary[slot], of_variables[0][variable], of_variables[1][variable]):
            for other in range(g.value_start[variable], g.value_start[variable + 1]):
                of_values[other] += other == slot or not layout.by_own_value
        for k in range(g.incident_start[variable], g.incident_start[variable + 1]):
            edge, factor = g.incident[k], g.edge_factor[g.incident[k]]
            if _violated(violation, entry(g, tables, factor, values), of_factors[0][factor], of_factors[1][factor]):
                first, stride = penalties_along(g, layout, edge, values)
                stored[first + values[variable] * stride] += 1


def _violated(violation: int, cost: float, lowest: float, highest: float) -> bool:
    """A table with negative entries counts from its least. A forbidden tuple is always violated."""
    if violation == _NON_ZERO:
        return cost > min(lowest, 0.0)
    return cost > lowest and (violation == _NON_MINIMUM or cost >= highest)

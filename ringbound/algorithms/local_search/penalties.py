"""MGM on costs with penalties, which push it out of local optima. `dgls` and `gdba` differ in how penalties change."""

from collections.abc import Callable
from typing import Any, Literal, NamedTuple, cast

import numpy as np

from ringbound.algorithms.local_search.moves import STUCK, rescore
from ringbound.algorithms.local_search.search import LocalSearch
from ringbound.engine.algebra.factor import Factor
from ringbound.engine.algebra.operators import combine
from ringbound.engine.algebra.table import Table
from ringbound.engine.arrays import Floats, Ints, finite_ranges
from ringbound.engine.factors.queries import is_diagram
from ringbound.engine.factors.table.answers import positions_along
from ringbound.engine.factors.table.dense import factor_ranges
from ringbound.engine.jit.kernel import kernel
from ringbound.engine.jit.primitives import raw
from ringbound.engine.network import Network
from ringbound.engine.patterns.decoding import uncut
from ringbound.engine.patterns.formulas import visiting
from ringbound.engine.patterns.totals import own_edges
from ringbound.engine.problem.graph import (
    Graph,
    arity_of,
    edge_size,
    edge_start,
    factor_of,
    first_edge,
)
from ringbound.engine.rules.definition import Formula, built_in
from ringbound.engine.rules.sites import OTHERS, View
from ringbound.errors import TooLargeError

Manner = Literal["multiplicative", "additive"]
Scope = Literal["cell", "table", "row", "column"]
Ranges = tuple[Floats, Floats]  # the lowest and the highest finite entry of each table

_MOST_PENALTIES = 250_000_000


@built_in
def multiplicative(costs: Table, penalty: Any, floor: Any) -> Any:
    """The effective cost. `floor` is 0, or the least entry of a table with negative ones."""
    return costs + (costs - floor) * penalty


@built_in
def additive(costs: Table, penalty: Any, floor: Any) -> Any:
    return costs + penalty


def penalised_cost(effective: Formula, view: View) -> list[Any]:
    """What each of a variable's values costs, with the penalties, while the others keep theirs."""
    penalised = zip(view.factors, view.per_edge("penalties"), view.per_edge("floors"), strict=True)
    return [combine(view.variable, *(effective(f.given(OTHERS), penalty, floor) for f, penalty, floor in penalised))]


class PenaltyLayout(NamedTuple):
    """Where the constraints' penalties lie in one array.

    If they are `shared`, factor `f` has one for each entry, from `start[f]`. Otherwise edge `e` has its own from
    `start[e]`: one for all the entries that rise together. A diagram is never told apart by its other variables.
    """

    start: Ints
    shared: bool
    by_own_value: bool = False
    by_other_values: bool = False


class PenalisedSearch(LocalSearch):
    """`stored` has the constraints' penalties, and then those `of_values`, for the unary costs. All start at 0.

    A stored penalty counts `scale` times, so that all can shrink in one step.
    """

    def __init__(self, net: Network, manner: Manner, layout: PenaltyLayout, advice: str) -> None:
        part, count = net.part, layout.start[-1]
        if count > _MOST_PENALTIES:
            raise TooLargeError(f"{count:,} penalties would take over 2 GB; {advice}")
        self.layout, self.stored, self.scale = layout, np.zeros(count + len(part.unary)), 1.0
        self.of_values = self.stored[count:]
        self.ranges = factor_ranges(part), finite_ranges(part.unary, part.graph.value_start[:-1], part.graph.size)
        super().__init__(net, multiplicative if manner == "multiplicative" else additive)

    def stuck(self) -> Ints:
        """The own variables that could not gain in this round, and of whose neighbours none could."""
        own = self.net.part.own_variables
        return own.compress(self.standing[own] == STUCK)

    def scoring(self, formula: Formula) -> Callable[[], object]:
        """Here the formula gives one constraint's effective cost."""
        net, part, graph = self.net, self.net.part, self.net.part.graph
        of_factors, of_variables = (np.minimum(lowest, 0) for lowest, _ in self.ranges)
        unary, floors, penalties = (
            Factor(["value"], part.unary),
            np.repeat(of_variables, graph.size),
            np.zeros(len(net.moved)),
        )
        site: dict[str, Any] = {"penalties": penalties, "floors": of_factors[graph.edge_factor], "penalised": True}
        look_up = net.fitted(_look_up).prepared(own_edges(net), graph, self.layout, self.stored, self.values, penalties)
        score = visiting(net, rescore, penalised_cost, formula, known=self.values, role=uncut(net), **site)

        def score_all() -> None:
            look_up(self.scale)
            effective = cast(Factor, formula(unary, self.of_values * self.scale, floors))
            self.scores.stale[:] = 1
            score(part.own_variables, effective.table, self.values, self.scores, self.gains)

        return score_all


def penalties_along(g: Graph, layout: PenaltyLayout, edge: int, values: Ints) -> tuple[int, int]:
    """Where the penalty of an edge's first value is, given the other variables' values, and the step to the next."""
    factor, column = factor_of(g, edge), 0
    if layout.shared:
        if is_diagram(g, factor):
            return layout.start[factor], 0
        first, stride = positions_along(g, edge, values)
        return layout.start[factor] + first - g.table_start[factor], stride
    if layout.by_other_values and not is_diagram(g, factor):
        for other in range(first_edge(g, factor), first_edge(g, factor) + arity_of(g, factor)):
            if other != edge:
                column = column * edge_size(g, other) + values[g.edge_variable[other]]
    return layout.start[edge] + column * (edge_size(g, edge) if layout.by_own_value else 1), int(layout.by_own_value)


@kernel
def _look_up(
    edges: Ints, graph: Graph, layout_: PenaltyLayout, stored_: Floats, values_: Ints, out_: Floats, scale: float
) -> None:
    g, layout, stored, values, out = raw(graph), raw(layout_), raw(stored_), raw(values_), raw(out_)
    for edge in edges:
        first, stride = penalties_along(g, layout, edge, values)
        for value in range(edge_size(g, edge)):
            out[edge_start(g, edge) + value] = stored[first + value * stride] * scale

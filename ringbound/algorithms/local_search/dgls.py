"""Distributed Guided Local Search. It gives no bound.

Algorithms 1 to 4 of Deng, Wang and An, "GDBA Revisited: Unleashing the Power of Guided Local Search for Distributed
Constraint Optimization".
"""

from collections.abc import Iterator
from typing import Any, Literal

from ringbound.algorithms.local_search.penalties import Penalties, Scope
from ringbound.algorithms.local_search.search import LocalSearch
from ringbound.algorithms.registry import algorithm, require_range
from ringbound.engine.algebra.operators import combine
from ringbound.engine.algebra.table import Table
from ringbound.engine.network import Network
from ringbound.engine.rules.definition import Formula, built_in
from ringbound.engine.rules.sites import OTHERS, View
from ringbound.engine.runtime import Progress


@built_in
def multiplicative(costs: Table, penalty: Any, floor: Any) -> Any:
    """The paper's effective cost. `floor` is 0, or the least entry of a table with negative ones."""
    return costs + (costs - floor) * penalty


@built_in
def additive(costs: Table, penalty: Any, floor: Any) -> Any:
    return costs + penalty


def local_cost(effective: Formula, view: View) -> list[Any]:
    penalised = zip(view.factors, view.per_edge("penalties"), view.per_edge("floors"), strict=True)
    return [combine(view.variable, *(effective(f.given(OTHERS), penalty, floor) for f, penalty, floor in penalised))]


@algorithm("dgls", guarantee="none", wide=True)
def dgls(
    net: Network,
    *,
    manner: Literal["multiplicative", "additive"] = "multiplicative",
    evaporation: float = 0.5,
    scope: Scope = "column",
) -> Iterator[Progress]:
    """Guided local search: MGM on costs with fading penalties, which push it out of local optima.

    `evaporation` is the share of a penalty that outlasts a round. The paper takes 0.5 for random costs, and 0.9 for
    structured ones such as colouring.
    """
    require_range("evaporation", evaporation, 0, 1)
    effective, penalties = multiplicative if manner == "multiplicative" else additive, Penalties(net)
    search = LocalSearch(net, effective, local_cost, **penalties.site)

    def step() -> None:
        search.find_best_moves(penalties.look_up(search.values, effective))
        search.move_winners()
        penalties.evaporate(evaporation)
        penalties.punish_violations(search, scope)

    yield from search.repeat(step, settles=False)

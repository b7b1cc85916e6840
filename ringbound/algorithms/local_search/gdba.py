"""The Generalized Distributed Breakout Algorithm. It gives no bound.

After Okamoto, Zivan and Nahon, "Distributed Breakout: Beyond Satisfaction".
"""

from collections.abc import Iterator
from typing import Literal

from ringbound.algorithms.local_search.dgls import additive, local_cost, multiplicative
from ringbound.algorithms.local_search.modifiers import Modifiers, Violation
from ringbound.algorithms.local_search.penalties import Scope
from ringbound.algorithms.local_search.search import LocalSearch
from ringbound.algorithms.registry import algorithm
from ringbound.engine.network import Network
from ringbound.engine.runtime import Progress


@algorithm("gdba", guarantee="none", wide=True)
def gdba(
    net: Network,
    *,
    manner: Literal["multiplicative", "additive"] = "multiplicative",
    violation: Violation = "non-minimum",
    scope: Scope = "table",
) -> Iterator[Progress]:
    """Breakout: MGM, in which a variable that is stuck makes its violated constraints dearer for itself."""
    effective, modifiers = multiplicative if manner == "multiplicative" else additive, Modifiers(net, scope)
    search = LocalSearch(net, effective, local_cost, **modifiers.site)

    def step() -> None:
        search.find_best_moves(modifiers.look_up(search.values, effective))
        search.move_winners()
        modifiers.increase(search, violation)

    yield from search.repeat(step, settles=False)

"""The Distributed Stochastic Algorithm, in its variants A to C. It gives no bound."""

from collections.abc import Iterator
from typing import Literal

from ringbound.algorithms.local_search.search import LocalSearch, Sideways, local_cost
from ringbound.algorithms.registry import ORDER, algorithm, require_range
from ringbound.engine.network import Network
from ringbound.engine.rules.definition import Formula
from ringbound.engine.runtime import Progress

_SIDEWAYS: dict[str, Sideways] = {"A": "never", "B": "if in conflict", "C": "always"}


@algorithm("dsa", guarantee="none", needs=ORDER, wide=True)
def dsa(
    net: Network,
    *,
    variant: Literal["A", "B", "C"] = "B",
    probability: float = 0.7,
    best: bool = True,
    formula: Formula = local_cost,
) -> Iterator[Progress]:
    """Stochastic local search: every variable that can gain moves with some probability.

    Variant B also moves to an equal value while one of its constraints is above its minimum, and C always does.
    Without `best`, no assignment is priced, and the last one is the answer.
    """
    require_range("probability", probability, 0, 1)
    search = LocalSearch(net, formula)

    def step() -> None:
        search.find_best_moves()
        search.move_at_random(probability, _SIDEWAYS[variant])

    yield from search.repeat(step, priced=best)

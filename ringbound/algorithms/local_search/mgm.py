"""Maximum Gain Message: local search that never gets worse. It gives no bound."""

from collections.abc import Iterator

from ringbound.algorithms.local_search.search import LocalSearch, local_cost
from ringbound.algorithms.registry import ORDER, algorithm
from ringbound.engine.network import Network
from ringbound.engine.rules.definition import Formula
from ringbound.engine.runtime import Progress


@algorithm("mgm", guarantee="none", needs=ORDER, wide=True)
def mgm(net: Network, *, formula: Formula = local_cost) -> Iterator[Progress]:
    """Monotone local search: a variable moves if it gains more than any neighbour would."""
    search = LocalSearch(net, formula)

    def step() -> None:
        search.find_best_moves()
        search.move_winners()

    yield from search.repeat(step)

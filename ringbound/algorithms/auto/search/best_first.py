"""What the searches share: their open nodes, the loop that takes the one of least bound, and a forecast of progress."""

import bisect
import heapq
import itertools
import math
from collections.abc import Callable, Iterable, Iterator
from typing import Any, Generic, TypeVar

from ringbound.algorithms.auto.work import STEP, Stage

N = TypeVar("N")
T = TypeVar("T")


class Frontier(Generic[N]):
    """The open nodes: least bound first, then deepest. Beyond `room` nodes it is the latest first, which adds few."""

    def __init__(self, room: float) -> None:
        self._heap, self._stack = list[tuple[float, int, int, N]](), list[N]()
        self._room, self._order = room, itertools.count()
        self._least_on_stack = self._set_aside = math.inf

    def add(self, node: N, bound: float, depth: int) -> None:
        if len(self._heap) > self._room:
            self._stack.append(node)
            self._least_on_stack = min(self._least_on_stack, bound)
        else:
            heapq.heappush(self._heap, (bound, -depth, next(self._order), node))

    def set_aside(self, bound: float) -> None:
        """A node will not be searched, but its bound still counts."""
        self._set_aside = min(self._set_aside, bound)

    @property
    def least(self) -> Any:
        """The least bound of all nodes that were added and not taken, or were set aside."""
        return min(self._heap[0][0] if self._heap else math.inf, self._least_on_stack, self._set_aside)

    def search(
        self,
        explore: Callable[[list[N]], Iterable[T]],
        limit: Callable[[], float],
        batch: Callable[[], int] = lambda: 1,
    ) -> Iterator[T]:
        """Explore the best nodes, a batch at a time, until none is under the limit. `explore` adds their children."""
        while nodes := self._take(batch(), limit()):
            yield from explore(nodes)

    def _take(self, count: int, limit: float) -> list[N]:
        nodes, self._stack[-count:] = self._stack[-count:], []
        if not self._stack:
            self._least_on_stack = math.inf
        if not nodes:
            while len(nodes) < count and self._heap and self._heap[0][0] < limit:
                nodes.append(heapq.heappop(self._heap)[-1])
        return nodes


class Forecast:
    """A search's bound rises by about as much each time that its effort doubles. It has `reached` the best so far.

    It `is_too_slow` once it has had a fair trial, and would need a billion times its effort to catch up.
    """

    def __init__(self, stage: Stage) -> None:
        self._standing, self._efforts, self._bounds = stage.standing, [0.0], list[float]()
        self.reached, self.is_too_slow = -math.inf, False

    def priority(self, effort: float, bound: float = -math.inf) -> float:
        """Enter a step, and give the search its priority in the race."""
        standing, spent = self._standing, self._efforts[-1] + effort
        bound = self.reached = max(self.reached, float(bound))
        if bound == -math.inf:
            return 1.0
        self._efforts.append(spent)
        self._bounds.append(bound)
        if not math.isfinite(standing.cost - bound):
            return 2.0
        steps = 1 + spent / STEP
        rise = (bound - self._bounds[min(bisect.bisect(self._efforts, spent / 8), len(self._bounds)) - 1]) / 3
        rise = max(rise, standing.step * steps**-0.5, 1e-6 * abs(standing.cutoff - bound), 1e-300)
        to_lead, to_finish = (max(0.0, goal - bound) / rise for goal in (standing.bound, standing.cutoff))
        self.is_too_slow = steps > 30 and to_lead > 30
        # The first steps are cheap, and say little.
        return 0.03 + 1 / steps + 2 ** (-to_lead / 2) * (0.3 + 6 / (1 + (to_finish / 16) ** 2))

"""How far a search has to go, which decides its share of the effort."""

import bisect
import math

from ringbound.algorithms.auto.work import STEP, Stage


class Outlook:
    """A search's bound rises by about as much each time that its effort doubles. It has `reached` the best so far.

    It `is_bleak` once it has had a fair trial, and would need a billion times its effort to catch up with the others.
    """

    def __init__(self, stage: Stage) -> None:
        self._standing, self._efforts, self._bounds = stage.standing, [0.0], list[float]()
        self.reached, self.is_bleak = -math.inf, False

    def hope(self, effort: float, bound: float = -math.inf) -> float:
        """Enter a step."""
        standing, spent = self._standing, self._efforts[-1] + effort
        bound = self.reached = max(self.reached, bound)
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
        self.is_bleak = steps > 30 and to_lead > 30
        # The first steps are cheap, and say little.
        return 0.03 + 1 / steps + 2 ** (-to_lead / 2) * (0.3 + 6 / (1 + (to_finish / 16) ** 2))

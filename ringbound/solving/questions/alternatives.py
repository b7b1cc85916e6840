"""The K best assignments.

Whatever is not among the solutions found costs at least a *floor*, so those up to the floor are proved. On a narrow
problem one elimination lists them in order. On any other, good solutions' neighbours are tried, and the problem is
solved again without the best so far: that finds one that was missed, or raises the floor.
"""

import bisect
import heapq
import math
from collections.abc import Generator, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ringbound.algorithms.exact.ordered import in_rising_cost
from ringbound.engine import interrupts
from ringbound.engine.arrays import Ints, offsets
from ringbound.engine.clock import Clock, OutOfTime
from ringbound.engine.driver import Driver
from ringbound.engine.problem import Problem
from ringbound.engine.problem.bounds import Bound, Rounding
from ringbound.engine.problem.expansion import expanded
from ringbound.engine.problem.result import Result, Solution, Status, Stop
from ringbound.errors import TooLargeError
from ringbound.solving.questions.constraints import in_costs
from ringbound.solving.questions.inquiry import Inquiry, Solver
from ringbound.solving.questions.neighbours import single_changes, without

_MEGABYTES = 2000
_LISTED = "it was found while listing the best assignments, which keeps no proof; solve again without best"


class Alternatives(Inquiry):
    """The `first` run is on the problem itself, and gives the certificate."""

    def __init__(
        self,
        problem: Problem,
        count: int,
        first: Solver,
        solver: Solver,
        seconds: float | None,
        notes: Sequence[str],
        parameters: Mapping[str, Any],
    ) -> None:
        if not problem.units.semiring.additive:
            problem.require_sums("listing the best assignments")
        super().__init__(Clock(seconds))
        self.problem, self.count, self.solver = problem, int(count), solver
        self.costs, self.rounding = in_costs(problem), Rounding(problem)
        self.first = first(problem, self._seconds(share=1 if count == 1 else 0.5))
        eliminates = self.first.algorithm in ("auto", "gdl", "dpop")
        self.megabytes = float(parameters.get("memory", _MEGABYTES)) if eliminates else 0
        self.found: list[tuple[float, int, Ints]] = []  # the best, each with its cost and its number
        self.floor, self.iterations, self.notes = -math.inf, 0, list(notes)
        self._seen, self._explored = set[bytes](), set[int]()
        self._solutions: dict[int, Solution] = {}

    def _steps(self) -> Generator[None, None, Stop]:
        self.first.clock.grace = self.clock.grace
        last = yield from self._follow(self.first)
        self.clock.answered = bool(self.found)
        try:
            for turn in range(self.count + 1):
                if self._settled or last.stopped == "failed":
                    break
                self._try_neighbours()
                if self.megabytes and not turn and not self._settled:
                    self._by_elimination()
                yield
                if self._settled or self.clock.remaining <= 0:
                    break
                before = len(self._seen)
                seconds = self._seconds(share=1 if len(self.found) in (0, self.count) else 0.5)
                last = yield from self._follow(self.solver(self._without_the_best(), seconds))
                if len(self._seen) == before and (last.stopped != "time limit" or self.clock.remaining <= 0.5):
                    break
        except OutOfTime:
            return "time limit"
        except TooLargeError as error:
            self.notes.append(f"The search for alternatives ended early: {error}.")
        if self._settled:
            return "solved"
        stopped = "time limit" if self.clock.remaining <= 0 and last.stopped != "failed" else last.stopped
        return "finished" if stopped in (None, "solved") else stopped or "finished"

    def _seconds(self, share: float) -> float:
        return max(0.0, self.clock.remaining) * share

    def _follow(self, driver: Driver) -> Generator[None, None, Result]:
        try:
            for _ in driver:
                if (positions := driver.result().positions) is not None:
                    self._admit(positions[: self.problem.variable_count])
                yield
        except KeyboardInterrupt:
            self._conclude(driver)
            raise
        return self._conclude(driver)

    def _conclude(self, driver: Driver) -> Result:
        """A run's bound counts only at its end, where the driver has audited it."""
        result = driver.result()
        if result.positions is not None:
            self._admit(result.positions[: self.problem.variable_count])
        if driver is not self.first:
            self.iterations += result.iterations
            self.notes += result.notes[-1:] * (result.stopped == "failed")
        if result.status == "infeasible":
            self.floor = math.inf
        elif result.bound is not None:
            bound = self.problem.units.costs(np.array(result.bound)) if driver is self.first else result.bound
            self.floor = max(self.floor, float(bound))
        return result

    def _admit(self, positions: Ints) -> None:
        if (key := positions.tobytes()) in self._seen or math.isinf(value := self.problem.evaluate(positions)):
            return
        entry = self.problem.cost(positions), len(self._seen), positions
        solution = Solution(value, self.problem.labelled(positions))
        with interrupts.hold:
            self._seen.add(key)
            self._solutions[entry[1]] = solution
            bisect.insort(self.found, entry)
            if len(self.found) > self.count:
                del self._solutions[self.found.pop()[1]]

    @property
    def _proved(self) -> int:
        return bisect.bisect(self.found, False, key=lambda entry: not self.rounding.closed(entry[0], self.floor))

    @property
    def _no_others(self) -> bool:
        return self.floor >= self.problem.cost_cap

    @property
    def _settled(self) -> bool:
        return self._proved == self.count or self._no_others

    def _by_elimination(self) -> None:
        try:
            for cost, positions in in_rising_cost(expanded(self.costs), self.count, self.megabytes, self.clock):
                self._admit(positions[: self.problem.variable_count])
                self.floor = max(self.floor, self.rounding.safe(Bound(cost)))
                if self._settled:
                    return
            if len(self.found) < self.count:
                self.floor = math.inf
        except TooLargeError:
            pass

    def _try_neighbours(self) -> None:
        """Change one variable of a good solution at a time, cheapest first."""
        waiting: list[tuple[float, int, int, Ints]] = []
        starts = offsets(self.problem.sizes)
        while True:
            for cost, number, positions in [entry for entry in self.found if entry[1] not in self._explored]:
                self.clock.check()
                self._explored.add(number)
                changes = single_changes(self.costs, positions)
                for slot in np.argsort(changes, kind="stable")[: self.count].tolist():
                    heapq.heappush(waiting, (cost + changes[slot], number, slot, positions))
            if not waiting or waiting[0][0] >= (self.found[-1][0] if len(self.found) == self.count else math.inf):
                return
            self.clock.check()
            _, _, slot, positions = heapq.heappop(waiting)
            variable, changed = int(starts.searchsorted(slot, "right")) - 1, positions.copy()
            changed[variable] = slot - starts[variable]
            self._admit(changed)

    def _without_the_best(self) -> Problem:
        """All solutions but the K-th are forbidden. It is the one to beat, and the start."""
        rows = [positions for *_, positions in self.found]
        start = rows.pop() if len(rows) == self.count else None
        return without(self.costs, rows, start)

    def _so_far(self) -> Result:
        first, found, proved = self.first.result(), self.found, self._proved
        answer = replace(
            first,
            iterations=first.iterations + self.iterations,
            seconds=self.clock.elapsed,
            stopped=self.stopped,
            history=tuple(self.history) if self.stopped else (),
            notes=(*first.notes, *self._shortfall(), *self.notes),
            solutions=tuple(self._solutions[number] for _, number, _ in found),
            proved=proved,
        )
        if not found:
            return replace(answer, status="infeasible", bound=None) if self._no_others else answer
        value, bound = self._solutions[found[0][1]].value, first.bound
        if self.floor > -math.inf and first.status != "optimal":
            bound = self.problem.units.value(min(self.floor, found[0][0]))
        if bound is not None:
            bound = min(value, bound) if self.problem.sense == "min" else max(value, bound)
        status: Status = "optimal" if proved or first.status == "optimal" else "feasible"
        if bound != first.bound:
            answer = replace(answer, unproved=_LISTED)
        return replace(answer, status=status, value=value, bound=bound, positions=found[0][2])

    def _shortfall(self) -> list[str]:
        if not self.stopped or len(self.found) in (0, self.count):
            return []
        ending = "there are no others" if self._no_others else "there may be others"
        return [f"Only {len(self.found):,} of the {self.count:,} assignments asked for could be listed: {ending}."]

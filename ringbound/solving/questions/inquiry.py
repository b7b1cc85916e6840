"""Answering a question by solving other problems."""

from abc import abstractmethod
from collections.abc import Callable, Generator, Iterator
from contextlib import closing

from ringbound.algorithms.registry import find_algorithm
from ringbound.engine.clock import Clock
from ringbound.engine.driver import AnytimeRun, Driver, Limits
from ringbound.engine.jit.threads import available_cores
from ringbound.engine.problem import Problem
from ringbound.engine.problem.result import Point, Result, Stop
from ringbound.engine.runtime import Settings, run_locally

Solver = Callable[[Problem, float | None], Driver]  # the user's algorithm on a problem, for so many seconds


def attempt(
    problem: Problem,
    clock: Clock,
    iterations: int | None = None,
    algorithm: str = "auto",
    *,
    until_feasible: bool = False,
) -> Result:
    """Solve a problem in the time that is left on a clock."""
    run = run_locally(problem, find_algorithm(algorithm).program({}), Settings(clock, threads=available_cores()))
    driver = Driver(problem, algorithm, run, Limits(clock.limit, iterations), clock)
    with closing(run):
        for point in driver:
            if until_feasible and point.value is not None:
                break
    return driver.result()


class Inquiry(AnytimeRun):
    """A run that is made of other runs."""

    def __init__(self, clock: Clock) -> None:
        super().__init__(clock)
        self.history: list[Point] = []
        self.stopped: Stop | None = None
        self._standing: tuple[object, ...] = ()

    @abstractmethod
    def _steps(self) -> Generator[None, None, Stop]:
        """Yield whenever the answer may have changed, and return the reason to stop."""

    def _points(self) -> Iterator[Point]:
        with closing(self._steps()) as steps:
            while not self.stopped:
                try:
                    next(steps)
                except StopIteration as end:
                    self.stopped = end.value
                if self._record():
                    yield self.history[-1]

    def _interrupt(self) -> None:
        self.stopped = "interrupted"
        self._record()

    def _record(self) -> bool:
        """Add a point to the history if the answer has changed, or is the last. Says whether it did."""
        now = self.result()
        values = [solution.value for solution in now.solutions or ()]
        before, self._standing = (
            self._standing,
            (now.value, now.bound, now.violations, now.violations_bound, now.proved, values),
        )
        if before == self._standing and not self.stopped:
            return False
        messages = (now.metrics or {}).get("messages")
        self.history.append(Point(now.iterations, now.seconds, now.value, now.bound, messages))
        return True

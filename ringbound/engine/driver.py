"""The anytime driver, which owns the limits, the best so far and Ctrl-C."""

import math
from abc import ABC, abstractmethod
from collections import deque
from collections.abc import Callable, Generator, Iterator, Mapping, Sequence
from contextlib import closing, suppress
from dataclasses import dataclass, replace
from typing import Any, NoReturn, Protocol, Self

import numpy as np

from ringbound.engine import interrupts
from ringbound.engine.arrays import Array, Ints
from ringbound.engine.clock import Clock, OutOfTime
from ringbound.engine.jit.notices import notices
from ringbound.engine.problem import Problem
from ringbound.engine.problem.bounds import NO_PROOF, Bound, Rounding
from ringbound.engine.problem.proof import Proof
from ringbound.engine.problem.result import Interrupted, Point, Result, Status, Stop
from ringbound.engine.runtime import OutOfCycles, Progress, RunFailed
from ringbound.errors import InputError, UsageError, explained

DEFAULT_SECONDS = 10.0


@dataclass(frozen=True)
class Limits:
    """A run stops at the first limit that it meets. A `relative` gap is a share of the smaller of value and bound."""

    seconds: float | None = None
    iterations: int | None = None
    gap: float | None = None
    relative: bool = False
    cycles: int | None = None

    @classmethod
    def of(
        cls, seconds: float | None, iterations: int | None, gap: float | str | None, cycles: int | None = None
    ) -> Self:
        """Checked limits, with the default time if there is no other. `gap` may be text such as "5%"."""
        relative = isinstance(gap, str) and gap.strip().endswith("%")
        try:
            size = None if gap is None else float(str(gap).strip().removesuffix("%")) / (100 if relative else 1)
        except ValueError:
            raise UsageError(f"the gap is a number or a percentage such as 5%, not {gap!r}") from None
        given = {"time limit": seconds, "iteration limit": iterations, "cycle limit": cycles, "gap": size}
        for (name, limit), least in zip(given.items(), (0, 1, 1, 0), strict=True):
            if limit is not None and not limit >= least:
                raise UsageError(f"the {name} must be at least {least}, not {limit}")
        unlimited = all(limit is None for limit in given.values())
        return cls(DEFAULT_SECONDS if unlimited else seconds, iterations, size, relative, cycles)

    def without_cycles(self, runtime: str) -> tuple[Self, list[str]]:
        """The limits on a runtime that counts no cycles, with a note if that drops one. The only limit cannot be."""
        if self.cycles is None:
            return self, []
        if self.seconds is None and self.iterations is None and self.gap is None:
            raise UsageError(
                f"the {runtime} runtime does not count cycles, as the runtimes agents and dask do; "
                "give it a time limit or iterations"
            )
        note = f"The {runtime} runtime does not count cycles, so the limit of {self.cycles:,} cycles did not apply."
        return replace(self, cycles=None), [note]


class Distant(ABC):
    """An assignment that a runtime yields with its cost, but leaves with the hosts. It lasts one iteration."""

    @abstractmethod
    def keep(self) -> None:
        """Make it last until another is kept, even past the end of the run."""

    @abstractmethod
    def fetch(self) -> Ints:
        """The values. Raises `RunFailed` if a host has been lost."""

    @property
    @abstractmethod
    def due(self) -> bool:
        """Whether it is time for a copy, in case a host is lost."""

    def __array__(self, dtype: Any = None, copy: bool | None = None) -> Array:
        return np.array(self.fetch(), dtype, copy=copy)

    def __getattr__(self, name: str) -> Any:
        if name.startswith("_"):
            raise AttributeError(name)
        return getattr(self.fetch(), name)

    def __getitem__(self, index: Any) -> Any:
        return self.fetch()[index]

    def __len__(self) -> int:
        return len(self.fetch())


class Pricing(Protocol):
    """What gives the cost and the value of a whole assignment: the problem itself, or a team that holds it in parts."""

    def cost(self, assignment: Ints) -> float: ...

    def evaluate(self, assignment: Ints) -> float: ...


class AnytimeRun(ABC):
    """Iterating gives a `Point` at each improvement, and `result()` the whole answer at any time."""

    def __init__(self, clock: Clock) -> None:
        self.clock = clock
        self.amendments: list[Callable[[Result], Result]] = []  # what the caller adds to every result

    @abstractmethod
    def _points(self) -> Iterator[Point]: ...

    @abstractmethod
    def _so_far(self) -> Result: ...

    @abstractmethod
    def _interrupt(self) -> None: ...

    def __iter__(self) -> Iterator[Point]:
        points = self._points()
        while True:
            try:
                with interrupts.handling():  # but not while the caller has the turn
                    point = next(points, None)
            except KeyboardInterrupt:
                raise self.interruption() from None
            if point is None:
                return
            yield point

    def run(self) -> Result:
        for _ in self:
            pass
        return self.result()

    def result(self) -> Result:
        result = self._so_far()
        for amend in self.amendments:
            result = amend(result)
        return result

    def interruption(self) -> Interrupted:
        """End the run on Ctrl-C, and give the exception that carries its result."""
        with suppress(KeyboardInterrupt), interrupts.deferred():  # a second one has nothing left to stop
            self._interrupt()
        return Interrupted(self.result())


class Driver(AnytimeRun):
    """Follows one run of an algorithm."""

    def __init__(
        self,
        problem: Problem,
        algorithm: str,
        run: Generator[Progress, None, None],
        limits: Limits,
        clock: Clock,
        notes: Sequence[str] = (),
        pricing: Pricing | None = None,
    ) -> None:
        """`problem` may be one agent's part, so assignments are priced by `pricing`, which may bring a `rounding`."""
        super().__init__(clock)
        self.problem, self.algorithm, self.limits = problem, algorithm, limits
        self._run, self._pricing = run, pricing or problem
        self._rounding = getattr(self._pricing, "rounding", None) or Rounding(problem)
        self._assignment: Ints | None = None
        self._distant: Distant | None = None  # a better one, and then `_cost` is its
        self._cost, self._cost_at_hand, self._bound = math.inf, math.inf, -math.inf
        self._proof: Proof | None = None
        self._proved = -math.inf
        self._iterations, self._seconds = 0, 0.0
        self._steps = deque([0.0, 0.0], maxlen=3)  # how long the latest iterations took
        self._stopped: Stop | None = None
        self._history: list[Point] = []
        self._notes = list(notes)
        self._statistics: dict[str, Any] = {}
        self._metrics: Mapping[str, Any] | None = None
        self._witness = math.inf  # the least cost of any solution seen
        self._plan: Ints | None = None
        self._plan_cost = math.inf
        self._unproved: str | None = None
        self.beliefs: Mapping[int, Array] | None = None

    def hold_to(self, plan: Ints) -> None:
        """Give up this plan only for a strictly better one. Its gaps, which are negative, are filled at the end."""
        self._plan = plan
        if (plan >= 0).all():
            self._take_assignment(plan, self._pricing.cost(plan))
            self._plan_cost = self._cost

    def _points(self) -> Iterator[Point]:
        unwritten = None
        try:
            try:
                yield from self._follow()
            except (InputError, BrokenPipeError) as failure:  # a runtime's log, which must not cost the answer
                if not self._iterations:
                    raise
                unwritten, self._stopped = failure, self._stopped or "failed"
                self._notes.append(explained(failure))
            self._fetch()
            self._audit()
        except (RunFailed, MemoryError) as failure:
            if isinstance(failure, MemoryError) and not self._iterations:
                raise
            self._stopped = "failed"
            self._notes.append(explained(failure))
        self._finish(self._stopped or "finished")
        yield self._history[-1]
        if unwritten:
            raise unwritten

    def _follow(self) -> Iterator[Point]:
        try:
            with closing(self._run):
                for progress in self._run:
                    if self.limits.cycles and (progress.metrics or {}).get("cycles", 0) > self.limits.cycles:
                        raise OutOfCycles
                    with interrupts.hold:  # or a bound could be left without its proof
                        improved = self._take(progress)
                    if self._distant is not None and self._distant.due:
                        self._fetch()
                    self._stopped = self._reason_to_stop()
                    if self._stopped:
                        break
                    if improved:
                        self._history.append(self._point())
                        notices.standing((self._history[-1].value, self._history[-1].bound, self.problem.sense))
                        yield self._history[-1]
        except (OutOfTime, OutOfCycles) as limit:
            self._stopped = "time limit" if isinstance(limit, OutOfTime) else "cycle limit"
            if not self._iterations:
                self._notes.append(f"The {self._stopped} passed before the first iteration ended.")

    def _interrupt(self) -> None:
        self._run.close()
        self._finish("interrupted")

    def _so_far(self) -> Result:
        """The best so far. Its value is worked out afresh from the problem."""
        with suppress(RunFailed):  # which the run itself reports, if it goes on
            self._fetch()
        value = None if self._assignment is None else self._pricing.evaluate(self._assignment)
        if value is not None and math.isinf(value):
            value = None
        return self._result(value)

    def _result(self, value: float | None) -> Result:
        status, bound = self._status(), self._point().bound
        if value is not None and bound is not None:  # they can cross by rounding only
            bound = min(value, bound) if self.problem.sense == "min" else max(value, bound)
        return Result(
            self.problem,
            self.algorithm,
            "unknown" if value is None and status != "infeasible" else status,
            value,
            bound,
            None if value is None else self._assignment,
            self._iterations,
            self._seconds,
            self._stopped,
            tuple(self._history) if self._stopped else (),
            self._metrics,
            dict(self._statistics),
            tuple(self._notes),
            self._proof,
            unproved=self._unproved if self._proved < self._bound else None,
        )

    def _take(self, progress: Progress) -> bool:
        before = self._cost, self._bound
        self._iterations += 1
        self.clock.answered = True
        if progress.assignment is not None:
            self._take_assignment(progress.assignment, progress.cost)
        if progress.bound is not None and (bound := self._rounding.safe(progress.bound)) > -math.inf:
            if bound > self._bound:
                self._bound, self._unproved = bound, progress.bound.unproved or NO_PROOF
            if progress.bound.proof is not None and bound > self._proved:
                self._proof, self._proved = progress.bound.proof, bound
        self._require_consistency()
        self.beliefs = progress.beliefs or self.beliefs
        self._statistics.update(progress.statistics or {})
        self._metrics = progress.metrics or self._metrics
        if progress.note and progress.note not in self._notes:
            self._notes.append(progress.note)
        return before != (self._cost, self._bound)

    def _take_assignment(self, assignment: Ints, cost: float | None) -> None:
        priced = cost is not None
        if cost is None:
            cost = self._pricing.cost(assignment)
        elif not cost < self._cost:
            return
        if self._plan is not None and not self._beats_plan(assignment, cost):
            assignment, cost = self._plan, self._plan_cost
        cap, error = self.problem.cost_cap, self._rounding.error(Bound(cost))
        doubtful = self.problem.cap is not None and math.isfinite(cost) and abs(cost - cap) <= error
        allowed = math.isfinite(self._pricing.evaluate(assignment)) if doubtful else cost < cap
        if allowed and isinstance(assignment, Distant) and self._assignment is not None:
            assignment.keep()
            self._distant, self._cost = assignment, cost
        elif allowed or not priced:
            self._assignment, self._cost = (assignment.copy(), cost) if allowed else (None, math.inf)
            self._distant, self._cost_at_hand = None, self._cost
        self._witness = min(self._witness, self._cost)

    def _beats_plan(self, assignment: Ints, cost: float) -> bool:
        """An algorithm adds up in its own way, so a tie can look like a tiny gain."""
        plan = self._plan_cost
        if math.isinf(plan) or cost < plan - 2 * self._rounding.error(Bound(plan)):
            return True
        return cost < plan and self._pricing.cost(assignment) < plan

    def _fill_plan(self) -> None:
        """A plan with gaps takes their values from the answer, and replaces that if it is then no worse."""
        if self._plan is None or self._assignment is None or (self._plan >= 0).all():
            return
        filled = np.where(self._plan >= 0, self._plan, self._assignment)
        if (cost := self._pricing.cost(filled)) <= self._pricing.cost(self._assignment):
            self._assignment, self._cost = filled, min(cost, self._cost)

    def _fetch(self) -> None:
        """Bring the best assignment here. If it is lost, go back to the one at hand, and fail."""
        if self._distant is None:
            return
        try:
            values = self._distant.fetch()
        except RunFailed:
            self._distant, self._cost = None, self._cost_at_hand
            best, worse = self.problem.units.value(self._cost), max if self.problem.sense == "min" else min
            self._history = [p if p.value is None else p._replace(value=worse(p.value, best)) for p in self._history]
            raise
        self._assignment, self._distant, self._cost_at_hand = values, None, self._cost

    def _require_consistency(self) -> None:
        """A bound past a solution's cost is false, and then no bound of the run can be trusted."""
        cost = self._witness
        if cost < self._bound and cost + 2 * self._rounding.error(Bound(cost)) < self._bound:
            value, bound = map(self.problem.units.value, (cost, self._bound))
            self._fail(
                f"{self.algorithm} contradicts itself: its bound {bound:.15g} is past a solution's value {value:.15g}"
            )

    def _audit(self) -> None:
        """Price the answer on the problem itself. Without one, hold the bound against the first values."""
        if self._assignment is None and self._bound == -math.inf:
            return
        assignment = np.zeros_like(self.problem.sizes) if self._assignment is None else self._assignment
        cost, claimed = self._pricing.cost(assignment), self._cost
        if self._assignment is not None:
            self._cost = self._witness = cost
            if cost != claimed and not abs(cost - claimed) <= 2 * self._rounding.error(Bound(claimed)):
                given, true = map(self.problem.units.value, (claimed, cost))
                self._fail(f"{self.algorithm} gave the value {given:.15g} for an assignment whose value is {true:.15g}")
            self._cost = claimed
        elif cost < self._bound and math.isfinite(self._pricing.evaluate(assignment)):
            self._witness = min(self._witness, cost)
        self._require_consistency()

    def _fail(self, cause: str) -> NoReturn:
        self._bound, self._proof = -math.inf, None
        self._history = [point._replace(bound=None) for point in self._history]
        raise RunFailed(cause)

    def _status(self) -> Status:
        if self._assignment is None:
            return "infeasible" if self._bound >= self.problem.cost_cap else "unknown"
        return "optimal" if self._rounding.closed(self._cost, self._bound) else "feasible"

    def _reason_to_stop(self) -> Stop | None:
        limits, elapsed = self.limits, self.clock.elapsed
        self._steps.append(elapsed - self._seconds)
        self._seconds = elapsed
        if self._status() in ("optimal", "infeasible"):
            return "solved"
        if limits.gap is not None and math.isfinite(self._cost - self._bound):
            units = self.problem.units
            low, high = map(units.value if units.logarithmic else float, (self._bound, self._cost))
            scale = min(abs(low), abs(high)) if limits.relative else 10**units.decimals
            if abs(high - low) <= limits.gap * scale and not (limits.relative and low < 0 < high):
                return "gap reached"
        if limits.iterations is not None and self._iterations >= limits.iterations:
            return "iteration limit"
        if self._iterations == limits.cycles and not any(map((self._metrics or {}).get, ("cycles", "messages"))):
            self._notes.append("Nothing was sent, so each iteration was taken for one cycle.")
            return "cycle limit"
        # Do not start an iteration that would overrun by much. A single slow one may just have loaded a kernel.
        return "time limit" if self.clock.remaining <= max(min(self._steps) - 0.1, 0) else None

    def _point(self) -> Point:
        costs = self._cost, math.inf if self._status() == "infeasible" else min(self._bound, self._cost)
        value, bound = (self.problem.units.value(cost) if math.isfinite(cost) else None for cost in costs)
        return Point(self._iterations, self._seconds, value, bound, (self._metrics or {}).get("messages"))

    def _finish(self, reason: Stop) -> None:
        notices.standing(None)
        with suppress(RunFailed):
            self._fetch()
        self._fill_plan()
        self._stopped, self._seconds = reason, self.clock.elapsed
        if self.limits.gap is not None and self._bound == -math.inf and reason != "failed":
            self._notes.append(f"{self.algorithm} gave no bound, so the gap could not end the run.")
        if self.problem.units.logarithmic and 700 < self._cost < math.inf:
            self._notes.append(
                f"The value is too small to be held exactly. Its natural logarithm is {-self._cost:.15g}."
            )
        self._history.append(self._point())

"""One run of a comparison, and what is measured along it."""

import contextlib
import os
from collections.abc import Iterator, Mapping
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from ringbound.engine.problem import Problem
from ringbound.engine.problem.result import Interrupted, Result
from ringbound.errors import RingboundError
from ringbound.solving.runs import begin, solve
from ringbound.studies.entrants import Entrant

_WARM_UP_SECONDS = 2.0


class Moment(NamedTuple):
    """A `Point` of a run's history, with all that the runtime had counted by then."""

    iteration: int
    seconds: float
    value: float | None
    bound: float | None
    messages: int | None = None
    cycles: int | None = None
    bytes: int | None = None
    nccc: int | None = None
    simulated_time: float | None = None


COUNTS = Moment._fields[4:]


@dataclass(frozen=True)
class Run:
    """A run that failed has an `error`, and a `result` too if it got anywhere."""

    problem: str
    algorithm: str
    seed: int
    result: Result | None
    error: str | None = None
    trace: tuple[Moment, ...] = field(default=(), repr=False)


class Task(NamedTuple):
    """A run to be made, here or by a worker. That of `auto` for the optimum has no label."""

    name: str
    problem: Problem
    entrant: Entrant
    seed: int
    options: Mapping[str, Any]
    warm_up: bool = False

    @property
    def key(self) -> tuple[str, str, int]:
        return self.name, self.entrant.label, self.seed

    @property
    def posed(self) -> Problem:
        """The problem as its result holds it."""
        semiring = self.options.get("semiring")
        return self.problem if semiring is None else self.problem.with_semiring(semiring)

    def perform(self) -> Run:
        """Whatever one algorithm or one user's rule does, the other runs go on: only Ctrl-C is raised."""
        counts: list[Mapping[str, Any]] = []
        try:
            result = self._follow(counts)
        except Interrupted as interruption:
            return Run(*self.key, interruption.result, "interrupted", _trace(interruption.result, counts))
        except Exception as error:
            return Run(*self.key, None, cause(error))
        return Run(*self.key, result, result.notes[-1] if result.stopped == "failed" else None, _trace(result, counts))

    def _follow(self, counts: list[Mapping[str, Any]]) -> Result:
        each = self.entrant
        each.register()
        if self.warm_up:
            self._load_kernels()
        driver = begin(self.problem, each.algorithm, parameters=each.parameters, seed=self.seed, **self.options)
        try:
            for point in driver:
                counts.append({} if point.messages is None else driver.result().metrics or {})
        except Interrupted:
            raise
        except KeyboardInterrupt:
            raise driver.interruption() from None
        return driver.result()

    def _load_kernels(self) -> None:
        """Or the first run pays for starting Numba, and the early ones are interpreted where later ones are not."""
        brief: dict[str, Any] = {**self.options, "iterations": 2, "time_limit": _WARM_UP_SECONDS}
        try:
            with _compiling_at_once(), contextlib.suppress(Exception):  # the timed run reports any failure
                solve(self.problem, self.entrant.algorithm, parameters=self.entrant.parameters, **brief)
        except Interrupted:
            raise KeyboardInterrupt from None  # its result is not the run's


def cause(error: BaseException) -> str:
    return str(error) if isinstance(error, RingboundError) else f"{type(error).__name__}: {error}"


def _trace(result: Result, counts: list[Mapping[str, Any]]) -> tuple[Moment, ...]:
    counts = counts + [result.metrics or {}] * (len(result.history) - len(counts))
    return tuple(
        Moment(point.iteration, point.seconds, point.value, point.bound, *map(counted.get, COUNTS))
        for point, counted in zip(result.history, counts, strict=True)
    )


@contextlib.contextmanager
def _compiling_at_once() -> Iterator[None]:
    chosen_by_user = "RINGBOUND_COMPILE" in os.environ
    os.environ.setdefault("RINGBOUND_COMPILE", "always")
    try:
        yield
    finally:
        if not chosen_by_user:
            os.environ.pop("RINGBOUND_COMPILE", None)

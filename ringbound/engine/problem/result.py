"""An answer, and how far from the optimum it can be."""

import math
from collections.abc import Hashable, Mapping
from dataclasses import dataclass, field
from decimal import ROUND_CEILING
from functools import cached_property
from typing import Any, Literal, NamedTuple

from ringbound.engine.arrays import Ints
from ringbound.engine.display import as_html, as_text, number, outwards, preview, rounded
from ringbound.engine.problem import Problem
from ringbound.engine.problem.amounts import Amounts
from ringbound.engine.problem.definition import Sense
from ringbound.engine.problem.plan import Plan
from ringbound.engine.problem.proof import Proof

Status = Literal["optimal", "feasible", "infeasible", "unknown"]
Stop = Literal[
    "solved", "finished", "time limit", "iteration limit", "cycle limit", "gap reached", "interrupted", "failed"
]


class Point(NamedTuple):
    """The best value and bound at one moment of a run. The local runtime sends no messages."""

    iteration: int
    seconds: float
    value: float | None
    bound: float | None
    messages: int | None = None


class Solution(NamedTuple):
    value: float
    assignment: dict[str, Hashable]


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The optimum lies between `value`, which `assignment` attains, and `bound`. Both are in the problem's own units.

    `stopped` says why the run ended, and is None while it goes on. `history` has a point for each improvement and one
    for the end. `statistics` are an algorithm's own figures, and `notes` what it has to say in words.

    With `best`, `solutions` are in order, and no assignment outside them beats any of the first `proved`. With `relax`,
    the assignment breaks the constraints `violations`, and none breaks fewer than `violations_bound`. The value then
    leaves those out, and the bound is for the assignments that break no more than this one does.

    With `initial`, `changes` are the variables that differ from it. Value and bound include any switching costs.
    """

    problem: Problem
    algorithm: str
    status: Status
    value: float | None
    bound: float | None
    positions: Ints | None
    iterations: int
    seconds: float
    stopped: Stop | None = None
    history: tuple[Point, ...] = ()
    metrics: Mapping[str, Any] | None = None
    statistics: Mapping[str, Any] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    proof: Proof | None = None
    solutions: tuple[Solution, ...] | None = None
    proved: int | None = None
    violations: tuple[str, ...] | None = None
    violations_bound: int | None = None
    plan: Plan | None = None
    amounts: Amounts | None = None  # for a later run to start from
    unproved: str | None = None  # why `proof` does not reach the bound

    @property
    def sense(self) -> Sense:
        return self.problem.sense

    @cached_property
    def assignment(self) -> dict[str, Hashable] | None:
        return None if self.positions is None else self.problem.labelled(self.positions)

    @property
    def changes(self) -> list[str] | None:
        if self.plan is None or self.positions is None:
            return None
        return [self.problem.variables[variable] for variable in self.plan.changes(self.positions)]

    @property
    def gap(self) -> float | None:
        if self.value is None or self.bound is None:
            return None
        gap, units = abs(self.value - self.bound), (self.plan.posed if self.plan else self.problem).units
        return round(gap, units.decimals) if units.step else gap

    @property
    def ratio(self) -> float | None:
        """The larger of value and bound over the smaller, if both are positive."""
        if self.value is None or self.bound is None or min(self.value, self.bound) <= 0:
            return None
        ratio = max(self.value, self.bound) / min(self.value, self.bound)
        return ratio if math.isfinite(ratio) else None

    def as_dict(self) -> dict[str, Any]:
        """What `ringbound solve --json` prints."""
        keys = "status sense value bound gap ratio assignment algorithm iterations seconds stopped".split()  # noqa: SIM905
        extras = {"metrics": self.metrics, "statistics": self.statistics, "notes": list(self.notes)}
        answer = {key: getattr(self, key) for key in keys}
        if self.plan is not None:
            answer["changes"] = self.changes
        if self.solutions is not None:
            answer |= {"solutions": [solution._asdict() for solution in self.solutions], "proved": self.proved}
        if self.violations_bound is not None:
            violations = None if self.violations is None else list(self.violations)
            answer |= {"violations": violations, "violations_bound": self.violations_bound}
        return answer | {key: extra for key, extra in extras.items() if extra}

    def __repr__(self) -> str:
        shown = {"value": number(self.value), "bound": outwards(self.bound, self.value, self.sense)}
        shown["gap"] = rounded(self.gap, 12, ROUND_CEILING)
        numbers = "".join(f", {key} {text.replace(',', '')}" for key, text in shown.items() if text != "-")
        broken = f" with {len(self.violations):,} broken" if self.violations else ""
        return f"<Result of {self.algorithm}: {self.status}{broken}{numbers}>"

    def __str__(self) -> str:
        return as_text(repr(self), self._preview())

    def _repr_html_(self) -> str:
        return as_html(repr(self), self._preview())

    def _preview(self) -> list[tuple[str, str]]:
        if self.status in ("infeasible", "unknown") and self.violations_bound is None:
            return [
                ("explain(problem)", "looks for a conflict"),
                ("solve(problem, relax=True)", "breaks the fewest constraints"),
            ]
        problem, chosen = self.problem, () if self.positions is None else self.positions
        return preview(len(chosen), lambda v: (problem.variables[v], str(problem.domain(v)[chosen[v]])))


class Interrupted(KeyboardInterrupt):
    """Ctrl-C ended a run. `result` is the best found until then."""

    def __init__(self, result: Result) -> None:
        super().__init__(repr(result))
        self.result = result

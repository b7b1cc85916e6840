"""Algorithms held against the exact optimum, the LP bound and their own certificates."""

import functools
from collections.abc import Iterable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from typing import Any

from ringbound.algorithms.registry import algorithms
from ringbound.algorithms.rules import find_rule
from ringbound.engine.driver import Limits
from ringbound.engine.problem import Problem
from ringbound.engine.problem.proof import VARIABLE, Move
from ringbound.engine.problem.result import Result
from ringbound.engine.rules.definition import Rule
from ringbound.errors import RingboundError, TooLargeError, UsageError
from ringbound.studies.entrants import Entrant, entrant
from ringbound.verify.certificates import Verdict, certify
from ringbound.verify.faults import interval_faults, lp_faults
from ringbound.verify.polytope import Relaxed, solve_ilp, solve_lp

PROGRAM_SECONDS, ALGORITHM_SECONDS, ITERATIONS = 30.0, 2.0, 100


@dataclass(frozen=True)
class Entry:
    """One algorithm's run. `certified` is what its certificate proves."""

    algorithm: str
    result: Result | None
    certified: Verdict | None
    faults: tuple[str, ...]


class Audit:
    """Iterating does the work, and says what comes next. Without `names`, every algorithm that applies is run.

    `time_limit` is for each of the ILP, the LP and the algorithms. With a `cycle_length`, `with_cycles` is the LP
    with a cluster on every cycle up to that length.
    """

    exact: Result
    relaxed: Relaxed

    def __init__(
        self,
        problem: Problem,
        names: Iterable[str | Rule] = (),
        *,
        time_limit: float | None = None,
        iterations: int | None = None,
        seed: int = 0,
        cycle_length: int | None = None,
    ) -> None:
        Limits.of(time_limit, iterations, None)
        self.problem, self._named = problem, [entrant(name) for name in names]
        self._program_seconds = PROGRAM_SECONDS if time_limit is None else time_limit
        self._options: dict[str, Any] = {"iterations": iterations or ITERATIONS, "seed": seed}
        self._options["certify"] = self._sums = problem.semiring is None
        self._options["time_limit"] = ALGORITHM_SECONDS if time_limit is None and iterations is None else time_limit
        self.cycle_length = cycle_length
        self.with_cycles: Relaxed | None = None
        self._lp = functools.cache(functools.partial(solve_lp, problem, self._program_seconds))
        self.entries: list[Entry] = []
        self.skipped: dict[str, str] = {}

    def __iter__(self) -> Iterator[str]:
        yield "solving the LP"
        undefined = Relaxed(self.problem, "undefined", None, [], None, 0.0)
        self.relaxed = self._lp(0) if self._sums else undefined
        if self.cycle_length:
            yield "solving the LP with cycle clusters"
            self.with_cycles = self._lp(self.cycle_length)
        yield "solving the ILP"
        self.exact = solve_ilp(self.problem, self._program_seconds)
        for each in self._named or map(entrant, algorithms()):
            yield f"running {each.label}"
            try:
                self.entries.append(self._judged(each))
            except UsageError as refusal:
                if self._named:
                    raise
                self.skipped[each.label] = str(refusal)
            except RingboundError as failure:
                self.entries.append(Entry(each.label, None, None, (str(failure),)))

    def _judged(self, each: Entrant) -> Entry:
        result = each.solve(self.problem, **self._options)
        faults = list(interval_faults(result, self.exact))
        if self._sums and _has_cluster_rule(each):
            with suppress(TooLargeError):
                faults += lp_faults(result, self._lp(_longest_cycle(result)))
        elif isinstance(each.definition, Rule) or each.definition.guarantee == "local polytope":
            faults += lp_faults(result, self.relaxed)
        if result.stopped == "failed":
            faults.append(result.notes[-1])
        if not self._sums:
            return Entry(each.label, result, None, tuple(faults))
        try:
            certified = certify(result)
        except RingboundError as failure:
            return Entry(each.label, result, None, (*faults, str(failure)))
        proved = replace(result, status=certified.status, bound=certified.bound)
        faults = faults or [f"in its certificate, {fault}" for fault in interval_faults(proved, self.exact)]
        return Entry(each.label, result, certified, tuple(faults))

    @property
    def optimum(self) -> float | None:
        return self.exact.value if self.exact.status == "optimal" else None

    @property
    def timed_out(self) -> bool:
        return self.exact.status not in ("optimal", "infeasible")

    @property
    def tight(self) -> bool | None:
        """Whether the LP's bound is the optimum, or shows that there is none. None if time ran out too soon to tell."""
        relaxed, exact, units = self.relaxed, self.exact, self.problem.units
        if relaxed.bound is None:
            return True if relaxed.status == "infeasible" else None
        reach = units.sign * relaxed.bound + relaxed.tolerance
        if exact.status == "infeasible":
            return self.problem.cap is not None and reach >= units.sign * self.problem.cap
        if exact.value is not None and reach >= units.sign * exact.value:
            return True
        if exact.bound is not None and reach < units.sign * exact.bound:
            return False
        return None if relaxed.fractional else True

    @property
    def faults(self) -> list[str]:
        """All that was found wrong, with the LP's duals too."""
        found = []
        for name, relaxed in (("LP", self.relaxed), ("cycle LP", self.with_cycles)):
            if relaxed is not None:
                found += [f"{name}: {fault}" for fault in interval_faults(relaxed.as_result(), self.exact)]
                if abs((relaxed.bound or 0) - (relaxed.dual_bound or 0)) > relaxed.tolerance:
                    found.append(f"{name}: its duals give the bound {relaxed.dual_bound}, not {relaxed.bound}")
        return found + [f"{entry.algorithm}: {fault}" for entry in self.entries for fault in entry.faults]

    def true_error(self, result: Result) -> tuple[float, float] | None:
        """The least and the most by which a value misses the optimum. They differ only if the ILP timed out."""
        if result.value is None or self.exact.bound is None:
            return None
        units = self.problem.units
        ends = (result.value if self.exact.value is None else self.exact.value, self.exact.bound)
        least, most = (max(0.0, units.sign * (result.value - end)) for end in ends)
        return (round(least, units.decimals), round(most, units.decimals)) if units.step else (least, most)

    def as_dict(self) -> dict[str, Any]:
        """What `ringbound verify --json` prints."""
        faults, cycles = self.faults, self.with_cycles
        of_cycles = cycles and {key: getattr(cycles, key) for key in ("status", "bound", "dual_bound", "fractional")}
        return {
            "sense": self.problem.sense,
            "optimum": self.optimum,
            "ilp": {key: getattr(self.exact, key) for key in ("status", "value", "bound", "assignment")},
            "lp_status": self.relaxed.status,
            "lp_bound": self.relaxed.bound,
            "dual_bound": self.relaxed.dual_bound,
            "tight": self.tight,
            "fractional": self.relaxed.fractional,
            "cycle_lp": of_cycles,
            "ok": not faults,
            "faults": faults,
            "algorithms": [self._row(entry) for entry in self.entries],
            "skipped": self.skipped,
        }

    def _row(self, entry: Entry) -> dict[str, Any]:
        error = self.true_error(entry.result) if entry.result else None
        return {
            "algorithm": entry.algorithm,
            **{key: getattr(entry.result, key, None) for key in ("status", "value", "bound", "gap")},
            "error": error[0] if error and not self.timed_out else None,
            "error_range": error,
            "certified_bound": entry.certified.bound if entry.certified else None,
            "ok": not entry.faults,
            "faults": entry.faults,
        }


def _has_cluster_rule(each: Entrant) -> bool:
    """Such a rule takes any algorithm beyond the local polytope."""
    rule = each.definition if isinstance(each.definition, Rule) else each.parameters.get("rule")
    return rule is not None and find_rule(rule).site == "cluster"


def _longest_cycle(result: Result) -> int:
    """The most variables in any cluster that the result's bound rests on."""
    moves = (step for step in (result.proof.steps() if result.proof else ()) if isinstance(step, Move))
    return max((len(move.target.scope) for move in moves if move.target.key < VARIABLE), default=0)

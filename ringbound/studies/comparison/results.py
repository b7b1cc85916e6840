"""What the runs of an experiment show, as rows, tables and a figure."""

import logging
import math
from collections.abc import Iterator
from dataclasses import asdict, replace
from typing import Any

from ringbound.engine.display import number
from ringbound.engine.problem.result import Result
from ringbound.errors import UsageError
from ringbound.studies.comparison.curves import pool_panel, problem_panel, sweep_panel, with_lp
from ringbound.studies.comparison.design import Design
from ringbound.studies.comparison.pools import AXES, NO_MESSAGES, QUALITIES, Pool, Quantity, pools, quantity
from ringbound.studies.comparison.runs import Run
from ringbound.studies.comparison.tables import pool_table, problem_table
from ringbound.studies.figures import Figure, Panel
from ringbound.studies.sheets import Sheet

_MOST_APART = 4
_LP_SECONDS = 60.0
_ROUNDING = 1e-9
_OF_RESULT = ("sense", "value", "bound", "gap", "ratio", "iterations", "seconds", "stopped")
_OF_METRICS = ("cycles", "messages", "bytes", "nccc", "simulated_time")
_OF_PROBLEM = ("optimum", "error", "best_bound", "setting")
COLUMNS = ("problem", "algorithm", "seed", "status", *_OF_RESULT, *_OF_METRICS, *_OF_PROBLEM)


class ComparisonResults:
    """`runs` has a `Run` for each problem, algorithm and seed. `optima` has those proved, by the problem's name.

    A `measure` is "value", "bound" or an axis. `pooled` says whether problems are taken together: by default if they
    are generated, more than four, or part of a sweep, or if the measure is not the value.
    """

    def __init__(self, design: Design, runtime: str) -> None:
        self._design, self._runtime = design, runtime
        self.runs: list[Run] = []
        self.optima: dict[str, float] = {}
        self.infeasible: set[str] = set()
        self._results: dict[str, list[tuple[str, Result]]] = {}

    def __repr__(self) -> str:
        labels, failed = [each.label for each in self._design.entrants], sum(bool(run.error) for run in self.runs)
        return f"<Comparison of {labels}: runs {len(self.runs)}, failed {failed}>"

    def __str__(self) -> str:
        return "\n\n".join(sheet.text() for sheet in self.sheets()) or repr(self)

    def _repr_html_(self) -> str | None:
        return "".join(sheet.html() for sheet in self.sheets()) or None

    @property
    def bounds(self) -> dict[str, float]:
        """The tightest bound known for each problem, from the runs and from `auto`, unless a solution refutes it."""
        found = {}
        for name, results in self._results.items():
            refuted = self._refuted(name)
            bounds = [r.bound for label, r in results if r.bound is not None and label not in refuted]
            if bounds and name not in self.infeasible:
                found[name] = max(bounds) if results[0][1].sense == "min" else min(bounds)
        return found

    def contradictions(self) -> list[str]:
        """The claims that another run's solution refutes."""
        return [f"{label} on {name}: {why}" for name in self._results for label, why in self._refuted(name).items()]

    def rows(self) -> list[dict[str, Any]]:
        """A dictionary of `COLUMNS` for each run, with None where there is nothing."""
        rows, bounds = [], self.bounds
        for run in self.runs:
            metrics = (run.result and run.result.metrics) or {}
            status = "failed" if run.error or run.result is None else run.result.status
            cells = [run.problem, run.algorithm, run.seed, status]
            cells += [*(getattr(run.result, key, None) for key in _OF_RESULT), *map(metrics.get, _OF_METRICS)]
            cells += [self.optima.get(run.problem), run.error, bounds.get(run.problem)]
            rows.append(dict(zip(COLUMNS, [*cells, self._design.setting(run.problem, run.algorithm)], strict=True)))
        return rows

    def standings(self, measure: str = "value") -> list[dict[str, Any]]:
        """The pooled table's numbers: a dictionary for each algorithm and swept option's value, the best first."""
        measured = self._available(quantity(measure))
        return [
            asdict(standing) | {"samples": pool.size, "sense": pool.sense, "setting": pool.setting}
            for pool in self._pools()
            for standing in pool.standings(measured)
        ]

    def sheets(self, measure: str = "value", pooled: bool | None = None) -> list[Sheet]:
        """A ranking for each pool of problems, or else a table for each problem."""
        measured, bounds = self._available(quantity(measure)), self.bounds
        if self._is_pooled(pooled, measure) and (found := self._pools()):
            sheets = [
                pool_table(self._heading(pool), pool, measured, bounds, pool.mean_of(self.optima) is not None)
                for pool in found
            ]
            last = sheets.pop()
            return [*(replace(sheet, notes=()) if sheet.notes == last.notes else sheet for sheet in sheets), last]
        of_problem: dict[str, list[dict[str, Any]]] = {}
        for row in self.rows():
            of_problem.setdefault(row["problem"], []).append(row)
        return [problem_table(self._about(name), rows) for name, rows in of_problem.items()]

    def require_axis(
        self, against: str | None, measure: str = "value", pooled: bool | None = None, lp: bool = False
    ) -> None:
        """Refuse a figure that these runs will not give."""
        measured = self._available(quantity(measure))
        if self._axis(against) is None:
            if lp:
                raise UsageError("the LP is drawn beside curves; plot against iterations or another axis")
            if pooled is False:
                raise UsageError(f"a plot against {self._design.swept} takes the problems together")
        elif measured not in QUALITIES.values():
            raise UsageError(f"a run's curve shows its value or its bound; {measure} can be plotted against a sweep")

    def figure(
        self, against: str | None = None, measure: str = "value", pooled: bool | None = None, lp: bool = False
    ) -> Figure:
        """The best so far against an axis, or final means against the swept option, which is then the default.

        With `lp`, a line shows the local-polytope LP's bound, which is solved for each problem.
        """
        self.require_axis(against, measure, pooled, lp)
        lps = self._lp_bounds() if lp else {}
        axis, measured = self._axis(against), quantity(measure)
        found = self._pools() if self._is_pooled(pooled, measure) else []
        if not found:
            panels = list(self._problem_panels(axis or AXES["iterations"], lps))
        elif axis is None:
            of_sense = ([pool for pool in found if pool.sense == sense] for sense in ("min", "max"))
            panels = [sweep_panel("", self._design, some, measured) for some in of_sense if some]
        else:
            titles = ["" if pool.setting is None else f"{self._design.swept} = {pool.setting}" for pool in found]
            panels = [
                pool_panel(title, pool, axis, measured, pool.mean_of(self.optima), lps)
                for title, pool in zip(titles, found, strict=True)
            ]
        return Figure("comparison", panels)

    def _lp_bounds(self) -> dict[str, float]:
        from ringbound.verify.polytope import solve_lp

        bounds = {}
        for name, results in self._results.items():
            try:
                relaxed = solve_lp(results[0][1].problem, _LP_SECONDS)
            except UsageError as refusal:
                logging.getLogger(__name__).warning("no LP bound for %s: %s", name, refusal)
                continue
            if relaxed.bound is None:
                logging.getLogger(__name__).warning("no LP bound for %s: its status is %s", name, relaxed.status)
            else:
                bounds[name] = relaxed.bound
        return bounds

    def _learn(self, name: str, label: str, result: Result) -> None:
        results = self._results.setdefault(name, [])
        results.append((label, result))
        refuted = self._refuted(name)
        self.optima.pop(name, None)
        self.infeasible.discard(name)
        for trusted in (result for label, result in results if label not in refuted):
            if trusted.status == "optimal" and trusted.value is not None:
                self.optima[name] = trusted.value
            if trusted.status == "infeasible":
                self.infeasible.add(name)

    def _refuted(self, name: str) -> dict[str, str]:
        results = self._results[name]
        sign = 1 if results[0][1].sense == "min" else -1
        best = min((sign * result.value for _, result in results if result.value is not None), default=math.inf)
        refuted = {}
        for label, result in results if best < math.inf else ():
            if result.status == "infeasible":
                refuted[label] = "it calls the problem infeasible, but another run found a solution"
            elif result.bound is not None and sign * result.bound > best + _ROUNDING * abs(best):
                refuted[label] = f"its bound {number(result.bound)} is past a solution's value {number(sign * best)}"
        return refuted

    def _pools(self) -> list[Pool]:
        return list(pools(self._design, self.runs, [n for n in self._design.problems if n not in self.infeasible]))

    def _is_pooled(self, pooled: bool | None, measure: str) -> bool:
        design = self._design
        many = bool(design.recipe or design.swept) or len(design.problems) > _MOST_APART
        return many or measure != "value" if pooled is None else pooled

    def _axis(self, against: str | None) -> Quantity | None:
        """None stands for the swept option."""
        if self._design.swept and against in (None, self._design.swept):
            return None
        return self._available(quantity(against or "iterations", AXES, "axis"))

    def _available(self, wanted: Quantity) -> Quantity:
        if self._runtime in wanted.absent_from:
            lacking = f"the {self._runtime} runtime does not count {wanted.label}; choose the runtime agents"
            raise UsageError(NO_MESSAGES if wanted.field == "messages" else lacking)
        return wanted

    def _heading(self, pool: Pool) -> str:
        design, count, recipe = self._design, len(pool.problems), self._design.recipe
        total = sum(design.problem_settings.get(name) == pool.setting for name in design.problems)
        heading = f"{count}{f' of {total}' * (count < total)} problem{'s' * (total > 1)}"
        if recipe is not None:
            heading += f" {recipe if pool.setting is None else recipe.using(design.swept, pool.setting)}"
        elif count == 1:
            heading = f"{pool.problems[0]}{f' ({heading})' * (total > 1)}"
        return f"{heading}{f', {len(design.seeds)} seeds' * (len(design.seeds) > 1)}, {pool.sense}imised"

    def _about(self, name: str) -> str:
        senses = (f", {run.result.sense}imised" for run in self.runs if run.problem == name and run.result)
        optimum = f", optimum {number(self.optima[name])}" if name in self.optima else ""
        return f"{name}{next(senses, '')}{optimum}{', infeasible' * (name in self.infeasible)}"

    def _problem_panels(self, axis: Quantity, lps: dict[str, float]) -> Iterator[Panel]:
        of_problem: dict[str, list[Run]] = {}
        for run in (run for run in self.runs if not run.error):
            of_problem.setdefault(run.problem, []).append(run)
        for name, runs in of_problem.items():
            yield with_lp(
                problem_panel(name, runs, axis, self.optima.get(name), name in self.infeasible), lps.get(name)
            )

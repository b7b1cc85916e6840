"""The search for a problem on which a claim fails: sampling, climbing on the violation, and shrinking."""

import itertools
import math
from collections import deque
from collections.abc import Generator, Iterator, Mapping
from contextlib import suppress
from fractions import Fraction
from typing import Any, NamedTuple

import numpy as np
import sympy

from ringbound.engine.clock import Clock, OutOfTime
from ringbound.engine.driver import Limits
from ringbound.engine.problem import Problem
from ringbound.engine.problem.definition import Sense
from ringbound.engine.problem.result import Interrupted, Result
from ringbound.engine.rules.definition import Rule
from ringbound.errors import RingboundError, UsageError
from ringbound.studies.claims.parsing import parse
from ringbound.studies.claims.problems import ProblemSpace, Tables, best_total, same
from ringbound.verify.polytope import solve_ilp, solve_lp

_DEFAULT_SECONDS = 20.0
_SAMPLES_PER_CLIMB = 30
_FOR_ANY, _FOR_THE_WORST = (30, 1), (200, 20)  # the steps without a rise that end a climb, and those it remembers
_MOST_SHRINKING_STEPS = 2000


class Evaluation(NamedTuple):
    """The claim on one problem. `figures` has a number for each of its symbols, and `failure` why a run failed."""

    tables: Tables
    figures: Mapping[Any, Any]
    violation: Any
    refutes: bool
    failure: str | None = None

    @property
    def score(self) -> tuple[bool, Any]:
        return self.refutes, -sympy.oo if self.violation is None else self.violation


class ClaimSearch:
    """Iterating does the search, and says how it goes. `refute` explains the arguments.

    If `refuted`, `problem` is the counterexample. Otherwise it is None or, with `worst`, the problem on which the claim
    came closest to failing. `left` and `right` are the claim's sides there, and `terms` the numbers in them.
    """

    def __init__(
        self,
        claim: str,
        space: ProblemSpace,
        *,
        iterations: int = 100,
        time_limit: float | None = None,
        problems: int | None = None,
        worst: bool = False,
        seed: int = 0,
        rules: Mapping[str, Rule] | None = None,
    ) -> None:
        Limits.of(time_limit, iterations, None)
        if problems is not None and problems < 1:
            raise UsageError(f"the number of problems must be at least 1, not {problems}")
        self.claim, self.space, self.iterations, self.worst = " ".join(claim.split()), space, iterations, worst
        self._inequality, self._seed, self._most = parse(claim, rules or {}), seed, problems or math.inf
        self._clock = Clock(_DEFAULT_SECONDS if time_limit is None and problems is None else time_limit)
        self._best: Evaluation | None = None
        self.sampled = self.climbed = self.undefined = self.shrinking_steps = 0
        self.seconds = 0.0

    def __iter__(self) -> Generator[str, None, None]:
        """After Ctrl-C, what has been found is still there."""
        try:
            with suppress(OutOfTime):
                yield from self._search()
            if self._best is None:
                raise UsageError(
                    f"the claim is undefined on all {self.undefined:,} problems tried, as after a division by zero"
                    if self.undefined
                    else "the time limit passed before one problem was tried"
                )
            if self.problem is not None:
                self._clock.limit = max(self._clock.limit, self._clock.elapsed + self._clock.limit / 4)
                with suppress(OutOfTime):
                    yield from self._shrink(self._best)
                self._confirm(self._best)
        finally:
            self.seconds = self._clock.elapsed

    def _search(self) -> Iterator[str]:
        """Climb from the best of some samples, and start again when that gets no further.

        A step may be level, which crosses plateaus. For the worst case it may even fall, to where the climb stood some
        steps ago, which leaves low peaks.
        """
        rng, (patience, memory) = np.random.default_rng(self._seed % 2**32), _FOR_THE_WORST if self.worst else _FOR_ANY
        while True:
            current, samples, idle, recent = None, 0, 0, deque[tuple[bool, Any]](maxlen=memory)
            while idle < patience:
                if self.sampled + self.climbed >= self._most or self._has_found_enough():
                    return
                yield f"{self.sampled + self.climbed:,} problems tried" + ", and the claim refuted" * self.refuted
                if current is None or samples < _SAMPLES_PER_CLIMB:
                    attempt = self._attempt(self.space.sample(rng))
                    self.sampled, samples = self.sampled + 1, samples + 1
                else:
                    recent.append(current.score)
                    attempt = self._attempt(self.space.neighbour(current.tables, rng))
                    self.climbed, idle = self.climbed + 1, 0 if attempt.score > current.score else idle + 1
                if attempt.violation is None:
                    self.undefined += 1
                    continue
                if current is None or attempt.score >= current.score or (recent and attempt.score >= recent[0]):
                    current = attempt
                if self._best is None or attempt.score >= self._best.score:
                    self._best = attempt

    def _has_found_enough(self) -> bool:
        return self._best is not None and self.refuted and (not self.worst or self._best.violation == sympy.oo)

    def _shrink(self, best: Evaluation) -> Iterator[str]:
        """Take each simpler problem that will still do, until none is left."""
        while True:
            start = best
            for simpler in self.space.simplifications:
                place = 0
                while (tables := next(itertools.islice(simpler(best.tables), place, None), None)) is not None:
                    if self.shrinking_steps == _MOST_SHRINKING_STEPS:
                        return
                    if tables and not same(tables, best.tables):
                        yield f"shrinking a problem of {len(best.tables)} tables"
                        attempt = self._attempt(tables)
                        self.shrinking_steps += 1
                        will_do = attempt.score >= best.score if self.worst else attempt.refutes
                        if will_do and attempt.violation is not None and bool(attempt.failure) == bool(best.failure):
                            self._best = best = attempt
                            continue
                    place += 1
            if best is start:
                return

    def _confirm(self, found: Evaluation) -> None:
        """Run everything again, now with the optimum from the ILP."""
        self._clock.limit = math.inf
        again = self._attempt(found.tables, by_ilp=True)
        if (again.figures, again.refutes) != (found.figures, found.refutes):
            raise RingboundError(
                f"a second run on the same problem gave {again.figures}, and the first {found.figures}; "
                "an algorithm's random choices must follow from its seed"
            )

    def _attempt(self, tables: Tables, by_ilp: bool = False) -> Evaluation:
        if self._clock.remaining <= 0:
            raise OutOfTime
        claim, problem = self._inequality, self.space.problem(tables)
        runs = {label: self._run(label, problem) for label in claim.entrants}
        for label, run in runs.items():
            if run.stopped == "failed":  # as when its bound passes its own value, which the run then withdraws
                return Evaluation(tables, {}, sympy.oo, True, f"{label} failed: {run.notes[-1]}")
        figures, tolerances = {}, {}
        for symbol, (kind, label) in claim.terms.items():
            if label:
                missing = problem.units.sign * (sympy.oo if kind == "value" else -sympy.oo)
                figures[symbol] = missing if (figure := getattr(runs[label], kind)) is None else sympy.Rational(figure)
            elif kind == "optimum":
                figures[symbol] = sympy.Rational(
                    solve_ilp(problem).value if by_ilp else best_total(tables, problem.sense)
                )
            else:
                figures[symbol], tolerances[symbol] = _lp(problem, cycles=kind == "cycle_lp")
        violation = claim.violation(figures)
        # It must also fail with each LP at either end of its tolerance.
        ends = itertools.product(*((figures[s] - slack, figures[s] + slack) for s, slack in tolerances.items()))
        others = (claim.violation(figures | dict(zip(tolerances, end, strict=True))) for end in ends)
        return Evaluation(tables, figures, violation, claim.fails_by(violation) and all(map(claim.fails_by, others)))

    def _run(self, label: str, problem: Problem) -> Result:
        seconds = None if math.isinf(self._clock.limit) else max(self._clock.remaining, 0)
        options = {"iterations": self.iterations, "time_limit": seconds, "seed": self._seed, "threads": 1}
        try:
            result = self._inequality.entrants[label].solve(problem, **options)
        except Interrupted:
            raise KeyboardInterrupt from None  # its result is of no interest
        if result.stopped == "time limit":  # it was denied its iterations, so it refutes nothing
            raise OutOfTime
        return result

    @property
    def refuted(self) -> bool:
        return self._best is not None and self._best.refutes

    @property
    def _shown(self) -> Evaluation | None:
        return self._best if self.refuted or self.worst else None

    @property
    def problem(self) -> Problem | None:
        return None if self._shown is None else self.space.problem(self._shown.tables)

    @property
    def failure(self) -> str | None:
        return None if self._shown is None else self._shown.failure

    @property
    def terms(self) -> dict[str, float]:
        return {} if self._shown is None else {symbol.name: float(n) for symbol, n in self._shown.figures.items()}

    @property
    def left(self) -> float | None:
        return self._side(0)

    @property
    def right(self) -> float | None:
        return self._side(1)

    def _side(self, which: int) -> float | None:
        return float(self._inequality.sides(self._shown.figures)[which]) if self._shown and not self.failure else None

    def as_dict(self) -> dict[str, Any]:
        """What `ringbound refute --json` prints, apart from the file."""
        keys = "claim refuted left right terms failure sampled climbed undefined iterations seconds"
        return {key: getattr(self, key) for key in keys.split()} | {"searched": vars(self.space)}

    def __repr__(self) -> str:
        verdict = "refuted" if self.refuted else f"not refuted on {self.sampled + self.climbed:,} problems"
        return f"<Claim {self.claim!r}: {verdict}>"


def _lp(problem: Problem, cycles: bool) -> tuple[Any, Any]:
    """An LP's optimum as the simple fraction that it seems to be, and how far off that can be."""
    relaxed = solve_lp(problem, cycle_length=problem.variable_count * cycles)
    assert relaxed.bound is not None
    if not relaxed.fractional:  # then it is the total of an assignment
        return sympy.Integer(round(relaxed.bound)), 0
    exact = Fraction(relaxed.bound)
    simple = exact.limit_denominator(10_000)
    return sympy.Rational(simple if abs(simple - exact) <= relaxed.tolerance else exact), sympy.Rational(
        2 * relaxed.tolerance
    )


def refute(
    claim: str,
    *,
    iterations: int = 100,
    time_limit: float | None = None,
    problems: int | None = None,
    worst: bool = False,
    variables: int = 6,
    values: int = 3,
    arity: int = 2,
    costs: tuple[int, int] = (0, 9),
    sense: Sense = "min",
    seed: int = 0,
    rules: Mapping[str, Rule] | None = None,
) -> ClaimSearch:
    """Search small problems for one on which a claim such as "bound(qr) >= lp - 1/100" fails, and shrink it.

    - `iterations`: for each run of an algorithm.
    - `time_limit` (seconds), `problems` (a count): the search stops at the first one met, and without any after 20 s.
    - `worst`: go on after the first counterexample, and look for the largest violation.
    - `variables`, `values`, `arity`: the most that a problem has. `costs` are the least and the greatest entry.
    - `rules`: rules that the claim may name, such as `{"mine": my_rule}`.
    """
    space = ProblemSpace(variables, values, arity, *costs, sense)
    options: dict[str, Any] = {"iterations": iterations, "time_limit": time_limit, "problems": problems, "seed": seed}
    search = ClaimSearch(claim, space, worst=worst, rules=rules, **options)
    for _ in search:
        pass
    return search

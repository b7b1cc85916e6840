"""Holding a rule against every case of some shapes."""

import itertools
from collections.abc import Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ringbound.engine.clock import Clock, OutOfTime
from ringbound.engine.rules.definition import Rule
from ringbound.errors import UsageError
from ringbound.verify.rules.cases import Case
from ringbound.verify.rules.display import WORDS, as_html, as_text
from ringbound.verify.rules.formulas import Equation, formulas
from ringbound.verify.rules.loosening import TOLERANCE, Undecided, loosening_tables
from ringbound.verify.rules.shapes import DEFAULTS, LETTERS, MAX_ENTRIES, Shape
from ringbound.verify.rules.symbols import SymbolicRun
from ringbound.verify.rules.trials import Counterexample, NotPreserved, confirmed, reads, samples, simplified, try_out

ITERATIONS = (0, 1, 2, 3, 10, 1000, 1_000_000)
OVERLAP = {"variable": 2, "factor": 4, "cluster": 4}

_FLAGS = ((0.0, 1.0), (1.0, 0.0), (1.0, 1.0))  # a factor has another variable, which comes earlier or later
_SAMPLES, _SAMPLES_WITHOUT_PROOF = 12, 300


@dataclass(frozen=True)
class PropertyVerdict:
    """What was found for one shape. A property is True if proved, False if refuted, and None if undecided."""

    shape: str
    cases: int
    preserves: bool | None
    monotone: bool | None
    reason: str = ""
    counterexample: Counterexample | None = None


@dataclass(frozen=True, repr=False)
class RuleProof:
    """The verdict on each shape tried, the update as formulas, and sentences that say what a proof here covers."""

    rule: Rule
    verdicts: Sequence[PropertyVerdict]
    formulas: Sequence[Equation]
    formulas_for: str
    covers: Sequence[str]

    def __bool__(self) -> bool:
        """Whether both properties were proved, so that `assert prove(rule)` can fail."""
        return bool(self.preserves and self.monotone)

    def __repr__(self) -> str:
        return f"<RuleProof of {self.rule.name!r}: preserves {WORDS[self.preserves]}, monotone {WORDS[self.monotone]}>"

    def __str__(self) -> str:
        return as_text(self)

    def _repr_html_(self) -> str:
        return as_html(self)

    @property
    def preserves(self) -> bool | None:
        return _all([verdict.preserves for verdict in self.verdicts])

    @property
    def monotone(self) -> bool | None:
        return _all([verdict.monotone for verdict in self.verdicts])

    @property
    def counterexample(self) -> Counterexample | None:
        return next((verdict.counterexample for verdict in self.verdicts if verdict.counterexample), None)


def prove_rule(
    rule: Rule,
    shapes: Sequence[str] | None = None,
    iterations: Sequence[int] | None = None,
    overlap: int | None = None,
    time_limit: float | None = 60,
) -> RuleProof:
    """Prove or refute, for all finite tables of each shape, that a rule preserves the objective and is monotone.

    A rule that reads the iteration is tried at `iterations`. A simultaneous sweep is proved for problems in which at
    most `overlap` sites share a neighbour.
    """
    parsed = list(dict.fromkeys(Shape.parse(rule.site, text) for text in shapes or DEFAULTS[rule.site]))
    if overlap is not None and (rule.schedule != "simultaneous" or overlap < 1):
        raise UsageError("the overlap is a number from 1 up, and is for rules with a simultaneous schedule only")
    if any(iteration < 0 for iteration in iterations or ()):
        raise UsageError("iterations count from 0")
    if time_limit is not None and not time_limit > 0:
        raise UsageError(f"the time limit must be above 0, not {time_limit:g}")
    overlap = overlap or (OVERLAP[rule.site] if rule.schedule == "simultaneous" else 1)
    prover = _Prover(rule, list(dict.fromkeys(iterations or ITERATIONS)), overlap, Clock(time_limit))
    verdicts = [prover.judge(shape) for shape in parsed]
    return RuleProof(rule, verdicts, *prover.spelt_out(parsed), list(prover.coverage()))


def _all(findings: Sequence[bool | None]) -> bool | None:
    return False if False in findings else None if None in findings else True


@dataclass
class _Prover:
    rule: Rule
    iterations: Sequence[int]
    overlap: int
    clock: Clock
    read: set[str] = field(default_factory=set)
    refuted: bool = False

    def judge(self, shape: Shape) -> PropertyVerdict:
        cases, found = self._cases(shape), list[PropertyVerdict]()
        for case in cases:
            found.append(self._judge_case(case))
            if self._late and len(found) < len(cases):
                found.append(PropertyVerdict(shape.text, 1, None, None, "out of time"))
                break
        telling = min(found, key=lambda v: (False not in (v.preserves, v.monotone), not v.reason))  # refutations first
        return PropertyVerdict(
            shape.text,
            len(cases),
            _all([verdict.preserves for verdict in found]),
            _all([verdict.monotone for verdict in found]),
            telling.reason,
            next((verdict.counterexample for verdict in found if verdict.counterexample), None),
        )

    def coverage(self) -> Iterator[str]:
        yield "all finite tables of these shapes, whatever amounts were moved before"
        yield f"loosenings of at least {TOLERANCE:g} of the largest entry"
        if self.rule.site == "variable":
            yield "factors of every arity and size round the variable"
        if "order" in self.read:
            yield "every pattern of earlier and later factors"
        if "iteration" in self.read:
            yield f"only iterations {', '.join(map(str, self.iterations))}"
        if self.rule.parameters:
            yield "only " + ", ".join(f"{name}={value}" for name, value in self.rule.parameters.items())
        if self.rule.schedule == "simultaneous":
            shared = "variable" if self.rule.site == "factor" else "factor"
            yield f"only problems with at most {self.overlap} {self.rule.site}s at any one {shared}"

    def spelt_out(self, shapes: Sequence[Shape]) -> tuple[list[Equation], str]:
        """The formulas of the first case in which there is something to share out, and which case that is."""
        shape = min(shapes, key=lambda shape: len(shape.members) < 2)
        case = self._cases(shape)[0]
        try:
            return formulas(self.rule, case), self._in_context(f"shape {shape.text}", case)
        except Exception:  # the verdicts say why
            return [], ""

    @property
    def _late(self) -> bool:
        return self.clock.remaining <= 0

    def _cases(self, shape: Shape) -> list[Case]:
        """The contexts that the rule can tell apart. Amounts moved are left open within each."""
        patterns: list[tuple[Any, Any]] = [((), ())]
        if shape.site == "variable":
            flags = ((0.0, 0.0),) if self.rule.schedule == "simultaneous" else _FLAGS
            choices = itertools.product(flags, repeat=len(shape.members))
            patterns = [([earlier for earlier, _ in chosen], [later for _, later in chosen]) for chosen in choices]
        iterations = self.iterations
        at_each = [Case(shape, *patterns[0], iteration) for iteration in iterations]
        if len(patterns) > 1 and any(reads(self.rule, case, "earlier", "later") for case in at_each):
            self.read.add("order")
        else:
            patterns = patterns[:1]
        if any(reads(self.rule, Case(shape, *pattern), "iteration") for pattern in patterns):
            self.read.add("iteration")
        else:
            iterations = iterations[:1]
        return [Case(shape, *pattern, iteration) for iteration in iterations for pattern in patterns]

    def _in_context(self, text: str, case: Case) -> str:
        parts = [text]
        if "order" in self.read:
            parts += [f"earlier={list(map(int, case.earlier))}", f"later={list(map(int, case.later))}"]
        return ", ".join(parts + [f"iteration {case.iteration}"] * ("iteration" in self.read))

    def _judge_case(self, case: Case) -> PropertyVerdict:
        verdict = PropertyVerdict(case.shape.text, 1, None, None)
        try:
            for entries in samples(case, 3):
                try_out(self.rule, case, entries)
            self._require_linear(case)
            if self._late:
                raise OutOfTime
            if not SymbolicRun(self.rule, case, self.clock).preserves():
                raise NotPreserved("the sum of the tables changes")
            verdict = replace(verdict, preserves=True)
            if self.refuted:
                return replace(verdict, reason="not searched after the counterexample")
            found = self._search(case) or self._search_sweep(case)
        except NotPreserved as error:
            return replace(verdict, preserves=False, reason=self._in_context(str(error), case))
        except (Undecided, OutOfTime) as error:
            if self.refuted or not (found := self._sample(case, _SAMPLES if self._late else _SAMPLES_WITHOUT_PROOF)):
                return replace(verdict, reason=str(error) or "out of time")
        if found is None:
            return replace(verdict, monotone=True)
        self.refuted = True
        reason = self._in_context("it loosens the bound", case)
        return replace(verdict, monotone=False, reason=reason, counterexample=self._plainest(found))

    def _require_linear(self, case: Case) -> None:
        try:
            formulas(self.rule, case)
        except Exception as error:
            raise Undecided("it is not made of sums, shares and minima of tables, so it was only sampled") from error

    def _search(self, case: Case) -> Counterexample | None:
        """None is a proof. Samples follow the solver, because they show a loosening that is below its tolerance."""
        entries = loosening_tables(SymbolicRun(self.rule, case, self.clock), self.clock)
        if entries is None:
            return self._sample(case, _SAMPLES)
        if found := confirmed(self.rule, case, entries):
            return found
        raise Undecided("the solver's counterexample failed when it was run")

    def _search_sweep(self, case: Case) -> Counterexample | None:
        """A minimum is concave: if one site could go n times as far, n sites that share a neighbour can go at once."""
        if self.overlap == 1 or not self._search(replace(case, stretch=self.overlap)):
            return None
        networks = [replace(case, copies=copies) for copies in range(2, min(self.overlap, len(LETTERS)) + 1)]
        if case.shape.site == "variable":
            networks = [network for network in networks if case.shape.sizes[0] ** network.copies <= MAX_ENTRIES]
        for network in networks:
            if found := self._sample(network, _SAMPLES_WITHOUT_PROOF):
                return found
        if networks and (found := self._search(networks[0])):
            return found
        raise Undecided(f"a lone site is monotone, but {self.overlap} at once were neither proved nor refuted")

    def _sample(self, case: Case, count: int) -> Counterexample | None:
        return next(filter(None, (confirmed(self.rule, case, entries) for entries in samples(case, count))), None)

    def _plainest(self, found: Counterexample) -> Counterexample:
        """A counterexample with nothing moved before, if there is one, because a problem file can hold that."""
        fresh = replace(found.case, fresh=True)
        plain = confirmed(self.rule, fresh, {name: found.entries[name] for name in fresh.inputs})
        return simplified(self.rule, plain or self._sample(fresh, _SAMPLES_WITHOUT_PROOF) or found)

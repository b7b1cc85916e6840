"""Holding a rule against every case of some shapes."""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field, replace
from typing import Any

from ringbound.engine.clock import Clock, OutOfTime
from ringbound.engine.rules.definition import Rule
from ringbound.errors import UsageError
from ringbound.verify.rules.cases import Case
from ringbound.verify.rules.formulas import Equation, formulas
from ringbound.verify.rules.loosening import TOLERANCE, Undecided, loosening_tables
from ringbound.verify.rules.shapes import DEFAULTS, LETTERS, MAX_ENTRIES, Shape
from ringbound.verify.rules.symbols import SymbolicRun
from ringbound.verify.rules.trials import (
    Counterexample,
    NotPreserved,
    confirmed,
    histories,
    reads,
    samples,
    simplified,
    try_out,
)
from ringbound.verify.rules.verdicts import PropertyVerdict, RuleProof, all_of

ITERATIONS = (0, 1, 2, 3, 10, 1000, 1_000_000)
OVERLAP = {"variable": 2, "factor": 4, "cluster": 4}

_FLAGS = ((0.0, 1.0), (1.0, 0.0), (1.0, 1.0))  # a factor has another variable, which comes earlier or later
_SAMPLES, _SAMPLES_WITHOUT_PROOF = 12, 300
_ROLES = ("parent", "child", "cut")
_DEGREES = {"factor": (1, 2, 4), "variable": (2, 3)}
_UNSEEN_MEMORY = "some contents of its memory make it loosen the bound, but no sampled history led to those"
_RANDOM, _SCALE = (0.05, 0.35, 0.65, 0.95), 10.0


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


def _briefly(fact: Any) -> str:
    return str(list(map(int, fact))) if isinstance(fact, list) else f"{fact:g}"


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
            found.append(self._judge_case(case, max(_SAMPLES, _SAMPLES_WITHOUT_PROOF * 7 // max(len(cases), 7))))
            if self._late and len(found) < len(cases):
                found.append(PropertyVerdict(shape.text, 1, None, None, "out of time"))
                break
        telling = min(found, key=lambda v: (False not in (v.preserves, v.monotone), not v.reason))  # refutations first
        return PropertyVerdict(
            shape.text,
            len(cases),
            all_of([verdict.preserves for verdict in found]),
            all_of([verdict.monotone for verdict in found]),
            telling.reason,
            next((verdict.counterexample for verdict in found if verdict.counterexample), None),
        )

    def coverage(self) -> Iterator[str]:
        yield "all finite tables of these shapes, whatever amounts were moved before"
        if self.rule.memory:
            yield "whatever its memory holds"
        yield f"loosenings of at least {TOLERANCE:g} of the largest entry" + " or constant" * ("threshold" in self.read)
        if self.rule.site == "variable":
            yield "factors of every arity and size round the variable"
        if "order" in self.read:
            yield "every pattern of earlier and later factors"
        if self.rule.reads & set(_ROLES):
            yield "every pattern of roles in the spanning forest"
        if "degrees" in self.rule.reads:
            yield f"only neighbours of the degrees {', '.join(map(str, self._degrees))}"
        if "random" in self.rule.reads:
            yield f"only the random numbers {', '.join(map(str, _RANDOM))}"
        if "scale" in self.rule.reads:
            yield f"only a scale of {_SCALE:g}"
        if "iteration" in self.read:
            yield f"only iterations {', '.join(map(str, self.iterations))}"
        if self.rule.parameters:
            yield "only " + ", ".join(f"{name}={value}" for name, value in self.rule.parameters.items())
        if self.rule.schedule == "simultaneous" and "degrees" not in self.rule.reads:
            shared = "variable" if self.rule.site == "factor" else "factor"
            yield f"only problems with at most {self.overlap} {self.rule.site}s at any one {shared}"

    def spelt_out(self, shapes: Sequence[Shape]) -> tuple[list[Equation], str]:
        """The formulas of the first case in which there is something to share out, and which case that is."""
        shape = min(shapes, key=lambda shape: len(shape.members) < 2)
        case = self._cases(shape)[0]
        try:
            return formulas(self.rule, case).equations, self._in_context(f"shape {shape.text}", case)
        except Exception:  # the verdicts say why
            return [], ""

    @property
    def _late(self) -> bool:
        return self.clock.remaining <= 0

    @property
    def _degrees(self) -> list[int]:
        """Sites that update at once share a neighbour with as many as its degree says, so the overlap is among them."""
        usual = _DEGREES[self.rule.site]
        return sorted({*usual, max(self.overlap, usual[0])})

    def _facts(self, count: int) -> list[dict[str, Any]]:
        """The values tried for the fields of the context that the rule names, at a site with so many neighbours."""
        reads, choices = self.rule.reads, list[list[dict[str, Any]]]()
        if reads & set(_ROLES):
            parents = (1,) if self.rule.site == "factor" else (0, 1)  # a factor always hangs on a variable
            patterns = (p for p in itertools.product(_ROLES, repeat=count) if p.count("parent") in parents)
            choices.append([{role: [float(each == role) for each in p] for role in _ROLES} for p in patterns])
        if "degrees" in reads:
            choices.append([{"degrees": list(p)} for p in itertools.product(self._degrees, repeat=count)])
        choices += [[{"random": number} for number in _RANDOM]] * ("random" in reads)
        choices += [[{"scale": _SCALE}]] * ("scale" in reads)
        return [{k: v for part in parts for k, v in part.items()} for parts in itertools.product(*choices)]

    def _cases(self, shape: Shape) -> list[Case]:
        """The contexts that the rule can tell apart. Amounts moved are left open within each."""
        patterns: list[tuple[Any, Any]] = [((), ())]
        if shape.site == "variable":
            flags = ((0.0, 0.0),) if self.rule.schedule == "simultaneous" else _FLAGS
            choices = itertools.product(flags, repeat=len(shape.members))
            patterns = [([earlier for earlier, _ in chosen], [later for _, later in chosen]) for chosen in choices]
        iterations, facts = self.iterations, self._facts(len(shape.members))
        make: Callable[..., Case] = functools.partial(Case, shape, memory=self.rule.memory)
        at_each = [make(*patterns[0], iteration, facts=some) for iteration in iterations for some in facts]
        if len(patterns) > 1 and any(reads(self.rule, case, "earlier", "later") for case in at_each):
            self.read.add("order")
        else:
            patterns = patterns[:1]
        if any(reads(self.rule, make(*pattern, facts=some), "iteration") for pattern in patterns for some in facts):
            self.read.add("iteration")
        else:
            iterations = iterations[:1]
        return [
            make(*pattern, iteration, facts=some, forgetful="iteration" in self.read and iteration == 0)
            for iteration, pattern, some in itertools.product(iterations, patterns, facts)
        ]

    def _in_context(self, text: str, case: Case) -> str:
        parts = [text]
        if "order" in self.read:
            parts += [f"earlier={list(map(int, case.earlier))}", f"later={list(map(int, case.later))}"]
        named = (name for name in case.facts if name in self.rule.reads)
        parts += [f"{name}={_briefly(case.facts[name])}" for name in named]
        return ", ".join(parts + [f"iteration {case.iteration}"] * ("iteration" in self.read))

    def _judge_case(self, case: Case, sample_count: int) -> PropertyVerdict:
        verdict = PropertyVerdict(case.shape.text, 1, None, None)
        try:
            for entries in samples(case, 3):
                try_out(self.rule, case, entries)
            if nonlinear := self._nonlinear(case):
                # Any finite amounts preserve the objective, and only these two functions can fail to give such.
                verdict = replace(verdict, preserves=None if nonlinear & {"exp", "log"} else True)
                raise Undecided(f"it uses {' and '.join(sorted(nonlinear))}, so it was only sampled")
            if self.refuted:
                return replace(verdict, preserves=True, reason="not searched after the counterexample")
            if self._late:
                raise OutOfTime
            if not SymbolicRun(self.rule, case, self.clock).preserves():
                raise NotPreserved("the sum of the tables changes")
            verdict = replace(verdict, preserves=True)
            found = self._search(case) or self._search_sweep(case)
            if found and not (found := self._arising(found, sample_count)):
                return replace(verdict, reason=self._in_context(_UNSEEN_MEMORY, case))
        except NotPreserved as error:
            return replace(verdict, preserves=False, reason=self._in_context(str(error), case))
        except (Undecided, OutOfTime) as error:
            if self.refuted or not (found := self._refute(case, _SAMPLES if self._late else sample_count)):
                return replace(verdict, reason=str(error) or "out of time")
        if found is None:
            return replace(verdict, monotone=True)
        self.refuted = True
        reason = self._in_context("it loosens the bound", case)
        return replace(verdict, monotone=False, reason=reason, counterexample=self._plainest(found))

    def _nonlinear(self, case: Case) -> set[str]:
        try:
            return formulas(self.rule, case).nonlinear
        except Exception as error:
            raise Undecided("it is not made of sums, shares and minima of tables, so it was only sampled") from error

    def _search(self, case: Case) -> Counterexample | None:
        """None is a proof. Samples follow the solver, because they show a loosening that is below its tolerance."""
        run = SymbolicRun(self.rule, case, self.clock)
        self.read |= {"threshold"} if run.has_thresholds else set()
        entries = loosening_tables(run, self.clock)
        if entries is None:
            return self._sample(case, _SAMPLES)
        if found := confirmed(self.rule, case, entries):
            return found
        raise Undecided("the solver's counterexample failed when it was run")

    def _search_sweep(self, case: Case) -> Counterexample | None:
        """A minimum is concave, so sites may move at once if each keeps to its equal part of every neighbour."""
        shared_by = tuple(case.facts.get("degrees") or [self.overlap] * len(case.shape.members))
        if self.rule.schedule != "simultaneous" or max(shared_by) == 1:
            return None
        if not self._search(replace(case, shared_by=shared_by)):
            return None
        networks = self._networks(case)
        for network in networks:
            if found := self._sample(network, _SAMPLES_WITHOUT_PROOF):
                return found
        if networks and (found := self._search(networks[0])):
            return found
        raise Undecided(f"a lone site is monotone, but {max(shared_by)} at once were neither proved nor refuted")

    def _networks(self, case: Case) -> list[Case]:
        """Several sites that update at once and share all their neighbours, as far as the context allows that."""
        if self.rule.schedule != "simultaneous" or "parent" in case.facts:
            return []
        counts = range(2, min(self.overlap, len(LETTERS)) + 1)
        fitting = (n for n in counts if set(case.facts.get("degrees", [n])) == {n})
        small = (n for n in fitting if case.shape.site != "variable" or case.shape.sizes[0] ** n <= MAX_ENTRIES)
        return [replace(case, copies=copies) for copies in small]

    def _arising(self, found: Counterexample, count: int) -> Counterexample | None:
        """The same, unless it rests on a memory that was chosen freely. Then one whose memory the rule has made."""
        return found if not found.case.memory or found.case.forgetful else self._sample_arising(found.case, count)

    def _refute(self, case: Case, count: int) -> Counterexample | None:
        return next(filter(None, (self._sample_arising(each, count) for each in [case, *self._networks(case)])), None)

    def _sample_arising(self, case: Case, count: int) -> Counterexample | None:
        """Memory is sampled only as the first two updates of a site can meet it."""
        if not case.memory or case.forgetful:
            return self._sample(case, count)
        if "iteration" not in self.read and (found := self._sample(replace(case, forgetful=True), count)):
            return found
        if "iteration" in self.read and case.iteration != 1:
            return None
        second = replace(case, iteration=1)
        return next(filter(None, (confirmed(self.rule, second, e) for e in histories(self.rule, second, count))), None)

    def _sample(self, case: Case, count: int) -> Counterexample | None:
        return next(filter(None, (confirmed(self.rule, case, entries) for entries in samples(case, count))), None)

    def _plainest(self, found: Counterexample) -> Counterexample:
        """A counterexample with nothing moved before, if there is one, because a problem file can hold that."""
        if found.case.memory and not found.case.forgetful:  # other numbers would be another history
            return found
        fresh = replace(found.case, fresh=True)
        plain = confirmed(self.rule, fresh, {name: found.entries[name] for name in fresh.inputs})
        return simplified(self.rule, plain or self._sample(fresh, _SAMPLES_WITHOUT_PROOF) or found)

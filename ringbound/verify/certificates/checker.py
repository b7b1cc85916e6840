"""What a certificate proves about a problem, and whether that covers what it claims."""

import math
import os
from collections import deque
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, field, replace
from decimal import Context, Decimal
from fractions import Fraction
from typing import Any

import numpy as np

from ringbound.engine.problem import Problem
from ringbound.engine.problem.checks import MAX_ENTRY
from ringbound.engine.problem.definition import Sense
from ringbound.engine.problem.plan import GONE, UNPLANNED, Plan
from ringbound.engine.problem.result import Status
from ringbound.errors import InputError
from ringbound.verify.certificates.costs import ExactCosts
from ringbound.verify.certificates.document import Certificate, OtherLayout, fingerprint, read, streamed
from ringbound.verify.certificates.layout import Layout
from ringbound.verify.certificates.refusals import Damaged, Refuted, insist
from ringbound.verify.certificates.regions import Regions
from ringbound.verify.certificates.replay import lower_bound
from ringbound.verify.certificates.shapes import require_fit

# Where the entries are no short decimals, a gap of this share of the value counts as closed.
TOLERANCE = Fraction(1, 10**9)


@dataclass(frozen=True)
class Verdict:
    """What was proved, in the problem's own units, whatever was claimed. Unless `valid`, `reason` says what is wrong.

    `value` is the nearest double to the assignment's exact value, and `bound` and `gap` are rounded so as to claim no
    more than was proved. `exact_value` and `exact_bound` are not rounded at all.
    `remarks` say where a certificate falls short of the result that it was made from.
    With a `plan`, all this is about the problem with that `switch_cost` and `max_changes`.
    """

    valid: bool
    sense: Sense
    status: Status = "unknown"
    value: float | None = None
    bound: float | None = None
    gap: float | None = None
    reason: str | None = None
    remarks: tuple[str, ...] = ()
    exact_value: Decimal | None = field(default=None, compare=False)
    exact_bound: Decimal | None = field(default=None, compare=False)
    plan: Mapping[str, Hashable] | None = field(default=None, hash=False)
    switch_cost: float = 0.0
    max_changes: int | None = None

    def __bool__(self) -> bool:
        """So that `assert check_certificate(...)` can fail."""
        return self.valid

    def as_dict(self) -> dict[str, Any]:
        """What `ringbound check --json` prints. An exact figure is given, as text, where its double is not it."""
        answer = {key: getattr(self, key) for key in ("valid", "sense", "status", "value", "bound", "gap", "reason")}
        for key, exact in (("value", self.exact_value), ("bound", self.exact_bound)):
            if exact is not None and exact not in (Decimal(answer[key]), Decimal(repr(answer[key]))):
                answer[f"exact_{key}"] = f"{exact:f}"
        if self.plan is not None:
            answer |= {key: getattr(self, key) for key in ("plan", "switch_cost", "max_changes")}
        return answer | ({"remarks": self.remarks} if self.remarks else {})


def check_certificate(problem: Problem, path: str | os.PathLike[str]) -> Verdict:
    """Recompute a certificate's value and bound exactly. A damaged or oversized file raises `InputError`."""
    try:
        try:
            return _judged(problem, streamed(path))
        except OtherLayout:
            return _judged(problem, read(path))
    except Damaged as damage:
        raise InputError(str(path), *damage.args) from None
    except Refuted as reason:
        return Verdict(False, problem.sense, reason=str(reason))


def _judged(problem: Problem, certificate: Certificate) -> Verdict:
    if certificate.problem != fingerprint(problem):
        deque(certificate.steps, 0)  # a file that is cut short is damaged, whatever it is for
        raise Refuted("it is for another problem, or for this one read with other options")
    plan = _plan_of(problem, certificate)
    verdict = with_terms(proved(ExactCosts(plan.posed if plan else problem), certificate), plan)
    false_claim = _false_claim(certificate, verdict)
    return replace(verdict, valid=false_claim is None, reason=false_claim)


def _plan_of(problem: Problem, certificate: Certificate) -> Plan | None:
    positions, cost, most = certificate.plan, certificate.switch_cost, certificate.max_changes
    insist(type(cost) in (int, float) and 0 <= cost < MAX_ENTRY, "switch_cost", "must be a number from 0 up")
    insist(most is None or (type(most) is int and most >= 0), "max_changes", "must be a whole number from 0 up")
    if positions is None:
        insist(not cost and most is None, "plan", "is missing")
        return None
    fits = type(positions) is list and len(positions) == problem.variable_count
    fits = fits and all(
        type(k) is int and GONE <= k < n for k, n in zip(positions, problem.sizes.tolist(), strict=True)
    )
    insist(fits, "plan", f"needs a position, -1 or -2 for each of the {problem.variable_count} variables")
    return Plan(problem, np.array(positions, np.int64), float(cost), most)


def with_terms(verdict: Verdict, plan: Plan | None) -> Verdict:
    """The verdict, saying on which terms it holds."""
    if plan is None or not plan.has_terms:
        return verdict
    named = zip(plan.problem.variables, plan.positions.tolist(), strict=True)
    kept = {name: plan.problem.domain(v)[k] if k >= 0 else None for v, (name, k) in enumerate(named) if k != UNPLANNED}
    return replace(verdict, plan=kept, switch_cost=plan.switch_cost, max_changes=plan.max_changes)


def proved(costs: ExactCosts, certificate: Certificate, start: Callable[..., Regions] = Regions) -> Verdict:
    """What follows from the assignment and the steps, on the regions that `start` makes. The claims play no part."""
    layout = Layout(costs.problem, certificate.expanded)
    entries, sense = require_fit(certificate, costs.problem, layout), costs.problem.sense
    if certificate.assignment is None:
        least = lower_bound(costs, layout, certificate, entries, costs.ceiling, start)
        if least == costs.ceiling:
            return Verdict(True, sense, "infeasible")
        return _with_bound(Verdict(True, sense), costs, max(least, costs.floor))
    cost = costs.total(certificate.assignment)
    if cost is None or not costs.beats_the_cap(cost):
        raise Refuted("the assignment " + ("uses a forbidden tuple" if cost is None else "does not beat the cap"))
    least, value = lower_bound(costs, layout, certificate, entries, cost, start), costs.sign * cost
    least = max(least, costs.floor)
    closed = cost - least <= (0 if costs.decimal else TOLERANCE * max(abs(cost), min(Fraction(1), costs.largest)))
    gap = float(cost - least)
    if costs.sign * costs.cost(gap) < cost - least:
        gap = math.nextafter(gap, math.inf)
    status: Status = "optimal" if closed else "feasible"
    return _with_bound(
        Verdict(True, sense, status, float(value), gap=gap, exact_value=exact_decimal(value)), costs, least
    )


def _with_bound(verdict: Verdict, costs: ExactCosts, least: Fraction) -> Verdict:
    """The bound exactly, and as a double that claims no more than was proved."""
    bound = float(costs.sign * least)
    if costs.cost(bound) > least:
        bound = math.nextafter(bound, -costs.sign * math.inf)
    return replace(verdict, bound=bound, exact_bound=exact_decimal(costs.sign * least))


def exact_decimal(total: Fraction) -> Decimal:
    """A sum of decimals or doubles ends after finitely many digits, and this allows for all of them."""
    digits = total.numerator.bit_length() + total.denominator.bit_length()
    return Context(prec=digits).divide(total.numerator, total.denominator)


def _false_claim(claims: Certificate, verdict: Verdict) -> str | None:
    if claims.value != verdict.value:
        truth = "there is no assignment" if verdict.value is None else f"the assignment's is {verdict.value}"
        return f"it claims {'no value' if claims.value is None else f'the value {claims.value}'}, but {truth}"
    if claims.bound is not None and verdict.bound is not None:
        tighter = claims.bound > verdict.bound if verdict.sense == "min" else claims.bound < verdict.bound
        # A bound that is given as the value claims the assignment optimal, whichever way the value was rounded.
        if tighter and not (claims.bound == verdict.value and verdict.gap == 0):
            return f"it claims the bound {claims.bound}, but proves only {verdict.bound}"
    if claims.status not in ("unknown", verdict.status) and (claims.status, verdict.status) != ("feasible", "optimal"):
        return f"it claims the status {claims.status}, but proves the status {verdict.status}"
    return None

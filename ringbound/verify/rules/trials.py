"""A rule run on numbers: to see what it reads, to find faults that need no solver, and to confirm counterexamples."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import Any, NoReturn

import numpy as np

from ringbound.engine.algebra.operators import combine
from ringbound.engine.rules.definition import Rule, ScopeError
from ringbound.errors import RuleError
from ringbound.verify.rules.cases import Case, Entries
from ringbound.verify.rules.shapes import axes

NOISE = 1e-11  # as a share of the largest entry
_WHOLE_SCALES = (1, 2, 3, 4, 6, 8, 10, 12, 20, 100, 1000, 10**6)


class NotPreserved(Exception):
    """What the rule returns is no reparameterization of the site. The message says why."""


@dataclass(frozen=True)
class Counterexample:
    """Tables on which running the rule lowered the sum of the minima from `before` to `after`."""

    case: Case
    entries: Entries
    before: float
    after: float

    def as_dict(self) -> dict[str, Any]:
        case = self.case
        return {
            "shape": case.shape.text,
            "sites": case.copies,
            "tables": [
                {"name": name, "scope": list(case.scopes[name]), "costs": table.tolist()}
                for name, table in self.entries.items()
            ],
            "earlier": list(case.earlier),
            "later": list(case.later),
            "iteration": case.iteration,
            "context": dict(case.facts),
            "before": self.before,
            "after": self.after,
        }


def samples(case: Case, count: int) -> Iterator[Entries]:
    """Seeded tables of whole numbers, small and large by turns."""
    rng = np.random.default_rng(0)
    for number in range(count):
        limit = (9, 2, 1000)[number % 3]
        yield {name: rng.integers(-limit, limit + 1, sizes).astype(float) for name, sizes in case.inputs.items()}


def histories(rule: Rule, case: Case, count: int) -> Iterator[Entries]:
    """Tables that a site can meet in its second update: what its first has left, and then other neighbours."""
    first = replace(case, fresh=True, iteration=0)
    for entries, others in zip(samples(first, count), samples(case, count), strict=True):
        after = first.after(rule, entries)
        left = {name: after[name].aligned(axes(case.scopes[name])) for name in case.inputs}
        if all(np.isfinite(table).all() for table in left.values()):
            yield left
            yield left | {name: -others[name][::-1] for name in case.sites[0].neighbours}


def confirmed(rule: Rule, case: Case, entries: Entries) -> Counterexample | None:
    """A counterexample, if running the rule on these tables loosens the bound by more than rounding can."""
    before, after = case.run(rule, entries)
    old, new = (float(sum(factor.table.min() for factor in side)) for side in (before, after))
    largest = max(np.abs(factor.table).max() for factor in (*before, *after))
    return Counterexample(case, entries, old, new) if old - new > NOISE * largest else None


def simplified(rule: Rule, found: Counterexample) -> Counterexample:
    """The same fault with small whole numbers and many zeros, as far as that goes."""
    largest = max(np.abs(table).max() for table in found.entries.values()) or 1.0
    for scale in _WHOLE_SCALES:
        whole = {name: np.rint(table / largest * scale) + 0.0 for name, table in found.entries.items()}
        if simpler := confirmed(rule, found.case, whole):
            found = simpler
            break
    for name in found.entries:
        shifted = found.entries[name] - found.entries[name].min()
        found = confirmed(rule, found.case, {**found.entries, name: shifted}) or found
        for position in np.flatnonzero(found.entries[name]):
            table = found.entries[name].copy()
            table.flat[position] = 0
            found = confirmed(rule, found.case, {**found.entries, name: table}) or found
    return found


def try_out(rule: Rule, case: Case, entries: Entries) -> None:
    """Run a lone site. Raises `NotPreserved`, or `RuleError` for a rule that cannot be run at all."""
    try:
        with np.errstate(all="ignore"):
            first, second = (
                [t.table for t in rule.results(*case.arguments(rule, case.tables(entries)))[0]] for _ in range(2)
            )
            before, after = (combine(*side) for side in case.run(rule, entries))
    except ArithmeticError as error:
        raise NotPreserved(f"its amounts are undefined ({rule.place_of(error)}: {error})") from error
    except ScopeError as error:
        raise NotPreserved("it gives a neighbour a table over variables that the neighbour lacks") from error
    except RuleError:
        raise
    except Exception as error:
        cause = f"rule {rule.name} fails on shape {case.shape.text}: {type(error).__name__}: {error}"
        raise RuleError(f"{rule.place_of(error)}: {cause}") from error
    if not all(np.isfinite(table).all() for table in first):
        raise NotPreserved("it turns finite costs into infinite or undefined ones")
    if not all(map(np.array_equal, first, second)):
        raise RuleError(f"{rule.place}: rule {rule.name} gives different results for the same arguments")
    largest = max(np.abs(table).max() for table in (*entries.values(), *first))
    if np.abs((after - before).table).max() > NOISE * largest:
        raise NotPreserved("it writes to the tables that it is given")


def reads(rule: Rule, case: Case, *fields: str) -> bool:
    """Whether the rule uses any of these fields of its context: it does if it cannot run without them."""
    unread: dict[str, Any] = dict.fromkeys(fields, _Unread())
    try:
        with np.errstate(all="ignore"):
            rule.results(*replace(case, **unread).arguments(rule, case.tables(next(samples(case, 1)))))
    except Exception:
        return True
    return False


class _Unread:
    def _refuse(self, *_: Any) -> NoReturn:
        raise LookupError

    __eq__ = __ne__ = __bool__ = __hash__ = __repr__ = _refuse

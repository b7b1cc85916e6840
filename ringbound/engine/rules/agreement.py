"""Holding a user's traced function against the function itself.

Python can tell a placeholder from a real table or number, and a trace cannot see that it did. So both are run on random
tables: at every degree or layout that occurs, with the parameters given. One that reads the iteration is compared
again as that doubles, or before every sweep if its code has the means to tell.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field
from types import FunctionType
from typing import Any, cast

import numpy as np

from ringbound.engine.arrays import Array, offsets
from ringbound.engine.clock import Clock
from ringbound.engine.jit.primitives import MAX_AMOUNT
from ringbound.engine.jit.variant import Variant, in_python
from ringbound.engine.problem.graph import FROM_CHILD, make_graph
from ringbound.engine.rules.batches import Batch, State, run_plainly
from ringbound.engine.rules.compiled import SiteLayout, compiled, has_layers
from ringbound.engine.rules.definition import Context, Formula
from ringbound.engine.rules.inspection import may_tell_placeholders
from ringbound.engine.rules.numbers import Unfaithful
from ringbound.engine.rules.sites import Kind, PlainFunction, Site, room_for, traced_function
from ringbound.engine.rules.tracing import NotCompiled, blamed_on
from ringbound.errors import RuleError, UsageError
from ringbound.semiring import Semiring

_TRIALS = 3
_SCALE = 7.0
_WAY_OUT = "With @rule(..., compiled=False) a rule runs untraced, on NumPy tables"


@dataclass
class _Record:
    cases: set[Any] = field(default_factory=set)
    iterations: set[tuple[Any, int]] = field(default_factory=set)
    reads_iteration: bool = False
    may_tell: bool | None = None
    doubt: str | None = None


def disagreement(
    kind: Kind | None, formula: Formula, semiring: Semiring, cases: Sequence[Any], iteration: int
) -> str | None:
    """Why a formula must run uncompiled, if it must. `cases` are degrees, or without a `kind` the members of sites."""
    record: _Record = formula.traces.setdefault(("agreement", kind, semiring, formula.settings), _Record())
    due = [case for case in cases if case not in record.cases]
    if record.reads_iteration and cases and (cases[iteration % len(cases)], iteration) not in record.iterations:
        if record.may_tell is None:
            record.may_tell = may_tell_placeholders(cast(FunctionType, formula.function))
        if record.may_tell or iteration.bit_count() == 1:
            due.append(cases[iteration % len(cases)])
    if not due or record.doubt:
        return record.doubt

    class _WatchedContext(Context):
        def __getattribute__(self, name: str) -> Any:
            record.reads_iteration |= name == "iteration"
            return super().__getattribute__(name)

    for case in due:
        both = functools.partial(_at_variable, kind) if kind else _at_fixed_site
        try:
            trials = range(1 if case in record.cases else _TRIALS)
            if not all(
                _agree(*both(formula, semiring, case, _WatchedContext(iteration=iteration), iteration, t))
                for t in trials
            ):
                site = (
                    f"a variable with {case} factor{'s' * (case != 1)}"
                    if kind
                    else f"a site with {len(case)} neighbours"
                )
                raise Unfaithful(f"at {site}, in iteration {iteration}, its compiled form would give other numbers")
        except NotCompiled as refusal:
            _run_untraced(kind, formula, semiring, case, iteration)
            raise RuleError(f"{refusal}. {_WAY_OUT}") from refusal.__cause__
        except Unfaithful as doubt:
            record.doubt = f"{formula.place}: {formula} runs uncompiled, and slowly: {doubt}"
            break
        record.cases.add(case)
        record.iterations.add((case, iteration))
    return record.doubt


def _run_untraced(kind: Kind | None, formula: Formula, semiring: Semiring, case: Any, iteration: int) -> None:
    """Raise the error that the function has on real tables too, if there is one. No advice helps against that."""
    both = functools.partial(_at_variable, kind) if kind else _at_fixed_site
    with np.errstate(all="ignore"), blamed_on(formula):
        both(formula, semiring, case, Context(iteration=iteration), iteration, 0)[1]()


def _agree(traced: Callable[[], Array], plain: Callable[[], Array]) -> bool:
    with np.errstate(all="ignore"):
        try:
            found = traced()
            expected = plain()
        except ArithmeticError:  # the function is undefined here, and a kernel then moves nothing
            return True
        except (AttributeError, LookupError, NameError, TypeError, ValueError) as error:
            if isinstance(error, UsageError):
                raise
            return False
    one, other = (np.where(np.abs(numbers) < MAX_AMOUNT, numbers, np.nan) for numbers in (found, expected))
    return np.allclose(one, other, rtol=1e-9, atol=1e-9, equal_nan=True)


def _elements(semiring: Semiring, rng: "np.random.Generator", count: int) -> Array:
    return rng.uniform(0.1, 10, count) * (-1 if -math.inf < semiring.one < 0 else 1)


def _facts(formula: Formula, rng: "np.random.Generator", count: int, trial: int) -> Array:
    """A row for each fact. Flags are mixed in the first trial, and then all alike in one way and in the other."""
    rows = np.empty((len(formula.facts), count))
    for k, name in enumerate(formula.facts):
        numbers: dict[str, Any] = {"random": rng.random(), "degrees": rng.integers(1, 6, count)}
        rows[k] = numbers.get(name, rng.random(count) < ((k + trial + 1) % 2 if trial else 0.5))
    return rows


def _at_variable(
    kind: Kind, formula: Any, semiring: Semiring, degree: int, context: Context, iteration: int, trial: int
) -> list[Callable[[], Array]]:
    """A variable of three values, whose factors each lead to one other variable."""
    rng, edges = np.random.default_rng([degree, iteration, trial]), 2 * np.arange(degree)
    graph = make_graph(np.array([3, 2]), 2 * np.arange(degree + 1), np.tile([0, 1], degree), 3 * edges)
    site = Site(
        _elements(semiring, rng, 6 * degree),
        _elements(semiring, rng, 5 * degree),
        formula.numbers(iteration, _SCALE),
        _elements(semiring, rng, 3),
        *room_for(3 * (degree + 3), 0)[1:],
        role=np.full(2 * degree, FROM_CHILD),
        known=rng.integers(2, size=2),
        facts=_facts(formula, rng, 2 * degree, trial).T.ravel(),
        memory=_elements(semiring, rng, 5 * degree * formula.memories),
        floors=-rng.random(2 * degree),
        penalties=rng.random(5 * degree),
    )

    def run(traced: bool) -> Array:
        at_site: Callable[..., None] = PlainFunction(kind, formula, semiring, context, np.arange(2), Clock())
        own = site._replace(out=np.zeros(len(site.out)), memory=site.memory.copy())
        if traced:
            function, buffers = traced_function(kind, formula, semiring)
            at_site = in_python(function, Variant(semiring))
            own = own._replace(scratch=np.zeros(buffers * len(site.out)))
        at_site(graph, own, 0, edges, degree)
        return np.append(own.out, own.memory)

    return [functools.partial(run, True), functools.partial(run, False)]


def _at_fixed_site(
    rule: Any, semiring: Semiring, members: tuple[tuple[int, ...], ...], context: Context, iteration: int, trial: int
) -> list[Callable[[], Array]]:
    arity, rng = 1 + max(map(max, members)), np.random.default_rng([iteration, trial])
    sizes, layout = np.array([3] + [2] * (arity - 1)), SiteLayout(members, None, arity)
    starts = offsets([sizes[list(axes)].prod() for axes in members])
    batch = Batch(layout, 1, np.concatenate([[0, 0], starts[:-1]]), sizes, int(sizes.prod()), int(sizes.prod()))
    arrays = [_elements(semiring, rng, count) for count in (batch.entries, starts[-1], starts[-1])]
    arrays.append(rule.numbers(iteration, _SCALE))
    kept = np.append(_elements(semiring, rng, rule.memories * starts[-1]), _facts(rule, rng, starts[-1], trial))

    def run(traced: bool) -> Array:
        tables, holdings, moved, numbers = (array.copy() for array in arrays)
        state = State(tables, holdings, moved, numbers, semiring, kept.copy())
        if traced:
            kernel, buffers = compiled(rule, semiring, layout)
            rest = *[state.layers] * has_layers(rule), np.empty(buffers * batch.largest)
            kernel.interpreted(0, 1, batch.plan, sizes, *state[:4], *rest)
        else:
            run_plainly(rule, batch, state, Clock(), context=context)
        return np.append(moved, state.layers)

    return [functools.partial(run, True), functools.partial(run, False)]

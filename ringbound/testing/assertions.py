"""Assertions on results, rules and claims. A failure shows the problem as code that builds it again."""

import functools
import itertools
import math
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np

from ringbound.algorithms.rules import RULES, find_rule
from ringbound.engine.arrays import Floats, Ints
from ringbound.engine.network import Network
from ringbound.engine.patterns.consistency import make_consistent
from ringbound.engine.patterns.sweep import sweep
from ringbound.engine.problem import Problem
from ringbound.engine.problem.part import Part
from ringbound.engine.problem.result import Result
from ringbound.engine.rules.definition import Rule
from ringbound.errors import RingboundError, UsageError
from ringbound.studies.stepping import Snapshot, steps
from ringbound.verify.certificates import certify
from ringbound.verify.diagrams import Layer, all_entries, best_path, path, read_diagrams
from ringbound.verify.faults import interval_faults, lp_faults
from ringbound.verify.polytope import solve_ilp, solve_lp

TOLERANCE = 1e-9
_MOST_ASSIGNMENTS, _MOST_ENTRIES_SHOWN = 100_000, 1000

# Many results are often held against one problem.
_exact, _relaxed = functools.lru_cache(64)(solve_ilp), functools.lru_cache(64)(solve_lp)


def assert_contains_optimum(result: Result) -> None:
    """The value is the assignment's, the ILP's optimum lies between it and the bound, and the status is deserved."""
    _fail_on(interval_faults(result, _exact(result.problem)), result.problem)


def assert_within_lp(result: Result, cycle_length: int = 0) -> None:
    """The bound is no tighter than the LP's, rounded inwards to the costs' unit.

    That is the local polytope's, with clusters on all cycles of up to `cycle_length` binary tables.
    """
    _fail_on(lp_faults(result, _relaxed(result.problem, None, cycle_length)), result.problem)


def assert_certified(result: Result) -> None:
    """The checker accepts the proof of a result from `solve(..., certify=True)`, and finds at least its bound."""
    try:
        faults = certify(result).remarks if result.bound is not None or result.status == "infeasible" else ()
    except RingboundError as error:
        faults = (str(error),)
    _fail_on(faults, result.problem)


def assert_preserves_objective(before: Problem, after: Problem) -> None:
    """The factors of both add up to the same at every assignment, or at 100,000 random ones if there are more."""
    if before.sizes.tolist() != after.sizes.tolist() or before.sense != after.sense:
        _fail_on(["the variables or the direction changed"], before)
    if math.prod(before.sizes.tolist()) <= _MOST_ASSIGNMENTS:
        assignments = np.array(list(itertools.product(*map(range, before.sizes))), np.int64)
    else:
        assignments = np.random.default_rng(0).integers(before.sizes, size=(_MOST_ASSIGNMENTS, len(before.sizes)))
    (old, old_size), (new, new_size) = _totals(before, assignments), _totals(after, assignments)
    changed = np.flatnonzero(~np.isclose(old, new, rtol=0, atol=TOLERANCE * (old_size + new_size)))
    faults = (f"the objective at {assignments[k].tolist()} went from {old[k]} to {new[k]}" for k in changed[:1])
    _fail_on(faults, before)


def assert_never_loosens(problem: Problem, rule: Rule | str, sweeps: int = 3) -> None:
    """No sweep of a rule makes the sum of the tables' best entries a looser bound than it was.

    Other text than a rule's name is an algorithm, as for `compare`. Its `dual` is followed for `sweeps` iterations.
    """
    sign, is_rule = problem.units.sign, isinstance(rule, Rule) or rule.lower() in RULES
    if is_rule:
        states = itertools.islice(_after_each_sweep(problem, rule), sweeps + 1)
        terms = {number: _minima(state.reparameterized) for number, state in enumerate(states)}
    else:
        terms = {s.number: [sign * s.dual] for s in steps(problem, rule, iterations=sweeps) if s.dual is not None}
        if not terms:
            raise UsageError(f"{rule} gave no bound and moved no amounts in {sweeps} iterations")
    finite = _magnitudes(problem)
    for (_, old), (number, new) in itertools.pairwise(terms.items()):
        before, after = math.fsum(old), math.fsum(new)
        # The second term is for what rounding leaves of large entries that cancel.
        slack = TOLERANCE * math.fsum(abs(least) for least in old if math.isfinite(least)) + 1e-14 * finite.sum()
        if after < before - slack:
            step = f"{'sweep' if is_rule else 'iteration'} {number}"
            _fail_on([f"{step} loosened the bound from {sign * before} to {sign * after}"], problem)


def assert_not_refuted(claim: str, problems: int = 300, **options: Any) -> None:
    """A search of so many small problems finds no counterexample. That is no proof. `options` are `refute`'s."""
    from ringbound.studies.claims import refute
    from ringbound.studies.claims.problems import as_model_code

    search = refute(claim, problems=problems, **options)
    if search.refuted and search.problem is not None:
        terms = ", ".join(f"{name} = {number:.12g}" for name, number in search.terms.items())
        raise AssertionError(
            f"{search.claim} is refuted, with iterations={search.iterations}: {search.failure or terms} on\n"
            + as_model_code(search.problem)
        )


def reparameterized(problem: Problem, rule: Rule | str, sweeps: int = 1) -> Problem:
    """The problem after sweeps of a rule, with a factor for what each variable, factor and cluster then holds."""
    return next(itertools.islice(_after_each_sweep(problem, rule), sweeps, None)).reparameterized


def _after_each_sweep(problem: Problem, rule: Rule | str) -> Iterator[Snapshot]:
    """Before the first sweep, with impossible values removed, and then after each sweep."""
    net, update = Network(Part.whole(problem), problem=problem), find_rule(rule)
    make_consistent(net)
    while True:
        yield Snapshot(net)
        sweep(net, update)


def _minima(problem: Problem) -> list[float]:
    """Each factor's best entry, as a cost."""
    sign = problem.units.sign
    tables = [float((sign * problem.table(factor)).min()) for factor in range(problem.factor_count)]
    return tables + [float(best_path(layers)) for layers in read_diagrams(problem, lambda weights: sign * weights)]


def _magnitudes(problem: Problem) -> Floats:
    entries = all_entries(problem)
    return np.abs(entries[np.isfinite(entries)])


def _totals(problem: Problem, assignments: Ints) -> tuple[Floats, Floats]:
    """The sum of the factors at each assignment, and the scale of its rounding error."""
    totals, sizes = np.zeros(len(assignments)), np.zeros(len(assignments))
    tables = (problem.table(f)[tuple(assignments[:, v] for v in problem.scope(f))] for f in range(problem.factor_count))
    for entries in itertools.chain(tables, *(path(layers, assignments.T) for layers in read_diagrams(problem))):
        totals, sizes = totals + entries, sizes + np.where(np.isfinite(entries), np.abs(entries), 0)
    return totals, sizes + 1e-5 * _magnitudes(problem).max(initial=0)


def _fail_on(faults: Iterable[str], problem: Problem) -> None:
    if found := list(faults):
        raise AssertionError("\n".join([*found, f"in {_as_code(problem)}"]))


def _as_code(problem: Problem) -> str:
    if problem.table_sizes.sum() + sum(diagram.arcs for diagram in problem.diagrams) > _MOST_ENTRIES_SHOWN:
        return repr(problem)
    tables = str([(problem.scope(f), problem.table(f).tolist()) for f in range(problem.factor_count)])
    details = "".join(
        f", {key}={np.asarray(given).tolist()!r}"
        for key in ("sense", "cap", "agents", "owners")
        if (given := getattr(problem, key)) is not None
    )
    if problem.diagrams:
        details += (
            f", diagrams=[{', '.join(_diagram_as_code(layers, problem.sense) for layers in read_diagrams(problem))}]"
        )
    return f"Problem.from_tables({problem.sizes.tolist()}, {tables.replace('inf', 'math.inf')}{details})"


def _diagram_as_code(layers: list[Layer], sense: str) -> str:
    arrays = str([tuple(array.tolist() for array in (each.class_of, each.targets, each.weights)) for each in layers])
    return f"testing.diagram({[layer.variable for layer in layers]}, {arrays.replace('inf', 'math.inf')}, {sense!r})"

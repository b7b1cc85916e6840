"""Proving a rule, and turning its counterexample into a problem on which the engine's own sweeps go wrong."""

import itertools
from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from ringbound.algorithms.message_passing.ad3 import admm
from ringbound.algorithms.message_passing.max_sum import damped_messages
from ringbound.algorithms.message_passing.qr_tree import for_the_forest
from ringbound.algorithms.message_passing.smooth_mplp import smoothed
from ringbound.algorithms.registry import find_algorithm
from ringbound.algorithms.rules import RULES
from ringbound.engine.algebra.factor import Factor
from ringbound.engine.network import Network
from ringbound.engine.patterns.sweep import sweep
from ringbound.engine.patterns.totals import dual_bound
from ringbound.engine.problem import Problem
from ringbound.engine.problem.part import Part
from ringbound.engine.rules.definition import Rule
from ringbound.engine.rules.loading import load_rule
from ringbound.errors import UsageError, look_up
from ringbound.verify.rules.proving import prove_rule
from ringbound.verify.rules.trials import Counterexample
from ringbound.verify.rules.verdicts import RuleProof

_SWEEPS, _MOST_SWEEPS, _PROBLEMS = 4, 16, 150
_NOISE = 1e-9


@dataclass(frozen=True)
class Demonstration:
    """A problem, and its bound at the start and after each sweep up to one that loosens it.

    If no such problem was found, `problem` has the counterexample's tables and `bounds` is empty.
    """

    problem: Problem
    bounds: Sequence[float]


def prove(
    rule: Rule | str,
    *,
    parameters: Mapping[str, Any] | None = None,
    shapes: Sequence[str] | None = None,
    iterations: Sequence[int] | None = None,
    overlap: int | None = None,
    time_limit: float | None = 60,
) -> RuleProof:
    """Prove or refute that a rule preserves the objective and never loosens the bound.

    `rule` may be a built-in rule's name or `FILE.py:NAME`. A rule that reads the iteration is tried at `iterations`,
    and a simultaneous one for problems in which at most `overlap` sites share a neighbour.
    """
    found = rule if isinstance(rule, Rule) else _find(rule)
    given = {name.replace("-", "_"): value for name, value in (parameters or {}).items()}
    converted = {name: _converted(name, value, found.parameters.get(name)) for name, value in given.items()}
    return prove_rule(
        found.using(**converted), [shapes] if isinstance(shapes, str) else shapes, iterations, overlap, time_limit
    )


def _find(name: str) -> Rule:
    if ":" in name or name.endswith(".py"):
        return load_rule(name)
    max_sum_rule = damped_messages.using(damping=find_algorithm("max-sum").parameters["damping"].default)
    others = {"max-sum": max_sum_rule, "smooth-mplp": smoothed, "ad3": admm, "qr-tree": for_the_forest}
    return replace(look_up("rule", name, RULES | others), name=name.lower())


def _converted(name: str, value: Any, default: Any) -> Any:
    """Text from the command line as the kind of value that the default is."""
    if not isinstance(value, str) or not isinstance(default, int | float):
        return value
    if isinstance(default, bool):
        return look_up(f"value of {name}", value, {"true": True, "false": False})
    try:
        if np.isfinite(number := float(value)):
            return int(number) if isinstance(default, int) and number.is_integer() else number
    except ValueError:
        pass
    raise UsageError(f"parameter {name} must be a finite number, not {value!r}")


def demonstrate(rule: Rule, found: Counterexample) -> Demonstration:
    """The counterexample as a problem. If it needs a history or an order of sites, a small problem that has one."""
    own = _as_problem(found)
    sweeps = found.case.iteration + _SWEEPS
    for problem in itertools.chain([own], _small_problems(found)) if sweeps <= _MOST_SWEEPS else ():
        net = Network(Part.whole(problem), problem=problem)
        bounds = [dual_bound(net).cost]
        for _ in range(sweeps):
            try:
                sweep(net, rule, reference=True)
            except (ArithmeticError, UsageError):  # the rule is undefined at another site of this problem
                break
            bounds.append(dual_bound(net).cost)
            if bounds[-1] < bounds[-2] - _NOISE * max(map(abs, (1, *bounds))):
                named = replace(problem, name=f"{rule.name} loosens the bound in sweep {len(bounds) - 1}")
                return Demonstration(named, [problem.units.value(bound) for bound in bounds])
    return Demonstration(replace(own, name=f"a site at which {rule.name} can loosen the bound"), [])


def _as_problem(found: Counterexample) -> Problem:
    case = found.case
    tables = {name: Factor(tuple(case.scopes[name]), f.table) for name, f in case.tables(found.entries).items()}
    centres = [] if case.shape.site == "cluster" else [tables[site.centre] for site in case.sites]
    neighbours = [tables[name] for name in case.sites[0].neighbours]
    if case.shape.site == "variable" and case.copies == 1:
        # A second variable with one value makes a marginal a factor, and has nothing of its own to move.
        neighbours = [Factor((*f.scope, f"y{n + 1}"), f.table[:, None]) for n, f in enumerate(neighbours)]
    return Problem.from_factors([*centres, *neighbours])


def _small_problems(found: Counterexample) -> Iterator[Problem]:
    """Seeded problems with sites like the counterexample's, the smaller ones first."""
    rng, shape = np.random.default_rng(0), found.case.shape
    for number in range(_PROBLEMS):
        arity = len(shape.sizes) if shape.site == "factor" else 2 + (shape.site == "variable" and number % 4 == 3)
        count = arity + (shape.site == "cluster") + number * 4 // _PROBLEMS
        sizes = np.full(count, max(shape.sizes)) if number % 2 else np.resize(shape.sizes, count)
        possible = list(itertools.combinations(range(count), arity))
        scopes = [possible[index] for index in rng.integers(len(possible), size=rng.integers(1, 2 * count + 1))]
        scopes += [(variable,) for variable in range(count)]
        tables = [(scope, rng.integers(0, 10, sizes[list(scope)])) for scope in sorted(scopes)]
        yield Problem.from_tables(sizes, tables, names=[f"x{variable + 1}" for variable in range(count)])

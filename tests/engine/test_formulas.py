"""Formulas: that they are what runs, that no variation makes a bound false, and that kernels are faithful."""

import contextlib
import functools
import itertools
import operator
import sys
from pathlib import Path

import numpy as np
import pytest
from oracle import assert_sound, optimum, small_problem

from ringbound import Problem, UsageError, combine, damped, filter, marginalize, normalize, prove, rule, solve
from ringbound.algorithms.local_search import penalties, search
from ringbound.algorithms.message_passing import bms, max_sum
from ringbound.algorithms.registry import algorithms
from ringbound.algorithms.rules import RULES
from ringbound.engine.algebra import operators
from ringbound.engine.patterns import decoding, forest, sweep
from ringbound.engine.rules.agreement import disagreement
from ringbound.engine.rules.definition import Formula
from ringbound.semiring import MIN_SUM
from ringbound.studies import generators
from ringbound.testing import assert_certified

EXAMPLES = Path(__file__).parents[2] / "examples" / "formulas.py"
PAIR = Problem.from_tables([2, 2], [((0, 1), [[0, 4], [4, 2]]), ((0,), [3, 0])])


def heard(variable, factors):
    return combine(variable, *(marginalize(f, onto=variable) for f in factors))


MESSAGES = {
    "halved": lambda variable, factors: heard(variable, factors) / 2,
    "inflated": lambda variable, factors: heard(variable, factors) * 1e14 + 1000,
    "normalized": lambda variable, factors: normalize(heard(variable, factors)),
    "pruned": lambda variable, factors: filter(heard(variable, factors), None, 60),
    "deaf": lambda variable, factors: variable,
    "branching": lambda variable, factors: heard(variable, factors) if len(factors) > 1 else variable * 3,
    "example": f"{EXAMPLES}:short_sighted",
}


@pytest.mark.parametrize("name", ["weak-ibms", "bms", "qr+"])
@pytest.mark.parametrize("message", MESSAGES)
def test_no_tree_message_makes_a_bound_false(name, message):
    for seed in range(12):
        problem = small_problem(seed)
        result = solve(problem, name, parameters={"formula": MESSAGES[message]}, iterations=2, certify=True)
        assert_sound(problem, result)
        assert_certified(result)


def test_without_division_a_message_is_never_more_than_the_exact_one():
    for seed in range(12):
        problem = small_problem(seed, costs="integer", sense="min")
        inflated = solve(
            problem, "weak-ibms", parameters={"formula": lambda v, fs: heard(v, fs) + 500}, semiring="min-max"
        )
        assert inflated.bound == solve(problem, "weak-ibms", semiring="min-max").bound


def test_the_tree_message_is_what_runs(both_ways):
    chain = Problem.from_tables([2, 2], [((0, 1), [[0, 8], [8, 0]]), ((0,), [0, 3]), ((1,), [4, 0])])
    assert solve(chain, "weak-ibms").positions.tolist() == [1, 1]
    # Variable 1 sends [2, 0], so its parent sees [2, 3].
    halved = solve(chain, "weak-ibms", parameters={"formula": MESSAGES["halved"]})
    assert (halved.positions.tolist(), halved.bound) == ([0, 0], 2)


@pytest.mark.parametrize("runtime", ["local", "agents"])
def test_the_local_move_is_what_runs(runtime):
    stuck = Problem.from_tables([2, 2], [((0, 1), [[9, 10], [10, 0]])], initial=[0, 0])
    assert solve(stuck, "mgm", runtime=runtime).value == 9
    assert solve(stuck, "mgm", parameters={"formula": f"{EXAMPLES}:hopeful"}, runtime=runtime, iterations=9).value == 0


@pytest.mark.parametrize("name", ["deqed-a", "dacsa"])
def test_the_subgradient_step_is_what_runs_and_cannot_make_a_bound_false(name):
    problem = generators.random(12, edges=30, seed=1)
    still = solve(
        problem, name, parameters={"formula": lambda chosen, copy, multiplier, length: copy * 0}, iterations=9
    )
    assert still.bound == solve(problem, name, iterations=1).bound < solve(problem, name, iterations=30).bound
    for seed, size in itertools.product(range(6), (-3, 1e9, np.inf)):
        wild = {"formula": lambda chosen, copy, multiplier, length, size=size: multiplier * 2 + copy * size}
        assert_sound(small_problem(seed), solve(small_problem(seed), name, parameters=wild, iterations=5))


ELIMINATIONS = [("dpop", "local"), ("dpop", "agents"), ("gdl", "local"), ("gdl", "agents")]


@pytest.mark.parametrize(("name", "runtime"), ELIMINATIONS)
@pytest.mark.parametrize(
    "formula",
    [
        lambda functions, separator: marginalize(combine(*functions), onto=separator),
        lambda functions, separator: marginalize(functools.reduce(operator.add, functions[::-1]), set(separator)),
    ],
    ids=["copied", "reworded"],
)
def test_a_users_exact_message_proves_the_optimum_in_the_same_way(name, runtime, formula, monkeypatch):
    if runtime == "local":
        monkeypatch.setattr("ringbound.algorithms.exact.gdl.fill_cliques", None)  # the slow way, clique by clique
    for seed in range(6):
        problem = small_problem(seed, factors=14)
        ours, theirs = (solve(problem, name, parameters=p, runtime=runtime) for p in ({}, {"formula": formula}))
        assert theirs.status in ("optimal", "infeasible") and not theirs.notes
        assert (theirs.bound, theirs.metrics) == (ours.bound, ours.metrics)
        assert_sound(problem, theirs)


def raised(functions, separator):
    return marginalize(combine(*functions), onto=separator) + 1000


def raised_at_one_clique(functions, separator):
    exact = marginalize(combine(*functions), onto=separator)
    return exact + 1000 if any(function.scope == (2,) for function in functions) else exact


def raised_if_it_reads_entries(functions, separator):
    exact = marginalize(combine(*functions), onto=separator)
    with contextlib.suppress(Exception):
        return exact + 1000 * exact.table.size**0
    return exact


@pytest.mark.parametrize(("name", "runtime"), ELIMINATIONS)
@pytest.mark.parametrize("formula", [raised, raised_at_one_clique, raised_if_it_reads_entries])
def test_a_message_that_is_not_exact_everywhere_gives_no_bound(name, runtime, formula):
    problem = generators.random(7, edges=12, seed=0)
    varied = solve(problem, name, parameters={"formula": formula}, runtime=runtime)
    assert (varied.value, varied.bound) == (optimum(problem), None) and "No bound rests" in varied.notes[0]


@pytest.mark.parametrize("runtime", ["local", "agents"])
def test_the_elimination_message_is_what_runs(runtime):
    """Exactly, both variables take 1 and pay 2. If the root hears nothing from its child, it follows its own costs."""
    problem = Problem.from_tables([2, 2], [((0, 1), [[9, 9], [9, 0]]), ((0,), [0, 1]), ((1,), [0, 1])])
    silent = {"formula": lambda functions, separator: marginalize(combine(*functions), onto=separator) * 0}
    assert [solve(problem, "dpop", parameters=p, runtime=runtime).value for p in ({}, silent)] == [2, 9]


def test_a_formula_may_ask_a_factor_only_what_every_kind_can_answer():
    with pytest.raises(UsageError, match="may ask a factor"):
        solve(PAIR, "weak-ibms", parameters={"formula": lambda variable, factors: combine(*(f * 2 for f in factors))})
    with pytest.raises(UsageError, match="plain function"):
        solve(PAIR, "dsa", parameters={"formula": 3})


@pytest.mark.parametrize("name", algorithms())
def test_every_algorithm_runs_through_the_operators(name, monkeypatch):
    """Traces are forgotten first, since a kernel is the record of the operators that were called to make it."""
    for module in [module for key, module in sys.modules.items() if key.startswith("ringbound.")]:
        for formula in [value for value in vars(module).values() if isinstance(value, Formula)]:
            monkeypatch.setitem(vars(formula), "traces", {})
    semiring = "min-max" if name in ("dalo", "kopt") else None  # in sums their group solver is written by hand
    called = set()
    sys.setprofile(
        lambda frame, *_: frame.f_code.co_filename == operators.__file__ and called.add(frame.f_code.co_name)
    )
    try:
        solve(generators.random(8, edges=20, seed=3), name, iterations=3, semiring=semiring)
    finally:
        sys.setprofile(None)
    assert "combine" in called
    assert "reparameterize" in called or algorithms()[name].guarantee != "local polytope"


BUILT_IN = [
    *((sweep._amounts_after, update) for update in RULES.values() if update.site == "variable"),
    (forest._sent_up, bms.upwards),
    (forest._sent_up, max_sum.to_factor),
    (decoding.scores, search.local_cost),
    (decoding.scores, decoding.conditioned),
    (penalties.penalised_cost, penalties.multiplicative),
    (penalties.penalised_cost, penalties.additive),
]


@pytest.mark.parametrize(
    ("kind", "formula"), BUILT_IN, ids=lambda given: getattr(given, "__name__", None) or str(given)
)
def test_built_in_formulas_are_compiled_faithfully_at_every_degree(kind, formula):
    assert disagreement(kind, formula, MIN_SUM, [1, 2, 3, 4, 5, 8, 17], 0) is None


def _share(variable, factors, size):
    return [combine(variable, *factors) * (size / len(factors)) for _ in factors]


def leaves_alone(variable, factors):
    return _share(variable, factors, 0.5) if factors[1:] else factors


def matching(variable, factors):
    match factors:
        case [_, _, _, _]:
            return factors
    return _share(variable, factors, 1)


def catching(variable, factors, context):
    with contextlib.suppress(Exception):
        if context.iteration > 1:
            return factors
    return _share(variable, factors, 1)


def by_type(variable, factors, *, size=0.5):
    return _share(variable, factors, size if isinstance(size, float) else 1)


def by_text(variable, factors, *, size=0.5):
    return _share(variable, factors, 0.25 if str(size) == "0.5" else 1)


def by_late_type(variable, factors, context):
    return _share(variable, factors, 0.5 if isinstance(context.iteration, int) and context.iteration == 2 else 1)


def by_attribute(variable, factors):
    return _share(variable, factors, 0.5 if hasattr(variable, "table") and variable.table.max() > 50 else 1)


def adding_flags(variable, factors, context):
    return _share(variable, factors, 0.5 * (np.greater(len(factors), 3) + np.greater(context.iteration, 1)))


def counting_by_hand(variable, factors):
    return _share(variable, factors, 0.5 if [1 for _ in factors].count(1) == 5 else 1)


def typed_at_a_factor(factor, variables, *, size=0.5):
    share = size if type(size) is float else 0.1
    return [marginalize(combine(factor, *variables), onto=v) * share for v in variables]


def comb():
    """Its variables have from one to five factors."""
    rng = np.random.default_rng(0)
    pairs = [(0, 1), (0, 2), (0, 3), (0, 4), (0, 5), (1, 2), (1, 3), (1, 4), (2, 3)]
    return Problem.from_tables([3] * 6, [(s, rng.random([3] * len(s)) * 99) for s in pairs + [(v,) for v in range(6)]])


@pytest.mark.parametrize(
    "body",
    [
        leaves_alone,
        matching,
        catching,
        by_type,
        by_text,
        by_late_type,
        by_attribute,
        adding_flags,
        counting_by_hand,
        typed_at_a_factor,
    ],
    ids=lambda body: body.__name__,
)
@pytest.mark.parametrize("runtime", ["local", "agents"])
def test_a_rule_that_the_tracer_would_misread_runs_uncompiled_with_a_note(body, runtime):
    site = "factor" if body is typed_at_a_factor else "variable"
    traced, plain = (
        solve(comb(), damped(rule(site, compiled=compiled)(body), 0.8), iterations=4, runtime=runtime)
        for compiled in (True, False)
    )
    assert traced.bound == pytest.approx(plain.bound, rel=1e-12) and traced.iterations == 4
    assert "runs uncompiled" in traced.notes[0] and not plain.notes


def test_what_is_proved_is_what_runs():
    @rule(site="variable")
    def sparing_leaves(variable, factors):
        first, *rest = factors
        return [combine(variable, *factors) * (2 / len(factors) ** 2) for _ in factors] if rest else [first]

    assert prove(sparing_leaves, shapes=["2:1", "2:2"])
    assert solve(PAIR, sparing_leaves, iterations=1).bound == 0


def test_a_faithful_rule_is_compiled_without_a_note():
    @rule(site="variable")
    def fading(variable, factors, context, *, size=0.5):
        return _share(variable, factors, size / (1 + context.iteration) / (len(factors) - 1))

    assert not solve(comb(), fading, iterations=4).notes

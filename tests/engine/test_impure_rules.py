"""Whatever a user's function does, bounds stay true: on one host, and where several run it on copies."""

import random

import numpy as np
import pytest
from oracle import all_totals, small_problem

from ringbound import Semiring, combine, marginalize, rule, solve
from ringbound.algorithms.rules import RULES
from ringbound.errors import RuleError
from ringbound.studies import generators
from ringbound.testing import assert_certified


def lazy_mplp(factor, variables):
    joint = combine(factor, *variables)
    return variables if random.random() < 0.5 else [marginalize(joint, onto=v) / len(variables) for v in variables]


def by_table_count(chosen, copy, multiplier, length):
    """Pure, but it sees how many copies disagree on its host."""
    return (copy - chosen) * (length * multiplier.table.shape[1])


def small(seed):
    return generators.random(4, edges=5, domain=3, costs="integer:0,20", seed=seed)


IMPURE = {
    "alone": (rule(site="factor", compiled=False)(lazy_mplp), {}),
    "at once": (rule(site="factor", schedule="simultaneous", compiled=False)(lazy_mplp), {}),
    "cluster": (rule(site="cluster", compiled=False)(lazy_mplp), {}),
    "qr": ("qr", {"rule": rule(site="factor", compiled=False)(lazy_mplp)}),
    "qr+": ("qr+", {"rule": rule(site="factor", compiled=False)(lazy_mplp)}),
    "dacsa": ("dacsa", {"formula": by_table_count}),
    "deqed": ("deqed-a", {"formula": lambda chosen, copy, _, length: (copy - chosen) * (length * random.random())}),
}


@pytest.mark.parametrize("name", IMPURE)
def test_owners_that_get_different_results_still_prove_their_bound(name):
    algorithm, parameters = IMPURE[name]
    random.seed(0)
    results = [
        solve(small(seed), algorithm, parameters=parameters, iterations=10, runtime="agents", certify=True)
        for seed in (44, 1, 2)
    ]
    for result in results:
        assert result.stopped != "failed" and result.bound <= all_totals(result.problem).min()
        assert_certified(result)
    assert name in ("deqed", "cluster") or any("owner decided" in note for result in results for note in result.notes)


@pytest.mark.parametrize("algorithm", [None, "qr+"])
def test_a_pure_rule_costs_no_message_more_than_the_built_in_one(algorithm):
    problem = small_problem(3, variables=7, factors=14)
    theirs, ours = (
        solve(
            problem, algorithm or each, parameters={"rule": each} if algorithm else {}, iterations=5, runtime="agents"
        )
        for each in (rule(site="factor")(RULES["mplp"].function), RULES["mplp"])
    )
    assert (theirs.bound, theirs.metrics["messages"], theirs.notes) == (ours.bound, ours.metrics["messages"], ())


def test_writing_to_the_arguments_changes_no_bound():
    @rule(site="factor", compiled=False)
    def forbidding(factor, variables, context):
        for moved in context.moved:
            moved.table[0] = np.inf
        return variables

    def raising(variable, factors):
        variable.table[:] += 100
        return variable - variable

    def forbidding_step(chosen, copy, multiplier, length):
        multiplier.table[:] = np.inf
        return copy * 0

    for seed in range(6):
        problem = small(seed)
        for name, parameters in [
            (forbidding, {}),
            ("qr", {"formula": raising}),
            ("dacsa", {"formula": forbidding_step}),
        ]:
            result = solve(problem, name, parameters=parameters, iterations=3)
            assert result.stopped != "failed" and result.bound <= all_totals(problem).min()


def test_a_negative_weight_does_not_move():
    likeliest = Semiring(
        "likeliest",
        lambda a, b: max(a, b),
        lambda a, b: a * b,
        0.0,
        1.0,
        divide=lambda a, b: a / b if a else a,
        power=lambda a, k: a**k,
        better=lambda a, b: a > b,
    )
    negating = rule(site="factor")(lambda factor, variables: [variables[0] + -1.0, variables[1]])
    problem = generators.random(4, edges=5, domain=3, costs="integer:1,20", seed=0)
    result = solve(problem, negating, semiring=likeliest, iterations=1)
    assert result.stopped != "failed" and result.bound >= solve(problem, "gdl", semiring=likeliest).value


@pytest.mark.parametrize("runtime", ["local", "agents"])
def test_a_diverging_rule_reports_at_least_the_bound_of_moving_nothing(runtime):
    @rule(site="factor")
    def diverging(factor, variables):
        return [marginalize(combine(factor, *variables), onto=v) * 30 for v in variables]

    problem = generators.random(8, edges=14, domain=3, costs="integer:5,60", seed=1)
    untouched = sum(problem.table(factor).min() for factor in range(problem.factor_count))
    for name, parameters in [(diverging, {}), ("qr", {"rule": diverging}), ("qr+", {"rule": diverging})]:
        result = solve(problem, name, parameters=parameters, iterations=3, runtime=runtime, certify=True)
        assert result.bound >= untouched and (result.bound > untouched or "loosened the bound" in result.notes[0])
        assert_certified(result)


@pytest.mark.parametrize("site", ["factor", "variable"])
def test_running_uncompiled_is_advised_only_where_it_helps(site):
    with pytest.raises(RuleError, match=r"line \d+: .* NameError") as misspelt:
        solve(small(0), rule(site)(lambda centre, others: [combin(centre) for _ in others]), iterations=1)  # noqa: F821
    assert "compiled=False" not in str(misspelt.value)
    with pytest.raises(RuleError, match="compiled=False"):
        solve(small(0), rule(site)(lambda centre, others: others if centre.table.any() else []), iterations=1)

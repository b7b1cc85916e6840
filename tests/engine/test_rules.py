"""Compiled rules against the NumPy reference, and both against enumeration."""

import math
from dataclasses import replace

import numpy as np
import pytest
from oracle import all_totals
from sweeping import dense, pairwise_problem, swept

from ringbound import Factor, Problem, combine, damped, filter, marginalize, rule, solve
from ringbound.algorithms.message_passing.max_sum import damped_messages, messages
from ringbound.algorithms.rules import RULES
from ringbound.engine.patterns.sweep import held_by_factor, sweep
from ringbound.engine.patterns.totals import dual_bound
from ringbound.errors import RuleError, UsageError
from ringbound.semiring import LOG_SUM_EXP, MAX_PRODUCT, MIN_MAX, SUM_PRODUCT, Semiring


@rule(site="variable", schedule="simultaneous")
def shrinking_steps(variable, factors, context, *, step=0.5):
    total = variable
    for factor in factors:
        total = total + factor
    size = step / (1 + context.iteration)
    return [factor * (1 - size) + total * (size / len(factors)) for factor in factors]


@rule(site="factor")
def odd(factor, variables, context, *, step=0.5):
    """Uses everything that a vector kernel treats specially: numbers, constants, scalars and the filter."""
    joint, size = combine(factor, *variables), min(1, step / (1 + context.iteration % 2) ** 0.5)
    hopeful = filter(joint, None, marginalize(joint) + 500)
    return [marginalize(hopeful, onto=variables[0]) * size + 1, *(marginalize(v) for v in variables[1:])]


def _mean(tables):
    return combine(*tables) / len(tables)


@rule(site="variable")
def everyday_python(variable, factors, context):
    step = 1 / math.sqrt(1 + context.iteration) * np.exp(-0.1 * len(factors))
    return [factors[i] + (_mean([variable, *factors]) - factors[i]) * step for i in range(len(factors))]


ALL_RULES = {
    "everyday": everyday_python,
    "odd": odd,
    **RULES,
    "max-sum": damped_messages.using(split=2),
    "damped trw-s": damped(RULES["trw-s"], 0.3),
    "shrinking": shrinking_steps,
}


@pytest.mark.parametrize("name", ALL_RULES)
def test_compiled_agrees_with_the_reference(name, monkeypatch):
    monkeypatch.setenv("RINGBOUND_COMPILE", "always")
    for seed in range(18):
        fast, slow = (swept(dense(seed), ALL_RULES[name], reference=reference) for reference in (False, True))
        np.testing.assert_allclose(fast.moved, slow.moved, atol=1e-9)
        np.testing.assert_allclose(fast.held, slow.held, atol=1e-9)
        np.testing.assert_allclose(fast.tables, slow.tables, atol=1e-9)


@pytest.mark.parametrize("name", [name for name, update in ALL_RULES.items() if update.site != "cluster"])
def test_sweeps_preserve_every_total(name):
    for seed in range(12):
        problem = dense(seed)
        net = swept(problem, ALL_RULES[name])
        tables = [net.part.variable_vector(net.held, v) for v in range(5)]
        tables += [held_by_factor(net, f) for f in range(len(net.part.factor_ids))]
        totals = combine(*tables).aligned(range(5)) + net.part.constant
        np.testing.assert_allclose(
            totals, all_totals(problem) * problem.units.sign * 10**problem.units.decimals, atol=1e-8
        )


@pytest.mark.parametrize("name", RULES)
def test_built_in_rules_never_loosen_the_bound(name):
    for seed in range(18):
        net, bounds = swept(dense(seed), RULES[name], sweeps=0), []
        for _ in range(5):
            bounds.append(dual_bound(net).cost)
            sweep(net, RULES[name])
        assert bounds == sorted(bounds) or np.allclose(bounds, sorted(bounds), rtol=0, atol=1e-9)


def test_a_triangle_cluster_closes_the_gap_that_the_local_polytope_leaves():
    frustrated = Problem.from_tables([2] * 3, [(pair, np.eye(2)) for pair in [(0, 1), (1, 2), (0, 2)]])
    assert solve(frustrated, "mplp", iterations=20).bound == 0
    assert solve(frustrated, RULES["cluster-mplp"], iterations=1).bound == 1


@pytest.mark.parametrize("name", ["max-sum", "mplp++", "odd"])
def test_vector_kernels_and_threads_change_nothing(name):
    small = pairwise_problem(200, 600, 3)
    np.testing.assert_allclose(
        swept(small, ALL_RULES[name], 1).moved, swept(small, ALL_RULES[name], 1, True).moved, atol=1e-9
    )
    large = pairwise_problem(600_000, 300_000, 3)
    assert (swept(large, ALL_RULES[name], threads=2).moved == swept(large, ALL_RULES[name]).moved).all()


def test_a_factor_of_high_arity_takes_the_reference_path():
    table = np.random.default_rng(0).integers(1, 1000, [2] * 10)
    assert solve(Problem.from_tables([2] * 10, [(range(10), table)]), "mplp", iterations=1).bound == table.min()


def _times(a, b):
    return a * b


OWN_SEMIRING = Semiring(
    "euclidean",
    plus=lambda a, b: math.hypot(a, b),
    times=_times,
    zero=0.0,
    one=1.0,
    divide=lambda a, b: a / b if a else a,
    power=lambda a, k: a**k,
    from_cost=lambda costs: np.exp(-costs),
)


@pytest.mark.parametrize(
    ("semiring", "marginal"),
    [
        (SUM_PRODUCT, lambda weights: weights.sum(axis=(1, 2, 3))),
        (MAX_PRODUCT, lambda weights: weights.max(axis=(1, 2, 3))),
        (LOG_SUM_EXP, lambda weights: weights.sum(axis=(1, 2, 3))),
        (OWN_SEMIRING, lambda weights: np.sqrt((weights**2).sum(axis=(1, 2, 3)))),
    ],
)
def test_max_sum_messages_are_exact_on_a_tree_in_any_semiring(semiring, marginal, monkeypatch):
    monkeypatch.setenv("RINGBOUND_COMPILE", "always")
    rng = np.random.default_rng(1)
    tree = Problem.from_tables([3] * 4, [(pair, rng.normal(size=(3, 3))) for pair in [(0, 1), (1, 2), (1, 3)]])
    belief = swept(tree, messages, 4, semiring=semiring).held[:3]
    belief, expected = np.exp(belief) if semiring is LOG_SUM_EXP else belief, marginal(np.exp(-all_totals(tree)))
    np.testing.assert_allclose(belief / belief.sum(), expected / expected.sum())


def test_a_semiring_without_division_is_refused_by_name():
    with pytest.raises(UsageError, match="needs division, which the min-max semiring lacks"):
        swept(dense(0), RULES["mplp"], semiring=MIN_MAX)


@pytest.mark.parametrize("factor", [1e3, -1e3, 1e170, math.inf])
def test_a_wild_rule_cannot_make_the_bound_false(factor):
    @rule(site="factor")
    def wild(table, variables):
        return [marginalize(combine(table, *variables), onto=v) * factor for v in variables]

    for seed in range(12):
        problem = dense(seed, sense="min")
        result, best = solve(problem, wild, iterations=12), all_totals(problem).min()
        assert (result.bound or -math.inf) <= best + 1e-12 and (result.status != "infeasible" or best == math.inf)


def _count(items):
    return items.__len__()


@rule(site="factor")
def branching(factor, variables):
    if marginalize(factor) > 0:
        return variables
    return variables


@rule(site="variable")
def favouring(variable, factors):
    return [combine(factor, factors[0]) for factor in factors]


@rule(site="variable")
def miscounting(variable, factors):
    return [combine(*factors) / _count(factors) for _ in factors]


@rule(site="factor")
def peeking(factor, variables):
    return [Factor(v.scope, v.table) for v in variables]


@pytest.mark.parametrize(
    ("update", "line", "cause"),
    [(branching, 2, "branches"), (favouring, 0, "singles out"), (miscounting, 0, "counts"), (peeking, 2, "table")],
)
def test_an_untraceable_rule_is_refused_with_its_line(update, line, cause):
    place = rf"test_rules.py: line {update.function.__code__.co_firstlineno + line}:"
    with pytest.raises(RuleError, match=f"{place} .*{cause}"):
        swept(dense(0), update)


@pytest.mark.parametrize("name", ["mplp++", "cluster-mplp"])
def test_vector_kernels_give_the_bits_of_scalar_ones_with_forbidden_tuples(name, monkeypatch):
    soft = pairwise_problem(60, 700, 3)
    problem = replace(soft, values=np.where(soft.values < 2, np.inf, soft.values))
    vector = swept(problem, RULES[name])
    monkeypatch.setattr("ringbound.engine.rules.batches.MIN_SITES_TO_SPECIALISE", math.inf)
    scalar = swept(problem, RULES[name])
    assert (vector.moved == scalar.moved).all() and (vector.tables == scalar.tables).all()
    assert dual_bound(vector) == dual_bound(scalar)


@pytest.mark.parametrize("update", [RULES["mplp++"], RULES["cluster-mplp"]], ids=lambda update: update.name)
@pytest.mark.parametrize("schedule", ["sequential", "alternating"])
@pytest.mark.parametrize("problem", [pairwise_problem(60, 700, 3), dense(0)], ids=["vector", "scalar"])
def test_colours_run_in_one_call_give_the_bits_of_one_call_each(problem, update, schedule, monkeypatch):
    update = replace(update, schedule=schedule)
    together = swept(problem, update)
    for module in ("patterns.sweep", "clusters"):
        monkeypatch.setattr(f"ringbound.engine.{module}.chained", list)
    apart = swept(problem, update)
    assert (together.moved == apart.moved).all() and (together.tables == apart.tables).all()


def test_an_untraced_rule_may_branch_and_its_errors_name_its_line():
    untraced = rule(site="variable", compiled=False)
    same_as_fglp = untraced(lambda v, fs: [combine(v, *fs) / len(fs) if fs[0].table.size else f for f in fs])
    np.testing.assert_allclose(swept(dense(0), same_as_fglp).moved, swept(dense(0), RULES["fglp"]).moved, atol=1e-9)
    with pytest.raises(RuleError, match=r"test_rules.py: line \d+: .* IndexError"):
        swept(dense(0), untraced(lambda v, fs: [fs[99]]))

"""Soft minima and functions of entries: against the libraries, and with the same bits on every path."""

import math

import numpy as np
import pytest
from scipy.special import logsumexp
from sweeping import dense, pairwise_problem, swept
from wide_cases import twins

from ringbound import Factor, combine, exp, log, marginalize, maximum, minimum, rule, where
from ringbound.engine.jit.kernel import kernel
from ringbound.engine.problem.part import Part
from ringbound.engine.rules.compiled import defined
from ringbound.engine.rules.inlining import RuleKernel
from ringbound.errors import UsageError
from ringbound.semiring import MAX_SUM, SUM_PRODUCT

RNG = np.random.default_rng(0)
EDGES = [0.0, 1.0, -1.0, -math.inf, math.nan, 709.7, 709.9, -706.9, 5e-324, 1e-310, 1.7e308]
POINTS = np.concatenate([EDGES, RNG.uniform(-700, 700, 500), RNG.normal(size=500), np.exp(RNG.uniform(-700, 700, 500))])


both = kernel(defined("def traced(xs): return [(exp(x), log(x)) for x in xs]", {}))


def test_exp_and_log_are_accurate_and_give_the_same_bits_on_every_path():
    table = Factor("x", POINTS)
    found = np.column_stack([exp(table).table, log(table).table])
    with np.errstate(all="ignore"):
        np.testing.assert_allclose(found, np.column_stack([np.exp(POINTS), np.log(POINTS)]), rtol=4.5e-16)
    for other in ([(exp(x), log(x)) for x in POINTS.tolist()], both.interpreted(POINTS), both.compiled(POINTS)):
        np.testing.assert_array_equal(other, found)
    assert (exp(math.inf), log(math.inf), exp(-800), exp(0), log(1)) == (math.inf, math.inf, 0, 1, 0)


def test_a_soft_minimum_is_a_log_sum_exp():
    costs = RNG.uniform(0, 9000, (3, 2, 4))
    costs[1], costs[0, 0, 0] = np.inf, np.inf
    table = Factor(list("xyz"), costs)
    for t in (0.01, 700):
        expected = -t * logsumexp(-costs / t, axis=1)
        np.testing.assert_allclose(marginalize(table, ["x", "z"], temperature=t).table, expected)
        np.testing.assert_allclose(marginalize(Factor(list("xyz"), -costs, MAX_SUM), ["x", "z"], t).table, -expected)
    assert (marginalize(table, "x", temperature=0).table == costs.min(axis=(1, 2))).all()
    with pytest.raises(UsageError, match="from 0 up"):
        marginalize(table, "x", temperature=-1)
    with pytest.raises(UsageError, match="needs min-sum or max-sum"):
        marginalize(Factor("x", [1, 2], SUM_PRODUCT), temperature=1)


def test_a_diagram_has_the_soft_minima_of_its_table():
    for seed in range(5):
        for diagram in Part.whole(twins(seed)[0]).diagrams:
            first, last = diagram.scope[0], diagram.scope[-1]
            tilted = diagram + Factor([last], RNG.uniform(0, 9, diagram.sizes[last]))
            for onto in ([first], [last], []):
                expected = marginalize(Factor(tilted.scope, tilted.table), onto, temperature=2.5).table
                np.testing.assert_allclose(marginalize(tilted, onto, temperature=2.5).table, expected)


def test_entries_are_compared_and_chosen():
    f, g = Factor("x", [1, 5, np.inf]), Factor("y", [2, 5])
    assert minimum(f, g, 4).aligned("xy").tolist() == [[1, 1], [2, 4], [2, 4]]
    assert maximum(3, f).table.tolist() == [3, 5, np.inf]
    assert where(f <= g, g, -1).aligned("xy").tolist() == [[2, 5], [-1, 5], [-1, -1]]
    assert where(f > 1, 7, f).table.tolist() == [1, 7, 7] and where(2 < 1, 3, 4) == 4
    assert exp(-f).table[2] == 0 and marginalize(f) < 2 and not marginalize(f) >= 2
    with pytest.raises(TypeError, match="use where"):
        bool(f < g)


@rule(site="factor")
def smooth(factor, variables, context, *, temperature=9.0):
    joint, t = factor + combine(*variables), temperature * exp(-context.iteration / 4)
    soft = [marginalize(joint, onto=v, temperature=where(context.iteration < 2, t, 0)) / 2 for v in variables]
    return [where(s < v, minimum(s, v - 1), s + log(exp(-s / 99) + 1)) for s, v in zip(soft, variables, strict=True)]


@rule(site="variable")
def smooth_at_variable(variable, factors):
    belief = combine(variable, *factors)
    return [minimum(f, belief - marginalize(belief, temperature=3)) for f in factors]


@pytest.mark.parametrize("update", [smooth, smooth_at_variable], ids=str)
def test_smooth_rules_compile(update):
    for seed in range(6):
        fast, slow = (swept(dense(seed), update, reference=reference) for reference in (False, True))
        np.testing.assert_allclose(fast.moved, slow.moved, atol=1e-9)
        assert not fast.notes


def test_vector_scalar_and_interpreted_kernels_give_the_same_bits(monkeypatch):
    problem = pairwise_problem(60, 700, 3)
    monkeypatch.setenv("RINGBOUND_COMPILE", "always")
    vector = swept(problem, smooth).moved
    monkeypatch.setattr("ringbound.engine.rules.batches._worth_vectors", lambda *_: False)
    assert (swept(problem, smooth).moved == vector).all()
    monkeypatch.setattr(RuleKernel, "__call__", RuleKernel.interpreted)
    monkeypatch.setattr(RuleKernel, "machine_code", lambda *_: None)
    assert (swept(problem, smooth).moved == vector).all() and np.abs(vector).max() > 1

"""DMCTE and DIMCTEf: the paper's example, and the optimum by enumeration."""

import math
from dataclasses import replace
from fractions import Fraction

import numpy as np
import pytest
from oracle import COSTS, assert_sound, optimum, small_problem

from ringbound import Problem, solve
from ringbound.algorithms.exact import filtering, proofs
from ringbound.algorithms.exact import plan as planning
from ringbound.algorithms.exact.approximation import Strategy
from ringbound.algorithms.strategies import find_strategy
from ringbound.engine.algebra.factor import Factor
from ringbound.engine.algebra.operators import combine
from ringbound.engine.network import Network
from ringbound.engine.patterns import tree_proofs
from ringbound.engine.patterns.cliques import FilledClique, JoinTree
from ringbound.engine.patterns.junction import junction_tree
from ringbound.engine.problem.bounds import Rounding
from ringbound.engine.problem.part import Part
from ringbound.errors import InputError, TooLargeError, UsageError
from ringbound.studies import generators
from ringbound.verify.certificates import certify
from ringbound.verify.polytope import solve_ilp

STRATEGIES = ["scope", "lre", "lmre", "brute-force", "brute-force-max", "zero-tracking"]
INF = math.inf


def dense(seed):
    return small_problem(seed, variables=8, factors=18, max_arity=4)


@pytest.fixture
def wide(monkeypatch):
    """Treat every tree as one whose cliques are too large to go through."""
    measured = planning.measured
    monkeypatch.setattr(planning, "compacted", lambda net, jointree, kind: jointree)
    monkeypatch.setattr(planning, "measured", lambda *arguments: measured(*arguments[:4], narrow=False))


def assert_solved(problem, result):
    assert_sound(problem, result)
    assert result.status == ("infeasible" if optimum(problem) is None else "optimal")


def test_figures_1_and_2_of_the_paper(monkeypatch):
    x, y, z = range(3)
    tables = [((y, z), [[3, 0], [5, 2]]), ((x, y), [[1, 4], [3, 2]]), ((y, z), [[3, 5], [4, 1]])]
    f1, f2, f3 = (Factor(*pair) for pair in tables)
    net = Network(Part.whole(Problem.from_tables([2] * 3, tables)))
    cliques = [
        FilledClique(2, 1, [], [f2], {x: 0}),
        FilledClique(3, 1, [], [f3], {}),
        FilledClique(1, None, [2, 3], [f1], {y: 0, z: 0}),
    ]
    jointree = JoinTree(cliques, {}, {1: {}, 2: {y: 2}, 3: {y: 2, z: 2}})
    onto_y = Strategy("onto y", lambda remainder: remainder.extract([y]), top_down=True)
    plan = planning.MessagePlan(junction_tree(net), jointree, onto_y, True, np.zeros(3), 0.0)
    sent, propagate = [], filtering.propagate_costs

    def recording(*arguments):
        messages = propagate(*arguments)
        sent.append([combine(*way[child]).table.ravel().tolist() for way in messages for child in (2, 3)])
        return messages

    monkeypatch.setattr(filtering, "propagate_costs", recording)
    rounds = list(filtering.iterate(net, plan, range(1, 3), "raw", INF))
    assert sent == [[[1, 2], [3, 1], [3, 3], [1, 4]], [[1, 2], [3, INF, INF, 1], [INF, 3], [INF, 1, INF, 4]]]
    assert [(p.assignment.tolist(), p.cost, p.bound.cost) for p in rounds] == [([0, 0, 1], 6, 4), ([1, 1, 1], 5, 5)]


@pytest.mark.parametrize("strategy", STRATEGIES)
def test_every_strategy_reaches_the_optimum(strategy):
    rounds = []
    for problem in map(dense, range(12)):
        result = solve(problem, "dimctef", parameters={"strategy": strategy}, iterations=99)
        assert_solved(problem, result)
        rounds.append(result.iterations)
        assert_sound(problem, solve(problem, "dmcte", parameters={"strategy": strategy, "r": 2}))
    assert max(rounds) >= 3


@pytest.mark.parametrize("strategy", ["scope", "lre"])
def test_wide_trees_reach_the_optimum_too(strategy, wide):
    for problem in map(dense, range(24, 36)):
        assert_solved(problem, solve(problem, "dimctef", parameters={"strategy": strategy}, iterations=99))
        assert_sound(problem, solve(problem, "dmcte", parameters={"strategy": strategy, "r": 1}))


@pytest.mark.parametrize("strategy", ["scope", "zero-tracking"])
def test_no_round_passes_the_optimum_where_rounding_is_coarse(strategy):
    """The driver clamps a bound to the best value, so here the bounds are read before it."""
    for seed in range(12):
        problem = small_problem(seed, variables=6, factors=14, costs="real", sense="min")
        scales = 10.0 ** np.random.default_rng(seed).choice([0, 0, 8, 15], len(problem.values))
        problem = replace(problem, values=problem.values * scales)
        exact = np.zeros(problem.sizes, object)
        for f in range(problem.factor_count):
            shape = [size if v in problem.scope(f) else 1 for v, size in enumerate(problem.sizes)]
            exact = exact + np.frompyfunc(Fraction, 1, 1)(problem.table(f).reshape(shape))
        for progress in filtering.dimctef(Network(Part.whole(problem)), strategy=strategy):
            assert Rounding(problem).safe(progress.bound) <= exact.min()


def test_the_cap_decides_between_optimal_and_infeasible():
    for seed in range(8):
        problem = small_problem(seed, variables=8, factors=18, costs="integer", sense="min")
        for cap in (optimum(problem), optimum(problem) + 1):
            assert_solved(replace(problem, cap=cap), solve(replace(problem, cap=cap), "dimctef", iterations=99))


def test_a_run_that_outgrows_its_memory_returns_its_interval():
    problem = generators.random(14, density=0.7, seed=1)
    best = solve(problem, "gdl").value
    result = solve(problem, "dimctef", parameters={"strategy": "scope", "memory": 0.1}, iterations=99)
    assert result.status == "feasible" and result.bound < best <= result.value
    assert f"stopped at r = {result.iterations}" in result.notes[0] and "0.1 MB are allowed" in result.notes[0]
    with pytest.raises(TooLargeError, match="r = 9"):
        solve(problem, "dmcte", parameters={"r": 9, "memory": 0.1})


def test_bottom_up_needs_no_table_over_a_separator():
    problem = generators.random(24, density=1, domain=5, seed=2)
    result = solve(problem, "dmcte", parameters={"r": 3}, iterations=1)
    minima = sum(problem.table(f).min() for f in range(problem.factor_count))
    assert result.statistics["width"] == 23 and minima < result.bound < result.value
    assert "so scope is used" in result.notes[0]


def test_a_strategy_from_a_file(tmp_path):
    file = tmp_path / "mine.py"
    file.write_text(
        "from ringbound.algorithms.strategies import top_down\n"
        "@top_down('in-turn')\n"
        "def in_turn(remainder):\n"
        "    for subset in remainder.subsets():\n"
        "        remainder.extract(subset)\n"
        "plain = len\n"
    )
    assert_solved(dense(3), solve(dense(3), "dimctef", parameters={"strategy": f"{file}:in_turn"}))
    assert find_strategy("In-Turn").top_down
    with pytest.raises(InputError, match="lacks the @top_down"):
        find_strategy(f"{file}:plain")


@pytest.mark.parametrize("parameters", [{"r": 0}, {"strategy": "zero"}, {"codec": "zip"}, {"memory": -1}])
def test_bad_parameters_are_named(parameters):
    with pytest.raises(UsageError, match=next(iter(parameters))):
        solve(dense(0), "dimctef", parameters=parameters)


@pytest.mark.parametrize("count", [6, pytest.param(60, marks=pytest.mark.slow)])
def test_every_strategy_agrees_with_the_integer_program(count):
    for seed in range(count):
        problem = small_problem(seed, variables=14, factors=26 if COSTS[seed % 6] == "hard" else 36)
        expected = solve_ilp(problem)
        for strategy in STRATEGIES:
            result = solve(problem, "dimctef", parameters={"strategy": strategy}, iterations=99)
            assert (result.status, result.value) == (expected.status, pytest.approx(expected.value))


@pytest.mark.parametrize("name", ["dmcte", "dimctef"])
@pytest.mark.parametrize("strategy", ["lre", "zero-tracking"])
def test_proofs_are_at_least_as_tight_as_the_bounds(name, strategy):
    for problem in map(dense, range(6)):
        assert not certify(solve(problem, name, parameters={"strategy": strategy}, certify=True)).remarks


@pytest.mark.parametrize("strategy", ["scope", "lmre"])
def test_on_wide_trees_the_groups_prove_the_bound(strategy, monkeypatch):
    for module in (planning, proofs):
        monkeypatch.setattr(module, "cliques_checkable", lambda *_: False)
    inexact = 0
    for seed in range(18):
        result = solve(dense(seed), "dmcte", parameters={"strategy": strategy, "r": 1 + seed // 6}, certify=True)
        verdict = certify(result)
        assert not verdict.remarks
        inexact += verdict.status == "feasible"
    assert inexact > 6


def test_proofs_stay_within_the_checkers_limit(monkeypatch):
    monkeypatch.setattr(tree_proofs, "MAX_CLUSTER_ENTRIES", 3000)
    problem = generators.random(12, density=0.7, seed=1)
    result = solve(problem, "dimctef", certify=True, iterations=99)
    clusters = {step.target for step in result.proof.steps() if step.target.key < -1}
    assert sum(3 ** len(cluster.scope) for cluster in clusters) <= 3000
    verdict = certify(result)
    assert result.status == "optimal" and verdict.remarks
    assert sum(factor.table.min() for factor in problem.factors()) < verdict.bound < result.bound

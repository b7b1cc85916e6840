"""The variants of Max-Sum, against their messages written out on whole tables."""

import itertools
import math

import numpy as np
import pytest
from oracle import assert_sound, assignments, optimum, small_problem
from wide_cases import KINDS, twins

from ringbound import Problem, UsageError, solve
from ringbound.algorithms.message_passing.max_sum import split_in_two
from ringbound.algorithms.registry import find_algorithm
from ringbound.engine.clock import Clock
from ringbound.engine.network import Network
from ringbound.engine.patterns.totals import total_cost
from ringbound.engine.problem import expansion
from ringbound.engine.problem.part import Part
from ringbound.engine.runtime import Settings, run_locally


def steps(problem, name, count, **parameters):
    return list(
        itertools.islice(run_locally(problem, find_algorithm(name).program(parameters), Settings(Clock())), count)
    )


def loopy(seed, count=7):
    rng = np.random.default_rng(seed)
    pairs = [pair for pair in itertools.combinations(range(count), 2) if pair[1] == pair[0] + 1 or rng.random() < 0.4]
    return {pair: rng.random((3, 3)) for pair in pairs}


def alternating(tables, count, phase):
    """Max-Sum_ADVP on binary factors. Messages are kept by the variable that they leave or reach, and the other one."""
    tables = tables | {(v, u): table.T for (u, v), table in tables.items()}
    sent, heard, values = dict.fromkeys(tables, np.zeros(3)), dict.fromkeys(tables, np.zeros(3)), None
    for step in itertools.count():
        downstream = [(u, v) for u, v in tables if (u < v) == (step // phase % 2 == 0)]
        for u, v in downstream:
            heard[v, u] = tables[u, v][values[u]] if step >= 2 * phase else (tables[u, v].T + sent[u, v]).min(axis=1)
        beliefs = [sum(heard[pair] for pair in tables if pair[0] == v) for v in range(count)]
        sent |= {(u, v): beliefs[u] - heard[u, v] for u, v in downstream}
        yield (values := [int(belief.argmin()) for belief in beliefs])


def test_advp_follows_its_definition(both_ways):
    for seed in range(4):
        found = steps(Problem.from_tables([3] * 7, loopy(seed).items()), "max-sum-advp", 42, noise=0)
        assert [step.assignment.tolist() for step in found] == list(
            itertools.islice(alternating(loopy(seed), 7, 7), 42)
        )
        assert all(np.diff([step.cost for step in found[20::7]]) <= 1e-12)  # the ends of phases that propagate values


def test_advp_solves_a_chain_of_wider_factors_and_mends_forbidden_tuples():
    rng = np.random.default_rng(0)
    chain = Problem.from_tables([2] * 7, [((v, v + 1, v + 2), rng.random((2, 2, 2))) for v in (0, 2, 4)])
    assert solve(chain, "max-sum-advp", iterations=30).value == pytest.approx(optimum(chain))
    ring = [((v, (v + 1) % 9), np.where(np.eye(3) > 0, math.inf, 0)) for v in range(9)]
    assert solve(Problem.from_tables([3] * 9, ring), "max-sum-advp", iterations=40).value == 0


def chosen(problem, **parameters):
    return [step.assignment.tolist() for step in steps(problem, "max-sum", 15, noise=0, damping=0.5, **parameters)]


def test_an_unequal_split_is_max_sum_on_both_parts():
    for seed in range(4):
        whole = Problem.from_tables([3] * 7, loopy(seed).items())
        parts = [(pair, table * share) for pair, table in loopy(seed).items() for share in (0.9, 0.1)]
        assert chosen(whole, weight=0.9) == chosen(Problem.from_tables([3] * 7, parts))
        assert chosen(whole, weight=0.5) == chosen(whole, split=2)


def test_random_parts_add_up_and_are_the_same_on_agents():
    for seed in range(6):
        problem = small_problem(seed, variables=4)
        parts = split_in_two(Network(Part.whole(problem)), 0.5, 0.1)
        for values in map(np.array, assignments(problem)):
            assert total_cost(parts, values) == pytest.approx(problem.cost(values))
    problem, options = small_problem(0, variables=12, factors=30), {"iterations": 8, "parameters": {"spread": 0.4}}
    assert solve(problem, "max-sum", **options).value == solve(problem, "max-sum", runtime="agents", **options).value


@pytest.mark.parametrize("given", [{"weight": 1}, {"weight": 0.9, "spread": 0.2}, {"weight": 0.6, "split": 3}])
def test_a_split_without_two_shares_is_refused(given):
    with pytest.raises(UsageError, match="unequal split"):
        solve(small_problem(0), "max-sum", parameters=given)


def test_diagrams_stay_whole_beside_split_tables(monkeypatch):
    monkeypatch.setattr(expansion, "SMALL_TABLE", 0)
    for seed, kind in enumerate(list(KINDS)[:3]):
        problem, tables = twins(seed, [kind], variables=5)
        options = {"parameters": {"spread": 0.1}, "iterations": 4}
        local, spread = (solve(problem, "max-sum", runtime=name, **options) for name in ("local", "agents"))
        assert_sound(tables, local)
        assert local.value == spread.value

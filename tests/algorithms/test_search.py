"""syncbb, afb, bnb-adopt and mb-dpop, and the messages of dpop."""

import itertools
import json
from dataclasses import replace

import numpy as np
import pytest
from oracle import assert_sound, optimum, small_problem

from ringbound import Problem, Simulator, improving, solve
from ringbound.algorithms.search.afb import AFB
from ringbound.engine.patterns import nodes
from ringbound.errors import TooLargeError
from ringbound.semiring import MIN_MAX
from ringbound.testing import assert_certified

SEARCHES = ["syncbb", "afb", "bnb-adopt"]
EXACT = [*((name, {}) for name in SEARCHES), ("mb-dpop", {"k": 1}), ("mb-dpop", {"k": 2})]


def dense(count, size, seed=0, density=1.0):
    """A path, so that it is connected, and other pairs by chance."""
    rng = np.random.default_rng(seed)
    pairs = [(u, v) for u, v in itertools.combinations(range(count), 2) if v == u + 1 or rng.random() < density]
    return Problem.from_tables([size] * count, [(pair, rng.integers(0, 100, (size, size))) for pair in pairs])


@pytest.fixture
def frequent_pauses(monkeypatch):
    monkeypatch.setattr(nodes, "_LONGEST_STRETCH", 7)
    monkeypatch.setattr(nodes, "_SHORTEST_STRETCH", 3)


@pytest.mark.parametrize(("name", "parameters"), EXACT, ids=str)
@pytest.mark.parametrize("seeds", [range(12), pytest.param(range(12, 400), marks=pytest.mark.slow)])
def test_long_delays_and_loss_leave_every_interval_true(name, parameters, seeds, frequent_pauses):
    for seed in seeds:
        problem = small_problem(seed, variables=7, factors=16)
        if seed % 4 == 3:
            problem = replace(problem, agents="abc", owners=np.random.default_rng(seed).integers(0, 3, 7))
        runtime = Simulator(delay="pareto:1,1.2", loss=0.1 * (seed % 2), direct=seed % 3 == 0)
        for result in improving(problem, name, parameters=parameters, runtime=runtime, seed=seed, iterations=10**5):
            assert_sound(problem, result)
        assert result.status == ("infeasible" if optimum(problem) is None else "optimal")


@pytest.mark.parametrize("name", SEARCHES)
def test_a_search_that_is_cut_short_has_a_solution_and_a_bound(name, frequent_pauses):
    problem = dense(8, 3)
    result = solve(problem, name, iterations=60)
    assert result.status == "feasible" and result.bound <= optimum(problem) <= result.value


def test_syncbb_visits_the_nodes_of_central_branch_and_bound():
    problem, upper, forward = dense(6, 3), np.inf, 0
    tables = {tuple(problem.scope(f)): problem.table(f) - problem.table(f).min() for f in range(problem.factor_count)}

    def visit(prefix, cost):
        nonlocal upper, forward
        costs = cost + sum((tables[u, len(prefix)][value] for u, value in enumerate(prefix)), np.zeros(3))
        for value in np.argsort(costs, kind="stable"):
            if costs[value] < upper and len(prefix) == 5:
                upper = costs[value]
            elif costs[value] < upper:
                forward += 1
                visit((*prefix, value), costs[value])

    visit((), 0)
    metrics = solve(problem, "syncbb", runtime="agents").metrics
    assert metrics["by_type"]["search"]["messages"] == 2 * forward + 5  # there and back, and the call to stop


def test_forward_bounding_saves_cycles():
    plain, bounding = (solve(dense(8, 4), name, runtime="agents").metrics for name in ("syncbb", "afb"))
    assert bounding["cycles"] < plain["cycles"]


def test_afb_jumps_back_only_to_hopeless_prefixes(monkeypatch):
    problem, backjump_length, jumps = dense(7, 3, density=0.3), AFB.backjump_length, []
    every = np.array(list(itertools.product(range(3), repeat=7)))
    costs = np.array([problem.evaluate(assignment) for assignment in every])

    def checked(node):
        length = backjump_length(node)
        if length < node.place:
            jumps.append(length)
            assert costs[(every[:, node.order[:length]] == node.prefix[:length]).all(axis=1)].min() >= node.upper
        return length

    monkeypatch.setattr(AFB, "backjump_length", checked)
    assert solve(problem, "afb", runtime="agents").value == costs.min() and jumps


@pytest.mark.parametrize(("name", "parameters"), [("dpop", {}), ("mb-dpop", {"k": 9})])
def test_dpop_sends_one_table_and_one_value_for_each_edge_of_its_tree(name, parameters):
    result = solve(dense(10, 2, density=0.4), name, parameters=parameters, runtime="agents")
    assert result.status == "optimal" and result.metrics["messages"] == 18


@pytest.mark.parametrize("k", [1, 2, 3])
def test_no_table_of_mb_dpop_has_more_than_k_variables(k, tmp_path):
    problem, log = dense(8, 2, density=0.6), tmp_path / "log"
    result = solve(problem, "mb-dpop", parameters={"k": k}, runtime=Simulator(log=log), certify=True)
    sent = [line["payload"] for line in map(json.loads, log.read_text().splitlines()) if not line["setup"]]
    assert max(len(payload[3]) for payload in sent if payload[1] == "table") == k < result.statistics["width"]
    assert result.value == optimum(problem)
    assert_certified(result)
    fair = solve(problem, "mb-dpop", parameters={"k": k}, semiring=MIN_MAX)
    assert fair.value == solve(problem, "gdl", semiring=MIN_MAX).value


def test_mb_dpop_fits_where_dpop_does_not():
    problem, tight = dense(7, 3), {"memory": 0.004}
    for name, parameters in (("dpop", tight), ("mb-dpop", tight | {"k": 6})):
        with pytest.raises(TooLargeError):
            solve(problem, name, parameters=parameters)
    assert solve(problem, "mb-dpop", parameters=tight | {"k": 2}).value == optimum(problem)

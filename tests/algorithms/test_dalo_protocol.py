"""The lock and commit protocol of dalo, on networks that delay, reorder and lose messages."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from local_optima import best_gain, constraint_graph, figure_1
from oracle import assert_sound, small_problem

from ringbound import solve
from ringbound.agents.simulator.runtime import Simulator
from ringbound.algorithms.local_search.locking import READ, Attempt, LockClaim, Locks
from ringbound.studies import generators
from ringbound.verify.local_optima import improving_move

HOSTILE = Simulator(delay="pareto:1,1.3", loss=0.1)
CRITERIA = [{"t": 1}, {"k": 3}, {"t": 0}, {"t": 1}, {"k": 2}, {"t": 2}, {"k": 4}]


def with_owners(problem, count, seed):
    owners = np.random.default_rng(seed).integers(0, count, problem.variable_count)
    return replace(problem, agents=[f"a{agent}" for agent in range(count)], owners=owners)


def check_run(seed):
    """Replay the commits on the original tables. The seed picks the problem, its owners and every parameter."""
    rng = np.random.default_rng(seed)
    if seed % 4:
        problem = generators.random(12, edges=18, costs="integer:0,10000", sense="max", seed=seed)
    else:
        problem = small_problem(seed, variables=12, factors=18, costs="negative")
    problem = with_owners(problem, 6, seed) if seed % 5 == 0 else problem
    values, criterion = rng.integers(0, problem.sizes), CRITERIA[seed % len(CRITERIA)]
    switches = {"subset_locking": seed % 3 > 0, "window": rng.choice([0, 2, 8]), "list_moves": True}
    problem = replace(problem, initial=values)
    result = solve(problem, "dalo", parameters=criterion | switches, runtime=HOSTILE, seed=seed, iterations=50_000)
    for move in result.statistics["moves"]:
        before = problem.cost(values)
        for variable, value in move["changes"]:
            values[variable] = value
        assert before - problem.cost(values) == move["gain"] > 0, "a commit did not gain what it announced"
    assert result.stopped in ("finished", "solved") and result.statistics["locks_held"] == 0
    assert "local_optimum" in result.statistics and result.positions.tolist() == values.tolist()
    assert best_gain(problem, values, **criterion) == 0 and improving_move(problem, values, **criterion) is None
    assert_sound(problem, result)
    return result


@pytest.mark.parametrize("runs", [21, pytest.param(1000, marks=pytest.mark.slow)])
def test_every_commit_gains_and_the_end_is_a_local_optimum_without_locks(runs):
    counts = np.zeros(4, int)
    for result in map(check_run, range(runs)):
        counts += (
            result.statistics["commits"],
            result.statistics["conflicts"],
            *map(result.metrics.get, ("messages", "lost")),
        )
    print(f"{runs} runs: commits, conflicts, messages, lost messages: {counts}")
    assert counts.min() > runs


@pytest.mark.slow
def test_that_check_catches_locks_that_ignore_stale_values(monkeypatch):
    grant = Locks.grant
    monkeypatch.setattr(Locks, "grant", lambda self, a, claims, _: grant(self, a, claims, {c[0]: c[1] for c in claims}))
    with pytest.raises(AssertionError, match="did not gain"):
        for seed in range(200):
            check_run(seed)


def test_any_problem_and_any_owners():
    for seed in range(18):
        problem = with_owners(small_problem(seed, variables=8, factors=10), 1 + seed % 6, seed)
        result = solve(problem, "dalo", runtime="agents", seed=seed, iterations=5000)
        assert result.stopped in ("finished", "solved")
        assert_sound(problem, result)
        assert result.value is None or best_gain(problem, result.positions, t=1) < 1e-12


def test_agents_talk_to_neighbours_only_and_subset_locking_locks_less(tmp_path):
    problem, locked = generators.random(14, edges=20, seed=1), {}
    for subset in (True, False):
        runtime = Simulator(log=tmp_path / "log")
        parameters = {"subset_locking": subset, "list_moves": True}
        moves = solve(problem, "dalo", parameters=parameters, runtime=runtime, iterations=5000).statistics["moves"]
        graph, names = constraint_graph(problem), list(problem.variables)
        for line in map(json.loads, (tmp_path / "log").read_text().splitlines()):
            assert graph.has_edge(names.index(line["from"]), names.index(line["to"]))
        needed = [{n for v, _ in move["changes"] for n in (v, *graph[v])} for move in moves]
        locked[subset] = [move["locked"] - len(least) for move, least in zip(moves, needed, strict=True)]
    assert set(locked[True]) == {0} and min(locked[False]) >= 0 < max(locked[False])


def test_a_run_that_is_cut_short_claims_nothing():
    result = solve(figure_1(start=0), "dalo", parameters={"t": 2}, runtime="agents", iterations=3)
    assert (result.value, result.bound) == (18, None)
    assert math.isclose(solve(figure_1(start=0), "dalo", parameters={"t": 2}, runtime="agents").bound, 24)


def test_the_rules_of_locks():
    locks, versions = Locks(), {7: 1}
    first, second, writer = Attempt(0, 1), Attempt(1, 1), Attempt(2, 1)
    assert not locks.grant(first, [LockClaim(7, 0, READ)], versions)  # a stale value
    assert locks.grant(first, [LockClaim(7, 1, READ)], versions) and locks.grant(
        second, [LockClaim(7, 1, READ)], versions
    )
    assert locks.release(first) == [] and not locks.grant(writer, [LockClaim(7, 1, 2)], versions)  # one reader is left
    assert locks.release(second) == [] and locks.grant(writer, [LockClaim(7, 1, 2)], versions)
    assert not any(locks.grant(Attempt(3, 1), [LockClaim(7, 1, value)], versions) for value in (READ, 2))
    assert locks.release(Attempt(2, 2)) == [] and locks.release(writer) == [
        LockClaim(7, 1, 2)
    ]  # a commit was overtaken
    assert locks.is_over(Attempt(2, 2)) and not locks.is_over(Attempt(2, 3))

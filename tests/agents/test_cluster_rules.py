"""Cluster rules give on several hosts what they give on one."""

import itertools
from dataclasses import replace

import numpy as np
import pytest

from ringbound import combine, marginalize, rule, solve
from ringbound.algorithms.rules import cluster_mplp
from ringbound.studies import generators
from ringbound.verify.certificates.writer import certify


def share_out(cluster, factors):
    joint = combine(cluster, *factors)
    return [combine(factor * 0.75, marginalize(joint, onto=factor) / 12) for factor in factors]


def problem(hard, grouped):
    made = generators.random(9, edges=22, seed=5)
    if hard:
        made = replace(made, values=np.where(made.values > 84, np.inf, made.values))
    return replace(made, agents=tuple("abcd"), owners=np.array([0, 1, 2, 3, 0, 1, 1, 2, 0])) if grouped else made


@pytest.mark.parametrize(
    ("schedule", "hard", "grouped"),
    [
        ("sequential", False, False),
        ("sequential", True, True),
        ("alternating", True, False),
        ("simultaneous", False, True),
    ],
)
def test_agents_get_the_bounds_of_one_process_and_prove_them(schedule, hard, grouped):
    update, posed = rule(site="cluster", schedule=schedule)(share_out), problem(hard, grouped)
    local, agents = (solve(posed, update, iterations=4, runtime=name, certify=True) for name in ("local", "agents"))
    assert [point[2:4] for point in agents.history] == [point[2:4] for point in local.history]
    assert len(agents.proof.steps()) == len(local.proof.steps())
    assert solve(posed, update, iterations=1).bound < agents.bound == certify(agents).bound <= solve(posed, "gdl").value


def test_a_rule_that_hosts_work_out_differently_gives_a_true_bound():
    calls = itertools.count()

    @rule(site="cluster", compiled=False)
    def fickle(cluster, factors):
        return [marginalize(combine(cluster, *factors), onto=factor) / (3 + next(calls) % 4) for factor in factors]

    result = solve(problem(False, False), fickle, iterations=3, runtime="agents", certify=True)
    assert certify(result).bound == result.bound


def test_a_graph_without_triangles_and_an_earlier_result():
    assert solve(generators.grid(3), cluster_mplp, iterations=2, runtime="agents").bound is not None
    posed = problem(False, True)
    earlier = solve(posed, cluster_mplp, iterations=5, runtime="agents")
    resumed = solve(posed, cluster_mplp, iterations=1, runtime="agents", initial=earlier)
    assert resumed.bound == solve(posed, cluster_mplp, iterations=6).bound

"""Dropping a diagram, so that dominance may follow: by hand, falsified, and as `auto` does it."""

import itertools
import json
import math

import numpy as np
import pytest
from auto_cases import driven, followed, network, staged
from oracle import all_totals

from ringbound import InputError, Model, Problem, check_certificate, wide, write_certificate
from ringbound.algorithms.auto.methods import METHODS
from ringbound.algorithms.auto.parts import solve_part
from ringbound.algorithms.auto.relaxing import tables_alone
from ringbound.testing import diagram
from ringbound.verify.certificates.document import fingerprint

DROP, DOMINATE = ["drop", "d0"], ["dominate", "v0", 1, 0]


@pytest.fixture
def check(tmp_path):
    """The table is cheapest at (0, 1), which the diagram forbids. It adds 2 elsewhere, so the optimum is 3 + 2."""
    layers = [([0, 1], [[0], [1]], [[2], [2]]), ([0, 1], [[0, 0], [0, 0]], [[0, 0], [math.inf, 0]])]
    problem = Problem.from_tables([2, 2], [((0, 1), [[4, 1], [5, 3]])], diagrams=[diagram([0, 1], layers)])

    def with_steps(*steps, version=4):
        content = {"format": "ringbound-certificate", "version": version, "problem": fingerprint(problem)}
        content |= {"status": "feasible", "value": 5, "bound": None, "assignment": [1, 1], "scale": 1, "clusters": []}
        (tmp_path / "c.json").write_text(json.dumps(content | {"steps": steps}))
        return check_certificate(problem, tmp_path / "c.json")

    return with_steps


def test_a_dropped_diagram_counts_as_its_minimum_and_forbids_nothing(check):
    assert check().bound == check(DROP).bound == check(DROP, DOMINATE).bound == 1 + 2
    assert check(["remove", "v0", []], DROP).bound == 1 + 2
    assert check(["move", "f0", "v0"], ["move", "d0", "v0", [1, 0]], DROP).bound == 2 + 1


def test_dominance_needs_the_drop_and_no_restart_may_follow(check):
    assert "no diagram on it" in check(DOMINATE).reason
    assert "restarts after dropping" in check(DROP, ["restart"]).reason
    assert check(["restart"], DROP)


@pytest.mark.parametrize(
    "later",
    [
        DROP,
        ["drop"],
        ["drop", "f0"],
        ["drop", ["d0"]],
        ["move", "d0", "v0"],
        ["remove", "v0", [0], "d0"],
        ["branching", {"variables": [0, 1], "values": [[0, 1], [0, 1]], "factors": ["d0"], "ratio": [1, 1]}],
    ],
)
def test_a_drop_names_a_diagram_that_no_later_step_does(check, later):
    with pytest.raises(InputError, match="step 2"):
        check(DROP, later)


def test_earlier_versions_have_no_drop(check):
    with pytest.raises(InputError, match="step 1"):
        check(DROP, version=3)


def with_poor_values(seed):
    rng = np.random.default_rng(seed)
    tables = [(pair, rng.integers(10, size=(5, 5))) for pair in itertools.combinations(range(6), 2)]
    return Problem.from_tables([5] * 6, tables + [((v,), [0, 0, 0, 25, 40]) for v in range(6)])


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize(("low", "high"), [(0, 5), (5, 5)])
@pytest.mark.parametrize("is_large", [True, False])
def test_auto_drops_diagrams_just_where_dominance_follows(seed, low, high, is_large, tmp_path, monkeypatch):
    monkeypatch.setattr("ringbound.algorithms.auto.portfolio._MANY_ENTRIES", 0 if is_large else math.inf)
    model = Model.from_problem(tables := with_poor_values(seed))
    model.require(tables.variables, wide.count(0, at_least=low, at_most=high))
    counts = (np.indices(tables.sizes) == 0).sum(axis=0)
    stage = staged(problem := model.problem(), [0] * 5 + [1])
    stage.methods = METHODS
    bound = max(followed(stage, tables_alone(stage), 200), key=lambda bound: bound.cost)
    verdict = write_certificate(driven(problem, stage.standing.assignment, bound), tmp_path / "c.json")
    assert verdict.remarks == () and check_certificate(problem, tmp_path / "c.json")
    assert all_totals(tables).min() <= verdict.bound <= all_totals(tables)[(low <= counts) & (counts <= high)].min()
    kinds = {step[0] for step in json.loads((tmp_path / "c.json").read_text())["steps"]}
    assert ("drop" in kinds) == ("dominate" in kinds) == is_large


@pytest.mark.parametrize("certify", [True, False])
@pytest.mark.parametrize("has_count", [True, False])
def test_a_part_whose_bound_is_added_to_others_uses_no_dominance(certify, has_count, monkeypatch):
    monkeypatch.setattr("ringbound.algorithms.auto.portfolio._MANY_ENTRIES", 0)
    monkeypatch.setattr("ringbound.algorithms.auto.portfolio.without_dominated_values", lambda *_: pytest.fail("used"))
    model = Model.from_problem(tables := with_poor_values(0))
    if has_count:
        model.require(tables.variables, wide.count(4, at_most=5))
    net = network(model.problem())
    net.certify = certify
    assert solve_part(net, net.part, effort=1e9).cost == all_totals(tables).min()

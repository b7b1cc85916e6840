"""The measurements behind `reproduce filtering`."""

import json

import numpy as np
import pytest
from oracle import assert_sound, optimum, small_problem

from ringbound import Problem, Simulator, solve
from ringbound.studies import generators
from ringbound.studies.papers import Reproduction, filtering
from ringbound.studies.papers.filtering import METHODS, ZT, largest_clique, measure, with_clique, with_domain
from ringbound.testing import assert_certified


def test_the_classes_are_what_they_say():
    assert [largest_clique(problem) for problem in with_clique(6, 3)] == [6] * 3
    for small, large in zip(with_domain(3, 3), with_domain(8, 3), strict=True):
        assert small.scope_variables.tolist() == large.scope_variables.tolist() and set(large.sizes) == {8}


def test_the_largest_clique_is_the_treewidth_plus_one():
    cycle = Problem.from_tables([2] * 6, [((v, (v + 1) % 6), np.eye(2)) for v in range(6)])
    assert [largest_clique(p, "min-fill") for p in (cycle, generators.grid(3), generators.random(5, edges=10))] == [
        3,
        4,
        5,
    ]


def test_a_depth_first_tree_follows_the_graph_and_so_can_be_wider():
    """The search starts at the hub of a fan and walks its rim, so each clique has the hub and two of the rim."""
    fan = Problem.from_tables(
        [2] * 6, [((0, v), np.eye(2)) for v in range(1, 6)] + [((v, v + 1), np.eye(2)) for v in range(1, 5)]
    )
    assert largest_clique(fan) == 3
    lattice = generators.grid(4, domain=2, seed=0)
    for name in "gdl", "dimctef":
        narrow, wide = (solve(lattice, name, parameters={"tree": tree}) for tree in ("min-fill", "depth-first"))
        assert wide.statistics["width"] == solve(lattice, "dpop").statistics["width"] > narrow.statistics["width"] == 4
        assert (wide.status, wide.value) == ("optimal", optimum(lattice))


@pytest.mark.parametrize("runtime", ["local", "agents"])
@pytest.mark.parametrize("name", ["gdl", "dmcte", "dimctef"])
def test_bounds_on_a_depth_first_tree_are_true_and_certified(name, runtime):
    for problem in map(small_problem, range(6)):
        result = solve(problem, name, parameters={"tree": "depth-first"}, runtime=runtime, certify=True)
        assert_sound(problem, result)
        assert_certified(result)


def test_a_saving_is_gdls_tables_over_all_that_is_logged_until_the_optimum_is_proved(tmp_path):
    problem = generators.grid(3, domain=4, costs="normal:0,1", shift=True, seed=1)

    def logged(name, **parameters):
        agents = Simulator(planning="central", direct=True, log=tmp_path / "log")
        result = solve(problem, name, parameters=parameters | {"tree": "depth-first"}, runtime=agents)
        assert (result.status, result.value) == ("optimal", pytest.approx(optimum(problem)))
        return [line for line in map(json.loads, (tmp_path / "log").read_text().splitlines()) if not line["setup"]]

    tables = sum(line["bytes"] for line in logged("gdl") if line["kind"] == "table")
    runs = measure([problem], METHODS, "ppmd")
    for method, strategies in METHODS.items():
        sent = min(sum(line["bytes"] for line in logged("dimctef", strategy=s, codec="ppmd")) for s in strategies)
        assert (runs.baseline[0], runs.sent[method][0], runs.saving[method][0]) == (tables, sent, tables / sent)


@pytest.mark.slow
@pytest.mark.parametrize(("clique", "saving"), [(6, 3), (7, 6), (8, 10)])
def test_the_median_savings_on_min_fill_trees(clique, saving):
    runs = measure(with_clique(clique, 21, "min-fill"), ("scope", ZT), "sparse", "min-fill")
    assert np.median(runs.saving[ZT]) >= saving and runs.advantage("scope") >= 1.3


@pytest.mark.parametrize(
    "sizes",
    [filtering.FilteringSizes(1, 2, (2, 4), (4, 6), 3, 4), pytest.param(filtering.QUICK, marks=pytest.mark.slow)],
    ids=["small", "quick"],
)
def test_the_report_has_the_papers_trends(sizes, monkeypatch):
    monkeypatch.setattr(filtering, "QUICK", sizes)
    reproduction = Reproduction("filtering", quick=True)
    list(reproduction)
    assert len(reproduction.tables) == 4 and len(reproduction.claims) == 7
    assert not any("nan" in claim.measured for claim in reproduction.claims)
    for table in reproduction.tables[1:3]:  # savings grow with the domain and with the clique, and top-down is ahead
        sent, saving = ({(row[0], row[2]): row[column] for row in table.rows[1:]} for column in (3, 4))
        small, large = dict.fromkeys(row[0] for row in table.rows[1:])
        assert all(saving[small, method] < saving[large, method] for method in METHODS)
        assert sent[large, ZT] < min(sent[large, "scope"], sent[large, "gdl"])

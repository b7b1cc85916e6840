"""Certificates as written: as tight as the result, or saying why not."""

import json
import math
from dataclasses import replace

import numpy as np
import pytest
from oracle import optimum, small_problem

from ringbound import Problem, solve
from ringbound.algorithms.rules import RULES
from ringbound.engine.problem.proof import Move, Proof, Region, Remove
from ringbound.verify.certificates import certify, check_certificate, write_certificate, writer
from ringbound.verify.polytope import solve_lp

TRIANGLE = [(0, 1), (1, 2), (0, 2)]


@pytest.mark.parametrize("name", ["c.json", "c.json.gz"])
def test_the_file_proves_what_was_returned(tmp_path, name):
    for seed in range(6):
        result = solve(small_problem(seed, factors=14), "qr", iterations=3, certify=True)
        written = write_certificate(result, tmp_path / name)
        assert written == check_certificate(result.problem, tmp_path / name)
        assert written.valid and written.value == result.value
    assert (tmp_path / name).read_bytes().startswith(b"{") == (name == "c.json")


@pytest.mark.parametrize(
    "algorithm", ["mplp", "qr", "gdl", RULES["cluster-mplp"]], ids=["mplp", "qr", "gdl", "cluster"]
)
@pytest.mark.parametrize(
    "change",
    [
        lambda v: v + 1e14,
        lambda v: v * 1e-200,
        lambda v: v * 1e100,
        lambda v: v / 1e9,
        lambda v: np.where(v > 85, 1e18, v),
        lambda v: np.where(v < 10, 1e-300, v / 3),
    ],
    ids=["shifted", "tiny", "huge", "nine places", "penalties", "mixed"],
)
def test_no_scale_of_costs_makes_a_certificate_weaker(algorithm, change):
    for sense in ("min", "max"):
        problem = small_problem(0, factors=14, sense=sense)
        result = solve(replace(problem, values=change(problem.values)), algorithm, iterations=3, certify=True)
        verdict, sign, best = certify(result), problem.units.sign, optimum(result.problem)
        assert sign * result.bound <= sign * verdict.bound <= sign * best + 1e-15 * abs(best)


def test_the_duals_of_the_lp_certify_its_bound():
    for seed in range(12):
        problem = small_problem(seed, factors=16)
        relaxed, sign = solve_lp(problem), problem.units.sign
        verdict = certify(relaxed.as_result())
        assert not verdict.remarks
        if relaxed.bound is not None:
            assert relaxed.dual_bound == pytest.approx(relaxed.bound, abs=1e-9)
            assert -1e-9 <= sign * (verdict.bound - relaxed.bound) < 10**-problem.units.decimals


def test_infeasibility_by_propagation_by_the_lp_and_by_elimination():
    def forbidding(allowed, scopes):
        return [(scope, np.where(allowed, 7, math.inf)) for scope in scopes]

    rising = Problem.from_tables([2] * 3, forbidding(np.triu(np.ones((2, 2)), 1), TRIANGLE))
    odd_cycle = Problem.from_tables([2] * 3, forbidding(1 - np.eye(2), TRIANGLE))
    # Exactly one of three Booleans is true, and all are equal, so each weighs 1/3. But two differ, and weigh 1/2.
    one_of_three = np.indices((2, 2, 2)).sum(0) == 1
    tables = (
        forbidding(one_of_three, [(0, 1, 2)]) + forbidding(np.eye(2), TRIANGLE) + forbidding(1 - np.eye(2), [(0, 1)])
    )
    weights = Problem.from_tables([2] * 3, tables)
    assert certify(solve(rising, "qr", iterations=1, certify=True)).status == "infeasible"
    assert certify(solve(odd_cycle, "gdl", certify=True)).status == "infeasible"
    assert certify(solve(odd_cycle, "qr", iterations=1, certify=True)).status == "unknown"
    for problem in (rising, weights, weights.with_sense("max")):
        assert certify(solve_lp(problem).as_result()).status == "infeasible"


def test_past_the_size_limit_the_smaller_clusters_are_kept(monkeypatch, tmp_path):
    clique = [(a, b) for a in range(3, 9) for b in range(3, a)]
    problem = Problem.from_tables([2] * 9, [(pair, np.eye(2)) for pair in TRIANGLE + clique])
    result = solve(problem, "gdl", certify=True)
    monkeypatch.setattr(writer, "MAX_CLUSTER_ENTRIES", 30)
    verdict = write_certificate(result, tmp_path / "c.json")
    assert result.bound == 1 + 6 and verdict.bound == 1 + 1  # the triangle, and one more inside the clique
    assert verdict.remarks == (
        "the certificate proves the bound 2, not the reported 7: the whole proof would pass the size limit, which is "
        "fixed; certify a smaller problem, or accept this bound",
    )
    assert json.loads((tmp_path / "c.json").read_text())["bound"] == 2


def test_it_says_when_there_is_no_bound_or_no_proof():
    problem = small_problem(0, factors=14)
    assert "dsa gave no bound" in certify(solve(problem, "dsa", iterations=2, certify=True)).remarks[0]
    assert "needs certify=True" in certify(solve(problem, "gdl")).remarks[0]
    assert "keeps no proof" in certify(solve(problem, "syncbb", certify=True)).remarks[0]
    clique = Problem.from_tables([2] * 4, [(pair, np.eye(2)) for pair in [*TRIANGLE, (0, 3), (1, 3), (2, 3)]])
    assert "local optimality" in certify(solve(clique, "dalo", certify=True)).remarks[0]
    assert "listing the best" in certify(solve(clique, "qr", iterations=1, best=16, certify=True)).remarks[0]


@pytest.mark.parametrize(("variables", "values", "removes"), [(70, 2, False), (3, 600, True)])
def test_a_cluster_that_the_checker_would_refuse_is_left_out(variables, values, removes):
    only_first = np.where(np.arange(values), math.inf, 1.0)
    problem = Problem.from_tables([values] * variables, [((v,), only_first) for v in range(variables)])
    cluster, first = Region(tuple(range(variables)), -2), Region((0,))
    steps = [Remove(Region((v,)), np.arange(1, values), Region((v,))) for v in range(variables)]
    steps += [Move(first, cluster), *[Remove(cluster, np.array([1]), first)] * removes]
    proof = Proof((lambda: (((0,), step) for step in steps),))
    assert certify(replace(solve(problem, "qr", iterations=1), proof=proof)).bound == variables


def test_huge_and_tiny_costs_are_named_as_the_cause(monkeypatch):
    def scaled(by):
        return Problem.from_tables([2] * 3, [(pair, np.eye(2) * by) for pair in TRIANGLE])

    short = replace(solve(scaled(1e-316), "gdl", certify=True), proof=Proof())
    assert short.bound < 1e-316 == short.value and "too small" in certify(short).remarks[0]
    for module in ("writer", "replay"):
        monkeypatch.setattr(f"ringbound.verify.certificates.{module}.MAX_CLUSTER_ENTRIES", 100)
    assert not certify(solve(scaled(1), "gdl", certify=True)).remarks
    assert "exact numbers so long" in certify(solve(scaled(1e140), "gdl", certify=True)).remarks[0]


@pytest.mark.parametrize(("sense", "shown"), [("min", "0.666666666666666"), ("max", "-0.666666666666666")])
def test_a_remark_rounds_the_proved_bound_to_the_safe_side(sense, shown, tmp_path):
    sign = 1 if sense == "min" else -1
    problem = Problem.from_tables([2], [([0], sign * np.array([2 / 3, 1]))], sense=sense)
    claimed = replace(solve(problem, "gdl", certify=True), bound=sign * 1.0, value=None, positions=None)
    assert f"proves the bound {shown}, not" in write_certificate(claimed, tmp_path / "c.json").remarks[0]

"""The experiments on bounded algorithms, against the papers' figures, enumeration and the LP."""

import numpy as np
import pytest
from oracle import optimum

from ringbound import Problem, Result, solve
from ringbound.engine.problem.result import Point
from ringbound.studies import generators
from ringbound.studies.papers import Reproduction, deqed, ibms, qr
from ringbound.studies.papers._measuring import mean_optimum, standing
from ringbound.verify.polytope import solve_ilp, solve_lp


def sizes(quick, full):
    return [pytest.param(*quick, id="quick"), pytest.param(*full, id="full", marks=pytest.mark.slow)]


@pytest.mark.parametrize(("agents", "count"), sizes([(30, 50), 15], [ibms.SIZES, 25]))
def test_ibms_improves_on_the_ratio_of_bms_as_much_as_its_paper_says(agents, count):
    runs = ibms.Runs(ibms.instances(agents, count))
    excess = {name: runs.bound[name] / runs.value[name] - 1 for name in ibms.ALGORITHMS}
    assert (runs.bound["ibms"] < runs.bound["bms"]).all() and (excess["ibms"] <= excess["bms"]).all()
    for name, (low, high) in ("ibms", (37, 50)), ("weak-ibms", (32, 46)):  # the paper's ranges, in percent
        saved = 100 * (1 - excess[name] / excess["bms"])
        gamma, uniform = saved[:2].mean(), saved[2:].mean()
        assert low <= gamma <= high and low <= uniform <= high
        assert ibms.by_payoff(runs.gain(runs.ratio[name])) == pytest.approx([gamma, uniform])


def test_the_ibms_experiment_encloses_the_optimum_by_enumeration():
    problems = ibms.instances([8], 3)
    runs, best = ibms.Runs(problems), np.array([[list(map(optimum, alike)) for alike in row] for row in problems])
    for name in ibms.ALGORITHMS:
        assert (runs.value[name] <= best + 1e-9).all() and (best <= runs.bound[name] + 1e-9).all()
    assert [mean_optimum(row[0]) for row in problems] == pytest.approx(best.mean(axis=(1, 2)))


def test_the_qr_experiment_has_values_below_the_optimum_and_bounds_above_the_lp():
    problems = [generators.random(9, edges=20, costs="gamma:9,2", sense="max", seed=seed) for seed in range(3)]
    best, lp = np.array([[optimum(problem), solve_lp(problem).bound] for problem in problems]).T[..., None]
    runs = qr.measure([problems])
    for name, ratio in qr.ratios(runs).items():
        value, bound = runs[name][0, :, 0], runs[name][0, :, 1]
        assert (value <= best + 1e-9).all() and (bound >= lp - 1e-6).all() and (ratio[0] >= lp / best - 1e-6).all()


def test_the_deqed_experiment_has_values_above_the_optimum_and_bounds_below_the_lp():
    problem = generators.random(9, edges=20, costs=deqed.COSTS, seed=0)
    best, lp = optimum(problem), solve_lp(problem).bound
    for name in "deqed-a", "eu-dac":
        value, bound = deqed.measure([[problem]], name, {})[:, 0, 0]
        assert len(value) == 10 and (value >= best).all() and 0.9 * lp <= bound[-1] == bound.max() <= lp + 1


@pytest.mark.parametrize("count", sizes([8], [25]))
def test_qr_responds_quickly_and_qr_plus_more_so(count):
    ratio = {name: numbers.mean(axis=1) for name, numbers in qr.ratios(qr.measure(qr.instances(count))).items()}
    assert (ratio["qr"][:, 0] < np.minimum(ratio["ibms"], ratio["fglp"])[:, 0]).all()
    assert ratio["qr+"][:, 0].mean() < ratio["qr"][:, 6].mean()


@pytest.mark.parametrize(("nodes", "count"), sizes([100, 2], [1000, 5]))
def test_deqed_a_nears_the_bound_of_the_lp(nodes, count):
    for problems in deqed.instances(nodes, count)[: deqed.MAIN_CLASSES]:
        reached = [solve(problem, "deqed-a", iterations=500).bound / solve_lp(problem).bound for problem in problems]
        assert np.mean(reached) >= 0.985 and max(reached) <= 1 + 1e-6


def test_the_standing_at_a_limit_is_the_latest_point_within_it():
    history = (Point(2, 0.0, None, 1.0), Point(3, 0.0, 9.0, 2.0), Point(6, 0.0, 7.0, 2.0))
    result = Result(Problem.from_tables([], []), "any", "feasible", 7.0, 2.0, None, 6, 0.0, history=history)
    np.testing.assert_equal(standing(result, [1, 2, 3, 5, 9]), [[np.nan, np.nan, 9, 9, 7], [np.nan, 1, 2, 2, 2]])


def reproduced(paper):
    """A quick run, and the numbers of each table's rows by the words that lead them."""
    found = Reproduction(paper, quick=True)
    assert list(found) and found.figures
    tables = []
    for table in found.tables:
        headings, *rows = table.rows
        assert all(len(row) == len(headings) for row in rows)
        tables.append({tuple(row[: table.names]): np.array(row[table.names :], float) for row in rows})
        assert np.isfinite(list(tables[-1].values())).all()
    return found, tables


def test_the_report_on_ibms_has_the_papers_figures():
    found, (ratios, gains) = reproduced("ibms")
    assert found.tables[0].rows[0] == ["class", "bms", "ibms", "weak-ibms"] and len(ratios) == 4
    assert all(1 < improved <= weak < plain for plain, improved, weak in ratios.values())
    improved, weak, *size_7 = np.mean(list(gains.values()), axis=0)
    assert 37 <= improved <= 50 and 32 <= weak <= 46 and max(size_7) < 0
    assert "tighter on 120 of 120 instances" in found.claims[0].measured  # "always", of 4 classes, 3 sizes, 10 each


@pytest.mark.parametrize("count", sizes([1], [8]))
def test_the_report_on_qr_has_the_papers_order_and_the_optimum(count, monkeypatch):
    monkeypatch.setattr(qr, "QUICK", count)
    monkeypatch.setattr(qr, "_SOLVABLE_EDGES", 80)
    found, [ratios, bounds, values] = reproduced("qr")
    for label in qr.CLASSES:
        first = {name: bounds[label, name][0] for name in qr.ALGORITHMS}
        assert first["qr"] < min(first["ibms"], first["fglp"]) and first["fglp"] < first["msd"]
        assert bounds[label, "qr"][-1] < first["qr"] and (bounds[label, "ibms"] == first["ibms"]).all()
        assert (values[label, qr.PRINTED] < values[label, "qr"]).all() and (ratios[label, "qr"] > 1).all()
    [drawn] = found.figures[0].panels[0].series[-1].y
    assert drawn == pytest.approx(np.mean([solve_ilp(problem).value for problem in qr.instances(count)[0]]))


@pytest.mark.parametrize(("nodes", "count", "near"), sizes([12, 1, 0.95], [100, 3, 0.985]))
def test_the_report_on_deqed_has_the_lps_bound_and_the_papers_messages(nodes, count, near, monkeypatch):
    monkeypatch.setattr(deqed, "QUICK", deqed.DeqedSizes(nodes, nodes, count, 1, 5))
    found, (quality, guarantee, price, causes) = reproduced("deqed")
    assert all((claim.verdict == "not testable") == ("EU-DaC" in claim.paper) for claim in found.claims)
    for label, problems in zip(deqed.GRAPHS, deqed.instances(nodes, count), strict=True):
        assert (causes[label,][:3] <= 100).all() and causes[label,][3] >= 1
        shares = [solve_lp(p).bound / solve(p, "deqed-a", iterations=500).value for p in problems]
        assert near <= guarantee[label,][0] / (100 * np.mean(shares)) <= 1 + 1e-6
        assert 1 - 1e-6 <= quality[label, "deqed-a"][-1] / np.mean(np.reciprocal(shares)) <= 1 / near
    # A cycle of DeQED-m is one hop, in which each end of an edge sends the other a multiplier per value.
    edges = 5 * (nodes - 1) // 2
    assert price["deqed-m",][1:].tolist() == [1, 2 * edges, 2 * edges * 3 * 8]

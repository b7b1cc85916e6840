"""The ILP against enumeration, and the LP against cases worked by hand."""

import itertools
import math
from dataclasses import replace

import numpy as np
import pytest
from oracle import all_totals, optimum, small_problem

from ringbound import Problem
from ringbound.errors import TooLargeError
from ringbound.verify.certificates import certify
from ringbound.verify.polytope import solve_ilp, solve_lp

TRIANGLE = [(0, 1), (1, 2), (0, 2)]


def assert_exact(problem):
    result, best = solve_ilp(problem), optimum(problem)
    if abs(best or 0) > 2**53:  # whole costs, but totals that a double cannot tell apart
        assert result.status == "feasible" and result.value == pytest.approx(best, rel=1e-12)
        assert best * (1 - 1e-9) <= result.bound <= best
        return
    assert result.status == ("infeasible" if best is None else "optimal")
    assert result.value == result.bound == (best and pytest.approx(best, rel=1e-12, abs=0))


def test_the_ilp_finds_the_optimum_and_the_lp_stays_behind_it():
    for seed in range(36):
        problem = small_problem(seed, factors=12)
        assert_exact(problem)
        if (best := optimum(problem)) is not None:
            relaxed = solve_lp(problem)
            assert problem.units.sign * (relaxed.bound - best) <= relaxed.tolerance < 1e-6
            assert relaxed.fractional or relaxed.bound == pytest.approx(best)


@pytest.mark.parametrize("sense", ["min", "max"])
def test_the_cap_is_strict(sense):
    problem = small_problem(1, costs="integer", sense=sense)
    assert solve_ilp(replace(problem, cap=optimum(problem))).status == "infeasible"
    assert solve_ilp(replace(problem, cap=optimum(problem) + problem.units.sign)).value == optimum(problem)


@pytest.mark.parametrize(
    "change",
    [lambda v: v + 1e9, lambda v: v * 1e-30, lambda v: v * 1e40, lambda v: np.where(v > 85, 1e18, v)],
    ids=["shifted", "tiny", "huge", "penalties"],
)
def test_the_scale_of_the_costs_does_not_matter(change):
    for seed in range(4):
        problem = small_problem(seed, variables=7, factors=20, costs="integer", sense="min")
        assert_exact(replace(problem, values=change(problem.values)))


def test_a_frustrated_triangle_is_fractional_everywhere():
    problem = Problem.from_tables([2, 2, 2, 2], [(scope, np.eye(2)) for scope in TRIANGLE] + [((3,), [5, 2])])
    relaxed = solve_lp(problem)
    assert (solve_ilp(problem).value, relaxed.bound, relaxed.fractional) == (3, 2, ["0", "1", "2"])


def test_an_odd_cycle_of_hard_constraints_is_infeasible_only_for_the_ilp():
    problem = Problem.from_tables([2, 2, 2], [(scope, [[math.inf, 0], [0, math.inf]]) for scope in TRIANGLE])
    assert (solve_ilp(problem).status, solve_lp(problem).bound) == ("infeasible", 0)


def test_a_time_out_gives_an_interval():
    problem = small_problem(0, variables=9, factors=60)
    result = solve_ilp(problem, time_limit=0)
    assert result.status in ("feasible", "unknown") and 0 < result.bound <= all_totals(problem).min()
    assert (solve_lp(problem, time_limit=0).status, solve_lp(problem, time_limit=0).bound) == ("stopped", None)


def test_a_huge_program_is_refused():
    table = np.zeros((1000, 1000))
    with pytest.raises(TooLargeError, match="3,003,000 columns"):
        solve_lp(Problem.from_tables([1000] * 3, [(scope, table) for scope in TRIANGLE]))


@pytest.mark.parametrize("penalty", [1e6, 1e13, 1e15])
def test_a_huge_penalty_that_cannot_be_avoided_makes_no_false_optimum(penalty):
    rng = np.random.default_rng(0)
    pairs = itertools.combinations(range(5), 2)
    tables = [(pair, rng.integers(20, size=(2, 2)) + penalty * np.eye(2) * (pair[1] < 3)) for pair in pairs]
    result, best = solve_ilp(problem := Problem.from_tables([2] * 5, tables)), optimum(problem)
    assert result.bound <= best <= result.value and (result.status == "optimal") == (penalty == 1e6)


def ring(length, tables):
    return [((v, (v + 1) % length), table) for v, table in zip(range(length), tables, strict=True)]


@pytest.mark.parametrize("length", [2, 3, 4, 5, 6])
@pytest.mark.parametrize("sense", ["min", "max"])
def test_a_cluster_solves_its_cycle_and_a_shorter_one_does_nothing(length, sense):
    rng, sizes = np.random.default_rng(length), [3, 2, 3, 4, 2, 3][:length]
    frustrated = [10 * (1 - np.eye(4))] * (length - 1) + [10 * np.eye(4)]
    shapes = [(sizes[v], sizes[(v + 1) % length]) for v in range(length)]
    tables = [table[:a, :b] + rng.integers(0, 2, (a, b)) for table, (a, b) in zip(frustrated, shapes, strict=True)]
    sign = 1 if sense == "min" else -1
    problem = Problem.from_tables(sizes, ring(length, [sign * table / 10 for table in tables]), sense=sense)
    tight = solve_lp(problem, cycle_length=length)
    assert tight.bound == pytest.approx(optimum(problem)) == tight.dual_bound
    assert certify(tight.as_result()).bound == pytest.approx(optimum(problem))
    assert all_totals(tight.reparameterized) == pytest.approx(all_totals(problem))
    loose = solve_lp(problem, cycle_length=length - 1).bound
    assert loose == pytest.approx(solve_lp(problem).bound) and sign * loose < sign * tight.bound - 0.1


def test_cycles_do_not_solve_the_cut_of_five_nodes():
    """Each triangle has an uncut edge, which gives 10 / 3 of the 10 edges. The best cut leaves 4."""
    problem = Problem.from_tables([2] * 5, [(pair, np.eye(2)) for pair in itertools.combinations(range(5), 2)])
    relaxed = solve_lp(problem, cycle_length=5)
    assert relaxed.bound == pytest.approx(10 / 3) == relaxed.dual_bound


def test_clusters_prove_an_odd_cycle_of_hard_constraints_infeasible():
    relaxed = solve_lp(Problem.from_tables([2] * 5, ring(5, [[[math.inf, 0], [0, math.inf]]] * 5)), cycle_length=5)
    assert relaxed.status == certify(relaxed.as_result()).status == "infeasible"


def test_the_cycle_lp_lies_between_the_lp_and_the_optimum():
    for seed in range(12):
        problem = small_problem(seed, factors=14)
        if (best := optimum(problem)) is not None:
            sign, relaxed = problem.units.sign, solve_lp(problem, cycle_length=4)
            assert sign * solve_lp(problem).bound - 1e-6 <= sign * relaxed.dual_bound <= sign * best + 1e-6
            assert relaxed.dual_bound == pytest.approx(relaxed.bound)

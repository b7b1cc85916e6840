"""The linear program of the search on diagrams: its bound, and what happens when its time is up."""

import numpy as np
import pytest
from oracle import optimum
from wide_cases import twins

from ringbound import Model, solve, wide
from ringbound.algorithms.auto.search.linear.linear_program import LinearProgram
from ringbound.algorithms.auto.search.linear.node import Node
from ringbound.engine.clock import Clock, OutOfTime
from ringbound.engine.network import Network
from ringbound.engine.patterns.totals import dual_bound
from ringbound.engine.problem.part import Part
from ringbound.studies.generators import charging
from ringbound.verify.polytope import solve_lp


@pytest.mark.parametrize("seed", range(12))
def test_the_amounts_reach_the_bound_of_the_independent_lp(seed):
    problem, tables = twins(seed, ["maximum", "tuples"])
    node = Node(Network(Part.whole(problem)), memory=10)
    if optimum(tables) is not None:
        node.relax()
        assert problem.units.value(dual_bound(node.net).cost) == pytest.approx(solve_lp(tables).bound)


def test_a_linear_program_that_runs_out_of_time_ends_the_run():
    part, clock = Part.whole(charging(40)), Clock(0)
    clock.answered = True
    with pytest.raises(OutOfTime):
        LinearProgram(part).solve(np.isfinite(part.unary), clock)


@pytest.mark.parametrize("solved", [0, 5])
def test_a_run_that_was_cut_short_is_the_start_of_a_longer_one(solved, monkeypatch):
    problem, original, calls = charging(20, seed=2), LinearProgram.solve, iter(range(10**6))
    monkeypatch.setattr("ringbound.algorithms.auto.search.linear.node.STEP", 0)

    def hurried(program, alive, clock):
        if next(calls) == solved:
            clock = Clock(0)
            clock.answered = True
        return original(program, alive, clock)

    monkeypatch.setattr(LinearProgram, "solve", hurried)
    short = solve(problem, time_limit=100)
    again = solve(problem, iterations=short.iterations)
    assert short.stopped == "time limit" and short.iterations and short.bound is not None
    assert (short.value, short.bound, short.assignment) == (again.value, again.bound, again.assignment)


def test_a_leaf_whose_cost_is_rounded_gives_no_false_bound():
    model, big = Model(), 2.0**60
    items = [model.variable(f"x{k}", 2) for k in range(13)]
    model.add(items, wide.count([1], at_least=1, at_most=1))
    for k, item in enumerate(items):
        model.add(item, [0, big])
        model.add(item, [0, 130 if k == 6 else 200])
    model.add(items[:2], [[-big] * 2] * 2)
    assert solve(model.problem(), iterations=300).bound <= 130

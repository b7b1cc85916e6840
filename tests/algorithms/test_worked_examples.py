"""The worked examples of the papers on IBMS, QR and DeQED. Those of the other two are with their algorithms."""

import json
from collections import Counter

import numpy as np
import pytest
from oracle import optimum

from ringbound import Factor, Problem, Simulator, solve
from ringbound.algorithms.rules import fglp, msd


@pytest.mark.parametrize("runtime", ["local", "agents"])
@pytest.mark.parametrize(("name", "bound", "ratio"), [("bms", 30, 1.5), ("weak-ibms", 20, 1), ("ibms", 20, 1)])
def test_example_1_of_ibms(name, bound, ratio, runtime):
    """Our copy lacks figure 1, so the tables are chosen to give all that the text says.

    The edge from x2 to f1 weighs 10, and the others 15, 20 and 20. Both relaxations have their optimum 20 at (a, a).
    """
    f1, f2 = [[0, 0], [5, 15]], [[20, 0], [0, 4]]
    problem = Problem.from_tables([2, 2], [((0, 1), f1), ((0, 1), f2)], sense="max", domains=["ab", "ab"])
    result = solve(problem, name, runtime=runtime)
    assert (list(result.assignment.values()), result.value, result.bound, result.ratio) == (
        ["a", "a"],
        20,
        bound,
        ratio,
    )


MARGINALS = [[0, 12], [0, 0], [9, 0]]


@pytest.mark.parametrize(
    ("update", "after"),
    [
        (fglp, [[3, 4], [3, 4], [3, 4]]),  # each gets the mean
        # The first two both get (0, 6), then the first and third (4.5, 3), and then the last two meet halfway.
        (msd, [[4.5, 3], [2.25, 4.5], [2.25, 4.5]]),
    ],
    ids=["fglp", "msd"],
)
def test_one_update_of_a_variable_with_three_factors(update, after, both_ways):
    held = update(Factor(["x"], [0, 0]), [Factor(["x"], marginal) for marginal in MARGINALS])
    assert [factor.table.tolist() for factor in held] == after

    # In a star with those marginals, the bound after a sweep is the sum of the minima, rounded up as costs are whole.
    star = [((0, leaf), np.column_stack([marginal, np.add(marginal, 1)])) for leaf, marginal in enumerate(MARGINALS, 1)]
    first = solve(Problem.from_tables([2] * 4, star), update, iterations=1)
    assert first.bound == np.ceil(sum(map(min, after)))


def three_agents():
    """Figure 1 of the paper on DeQED, which gives no costs. Variables are numbered from 0 here, and from 1 there."""
    inside = [((0, 1), [[1.5, 4], [6, 3]]), ((2, 3), [[5, 2.25], [7, 8]]), ((4, 5), [[9, 6], [3.125, 5]])]
    between = [((0, 3), [[0.5, 2], [4, 1]]), ((1, 4), [[3, 1], [2, 6]]), ((3, 5), [[4, 5], [2, 0.25]])]
    return Problem.from_tables([2] * 6, inside + between, agents="123", owners=[0, 0, 1, 1, 2, 2])


@pytest.mark.parametrize("runtime", ["local", "agents"])
def test_deqeds_three_agents_solve_the_six_problems_of_its_section_3_4(runtime):
    """Without multipliers, each agent and each factor between agents takes its least entry."""
    first = solve(three_agents(), "deqed-a", iterations=1, runtime=runtime)
    assert first.positions.tolist() == [0, 0, 0, 1, 1, 0]
    assert (first.bound, first.value) == (1.5 + 2.25 + 3.125 + 0.5 + 1 + 0.25, 1.5 + 2.25 + 3.125 + 2 + 1 + 2)
    last = solve(three_agents(), "deqed-a", iterations=200, runtime=runtime)
    assert (last.status, last.value) == ("optimal", optimum(three_agents()))


def test_each_of_deqeds_three_agents_sends_each_other_one_multiplier(tmp_path):
    solve(three_agents(), "deqed-m", iterations=4, runtime=Simulator(log=tmp_path / "log"))
    sent = [line for line in map(json.loads, (tmp_path / "log").read_text().splitlines()) if not line["setup"]]
    assert {(line["kind"], len(line["payload"])) for line in sent} == {("multiplier", 2)}
    assert Counter((line["from"], line["to"]) for line in sent) == {(a, b): 4 for a in "123" for b in "123" if a != b}

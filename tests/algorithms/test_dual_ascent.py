"""The algorithms that are written as rules with memory, smoothing and roles, against the LP and against their kin."""

from dataclasses import replace

import numpy as np
import pytest

from ringbound import solve
from ringbound.algorithms.message_passing.ad3 import admm
from ringbound.algorithms.message_passing.bms import upwards
from ringbound.algorithms.message_passing.qr import take_all
from ringbound.algorithms.message_passing.qr_tree import for_the_forest
from ringbound.algorithms.message_passing.smooth_mplp import smoothed
from ringbound.engine.network import Network
from ringbound.engine.patterns import sweep
from ringbound.engine.patterns.forest import keep_messages, solve_forest, spanning_forest
from ringbound.engine.patterns.totals import dual_bound
from ringbound.engine.problem.graph import FROM_CHILD
from ringbound.engine.problem.part import Part
from ringbound.engine.rules.agreement import disagreement
from ringbound.semiring import MIN_SUM
from ringbound.studies import generators
from ringbound.verify.polytope import solve_lp


@pytest.mark.parametrize("name", ["smooth-mplp", "ad3"])
@pytest.mark.parametrize("hard", [False, True])
def test_the_lp_is_reached_where_mplp_stalls(name, hard):
    problem = generators.random(30, edges=90, domain=5, costs="uniform:0,1", seed=7)
    if hard:  # one table forbids a whole value, and others some tuples
        forbidden = (problem.values > 0.9) | (np.arange(len(problem.values)) < 5)
        problem = replace(problem, values=np.where(forbidden, np.inf, problem.values))
    lp = solve_lp(problem).bound
    assert solve(problem, "mplp", iterations=300).bound < 0.99 * lp
    assert 0.999 * lp < solve(problem, name, iterations=3000).bound <= lp + 1e-6


def test_qr_tree_beats_qr_with_as_many_messages():
    problems = [generators.random(20, edges=60, domain=4, seed=seed) for seed in range(200, 204)]
    for problem in problems:
        for iterations in (2, 3, 10):
            new, old = (solve(problem, name, iterations=iterations) for name in ("qr-tree", "qr"))
            assert new.bound > old.bound
    new, old = (solve(problems[0], name, iterations=3, runtime="agents").metrics for name in ("qr-tree", "qr"))
    assert (new["messages"], new["bytes"]) == (old["messages"], old["bytes"])


@pytest.mark.parametrize("share", [1, 0.25])
def test_kept_messages_keep_their_share_of_the_gain(share):
    net = Network(Part.whole(generators.random(12, edges=20, domain=3, seed=0)))
    before, solved = dual_bound(net).cost, solve_forest(net, spanning_forest(net), upwards)
    keep_messages(net, solved, share)
    sweep.sweep_edges(net, take_all, np.flatnonzero(solved.relaxation.role == FROM_CHILD), net.moved)
    assert dual_bound(net).cost >= before + share * (solved.bound.cost - before) - 1e-9 > before


def test_the_rules_are_compiled_faithfully():
    for update in (admm, smoothed):
        assert disagreement(None, update, MIN_SUM, [((0,), (1,)), ((0,), (1,), (2,))], 3) is None
    assert disagreement(sweep._amounts_after, for_the_forest, MIN_SUM, [1, 2, 3, 8], 3) is None

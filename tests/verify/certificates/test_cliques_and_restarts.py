"""The two steps of version 4, on a certificate worked by hand and on random steps."""

import itertools
from pathlib import Path

import numpy as np
import pytest
from oracle import optimum

from ringbound import Problem
from ringbound.verify.certificates import check_certificate
from ringbound.verify.certificates.checker import proved
from ringbound.verify.certificates.costs import ExactCosts
from ringbound.verify.certificates.document import Certificate
from ringbound.verify.certificates.refusals import Damaged, Refuted

# Four variables should differ pairwise, with three values each. So one pair cannot.
PAIRS = [(pair, np.eye(3)) for pair in itertools.combinations(range(4), 2)]
CLASHING = Problem.from_tables([3] * 4, PAIRS)
CUTS = [["clique", [0, 1, 2, 3], [value] * 4, 1, 1] for value in range(3)]


def bound(steps, problem=CLASHING, assignment=None):
    return proved(ExactCosts(problem), Certificate("", "unknown", None, None, assignment, 1, [], steps, 4)).bound


def test_the_sample_still_opens():
    verdict = check_certificate(CLASHING, Path(__file__).with_name("version4-clique.json"))
    assert (verdict.valid, verdict.status, verdict.bound) == (True, "optimal", 1)


def test_a_restart_forgets_amounts_and_keeps_removed_values():
    assert (bound(CUTS), bound([*CUTS, ["restart"]]), bound([*CUTS, ["restart"], *CUTS])) == (1, 0, 1)
    problem = Problem.from_tables([2, 2], [((0, 1), [[3, 4], [0, 0]]), ((0,), [0, 9])])
    assert bound([["remove", "v0", [1]], ["restart"]], problem, [0, 1]) == 3


@pytest.mark.parametrize(
    "step",
    [
        ["clique", [0, 1], [0, 0], 1, -1],
        ["clique", [0, 0], [1, 1], 1, 1],
        ["clique", [1, 0], [0, 0], 1, 1],
        ["clique", [0, 1], [0, 3], 1, 1],
        ["clique", [0, 1], [0, 0], 1, 0.5],
        ["clique", [], [], 0, 1],
        ["restart", "v0"],
    ],
)
def test_a_malformed_step_is_refused(step):
    with pytest.raises(Damaged):
        bound([step])


def test_a_clique_needs_its_tables_and_a_restart_no_dominance():
    with pytest.raises(Refuted, match="no table joins"):
        bound(CUTS, Problem.from_tables([3] * 4, PAIRS[1:]))
    with pytest.raises(Refuted, match="after dominance"):
        bound([["dominate", "v0", 1, 0], ["restart"]], Problem.from_tables([2], [((0,), [0, 1])]))


@pytest.mark.parametrize("seed", range(20))
def test_no_cliques_prove_more_than_the_optimum(seed):
    rng = np.random.default_rng(seed)
    sizes, steps = rng.integers(1, 4, 4), []
    tables = [(pair, rng.integers(3, 6, sizes[list(pair)])) for pair in itertools.combinations(range(4), 2)]
    for _ in range(rng.integers(1, 4)):
        members = [
            (v, value) for v in range(4) for value in range(sizes[v]) if (v, value) == (0, 0) or rng.random() < 0.7
        ]
        steps.append(["clique", *map(list, zip(*members, strict=True)), int(rng.integers(len(members) + 1)), 1])
    problem = Problem.from_tables(sizes, tables)
    assert bound(steps, problem) <= optimum(problem)

"""What `solve` certifies with `auto`, and the one cause that it names where it cannot."""

import itertools

import numpy as np
import pytest
from auto_cases import dense
from oracle import optimum

from ringbound import Model, Problem, solve, wide
from ringbound.algorithms.auto.bounds.ascent import dual_ascent
from ringbound.algorithms.auto.bounds.eliminating import elimination
from ringbound.algorithms.auto.methods import METHODS
from ringbound.algorithms.auto.relaxing import tables_alone
from ringbound.algorithms.auto.search.and_or.dolls import russian_dolls
from ringbound.algorithms.auto.search.and_or.guided import guided_search
from ringbound.verify.certificates import certify


def only(monkeypatch, *starts):
    methods = [method._replace(wait=0) for method in METHODS if method.start in starts]
    monkeypatch.setattr("ringbound.algorithms.auto.auto.METHODS", methods)


@pytest.mark.parametrize("has_count", [False, True])
def test_an_elimination_too_large_to_check_is_named(monkeypatch, has_count):
    only(monkeypatch, elimination, tables_alone)
    monkeypatch.setattr("ringbound.algorithms.auto.bounds.eliminating.CHECKABLE", 1000)
    monkeypatch.setattr("ringbound.algorithms.auto.work.Stage.has_spent", lambda *_: True)
    model = Model.from_problem(tables := dense(0, variables=9))
    if has_count:
        model.require(tables.variables, wide.count(0, at_most=8))
    result = solve(model.problem(), iterations=100, certify=True)
    assert (result.status, result.bound) == ("optimal", optimum(tables))
    (remark,) = certify(result).remarks
    assert "elimination found it" in remark and "size limit of 1,000" in remark


def without_a_permutation(seed, count=10):
    """All must differ, and 30% of the other pairs are forbidden. Also whether any assignment is left."""
    rng, tables = np.random.default_rng(seed), {}
    for pair in itertools.combinations(range(count), 2):
        forbidden = np.eye(count, dtype=bool) | (rng.random((count, count)) < 0.3)
        tables[pair] = np.where(forbidden, np.inf, rng.integers(10, size=(count, count)))
    starts = [()]
    for new in range(count):
        longer = ((*start, value) for start in starts for value in range(count))
        starts = [each for each in longer if all(tables[old, new][each[old], each[new]] < np.inf for old in range(new))]
    return Problem.from_tables([count] * count, list(tables.items())), bool(starts)


@pytest.mark.parametrize("method", [None, guided_search, russian_dolls])
def test_infeasibility_beside_costs_is_certified_through_solve(monkeypatch, method):
    if method:
        only(monkeypatch, method, elimination, dual_ascent)
    problem, is_feasible = without_a_permutation(2)
    verdict = certify(solve(problem, iterations=1000, threads=1, certify=True))
    assert (is_feasible, verdict.status, verdict.remarks) == (False, "infeasible", ())

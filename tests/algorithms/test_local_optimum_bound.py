"""The solver's bound from a local optimum, against the judge's and against enumeration."""

import numpy as np
import pytest
from oracle import optimum, small_problem

from ringbound import solve
from ringbound.algorithms.local_search.bound import local_optimum_bound, outlines
from ringbound.algorithms.local_search.groups import GroupShape
from ringbound.studies import generators
from ringbound.verify.guarantees import optimum_bound


@pytest.mark.parametrize("shape", [{"t": 0}, {"t": 1}, {"t": 2}, {"k": 1}, {"k": 2}, {"k": 3}], ids=str)
@pytest.mark.parametrize("seed", [0, 2, 4, 9])
def test_it_is_true_and_the_same_as_the_judges(seed, shape):
    problem = small_problem(seed, variables=8, factors=9) if seed else generators.grid(3, domain=2)
    result = solve(problem, "dalo", parameters=shape)
    if result.value is None:
        return
    sign = 1 if problem.sense == "min" else -1
    assert result.bound is None or sign * result.bound <= sign * optimum(problem)
    for slack in (0.0, 0.5):
        tables = outlines(problem, result.positions)
        cost, _ = local_optimum_bound(problem.variable_count, tables, GroupShape(**shape), slack)
        judged = optimum_bound(problem, np.array(result.positions), slack=slack, **shape).cost
        assert cost == (judged if judged is None else pytest.approx(judged, abs=1e-6))
